"""A table states how many images it has, so its runs need not warn of their limit."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_limit_warning() -> Iterator[None]:
    logger = logging.getLogger("simdm_exp.data.samples.limit")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before
