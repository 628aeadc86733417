"""Solving a finite horizon exactly, as one program over its whole tree."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.listing import listing
from pyomo_smc.lp.elastic import least_violation
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.proofs import require_proof
from pyomo_smc.lp.status import FEASIBILITY, INFEASIBLE, OPTIMAL
from pyomo_smc.multistage.graph import Graph, Stage, tree_widths
from pyomo_smc.multistage.rule import failing, no_feasible_policy
from pyomo_smc.multistage.tree_form import Root, tree_form
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.runtime.clock import Clock, Stop, aside

_HUGE = 1e30


@dataclass(frozen=True)
class TreeSolution:
    """In scaled units. ``opening`` has the solutions of the stages before the tree branches."""

    status: int
    value: float = np.nan
    bound: float = np.nan
    opening: list[Floats] = field(default_factory=list)
    message: str = ""


def tree_size(graph: Graph) -> float:
    """Count the rows, columns and coefficients of the tree's program."""
    size = 0.0
    for stage, width in zip(graph.stages, tree_widths(graph.stages), strict=True):
        problem, lp = stage.problem, stage.problem.fixed
        random = int(np.sum(problem.in_T | problem.in_W))
        size += width * max(lp.rows + lp.columns + lp.matrix.nnz + problem.T.nnz + random, 1)
    return size


def solve_tree(
    graph: Graph, risk: CVaR | None, tolerance: Callable[[float], float], clock: Clock
) -> TreeSolution:
    """Solve to the gap that ``tolerance`` allows at a value.

    An integer solve that runs out of time gives its best solution so far, with its true bound.
    """
    root = Root(0, np.zeros(0), graph.stages[0].listed(np.zeros(1, dtype=np.int64))[0][:, 0])
    form = clock.wait_for(aside(lambda: tree_form(graph.stages, root, risk)))
    highs = clock.wait_for(aside(lambda: Highs(form.lp, clock)))
    offset = graph.constant / graph.cost_unit
    absolute, relative = form.weight * tolerance(-offset), tolerance(_HUGE) / _HUGE
    highs.set_gap(0.99 * absolute, 0.99 * relative, form.weight * offset)
    try:
        if (status := highs.solve()) != OPTIMAL:
            require_proof(form.lp, status, clock)
        if status == INFEASIBLE:
            return TreeSolution(status, message=_infeasibility(graph, root, clock))
        if status != OPTIMAL:
            return TreeSolution(status)
        point = highs.primal
    except Stop as stop:
        found = highs.incumbent if highs.integer and stop.termination == "maxTimeLimit" else None
        if found is None:
            raise
        point = found
    value, starts = float(form.lp.cost @ point), form.first_columns
    bound = min(highs.bound, value) if highs.integer else value
    opening = [point[None, starts[k] : starts[k + 1]] for k in range(form.widths.count(1))]
    return TreeSolution(OPTIMAL, value / form.weight, bound / form.weight, opening)


def first_failure(stages: Sequence[Stage], root: Root, clock: Clock) -> tuple[int, int]:
    """Find the first stage that an infeasible tree cannot get through, and the row most to blame.

    The row is -1 if only bounds or whole numbers stand in the way.
    """

    def fails(last: int) -> bool:
        lp = tree_form(stages[: last + 1], root, None).lp
        return Highs(replace(lp, cost=np.zeros(lp.columns)), clock).solve() == INFEASIBLE

    last = bisect_left(range(len(stages) - 1), True, key=fails)
    form, rows = tree_form(stages[: last + 1], root, None), stages[last].problem.fixed.rows
    violation = least_violation(form.lp, clock)
    weights = violation.involved[form.lp.columns + form.first_rows[last] :]
    if violation.total <= FEASIBILITY / 100 or not weights.any():
        return last, -1
    return last, int(weights.reshape(-1, rows).sum(axis=0).argmax())


def _infeasibility(graph: Graph, root: Root, clock: Clock) -> str:
    stage, row = first_failure(graph.stages, root, clock)
    integers = graph.horizon.program.second.integer_names
    whole = f" with whole values of {listing(integers)}" if integers and row < 0 else ""
    return no_feasible_policy(failing(graph, stage, row) + whole)
