"""From a direction in the random entries to laws under which draws go that way.

Among all laws that raise a linear score by a given amount, the exponential tilt is the closest
to the true one. It shifts normals, makes failures likelier and picks a table's worst rows alike.
"""

from functools import cached_property

import numpy as np
from scipy import special

from pyomo_smc.arrays import Floats
from pyomo_smc.laws.distribution import Distribution, Factor
from pyomo_smc.laws.joint.process import Process
from pyomo_smc.sampling.importance.mixture import Aim
from pyomo_smc.sampling.samplers import generator

# Divergences from the true law. An event of probability p is common at about -log(p) - 2.
DEPTHS = np.array([1.5, 3.5, 6.5, 10.0, 14.0, 19.0])

_SCORES = np.linspace(-19 / 3, 19 / 3, 39)
_MIDDLES = 0.5 * (_SCORES[1:] + _SCORES[:-1])
_EDGES = special.ndtr(np.concatenate([[-np.inf], _SCORES[1:-1], [np.inf]]))
_FAR, _STEP = 6.0, 2.0
_NUMBERS = 1 << 21


class Aiming:
    """Cuts each uniform into cells, and tilts their probabilities.

    Attributes
    ----------
    median, low, high
        Each entry's middle and the far ends of its law. They are NaN for a Simulator's entries.
    """

    def __init__(self, laws: Distribution) -> None:
        self._laws = laws
        levels = special.ndtr(np.append(_MIDDLES, 0.0))
        self._values = self._draws(np.tile(levels, (laws.dimension, 1)))
        self.median, self.low, self.high = self._values[:, [-1, 0, -2]].T.copy()
        for factor in laws.factors:
            entries = factor.entries
            if factor.opaque:
                self.median[entries] = self.low[entries] = self.high[entries] = np.nan
            elif factor.atoms is not None:
                values = laws.tamed(factor.atoms.values, entries)
                self.low[entries], self.high[entries] = values.min(axis=1), values.max(axis=1)
                if factor.joint:
                    self.median[entries] = np.median(values, axis=1)
            elif isinstance(factor.source, Process):
                self.low[entries], self.high[entries] = factor.source.reach()
            elif factor.joint:
                reach = _FAR * np.linalg.norm(self._loadings[int(entries[0])], axis=1)
                self.low[entries] = np.maximum(self.median[entries] - reach, laws.low[entries])
                self.high[entries] = np.minimum(self.median[entries] + reach, laws.high[entries])

    def towards(self, direction: Floats) -> Aim | None:
        """Return a law for each of ``DEPTHS``; None if no draw can move that way."""
        laws, parts = self._laws, []
        for k in np.unique(laws.factor_of[np.flatnonzero(direction)]):
            parts += self._cells(laws.factors[k], direction)
        if not (parts := [part for part in parts if np.ptp(part[2]) > 0]):
            return None
        uniforms, widths, scores, atoms = zip(*parts, strict=True)
        owner = np.repeat(np.arange(len(parts)), [len(some) for some in widths])
        width, score = np.concatenate(widths), np.concatenate(scores)
        left = np.concatenate([np.cumsum(some) - some for some in widths])
        order = [np.argsort(-some, kind="stable") for some in scores]
        beyond = np.concatenate([np.cumsum(w[o]) for w, o in zip(widths, order, strict=True)])
        falling = np.concatenate([s[o] for s, o in zip(scores, order, strict=True)])
        # Unless the scores are capped, all the weight would go to the very end of a heavy tail.
        first = np.searchsorted(owner, np.arange(len(parts)))
        likely = beyond >= np.exp(-DEPTHS[:, None] - 2)
        caps = np.maximum.reduceat(np.where(likely, falling, -np.inf), first, axis=1)[:, owner]
        chances = _tilted(np.minimum(score - caps, 0.0), width, owner)
        return Aim(np.array(uniforms), owner, left, width, np.array(atoms)[owner], chances)

    def _cells(self, factor: Factor, direction: Floats) -> list[tuple[int, Floats, Floats, bool]]:
        """For each uniform: its cells' widths and scores, and whether they are outcomes."""
        rates = direction[factor.entries]
        if factor.opaque:
            return []
        if (atoms := factor.atoms) is not None:
            scores = rates @ self._laws.tamed(atoms.values, factor.entries)
            return [(int(factor.uniforms[0]), atoms.probabilities, scores, True)]
        if isinstance(factor.source, Process):
            scores = factor.source.effects(rates, special.ndtr(_MIDDLES))
        elif factor.joint:
            scores = np.outer(rates @ self._loadings[int(factor.entries[0])], _MIDDLES)
        else:
            scores = rates * self._values[factor.entries, :-1]
        return [
            (u, np.diff(_EDGES), row, False) for u, row in zip(factor.uniforms, scores, strict=True)
        ]

    @cached_property
    def _loadings(self) -> dict[int, Floats]:
        """For each continuous joint factor, by its first entry: its slopes in normal scores."""
        laws, slopes = self._laws, {}
        width = max(_NUMBERS // (1 + len(laws.names)), 1)
        for factor in laws.factors:
            known = factor.atoms is not None or isinstance(factor.source, Process)
            if factor.joint and not known and not factor.opaque:
                columns = []
                for some in np.array_split(factor.uniforms, len(factor.uniforms) // width + 1):
                    scores = np.zeros((laws.dimension, len(some)))
                    scores[some, np.arange(len(some))] = _STEP
                    up, down = (self._draws(special.ndtr(way * scores)) for way in (1, -1))
                    columns.append((up - down)[factor.entries] / (2 * _STEP))
                slopes[int(factor.entries[0])] = np.hstack(columns)
        return slopes

    def _draws(self, points: Floats) -> Floats:
        return self._laws.tamed(self._laws.draw(points, generator((0,))))


def _tilted(scores: Floats, width: Floats, owner: np.ndarray) -> Floats:
    """Find by bisection how hard to tilt each row of scores, whose highest in each uniform is 0."""
    first = np.searchsorted(owner, np.arange(owner[-1] + 1))
    scores = scores / np.maximum(-(scores @ width), 1e-300)[:, None]
    low, high = np.full(len(DEPTHS), -4.0), np.full(len(DEPTHS), 24.0)
    for _ in range(12):
        middle = (low + high) / 2
        logs = np.maximum(np.exp2(middle)[:, None] * scores, -200.0)
        chances = width * np.exp(logs)
        totals = np.add.reduceat(chances, first, axis=1)
        chances /= totals[:, owner]
        deep = np.sum(chances * logs, axis=1) - np.log(totals).sum(axis=1) > DEPTHS
        low, high = np.where(deep, low, middle), np.where(deep, middle, high)
    return chances
