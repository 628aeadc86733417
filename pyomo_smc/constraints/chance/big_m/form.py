"""The MIP itself. Its columns are the extensive form's, then the switches, then the rungs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.constraints.chance.big_m.ladders import ladders
from pyomo_smc.constraints.chance.big_m.reach import Reach
from pyomo_smc.constraints.chance.big_m.switched import Inequalities, Switched, allowance
from pyomo_smc.lp.builder import widened, with_columns, with_rows
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.runtime.clock import Clock

# A budget's row is scaled to this, so that HiGHS's tolerance forgives no probability that counts.
_BUDGET = 1e3


@dataclass(frozen=True)
class BigM:
    """A problem's MIP for some probabilities. A switch at 1 is off: its scenario may fail.

    A service level's switches are free, so the MIP may leave unserved a draw that could be
    served. Its optimum is then a lower bound.
    """

    problem: Switched
    allowed: Floats
    reach: Reach
    lifted: LinearProgram
    loose: Inequalities
    big: Floats

    @property
    def switches(self) -> Ints:
        """The column of each switch."""
        return self.problem.base.columns + np.arange(len(self.problem.weight))

    def program(self, cap: float = np.inf) -> LinearProgram:
        """Return the MIP: relaxed by the rows that have no M, or restricted by a cap on each M."""
        big = np.minimum(self.big, cap)
        rows, big = self.loose[big < np.inf], big[big < np.inf]
        places = np.arange(len(rows)), self.switches[rows.switch]
        gates = sparse.csr_array((-big, places), shape=(len(rows), self.lifted.columns))
        matrix = widened(rows.matrix, self.lifted.columns) + gates
        return with_rows(self.lifted, matrix, upper=rows.limit)


def big_m(problem: Switched, probabilities: Floats, clock: Clock, cutoff: float = np.inf) -> BigM:
    """Lift the rows and find each M. ``cutoff`` is a cost that some plan is known to attain."""
    allowed, base = allowance(probabilities), problem.base
    lifted = ladders(problem, allowed)
    reach = Reach(problem, lifted, allowed, cutoff, clock)
    big = reach.highest(lifted.loose.matrix) - lifted.loose.limit
    loose, big = lifted.loose[big > 0], big[big > 0]

    count, rungs = len(problem.weight), len(lifted.rise)
    useful = np.isin(np.arange(count), np.append(loose.switch, lifted.switch))
    useful &= problem.weight <= allowed[problem.requirement]
    lp = with_columns(base, count + rungs, upper=np.append(useful, np.ones(rungs)), integer=True)
    switch, rung = base.columns + np.arange(count), base.columns + count + np.arange(rungs)

    def rows(limit: Floats, *terms: tuple[Ints, Ints, Floats | float]) -> Inequalities:
        matrix = sparse.csr_array((len(limit), lp.columns))
        for row, column, data in terms:
            entries = np.broadcast_to(data, row.shape), (row, column)
            matrix = matrix + sparse.csr_array(entries, shape=matrix.shape)
        return Inequalities(matrix, limit, np.full(len(limit), -1))

    def no_more(smaller: Ints, larger: Ints) -> Inequalities:
        each = np.arange(len(smaller))
        return rows(np.zeros(len(each)), (each, smaller, 1.0), (each, larger, -1.0))

    bottoms = lifted.tops.limit - np.bincount(lifted.ladder, lifted.rise, len(lifted.tops))
    climbs = rows(bottoms, (lifted.ladder, rung, -lifted.rise))
    climbs = replace(climbs, matrix=climbs.matrix + widened(lifted.tops.matrix, lp.columns))
    above = np.flatnonzero(np.diff(lifted.ladder) == 0)
    share, limit = _budgets(problem, allowed, useful)
    budgets = rows(limit, (problem.requirement[useful], switch[useful], share[useful]))
    order = no_more(rung[above + 1], rung[above]) + no_more(rung, switch[lifted.switch])
    return BigM(problem, allowed, reach, (climbs + order + budgets).imposed_on(lp), loose, big)


def _budgets(problem: Switched, allowed: Floats, useful: Bools) -> tuple[Floats, Floats]:
    """Each switch's share of its budget, and the budgets. Equal shares are simply counted."""
    owner, weight = problem.requirement[useful], problem.weight[useful]
    least, most = np.ones(len(allowed)), np.zeros(len(allowed))
    np.minimum.at(least, owner, weight)
    np.maximum.at(most, owner, weight)
    alike = least == most
    unit = np.where(alike, least, allowed / _BUDGET)
    limit = np.where(alike, np.floor(allowed / unit), _BUDGET)
    return problem.weight / unit[problem.requirement], limit
