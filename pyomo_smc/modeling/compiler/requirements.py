"""From the marks of ``chance`` to the rows of a program that each call is about."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.base import Constraint

from pyomo_smc.arrays import Bools, Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.laws.univariate.reading import Marginal
from pyomo_smc.listing import listed
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.modeling.annotations.chance_marks import ChanceCall, call_of, chance_marks
from pyomo_smc.modeling.annotations.components import Namer
from pyomo_smc.modeling.annotations.registry import Share
from pyomo_smc.problem.program import Program
from pyomo_smc.problem.requirement import Requirement


def marked_rows(model: Any) -> list[tuple[ChanceCall, list[Any]]]:
    """List the calls that have an active row, in order, each with those rows."""
    found: dict[ChanceCall, list[Any]] = {}
    for constraint in model.component_objects(Constraint, active=True):
        for row in constraint.values() if chance_marks(constraint) else ():
            if row.active and (call := call_of(row)):
                found.setdefault(call, []).append(row)
    return sorted(found.items(), key=lambda pair: pair[0].order)


def read_requirements(
    model: Any,
    program: Program,
    second_rows: Sequence[Any],
    distribution: Distribution,
    laws: Sequence[Marginal | Share],
) -> tuple[Requirement, ...]:
    """Return a requirement for each call, and refuse those that cannot be meant or met."""
    if not (calls := marked_rows(model)):
        return ()
    position = {id(row): at for at, row in enumerate(second_rows)}
    responds = np.diff(program.second.matrix.indptr) > 0
    responds[program.slots.row[program.slots.kind == Kind.W]] = True
    requirements = []
    for call, rows in calls:
        _require_randomness(rows, position)
        # A row with nothing random holds always or never, so it stays in the first stage.
        own = np.sort([position[id(row)] for row in rows if id(row) in position])
        if call.probability < 1:
            _refuse_equalities(program, own[~responds[own]], distribution, laws)
        service = bool(responds[own].any())
        requirements.append(Requirement(own, call.probability, _name(rows), service))
    services = [r.name for r in requirements if r.service and r.probability < 1]
    if len(services) > 1:
        raise ModelError(
            f"The chance constraints {listed(map(repr, services))} each hold second-stage Vars, "
            "but a model may have only one such service level. Name their rows in one call of "
            "smc.chance, or list the Vars in smc.first_stage if they are decided now."
        )
    return tuple(requirements)


def _by_component(rows: list[Any]) -> list[list[Any]]:
    groups: dict[int, list[Any]] = {}
    for row in rows:
        groups.setdefault(id(row.parent_component()), []).append(row)
    return list(groups.values())


def _name(rows: list[Any]) -> str:
    namer, parts = Namer(), []
    for group in _by_component(rows):
        owner = group[0].parent_component()
        whole = len(group) == sum(row.active for row in owner.values())
        parts += [owner.name] if whole else map(namer, group)
    return listed(parts, 3)


def _require_randomness(rows: list[Any], position: dict[int, int]) -> None:
    for group in _by_component(rows):
        if not any(id(row) in position for row in group):
            raise ModelError(
                f"Constraint '{_name(group)}' is named in smc.chance, but nothing in it is random: "
                "it has no random Param and no second-stage Var. Give one of its Params a law with "
                "smc.random_param, or leave it out of the call."
            )


def _refuse_equalities(
    program: Program, rows: Ints, distribution: Distribution, laws: Sequence[Marginal | Share]
) -> None:
    """Refuse an equality among rows without recourse, if a continuous entry moves it."""
    lp, slots = program.second, program.slots
    equality = lp.row_lower == lp.row_upper
    sides = np.flatnonzero(slots.kind <= Kind.ROW_UPPER)
    equality[slots.row[sides]] = program.twin_slots[sides] != sides
    exposed = np.flatnonzero(np.isin(slots.row, rows[equality[rows]]))
    if not len(exposed):
        return
    continuous = _continuous(distribution, laws)
    for slot in exposed[slots.formulas.dependence[exposed] @ continuous.astype(float) > 0][:1]:
        entries = slots.formulas.dependence[[slot]].indices
        raise ModelError(
            f"Constraint '{lp.row_names[slots.row[slot]]}' is named in smc.chance, but it is an "
            f"equality, and '{distribution.names[entries[continuous[entries]].min()]}' in it has "
            "a continuous law, so no plan can hit it exactly. Write it with <= or >=, or as a "
            "range (low, expression, high)."
        )


def _continuous(distribution: Distribution, laws: Sequence[Marginal | Share]) -> Bools:
    finite = np.array([factor.atoms is not None for factor in distribution.factors])
    counts = [isinstance(w, Marginal) and w.family is not None and w.family.discrete for w in laws]
    found: Bools = ~(finite[distribution.factor_of] | np.array(counts))
    return found
