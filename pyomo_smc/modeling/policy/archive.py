"""The policy file: a zip of NumPy arrays, and of JSON for all else. Reading it runs no code."""

import io
import json
import math
import zipfile
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from pyomo_smc.errors import FormatError
from pyomo_smc.laws.zipped import member_bytes
from pyomo_smc.modeling.policy.contents import contents_of, from_contents
from pyomo_smc.modeling.policy.fields import ContentError
from pyomo_smc.modeling.policy.outline import Outline
from pyomo_smc.modeling.policy.portable import PortableRule
from pyomo_smc.modeling.policy.validation import validate
from pyomo_smc.version import __version__

FORMAT = 1
"""Raised whenever an earlier release would misread a file."""

MOST_BYTES = 1_000_000_000
"""The limit on a file, packed or not. Reading takes about twice that, which a laptop can spare."""

# JSON takes up to twenty times its size once it is parsed. This holds some three million names.
_MOST_INDEX_BYTES = 100_000_000
_INDEX = "policy.json"
_ARRAY = "array in"
_HEADER_READERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}


def packed(outline: Outline, rule: PortableRule) -> bytes:
    """Return a file's bytes, which are the same for the same policy.

    A policy that ``unpacked`` would refuse raises a ``FormatError``.
    """
    arrays: dict[str, bytes] = {}

    def put_aside(array: Any) -> dict[str, str]:
        name, buffer = f"{len(arrays)}.npy", io.BytesIO()
        np.save(buffer, array, allow_pickle=False)
        arrays[name] = buffer.getvalue()
        return {_ARRAY: name}

    index = {"format": FORMAT, "written by": __version__, **contents_of(outline, rule)}
    try:
        validate(index)
    except ContentError as flaw:
        raise FormatError(
            f"The policy cannot be saved, since {flaw}. Solve the model for a new policy."
        ) from None
    text, file = json.dumps(index, default=put_aside).encode(), io.BytesIO()
    members = {_INDEX: text, **arrays}
    if not (excess := _excess(sum(map(len, members.values())), len(text))):
        with zipfile.ZipFile(file, "w") as archive:
            for name, data in members.items():
                archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    if excess := excess or _excess(file.tell()):
        raise FormatError(
            f"The policy cannot be saved, since {excess}. Solve a model with fewer periods, "
            "regimes or Vars, or lower max_iterations for fewer cuts."
        )
    return file.getvalue()


def unpacked(data: bytes, name: str) -> tuple[Outline, PortableRule]:
    """Read a file's bytes. ``name`` begins the message of a ``FormatError``."""
    _require_small(name, len(data))
    if not data.startswith(b"PK") or _INDEX.encode() not in data:
        raise FormatError(
            f"{name} is {'not a policy' if data else 'empty'}. Give a file that policy.save wrote."
        )
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return _read(archive, name)
    except (FormatError, MemoryError):
        raise
    except (ContentError, NotImplementedError) as flaw:
        raise FormatError(
            f"{name} is damaged or has been edited: {flaw}. Use the file as policy.save wrote it, "
            "or save the policy again."
        ) from None
    # zipfile, zlib, json and NumPy have a dozen kinds of error for bad bytes between them.
    except Exception as error:
        raise FormatError(
            f"{name} is damaged, perhaps cut short or copied as text. Copy it again in binary "
            "mode, or save the policy again."
        ) from error


def _excess(size: int, index_size: int = 0) -> str | None:
    """Say which limit these numbers of bytes pass, if any."""
    if size > MOST_BYTES:
        return f"it takes more than the limit of {MOST_BYTES:,} bytes"
    if index_size > _MOST_INDEX_BYTES:
        return f"its names, in {_INDEX}, take more than the limit of {_MOST_INDEX_BYTES:,} bytes"
    return None


def _require_small(name: str, size: int, index_size: int = 0) -> None:
    if excess := _excess(size, index_size):
        raise FormatError(
            f"{name} is too large for a policy: {excess}. Give a file that policy.save wrote."
        )


def _read(archive: zipfile.ZipFile, name: str) -> tuple[Outline, PortableRule]:
    unread = {member.filename: member for member in archive.infolist()}
    _require_small(name, sum(one.file_size for one in unread.values()), unread[_INDEX].file_size)

    def fetched(item: dict[str, Any]) -> Any:
        if _ARRAY not in item:
            return item
        # A member that was read once for each mention would get round the limit.
        if (member := unread.pop(item[_ARRAY], None)) is None:
            raise ContentError(f"the array '{item[_ARRAY]}' is missing, or is used twice")
        return _array(member_bytes(archive, member), member.filename)

    text = member_bytes(archive, unread.pop(_INDEX))
    _require_known_format(json.loads(text), name)
    contents = json.loads(text, object_hook=fetched)
    validate(contents)
    return from_contents(contents)


def _require_known_format(index: dict[str, Any], name: str) -> None:
    if type(index["format"]) is not int or index["format"] < 1:
        raise ContentError("'format' is not the number of a format")
    if index["format"] > FORMAT:
        raise FormatError(
            f"{name} was saved by a later pyomo-smc ({index.get('written by')}), in a format that "
            f"this one ({__version__}) cannot read. Upgrade pyomo-smc."
        )


def _array(data: bytes, name: str) -> NDArray[Any]:
    """Check the header first, since NumPy sets aside whatever room that claims."""
    file = io.BytesIO(data)
    shape, _, dtype = _HEADER_READERS[npy.read_magic(file)](file)
    if dtype.kind not in "bif":
        raise ContentError(f"the array '{name}' holds items of the type {dtype}")
    if math.prod(shape) * dtype.itemsize != len(data) - file.tell():
        raise ContentError(f"the array '{name}' does not have the shape {shape} that it claims")
    array: NDArray[Any] = np.load(io.BytesIO(data), allow_pickle=False)
    # Another machine may have had another byte order, or shorter integers.
    return array.astype(np.int64 if dtype.kind == "i" else dtype.newbyteorder("="), copy=False)
