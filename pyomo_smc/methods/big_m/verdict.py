"""A given plan, judged over all scenarios without multiplying out independent requirements."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.interval import Interval
from pyomo_smc.chances.certificate.verdict import Verdict
from pyomo_smc.chances.run import ChanceRun
from pyomo_smc.constraints.chance.big_m.switched import allowance
from pyomo_smc.methods.big_m.pricing import priced
from pyomo_smc.methods.big_m.solve import scenarios, written_out
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.estimate import Estimate


def exact_verdict(run: ChanceRun, decision: Floats, bound: float) -> Verdict:
    """Judge a plan, given a bound on the optimum."""
    plan = priced(written_out(run.problem, run.clock), decision, run.clock)
    if plan.value == np.inf:
        raise Stop("infeasible", "With this decision the second stage can have no solution.")
    wanted, confidence = run.problem.probabilities, run.options.accuracy.confidence
    chances = tuple(Estimate(chance, 0.0, confidence) for chance in plan.chances)
    attained, gap = bool(np.all(plan.lost <= allowance(wanted))), max(plan.value - bound, 0.0)
    accepted = attained and gap <= run.tolerance(plan.value)
    objective = Interval(plan.value, 0.0, int(scenarios(run.problem)))
    return Verdict(decision, chances, objective, attained, gap, accepted, False, (), wanted)
