"""A whole multistage solve, from the horizon to an answer and its rule."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.driver.answer import Answer, Figures
from pyomo_smc.driver.conclusion import undecided
from pyomo_smc.driver.rules import OPTIMAL, as_stop
from pyomo_smc.errors import ModelError
from pyomo_smc.lp import status
from pyomo_smc.methods.sddp.method import Nested
from pyomo_smc.multistage.certificate.verdict import Verdict, unseen_share
from pyomo_smc.multistage.choice import chosen_method, refuse_two_stage_options
from pyomo_smc.multistage.cuts import Cuts
from pyomo_smc.multistage.dynamics.record import Dynamics
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.multistage.lookahead import Lookahead
from pyomo_smc.multistage.rule import Rule
from pyomo_smc.multistage.run import HorizonRun, running
from pyomo_smc.multistage.simulation import follow
from pyomo_smc.multistage.tree import solve_tree
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.base import improves_for_ever
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.runtime.clock import Clock, Stop

_UNCHECKED = (
    "The run ended before this policy was checked. smc.evaluate(model, policy=...) measures its "
    "cost, and solve(model, policy=...) goes on from it."
)
_GRACE = 2.0


def solve(
    horizon: Horizon, options: Options, monitor: Monitor, clock: Clock, start: Rule | None = None
) -> tuple[Answer, Rule | None]:
    """Find a rule and certify it, going on from ``start`` if that is given."""
    refuse_two_stage_options(options)
    graph = Graph.of(horizon, dynamics := Dynamics.of(horizon))
    method = chosen_method(graph, options, start)
    if start and not (start.dynamics.same_as(dynamics) and start.risk == options.risk):
        raise ModelError(
            "The policy was made for other laws, or another risk=, so its cuts do not hold here. "
            "Solve without policy=. To see how it does under these laws, use smc.evaluate."
        )
    options = options.changed(method=method)
    monitor.started(method, graph.paths < np.inf, len(graph.stages))
    try:
        with running(graph, options, monitor, clock) as run:
            if method == "extensive":
                return _extensive(run)
            answer, rule = _nested(run, start if isinstance(start, Cuts) else None)
        if answer.termination == "unbounded":
            answer = _if_feasible(answer, graph, options, clock)
        return answer, rule
    except (Stop, KeyboardInterrupt) as end:
        return undecided(as_stop(end), options), None


def _if_feasible(unbounded: Answer, graph: Graph, options: Options, clock: Clock) -> Answer:
    """A ray makes a problem unbounded only if it has a feasible policy. So look for one."""
    options = options.changed(risk=None, abs_tol=1.0)
    with running(graph.without_costs(), options, Monitor(), clock) as run:
        stop = Nested(run, None).solve()
    if stop.termination == "infeasible":
        return replace(unbounded, termination=stop.termination, message=stop.message)
    if stop is OPTIMAL:
        return unbounded
    return replace(
        unbounded,
        termination="error" if stop.termination == "feasible" else stop.termination,
        message=f"No feasible policy was found. {stop.message} Any that exists has no optimum. "
        + unbounded.message,
    )


def _extensive(run: HorizonRun) -> tuple[Answer, Rule | None]:
    graph, options = run.graph, run.options
    tree = solve_tree(graph, options.risk, partial(run.tolerance, exact=True), run.clock)
    if tree.status == status.INFEASIBLE:
        raise Stop("infeasible", tree.message)
    if tree.status == status.UNBOUNDED:
        raise improves_for_ever()
    run.scenario_solves = int(graph.paths)
    run.record(int(graph.paths), tree.value, tree.bound)
    gap, verdict = (
        max(tree.value - tree.bound, 0.0),
        Verdict(tree.value, 0.0, run.scenario_solves, True),
    )
    stop = OPTIMAL if gap <= run.tolerance(tree.value, exact=True) else run.clock.expired()
    answer = _with_claims(run, _bare(run, stop, tree.opening), verdict, gap)
    return answer, Lookahead(graph.dynamics, options.risk)


def _nested(run: HorizonRun, start: Cuts | None) -> tuple[Answer, Rule | None]:
    method = Nested(run, start)
    stop, latest = method.solve(), method.latest
    answer = _bare(run, stop, None)
    if stop.termination in ("infeasible", "unbounded") or not (latest or method.main.cuts.pools):
        return answer, None
    cuts, horizon = latest.cuts if latest else method.main.snapshot(), run.graph.horizon
    with suppress(Stop, KeyboardInterrupt):
        clock = Clock(None if stop is OPTIMAL else _GRACE)
        draws = horizon.distribution.mean[:, None]
        paths = follow(run.engine, cuts, draws, clock, True, horizon.first_random_stage)
        if np.isfinite(paths.costs[0]):
            answer = _bare(run, stop, paths.primals)
    if latest is None:
        return replace(answer, figures=replace(answer.figures, notes=(_UNCHECKED,))), cuts
    return _with_claims(run, answer, latest.verdict, latest.gap), cuts


def _bare(run: HorizonRun, stop: Stop, opening: list[Floats] | None) -> Answer:
    answer = replace(undecided(stop, run.options, run.scenario_solves), history=tuple(run.history))
    if opening is None:
        return answer
    horizon = run.graph.horizon
    columns = run.graph.columns(opening, horizon.distribution.mean[:, None])
    return replace(answer, decision=columns[0, horizon.opening])


def _with_claims(run: HorizonRun, answer: Answer, verdict: Verdict, gap: float) -> Answer:
    known = not np.isnan(verdict.mean)
    averse = run.options.risk is not None and not np.isnan(verdict.expected)
    figures = Figures(
        run.estimate(verdict.mean, verdict.half_width if known else np.inf),
        verdict.exact,
        verdict.paths,
        run.scenario_solves,
        verdict.failed,
        unseen_share(verdict, run.options.accuracy.confidence),
        expected=run.estimate(verdict.expected, verdict.half_width) if averse else None,
    )
    tolerance = run.amount(run.tolerance(verdict.mean, verdict.exact))
    return replace(answer, figures=figures, gap=run.amount(gap), tolerance=tolerance)
