"""Sequential estimation: growing a sample until the interval for a solution's cost is narrow.

Each interval spends its own share of the error rate, so the one at which the run stops holds too.
"""

import math
from collections.abc import Callable, Iterator
from typing import Generic

import numpy as np

from pyomo_smc.certificate.evaluators.base import Evaluator, Replicates, values_of
from pyomo_smc.powers_of_two import power_of_two_within
from pyomo_smc.run.exchange import Interval, Solution
from pyomo_smc.sampling.replicates import Looks, Summary

Goal = Callable[[float], float]
"""The half-width that is wanted, for a given mean."""


class Estimator(Generic[Solution]):
    """Estimates solutions' costs, on draws that played no part in choosing them."""

    def __init__(self, evaluator: Evaluator[Solution], looks: Looks) -> None:
        self.evaluator, self._run, self._looks = evaluator, evaluator.run, looks

    def refine(
        self, solution: Solution, goal: Goal | None = None, least_draws: int = 0
    ) -> Iterator[Interval]:
        """Yield ever narrower intervals, sized to meet the goal at the first or second.

        The goal is the tolerance unless it is given. Pilot samples choose the size of a replicate.
        They spend none of the error rate, since they are reported only if they hold an
        infeasible draw.
        """
        evaluator, least, goal = (
            self.evaluator,
            self.evaluator.replicates,
            goal or self._run.tolerance,
        )
        evaluator.search(solution)
        size, count, parts = self._pilot(solution, goal, least_draws)
        solution = evaluator.refitted(solution, size * count // 2)
        while True:
            affordable, done = self._draws_left // size, sum(len(part.values) for part in parts)
            if affordable < (1 if parts else least // 4):
                raise self._run.out_of_draws()
            parts += evaluator.measure(solution, size, min(count - done, affordable), False)
            yield (interval := evaluator.interval(solution, parts, self._looks.take()))
            seen, need = Summary.of(values_of(parts)), np.inf
            if seen.error > evaluator.noise(solution, seen.mean):
                # No part of a half-width falls faster than the draws grow.
                slowest = seen.count * interval.half_width / self._wanted(solution, goal, seen)
                need = max(self._need(solution, goal, seen), slowest)
            count = math.ceil(np.clip(need, 1.25 * seen.count, 8 * seen.count))
            if count > 16 * least and count * size <= self._draws_left:
                size, count, parts = size * 8, count // 8, []

    def rough(self, solution: Solution) -> Interval:
        """Return an interval from the fewest draws that can be trusted."""
        evaluator = self.evaluator
        evaluator.search(solution)
        size, count = evaluator.least_size, evaluator.replicates
        solution = evaluator.refitted(solution, size * count)
        parts = evaluator.measure(solution, size, count, False)
        return evaluator.interval(solution, parts, self._looks.take())

    def with_draws(self, solution: Solution, draws: int) -> Interval:
        """Return an interval from about this many draws."""
        return self.evaluator.with_draws(solution, draws, self._looks.take())

    def hides_zero(self, solution: Solution, interval: Interval, gap: float = 0.0) -> bool:
        """Whether the objective is zero for all that can be told, which no rel_tol can meet."""
        run, doubt = self._run, interval.half_width + gap
        if run.accuracy.abs_tol is not None or not np.isfinite(doubt + interval.mean):
            return False
        if abs(run.units.objective(interval.mean)) > run.units.amount(doubt):
            return False
        return doubt <= self.evaluator.resolution(solution)

    @property
    def _draws_left(self) -> int:
        run = self._run
        return int((run.max_samples - run.scenario_solves) // self.evaluator.solves_a_draw)

    def _pilot(
        self, solution: Solution, goal: Goal, least_draws: int
    ) -> tuple[int, int, list[Replicates]]:
        """Return the size and number of replicates that should just meet the goal.

        A pilot sample with an infeasible draw is returned too, since fresh draws might miss it.
        """
        evaluator, least = self.evaluator, self.evaluator.replicates
        affordable = min(least_draws, self._draws_left // 8)
        size = max(evaluator.least_size, power_of_two_within(affordable // least))
        while evaluator.pilots:
            if self._draws_left < 4 * least * size:
                return max(size, power_of_two_within(self._draws_left // least)), least, []
            parts = evaluator.measure(solution, size, evaluator.pilots, pilot=True)
            seen = Summary.of(values_of(parts))
            if np.isinf(seen.mean):
                return max(size, 4 * evaluator.least_size), least + evaluator.pilots, parts
            excess = self._need(solution, goal, seen) / least
            if excess <= 6:
                factor = power_of_two_within(excess)
                return size * factor, max(least, math.ceil(least * excess / factor)), []
            if self.hides_zero(solution, Interval(seen.mean, seen.margin(0.01))):
                break
            # At best the variance falls with the cube of the size.
            size <<= int(np.clip(math.log2(min(excess, 1e9)) / 3, 1, 3))
        return size, least, []

    def _need(self, solution: Solution, goal: Goal, seen: Summary) -> float:
        """How many replicates like these would meet the goal, with a little to spare."""
        typical = Summary(seen.mean, seen.error, 0.4, self.evaluator.replicates)
        margin = typical.margin(self._looks.coming / 2)
        return 1.25 * seen.count * (margin / self._wanted(solution, goal, seen)) ** 2

    def _wanted(self, solution: Solution, goal: Goal, seen: Summary) -> float:
        return max(goal(seen.mean), self.evaluator.noise(solution, seen.mean))
