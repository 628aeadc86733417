"""Gradients from the costs of nearby decisions on the same draws."""

from functools import cached_property, partial

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.methods.gradients.estimator import FromCosts, block_costs
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Chunk, Sample
from pyomo_smc.sampling.samplers import Address, generator

# As a share of a column's size: far above the solvers' tolerances, and far below any law's spread.
_STEP = 1e-5
_DIRECTIONS = 64


class _Perturbing(FromCosts):
    @cached_property
    def _linked(self) -> Ints:
        """The columns that T has entries for. Unlike ``Program.links``, they may be fixed."""
        program = self._run.design.program
        return np.union1d(program.T.indices, program.slots.column[program.slots.kind == Kind.T])

    def _steps(self, decision: Floats) -> Floats:
        return _STEP * np.maximum(np.abs(decision), 1.0)


class Differences(_Perturbing):
    """Forward differences, or backward ones where a step forward would be infeasible."""

    def _slopes(self, decision: Floats, sample: Sample, groups: int) -> Floats:
        def costs(point: Floats) -> Floats:
            return self._means(partial(_totals, point), sample, groups, 1)[:, 0]

        first, steps, here = self._run.first, self._steps(decision), costs(decision)
        slopes = np.zeros((groups, first.columns))
        for j in self._linked:
            inward = steps[j] if decision[j] + steps[j] <= first.upper[j] else -steps[j]
            for step in (inward, -inward):
                moved = decision.copy()
                moved[j] += step
                slopes[:, j] = (costs(moved) - here) / step
                if np.isfinite(slopes[:, j]).all():
                    break
            else:
                raise ModelError(
                    f"gradient='differences' does not apply: moving '{first.column_names[j]}' a "
                    "little, up or down, leaves the second stage without a solution. Use "
                    "gradient='duals', or give its constraints a penalised slack."
                )
        return slopes


class Simultaneous(_Perturbing):
    """SPSA (Spall 1992): two solves, at ``x + v`` and ``x - v``, for a ``v`` of random signs.

    No two groups share their signs, so that independent groups stay independent. Each column's
    slope is noise to the others, also at an optimum where constraints press. So the previous
    estimate is taken out of the differences and added back, which changes no mean.
    """

    noisy = True

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._guess = np.zeros(len(self._linked))

    def _slopes(self, decision: Floats, sample: Sample, groups: int) -> Floats:
        run, linked = self._run, self._linked
        slopes = np.zeros((groups, run.first.columns))
        if len(linked):
            steps, address = self._steps(decision)[linked], run.draw(0).address
            cost = run.first.cost[linked]
            offset = cost - self._guess
            terms = partial(_quotients, decision, linked, steps, offset, groups, address)
            slopes[:, linked] = self._means(terms, sample, groups, 2) - offset
            # Few directions give a poor estimate, whose errors must not feed on themselves.
            trust = 1 / (1 + 2 * len(linked) / min(sample.size, _DIRECTIONS))
            self._guess += trust * (cost + slopes[:, linked].mean(axis=0) - self._guess)
        if not np.isfinite(slopes).all():
            raise ModelError(
                "gradient='spsa' does not apply: it moves all first-stage Vars a little both "
                "ways, and here that leaves the second stage without a solution, as it can when "
                "a capacity is zero. Use gradient='duals' or 'differences'."
            )
        return slopes


def _totals(decision: Floats, chunk: Chunk, engine: Engine, clock: Clock) -> Floats:
    return block_costs(decision, chunk, engine, clock).sum(axis=0, keepdims=True)


def _quotients(
    decision: Floats,
    linked: Ints,
    steps: Floats,
    offset: Floats,
    groups: int,
    address: Address,
    chunk: Chunk,
    engine: Engine,
    clock: Clock,
) -> Floats:
    """Estimate each draw's second-stage gradient plus the offset."""
    draws, runs = np.arange(chunk.size), max(_DIRECTIONS // groups, 1)
    # A run of consecutive draws is as evenly spread as the sampler can make it.
    lane = draws % groups + groups * (draws * runs // chunk.size)
    signs = generator((*address, chunk.start)).choice([-1.0, 1.0], (lane.max() + 1, len(linked)))
    # Opposite signs give the same quotient, and equal ones can be solved together.
    patterns, pattern = np.unique(signs * signs[:, :1], axis=0, return_inverse=True)
    pattern, terms = pattern.ravel()[lane], np.zeros((len(linked), chunk.size))
    for k in np.unique(pattern):
        chosen, move = np.flatnonzero(pattern == k), np.zeros_like(decision)
        move[linked] = patterns[k] * steps
        values, weights = chunk.values.take(chosen, axis=1), chunk.weights.take(chosen, axis=1)
        part = Chunk(chunk.start, values, weights, chunk.weight_row)
        up, down = (_totals(decision + way, part, engine, clock) for way in (move, -move))
        rise = (up - down) / 2 + weights[0] * (offset @ move[linked])
        terms[:, chosen] = rise / move[linked, None]
    return terms
