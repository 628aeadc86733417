"""The wait-and-see program, in which every decision is made after the draw."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.problem.program import Program


def wait_and_see(program: Program) -> Program:
    """Move the first stage's columns and rows to the end of the second stage."""
    first, second, slots = program.first, program.second, program.slots
    none, in_T = np.zeros(0), slots.kind == Kind.T
    empty = LinearProgram(none, none, none, none > 0, sparse.csr_array((0, 0)), none, none)
    corner = sparse.csr_array((first.rows, second.columns))
    rows = [sparse.hstack([second.matrix, program.T]), sparse.hstack([corner, first.matrix])]
    both = second.followed_by(first, sparse.vstack(rows))
    moved = replace(
        slots, kind=np.where(in_T, Kind.W, slots.kind), column=slots.column + second.columns * in_T
    )
    return replace(
        program, first=empty, second=both, T=sparse.csr_array((both.rows, 0)), slots=moved
    )
