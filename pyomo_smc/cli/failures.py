"""Saying what is wrong with the input, and where, in place of a traceback."""

import linecache
import os
import site
import sysconfig
import traceback
from pathlib import Path

from pyomo_smc.errors import SMCError

_PACKAGE = Path(__file__).resolve().parents[1]


def explanation(error: BaseException, model_file: Path | None) -> str | None:
    """Explain an error. Return None if the input is not to blame, so that a bug keeps its trace."""
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        return _at(error.filename, error.lineno, f"{type(error).__name__}: {error.msg}")
    cause = _cause(error)
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if model_file and frame.lineno and _is_users(Path(frame.filename), model_file):
            return _at(frame.filename, frame.lineno, cause)
    return cause if isinstance(error, SMCError | OSError | MemoryError) else None


def _cause(error: BaseException) -> str:
    if isinstance(error, SMCError):
        return str(error)
    if isinstance(error, SystemExit):
        return f"The model's code ended the program, with exit({error.code!r})."
    if isinstance(error, MemoryError):
        return "There is not enough memory for this problem."
    if isinstance(error, OSError) and error.filename:
        return f"Cannot use '{error.filename}': {error.strerror}."
    return f"{type(error).__name__}: {error}"


def _is_users(source: Path, model_file: Path) -> bool:
    """Tell the model file, and the modules that it keeps beside it, from libraries."""
    if model_file.suffix.lower() != ".py" or not os.path.isfile(source):
        return False
    source, model_file = source.resolve(), model_file.resolve()
    libraries = [str(_PACKAGE), sysconfig.get_path("stdlib"), *site.getsitepackages()]
    libraries.append(site.getusersitepackages())
    return source == model_file or (
        source.is_relative_to(model_file.parent)
        and not any(source.is_relative_to(Path(library).resolve()) for library in libraries)
    )


def _at(filename: str, line: int, cause: str) -> str:
    path, code = Path(filename), linecache.getline(filename, line).strip()
    shown = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    return f"{shown}, line {line}: {cause}\n    {code}".rstrip()
