"""The values of the stochastic solution and of perfect information (Birge and Louveaux, ch. 4).

Both are measured against the decision of an ordinary solve, whose gap then widens them. Each
interval rests on two claims, such as a difference and the gap, which share its error rate.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.driver.answer import Answer
from pyomo_smc.driver.driver import drive
from pyomo_smc.driver.evaluation import MAX_JOINT_SCENARIOS, infeasibility
from pyomo_smc.driver.formulations.two_stage import MEAN_VALUE_SUFFICES
from pyomo_smc.driver.job import Job, Task
from pyomo_smc.inference.difference import Difference, difference
from pyomo_smc.methods.choice import is_exact
from pyomo_smc.methods.start.mean_value import mean_value_solution
from pyomo_smc.options.declarations import USUAL_REL_TOL
from pyomo_smc.problem.wait_and_see import wait_and_see
from pyomo_smc.recourse.oracle import UnboundedRecourse
from pyomo_smc.run.endings import INTERRUPTED
from pyomo_smc.run.problem import prepare
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.estimate import Estimate
from pyomo_smc.sampling.replicates import Looks

# The share of a time limit that a solve may take, so that the comparisons get some too.
_SOLVING = 0.6
# The default tolerance is tightened until VSS is known to this share of itself.
_PRECISION = 0.15
_TIGHTENINGS, _FINEST = 3, 0.01
# A tighter solve may take this many times the first one's draws, and in any case that many.
_EFFORT, _LEAST_BUDGET = 30, 2_000_000


@dataclass(frozen=True)
class RawValueOfInformation:
    """The six figures and the mean-value plan, in the user's units and sense."""

    rp: Estimate
    ev: Estimate
    eev: Estimate
    ws: Estimate
    vss: Estimate
    evpi: Estimate
    plan: Floats | None
    exact: bool
    notes: tuple[str, ...]


def compute_value_of_information(job: Job) -> RawValueOfInformation:
    """Solve the stochastic, mean-value and wait-and-see problems, and compare them."""
    study = _Study(job)
    answer, vss = study.against_mean_value()
    evpi = study.against_foresight(answer)
    sense, objective, gap = job.program.sense, answer.figures.objective, answer.gap
    cost, width = sense * objective.mean, objective.half_width

    def estimate(mean: float, half_width: float, sign: int = 1) -> Estimate:
        half_width = np.inf if np.isnan(mean) else 0.0 if np.isinf(mean) else half_width
        return Estimate(
            float(sign * mean) + 0.0, float(half_width), job.options.accuracy.confidence
        )

    def gain(found: Difference, below: float, above: float) -> Estimate:
        if not np.isfinite(found.mean + found.margin + gap):
            return estimate(max(found.mean, 0.0), np.inf)
        low = max(found.mean - found.margin - below, 0.0)
        high = max(found.mean + found.margin + above, 0.0)
        return estimate((low + high) / 2, (high - low) / 2)

    endless = {"infeasible": np.inf, "unbounded": -np.inf}
    optimum = endless.get(answer.termination, cost - gap / 2 if np.isfinite(gap) else cost)
    notes = [] if answer.termination == "optimal" else [answer.message]
    notes += [*study.notes, *vss.notes, *evpi.notes]
    # The solve's remark on the mean-value plan is what VSS measures.
    if np.isfinite(objective.mean):
        notes += [note for note in answer.figures.notes if note != MEAN_VALUE_SUFFICES]
    return RawValueOfInformation(
        estimate(optimum, width + gap / 2, sense),
        estimate(sense * study.ev, 0.0, sense),
        estimate(cost + vss.mean, width + vss.margin, sense),
        estimate(cost - evpi.mean, width + evpi.margin, sense),
        gain(vss, 0.0, gap),
        gain(evpi, gap, 0.0),
        None if study.plan is None else study.units.decision(study.plan),
        study.exact and study.exact_foresight,
        tuple(dict.fromkeys(notes)),
    )


