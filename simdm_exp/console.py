"""How the commands talk: messages on stderr, and one line for a mistake."""

import errno
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from simdm_exp import __version__
from simdm_exp.errors import UserError

VERSION = f"simdm {__version__}"


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), file=sys.stderr)  # keeps a progress bar whole


def show_log() -> None:
    logger = logging.getLogger("simdm_exp")
    if not any(isinstance(handler, _Handler) for handler in logger.handlers):
        logger.addHandler(_Handler())
        logger.setLevel(logging.INFO)


def one_line(message: object) -> str:
    return " ".join(str(message).splitlines())


@contextmanager
def reporting_mistakes() -> Iterator[None]:
    """Wrap a command's body. Faults of the program itself keep their traceback."""
    show_log()
    try:
        yield
    except UserError as error:
        print(f"error: {one_line(error)}", file=sys.stderr)
        raise SystemExit(1) from None
    except OSError as error:  # from files that libraries make, such as locks
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        print(f"error: {error.strerror}. Free some space. Finished work is kept.", file=sys.stderr)
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        print("\nInterrupted. Finished work is kept.", file=sys.stderr)
        raise SystemExit(130) from None
