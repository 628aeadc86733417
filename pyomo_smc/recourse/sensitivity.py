"""How the cost of single draws changes with each random entry and with the decision."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.problem.formulas import Formulas
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.oracle import Oracle
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.joining import Columns
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk, Sample


@dataclass(frozen=True)
class Sensitivities(Columns):
    """A column for each draw: its cost, and that cost's slopes in the entries and the decision.

    The cost is NaN for a draw without a solution.
    """

    costs: Floats
    rates: Floats
    slopes: Floats


@dataclass(frozen=True)
class _Given(Sample):
    draws: Floats
    size: int

    def entries(self, design: Design, start: int) -> Floats:
        return self.draws[:, start : start + design.chunk_size]

    def chunk(self, design: Design, start: int) -> Chunk:
        values = design.program.slots.formulas(self.entries(design, start))
        defined = np.isfinite(values).all(axis=0)
        values[:, ~defined] = design.central[:, None]
        weights = np.atleast_2d(defined).astype(float)
        return Chunk(start, values, weights, np.zeros_like(design.family_of))


def sensitivities(oracle: Oracle, decision: Floats, draws: Floats) -> Sensitivities:
    """Solve ``(entries, n)`` draws, which need not be ones that the laws can produce."""
    [found] = oracle.summaries(partial(_solve, decision), [_Given(draws, draws.shape[1])])
    return found


def _solve(
    decision: Floats, sample: Sample, start: int, engine: Engine, clock: Clock
) -> Sensitivities:
    design, program = engine.design, engine.design.program
    chunk, slots = sample.chunk(design, start), program.slots
    responses = program.second.curved or bool(np.isin(slots.kind, (Kind.COST, Kind.W)).any())
    solved = engine.solve(decision, chunk, chunk.size, clock, responses)
    failed = solved.status.any(axis=0) | (chunk.weights[0] == 0)
    duals, in_T = solved.duals.T[: program.second.rows], slots.kind == Kind.T
    slopes = -(program.T.T @ duals)
    np.subtract.at(slopes, slots.column[in_T], solved.duals.T[program.second.rows :])
    primals = np.nan_to_num(solved.primals.T)
    rates = program.recourse.rates(decision, chunk.values, duals, primals)
    return Sensitivities(
        np.where(failed, np.nan, solved.costs.sum(axis=0)),
        _chained(slots.formulas, sample.entries(design, start), rates),
        slopes,
    )


def _chained(formulas: Formulas, draws: Floats, rates: Floats) -> Floats:
    """Carry rates from the slots to the entries, differencing the terms that are not linear."""
    by_entry, by_term = np.split(formulas.matrix.T @ rates, [formulas.entry_count])
    if formulas.terms:
        by_entry += formulas.whole_plan.carried_back(draws, by_term)
    return by_entry
