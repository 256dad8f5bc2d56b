"""Small functions and constants that have no successor."""

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".json")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls")
