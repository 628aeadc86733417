"""Rows that let a service level's switch be off only where its scenario cannot be served."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.constraints.chance.big_m.form import BigM
from pyomo_smc.constraints.chance.big_m.switched import Inequalities
from pyomo_smc.lp.builder import widened, with_columns, with_rows
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.status import FEASIBILITY

# A MIP has no strict inequality, so a scenario that is left out must be missed by this much.
CLEARLY = 50 * FEASIBILITY


@dataclass(frozen=True)
class Ruled:
    """The MIP, the same without the margin, and the Vars that leave some scenario free."""

    lp: LinearProgram
    closure: LinearProgram
    blamed: list[str]


def with_service_rule(form: BigM, facets: Inequalities) -> Ruled:
    """Add a binary for each facet, which says that the plan breaks it.

    A scenario stays free if one of its facets has no M.
    """
    lp, reach = form.program(), form.reach
    facets = facets[lp.upper[form.switches[facets.switch]] > 0]
    facets = facets[reach.highest(facets.matrix) >= facets.limit + CLEARLY]
    lowest = -reach.highest(-facets.matrix)
    endless = np.isinf(lowest)
    blamed = reach.unbounded_columns(-facets.matrix[endless])
    free = ~form.problem.service
    free[facets.switch[endless]] = True
    facets, lowest = facets[~free[facets.switch]], lowest[~free[facets.switch]]

    count, ruled = len(facets), np.flatnonzero(~free)
    each, broken = np.arange(count), lp.columns + np.arange(count)
    lp = with_columns(lp, count, upper=1.0, integer=True)
    jump = np.maximum(facets.limit + CLEARLY - lowest, 0.0)
    gates = sparse.csr_array((jump, (each, broken)), shape=(count, lp.columns))
    breaks = Inequalities(gates - widened(facets.matrix, lp.columns), -lowest, facets.switch)
    data = np.append(np.ones(len(ruled)), -np.ones(count))
    row = np.append(np.arange(len(ruled)), np.searchsorted(ruled, facets.switch))
    places = row, np.append(form.switches[ruled], broken)
    matrix = sparse.csr_array((data, places), shape=(len(ruled), lp.columns))
    lp = with_rows(lp, matrix, upper=0.0)
    touches = replace(breaks, limit=breaks.limit + CLEARLY)
    return Ruled(breaks.imposed_on(lp), touches.imposed_on(lp), blamed)
