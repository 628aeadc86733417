"""The entries that a law is given to, and how the user's data is lined up with them."""

import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.errors import ModelError, SMCWarning
from pyomo_smc.laws.labels import floats, is_labelled, with_labels
from pyomo_smc.listing import listed

_AMBIGUOUS = -1


@dataclass(frozen=True)
class Entries:
    """The entries of one ``random_param`` call.

    Attributes
    ----------
    title
        What messages call the entries together, such as ``Param 'demand'``.
    names
        Each entry's full name.
    labels
        What else each entry answers to, such as its index.
    ordered
        False when the entries come from an unordered set.
    shape
        The sizes of the index sets, when the entries fill a product of them.
    clip
        The range that draws are moved into.
    """

    title: str
    names: Sequence[str]
    labels: Sequence[tuple[Hashable, ...]]
    ordered: bool = True
    shape: tuple[int, ...] | None = None
    clip: tuple[float, float] = (-np.inf, np.inf)

    def __len__(self) -> int:
        return len(self.names)

    def error(self, problem: str) -> ModelError:
        """Return the error whose text goes on from "The law of <title>"."""
        return ModelError(f"The law of {self.title} {problem}")

    def warn(self, problem: str) -> None:
        """Give the warning whose text goes on from "The law of <title>"."""
        warnings.warn(f"The law of {self.title} {problem}", SMCWarning, stacklevel=2)

    def answers_to(self, label: Hashable) -> bool:
        """Tell whether a label fits some entry."""
        return label in self._entry_of or str(label) in self._entry_of

    def require_order(self) -> None:
        """Refuse data that is given by position when positions mean nothing."""
        if not self.ordered and len(self) > 1:
            raise self.error(
                "is given by position, but the index set is unordered. Use an ordered Set, or "
                "give the data by label: a dict, or a pandas Series or DataFrame."
            )

    def require_width(self, width: int, what: str) -> None:
        """Refuse positional data that does not have one item for each entry."""
        if width != len(self):
            raise self.error(
                f"has the wrong shape: {width} {what} for {len(self)} entries "
                f"({listed(self.names)}). Give one for each entry, in index order."
            )
        self.require_order()

    def require_shape(self, shape: tuple[int, ...]) -> None:
        """Refuse an array of parameters that does not follow the entries."""
        self.require_width(int(np.prod(shape)), "parameter values")
        sizes = [size for size in shape if size > 1]
        if len(sizes) > 1 and self.shape and sizes != [size for size in self.shape if size > 1]:
            raise self.error(
                f"has parameters of shape {shape}, but the index sets have shape {self.shape}. "
                "Transpose the array, or flatten it in index order."
            )

    def positions(self, labels: Iterable[Hashable], what: str, *, spare: bool = False) -> Ints:
        """Find each entry among ``labels``; with ``spare``, some may belong to no entry."""
        found, unknown = np.full(len(self), -1), []
        for position, label in enumerate(labels):
            entry = self._entry_of.get(label, self._entry_of.get(str(label)))
            if entry is None:
                unknown.append(repr(label))
            elif entry == _AMBIGUOUS:
                raise self.error(
                    f"has {what} {label!r}, which fits several entries. "
                    f"Use full names such as '{self.names[0]}'."
                )
            elif found[entry] >= 0:
                raise self.error(f"has more than one {what} for {self.names[entry]}. Keep one.")
            else:
                found[entry] = position
        missing = [self.names[entry] for entry in np.flatnonzero(found < 0).tolist()]
        if missing or (unknown and not spare):
            faults = [f"no {what} for {listed(missing)}"] if missing else []
            faults += [f"a {what} that fits no entry: {listed(unknown)}"] if unknown else []
            raise self.error(
                f"has {', and '.join(faults)}. Label each entry once, by its index or by a name "
                f"such as '{self.names[0]}'."
            )
        return found

    def numbers(self, data: Any, what: str) -> Floats:
        """Return a copy of ``data`` as an array of floats."""
        try:
            return floats(data)
        except (TypeError, ValueError) as error:
            raise self.error(
                f"has {what} that cannot be read as an array of numbers ({error}). "
                "Give plain numbers; for a Pyomo Param, use value()."
            ) from error

    def spread(self, data: Any, what: str) -> Floats:
        """Return one number for each entry, from a number, an array or labelled data."""
        data = with_labels(data)
        values = self.numbers(data, what)
        if is_labelled(data):
            labels = data.index
            if values.ndim == 2 and (values.shape[1] > 1 or self.shape):
                labels = [(*_parts(i), *_parts(j)) for i in data.index for j in data.columns]
            return values.ravel()[self.positions(labels, f"{what} label")]
        if values.size == 1:
            return np.full(len(self), values.item())
        self.require_shape(values.shape)
        return values.ravel()

    def only(self, entry: int) -> "Entries":
        """Return the target that holds just one of the entries."""
        name = self.names[entry]
        return Entries(f"Param '{name}'", [name], [self.labels[entry]], clip=self.clip)

    @cached_property
    def _entry_of(self) -> dict[Hashable, int]:
        entry_of: dict[Hashable, int] = {}
        for entry, labels in enumerate(self.labels):
            for label in labels:
                entry_of[label] = entry if entry_of.get(label, entry) == entry else _AMBIGUOUS
        as_text: dict[Hashable, int] = {str(label): entry for label, entry in entry_of.items()}
        return {**as_text, **entry_of, **{name: entry for entry, name in enumerate(self.names)}}


def _parts(label: Hashable) -> tuple[Hashable, ...]:
    return label if isinstance(label, tuple) else (label,)
