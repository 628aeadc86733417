"""What the options leave to a chance solve: whether to enumerate, and the tolerance."""

import numpy as np

from pyomo_smc.constraints.chance.problem import ChanceProblem
from pyomo_smc.errors import ModelError
from pyomo_smc.listing import listing
from pyomo_smc.methods.choice import ENUMERATED_BY_DEFAULT, is_exact
from pyomo_smc.options.declarations import USUAL_REL_TOL, Options
from pyomo_smc.sampling.integrands import require_finite_laws

EXACT, SAMPLED = "big_m", "quantile"
# A thousandth of probability often costs a thousandth of the objective, and showing a
# probability to a small part of that takes hundreds of millions of draws.
_SAMPLED_REL_TOL, _EXACT_REL_TOL = 1e-2, 1e-4


def for_solving(problem: ChanceProblem, options: Options) -> Options:
    """Fill in ``exact``, ``method`` and the tolerance, and refuse what cannot be solved."""
    sampling, count = options.sampling, problem.scenarios
    exact = sampling.exact
    if exact is None:
        exact = not sampling.samples and count <= ENUMERATED_BY_DEFAULT
    elif exact and np.isinf(count):
        exact = _is_enumerated(problem, options)
    if not exact and (names := problem.design.program.second.integer_names):
        raise ModelError(
            f"Chance constraints with the integer second-stage Vars {listing(names)} can only be "
            "solved over all scenarios, and integers are never relaxed. Give finite laws and "
            "exact=True, or make these Vars continuous."
        )
    options = options.changed(exact=exact, method=EXACT if exact else SAMPLED)
    return _with_tolerance(options, _EXACT_REL_TOL if exact else _SAMPLED_REL_TOL)


def for_evaluating(problem: ChanceProblem, options: Options) -> Options:
    """Fill in ``exact`` and the tolerance."""
    return _with_tolerance(options.changed(exact=_is_enumerated(problem, options)), USUAL_REL_TOL)


def _is_enumerated(problem: ChanceProblem, options: Options) -> bool:
    if options.sampling.exact:
        require_finite_laws(problem.design, "with chance constraints")
    return is_exact(problem.design, options)


def _with_tolerance(options: Options, usual: float) -> Options:
    accuracy = options.accuracy
    given = accuracy.rel_tol is not None or accuracy.abs_tol is not None
    return options if given else options.changed(rel_tol=usual)
