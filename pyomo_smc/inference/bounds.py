"""Bounds on the optimum that involve no sampling (Ermoliev and Wets 1988, chapter 2)."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.driver.job import Job
from pyomo_smc.inference.cells import Cells
from pyomo_smc.lp.quadratic.solver import solver_of
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.extensive_form import extensive_form, form_size, size_limit
from pyomo_smc.run.feasibility.region import tidy
from pyomo_smc.run.problem import prepare
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk, Sample


@dataclass(frozen=True)
class Side:
    """One of the two bounds, with the reason if it is infinite."""

    value: float
    reason: str = ""


@dataclass(frozen=True)
class _Weighted(Sample):
    """Given values of the slots, with a row of weights for each family."""

    values: Floats
    weights: Floats
    size: int

    def chunk(self, design: Design, start: int) -> Chunk:
        part = np.s_[:, start : start + design.chunk_size]
        values, weights = (np.ascontiguousarray(a[part]) for a in (self.values, self.weights))
        return Chunk(start, values, weights, design.family_of)


def compute_bounds(job: Job, cells: int) -> tuple[Side, Side]:
    """Return the low and high ends in the user's sense, from up to ``cells`` boxes a family."""
    design, units = prepare(job.program, job.distribution)
    families = [Cells(design, family, cells) for family in range(len(design.families))]
    lower, upper, engine, refined = Side(-np.inf), Side(np.inf), None, True
    while refined:
        found, decision = _side(design, families, upper=False)
        lower = found if found.value >= lower.value else lower
        if decision is None:
            found, decision = _side(design, families, upper=True)
            upper = found if found.value <= upper.value else upper
        if decision is None:
            break
        engine = engine or Engine(design, decision, cells, job.monitor.paused)
        refined = False
        for family, own in enumerate(families):
            refined |= own.refine(partial(_costs, engine, decision, family))
    found = _side(design, families, upper=True)[0]
    upper = found if found.value <= upper.value else upper
    if lower.value == np.inf:
        upper = lower
    elif upper.value == -np.inf:
        lower = upper
    # Sides that meet may cross by a rounding error.
    low, high = sorted(
        (Side(units.objective(side.value), side.reason) for side in (lower, upper)),
        key=lambda side: side.value,
    )
    return low, high


def _side(design: Design, families: list[Cells], upper: bool) -> tuple[Side, Floats | None]:
    """Solve the problem whose laws bound the cost from one side."""
    nothing, first = np.inf if upper else -np.inf, design.program.first
    if why := next((own.obstacles[upper] for own in families if own.obstacles[upper]), ""):
        return Side(nothing, why), None
    laws = [own.points(upper) for own in families]
    parts = {k: (families[k].slot_values(values), p) for k, (values, p) in enumerate(laws)}
    sample = _sample(design, parts)
    if form_size(design, sample) > size_limit(design.program):
        return Side(nothing, "its bounding problem is too large; try fewer cells"), None
    solver = solver_of(extensive_form(design, first, sample), Clock())
    solver.set_gap(1e-9, 1e-7)
    if (status := solver.solve()) == OPTIMAL:
        decision = tidy(first, solver.primal[: first.columns])
        return Side(solver.value if upper else solver.bound), decision
    if status == INFEASIBLE:
        where = "at every corner of the laws' ranges" if upper else "for every outcome"
        return Side(np.inf, f"no decision is feasible {where}"), None
    return Side(-np.inf, f"the {'model' if upper else 'bounding problem'} is unbounded"), None


def _sample(design: Design, parts: dict[int, tuple[Floats, Floats]]) -> _Weighted:
    """Lay some families' slot values and weights side by side."""
    size = max(len(chances) for _, chances in parts.values())
    values = np.repeat(design.central[:, None], size, axis=1)
    weights = np.zeros((len(design.families), size))
    for family, (own, chances) in parts.items():
        values[design.family_slots[family], : len(chances)] = own
        weights[family, : len(chances)] = chances
    return _Weighted(values, weights, size)


def _costs(engine: Engine, decision: Floats, family: int, values: Floats) -> Floats:
    """Return a family's cost for each column of values; infinite where it has no optimum."""
    design, costs = engine.design, []
    sample = _sample(design, {family: (values, np.ones(values.shape[1]))})
    for start in sample.starts(design):
        solved = engine.solve(decision, sample.chunk(design, start), 0, Clock())
        each = np.where(solved.status == OPTIMAL, solved.costs, np.inf)
        costs.append(each[design.family_of == family].sum(axis=0))
    return np.concatenate(costs)
