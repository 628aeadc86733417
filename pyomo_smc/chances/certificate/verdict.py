"""What has been shown of a plan."""

from dataclasses import dataclass

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.interval import Interval
from pyomo_smc.sampling.estimate import Estimate


@dataclass(frozen=True)
class Verdict:
    """Claims that hold together, in scaled units, and advice for the next plan.

    Attributes
    ----------
    objective
        Its mean is infinite if some draw's hard rows could not be met.
    attained
        Whether the hard rows held, and the lower end of each chance reaches its probability.
    gap
        How much more than the optimum the plan can cost. It is infinite if no bound was sought.
    hopeless
        Whether the plan is attained, but no better plan or further draws would close the gap.
    aims
        The true probability that the next plan should have for each requirement.
    """

    decision: Floats
    chances: tuple[Estimate, ...]
    objective: Interval
    attained: bool
    gap: float
    accepted: bool
    hopeless: bool
    notes: tuple[str, ...]
    aims: Floats
