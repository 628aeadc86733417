"""A program in which some rows need not hold."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_smc.lp.builder import with_columns
from pyomo_smc.problem.program import Program
from pyomo_smc.problem.requirement import Requirement


def loosened(program: Program, requirements: Iterable[Requirement]) -> Program:
    """Give each row of the requirements a free column without cost, after all the others.

    Rows, columns and slots keep their places, and each random entry stays in use.
    """
    rows = [row for requirement in requirements for row in requirement.rows.tolist()]
    if not rows:
        return program
    lp, count = program.second, len(rows)
    slack = sparse.csr_array((np.ones(count), (rows, np.arange(count))), shape=(lp.rows, count))
    names = tuple(f"slack of {lp.row_names[row]}" for row in rows)
    second = with_columns(lp, count, lower=-np.inf, entries=slack, names=names)
    return replace(program, second=second)
