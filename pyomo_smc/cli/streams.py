"""Keeping results on standard output, and everything else on standard error."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

PROGRAM = "pyomo-smc"
_STDOUT, _STDERR = 1, 2


def tell(words: str) -> None:
    """Write a remark on standard error."""
    sys.stderr.write(f"{PROGRAM}: {words}\n")


def show(result: str) -> None:
    """Write a result on standard output."""
    sys.stdout.write(f"{result}\n")
    sys.stdout.flush()


@contextmanager
def stdout_diverted() -> Iterator[None]:
    """Send what is printed to standard error, be it by Python, a library or a child process."""
    sys.stdout.flush()
    original = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(original, _STDOUT)
        os.close(original)
