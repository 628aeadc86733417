"""Conditional value at risk, in the form of Rockafellar and Uryasev (2000).

The mean of the worst ``1 - alpha`` share of a cost z is the least, over thresholds t, of
``t + E max(z - t, 0) / (1 - alpha)``. So t joins the first stage as its last column. A last
second-stage row, which constrains nothing, holds ``t - c.x`` in T: the level above which the
second-stage cost counts as excess.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_smc.lp.builder import widened, with_columns, with_rows
from pyomo_smc.problem.program import Program
from pyomo_smc.problem.risk import CVaR


def cvar_form(program: Program, risk: CVaR) -> Program:
    """Add the threshold to a scaled program, in units that move the cost as much as x's do."""
    first, second = program.first, program.second
    unit = float(np.abs(first.cost).sum()) or 1.0
    level = sparse.csr_array(np.append(-first.cost, unit)[None])
    name = ("the CVaR threshold",)
    discounted = replace(first, cost=(1 - risk.weight) * first.cost)
    return replace(
        program,
        first=with_columns(discounted, 1, cost=risk.weight * unit, lower=-np.inf, names=name),
        second=with_rows(second, sparse.csr_array((1, second.columns)), names=name),
        T=sparse.csr_array(sparse.vstack([widened(program.T, first.columns + 1), level])),
        risk=risk,
    )
