"""The lines of a text file, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from pyomo_smc.errors import FormatError

MAX_BYTES = 2**30

_PACKED = (".gz", ".bz2", ".xz")
_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def unpacked(path: Path) -> Path:
    """Return a path without the suffix of its compression."""
    return path.with_suffix("") if path.suffix.lower() in _PACKED else path


def numbered_lines(path: Path, longest: int = MAX_BYTES) -> Iterator[tuple[int, str]]:
    """Yield each line with its number, or raise a FormatError that says why not."""
    try:
        with _opened(path) as file:
            for line, text in enumerate(iter(partial(file.readline, longest + 1), ""), 1):
                if len(text) > longest:
                    raise FormatError(
                        f"{path}, line {line}: the line is longer than {longest:,} characters."
                    )
                yield line, (text if text.isascii() else _decoded(text)).replace("\x1a", " ")
    except (OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError) as error:
        reason = getattr(error, "strerror", None) or error
        raise FormatError(f"{path}: the file cannot be read: {reason}.") from error


def _decoded(text: str) -> str:
    """Read again as UTF-8 a line that was read as Latin-1, if that is what it is."""
    try:
        return text.encode("latin-1").decode("utf-8-sig")
    except UnicodeError:
        return text


def _opened(path: Path) -> io.TextIOWrapper:
    if path.exists() and not path.is_file():
        raise FormatError(f"{path}: this is not a regular file.")
    with path.open("rb") as file:
        start = file.read(5)
    opener = next((o for magic, o in _PACKINGS.items() if start.startswith(magic)), open)
    size = path.stat().st_size
    with opener(path, "rb") as file:
        start = file.read(4)
        if opener is not open and size <= MAX_BYTES:
            size = len(start)
            while size <= MAX_BYTES and (piece := file.read(2**20)):
                size += len(piece)
    if size > MAX_BYTES:
        raise FormatError(f"{path}: the text is larger than the limit of {MAX_BYTES:,} bytes.")
    return io.TextIOWrapper(opener(path, "rb"), encoding=_encoding(start))


def _encoding(start: bytes) -> str:
    if start in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    if b"\0" in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "latin-1"
