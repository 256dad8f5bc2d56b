"""The files of a CT scan, read a few rows at a time."""
