"""Compiled code on disk, in a cache whose failure only ever means compiling again.

Numba's own cache lets errors of reading and writing through, runs damaged machine code, and
overlooks a folder that it cannot write to. This one has the same folders and files.
"""

import hashlib
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.compiler import CompileResult

_SEAL_BYTES = hashlib.sha256().digest_size


class Cache(caching.NullCache):  # type: ignore[misc]
    """The cache of one dispatcher, whose function's name must change whenever its code does.

    It writes to the first of Numba's folders that takes files: ``NUMBA_CACHE_DIR``, the package's
    ``__pycache__``, or the user's cache. It reads that one, and any that are read-only.

    Attributes
    ----------
    failure
        Why the code that was last compiled could not be saved, if it could not.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._function, self._context = dispatcher.py_func, dispatcher.targetctx
        self.failure: str | None = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for files in self._readable():
            # Rebuilding runs much of Numba and LLVM, and so can raise nearly anything.
            with suppress(Exception):
                if (payload := files.load(signature)) is not None:
                    return CompileResult._rebuild(context, *payload)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self.failure = "none of Numba's cache folders can be written to"
        if (folder := self._folders[0]) is None:
            return
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
            self._files(folder).save(signature, compiled._reduce())
            self.failure = None
        except OSError as error:
            self.failure = f"'{folder}' cannot be written to ({error.strerror})"

    def holder(self) -> str | None:
        """Return a folder that holds intact code for this machine, if one does."""
        return next((files.folder for files in self._readable() if files.is_filled()), None)

    def _readable(self) -> list["_SealedFiles"]:
        writable, read_only = self._folders
        return [self._files(folder) for folder in (writable, *read_only) if folder is not None]

    def _files(self, folder: str) -> "_SealedFiles":
        """Name the files for all that the code depends on, so that machines can share a folder."""
        machine = numba.__version__, self._context.codegen().magic_tuple()
        digest = hashlib.sha256(repr(machine).encode()).hexdigest()[:8]
        name = self._function.__qualname__.replace("<", "").replace(">", "")
        return _SealedFiles(folder, f"{name}-{digest}.{sys.implementation.cache_tag}")

    @cached_property
    def _folders(self) -> tuple[str | None, list[str]]:
        """The folder to write to, if there is one, and those that are read-only."""
        chosen, *usual = caching.FunctionCache._impl_class._locator_classes[:3]
        writable, read_only = None, []
        for kind in [chosen, *usual] if numba.config.CACHE_DIR else usual:
            # A user without a home, as in some containers, has no cache of their own.
            with suppress(OSError, KeyError, RuntimeError):
                locator = kind(self._function, self._function.__code__.co_filename)
                folder = locator.get_cache_path()
                if writable is None or Path(folder).is_dir():
                    if _is_writable(locator):
                        writable = writable or folder
                    else:
                        read_only.append(folder)
        return writable, read_only


def _is_writable(locator: Any) -> bool:
    try:
        locator.ensure_cache_path()
    except OSError:
        return False
    return True


class _SealedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Each file ends in its SHA-256 digest, which pickle ignores. One that does not is absent."""

    def __init__(self, folder: str, stem: str) -> None:
        # The stem tells stale code. A time stamp would not survive copying into an image.
        super().__init__(folder, stem, source_stamp=None)
        self.folder = folder

    def is_filled(self) -> bool:
        """Tell whether there is intact code for some signature."""
        return any(_is_intact(self._data_path(name)) for name in self._load_index().values())

    def _load_index(self) -> dict[Any, str]:
        # A signature's types may come from a module that is gone, or the file may just have gone.
        with suppress(Exception):
            if _is_intact(self._index_path):
                return super()._load_index()
        return {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_intact(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[io.BytesIO]:
        yield (buffer := io.BytesIO())
        data = buffer.getvalue()
        with super()._open_for_write(path) as file:
            file.write(data + hashlib.sha256(data).digest())


def _is_intact(path: str) -> bool:
    try:
        data = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(data[:-_SEAL_BYTES]).digest() == data[-_SEAL_BYTES:]
