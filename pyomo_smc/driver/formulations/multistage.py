"""Periods: the solution is a policy."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_smc.certificate.certificate import Certificate, ErrorRates
from pyomo_smc.certificate.evaluators.base import Evaluator
from pyomo_smc.certificate.evaluators.paths import PathEvaluator
from pyomo_smc.certificate.evaluators.policy import WIDEST, WIDEST_ASKED_FOR, PolicyEvaluator
from pyomo_smc.certificate.gap.sddp_bound import SddpBound
from pyomo_smc.driver.answer import Answer
from pyomo_smc.driver.formulations.base import Formulation, Rows
from pyomo_smc.driver.job import Job, Task
from pyomo_smc.errors import ModelError, OptionError
from pyomo_smc.methods import scenario_tree
from pyomo_smc.methods.sddp.choice import chosen_method
from pyomo_smc.methods.sddp.method import Sddp
from pyomo_smc.multistage.cuts import Cuts
from pyomo_smc.multistage.dynamics.record import Dynamics
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.lookahead import Lookahead
from pyomo_smc.multistage.rule import FAILURE_CURE, Rule, failing
from pyomo_smc.multistage.simulation import follow
from pyomo_smc.run.exchange import Candidate, Proposals, Verdict
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.problem import Problem
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock, Stop

# The most outcomes of a stage that SDDP lists, and the most paths that are followed one by one:
# by default, and with exact=True.
_LISTED_OUTCOMES, _LISTED_PATHS = (2048, 2**20), (10_000, 100_000_000)
# Seconds for reading the opening decision from a policy, once a run has been cut short.
_GRACE = 2.0
# The share of a time limit and of the tolerance that the bound for a given policy may take.
_BOUND_SHARE = 0.5
_UNCHECKED = (
    "The run ended before this policy was checked. smc.evaluate(model, policy=...) measures its "
    "cost, and solve(model, policy=...) goes on from it."
)
_WORSE = Stop("feasible", "The policy is not shown to be within the tolerance of the optimum.")


class Multistage(Formulation[Rule]):
    """A solve goes on from the task's rule, if it has one.

    ``solve`` is the driver's own, for the two questions that take a solve to answer: how low the
    optimum is that a given policy competes with, and whether any policy is feasible.
    """

    def __init__(self, job: Job, task: Task, solve: Callable[[Job, Task], Answer]) -> None:
        assert job.horizon is not None
        self._job, self._task, self._solve, self.start = job, task, solve, np.zeros(0)
        options, rule, asked = job.options, task.solution, bool(job.options.sampling.exact)
        dynamics = Dynamics.of(job.horizon) if task.solving else rule.dynamics
        self._graph = graph = task.graph or Graph.of(job.horizon, dynamics, job.clock)
        self.problem, self._listed = Problem.of_graph(graph), _LISTED_OUTCOMES[asked]
        self._finite = all(stage.noises <= self._listed for stage in graph.stages)
        exact = self._finite and options.sampling.exact is not False
        self._widest, self._by_paths = WIDEST_ASKED_FOR if asked else WIDEST, False
        if task.solving:
            options = options.changed(method=chosen_method(graph, options, rule))
            if rule and not (rule.dynamics.same_as(dynamics) and rule.risk == options.risk):
                raise ModelError(
                    "The policy was made for other laws, or another risk=, so its cuts do not hold "
                    "here. Solve without policy=. To see how it does under these laws, use "
                    "smc.evaluate."
                )
        else:
            self.given, own_laws = rule, task.bounding and task.own_laws
            self._by_paths = not (own_laws and (options.risk or isinstance(rule, Cuts)))
            if self._by_paths:
                exact = self._lists_paths()
            else:
                self.given = replace(rule, risk=options.risk) if isinstance(rule, Cuts) else rule
            self._refuse_risk(rule)
        self.options = options.changed(exact=exact)

    def open(self) -> None:
        graph = self._graph
        self._job.monitor.started(self.options.method, graph.paths < np.inf, len(graph.stages))

    def certificate(self, run: Run) -> Certificate[Rule]:
        rates = ErrorRates.of(run)
        evaluator = PathEvaluator(run) if self._by_paths else PolicyEvaluator(run, self._widest)
        gap = SddpBound(run, rates.gap, self._finite)
        return Certificate(evaluator, gap, self.constraints(run), rates)

    def propose(self, certificate: Certificate[Rule]) -> Proposals[Rule]:
        run, start = certificate.run, self._task.solution
        if self.options.method == "extensive":
            return scenario_tree.propose(run)
        return Sddp(run, self._listed, start if isinstance(start, Cuts) else None).propose()

    def propose_given(self, certificate: Certificate[Rule]) -> Proposals[Rule]:
        """The bound is that of a solve, which does not look at the given policy."""
        assert self.given is not None
        run, job, accuracy = certificate.run, self._job, self._job.options.accuracy
        tighter = {
            k: v and _BOUND_SHARE * v
            for k, v in (("rel_tol", accuracy.rel_tol), ("abs_tol", accuracy.abs_tol))
        }
        job = replace(
            job.changed(**tighter), clock=run.clock.portion(_BOUND_SHARE), monitor=Monitor()
        )
        best = self._solve(job, Task())
        if best.termination == "userInterrupt":
            raise KeyboardInterrupt
        run.scenario_solves += best.figures.scenario_solves
        cost, units = best.figures.objective, run.units
        lower = (units.sense * cost.mean + cost.half_width - best.gap - units.constant) / units.cost
        notes = (
            () if best.termination == "optimal" else (f"The solve for the bound: {best.message}",)
        )
        lower = lower if np.isfinite(lower) else -np.inf
        run.offer(candidate := Candidate(self.given, lower=lower, last=True, notes=notes))
        for offender in (yield candidate).interval.offenders:
            cause = failing(run.graph, *(offender if self._by_paths else offender.cause))
            return Stop("infeasible", f"With this policy, on some path {cause}. {FAILURE_CURE}")
        return _WORSE

    def evaluator(self, run: Run, record: Rows) -> Evaluator[Rule]:
        return PathEvaluator(run, record)

    def with_solution(self, answer: Answer, run: Run, verdict: Verdict[Rule]) -> Answer:
        return self._with_rule(answer, run, verdict.solution)

    def with_fallback(self, answer: Answer, run: Run | None) -> Answer:
        if run is None or run.incumbent is None:
            return answer
        return self._with_rule(answer, run, run.incumbent.solution).with_notes(_UNCHECKED)

    def confirmed(self, answer: Answer, certificate: Certificate[Any]) -> Answer:
        """A ray makes a problem unbounded only if it has a feasible policy. So look for one."""
        if answer.termination != "unbounded" or self.options.method != "nested":
            return answer
        job = replace(self._job.changed(risk=None, abs_tol=1.0, method="nested"), monitor=Monitor())
        found = self._solve(job, Task(graph=self._graph.without_costs()))
        if found.termination == "optimal":
            return answer
        if found.termination == "infeasible":
            return replace(answer, termination=found.termination, message=found.message)
        return replace(
            answer,
            termination="error" if found.termination == "feasible" else found.termination,
            message=f"No feasible policy was found. {found.message} If there is one: "
            + answer.message,
        )

    def _with_rule(self, answer: Answer, run: Run, rule: Rule) -> Answer:
        """Add a rule, and what it chooses before anything random is seen."""
        graph, horizon = self._graph, self._graph.horizon
        draws, answer = horizon.distribution.mean[:, None], replace(answer, policy=(graph, rule))
        opening = rule.opening if isinstance(rule, Lookahead) else ()
        with suppress(Stop, KeyboardInterrupt):
            if not opening:
                clock = Clock(None if answer.termination == "optimal" else _GRACE)
                paths = follow(
                    run.stage_engine, rule, draws, clock, True, horizon.first_random_stage
                )
                opening = tuple(paths.primals) if np.isfinite(paths.costs[0]) else ()
        if not opening:
            return answer
        return replace(answer, decision=graph.columns(opening, draws)[0, horizon.opening])

    def _lists_paths(self) -> bool:
        sampling, paths = self._job.options.sampling, math.prod(self._job.distribution.outcomes)
        usual, most = _LISTED_PATHS
        if sampling.exact and paths > most:
            many = f"{paths:.3g} paths" if paths < np.inf else "paths that cannot be listed"
            raise ModelError(
                f"exact=True follows up to {most:,} paths, and these laws have {many}. "
                "Leave exact out, and they are sampled."
            )
        return not sampling.samples and paths <= usual if sampling.exact is None else sampling.exact

    def _refuse_risk(self, rule: Rule) -> None:
        risk = self._job.options.risk
        if risk and (self._by_paths or not self._finite or rule.risk != risk):
            raise OptionError(
                "A policy's nested risk can be certified only under the finite laws and the risk= "
                "that it was made for. Drop risk= to certify its mean."
            )
