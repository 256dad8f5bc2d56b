"""The options of a CT scan."""

from simdm_exp.settings import Settings


class ScanOptions(Settings):
    pass
