"""Sharing the risk of a joint requirement among very many rows.

A window of draws says little of a row that fails in one draw of twenty thousand. Each row's own
tail can be fitted, though, and the sum of those tails is a convex function that an LP holds whole.
Tuning then finds the sum at which the rows together fail as often as they may.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse, special

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.engine import ChanceEngine
from pyomo_smc.constraints.chance.sides import Sides
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Chunk

# With more rows than this, on as many columns, cuts would take thousands of steps.
_WIDE = 48
_DRAWS = 1 << 14
_FITTED = np.linspace(0.9, 3.1, 12)
_STEP, _NARROWEST, _STEEPEST = 0.2, 1e-3, 1e3
# A bend of the tail counts if it is this many standard errors.
_BENT = 3.0


def is_wide(sides: Sides) -> bool:
    """Whether a requirement has so many rows, on so many columns, that it needs an allotment."""
    return min(len(sides), len(np.union1d(sides.fixed.indices, sides.column))) > _WIDE


@dataclass(frozen=True)
class Allotment:
    """The sum of the sides' chances of failing, in units of what the requirement allows.

    Side ``i`` has ``room = limits[i] - matrix[i] @ x``. Its risk is 1 without any room, and falls
    by ``rates[i, j]`` over the next ``widths[i, j]``. Below that it rises by ``STEEPEST``.
    """

    matrix: sparse.csr_array
    limits: Floats
    widths: Floats
    rates: Floats
    steepest: float = _STEEPEST

    @staticmethod
    def fitted(run: Run, k: int, x: Floats) -> "Allotment":
        """Fit the tails at a plan. Random coefficients move them as their means would."""
        sides, tail = run.chances.problem.sides[k], 1 - run.chances.problem.probabilities[k]
        assert sides is not None
        scores = np.arange(-special.ndtri(tail), -special.ndtri(tail / len(sides) / 200), _STEP)
        risks = np.append(special.ndtr(-scores[:-1]) / tail, 0.0)
        quantiles = _extended(_quantiles(run, k, x), _worst(run, sides, x), scores)
        widths = np.maximum(np.diff(quantiles, axis=1), _NARROWEST)
        rates = -np.diff(risks) / widths
        order = np.argsort(-rates, axis=1, kind="stable")
        widths, rates = (np.take_along_axis(each, order, 1) for each in (widths, rates))
        central = np.broadcast_to(
            run.chances.design.central[:, None], (len(run.chances.design.central), len(sides))
        )
        matrix = sides.coefficients(np.arange(len(sides)), central)
        return Allotment(matrix, matrix @ x - quantiles[:, -1] + widths.sum(axis=1), widths, rates)

    def risk(self, x: Floats) -> float:
        """The sum at a plan."""
        room = self.limits - self.matrix @ x
        lacking = np.clip(np.cumsum(self.widths, axis=1) - room[:, None], 0.0, self.widths)
        return float(np.sum(lacking * self.rates) + self.steepest * np.maximum(-room, 0.0).sum())


def _quantiles(run: Run, k: int, x: Floats) -> Floats:
    """Each side's violation at the normal scores ``_FITTED``."""
    ranks = (_DRAWS * special.ndtr(-_FITTED)).astype(int)
    most, parts = ranks[0] + 1, list[Floats]()
    for part in run.chances.chunks(partial(_violations, k, x), run.chances.draw(_DRAWS)):
        parts.append(part)
        if sum(each.shape[1] for each in parts) > 2 * most:
            parts = [np.partition(np.hstack(parts), -most, axis=1)[:, -most:].copy()]
    return np.maximum(np.sort(np.hstack(parts), axis=1)[:, -1 - ranks], -1e6)


def _extended(quantiles: Floats, worst: Floats, scores: Floats) -> Floats:
    """Fit a line in the normal score, unless the tail is clearly heavier or lighter than that.

    A heavy tail gets a parabola. A light one nears its bound as a power of the risk.
    """
    above = special.ndtr(-_FITTED)
    density = np.exp(-(_FITTED**2) / 2) / np.sqrt(2 * np.pi)
    covariance = np.minimum.outer(above, above) - np.outer(above, above)
    weights = _DRAWS * np.outer(density, density) * np.linalg.inv(covariance)
    fits = []
    for terms in (2, 3):
        basis = np.vander(_FITTED, terms)
        spread = np.linalg.inv(basis.T @ weights @ basis)
        fits.append(quantiles @ weights @ basis @ spread)
    line, parabola = fits
    clearly = _BENT * np.sqrt(spread[0, 0]) * np.abs(line[:, 0])
    heavy, light = parabola[:, 0] > clearly, (parabola[:, 0] < -clearly) & (worst[:, 0] < np.inf)
    found = line @ np.vander(scores, 2).T
    found[heavy] = parabola[heavy] @ np.vander(scores, 3).T
    gaps = np.log(np.maximum(worst[light] - quantiles[light], 1e-9))
    power = gaps @ np.linalg.pinv(np.vander(np.log(above), 2)).T
    found[light] = worst[light] - np.exp(power @ np.vander(special.log_ndtr(-scores), 2).T)
    rising: Floats = np.maximum.accumulate(np.minimum(found, worst), axis=1)
    return rising


def _worst(run: Run, sides: Sides, x: Floats) -> Floats:
    """A column of bounds on the violations, from the ranges of the laws."""
    laws = run.chances.design.distribution
    low, high = run.chances.design.program.slots.formulas.ranges(laws.low, laws.high)
    on_slots = sides.on_slots(x)
    rising, falling = (sparse.csr_array(on_slots.multiply(s * on_slots > 0)) for s in (1, -1))
    worst = rising @ high + falling @ low + sides.fixed @ x + sides.offset
    return np.where(np.isnan(worst), np.inf, worst)[:, None]


def _violations(k: int, x: Floats, chunk: Chunk, engine: ChanceEngine, clock: Clock) -> Floats:
    sides = engine.problem.sides[k]
    assert sides is not None
    return sides.violations(x, chunk.values)
