"""The format version that pickled annotations carry."""

from typing import Any

from pyomo_smc.errors import FormatError
from pyomo_smc.version import __version__

# Raise it when an earlier release would misread what a model now holds. Version 0 had no number.
FORMAT = 2


class Versioned:
    """A record whose version is checked before any of its contents are unpickled."""

    def __reduce__(self) -> tuple[Any, ...]:
        return blank_record, (type(self), FORMAT), self.__getstate__()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An older pickle lacks the newer fields.
        vars(self).update(vars(type(self)()) | state)


def blank_record(kind: type[Versioned], version: int) -> Versioned:
    """Return the object that ``pickle`` is to fill, unless a later release wrote it."""
    if version > FORMAT:
        raise FormatError(
            f"This model was pickled by a later pyomo-smc: its annotations have format {version}, "
            f"and release {__version__} reads up to {FORMAT}. Upgrade pyomo-smc to open it."
        )
    return object.__new__(kind)
