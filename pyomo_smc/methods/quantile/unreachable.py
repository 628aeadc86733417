"""How a run ends if no plan is found that attains the probabilities."""

from functools import partial

import numpy as np
from scipy import stats

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.convexity import is_log_concave
from pyomo_smc.constraints.chance.engine import ChanceEngine
from pyomo_smc.constraints.chance.lone_rows import LoneRows
from pyomo_smc.constraints.chance.problem import CURE
from pyomo_smc.lp.builder import with_rows
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.status import INFEASIBLE
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.sampling.sample import Chunk

# The chance that one piece of evidence misleads.
_RISK = 1e-4
_FAILURES, _MOST_DRAWS = 4000, 1 << 22
# Steps end near the most reliable plan and not at it, so it must fail this much too often.
_CLEARLY = 1.1


def unreachable(run: Run, best: Floats) -> Stop:
    """Say how much the most reliable plan found attains, and whether no plan can be enough."""
    problem, missed = run.chances.problem, 1 - run.chances.problem.probabilities
    draws = int(min(_FAILURES / missed.min(), _MOST_DRAWS))
    counts = run.chances.chunks(partial(_failures, best), run.chances.draw(draws, "mc"))
    failed, hopeless = sum(counts, np.zeros((2, len(missed))))
    k = int(np.argmax(failed / missed))
    allowed = stats.binom.isf(_RISK / len(missed), draws, missed)
    lone = [LoneRows(run.chances.design, each) for each in problem.requirements]
    convex = all(
        rows.complete or is_log_concave(run.chances.design, each)
        for rows, each in zip(lone, problem.requirements, strict=True)
    )
    shown = np.any(hopeless > allowed) or (convex and np.any(failed > _CLEARLY * allowed))
    requirement, beside = problem.requirements[k], " beside the others" * (len(missed) > 1)
    digits = max(int(np.ceil(-np.log10(max(failed[k], 1) / draws))), 1)
    wish = f"'{requirement.name}' with probability {requirement.probability:g}{beside}"
    reached = f"The most reliable plan found attains about {1 - failed[k] / draws:.{digits + 2}f}."
    if shown or _rows_conflict(run, lone, draws):
        return Stop("infeasible", f"No decision meets {wish}. {reached} {CURE}")
    return Stop(
        "maxIterations",
        f"The search ended without a decision that is shown to meet {wish}, though one may "
        f"exist. {reached} {CURE}",
    )


def _rows_conflict(run: Run, lone: list[LoneRows], draws: int) -> bool:
    """Whether the rows cannot even hold one at a time."""
    stage = run.first
    for rows in lone:
        matrix, floors = rows.floors(run.chances, draws, _RISK / len(lone))
        stage = with_rows(stage, matrix, lower=floors)
    highs = Highs(stage, run.clock)
    highs.set_costs(np.arange(stage.columns), np.zeros(stage.columns))
    return highs.solve() == INFEASIBLE


def _failures(x: Floats, chunk: Chunk, engine: ChanceEngine, clock: Clock) -> Floats:
    """Count the draws that a plan fails, and those that all plans within the bounds fail."""
    first, counts = engine.problem.design.program.first, []
    for k, margins in enumerate(engine.margins(x, chunk.values, clock)):
        draws = np.flatnonzero(margins > 0)
        least = margins[draws]
        if len(draws):
            slopes = engine.slopes(x, chunk.values[:, draws], k, clock).tocoo()
            slopes.eliminate_zeros()
            ends = np.where(slopes.data > 0, first.lower[slopes.col], first.upper[slopes.col])
            with np.errstate(invalid="ignore"):
                least += np.bincount(slopes.row, slopes.data * (ends - x[slopes.col]), len(draws))
        counts.append((len(draws), np.count_nonzero((least > 0) & (least < np.inf))))
    return np.array(counts, dtype=float).T
