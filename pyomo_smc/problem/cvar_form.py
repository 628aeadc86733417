"""Conditional value at risk, in the form of Rockafellar and Uryasev (2000).

The mean of the worst ``1 - alpha`` share of a cost z is the least, over thresholds t, of
``t + E max(z - t, 0) / (1 - alpha)``. So t joins the first stage as its last column. A last
second-stage row, which constrains nothing, holds ``t - c.x`` in T: the level above which the
second-stage cost counts as excess.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.problem.program import Program
from pyomo_smc.problem.risk import CVaR


def cvar_form(program: Program, risk: CVaR) -> Program:
    """Add the threshold to a scaled program, in units that move the cost as much as x's do."""
    first, second = program.first, program.second
    unit = float(np.abs(first.cost).sum()) or 1.0

    def padded(matrix: sparse.csr_array, rows: int, columns: int) -> sparse.csr_array:
        larger = matrix.copy()
        larger.resize(matrix.shape[0] + rows, matrix.shape[1] + columns)
        return larger

    level = sparse.csr_array(np.append(-first.cost, unit)[None])
    none, empty, endless = np.zeros(0), sparse.csr_array((0, 0)), np.array([np.inf])
    cost, name = np.array([risk.weight * unit]), ("the CVaR threshold",)
    column = LinearProgram(cost, -endless, endless, endless < 0, empty, none, none, name)
    row = LinearProgram(none, none, none, none > 0, empty, -endless, endless, row_names=name)
    discounted = replace(first, cost=(1 - risk.weight) * first.cost)
    return replace(
        program,
        first=discounted.followed_by(column, padded(first.matrix, 0, 1)),
        second=second.followed_by(row, padded(second.matrix, 1, 0)),
        T=sparse.csr_array(sparse.vstack([padded(program.T, 0, 1), level])),
        risk=risk,
    )
