import sys
from unittest.mock import patch

from simdm_exp.recovery import cli


def run_recover(*arguments):
    with patch.object(sys, "argv", ["simdm-recover", *arguments]):
        cli.main()
