"""Presolve of a program whose chance rows may be broken."""

from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.problem.presolve.rebuilding import program_of
from pyomo_smc.problem.presolve.rounds import reduce, worth_trying, worth_using
from pyomo_smc.problem.presolve.system import system_of
from pyomo_smc.problem.program import Program
from pyomo_smc.problem.requirement import Requirement


def presolved_with(
    program: Program, requirements: tuple[Requirement, ...], low: Floats, high: Floats
) -> tuple[Program, tuple[Requirement, ...]]:
    """Return the reduced program and requirements if that is clearly easier, or else the same."""
    if worth_trying(program.second):
        smaller, moved = reduced_with(program, requirements, low, high)
        if worth_using(smaller, program):
            return smaller, moved
    return program, requirements


def reduced_with(
    program: Program, requirements: tuple[Requirement, ...], low: Floats, high: Floats
) -> tuple[Program, tuple[Requirement, ...]]:
    """Return what ``reduced`` does, and the requirements with their rows in the new places.

    The total cost is the same whichever of the requirements' rows are enforced. Each of those
    rows keeps its name and its units. A requirement that is left without second-stage columns is
    no longer a ``service``.
    """
    system = system_of(program, low, high)
    for requirement in requirements:
        system.optional[requirement.rows] = True
    # No method takes a chance equality on the first stage alone, so an equality keeps its columns.
    equality = system.optional & (system.limits[0] == system.limits[1])
    system.kept[system.entries.column[equality[system.entries.row]]] = True
    if not reduce(system):
        return program, requirements
    smaller = program_of(system, program)
    places, responds = np.cumsum(system.staying) - 1, _has_columns(smaller)
    return smaller, tuple(
        replace(each, rows=places[each.rows], service=bool(responds[places[each.rows]].any()))
        for each in requirements
    )


def _has_columns(program: Program) -> Bools:
    """Tell which second-stage rows hold a second-stage column."""
    found: Bools = np.diff(program.second.matrix.indptr) > 0
    found[program.slots.row[program.slots.kind == Kind.W]] = True
    return found
