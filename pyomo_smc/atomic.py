"""Writing a file so that nobody ever finds half of it."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import TextIO


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """Give a UTF-8 text file that takes the place of ``path`` only if the block succeeds.

    Line ends are written as they are given. An ``OSError`` names ``path``. If the old file will
    not give way, as when a spreadsheet holds it open, the error says where the new one was kept.
    """
    if Path(path).exists() and not Path(path).is_file():
        # A pipe or a device must be written to, never replaced; a folder raises here.
        with open(path, "w", encoding="utf-8", newline="") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        file = draft.open("x", encoding="utf-8", newline="")
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    try:
        with file:
            yield file
    except _KeptError as error:
        # Files that are written together are kept together.
        raise _kept(draft, target, error) from None
    else:
        with suppress(OSError):
            shutil.copymode(target, draft)
        try:
            draft.replace(target)
        except OSError as error:
            cause = (
                f"it cannot be replaced ({error.strerror}), perhaps because it is open elsewhere"
            )
            raise _kept(draft, target, OSError(error.errno, cause, os.fspath(path))) from None
    finally:
        draft.unlink(missing_ok=True)


class _KeptError(OSError):
    """A finished file could not take the place of the old one."""


def _kept(draft: Path, target: Path, error: OSError) -> _KeptError:
    names = (target.with_stem(f"{target.stem}-{number}") for number in count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    with kept.open("xb") as copy, draft.open("rb") as finished:
        shutil.copyfileobj(finished, copy)
    words = f"{error.strerror}. The new {target.name} is in '{kept}'"
    return _KeptError(error.errno, words, error.filename)
