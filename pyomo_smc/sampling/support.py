"""What the laws can produce, however unlikely: their ends, and the ways towards them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.laws.joint.process import Process
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.importance.tilts import EDGE
from pyomo_smc.sampling.samplers import generator
from pyomo_smc.sampling.zero_coefficients import SLIVER, Zero, ZeroSearch

_STRIDES = np.array([1e3, 1e6])
_HUGE = 1e150


@dataclass(frozen=True)
class Approach:
    """Four draws, each further towards some ends. Only the ``open`` entries differ among them.

    Those have an end that is infinite, or at which a formula is undefined.
    """

    draws: Floats
    values: Floats
    open: Bools


class Support:
    """Maps uniforms to possible draws, with a uniform at its edge standing for the very end.

    A correlation makes no outcome impossible unless it is singular, so all others are dropped.
    """

    def __init__(self, design: Design) -> None:
        self._design, laws = design, design.distribution
        sources, parts = [], [sparse.coo_array((0, 0))]
        self._correlated = np.zeros(len(laws.names), dtype=bool)
        for source, entries in laws.sources:
            if loose := source.loosened():
                parts.append(sparse.coo_array(loose[1]))
                self._correlated[entries] = True
            elif source.joint:
                parts.append(sparse.coo_array((source.width, source.dimension)))
            else:
                parts.append(sparse.coo_array(sparse.eye_array(source.width)))
            sources.append((loose[0] if loose else source, entries))
        self._laws = Distribution(laws.names, sources)
        order = np.argsort(np.concatenate([np.zeros(0), *(entries for _, entries in sources)]))
        self.mixing = sparse.csr_array(sparse.block_diag(parts))[order]
        self._links = links = sparse.csr_array(self.mixing != 0).astype(float)
        self._tied: Bools = links @ (links.sum(axis=0) > 1) > 0
        self._processes = [f for f in self._laws.factors if isinstance(f.source, Process)]
        self._low, self._high = laws.low[:, None], laws.high[:, None]

    @property
    def elusive(self) -> bool:
        """Whether there are finite extremes that the laws' own uniforms do not reach."""
        limited = np.isfinite(self._low) | np.isfinite(self._high)
        return bool(np.any(limited[self._correlated]) or np.any(self.vanishing) or self.zeros)

    @cached_property
    def zeros(self) -> list[Zero]:
        """Outcomes in which second-stage coefficients are past zero, at it, or all but at it."""
        if Kind.W not in self._design.program.slots.kind:
            return []
        return ZeroSearch(self._design, self.mixing, self.plain, self.farthest).outcomes()

    def farthest(self, point: Floats) -> Floats:
        """Return the draw at the ends that a point heads for, or very far up an endless tail."""
        way, ends = self.approach(point), self.draws(point, limit=True)[:, 0]
        straight = np.isinf(self._ends(point)[0][:, 0]) & ~self._tied
        last, step = way.draws[:, 3], way.draws[:, 3] - way.draws[:, 2]
        return np.where(way.open, last + straight * _STRIDES[-1] * step, ends)

    def confined(self, points: Floats) -> Floats:
        """Hold in the middle each uniform that would send a correlated entry up an endless tail."""
        ends = np.where(self.mixing @ (points - 0.5) < 0, self._low, self._high)
        endless = np.isinf(ends) & self._correlated[:, None]
        return np.where(self._links.T @ endless.astype(float) > 0, 0.5, points)

    def draws(self, points: Floats, limit: bool = False) -> Floats:
        """Return draws; with ``limit``, a coefficient that only nears zero is zero."""
        draws, (ends, heading) = self.plain(points), self._ends(points)
        # Tied entries reach their ends together or not at all.
        if np.any(self._tied):
            held = self._links @ (self._links.T @ (heading & np.isinf(ends))) > 0
            heading &= ~held
        if not limit:
            ends = np.where(ends == self._low, self._stops[:, :1], self._stops[:, 1:])
        return np.where(heading & ~self._endless(ends), ends, draws)

    def plain(self, points: Floats) -> Floats:
        """Return draws that go no further than their uniforms say."""
        return self._laws.draw(points, generator((0,)))

    def approach(self, point: Floats) -> Approach:
        """Follow one ``(dimension, 1)`` point beyond where a uniform can reach."""
        formulas, (ends, heading) = self._design.program.slots.formulas, self._ends(point)
        last, edge = self.draws(point), self.plain(point)
        with np.errstate(all="ignore"):
            undefined = ~np.isfinite(formulas(last)[:, 0])
            poles = (formulas.dependence.T @ undefined.astype(float) > 0)[:, None]
            moving = heading & (self._endless(ends) | poles)
            centre = self._laws.mean[:, None]
            # A quantile at the very edge can round to the end itself.
            start = np.where(np.isinf(ends), edge, ends + 1e-3 * (centre - ends))
            way = np.where(np.isinf(ends), start - centre, start - ends)
            free = np.where(
                np.isinf(ends),
                centre + way * np.array([0.75, 1.0, *_STRIDES]),
                ends + way / np.array([0.75, 1.0, *_STRIDES]),
            )
            if np.any(moving[self._tied]):
                tails = np.array([1e-5, 1e-5, 1e-10, EDGE])
                together = self.plain(np.clip(point, tails, 1 - tails))
                together[:, :1] = self.plain(np.clip(point, 1e-3, 1 - 1e-3))
                free[self._tied] = together[self._tied]
            draws = np.where(moving, free, last)
            for factor in self._processes:
                assert isinstance(factor.source, Process)
                far = factor.source.beyond(point[factor.uniforms], np.array([0.75, 1.0, *_STRIDES]))
                if far is not None:
                    draws[factor.entries], moving[factor.entries, 0] = far, far[:, 3] != far[:, 2]
            values = np.clip(formulas(draws), -_HUGE, _HUGE)
        return Approach(draws, values, moving[:, 0])

    @cached_property
    def vanishing(self) -> Bools:
        """For each entry and end: whether a second-stage coefficient nears zero there, in vain.

        A Var that is paid for, with a coefficient so often small that its inverse has no mean,
        is of no more use than at zero.
        """
        program, laws = self._design.program, self._laws
        slots, found = program.slots, np.zeros((len(laws.names), 2), dtype=bool)
        in_W = np.flatnonzero(slots.kind == Kind.W)
        if not len(in_W):
            return found
        ends, centre = np.hstack([self._low, self._high]), laws.mean[:, None]
        edges = self.plain(np.tile([EDGE, 1 - EDGE], (laws.dimension, 1)))
        with np.errstate(all="ignore"):
            values = slots.formulas(np.where(np.isfinite(ends), ends, centre))[in_W]
            zero = np.abs(values) <= 1e-12 * np.abs(self._design.central[in_W, None])
            priced = (program.second.cost != 0) | (program.second.curvature > 0)
            paid = zero & priced[slots.column[in_W], None]
            gap = np.abs(edges - ends) / np.abs(centre - ends)
        users = slots.formulas.dependence[in_W].T
        least = np.where(users @ paid.astype(float) > 0, 100 * EDGE, 0.0)
        found = (users @ zero.astype(float) > 0) & (gap > least)
        for factor in self._design.distribution.factors:
            found[factor.entries] &= factor.atoms is None and not factor.opaque
        return found

    @cached_property
    def _stops(self) -> Floats:
        ends, centre = np.hstack([self._low, self._high]), self._laws.mean[:, None]
        with np.errstate(invalid="ignore"):
            return np.where(self.vanishing, ends + SLIVER * (centre - ends), ends)

    def _endless(self, ends: Floats) -> Bools:
        """Which ends are those of an endless tail, and no outcome."""
        return np.isinf(ends) & ~self._laws.unlimited[:, None]

    def _ends(self, points: Floats) -> tuple[Floats, Bools]:
        """Return the end that each entry heads for, and whether it heads for one at all."""
        edges = (points >= 1.0 - EDGE).astype(float) - (points <= EDGE)
        pull = self.mixing @ edges
        return np.where(pull < 0, self._low, self._high), np.abs(pull) > 1e-6
