"""Finite laws: their outcomes, and a fast inverse CDF for many of them at once."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.laws.distribution import Atoms
from pyomo_smc.laws.entries import Entries
from pyomo_smc.laws.labels import is_labelled, is_numbering, with_labels
from pyomo_smc.laws.rounding import rounding_explains
from pyomo_smc.laws.scenario_files.reader import SUM_TOLERANCE

_CELLS_PER_OUTCOME = 4
_FEWEST_CELLS = 32


def paired(probabilities: Any, outcomes: Any, target: Entries) -> Any:
    """Put labelled probabilities in the order of the outcomes."""
    probabilities, outcomes = with_labels(probabilities), with_labels(outcomes)
    if not is_labelled(probabilities):
        return probabilities
    labels = probabilities.index
    if not is_labelled(outcomes):
        values = target.numbers(outcomes, "values").ravel().tolist()
        if not is_numbering(labels) and values != list(labels) and set(values) == set(labels):
            raise target.error(
                "has probabilities that are labelled by its values, but in another order. To pair "
                "them by label, give probabilities.index as the values; by position, pass "
                "probabilities.to_numpy()."
            )
        return probabilities
    if labels.equals(outcomes.index):
        return probabilities
    if not (labels.is_unique and outcomes.index.is_unique) or set(labels) != set(outcomes.index):
        raise target.error(
            "has probabilities whose labels differ from those of its outcomes. "
            "Give them the same index, or pass a plain array."
        )
    return probabilities.loc[outcomes.index]


def read_probabilities(given: Any, outcomes: Floats, target: Entries) -> Floats:
    """Check a finite law with one outcome in each row, and return its probabilities."""
    count = len(outcomes)
    if count == 0:
        raise target.error("has no outcomes. Give at least one.")
    if np.isnan(outcomes).any():
        row = np.argwhere(np.isnan(outcomes))[0, 0]
        raise target.error(
            f"has a missing or NaN value in outcome {row + 1} of {count}. "
            "Fill it in, or drop that outcome."
        )
    ends = np.clip([outcomes.min(axis=0), outcomes.max(axis=0)], *target.clip)
    for entry in np.flatnonzero((ends[0] == -np.inf) & (ends[1] == np.inf))[:1]:
        raise (target.only(entry) if outcomes.ndim > 1 else target).error(
            "has both inf and -inf among its outcomes, but a limit vanishes at only one of them. "
            "Use one Param for the upper limit and another for the lower."
        )
    if given is None:
        return np.full(count, 1 / count)
    probabilities = target.numbers(given, "probabilities")
    if probabilities.shape != (count,):
        raise target.error(
            f"has {count} outcomes, but probabilities of shape {probabilities.shape}. "
            "Give one probability for each outcome."
        )
    if not (probabilities >= 0).all():
        raise target.error(
            "has negative or NaN probabilities, or missing ones. Give numbers from 0 to 1."
        )
    total = float(probabilities.sum())
    if abs(total - 1) > SUM_TOLERANCE:
        finding = f"has probabilities that add up to {total:.9g}, not 1."
        if not rounding_explains(probabilities):
            raise target.error(f"{finding} Correct them, or divide them by their sum.")
        target.warn(f"{finding} They look rounded, and were rescaled.")
    return probabilities / total


def sorted_atoms(values: Floats, probabilities: Floats, clip: tuple[float, float]) -> Atoms:
    """Return the distinct possible outcomes of a clipped univariate law, in rising order."""
    possible = probabilities > 0
    distinct, which = np.unique(np.clip(values[possible], *clip), return_inverse=True)
    merged = np.bincount(which, probabilities[possible])
    return Atoms(distinct[None, :], merged / merged.sum())


class Guide:
    """Guide tables (Chen and Asau, 1974) that pick outcomes of several laws in one pass.

    The outcomes of all laws are numbered consecutively. Row ``i`` of the uniforms picks
    from law ``rows[i]``.
    """

    def __init__(self, laws: Sequence[Floats], rows: Sequence[int]) -> None:
        cumulative, guides, start = [], [], 0
        for probabilities in laws:
            levels = np.minimum(np.cumsum(probabilities), 1.0)
            levels[-1] = 1.0
            # With a power of two, a uniform's cell is found without rounding.
            cells = max(_FEWEST_CELLS, 1 << (_CELLS_PER_OUTCOME * len(levels) - 1).bit_length())
            guides.append(start + np.searchsorted(levels, np.arange(cells + 1) / cells))
            cumulative.append(levels)
            start += len(levels)
        sizes = np.array([len(guide) for guide in guides])
        self._cumulative = np.concatenate(cumulative)
        self._guide = np.concatenate(guides)
        self._cells = (sizes - 1.0)[list(rows), None]
        self._first_cell = (np.cumsum(sizes) - sizes)[list(rows), None]

    def part(self, rows: Ints) -> "Guide":
        """Return the guide for some rows of the uniforms."""
        part = copy(self)
        part._cells, part._first_cell = self._cells[rows], self._first_cell[rows]
        return part

    def pick(self, uniforms: Floats) -> Ints:
        """Return the first outcome whose cumulative probability reaches each uniform."""
        cells = (uniforms * self._cells).astype(np.int64, order="C")
        cells += self._first_cell
        picks: Ints = self._guide.take(cells)
        late = np.flatnonzero(uniforms > self._cumulative.take(picks))
        if late.size:
            levels = uniforms[np.divmod(late, uniforms.shape[1])]
            low, high = picks.take(late) + 1, self._guide.take(cells.take(late) + 1)
            while (low < high).any():
                middle = (low + high) >> 1
                beyond = levels > self._cumulative.take(middle)
                low, high = np.where(beyond, middle + 1, low), np.where(beyond, high, middle)
            picks.put(late, low)
        return picks
