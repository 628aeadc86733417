"""Quantiles of many weighted draws, in little memory."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats

POINTS = 4096
_FAN_IN = 16


@dataclass(frozen=True)
class Sketch:
    """Sorted values with weights. Ranks among them are off by at most a weight of ``error``."""

    values: Floats
    weights: Floats
    error: float = 0.0

    @staticmethod
    def of(values: Floats, weights: Floats, error: float = 0.0) -> "Sketch":
        """Sort some draws, losing nothing."""
        order = np.argsort(values, kind="stable")
        return Sketch(values[order], weights[order], error)

    @staticmethod
    def merged(sketches: Sequence["Sketch"]) -> "Sketch":
        """Join sketches, losing nothing."""
        values = np.concatenate([sketch.values for sketch in sketches])
        weights = np.concatenate([sketch.weights for sketch in sketches])
        return Sketch.of(values, weights, sum(sketch.error for sketch in sketches))

    def thinned(self, points: int) -> "Sketch":
        """Keep one value from the middle of each of some slices, which are finer in the tails."""
        if len(self.values) <= points:
            return self
        edges = (1 - np.cos(np.linspace(0, np.pi, points + 1))) / 2
        weights = np.diff(edges) * self.weights.sum()
        middles = self.quantile((edges[1:] + edges[:-1]) / 2)
        return Sketch(middles, weights, self.error + weights.max() / 2)

    def quantile(self, shares: Floats) -> Floats:
        """Return the least values with these shares of the weight at or below them."""
        below = np.cumsum(self.weights)
        places = np.searchsorted(below, shares * below[-1] * (1 - 1e-12))
        return self.values[np.minimum(places, len(below) - 1)]


class Pile:
    """Merges sketches in a tree, so that the error grows with the logarithm of their number."""

    def __init__(self, points: int) -> None:
        self._points = points
        self._levels: list[list[Sketch]] = []

    def add(self, sketch: Sketch) -> None:
        """Take one more sketch."""
        for level in self._levels:
            level.append(sketch)
            if len(level) < _FAN_IN:
                return
            sketch = Sketch.merged(level).thinned(self._points)
            level.clear()
        self._levels.append([sketch])

    def whole(self) -> Sketch | None:
        """Return the sketch of everything so far, if there is anything."""
        sketches = [sketch for level in self._levels for sketch in level]
        return Sketch.merged(sketches) if sketches else None
