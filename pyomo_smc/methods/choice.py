"""What the options leave to the solver: the method, whether to enumerate, and the tolerance."""

from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import ModelError
from pyomo_smc.listing import listing
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.quadratic.blocks import curved_blocks
from pyomo_smc.methods import extensive, lshaped, quasigradient
from pyomo_smc.methods.sample_methods import SampleMethod
from pyomo_smc.methods.series import method as series
from pyomo_smc.methods.series import published
from pyomo_smc.methods.start.few_scenarios import suits_few_scenarios
from pyomo_smc.options.declarations import USUAL_REL_TOL, Options, Tuning
from pyomo_smc.problem.program import Program
from pyomo_smc.recourse.extensive_form import form_size, has_form
from pyomo_smc.run.reducer import require_reducible
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.integrands import OR_SAMPLE, endless_names, require_integrable
from pyomo_smc.sampling.sample import Enumeration

METHODS: dict[str, SampleMethod] = {
    "series": series.propose,
    "lshaped": lshaped.propose,
    "extensive": extensive.propose,
    "quasigradient": quasigradient.propose,
}

ENUMERATED_BY_DEFAULT, _MAX_ENUMERATED = 10_000, 100_000_000
_SMALL_FORM, _SMALL_INTEGER_FORM, _FEW_SCENARIOS_FORM = 4_000, 200_000, 250_000
_SMALL_CURVED_FORM = 500_000


def is_exact(design: Design, options: Options) -> bool:
    """Decide whether to enumerate or integrate, and refuse a wish to where that cannot be done."""
    if options.sampling.exact is None:
        sampled = (
            options.sampling.samples or options.sampling.variance_reduction or options.tuning.step
        )
        return not sampled and design.scenarios <= ENUMERATED_BY_DEFAULT
    if options.sampling.exact:
        if design.endless_families.any():
            require_integrable(design)
        if (most := design.listed_scenarios) > _MAX_ENUMERATED:
            raise ModelError(
                f"exact=True would enumerate {most:.3g} scenarios, and the limit is "
                f"{_MAX_ENUMERATED:,}. {OR_SAMPLE}"
            )
    return options.sampling.exact


def resolved(design: Design, options: Options, solving: bool = True) -> Options:
    """Fill in ``exact``, the tolerance and, if there is ``solving`` to do, ``method``."""
    exact, program = is_exact(design, options), design.program
    method = options.method
    if solving:
        method = _best(design, options.tuning, exact) if method == "auto" else method
        _require_applicable(method, program, options)
        if exact and design.endless_families.any():
            _require_integrating(method, design, options.tuning)
    require_reducible(design, options.sampling.variance_reduction)
    rel_tol = options.accuracy.rel_tol
    if rel_tol is None and options.accuracy.abs_tol is None:
        integer = np.any(program.first.integer) or np.any(program.second.integer)
        finite = solving and exact and method in ("lshaped", "extensive")
        rel_tol = USUAL_REL_TOL if not finite else 1e-4 if integer else 1e-7
    return options.changed(method=method, exact=exact, rel_tol=rel_tol)


def method_of(options: Options, floor: Floats | None = None) -> SampleMethod:
    """Return the method that resolved options name. Only ``lshaped`` has a use for known cuts."""
    if options.tuning.step is not None:
        return published.propose
    method = METHODS[options.method]
    return partial(lshaped.propose, floor=floor) if method is lshaped.propose else method


def _best(design: Design, tuning: Tuning, exact: bool) -> str:
    if tuning.step is not None or tuning.gradient != "duals":
        return "series"
    if not has_form(design.program):
        return "lshaped"
    small = _SMALL_INTEGER_FORM if np.any(design.program.first.integer) else _SMALL_FORM
    if np.any(design.program.second.integer):
        small = _SMALL_FORM
    elif design.program.second.curved:
        # Cuts close in slowly on a smooth optimum, but integers need them in a whole form too.
        small = 0 if np.any(design.program.first.integer) else _SMALL_CURVED_FORM
    elif not suits_few_scenarios(design, exact):
        # The fewer the scenarios, the less there is to gain from taking them apart.
        small = max(small, int(_FEW_SCENARIOS_FORM / max(design.family_scenarios)))
    if exact and tuning.groups is None and form_size(design, Enumeration.of(design)) <= small:
        return "extensive"
    return "lshaped"


def _require_applicable(method: str, program: Program, options: Options) -> None:
    if method == "nested":
        raise ModelError(
            "method='nested' is for a model with periods, and this has two stages. Call "
            "smc.stages(periods) on it, or use method='lshaped'."
        )
    if options.sampling.variance_reduction and (names := program.second.integer_names):
        raise ModelError(
            "variance_reduction in a solve needs a continuous second stage, and "
            f"{listing(names)} is integer. Leave variance_reduction out."
        )
    if options.sampling.variance_reduction and method != "lshaped":
        raise ModelError(
            "variance_reduction works in method 'lshaped' and in smc.evaluate, but this model "
            f"with these options needs method '{method}'. Leave variance_reduction out."
        )
    if program.second.curved:
        _require_fit_for_squares(method, program, options)
    tuned = options.tuning.step is not None or options.tuning.gradient != "duals"
    plain = " without step= or gradient=" if tuned else ""
    if method not in ("extensive", "lshaped"):
        for stage, which in (program.second, "second"), (program.first, "first"):
            _refuse_integers(stage, method, which, f"method='lshaped' or 'extensive'{plain}")


def _require_fit_for_squares(method: str, program: Program, options: Options) -> None:
    second, owner = program.second, program.recourse.blocks.columns.owner
    tied = second.integer & curved_blocks(program.recourse)[owner]
    if names := [second.column_names[j] for j in np.flatnonzero(tied)]:
        raise ModelError(
            f"The integer second-stage Vars {listing(names)} are in the objective's quadratic "
            "terms, or tied to them by constraints, and that cannot be solved. Make them "
            "continuous, or replace those terms by piecewise linear ones."
        )
    if program.risk and (names := second.integer_names):
        raise ModelError(
            "risk= with a quadratic objective needs a continuous second stage, and "
            f"{listing(names)} is integer. Leave risk out, or make the objective piecewise linear."
        )
    if program.risk and method == "extensive":
        raise ModelError(
            "method='extensive' cannot take risk= with a quadratic objective, since its form "
            "would have quadratic constraints. Use method='lshaped'."
        )
    if options.tuning.start != "mean_value":
        raise ModelError(
            f"start='{options.tuning.start}' decomposes a linear program, and this objective is "
            "quadratic. Leave start out."
        )


def _require_integrating(method: str, design: Design, tuning: Tuning) -> None:
    if method == "extensive" or tuning.gradient != "duals":
        option = "method='extensive'" if method == "extensive" else f"gradient='{tuning.gradient}'"
        raise ModelError(
            f"{option} works on scenarios, and exact=True integrates over "
            f"{listing(endless_names(design))} without any. Leave one of the two out."
        )


def _refuse_integers(stage: LinearProgram, method: str, which: str, cure: str) -> None:
    if names := stage.integer_names:
        raise ModelError(
            f"method='{method}' cannot keep {listing(names)} integer in the {which} stage, and "
            f"integers are never relaxed. Use {cure}."
        )
