"""From an annotated Pyomo model to the arrays of a program and their law."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.driver.job import Job
from pyomo_smc.errors import ModelError, SMCWarning
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.laws.univariate.clipping import inside
from pyomo_smc.laws.univariate.reading import Marginal
from pyomo_smc.listing import listed
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.modeling.annotations.components import Namer
from pyomo_smc.modeling.annotations.drift import refuse_stray_params
from pyomo_smc.modeling.annotations.registry import Share, registry_of
from pyomo_smc.modeling.compiler.assembly import assemble
from pyomo_smc.modeling.compiler.checks.disjunctions import check_disjunctions
from pyomo_smc.modeling.compiler.checks.frozen_bounds import (
    check_deactivated,
    check_scaling,
    check_tightening,
)
from pyomo_smc.modeling.compiler.checks.heavy_tails import (
    require_bounded_cost,
    require_fourth_moments,
)
from pyomo_smc.modeling.compiler.inventory import take_inventory
from pyomo_smc.modeling.compiler.requirements import read_requirements
from pyomo_smc.modeling.compiler.staging import read_horizon
from pyomo_smc.modeling.compiler.translation import Translation
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.options.compatibility import refuse
from pyomo_smc.options.declarations import Options
from pyomo_smc.options.features import Feature, Features, of_options, of_program
from pyomo_smc.problem.loosening import loosened
from pyomo_smc.problem.program import Program
from pyomo_smc.problem.requirement import Requirement
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.runtime.clock import Clock

_TRIAL_DRAWS = 64
_BOUND_DRAWS = 4
_TRIAL_TAIL = 1e-6


@dataclass(frozen=True)
class Compiled:
    """A model's arrays and law, with the way back to its components.

    Attributes
    ----------
    first_vars, second_vars
        The Var entry of each column. Helper columns follow ``second_vars`` and have none.
        A second-stage Var that is fixed or used nowhere has no column.
    first_rows, second_rows
        The constraint of each row; None for a second-stage row made from a bound or a cost.
    params, laws
        The Param entry behind each random entry, and its law.
    objective
        The active objective.
    horizon, periods
        The stages of a model with periods, and their labels as the user gave them. All its
        columns and rows are then second. None and empty for a two-stage model.
    chances
        A requirement for each call of ``chance``, in order, even if its probability is 1.
    squared
        The Vars in the objective's quadratic terms.
    """

    program: Program
    distribution: Distribution
    first_vars: tuple[Any, ...]
    second_vars: tuple[Any, ...]
    first_rows: tuple[Any, ...]
    second_rows: tuple[Any, ...]
    params: tuple[Any, ...]
    laws: tuple[Marginal | Share, ...]
    objective: Any
    horizon: Horizon | None = None
    periods: tuple[Hashable, ...] = ()
    chances: tuple[Requirement, ...] = ()
    squared: tuple[Any, ...] = ()

    @property
    def requirements(self) -> tuple[Requirement, ...]:
        """The chance constraints whose rows may fail. The rows of the others are ordinary."""
        return tuple(chance for chance in self.chances if chance.probability < 1)

    @property
    def decided(self) -> LinearProgram:
        """The columns that a decision has values for: the first stage, or the opening."""
        if self.horizon is None:
            return self.program.first
        lp, at = self.program.second, self.horizon.opening
        columns = lp.cost[at], lp.lower[at], lp.upper[at], lp.integer[at]
        names = tuple(lp.column_names[column] for column in at.tolist())
        return LinearProgram(*columns, lp.matrix[:0, at], np.zeros(0), np.zeros(0), names)

    def job(self, options: Options, monitor: Monitor, clock: Clock) -> Job:
        """Return what the driver takes."""
        given = self.program, self.distribution, options, monitor, clock
        return Job(*given, self.requirements, self.horizon)

    def require_support(self, call: Feature, options: Options | None = None) -> None:
        """Refuse a call, or options, that do not go with this model."""
        given = of_options(options) if options else {}
        refuse(_features(self, self.horizon is not None) | given | {call: ""})

    def valueless(self) -> list[int]:
        """List the entries that the user gave no value; an earlier solve's mean is none."""
        filled = registry_of(self.objective.model()).filled
        return [
            entry
            for entry, param in enumerate(self.params)
            if (held := param(exception=False)) is None
            or (param in filled and held == filled[param])
        ]

    def current_draw(self) -> Floats:
        """Return the Params' current values, with the law's mean for those without one."""
        draw = np.array([param(exception=False) for param in self.params], dtype=np.float64)
        valueless = self.valueless()
        draw[valueless] = self.distribution.mean[valueless]
        return draw


