"""Whether a decision attains its probabilities, on draws that played no part in choosing it."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.stochastic_constraints import StochasticConstraints
from pyomo_smc.constraints.chance.attainment import ENOUGH, MANY, REPLICATES, Tally
from pyomo_smc.constraints.chance.closed_forms import ClosedForms
from pyomo_smc.methods.quantile.scenario_approach import cautious_plans
from pyomo_smc.powers_of_two import power_of_two, power_of_two_within
from pyomo_smc.run.exchange import Attainment, Candidate
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.estimate import Estimate
from pyomo_smc.sampling.replicates import Looks
from pyomo_smc.sampling.sample import Enumeration, Sample

# Probabilities of enumerated scenarios that add up to within this count as equal.
_ROUNDING = 1e-9
# What the rounding of rows and quantiles may do to a closed form, as a share of 1 - p.
_BLUR = 2e-4
# As shares of 1 - p: the half-width that `evaluate` aims at, and the excess over p that is
# assumed of a candidate that states none.
_USUAL_WIDTH, _USUAL_EXCESS = 0.02, 0.1
# The half-width that is aimed at, as a share of the excess. It leaves room for the tuning's error.
_WIDTH_SHARE = 0.6
_LEAST_DRAWS, _LOOKS = 1 << 12, 3


class ChanceCheck(StochasticConstraints[Floats]):
    """Counts the draws that a decision meets, where the probability has no closed form."""

    def __init__(self, run: Run, forms: ClosedForms, looks: Looks) -> None:
        self._run, self._formulas, self._looks = run, forms.probabilities, looks
        self._wanted = run.chances.problem.probabilities
        self.count = len(self._wanted)
        self._sampled = np.array([k not in self._formulas for k in range(self.count)])

    def check(self, candidate: Candidate[Floats]) -> Attainment:
        plan, soft, wanted = candidate.solution, self._sampled, self._wanted
        excess = _USUAL_EXCESS * (1 - wanted) if candidate.excess is None else candidate.excess
        draws, variances = self._draws(_WIDTH_SHARE * excess, self._looks.coming / self.count), None
        most = 32 * draws
        if draws > MANY and not self._run.exact:
            draws, variances = self._after_pilot(plan, draws, excess)
        for _ in range(_LOOKS):
            found = self._counted(plan, draws, self._looks.take() / self.count, variances)
            above = (np.array([chance.mean for chance in found.estimates]) - wanted)[soft]
            widths = np.array([chance.half_width for chance in found.estimates])[soft]
            if self._run.exact or np.all(above >= widths) or np.any(above <= 0):
                break
            needed = draws * (1.6 * np.max(widths / above)) ** 2
            if needed > most or self._affordable(needed) <= draws:
                break
            draws = self._affordable(needed)
        return found

    def measure(self, solution: Floats, draws: int | None, error_rate: float) -> Attainment:
        draws = draws or self._draws(_USUAL_WIDTH * (1 - self._wanted), error_rate)
        return self._counted(solution, draws, error_rate, None)

    def safer(self) -> Iterator[Floats]:
        return iter(()) if self._run.exact else cautious_plans(self._run)

    def _counted(
        self, plan: Floats, draws: int, error_rate: float, variances: Floats | None
    ) -> Attainment:
        """A closed form takes the place of the draws, where there is one."""
        run = self._run
        tally = Tally.of(run.chances, plan, self._sample(draws))
        means = np.round(tally.means, 14).clip(0.0, 1.0) if run.exact else tally.means
        widths = np.zeros(self.count) if run.exact else tally.half_widths(error_rate)
        for k, formula in () if run.exact else self._formulas.items():
            means[k], widths[k] = formula(plan), _BLUR * (1 - self._wanted[k])
        pairs = zip(means.tolist(), widths.tolist(), strict=True)
        estimates = tuple(Estimate(*pair, run.accuracy.confidence) for pair in pairs)
        met = bool(np.all(means - widths + _ROUNDING * run.exact >= self._wanted))
        return Attainment(estimates, met, tally.draws, variances)

    def _after_pilot(self, plan: Floats, draws: int, excess: Floats) -> tuple[int, Floats]:
        """Return fewer draws if a pilot sample shows that they will do, and its variances."""
        tally = Tally.of(self._run.chances, plan, self._sample(max(draws // 32, MANY // 4)))
        widths = tally.half_widths(self._looks.coming / self.count)
        ratio = np.max((widths / excess)[self._sampled]) / _WIDTH_SHARE
        return power_of_two(np.clip(tally.draws * ratio**2, tally.draws, draws)), tally.variances

    def _sample(self, draws: int) -> Sample:
        """Every scenario, or replicates of at most this many draws in all."""
        oracle = self._run.chances
        if self._run.exact:
            return Enumeration.of(oracle.problem.enumerated)
        count = min(REPLICATES, power_of_two_within(draws))
        return oracle.draw(draws - draws % count, replicates=count)

    def _draws(self, half_widths: Floats, error_rate: float) -> int:
        """About how many stratified draws give these half-widths: half as many as plain ones."""
        soft = self._sampled
        wanted, missed = self._wanted[soft], 1 - self._wanted[soft]
        binomial = wanted * missed * (special.ndtri(error_rate / 2) / half_widths[soft]) ** 2
        least = 2 * ENOUGH * REPLICATES / np.minimum(wanted, missed)
        return self._affordable(np.maximum(binomial / 2, least).max(initial=_LEAST_DRAWS))

    def _affordable(self, draws: float) -> int:
        left = self._run.max_samples - self._run.scenario_solves
        return max(min(power_of_two(int(draws)), power_of_two_within(max(left // 2, 1))), 64)
