"""What the options leave to the solver: the method, whether to enumerate, and the tolerance."""

from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import ModelError
from pyomo_smc.listing import listing
from pyomo_smc.lp.quadratic.blocks import curved_blocks
from pyomo_smc.methods import extensive, lshaped, quasigradient
from pyomo_smc.methods.sample_methods import SampleMethod
from pyomo_smc.methods.series import method as series
from pyomo_smc.methods.series import published
from pyomo_smc.methods.start.few_scenarios import suits_few_scenarios
from pyomo_smc.options.compatibility import refuse
from pyomo_smc.options.declarations import USUAL_REL_TOL, Options, Tuning
from pyomo_smc.options.features import of_design, of_options
from pyomo_smc.problem.program import Program
from pyomo_smc.recourse.extensive_form import form_size, has_form
from pyomo_smc.run.reducer import require_reducible
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.integrands import OR_SAMPLE, require_integrable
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
            refuse(of_options(options) | of_design(design))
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
        if program.second.curved:
            _refuse_tied_integers(program)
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


def _refuse_tied_integers(program: Program) -> None:
    second, owner = program.second, program.recourse.blocks.columns.owner
    tied = second.integer & curved_blocks(program.recourse)[owner]
    if names := [second.column_names[j] for j in np.flatnonzero(tied)]:
        raise ModelError(
            f"The integer second-stage Vars {listing(names)} are in the objective's quadratic "
            "terms, or tied to them by constraints, and that cannot be solved. Make them "
            "continuous, or replace those terms by piecewise linear ones."
        )
