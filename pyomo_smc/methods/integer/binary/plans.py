"""What is known of the cost at each setting of the links, and the cuts that follow from it.

The cuts of the relaxation come first, and whole solutions are sought only for a setting that
they do not rule out (Angulo, Ahmed and Dey, 2016). The relaxation's cut is then lifted by the
premium at that setting alone, which sharpens the cut of Laporte and Louveaux (1993).
"""

from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.methods.cutting_planes.simplex_master import SimplexMaster
from pyomo_smc.methods.integer.binary.premium import INSTALMENTS, premium
from pyomo_smc.recourse.oracle import Outcome
from pyomo_smc.run.feasibility.exclusion import away_from
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.sample import Sample


@dataclass
class Plan:
    """One setting of the links, its ``relaxed`` outcome, and the premium of some instalments."""

    decision: Floats
    relaxed: Outcome
    premium: float = 0.0
    instalments: int = 0

    @property
    def least(self) -> float:
        """A lower bound on the second stage's mean cost, and the cost itself once ``priced``."""
        return float(self.relaxed.shares.sum()) + self.premium

    @property
    def priced(self) -> bool:
        """Whether every draw has had its whole solution."""
        return self.instalments == INSTALMENTS


class Plans:
    """Evaluates settings of the links over one sample. An infeasible one is cut off the region.

    ``tried`` counts the settings for which whole solutions have been sought.
    """

    def __init__(self, run: Run, sample: Sample, groups: int, bundles: int) -> None:
        self._run, self._relaxed, self._sample = run, run.oracle.relaxed(), sample
        self._grouping, self.links = (groups, bundles), run.design.program.links
        self._known: dict[bytes, Plan] = {}
        self.passes = self.tried = 0

    def at(self, decision: Floats) -> Plan | None:
        """Return what is known of a decision with whole links; None if it is infeasible."""
        key = decision[self.links].tobytes()
        if key not in self._known:
            self.passes += 1
            outcome = self._relaxed.outcome(decision, self._sample, *self._grouping)
            if outcome.offenders:
                self._run.region.learn(decision, outcome.offenders)
                return None
            self._known[key] = Plan(decision, outcome)
        return self._known[key]

    def advance(self, plan: Plan) -> bool:
        """Add the next instalment to a plan's premium; False if that shows it to be infeasible."""
        self.passes, self.tried = self.passes + 1, self.tried + (not plan.instalments)
        amount, offenders = premium(self._run.oracle, plan.decision, self._sample, plan.instalments)
        if offenders:
            self._run.region.learn(plan.decision, offenders)
            return False
        plan.premium, plan.instalments = plan.premium + amount, plan.instalments + 1
        return True

    def teach(self, master: SimplexMaster, plan: Plan) -> None:
        """Give a master the cuts that raise its cost at a plan to ``plan.least``."""
        master.add(plan.decision, plan.relaxed)
        if plan.premium > 0:
            slope = plan.relaxed.gradient - self._run.first.cost
            slope -= plan.premium * away_from(self._run.design.program, plan.decision)
            master.add_floor(np.append(slope, plan.least - slope @ plan.decision)[None])
