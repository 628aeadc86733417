"""Simplex bases that are kept from one solve of a draw to the next."""

from dataclasses import dataclass
from typing import Any

import highspy

_STATUSES = {int(status): status for status in highspy.HighsBasisStatus.__members__.values()}


@dataclass(frozen=True)
class Basis:
    """HiGHS's basis. It stays opaque, and is unpacked only to go to another process."""

    held: Any

    def __reduce__(self) -> tuple[Any, ...]:
        held = self.held
        return _rebuilt, (bytes(map(int, held.col_status)), bytes(map(int, held.row_status)))


Bases = dict[tuple[int, int], Basis]
"""By block and draw."""


def _rebuilt(columns: bytes, rows: bytes) -> Basis:
    held = highspy.HighsBasis()
    held.col_status, held.row_status = ([_STATUSES[k] for k in part] for part in (columns, rows))
    held.valid, held.alien = True, False
    return Basis(held)
