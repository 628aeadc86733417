"""Figures for a run that is cut short before the certificate has any."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.gap.cheap_bounds import by_cuts, by_relaxation
from pyomo_smc.certificate.interval import Interval, summarise
from pyomo_smc.certificate.judge import Certificate, Verdict
from pyomo_smc.driver.answer import Answer
from pyomo_smc.driver.conclusion import conclusion
from pyomo_smc.driver.job import Job, running
from pyomo_smc.driver.rules import as_stop
from pyomo_smc.errors import SMCError
from pyomo_smc.options.declarations import Options
from pyomo_smc.powers_of_two import power_of_two_within
from pyomo_smc.problem.scaling import Units
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.oracle import Outcome
from pyomo_smc.run.cvar_threshold import with_best_threshold
from pyomo_smc.run.state import MOST_KEPT_DRAWS, Run
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.runtime.workers import Serial
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.replicates import Summary
from pyomo_smc.sampling.sample import LEAST_TILTED, Kept, Sample

_CUT_SHORT = ("maxTimeLimit", "maxEvaluations", "maxIterations", "userInterrupt", "error")
_BATCHES, _GROUPS, _LOOKS = 16, 32, 4
_WANTED_DRAWS = 1024
# The largest shares of the time and of the draws that are kept back.
_TIME_SHARE, _DRAW_SHARE = 0.5, 0.25
# Seconds for winding up after Ctrl-C or a failure.
_GRACE = 3.0
# The share of the last seconds that is used. Stopping HiGHS and loading the plan take the rest.
_SPENT = 0.9


@contextmanager
def guarded(job: Job, design: Design, units: Units, start: Floats) -> Iterator["WindUp"]:
    """Provide a run with its end. If the wait for the kernel is cut short, the run has none."""
    options, clock, monitor = job.options, job.clock, job.monitor
    began, local = clock.elapsed, options.resources.executor is None
    if local:
        clock.needed = lambda limit, _: _TIME_SHARE * (limit - began)
    with ExitStack() as stack:
        try:
            run = stack.enter_context(running(design, units, options, start, clock, monitor))
            stop = None
        except (Stop, KeyboardInterrupt) as end:
            if (stop := as_stop(end)).termination not in _CUT_SHORT or not local:
                raise
            clock.release()
            # A job of no draws is too small for the kernel.
            run = Run(
                design,
                Serial(Engine(design, start, draws=0), clock),
                units,
                options,
                start,
                monitor,
            )
        yield WindUp(run, options, stop)


class WindUp:
    """Keeps back time and draws for as long as a run has no figures, and spends them at its end."""

    def __init__(self, run: Run, options: Options, early: Stop | None) -> None:
        self.run, self.certificate = run, Certificate(run)
        self.options, self._early = options, early
        self._began, self._pace = run.clock.elapsed, np.inf
        self._draws = min(int(_DRAW_SHARE * run.max_samples), MOST_KEPT_DRAWS)
        self._found: tuple[Run, Verdict] | None = None
        self._lowers: list[float] = []
        run.clock.needed = self._seconds_needed
        run.draws_needed = lambda: 0 if self._has_figures() else self._draws

    def attempt(self, search: Callable[[Run, Certificate], Stop]) -> Stop:
        """Search, unless the run is already over, and say how that ended."""
        try:
            return self._early or search(self.run, self.certificate)
        except (Stop, KeyboardInterrupt) as end:
            return as_stop(end)

    def answer(self, stop: Stop, notes: list[str], movable: bool) -> Answer:
        """End the run with the best figures that what is left of its budgets can buy.

        A decision that is ``movable`` is moved if it turns out to be infeasible.
        """
        run = self.run
        run.clock.release()
        run.draws_needed = int
        with suppress(Stop, SMCError, KeyboardInterrupt):
            if stop.termination in _CUT_SHORT and not self._has_figures():
                if stop.termination in ("userInterrupt", "error"):
                    run.clock.shorten(_GRACE)
                run.clock.shorten(_SPENT * run.clock.remaining)
                # Draws are counted once they are solved, so the last may have eaten the reserve.
                budget = max(run.max_samples, run.scenario_solves + self._draws)
                run.max_samples = sys.maxsize
                if run.priced and np.isfinite(self._proven):
                    self._take_exact(*run.priced, np.inf)
                else:
                    self._look(budget, movable)
                self._enumerate(budget)
            elif stop.termination == "maxTimeLimit":
                self.certificate.sharpen()
        if self._found is None:
            return conclusion(run, self.options, stop, self.certificate.latest, notes)
        seen_by, verdict = self._found
        seen_by.scenario_solves = run.scenario_solves
        if not seen_by.exact:
            notes = [
                *notes,
                f"The run was cut short, so the figures rest on {verdict.interval.draws:,} draws. "
                "They may miss a rare, costly outcome, and the gap may be far above the true loss.",
            ]
        return conclusion(seen_by, self.options, stop, verdict, notes)

    def _has_figures(self) -> bool:
        latest = self.certificate.latest
        if latest is None or not np.isfinite(latest.gap + latest.interval.half_width):
            return False
        return not self.run.region.excludes(latest.decision)

    def _seconds_needed(self, limit: float, elapsed: float) -> float:
        if self.certificate.latest is not None and np.isfinite(self.certificate.latest.gap):
            return 0.0
        run = self.run
        draws = min(_WANTED_DRAWS, 4 * run.sample(0).size) if run.exact else _WANTED_DRAWS
        # Time in a master or an extensive form says nothing of a draw's cost, so the best pace
        # counts. Until there is one, the opening stands for a draw: it solved at least one.
        if run.scenario_solves:
            self._pace = min(self._pace, (elapsed - self._began) / run.scenario_solves)
        each = self._pace if run.scenario_solves else self._began
        return min(max(draws * each, 0.15 * limit), _TIME_SHARE * (limit - self._began))

    def _look(self, budget: int, movable: bool) -> None:
        """Take a glance, whatever the budget of solves, and then the best look that fits."""
        run = self.run
        decision, size = run.start if run.incumbent is None else run.incumbent, 1
        if run.design.program.risk:
            # Every batch must reach into the tail.
            size = run.least_size // 4
        if movable and run.region.excludes(decision):
            decision = run.region.nearest(decision)
        first_size = size
        for _ in range(_LOOKS):
            began = run.clock.elapsed
            # No sample can speak for a law without a variance.
            heavy = bool(run.design.distribution.heavy.any())
            exact = run.exact and (heavy or run.sample(0).size <= 2 * _BATCHES * size)
            if run.design.program.risk and not exact:
                decision = with_best_threshold(run.sampled(), decision, _BATCHES * size // 4)
            batches, outcomes = self._measure(decision, size, exact)
            each = (run.clock.elapsed - began) / (_BATCHES * size)
            offenders = tuple(found for outcome in outcomes for found in outcome.offenders)
            if offenders:
                self._found = None
                run.region.learn(decision, offenders)
            if offenders or not (run.exact or run.region.survives(decision)):
                self._found = None
                if not movable:
                    return
                decision = run.region.nearest(decision)
                decision = run.incumbent = decision if run.exact else run.region.safe(decision)
                continue
            left = (budget - run.scenario_solves) / (1.5 if run.design.program.risk else 1)
            draws = min(left, run.clock.remaining / max(3 * each, 1e-9))
            wanted = max(4 * run.least_size, run.sample(0).size if run.exact else 0)
            larger = power_of_two_within(min(draws / _BATCHES / (2 if run.exact else 1), wanted))
            if exact or larger <= size or size > first_size:
                self._relax(batches, outcomes)
                return
            if self._found and np.isinf(self._found[1].gap):
                self._relax(batches, outcomes)
            size = larger

    def _enumerate(self, budget: int) -> None:
        """Price integer recourse in every scenario, if that is still to be done and affordable."""
        run, program = self.run, self.run.design.program
        if not (run.exact and self._found and program.second.integer.any()) or program.risk:
            return
        (seen_by, verdict), sample = self._found, run.sample(0)
        decision = run.incumbent if run.priced and run.incumbent is not None else verdict.decision
        known = seen_by.exact and decision is verdict.decision
        if known or run.scenario_solves + sample.size > budget:
            return
        value = run.oracle.outcome(decision, sample, 0).value
        if value < (verdict.interval.mean if seen_by.exact else np.inf):
            lower = -np.inf if np.isfinite(self._proven) else by_relaxation(run, sample)
            if np.isfinite(max(lower, self._proven)):
                self._take_exact(decision, value, value - lower)

    def _take_exact(self, decision: Floats, value: float, gap: float) -> None:
        interval = Interval(value, 0.0, self.run.sample(0).size)
        gap = max(min(gap, value - self._proven), 0.0)
        self._found = self.run, Verdict(decision, interval, gap)

    @property
    def _proven(self) -> float:
        """The method's bound on an enumeration, which holds for the true problem."""
        run = self.run
        if not (run.exact and run.history and "bound" in run.history[-1]):
            return -np.inf
        above = float(run.history[-1]["bound"]) - run.units.objective(0.0)
        return run.units.sense * above / run.units.cost

    def _measure(
        self, decision: Floats, size: int, exact: bool
    ) -> tuple[list[Sample], list[Outcome]]:
        run = self.run if exact else self.run.sampled()
        drawn = [] if exact else [run.draw(size, 1, size >= LEAST_TILTED) for _ in range(_BATCHES)]
        batches: list[Sample] = [run.sample(0)] if exact else [Kept(batch) for batch in drawn]
        outcomes = list(run.oracle.outcomes(decision, batches, min(batches[0].size, _GROUPS)))
        if any(outcome.offenders for outcome in outcomes):
            return batches, outcomes
        if not exact:
            interval = summarise(run, decision, drawn, outcomes, self._error_rate)
        elif run.design.program.risk:
            interval = self.certificate.estimator.exactly(decision)
        else:
            interval = Interval(outcomes[0].value, 0.0, batches[0].size)
        verdict = Verdict(decision, interval, np.inf)
        self._found = self._found or (run, verdict)
        pairs = zip(batches, outcomes, strict=True)
        self._lowers = [by_cuts(run, decision, batch, outcome) for batch, outcome in pairs]
        self._keep(run, verdict, outcomes)
        return batches, outcomes

    def _relax(self, batches: list[Sample], outcomes: list[Outcome]) -> None:
        assert self._found is not None
        run, verdict = self._found
        for k, batch in enumerate(batches):
            self._lowers[k] = max(self._lowers[k], by_relaxation(run, batch))
        self._keep(run, verdict, outcomes)

    def _keep(self, run: Run, verdict: Verdict, outcomes: list[Outcome]) -> None:
        """Bound the gap as the certificate does. A bound from an earlier look still holds."""
        excesses = [seen.value - lower for seen, lower in zip(outcomes, self._lowers, strict=True)]
        excess = Summary.of(excesses)
        gap = excess.mean + (0.0 if len(excesses) == 1 else excess.margin(self._error_rate))
        # A few draws may all favour the decision, so its loss is known no better than its cost.
        gap = max(gap, verdict.interval.half_width)
        if self._found and np.array_equal(self._found[1].decision, verdict.decision):
            gap = min(gap, self._found[1].gap)
        gap = min(gap, verdict.interval.mean + verdict.interval.half_width - self._proven)
        self._found = run, replace(verdict, gap=max(gap, 0.0))

    @property
    def _error_rate(self) -> float:
        """Few draws tell little of a skewed law, so each claim gets a small share."""
        return (1 - self.run.accuracy.confidence) / 10
