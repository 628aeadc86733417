"""The names of a table's rows, and the way back to them from outcomes and draws."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.laws.distribution import Atoms


@dataclass(frozen=True, eq=False)
class RowNames:
    """Each possible row's name and probability, and which of the law's outcomes it became.

    The equal rows of a table with one column become one outcome.
    """

    labels: pd.Index
    probabilities: Floats
    outcomes: Ints

    def listed(self, outcomes: Ints) -> tuple[Ints, Ints, Floats]:
        """Split each outcome into its rows: give its position, the row, and the row's share."""
        order, counts = np.argsort(self.outcomes, kind="stable"), np.bincount(self.outcomes)
        positions = np.repeat(np.arange(len(outcomes)), counts[outcomes])
        within = np.arange(len(positions)) - np.searchsorted(positions, positions)
        rows = order[(np.cumsum(counts) - counts)[outcomes[positions]] + within]
        masses = np.bincount(self.outcomes, self.probabilities)
        return positions, rows, self.probabilities[rows] / masses[self.outcomes[rows]]

    def drawn(self, atoms: Atoms, draws: Floats, rng: np.random.Generator) -> Ints:
        """Find the row of each of ``(n, entries)`` draws; among equal rows, by their chances."""
        kinds: dict[bytes, int] = {}
        of_row, of_draw = (
            np.array([kinds.setdefault(row.tobytes(), len(kinds)) for row in table + 0.0])
            for table in (atoms.values.T[self.outcomes], draws)
        )
        order = np.argsort(of_row, kind="stable")
        shares = self.probabilities / np.bincount(of_row, self.probabilities)[of_row]
        # The rows of kind k share out the range from k to k + 1.
        picks = np.searchsorted(np.cumsum(shares[order]), of_draw + rng.random(len(draws)))
        first, end = np.searchsorted(of_row[order], [of_draw, of_draw + 1])
        rows: Ints = order[np.clip(picks, first, end - 1)]
        return rows