def compile_model(model: Any, exact: bool | None = None) -> Compiled:
    """Read an annotated model, which is left as it was. An ``exact`` call needs no variances.

    Raises
    ------
    ModelError
        If the model is not annotated, or not linear but for a convex quadratic objective.
    """
    namer = Namer()
    inventory = take_inventory(model, namer)
    translation = Translation(model, inventory, namer)
    refuse_stray_params(translation.reader.constants)
    check_disjunctions(model, inventory.blocks, inventory.params)
    random = set(map(id, inventory.params))
    check_scaling(inventory.blocks, random)
    check_deactivated(model, random)
    _report_unused(inventory.params, translation.reader.seen)
    program, first_rows, second_rows = assemble(
        translation.columns,
        translation.rows,
        translation.reader.algebra,
        all_second=inventory.timeline is not None,
    )
    program = _with_vanishing_limits(program, inventory.distribution)
    _require_finite_formulas(program, inventory.distribution)
    constraints = translation.rows.constraints
    compiled = Compiled(
        program=replace(program, constant=translation.constant, sense=translation.sense),
        distribution=inventory.distribution,
        first_vars=tuple(var for var in translation.variables if id(var) in inventory.first),
        second_vars=tuple(var for var in translation.variables if id(var) not in inventory.first),
        first_rows=tuple(constraints[at] for at in first_rows.tolist()),
        second_rows=tuple(constraints[at] for at in second_rows.tolist()),
        params=inventory.params,
        laws=inventory.laws,
        objective=inventory.objective,
        squared=translation.squared,
    )
    check_tightening(
        program,
        compiled.first_vars + compiled.second_vars,
        compiled.params,
        compiled.current_draw(),
        lambda: _trial_draws(compiled.distribution, _BOUND_DRAWS),
    )
    chances = read_requirements(model, inventory, program, compiled.second_rows)
    compiled = replace(compiled, chances=chances)
    refuse(_features(compiled, inventory.timeline is not None))
    if (timeline := inventory.timeline) is not None:
        horizon = read_horizon(
            compiled.program, compiled.distribution, timeline, compiled.second_vars, compiled.params
        )
        compiled = replace(
            compiled, program=horizon.program, horizon=horizon, periods=timeline.periods
        )
    if exact:
        return compiled
    plain = (requirement for requirement in compiled.requirements if not requirement.service)
    require_bounded_cost(loosened(compiled.program, plain), compiled.distribution, compiled.horizon)
    require_fourth_moments(compiled.program, compiled.distribution)
    return compiled


def _features(compiled: Compiled, periods: bool) -> Features:
    features = of_program(compiled.program, compiled.requirements)
    features[Feature.PERIODS if periods else Feature.TWO_STAGES] = ""
    if compiled.squared:
        names = listed(map(repr, map(Namer(), compiled.squared)))
        features[Feature.QUADRATIC] = (
            f"Objective '{compiled.objective.name}' is quadratic in Var {names}"
        )
    return features


def _report_unused(params: tuple[Any, ...], seen: set[int]) -> None:
    owners = [param.parent_component() for param in params]
    used = {id(owners[entry]) for entry in seen}
    unused = {id(owner): owner for owner in owners if id(owner) not in used}
    if not unused:
        return
    message = (
        f"Random Param {listed(repr(owner.name) for owner in unused.values())} appears nowhere in "
        "the active constraints, bounds or objective. Use the Param itself there: value(p), "
        "Param(initialize=2*p) and x.fix(p) all freeze its current value."
    )
    if not seen:
        raise ModelError(message)
    warnings.warn(message, SMCWarning, stacklevel=3)


def _trial_draws(distribution: Distribution, count: int) -> Floats:
    """Draw from both tails, and then at random."""
    rng = np.random.default_rng(0)
    uniforms = inside(rng.random((distribution.dimension, count)))
    uniforms[:, :2] = _TRIAL_TAIL, 1 - _TRIAL_TAIL
    return distribution.draw(uniforms, rng)


def _unlimited_draws(distribution: Distribution) -> Floats:
    """Return possible draws among which each entry that can be infinite is so."""
    tables = []
    for k in np.unique(distribution.factor_of[distribution.unlimited]):
        factor = distribution.factors[k]
        assert factor.atoms is not None
        outcomes = np.unique(np.isinf(factor.atoms.values).argmax(axis=1))
        tables.append((factor.entries, factor.atoms.values[:, outcomes]))
    count = max((values.shape[1] for _, values in tables), default=0)
    draws = _trial_draws(distribution, 2 + count)[:, 2:]
    for entries, values in tables:
        draws[entries, : values.shape[1]] = values
    return draws


def _with_vanishing_limits(program: Program, distribution: Distribution) -> Program:
    """Let the limits that depend on an infinite outcome be infinite on their loose side."""
    if not distribution.unlimited.any():
        return program
    slots = program.slots
    exposed = slots.formulas.dependence @ distribution.unlimited.astype(float) > 0
    formulas = replace(slots.formulas, outwards=program.recourse.outwards * exposed)
    return replace(program, slots=replace(slots, formulas=formulas))


def _require_finite_formulas(program: Program, distribution: Distribution) -> None:
    """Try the formulas on a few draws, to catch such things as the root of a normal."""
    slots = program.slots
    draws = distribution.mean[:, None]
    if slots.formulas.terms:
        draws = np.hstack(
            [_trial_draws(distribution, _TRIAL_DRAWS), _unlimited_draws(distribution)]
        )
    with np.errstate(all="ignore"):
        values = slots.formulas(draws)
    for slot, draw in np.argwhere(~np.isfinite(values))[:1]:
        if slots.row[slot] >= 0:
            place = f"A number in Constraint '{program.second.row_names[slots.row[slot]]}'"
        else:
            part = "The cost" if slots.kind[slot] == Kind.COST else "A bound"
            place = f"{part} of '{program.second.column_names[slots.column[slot]]}'"
        entries = np.sort(slots.formulas.dependence[[slot]].indices)
        if len(endless := entries[np.isinf(draws[entries, draw])]):
            state = listed(f"{distribution.names[e]} = {draws[e, draw]}" for e in endless)
            raise ModelError(
                f"{place} is {values[slot, draw]} when {state}. An infinite outcome can only make "
                "a limit vanish: inf as an upper limit or bound, or -inf as a lower one. In a "
                "cost, a coefficient or an equality, give a finite number."
            )
        state = listed(f"{distribution.names[e]} = {draws[e, draw]:.6g}" for e in entries)
        raise ModelError(
            f"{place} is {values[slot, draw]} when {state}. Check the data behind it, or keep the "
            "draws where the expression is defined, with clip=(low, high) in smc.random_param."
        )
