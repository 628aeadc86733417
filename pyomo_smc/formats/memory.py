"""The limit on the memory that reading one file may take.

A file's size says little about that: a term takes as much with a name of 2 characters as of 200.
"""

from collections.abc import Callable

from pyomo_smc.errors import FormatError

# Half of a common workstation's memory, and about what a GiB of text with long names needs.
MAX_MEMORY = 8 * 10**9

# The bytes that each adds to the peak, in the reader and in Pyomo's model, on 64-bit CPython.
# They are measured with short names, and rounded up for the steps in which dicts grow.
COLUMN = 700
ROW = 1000
TERM = 200
SWITCH = COLUMN + 2 * ROW
OUTCOME = 450
VALUE = 100
RANDOM_ENTRY = 2500


class Memory:
    """Adds up what a file's contents will take, and refuses the file before they do."""

    def __init__(self, error: Callable[[str], FormatError]) -> None:
        self._error, self._taken = error, 0

    @property
    def exceeded(self) -> bool:
        """Whether the limit has been passed."""
        return self._taken > MAX_MEMORY

    def take(self, size: int) -> None:
        """Count some more bytes."""
        self._taken += size
        if self._taken > MAX_MEMORY:
            raise self._error(
                f"by this line the model needs more than the limit of {MAX_MEMORY / 1e9:g} GB of "
                "memory. Export a smaller one, such as with fewer time steps, or build it in Pyomo."
            )
