"""An evaluation's outcomes, reduced to the figures and bars that a picture needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_smc.analysis.evaluation import Evaluation
from pyomo_smc.arrays import Floats
from pyomo_smc.sampling.quantile_sketch import Sketch

_MOST_ATOMS = 30
_FAR = 0.005


@dataclass(frozen=True)
class Outcomes:
    """The feasible outcomes of one plan, in increasing order.

    Attributes
    ----------
    weights, tail
        Each value's probability, and the part of it that belongs to the worst share.
        Infeasible outcomes are the worst of all, and use up that share first.
    mean, tail_mean
        Infinite if any outcome is infeasible.
    """

    values: Floats
    weights: Floats
    tail: Floats
    mean: float
    tail_mean: float
    infeasible: float
    exact: bool
    exact_tail: bool

    @staticmethod
    def of(evaluation: Evaluation, share: float) -> "Outcomes":
        """Read an evaluation, and set apart the worst ``share`` of its outcomes."""
        spread = evaluation._spread or Sketch(np.empty(0), np.empty(0))
        kept = np.isfinite(spread.values) & (spread.weights > 0)
        drawn = spread.values[kept]
        # Values that only rounding errors tell apart are one outcome.
        new = np.diff(drawn, prepend=-np.inf) > 1e-12 * np.abs(drawn)
        values = drawn[new]
        weights = np.bincount(np.cumsum(new) - 1, spread.weights[kept]).astype(float)
        infeasible = float(spread.weights[~kept].sum())
        worst_first = slice(None, None, -int(evaluation._sense))
        worse = infeasible + np.cumsum(weights[worst_first])[worst_first] - weights
        tail = np.clip(share - worse, 0, weights)
        mean = evaluation.expected.mean
        if not math.isfinite(mean) or infeasible:
            tail_mean = mean = evaluation._sense * math.inf
        elif evaluation.cvar and evaluation._risk and 1 - evaluation._risk.alpha == share:
            tail_mean = evaluation.cvar.mean
        else:
            tail_mean = float(tail @ values) / share
        exact = evaluation.exact, evaluation.exact and not evaluation._sampled_spread
        return Outcomes(values, weights, tail, mean, tail_mean, infeasible, *exact)

    @property
    def discrete(self) -> bool:
        """Whether the values are few enough to be shown one by one."""
        return len(self.values) <= _MOST_ATOMS

    def reach(self) -> list[float]:
        """Return values that the axis must hold: all, but for the far end of a heavy tail."""
        low, high = self.values[0], self.values[-1]
        if not self.discrete:
            near, far = Sketch(self.values, self.weights).quantile(np.array([_FAR, 1 - _FAR]))
            room = (far - near) / 4 or math.inf
            low, high = max(low, near - room), min(high, far + room)
        return [low, high, *filter(math.isfinite, (self.mean, self.tail_mean))]

    def bars(self, edges: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the bars' centres and probabilities, and the parts of those in the worst share."""
        if self.discrete:
            return self.values, self.weights, self.tail
        whole, tail = (
            np.histogram(self.values, edges, weights=part)[0] for part in (self.weights, self.tail)
        )
        return (edges[1:] + edges[:-1]) / 2, whole, tail

    def beyond(self, edges: Floats) -> float:
        """Return the probability of the feasible outcomes that no bar holds."""
        return float(self.weights[(self.values < edges[0]) | (self.values > edges[-1])].sum())


def common_edges(plans: Sequence[Outcomes], bins: int) -> Floats:
    """Return the edges of bins that suit all the plans."""
    reach = [value for plan in plans if len(plan.values) for value in plan.reach()] or [0.0]
    low, high = min(reach), max(reach)
    if high - low <= 1e-9 * abs(high):
        room = abs(high) / 10 or 1.0
        low, high = low - room, high + room
    for plan in plans:
        if not plan.discrete and (step := _spacing(plan.values)):
            # Bins that held unequal numbers of evenly spaced values would look like a comb.
            width = step * math.ceil((high - low) / bins / step)
            start = low - (low - plan.values[0]) % step - step / 2
            return np.arange(start, high + width, width)
    if all(plan.discrete for plan in plans):
        return np.linspace(low, high, bins + 1)
    # With a round width, the edges fall on the ticks of the axis.
    width = round_number((high - low) / bins)
    return np.arange(low // width, high // width + 2, dtype=np.float64) * width


def round_number(value: float) -> float:
    """Return the number nearest in ratio that is 1, 2 or 5 times a power of ten."""
    choices = 10.0 ** math.floor(math.log10(value)) * np.array([1, 2, 5, 10])
    return float(choices[np.abs(np.log(choices / value)).argmin()])


def _spacing(values: Floats) -> float:
    """Return the step between values that are mostly evenly spaced, or else 0."""
    steps = np.diff(values)
    usual = float(np.median(steps))
    return usual if np.isclose(steps, usual, atol=0).mean() > 0.5 else 0.0
