"""One solve from Pyomo model to write-back, as both of Pyomo's solver interfaces need it."""

import math
import sys
import warnings
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TextIO

from pyomo.contrib.solver.common.config import TextIO_or_Logger
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from pyomo_smc.arrays import Floats
from pyomo_smc.driver.answer import Answer
from pyomo_smc.driver.driver import drive
from pyomo_smc.driver.job import Job, Task
from pyomo_smc.errors import ClusterLostError, ModelError, OptionError, SMCWarning
from pyomo_smc.modeling.compiler.compiled import Compiled, compile_model
from pyomo_smc.modeling.policy.policy import policy_of, starting_rule
from pyomo_smc.modeling.reporting.log import Log
from pyomo_smc.modeling.reporting.progress import with_progress
from pyomo_smc.modeling.reporting.report import Report
from pyomo_smc.modeling.solver.chances import answer_by_call, response_to
from pyomo_smc.modeling.solver.duals import duals_of, load_duals, wants_duals, with_note_on_duals
from pyomo_smc.modeling.solver.policy_path import policy_path
from pyomo_smc.modeling.solver.soundness import checked
from pyomo_smc.modeling.solver.writeback import current_decision, rounded, solution, write_back
from pyomo_smc.options.declarations import Options
from pyomo_smc.options.features import Feature
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.runtime.clock import Clock

# Seconds left for the second stage's values when the solve has used up its time limit.
_GRACE = 0.3


@dataclass(frozen=True)
class Finished:
    """The end of a solve, ready to be put into either kind of Pyomo results object."""

    compiled: Compiled
    report: Report
    decision: Floats | None
    response: Floats | None
    duals: dict[Any, float]
    seconds: float

    @property
    def values(self) -> list[tuple[Any, float | None]]:
        """Each Var with its value, which is None where a later stage has no solution."""
        return (
            [] if self.decision is None else solution(self.compiled, self.decision, self.response)
        )

    @property
    def incumbent(self) -> float | None:
        """The decision's expected objective, if that is known."""
        mean = self.report.objective.mean
        return float(mean) if self.decision is not None and math.isfinite(mean) else None

    @property
    def bound(self) -> float:
        """The expected objective moved by the gap towards better values."""
        sense = self.compiled.program.sense
        if self.incumbent is None:
            return -sense * math.inf
        return self.incumbent - sense * float(self.report.gap)


def solve_model(model: Any, options: Options) -> Finished:
    """Compile and solve a model, and load the decision if the options say so."""
    interface = options.interface
    clock = Clock(options.budgets.time_limit)
    compiled = compile_model(model, options.sampling.exact)
    compiled.require_support(Feature.OPTIMISING, options)
    program, horizon = compiled.program, compiled.horizon
    start = _warm_start(compiled) if interface.warmstart and horizon is None else None
    earlier = starting_rule(interface.policy, compiled)
    priced = wants_duals(model)
    compiling = clock.elapsed

    with ExitStack() as stack:
        streams = TextIO_or_Logger(interface.tee)
        log = Log(
            [*streams, *_log_files(interface.logfile, stack)],
            compiled,
            options.risk,
            options.sampling,
        )
        # A log on the screen already shows progress, and a bar would garble it.
        monitor: Monitor = log if streams else stack.enter_context(with_progress(log))
        task = Task(solution=start if horizon is None else earlier, prices=priced)
        answer = _solved(compiled, compiled.job(options, monitor, clock), task)
        answer = with_note_on_duals(compiled, answer) if priced else answer
        answer = replace(answer, decision=rounded(answer.decision, compiled.decided))
        answer = answer_by_call(compiled, checked(program, compiled.distribution, answer))
        policy = None if answer.policy is None else policy_of(compiled, *answer.policy)
        report = Report(compiled, answer, options.risk, options.sampling.seed, policy)
        log.finished(report)
    if interface.raise_exception_on_nonoptimal_result and not report.converged:
        raise NoOptimalSolutionError(str(report))

    response, duals = None, duals_of(compiled, answer)
    if answer.decision is not None:
        limit = options.budgets.time_limit
        left = None if limit is None else max(limit - clock.elapsed, _GRACE)
        left = _GRACE if answer.termination == "userInterrupt" else left
        if horizon is not None:
            response = policy_path(
                horizon, answer.policy, answer.decision, compiled.current_draw(), left
            )
        else:
            with suppress(KeyboardInterrupt):
                response = response_to(compiled, answer.decision, left)
        response = rounded(response, program.second)
        if interface.load_solutions:
            write_back(compiled, answer.decision, response)
    if interface.load_solutions:
        load_duals(model, duals)
    seconds = clock.elapsed
    if interface.report_timing:
        sys.stdout.write(
            f"{compiling:8.2f} seconds to read the model\n"
            f"{seconds - compiling:8.2f} seconds to solve it\n"
        )
    return Finished(compiled, report, answer.decision, response, duals, seconds)


def _solved(compiled: Compiled, job: Job, task: Task) -> Answer:
    try:
        return drive(job, task)
    except ClusterLostError as error:
        answer, error.answer = error.answer, None
        if answer and (plan := rounded(answer.decision, compiled.decided)) is not None:
            error.decision = dict(zip(compiled.decided.column_names, plan.tolist(), strict=True))
            error.add_note("The best plan so far is in this error's `decision`.")
        if answer and answer.policy:
            error.policy = policy_of(compiled, *answer.policy)
            error.add_note("The best policy so far is in this error's `policy`.")
        raise


def _warm_start(compiled: Compiled) -> Floats | None:
    try:
        return current_decision(compiled)
    except ModelError as error:
        warnings.warn(f"warmstart=True is ignored. {error}", SMCWarning, stacklevel=4)
        return None


def _log_files(path: Path | None, stack: ExitStack) -> list[TextIO]:
    if path is None:
        return []
    try:
        return [stack.enter_context(path.open("w", encoding="utf-8"))]
    except OSError as error:
        raise OptionError(f"Cannot write the logfile '{path}': {error.strerror}.") from error
