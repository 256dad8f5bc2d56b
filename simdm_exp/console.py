"""How the commands talk: messages on stderr, and one line for a mistake."""

import atexit
import errno
import gc
import logging
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from simdm_exp import __version__, address_space
from simdm_exp.errors import UserError
from simdm_exp.signals import termination_as_interrupt
from simdm_exp.terminal import printable

VERSION = f"simdm {__version__}"
NO_MEMORY = re.compile(r"(can't|cannot|failed to|unable to) allocate|out of memory|bad_alloc", re.I)
# These have other causes too, unless the process has a limit.
NO_ADDRESSES = re.compile(
    r"failed to map segment|cannot map zero-fill|can't start new thread"
    r"|could not create a primitive|unable to mmap"
    r"|error return without exception set|returned NULL without setting"
)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        # This keeps a progress bar whole.
        tqdm.write(printable(prefix + record.getMessage()), file=sys.stderr)


def show_log() -> None:
    logger = logging.getLogger("simdm_exp")
    if not any(isinstance(handler, _Handler) for handler in logger.handlers):
        logger.addHandler(_Handler())
        logger.setLevel(logging.INFO)


def one_line(message: object) -> str:
    return printable(" ".join(str(message).splitlines()))


def under_own_name(help_text: str) -> str:
    """The help is written for a checkout, and an installed command has no run.py."""
    in_checkout = sys.argv[0].endswith("run.py")
    return help_text if in_checkout else help_text.replace("python run.py", "simdm")


def shortage(error: BaseException) -> str | None:
    """What to tell the user, if `error` or its cause is a lack of memory."""
    limited = address_space.limit() is not None
    cause: BaseException | None = error
    while cause is not None:
        text = str(cause)
        lacking = NO_MEMORY.search(text) or (limited and NO_ADDRESSES.search(text))
        if lacking or isinstance(cause, MemoryError):
            remedy = "Lower batch_size, the image's size or the number of measurements."
            note = f" Also, {address_space.advice()}" if limited else ""
            return f"Out of memory. {remedy}{note} Finished work is kept."
        cause = cause.__cause__ or cause.__context__
    return None


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Spares the garbage collector most of its passes over the libraries' lasting objects."""
    usual = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
        atexit.register(gc.freeze)


@contextmanager
def reporting_mistakes() -> Iterator[None]:
    """Wrap a command's body. Faults of the program itself keep their traceback."""
    show_log()
    try:
        with termination_as_interrupt(), _rare_collections():
            yield
        sys.stdout.flush()
    except BrokenPipeError:  # as after `| head`; Python would complain again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(0) from None
    except KeyboardInterrupt:
        print("\nInterrupted. Finished work is kept.", file=sys.stderr)
        raise SystemExit(130) from None
    except Exception as error:
        if (message := explanation(error)) is None:
            raise
        print(f"error: {message}", file=sys.stderr)
        raise SystemExit(1) from None


def explanation(error: Exception) -> str | None:
    """One line, unless it is a fault of the program."""
    if isinstance(error, UserError):
        return one_line(error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"{error.strerror}. Free some space. Finished work is kept."  # a library's own file
    if isinstance(error, OSError) and error.errno == errno.ENAMETOOLONG:
        return one_line(f"The name {error.filename} is too long for a file. Check the path.")
    if isinstance(error, RuntimeError) and "determine home directory" in str(error):
        return "A path begins with ~ and names no user's home. Write ./~ for a name that does."
    return shortage(error)
