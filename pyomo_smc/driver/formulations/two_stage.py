"""Two stages: a decision now, and recourse once the outcome is known."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.certificate import Certificate, ErrorRates
from pyomo_smc.certificate.evaluators.recourse import RecourseEvaluator
from pyomo_smc.certificate.gap.multiple_replications import MultipleReplications
from pyomo_smc.driver.answer import Answer
from pyomo_smc.driver.formulations.base import Formulation, Rows
from pyomo_smc.driver.job import Job, Task
from pyomo_smc.methods.choice import method_of, resolved
from pyomo_smc.methods.cutting_planes.shadow_prices import shadow_prices
from pyomo_smc.methods.sample_methods import on_growing_samples
from pyomo_smc.methods.start.choice import finds_own_start, opening
from pyomo_smc.methods.unboundedness import persistent
from pyomo_smc.recourse.watchers import Watcher
from pyomo_smc.run.exchange import Candidate, Proposals, Verdict
from pyomo_smc.run.feasibility.cuts import FeasibilityCut
from pyomo_smc.run.feasibility.region import nearest
from pyomo_smc.run.problem import Problem, prepare
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock, Stop

MEAN_VALUE_SUFFICES = (
    "The mean-value plan, which ignores the uncertainty, already meets this tolerance. Only a "
    "tighter one can show whether there is a better plan."
)
WORSE = Stop("feasible", "The decision is not shown to be within the tolerance of the optimum.")
_ENDLESS = Stop(
    "feasible",
    "The gap is infinite: other decisions seem to improve the objective without limit. A solve "
    "names the Vars that lack a bound.",
)
# The share of a time limit that the first plan may take.
_OPENING_SHARE = 0.3
# Seconds for moving a last-resort decision inside the constraints, once the run is over.
_GRACE = 0.2
# A given decision's gap, if it is beyond the tolerance, is measured to about this share of itself.
_PRECISION = 0.1
# A small batch can be unbounded where the true problem is not, so this many sizes are tried.
_ATTEMPTS = 4


class TwoStage(Formulation[Floats]):
    """A solve begins at the task's decision, or else at the mean-value plan."""

    _unchecked = (
        "The run ended before this decision was checked, so the second stage may have no solution "
        "for some outcomes. smc.evaluate(model) measures that, and the expected objective."
    )

    def __init__(self, job: Job, task: Task) -> None:
        self._job, self._task = job, task
        self._formulate()
        self._first = first = self.problem.design.program.first
        if task.solution is not None:
            self.start = self.problem.units.scaled(task.solution, first.columns)
        self.given = None if task.solving else self.start
        self._opened = not task.solving
        self._plan: Floats | None = None
        self._floor: Floats | None = None

    def _formulate(self) -> None:
        job, task = self._job, self._task
        design, units = prepare(job.program, job.distribution, task.joint, job.options.risk)
        self.problem = Problem(design, units)
        self.options = resolved(design, job.options, solving=task.bounding)
        # In scaled units 1 is a usual amount, where 0 would leave a large scenario with nothing.
        own_start = finds_own_start(design, self.options)
        self.start = np.full(design.program.first.columns, float(own_start))

    def open(self) -> None:
        """Give the first plan a share of the time, and make do with what it has found by then."""
        design, options, clock = self.problem.design, self.options, self._job.clock
        self._job.monitor.started(options.method, bool(options.sampling.exact), len(design.blocks))
        try:
            if not finds_own_start(design, options):
                self._plan, self._floor = opening(
                    design,
                    options.tuning.start,
                    bool(options.sampling.exact),
                    clock.portion(_OPENING_SHARE),
                    partial(setattr, self, "_plan"),
                )
        except Stop as stop:
            if not clock.remaining or stop.termination != "maxTimeLimit":
                raise
        finally:
            if self._task.solution is None and self._plan is not None:
                self.start, self._opened = self._plan, True
        if not self._opened:
            self.start, self._opened = nearest(self._first, [], self.start, clock), True

    def certificate(self, run: Run) -> Certificate[Floats]:
        rates = ErrorRates.of(run)
        # A Simulator cannot be searched, so its rare events must show in the interval's slopes.
        evaluator = RecourseEvaluator(run, slopes=run.design.distribution.opaque)
        slack = {} if self.given is None else {"slack": 0.0 if run.exact else _PRECISION / 5}
        self._gap = MultipleReplications(run, rates.gap, rates.passing, **slack)
        return Certificate(evaluator, self._gap, self.constraints(run), rates)

    def propose(self, certificate: Certificate[Floats]) -> Proposals[Floats]:
        method = partial(persistent, method=method_of(self.options, self._floor))
        return on_growing_samples(certificate.run, method)

    def propose_given(self, certificate: Certificate[Floats]) -> Proposals[Floats]:
        """Take ever larger batches, until the gap is within the tolerance or has settled."""
        run, evaluator = certificate.run, certificate.evaluator
        size, before = run.sampling.samples or 2 * run.least_size, np.inf
        for attempt in count(1) if evaluator.survives(run.start) else ():
            decision = evaluator.refitted(run.start, 4 * size)
            verdict = yield Candidate(decision, run.sample(size).size, last=True)
            if not verdict.feasible or evaluator.excludes(decision):
                break
            if run.fixed:
                return WORSE
            excess = verdict.gap - (margin := verdict.bound.margin)
            endless = np.isinf(verdict.gap) and attempt >= _ATTEMPTS
            if endless or max(margin, before - excess) <= _PRECISION * excess:
                if not certificate.narrow(verdict).feasible:
                    break
                return _ENDLESS if endless else WORSE
            size, before = 4 * size, excess if np.isfinite(excess) else np.inf
        return no_recourse(run)

    def evaluator(self, run: Run, record: Rows) -> RecourseEvaluator:
        return RecourseEvaluator(run, Watcher(run.exact, record) if self._task.joint else None)

    def with_solution(self, answer: Answer, run: Run, verdict: Verdict[Floats]) -> Answer:
        return replace(answer, decision=run.units.decision(verdict.solution))

    def with_fallback(self, answer: Answer, run: Run | None) -> Answer:
        offered = run.incumbent if run else None
        best: Floats | None = offered.solution if offered else run.start if run else self.start
        assert best is not None
        if not self._opened or (run and run.region.excludes(best)):
            best = self._last_resort(run.region.cuts if run else [], best)
        if best is None:
            return answer
        answer = replace(answer, decision=self.problem.units.decision(best))
        if run and run.exact and offered and best is offered.solution:
            return answer
        return answer.with_notes(self._unchecked)

    def confirmed(self, answer: Answer, certificate: Certificate[Any]) -> Answer:
        run, verdict = certificate.run, certificate.best
        if answer.termination != "optimal" or verdict is None or self.given is not None:
            return answer
        answer = answer.with_notes(*_restrictions(run))
        with suppress(Stop):
            if self._mean_value_suffices(certificate, verdict):
                answer = answer.with_notes(MEAN_VALUE_SUFFICES)
            if self._task.prices:
                answer = replace(answer, prices=shadow_prices(run, verdict.candidate))
        return answer

    def _mean_value_suffices(self, certificate: Certificate[Any], verdict: Verdict[Any]) -> bool:
        run = certificate.run
        if self._plan is None or run.region.cuts or run.design.scenarios <= 1:
            return False
        if run.design.program.second.integer.any():
            return False
        plan = certificate.evaluator.refitted(self._plan, 4 * run.least_size)
        return self._gap.would_accept(plan, verdict.tolerance)

    def _last_resort(self, cuts: list[FeasibilityCut], point: Floats) -> Floats | None:
        """The nearest decision that is not known to be infeasible, if one is found at once."""
        try:
            return nearest(self._first, cuts, point, Clock(_GRACE))
        except Stop:
            return None


def no_recourse(run: Run) -> Stop:
    """Return the end for a given decision that some draw makes infeasible."""
    why = f": {run.region.cuts[-1].cause}" if run.region.cuts else ""
    return Stop("infeasible", f"With this decision the second stage can have no solution{why}.")


def _restrictions(run: Run) -> list[str]:
    """Say which feasibility cuts the user might not expect."""
    notes = [
        f"The decision is restricted because otherwise {cut.cause}. {cut.cure}"
        for cut in run.region.cuts
        if cut.endless
    ][:1]
    if run.region.cuts and run.design.distribution.opaque:
        cut = run.region.cuts[-1]
        notes.append(
            f"The decision is restricted because otherwise {cut.cause}. It covers the draws seen, "
            f"and a Simulator may have worse ones. {cut.cure}"
        )
    return notes
