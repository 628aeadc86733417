"""What the options leave to a chance solve: whether to enumerate, and the tolerance."""

import numpy as np

from pyomo_smc.constraints.chance.problem import ChanceProblem
from pyomo_smc.methods.choice import ENUMERATED_BY_DEFAULT, is_exact
from pyomo_smc.options.compatibility import refuse
from pyomo_smc.options.declarations import USUAL_REL_TOL, Options
from pyomo_smc.options.features import Feature, Features, of_design, of_options
from pyomo_smc.recourse.extensive_form import has_form
from pyomo_smc.run.reducer import require_reducible

EXACT, SAMPLED = "big_m", "quantile"
# A thousandth of probability often costs a thousandth of the objective, and showing a
# probability to a small part of that takes hundreds of millions of draws.
_SAMPLED_REL_TOL, _EXACT_REL_TOL = 1e-2, 1e-4


def for_solving(problem: ChanceProblem, options: Options) -> Options:
    """Fill in ``exact``, ``method`` and the tolerance, and refuse what cannot be solved."""
    sampling, count = options.sampling, problem.scenarios
    exact = True if options.method == "extensive" else sampling.exact
    if exact is None:
        few = not sampling.samples and count <= ENUMERATED_BY_DEFAULT
        exact = few and has_form(problem.design.program)
    options = options.changed(exact=exact)
    refuse(_features(problem, options) | {Feature.OPTIMISING: ""})
    if exact and np.isinf(count):
        exact = is_exact(problem.design, options)
    options = options.changed(method=EXACT if exact else SAMPLED)
    return _with_tolerance(options, _EXACT_REL_TOL if exact else _SAMPLED_REL_TOL)


def for_evaluating(problem: ChanceProblem, options: Options) -> Options:
    """Fill in ``exact`` and the tolerance, and refuse what cannot be evaluated."""
    refuse(_features(problem, options))
    if technique := options.sampling.variance_reduction:
        require_reducible(problem.cost_design(joint=True), technique)
    return _with_tolerance(options.changed(exact=is_exact(problem.design, options)), USUAL_REL_TOL)


def _features(problem: ChanceProblem, options: Options) -> Features:
    return of_options(options) | of_design(problem.design, problem.requirements)


def _with_tolerance(options: Options, usual: float) -> Options:
    accuracy = options.accuracy
    given = accuracy.rel_tol is not None or accuracy.abs_tol is not None
    return options if given else options.changed(rel_tol=usual)
