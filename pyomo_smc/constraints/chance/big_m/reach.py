"""How high a linear form can get at a plan that meets the requirements: the source of each M."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.constraints.chance.big_m.box import (
    highest_in_box,
    narrowed,
    within_cost,
    without_slacks,
    without_waste,
)
from pyomo_smc.constraints.chance.big_m.ladders import Ladders, directions
from pyomo_smc.constraints.chance.big_m.switched import Switched
from pyomo_smc.lp.highs.hazards import STEEP
from pyomo_smc.lp.highs.native import Native
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.runtime.clock import Clock

# How many small LPs are worth solving for a bound that is merely better.
_SPARE_SOLVES = 2000
# The LPs on the whole extensive form, times its entries.
_WHOLE_EFFORT = 2e7


class Reach:
    """Upper bounds that hold at some optimum, if that costs no more than ``cutoff``."""

    def __init__(
        self, problem: Switched, lifted: Ladders, allowed: Floats, cutoff: float, clock: Clock
    ) -> None:
        self._problem, self._allowed, self._clock = problem, allowed, clock
        lp = lifted.tops.imposed_on(without_slacks(problem.base, problem.rows, problem.first))
        if cutoff < np.inf:
            lp = within_cost(lp, cutoff + 1e-6 * (1 + abs(cutoff)))
        self._whole = narrowed(without_waste(narrowed(lp), problem.rows, problem.first))

    def highest(self, matrix: sparse.csr_array) -> Floats:
        """Bound each row, by ever dearer means for as long as the bound is huge."""
        examples, kind = directions(matrix)
        forms, n = matrix[examples], self._problem.first
        early = np.diff(forms[:, n:].indptr) == 0
        best = self._on_first_stage(forms, early)
        if np.any(huge := early & (best > STEEP)):
            self._bound_columns(forms[huge])
            best = self._on_first_stage(forms, early)
        if np.any(huge := early & (best > STEEP)):
            best[huge] = np.minimum(best[huge], self._by_witnesses(forms[huge][:, :n]))
        some = np.flatnonzero(best > STEEP)
        if 0 < len(some) * self._whole.matrix.nnz <= _WHOLE_EFFORT:
            best[some] = np.minimum(best[some], self._maxima(self._whole, forms[some]))
        return best[kind]

    def unbounded_columns(self, matrix: sparse.csr_array) -> list[str]:
        """Name the columns that let these rows grow without end."""
        ends = np.where(
            matrix.data > 0, self._whole.upper[matrix.indices], self._whole.lower[matrix.indices]
        )
        columns = np.unique(matrix.indices[np.isinf(ends)]).tolist()
        return list(dict.fromkeys(self._problem.names[j] for j in columns))

    def _on_first_stage(self, forms: sparse.csr_array, early: Bools) -> Floats:
        best = highest_in_box(forms, self._whole)
        some = np.flatnonzero(early if early.sum() <= _SPARE_SOLVES else early & (best > STEEP))
        found = self._maxima(self._first_stage(), forms[some][:, : self._problem.first])
        best[some] = np.minimum(best[some], found)
        return best

    def _first_stage(self) -> LinearProgram:
        lp, n = self._whole, self._problem.first
        own = np.diff(lp.matrix[:, n:].indptr) == 0
        by_column = lp.cost[:n], lp.lower[:n], lp.upper[:n], lp.integer[:n]
        return LinearProgram(
            *by_column, lp.matrix[own][:, :n], lp.row_lower[own], lp.row_upper[own]
        )

    def _bound_columns(self, forms: sparse.csr_array) -> None:
        """Narrow the wide ends that these forms push their columns towards."""
        lp, n = self._whole, self._problem.first
        ends = np.append(lp.upper[:n], -lp.lower[:n])
        pushed = np.unique(forms.indices + n * (forms.data < 0))
        wide = pushed[ends[pushed] > np.sqrt(STEEP)]
        signs = np.where(wide < n, 1.0, -1.0)
        axes = sparse.csr_array((signs, (np.arange(len(wide)), wide % n)), shape=(len(wide), n))
        ends[wide] = np.minimum(ends[wide], self._by_witnesses(axes))
        lower, upper = np.append(-ends[n:], lp.lower[n:]), np.append(ends[:n], lp.upper[n:])
        self._whole = narrowed(replace(lp, lower=lower, upper=upper))

    def _by_witnesses(self, forms: sparse.csr_array) -> Floats:
        """Bound forms by other scenarios: of any that may not all fail, one holds."""
        problem, stage, count = self._problem, self._first_stage(), forms.shape[0]
        rows, best = problem.rows[problem.rows.within(problem.first)], np.full(count, np.inf)
        for k, allowed in enumerate(self._allowed):
            own = np.intersect1d(np.flatnonzero(problem.requirement == k), rows.switch)
            own = own[np.argsort(-problem.weight[own], kind="stable")]
            mass = np.cumsum(problem.weight[own])
            if not count or not len(own) or mass[-1] <= allowed:
                continue
            needed = int(np.searchsorted(mass, allowed, side="right")) + 1
            own = own[: max(2 * needed, _SPARE_SOLVES // count)]
            stages = (rows[rows.switch == witness].imposed_on(stage) for witness in own)
            found = np.array([self._maxima(lp, forms) for lp in stages])
            order = np.argsort(found, axis=0)
            enough = np.argmax(np.cumsum(problem.weight[own][order], axis=0) > allowed, axis=0)
            each = np.arange(count)
            best = np.minimum(best, found[order[enough, each], each])
        return best

    def _maxima(self, lp: LinearProgram, forms: sparse.csr_array) -> Floats:
        """Maximise each form. Where no point is feasible, any bound is true."""
        found, columns = np.zeros(forms.shape[0]), np.arange(lp.columns)
        if not len(found):
            return found
        relaxed = lp.costs_times(0.0).relaxed()
        solver = Native(relaxed, self._clock, presolve="off")
        if solver.solve() != OPTIMAL:
            return found
        for i, (start, end) in enumerate(zip(forms.indptr, forms.indptr[1:], strict=False)):
            cost = np.bincount(forms.indices[start:end], -forms.data[start:end], lp.columns)
            solver.set_costs(columns, cost.astype(float))
            found[i] = -solver.value if solver.solve() == OPTIMAL else np.inf
        return found + 1e-9 * np.abs(found)
