"""Hints for settings that were typed as the paper writes them, such as C_s=55."""

import re
from collections.abc import Iterable

from simdm_exp.errors import UserError

KEYS = {
    "cs": "method.c_s",
    "csprime": "method.c_s_prime",
    "nfe": "method.nfe",
    "m": "measurement.m",
    "sigma": "measurement.sigma",
}
PRIMES = "'\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}"


def refuse_paper_symbols(arguments: Iterable[str]) -> None:
    """Raises with the right spelling of every such argument."""
    wrong, right = [], []
    for argument in arguments:
        key, equals, value = argument.partition("=")
        if equals and (meant := _meant(key)):
            wrong.append(key)
            right.append(f"{meant}={value}")
    if wrong:
        raise UserError(f"There is no setting {' or '.join(wrong)}. Write {' '.join(right)}.")


def _meant(key: str) -> str | None:
    group, _, name = key.lstrip("+").rpartition(".")
    symbol = re.sub(r"[_{}]", "", name.lower())
    if any(prime in symbol for prime in PRIMES):  # it may stand before the subscript, as in C'_s
        symbol = re.sub(f"[{PRIMES}]", "", symbol) + "prime"
    meant = KEYS.get(symbol)
    # Under a group, only the two constants: a user's own method may have a setting M or Sigma.
    is_slip = not group or (group == "method" and symbol.startswith("cs") and key[0] != "+")
    return meant if is_slip and key != meant else None
