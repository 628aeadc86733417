"""The likelihood ratio gradient (Rubinstein and Shapiro 1993), where decisions shift laws.

Suppose that moving x by e, y by Y e and the random entries by -S e leaves every constraint
as slack as it was. Then Q(x + e, xi) = Q(x, xi + S e) + q.Y e, and so the gradient of E Q
is Y'q - S' E[Q score], where the score is the derivative of the entries' log density.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.methods.gradients.estimator import FromCosts, block_costs
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk, Sample, central


class LikelihoodRatio(FromCosts):
    """Weighs each draw's cost, less that of the mean draw, by the score of the shifted laws."""

    noisy = True

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        shifts, self._drift = _shifts(run.design)
        self._entries = np.flatnonzero(shifts.any(axis=1))
        self._shifts = shifts[self._entries]

    def _slopes(self, decision: Floats, sample: Sample, groups: int) -> Floats:
        if not len(self._entries):
            return np.tile(self._drift, (groups, 1))
        terms = partial(_scored_costs, decision, self._entries, sample)
        return self._drift - self._means(terms, sample, groups, 1) @ self._shifts


def _scored_costs(
    decision: Floats, entries: Ints, sample: Sample, chunk: Chunk, engine: Engine, clock: Clock
) -> Floats:
    design, laws = engine.design, engine.design.distribution
    usual = engine.solve(decision, central(design).chunk(design, 0), 0, clock).costs
    excess = block_costs(decision, chunk, engine, clock) - usual * chunk.weights[chunk.weight_row]
    draws = sample.entries(design, chunk.start)
    scores = np.zeros_like(draws)
    for source, own in laws.sources:
        if np.isin(own, entries).any():
            scores[own] = source.score(draws[own])
    # The blocks that do not use an entry would add nothing but noise.
    return scores[entries] * (design.uses[:, laws.factor_of[entries]].sign().T @ excess)


def _shifts(design: Design) -> tuple[Floats, Floats]:
    """Return S and Y'q, or say which column is no shift."""
    program, slots, laws = design.program, design.program.slots, design.distribution
    for slot in np.flatnonzero(slots.kind == Kind.T)[:1]:
        why = f"has a random coefficient in {design.place(int(slot))}"
        raise _refusal(design, int(slots.column[slot]), why)
    second, count = program.second, len(laws.names)
    sides = np.concatenate([second.row_lower, second.row_upper, second.lower, second.upper])
    limits = np.flatnonzero(slots.kind <= Kind.UPPER)
    starts = np.cumsum([0, second.rows, second.rows, second.columns])
    places = starts[slots.kind[limits]] + np.where(slots.row >= 0, slots.row, slots.column)[limits]
    placing = sparse.csr_array((np.ones(len(limits)), (places, limits)), (len(sides), len(slots)))
    finite, eye = np.flatnonzero(np.isfinite(sides)), sparse.eye_array(second.columns)
    moves = sparse.csr_array(sparse.vstack([second.matrix, second.matrix, eye, eye]))[finite]
    pushes = sparse.csr_array(placing @ slots.formulas.matrix[:, :count])[finite]
    unseen = sparse.csr_array((2 * second.columns, program.first.columns))
    T = sparse.csc_array(sparse.csr_array(sparse.vstack([program.T, program.T, unseen]))[finite])

    faults = _faults(design)
    movable: Bools = np.ones(count + second.columns, dtype=bool)
    movable[list(faults)] = False
    movable[count + slots.column[np.isin(slots.kind, [Kind.COST, Kind.W])]] = False
    movable[count:] &= second.curvature == 0
    system = sparse.csc_array(sparse.hstack([pushes, moves]))
    solutions = np.zeros((len(movable), program.first.columns))
    for j in np.flatnonzero(np.diff(T.indptr)).tolist():
        wanted = -T[:, [j]].toarray()[:, 0]
        if (solution := _solution(system, movable, wanted)) is None:
            movable[:count] = True
            raise _refusal(design, j, _reason(design, _solution(system, movable, wanted), faults))
        solutions[:, j] = solution
    return solutions[:count], second.cost @ solutions[count:]


def _faults(design: Design) -> dict[int, str]:
    """Say of each entry whose law cannot be shifted why not."""
    laws, slots = design.distribution, design.program.slots
    elsewhere = {entry for entries in slots.formulas.term_entries for entry in entries}
    elsewhere.update(slots.formulas.dependence[np.flatnonzero(slots.kind > Kind.UPPER)].indices)
    faults = {}
    for source, entries in laws.sources:
        for entry in entries.tolist():
            if not source.has_density:
                faults[entry] = "is not drawn on its own from a continuous law"
            elif np.isfinite(laws.low[entry]) or np.isfinite(laws.high[entry]):
                faults[entry] = "has a law whose support ends, and that end would move"
            elif entry in elsewhere:
                faults[entry] = "also stands in a coefficient or a nonlinear expression"
    return faults


def _solution(system: sparse.csc_array, movable: Bools, wanted: Floats) -> Floats | None:
    """Solve exactly with the movable unknowns alone, if that can be done."""
    part, solution = system[:, np.flatnonzero(movable)], np.zeros(len(movable))
    if part.nnz:
        # The entries are in the user's units.
        norms = np.sqrt(part.power(2).sum(axis=0))
        norms[norms == 0] = 1.0
        scaled = part @ sparse.diags_array(1 / norms)
        found = lsqr(scaled, wanted, atol=1e-14, btol=1e-14, iter_lim=100 + 10 * len(norms))[0]
        solution[movable] = np.where(np.abs(found) > 1e-11 * np.abs(found).max(), found / norms, 0)
    missed = np.linalg.norm(system @ solution - wanted)
    return solution if missed <= 1e-8 * np.linalg.norm(wanted) else None


def _reason(design: Design, solution: Floats | None, faults: dict[int, str]) -> str:
    for entry, fault in faults.items():
        if solution is not None and solution[entry]:
            return f"shifts '{design.distribution.names[entry]}', which {fault}"
    return "changes the second stage in a way that no shift of the random Params can"


def _refusal(design: Design, column: int, why: str) -> ModelError:
    return ModelError(
        "gradient='likelihood_ratio' does not apply: each first-stage Var must only shift "
        "independent continuous laws on the whole line, such as normal ones, but "
        f"'{design.program.first.column_names[column]}' {why}. Use gradient='duals'."
    )
