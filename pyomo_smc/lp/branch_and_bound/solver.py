"""The search as Python sees it: it lays out a block's draws, and calls the compiled code."""

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.branch_and_bound.search import sweep
from pyomo_smc.lp.branch_and_bound.storage import LARGEST_ENTRY, Path, Problem, Tableau, Work
from pyomo_smc.lp.parametric import Block, Kind
from pyomo_smc.lp.status import FEASIBILITY, OPTIMAL, UNSETTLED
from pyomo_smc.runtime.clock import Clock

# Multiplications that one draw may take: about as long as HiGHS needs for a hard one.
_ALLOWANCE = 1 << 30
# The search is given up, for the rest of a batch, when this many more draws failed than not.
_CREDIT = 2


class Search:
    """Solves one block with integer columns. Threads may share it."""

    def __init__(self, block: Block, number: int) -> None:
        self._block, self._number = block, number
        fixed, random = sparse.coo_array(block.fixed.matrix), block.in_W
        self._places = (
            np.concatenate([fixed.row, block.row[random]]).astype(np.int64),
            np.concatenate([fixed.col, block.column[random]]).astype(np.int64),
        )
        self._entries = np.concatenate([fixed.data, np.zeros(int(random.sum()))])

    def solve(self, x: Floats, batch: Batch, draws: Ints, into: Solutions, clock: Clock) -> None:
        """Fill in the results of some draws, leaving ``UNSETTLED`` what it cannot prove."""
        block = self._block
        values = batch.values[block.slots][:, draws]
        given, usual = self._laid_out(x, values)
        given, draws = given[usual], draws[usual]
        costs, points = np.zeros(len(draws)), np.zeros((len(draws), block.fixed.columns))
        status, done = np.full(len(draws), UNSETTLED, np.int8), 0
        storage = self._storage(values[block.in_W][:, usual])
        while done < len(draws) and 2 * np.sum(status[:done] == UNSETTLED) < done + _CREDIT:
            clock.check()
            results = costs[done:], status[done:], points[done:]
            done += sweep(*storage, given[done:], *results, _ALLOWANCE)
        into.costs[self._number, draws], into.status[self._number, draws] = costs, status
        if len(into.primals):
            solved = status == OPTIMAL
            into.primals[draws[solved, None], block.columns] = points[solved]

    def compile(self) -> None:
        """Solve no draws, which leaves nothing to be compiled later."""
        table = np.zeros((0, 0))
        sweep(*self._storage(table), table, np.zeros(0), np.zeros(0, np.int8), table, _ALLOWANCE)

    def _laid_out(self, x: Floats, values: Floats) -> tuple[Floats, np.ndarray]:
        """Return a row for each draw, and which have no crossed bounds and no outsize entry."""
        block, whole = self._block, np.flatnonzero(self._block.fixed.integer)
        lower, upper = block.bounds(x, values)
        lower[whole] = np.ceil(lower[whole] - FEASIBILITY)
        upper[whole] = np.floor(upper[whole] + FEASIBILITY)
        entries = values[block.in_W]
        usual = np.all(lower <= upper, axis=0) & np.all(np.abs(entries) <= LARGEST_ENTRY, axis=0)
        parts = block.vector(Kind.COST, values), lower.T, upper.T, entries.T
        return np.ascontiguousarray(np.hstack(parts)), usual

    def _storage(self, random_entries: Floats) -> tuple[Problem, Tableau, Path, Work]:
        lp = self._block.fixed
        m, n = lp.rows, lp.columns
        matrix = len(self._entries), *self._places, self._entries.copy()
        numbers = np.zeros(n), np.zeros(n + m), np.zeros(n + m)
        # A big M lets a variable go so far that even a slight price adds up.
        largest = np.abs(np.append(self._entries, random_entries)).max(initial=1e4)
        problem = Problem(
            m, n, float(1e-5 / largest), *matrix, lp.integer.astype(np.int64), *numbers
        )
        return problem, Tableau.empty(m, n), Path.empty(1000 + 20 * n), Work.empty(m, n)
