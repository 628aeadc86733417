"""Lower bounds on a sample's optimum that cost little, however weak they are."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.lp.quadratic.solver import solver_of
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.methods.cutting_planes.simplex_master import SimplexMaster
from pyomo_smc.recourse.extensive_form import extensive_form, form_size, has_form
from pyomo_smc.recourse.oracle import Outcome
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.sample import Sample

_QUICK_FORM = 1_000_000


def by_cuts(run: Run, decision: Floats, sample: Sample, outcome: Outcome) -> float:
    """Minimise the cuts of one pass, held up by the least that the second stage can cost."""
    program, first = run.design.program, run.first
    master = SimplexMaster(run.region, len(outcome.shares), 1, run.clock)
    if not np.any(program.second.integer):
        master.add(decision, outcome)
    if np.isfinite(least := _least_recourse(run, sample)):
        # A risk measure is never below the plain mean.
        plain = program.auxiliary.plain_costs
        master.add_floor(np.append(plain - first.cost, least)[None])
    trial = master.solve(decision, np.inf, 0.1 * abs(outcome.value))
    return -np.inf if trial is None else trial.bound


def by_relaxation(run: Run, sample: Sample) -> float:
    """Solve the extensive form without its integers, if it is small."""
    if not has_form(run.design.program) or form_size(run.design, sample) > _QUICK_FORM:
        return -np.inf
    form = extensive_form(run.design, run.region.stage, sample)
    solver = solver_of(form.costs_times(sample.size).relaxed(), run.clock)
    return solver.value / sample.size if solver.solve() == OPTIMAL else -np.inf


def _least_recourse(run: Run, sample: Sample) -> float:
    """The mean second-stage cost with every Var at its cheapest value, whatever the rows say."""
    design = run.design
    second, recourse = design.program.second, design.program.recourse
    sums, weights = np.zeros(second.columns), np.zeros(second.columns)
    curved = second.curvature > 0
    for start in sample.starts(design):
        run.clock.check()
        chunk = sample.chunk(design, start)
        kinds = Kind.COST, Kind.LOWER, Kind.UPPER
        filled = {kind: recourse.vector(kind, chunk.values).T.copy() for kind in kinds}
        weight = chunk.weights[chunk.weight_row[design.blocks.columns.owner]]
        cost = filled[Kind.COST] * weight
        ends = np.where(cost > 0, filled[Kind.LOWER], np.where(cost < 0, filled[Kind.UPPER], 0.0))
        if second.curved:
            best = -filled[Kind.COST][curved] / second.curvature[curved, None]
            ends[curved] = np.clip(best, filled[Kind.LOWER][curved], filled[Kind.UPPER][curved])
            cost[curved] += weight[curved] * second.curvature[curved, None] * ends[curved] / 2
        sums += (cost * ends).sum(axis=1)
        weights += weight.sum(axis=1)
    return float(np.sum(sums / weights))
