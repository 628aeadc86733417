"""Tasks as bytes, with each ``Bulky`` object that they hold packed once for all of them.

As bytes, a task is not searched for futures, nor unpacked by the scheduler.
"""

import io
import pickle
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from pyomo_smc.runtime.workers import Bulky


def packed(tasks: Iterable[object]) -> tuple[list[bytes], list[bytes]]:
    """Return the tasks, and the objects that they share."""
    # Holding each object keeps its id from passing to another.
    shared: dict[int, tuple[int, Bulky]] = {}

    class Packer(pickle.Pickler):
        def persistent_id(self, held: Any) -> int | None:
            if not isinstance(held, Bulky):
                return None
            return shared.setdefault(id(held), (len(shared), held))[0]

    def pack(task: object) -> bytes:
        Packer(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(task)
        return file.getvalue()

    small = [pack(task) for task in tasks]
    return small, [pickle.dumps(held, pickle.HIGHEST_PROTOCOL) for _, held in shared.values()]


def unpacked(task: bytes, shared: Sequence[bytes]) -> Any:
    """Return a task, with its own copy of each shared object that it holds."""
    own = cache(lambda place: pickle.loads(shared[place]))

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, place: Any) -> Any:
            return own(place)

    return Unpacker(io.BytesIO(task)).load()
