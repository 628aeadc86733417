"""Simplex bases that are kept from one solve of a draw to the next."""

from typing import Any

import highspy

_STATUSES = {int(status): status for status in highspy.HighsBasisStatus.__members__.values()}


class Basis:
    """HiGHS's basis, or its statuses as bytes. Converting is slow, so it waits until needed."""

    def __init__(self, held: Any = None, packed: tuple[bytes, bytes] | None = None) -> None:
        self._held, self._packed = held, packed

    @property
    def held(self) -> Any:
        """The basis as HiGHS takes it."""
        if self._held is None:
            assert self._packed is not None
            held = highspy.HighsBasis()
            held.col_status, held.row_status = ([_STATUSES[k] for k in s] for s in self._packed)
            held.valid, held.alien = True, False
            self._held = held
        return self._held

    def __reduce__(self) -> tuple[Any, ...]:
        if self._packed is None:
            self._packed = bytes(self._held.col_status), bytes(self._held.row_status)
        return Basis, (None, self._packed)


Bases = dict[tuple[int, int], Basis]
"""By block and draw."""
