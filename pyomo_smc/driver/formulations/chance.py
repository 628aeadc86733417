"""Two stages with chance constraints. The cost is evaluated as it is without them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.certificate import Certificate, ErrorRates
from pyomo_smc.certificate.chance_check import ChanceCheck
from pyomo_smc.certificate.evaluators.recourse import RecourseEvaluator
from pyomo_smc.certificate.gap.chance.gap import ChanceGap
from pyomo_smc.constraints.chance.closed_forms import ClosedForms
from pyomo_smc.constraints.chance.problem import ChanceProblem
from pyomo_smc.driver.answer import Answer
from pyomo_smc.driver.formulations.two_stage import TwoStage, no_recourse
from pyomo_smc.methods.big_m import solve as big_m
from pyomo_smc.methods.chance_choice import for_evaluating, for_solving
from pyomo_smc.methods.quantile import proposals as quantile
from pyomo_smc.methods.quantile.method import mean_value_plan
from pyomo_smc.run.endings import OPEN_GAP
from pyomo_smc.run.exchange import Candidate, Proposals, Verdict
from pyomo_smc.run.feasibility.region import nearest
from pyomo_smc.run.problem import Problem, prepare
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop

_ATTAINED = "Each probability is attained, and the gap is within the tolerance."
_UNATTAINED = "This decision is not shown to attain its probabilities."


class ChanceConstrained(TwoStage):
    """Finite laws are solved as one MIP, and others by the smoothed-quantile method."""

    _unchecked = (
        "The run ended before this decision was checked, so it may miss its probabilities. "
        "smc.evaluate(model) measures them, and the expected objective."
    )

    def _formulate(self) -> None:
        # A chance-constrained plan has the prices of its probabilities, and none of its rows.
        self._task = replace(self._task, prices=False)
        job, task = self._job, self._task
        whole, units = prepare(job.program, job.distribution, True, job.options.risk)
        self._chances = chances = ChanceProblem.of(whole, job.requirements)
        design = chances.cost_design(task.joint, all_rows=task.record is not None)
        self.problem, self.start = (
            Problem(design, units, chances),
            np.ones(whole.program.first.columns),
        )
        self.options = (for_solving if task.bounding else for_evaluating)(chances, job.options)

    @cached_property
    def _forms(self) -> ClosedForms:
        return ClosedForms(self._chances)

    def open(self) -> None:
        design, options, clock = self._chances.design, self.options, self._job.clock
        self._job.monitor.started(options.method, bool(options.sampling.exact), len(design.blocks))
        if self._task.solution is None and not options.sampling.exact:
            self.start = mean_value_plan(design, self.start, clock)
        self.start, self._opened = nearest(self._first, [], self.start, clock), True

    def certificate(self, run: Run) -> Certificate[Floats]:
        rates = ErrorRates.of(run)
        gap, check = (
            ChanceGap(run, self._forms, rates.gap),
            ChanceCheck(run, self._forms, rates.constraints),
        )
        return Certificate(RecourseEvaluator(run), gap, check, rates)

    def constraints(self, run: Run) -> ChanceCheck:
        return ChanceCheck(run, self._forms, ErrorRates.of(run).constraints)

    def propose(self, certificate: Certificate[Floats]) -> Proposals[Floats]:
        run = certificate.run
        return big_m.propose(run) if run.exact else quantile.propose(run, self._forms.probabilities)

    def propose_given(self, certificate: Certificate[Floats]) -> Proposals[Floats]:
        run, evaluator = certificate.run, certificate.evaluator
        if not evaluator.survives(self.start):
            return no_recourse(run)
        candidate = Candidate(evaluator.refitted(self.start, 16 * run.least_size), last=True)
        if not run.exact:
            # The price of reliability says how finely the probabilities must be measured.
            method, excess = quantile.first_plan(run, self._forms.probabilities)
            candidate = replace(candidate, prices=method.prices, excess=excess)
        elif best := next(big_m.propose(run, pricing=False), None):
            candidate = replace(candidate, lower=best.lower)
        verdict = yield candidate
        if verdict.interval.offenders or evaluator.excludes(candidate.solution):
            return no_recourse(run)
        return OPEN_GAP if verdict.feasible else self._missed(verdict)

    def with_solution(self, answer: Answer, run: Run, verdict: Verdict[Floats]) -> Answer:
        answer, prices = super().with_solution(answer, run, verdict), verdict.candidate.prices
        if self.given is not None:
            return answer
        if not verdict.feasible:
            return answer.with_notes(_UNATTAINED)
        # With integers the cost rises in steps, of which the relaxation's multipliers know nothing.
        if prices is None or (not run.exact and run.first.integer.any()):
            return answer
        sense, amount = run.units.sense, run.units.amount
        return replace(
            answer, chance_prices=tuple(sense * amount(big_m.POINT * p) + 0.0 for p in prices)
        )

    def confirmed(self, answer: Answer, certificate: Certificate[Floats]) -> Answer:
        if answer.termination != "optimal":
            return answer
        return replace(super().confirmed(answer, certificate), message=_ATTAINED)

    def _missed(self, verdict: Verdict[Floats]) -> Stop:
        pairs = list(zip(self._chances.requirements, verdict.attainment.estimates, strict=True))
        for requirement, chance in pairs:
            if chance.high < requirement.probability:
                return Stop(
                    "infeasible",
                    f"This decision meets '{requirement.name}' with probability {chance.mean:.5g}, "
                    f"where {requirement.probability:g} is asked for.",
                )
        requirement = min(pairs, key=lambda pair: pair[1].low - pair[0].probability)[0]
        return Stop(
            "maxEvaluations",
            f"This decision is too near the probability of '{requirement.name}' for the draws to "
            "show on which side it lies. One with a little more room can be certified.",
        )