class _Study:
    """The runs behind the figures, on one clock and each with draws of its own."""

    def __init__(self, job: Job) -> None:
        self._job, self._clock = job, job.clock
        self._seeds = np.random.SeedSequence(job.options.sampling.seed)
        self._program = job.presolved().program if job.integrates() else job.program
        self._design, self.units = prepare(self._program, job.distribution)
        self.exact = is_exact(self._design, job.options)
        self.exact_foresight = self.exact and self._design.scenarios <= MAX_JOINT_SCENARIOS
        self.notes: list[str] = []
        self.ev = np.nan
        self.plan: Floats | None = None
        # The solve, which shares the clock, reports a time limit.
        with suppress(Stop):
            self._solve_mean_value()

    def against_mean_value(self) -> tuple[Answer, Difference]:
        """Solve, and measure how much more the mean-value plan costs than the decision."""
        job, given = self._job, self._job.options
        accuracy, looks = given.accuracy, Looks(given.accuracy.confidence)
        answer, excess = self._attempt(job, looks.take() / 2, None)
        if self.exact or given.sampling.samples or {accuracy.rel_tol, accuracy.abs_tol} != {None}:
            return answer, excess
        finest = _FINEST * answer.tolerance
        usual = max(_EFFORT * answer.figures.scenario_solves, _LEAST_BUDGET)
        job = job.changed(max_samples=given.budgets.max_samples or usual)
        for _ in range(_TIGHTENINGS):
            doubt = excess.margin + answer.gap / 2
            open_question = np.isfinite(excess.mean) and doubt > _PRECISION * excess.mean
            if answer.termination != "optimal" or not open_question or answer.tolerance <= finest:
                break
            wanted = min(answer.tolerance / 2, _PRECISION * max(excess.mean, doubt / 2) / 1.5)
            tighter = job.changed(abs_tol=max(wanted, finest), seed=self._seed())
            again, measured = self._attempt(tighter, looks.take() / 2, answer.decision)
            if again.termination != "optimal" or np.isnan(measured.mean):
                self.notes.append(f"A tighter tolerance was tried and given up. {again.message}")
                break
            answer, excess = again, measured
        return answer, excess

    def against_foresight(self, answer: Answer) -> Difference:
        """Measure how much more the decision costs than deciding after each draw."""
        given = self._job.options.accuracy
        if self.exact and not self.exact_foresight and not (given.rel_tol or given.abs_tol):
            answer = replace(answer, tolerance=USUAL_REL_TOL * abs(answer.figures.objective.mean))
        return self._measured(answer, self._foresight)

    def _solve_mean_value(self) -> None:
        self.plan, value = mean_value_solution(self._design, self._clock)
        self.ev = self.units.objective(value)
        if self.plan is None:
            self.notes.append(
                f"The mean-value problem is {'infeasible' if value > 0 else 'unbounded'}, so "
                "there is no mean-value plan, and EEV and VSS are not defined."
            )

    def _attempt(
        self, job: Job, error_rate: float, start: Floats | None
    ) -> tuple[Answer, Difference]:
        job = replace(job.changed(confidence=1 - error_rate), clock=self._clock.portion(_SOLVING))
        answer = drive(job, Task(solution=start))
        return answer, self._measured(answer, lambda x, goal: self._mean_value(x, goal, error_rate))

    def _measured(
        self, answer: Answer, measure: Callable[[Floats, float], Difference]
    ) -> Difference:
        objective = answer.figures.objective
        if answer.decision is None or not np.isfinite(objective.mean) or self._clock.cancelled:
            return Difference()
        if answer.termination == INTERRUPTED.termination:
            return Difference()
        goal = max(answer.tolerance, objective.half_width)
        try:
            return measure(self.units.scaled(answer.decision, len(answer.decision)), goal)
        except Stop as stop:
            return Difference(notes=(stop.message,))
        except KeyboardInterrupt:
            self._clock.cancelled = True
            return Difference(notes=(INTERRUPTED.message,))

    def _mean_value(self, decision: Floats, goal: float, error_rate: float) -> Difference:
        if self.plan is None:
            return Difference()
        with self._fresh(self.exact).running(self._design, self.units, decision) as run:
            found = difference((run, self.plan), (run, decision), goal, error_rate)
            survives = self.exact or run.region.survives(self.plan)
        if found.mean == np.inf or not survives:
            job, plan = self._fresh(self.exact), self.units.decision(self.plan)
            fraction = infeasibility(job, plan).infeasible_fraction
            share = f"about {100 * fraction:.3g}% of" if fraction > 0 else "some rare"
            why = "".join(f" With it, {cut.cause}." for cut in run.region.cuts[-1:])
            note = f"The mean-value plan is infeasible in {share} outcomes, so VSS is infinite."
            return Difference(np.inf, 0.0, notes=(note + why,))
        return _unless_infeasible(found)

    def _foresight(self, decision: Floats, goal: float) -> Difference:
        joint = Design(self._design.program, self._job.distribution, joint=True)
        seer, units = prepare(wait_and_see(self._program), self._job.distribution, joint=True)
        # Some samplers' draws depend on where the chunks begin.
        joint.chunk_size = seer.chunk_size = min(joint.chunk_size, seer.chunk_size)
        nothing, exact = np.zeros(0), self.exact_foresight
        if self.exact and not exact:
            self.notes.append("There are too many joint scenarios to list, so WS is sampled.")
        with (
            self._fresh(exact).running(joint, self.units, decision) as run,
            self._fresh(exact).running(seer, units, nothing) as ahead,
        ):
            try:
                if not exact:
                    ahead.oracle.outcome(nothing, ahead.region.probes, groups=0)
                error_rate = (1 - self._job.options.accuracy.confidence) / 2
                return _unless_infeasible(
                    difference((run, decision), (ahead, nothing), goal, error_rate)
                )
            except UnboundedRecourse:
                note = "With foresight some outcomes are unbounded, so WS and EVPI are infinite."
                return Difference(np.inf, 0.0, notes=(note,))

    def _fresh(self, exact: bool) -> Job:
        return self._job.changed(exact=exact, seed=self._seed())

    def _seed(self) -> int:
        """A seed whose draws played no part in choosing any decision."""
        return int(self._seeds.spawn(1)[0].generate_state(1)[0])


def _unless_infeasible(found: Difference) -> Difference:
    if np.isfinite(found.mean):
        return found
    return Difference(notes=("The stochastic plan was infeasible for some further draws.",))
