"""The one judge of every plan under chance constraints."""

from dataclasses import replace

import numpy as np
from scipy import special

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.gap.chance.gap import Gap
from pyomo_smc.certificate.interval import REPLICATES, Interval
from pyomo_smc.chances.certificate.expected_cost import expected_cost
from pyomo_smc.chances.certificate.verdict import Verdict
from pyomo_smc.chances.run import ChanceRun
from pyomo_smc.constraints.chance.attainment import ENOUGH, MANY, Tally
from pyomo_smc.constraints.chance.independent_rows import IndependentRows
from pyomo_smc.constraints.chance.lone_rows import LoneRows
from pyomo_smc.driver.answer import Figures
from pyomo_smc.powers_of_two import power_of_two, power_of_two_within
from pyomo_smc.sampling.estimate import Estimate
from pyomo_smc.sampling.replicates import Looks
from pyomo_smc.sampling.sample import Enumeration, Sample

# The share of the tolerance that pays for aiming high, and the limits of that as shares of 1 - p.
_PAID, _LEAST_ROOM, _MOST_ROOM = 0.2, 0.002, 0.1
# Probabilities of enumerated scenarios that add up to within this count as equal.
_ROUNDING = 1e-9
# What the rounding of rows and quantiles may do to a closed form, as a share of 1 - p.
_BLUR = 2e-4
_LEAST_DRAWS, _LOOKS, _COST_LOOKS = 1 << 12, 3, 5


