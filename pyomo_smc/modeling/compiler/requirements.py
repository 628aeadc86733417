"""From the marks of ``chance`` to the rows of a program that each call is about."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_smc.arrays import Bools, Ints
from pyomo_smc.errors import ModelError, SMCWarning
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.laws.univariate.reading import Marginal
from pyomo_smc.listing import listed, listing
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.modeling.annotations.chance_marks import ChanceCall, call_of, chance_marks
from pyomo_smc.modeling.annotations.components import Namer, declared
from pyomo_smc.modeling.annotations.registry import Share
from pyomo_smc.modeling.compiler.inventory import Inventory
from pyomo_smc.problem.program import Program
from pyomo_smc.problem.requirement import Requirement


def read_requirements(
    model: Any, inventory: Inventory, program: Program, second_rows: Sequence[Any]
) -> tuple[Requirement, ...]:
    """Return a requirement for each call, and refuse those that cannot be meant or met."""
    if not (calls := _active_calls(model)):
        return ()
    position = {id(row): at for at, row in enumerate(second_rows)}
    responds = np.diff(program.second.matrix.indptr) > 0
    responds[program.slots.row[program.slots.kind == Kind.W]] = True
    chances = []
    for call, rows in calls:
        _require_randomness(rows, position)
        # A row with nothing random holds always or never, so it stays in the first stage.
        own = np.sort([position[id(row)] for row in rows if id(row) in position])
        chances.append(Requirement(own, call.probability, _name(rows), bool(responds[own].any())))
    if requirements := [chance for chance in chances if chance.probability < 1]:
        _refuse_several_services(requirements)
        own = np.concatenate([requirement.rows for requirement in requirements])
        _refuse_equalities(program, own[~responds[own]], inventory)
    return tuple(chances)


def _active_calls(model: Any) -> list[tuple[ChanceCall, list[Any]]]:
    """List the calls that have an active row, in order, each with those rows."""
    if not (marked := list(filter(chance_marks, declared(model)))):
        return []
    active = set(map(id, model.block_data_objects(active=True)))
    found: dict[ChanceCall, list[Any]] = {}
    dormant: dict[ChanceCall, str] = {}
    for constraint in marked:
        for row in constraint.values():
            if (call := call_of(row)) is None:
                continue
            if row.active and id(row.parent_block()) in active:
                found.setdefault(call, []).append(row)
            elif call.probability < 1:
                _refuse_disjunct(row)
                dormant[call] = constraint.name
    if names := [repr(name) for call, name in dormant.items() if call not in found]:
        warnings.warn(
            f"Constraint {listed(names)} is named in smc.chance but is not active, so that call "
            "is left out, also of results.smc.chances. If a transformation has replaced it, its "
            "replacement must always hold. Call smc.chance on it with probability=None to confirm.",
            SMCWarning,
            stacklevel=5,
        )
    return sorted(found.items(), key=lambda pair: pair[0].order)


def _refuse_disjunct(row: Any) -> None:
    block = row.parent_block()
    while block is not None:
        if block.ctype.__name__ == "Disjunct":
            raise ModelError(
                f"Constraint '{row.name}' is named in smc.chance, but lies in a Disjunct, and what "
                "a gdp transformation makes of it would always have to hold. Call smc.chance on "
                "it with probability=None, and then on the rows that the transformation made."
            )
        block = block.parent_block()


def _refuse_several_services(requirements: list[Requirement]) -> None:
    services = [requirement.name for requirement in requirements if requirement.service]
    if len(services) > 1:
        raise ModelError(
            f"The chance constraints {listing(services)} each hold second-stage Vars, but a model "
            "may have only one such service level. Name their rows in one call of smc.chance, or "
            "list the Vars in smc.first_stage if they are decided now."
        )


def _by_component(rows: list[Any]) -> list[list[Any]]:
    groups: dict[int, list[Any]] = {}
    for row in rows:
        groups.setdefault(id(row.parent_component()), []).append(row)
    return list(groups.values())


def _name(rows: list[Any]) -> str:
    namer, parts = Namer(), list[str]()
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


def _refuse_equalities(program: Program, rows: Ints, inventory: Inventory) -> None:
    """Refuse an equality among rows without recourse, if a continuous entry moves it."""
    lp, slots, distribution = program.second, program.slots, inventory.distribution
    equality = lp.row_lower == lp.row_upper
    sides = np.flatnonzero(slots.kind <= Kind.ROW_UPPER)
    equality[slots.row[sides]] = program.twin_slots[sides] != sides
    exposed = np.flatnonzero(np.isin(slots.row, rows[equality[rows]]))
    if not len(exposed):
        return
    continuous = _continuous(distribution, inventory.laws)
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
