"""Solving the draws of one curved block, and sharing what each one shows with the rest."""

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.lp.elastic import least_violation
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.quadratic.active_sets import ActiveSets
from pyomo_smc.lp.quadratic.draws import Draws
from pyomo_smc.lp.quadratic.interior import Interior
from pyomo_smc.lp.quadratic.solver import Quadratic
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, OPTIMAL
from pyomo_smc.runtime.clock import Clock

_DENSE = 600
# Active sets may waste the time of this many solves, and this share of the batch's.
_WASTE, _WASTED_SHARE = 10, 0.05


class DrawSolver:
    """For a program whose matrix lacks random entries at ``places``, a pair of rows and columns.

    No solver outlives a batch, so a batch's bits do not depend on those before it.
    """

    def __init__(self, lp: LinearProgram, places: tuple[Ints, Ints]) -> None:
        self._lp, self._integer, size = lp, bool(np.any(lp.integer)), lp.rows + lp.columns
        self._active_sets = ActiveSets(lp, places) if size <= _DENSE and not self._integer else None
        self._microseconds = 25 + size + 0.3 * lp.matrix.nnz
        fixed = sparse.coo_array(lp.matrix)
        fixed.eliminate_zeros()
        rows, columns = np.append(fixed.row, places[0]), np.append(fixed.col, places[1])
        self._fixed, self._order = fixed.data, np.lexsort((columns, rows))
        self._pattern = columns[self._order], np.searchsorted(np.sort(rows), np.arange(lp.rows + 1))

    def solve(self, draws: Draws, clock: Clock) -> None:
        """Solve the draws that have no status yet. Active sets are tried while that pays."""
        left, sets = np.flatnonzero(draws.status == OPTIMAL), self._active_sets
        solvers: dict[bytes, Interior] = {}
        credit = _WASTE + _WASTED_SHARE * len(left)
        while len(left):
            draw, left = int(left[0]), left[1:]
            found = None if self._integer else self._loaded(draws, draw, solvers, clock).solve()
            if found is None:
                left = left[~self._settle(draws, draw, left, clock)]
                continue
            draws.primals[:, draw], draws.duals[:, draw] = found.primal, found.duals
            if sets:
                tried = left[: sets.most]
                price = (sets.setup + sets.trial * len(tried)) / self._microseconds
                if price < min(credit, len(tried)):
                    hits = np.flatnonzero(sets.spread(draws, draw, tried))
                    left, credit = np.delete(left, hits), credit + len(hits) - price

    def _loaded(
        self, draws: Draws, draw: int, solvers: dict[bytes, Interior], clock: Clock
    ) -> Interior:
        lower, upper, n = draws.lower[:, draw], draws.upper[:, draw], self._lp.columns
        low, high = lower[n:], upper[n:]
        kinds = (low == high).tobytes() + (np.isinf(low) & np.isinf(high)).tobytes()
        if kinds in solvers:
            entries = self._entries(draws, draw) if len(draws.entries) else None
            solvers[kinds].change(draws.cost[:, draw], lower, upper, entries)
        else:
            solvers[kinds] = Interior(self._program(draws, draw), clock)
        return solvers[kinds]

    def _settle(self, draws: Draws, draw: int, others: Ints, clock: Clock) -> Bools:
        """Solve a draw that PIQP cannot, and tell which others are infeasible for its reason."""
        lp, alike = self._program(draws, draw), np.zeros(len(others), dtype=bool)
        violation = least_violation(lp, clock)
        room = FEASIBILITY * violation.involved.sum()
        if violation.total > max(room, FEASIBILITY):
            if not len(draws.entries):
                low, high = violation.lower > 0, violation.upper < 0
                total = violation.lower[low] @ draws.lower[np.ix_(low, others)]
                total += violation.upper[high] @ draws.upper[np.ix_(high, others)]
                alike = total > room
            draws.status[draw] = draws.status[others[alike]] = INFEASIBLE
            return alike
        careful = Quadratic(lp, clock)
        draws.status[draw] = careful.solve() if self._integer else careful.solve_by_tangents()
        if draws.status[draw] == OPTIMAL:
            draws.primals[:, draw], draws.duals[:, draw] = careful.primal, careful.duals
        return alike

    def _program(self, draws: Draws, draw: int) -> LinearProgram:
        lp, lower, upper = self._lp, draws.lower[:, draw], draws.upper[:, draw]
        n = lp.columns
        matrix = sparse.csr_array((self._entries(draws, draw), *self._pattern), lp.matrix.shape)
        by_column = draws.cost[:, draw], lower[:n], upper[:n], lp.integer
        return LinearProgram(*by_column, matrix, lower[n:], upper[n:], curvature=lp.curvature)

    def _entries(self, draws: Draws, draw: int) -> Floats:
        return np.append(self._fixed, draws.entries[:, draw])[self._order]
