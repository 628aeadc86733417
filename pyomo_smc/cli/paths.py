"""Which files a command reads, and whether it may write the others."""

import os
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyomo_smc.errors import FormatError, OptionError


def require_readable(path: Path) -> None:
    """Raise a FormatError unless there is a file to read."""
    if path.is_dir():
        raise FormatError(f"'{path}' is a directory. Name the file in it.")
    if not path.exists():
        raise FormatError(f"There is no file '{path}'.")


def require_distinct(scenarios: Sequence[Path]) -> None:
    """Raise an OptionError if a file is named twice, which would double its probability."""
    seen = set()
    for path in scenarios:
        if (real := path.resolve()) in seen:
            raise OptionError(
                f"'{path}' is named for two scenarios. Name it once, and give it more weight "
                "with --probabilities."
            )
        seen.add(real)


def require_writable(outputs: Sequence[Path]) -> None:
    """Raise an OptionError unless each path can become a file of its own."""
    for position, path in enumerate(outputs):
        if any(_same(path, other) for other in outputs[:position]):
            raise OptionError(f"'{path}' is named for two outputs. Give each its own file.")
        if path.exists() and not path.is_file():
            raise OptionError(f"Cannot write '{path}': it is not an ordinary file.")
        if path.exists() and not os.access(path, os.W_OK):
            raise OptionError(f"Cannot write '{path}': it is read-only.")
        try:
            tempfile.TemporaryFile(dir=path.parent).close()
        except OSError as error:
            raise OptionError(f"Cannot write '{path}': {error.strerror}.") from error


def require_apart(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Raise an OptionError if an output is an input, under whatever name."""
    existing = [path for path in outputs if path.exists()]
    for source in inputs:
        for path in existing:
            if _same(path, source):
                raise OptionError(
                    f"'{path}' is an input of this problem, and would be overwritten. "
                    "Choose another name for the output."
                )


@contextmanager
def files_read() -> Iterator[set[Path]]:
    """Collect the files that Python opens to read, since only a model's code knows its tables."""
    paths: set[Path] = set()
    listening = True

    def listen(event: str, details: tuple[Any, ...]) -> None:
        if listening and event == "open":
            name, _, flags = details
            if not isinstance(name, int) and not flags & os.O_WRONLY:
                paths.add(Path(os.fsdecode(name)).absolute())

    # An audit hook cannot be removed, only silenced.
    sys.addaudithook(listen)
    try:
        yield paths
    finally:
        listening = False


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