class Judge:
    """Judges a run's plans. All that it ever claims holds together, at the run's confidence.

    ``latest`` is safe to report however the run ends. Of attained plans it has the least gap.
    ``formulas`` give the probabilities that have a closed form.
    """

    def __init__(self, run: ChanceRun) -> None:
        self._run, self._exact = run, bool(run.options.sampling.exact)
        self._wanted = run.problem.probabilities
        risk, on_cost = 1 - run.options.accuracy.confidence, 0.2 * run.problem.has_recourse
        self._cost_looks = Looks(1 - 0.2 * risk)
        self._chance_looks = Looks(1 - (1 - on_cost) / 2 * risk)
        lone = {k: LoneRows(run.design, each) for k, each in enumerate(run.problem.requirements)}
        independent = {
            k: IndependentRows(run.design, sides, self._wanted[k])
            for k in lone
            if (sides := run.problem.sides[k]) and not lone[k].whole
        }
        self.formulas = {k: rows.probability for k, rows in independent.items() if rows.complete}
        self.formulas |= {k: rows.whole.probability for k, rows in lone.items() if rows.whole}
        self._sampled = np.array([k not in self.formulas for k in lone])
        self._gap = Gap(run, Looks(1 - (1 - on_cost) / 2 * risk), lone, independent)
        self._room = _MOST_ROOM * (1 - self._wanted)
        self._cost_draws, self._least_gap, self._idle = _LEAST_DRAWS, np.inf, 0
        self._counted = 0
        self.latest: Verdict | None = None

    def first_aims(self, value: float, prices: Floats) -> Floats:
        """Return the probabilities to aim at, for an objective of about this value.

        ``prices`` is the scaled cost of a whole unit of each probability; zero or NaN if unknown.
        """
        prices, missed = np.nan_to_num(np.abs(prices)), 1 - self._wanted
        self._gap.prices = prices
        paid = _PAID * self._run.tolerance(value) / (int(np.count_nonzero(prices)) or 1)
        room = np.divide(paid, prices, out=np.ones(len(prices)), where=prices > 0)
        self._room = np.clip(room, _LEAST_ROOM * missed, _MOST_ROOM * missed)
        return self._wanted + self._room * (not self._exact)

    def judge(self, plan: Floats, last: bool = False, bound: float = -np.inf) -> Verdict:
        """Judge a plan, given a ``bound`` on the optimum that is certain.

        Draws are spent on a better one only if the plan is attained, or is the ``last``.
        """
        run = self._run
        objective = self._cost(plan)
        if objective.offenders:
            run.region.learn(plan, objective.offenders)
        feasible = not objective.offenders and self._survives(plan)
        chances = self._chances(plan, feasible)
        slack = _ROUNDING * self._exact
        attained = feasible and bool(np.all([c.low + slack for c in chances] >= self._wanted))
        tolerance = run.tolerance(objective.mean) if feasible else 0.0
        gap = max(objective.mean + objective.half_width - bound, 0.0) if feasible else np.inf
        aims = self._wanted + self._room * (not self._exact)
        verdict = Verdict(plan, chances, objective, attained, gap, False, False, (), aims)
        self._keep(verdict)
        if feasible and (attained or last) and gap > tolerance and not self._exact:
            gap = min(gap, self._gap.of(plan, objective, self._room))
        accepted = attained and max(gap, objective.half_width) <= tolerance
        hopeless = attained and not accepted and self._stalled(gap, tolerance, chances)
        if attained and not accepted and not self._exact:
            self._room = np.maximum(0.7 * self._room, _LEAST_ROOM * (1 - self._wanted))
        verdict = replace(
            verdict,
            gap=gap,
            accepted=accepted,
            hopeless=hopeless,
            notes=self._gap.notes,
            aims=self._wanted + self._room * (not self._exact),
        )
        self._keep(verdict)
        if feasible:
            amounts = (run.units.amount(a) for a in (objective.half_width, gap, tolerance))
            run.monitor.judged(run.units.objective(objective.mean), *amounts)
        return verdict

    def figures(self, plan: Floats) -> Figures:
        """Return what a plan is worth, on the draws that ``samples`` asks for if it does."""
        run, confidence = self._run, self._run.options.accuracy.confidence
        risk = (1 - confidence) / (len(self._wanted) + run.problem.has_recourse)
        if given := run.options.sampling.samples:
            sample = self._sample(given)
            objective = expected_cost(run, plan, sample, risk)
        else:
            self._cost_looks = Looks(1 - risk)
            objective = self._cost(plan)
            sample = self._sample(self._draws(0.02 * (1 - self._wanted), risk))
        tally = Tally.of(run, plan, sample)
        chances = self._estimates(plan, tally, risk)
        return self.figures_of(objective, chances, tally.draws)

    def figures_of(
        self, objective: Interval, chances: tuple[Estimate, ...], draws: int = 0
    ) -> Figures:
        """Return figures in the user's units."""
        run, units = self._run, self._run.units
        value = units.objective(objective.mean), units.amount(objective.half_width)
        return Figures(
            Estimate(*value, run.options.accuracy.confidence),
            self._exact,
            max(objective.draws, draws or self._counted),
            run.scenario_solves,
            objective.infeasible_fraction,
            objective.infeasible_bound,
            chances=chances,
        )

    def _keep(self, verdict: Verdict) -> None:
        best = self.latest
        better = best is None or not best.attained or (verdict.attained and verdict.gap <= best.gap)
        if better or verdict.accepted:
            self.latest = verdict

    def _survives(self, plan: Floats) -> bool:
        run = self._run
        return self._exact or not run.problem.has_recourse or run.region.survives(plan)

    def _stalled(self, gap: float, tolerance: float, chances: tuple[Estimate, ...]) -> bool:
        """Whether the gap has stopped closing, or a weak bound is too far off for it to."""
        closing = gap < 0.85 * self._least_gap
        self._least_gap, self._idle = min(gap, self._least_gap), 0 if closing else self._idle + 1
        spare = float(self._gap.prices @ ([chance.mean for chance in chances] - self._wanted))
        return self._idle >= 2 or (not self._gap.sharp and gap - spare > 1.5 * tolerance)

    def _sample(self, draws: int) -> Sample:
        """Every scenario, or replicates of at most this many draws in all."""
        if self._exact:
            return Enumeration.of(self._run.design)
        count = min(REPLICATES, power_of_two_within(draws))
        return self._run.draw(draws - draws % count, replicates=count)

    def _affordable(self, draws: float) -> int:
        left = self._run.max_samples - self._run.scenario_solves
        return max(min(power_of_two(int(draws)), power_of_two_within(max(left // 2, 1))), 64)

    def _cost(self, plan: Floats) -> Interval:
        """Narrow the interval to a part of the tolerance."""
        run = self._run
        for _ in range(_COST_LOOKS):
            sample = self._sample(self._affordable(self._cost_draws))
            found = expected_cost(run, plan, sample, self._cost_looks.take())
            if found.offenders or found.half_width <= (goal := run.tolerance(found.mean)):
                break
            blurred = abs(run.units.objective(found.mean)) < run.units.amount(found.half_width)
            if blurred and not run.options.accuracy.abs_tol and self._cost_draws > _LEAST_DRAWS:
                break
            self._cost_draws *= power_of_two(
                int(min(1.5 * found.half_width / (goal or 1e-9), 4) ** 2)
            )
        return found

    def _draws(self, half_widths: Floats, risk: float) -> int:
        """About how many stratified draws give these half-widths."""
        soft = self._sampled
        wanted, missed = self._wanted[soft], 1 - self._wanted[soft]
        binomial = wanted * missed * (special.ndtri(risk / 2) / half_widths[soft]) ** 2
        least = 2 * ENOUGH * REPLICATES / np.minimum(wanted, missed)
        return self._affordable(np.maximum(binomial / 2, least).max(initial=_LEAST_DRAWS))

    def _chances(self, plan: Floats, feasible: bool) -> tuple[Estimate, ...]:
        """Look again with more draws while that is likely to show the probabilities."""
        soft, count = self._sampled, len(self._wanted)
        draws = self._draws(0.6 * self._room, self._chance_looks.coming / count)
        most = 32 * draws
        if draws > MANY and not self._exact:
            draws = self._rehearsed(plan, draws, self._chance_looks.coming / count)
        for _ in range(_LOOKS):
            tally = Tally.of(self._run, plan, self._sample(draws))
            chances = self._estimates(plan, tally, self._chance_looks.take() / count)
            self._counted, excess = tally.draws, (tally.means - self._wanted)[soft]
            widths = np.array([chance.half_width for chance in chances])[soft]
            if self._exact or not feasible or np.all(excess >= widths) or np.any(excess <= 0):
                break
            needed = draws * (1.6 * np.max(widths / excess)) ** 2
            if needed > most or self._affordable(needed) <= draws:
                break
            draws = self._affordable(needed)
        return chances

    def _rehearsed(self, plan: Floats, draws: int, risk: float) -> int:
        """Return fewer draws if a trial, on which no claim rests, shows that they will do."""
        tally = Tally.of(self._run, plan, self._sample(max(draws // 32, MANY // 4)))
        self._gap.variances = tally.variances
        excess = np.max(tally.half_widths(risk)[self._sampled] / self._room[self._sampled]) / 0.6
        return power_of_two(np.clip(tally.draws * excess**2, tally.draws, draws))

    def _estimates(self, plan: Floats, tally: Tally, risk: float) -> tuple[Estimate, ...]:
        """A closed form takes the place of the draws, where there is one."""
        means = tally.means
        widths = np.zeros(len(means)) if self._exact else tally.half_widths(risk)
        for k, formula in () if self._exact else self.formulas.items():
            means[k], widths[k] = formula(plan), _BLUR * (1 - self._wanted[k])
        confidence = self._run.options.accuracy.confidence
        pairs = zip(means.tolist(), widths.tolist(), strict=True)
        return tuple(Estimate(mean, width, confidence) for mean, width in pairs)
