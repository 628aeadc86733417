"""The form of a known-answer problem, and expectations that owe nothing to pyomo_smc."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import sparse, special
from scipy.optimize import linprog

Decision = Mapping[str, float]


@dataclass(frozen=True)
class Problem:
    """A model with its reference figures, all in the model's own sense.

    ``true_value`` takes a decision by variable name, such as ``results.smc.decision``.
    ``rp`` is the stochastic optimum and ``optimum`` a decision that attains it, to the
    digits given. ``ws`` is the mean of the scenario optima, ``ev`` the optimum with mean
    data and ``eev`` the true value of that plan; each is None if unknown or not unique.
    """

    name: str
    build: Callable[[], pyo.ConcreteModel]
    true_value: Callable[[Decision], float]
    rp: float
    optimum: Decision
    finite: bool
    maximise: bool = False
    ws: float | None = None
    ev: float | None = None
    eev: float | None = None

    def loss(self, decision: Decision) -> float:
        """How much worse than the optimum a decision truly is."""
        return (-1 if self.maximise else 1) * (self.true_value(decision) - self.rp)


@dataclass(frozen=True)
class ChanceProblem:
    """A model with one requirement, and its optimum ``rp`` in the model's own sense.

    ``true_value`` and ``true_probability`` take a decision by name, as ``results.smc.decision``.
    """

    name: str
    build: Callable[[], pyo.ConcreteModel]
    probability: float
    rp: float
    true_value: Callable[[Decision], float]
    true_probability: Callable[[Decision], float]
    finite: bool = False
    maximise: bool = False

    def loss(self, decision: Decision) -> float:
        """How much worse than the optimum a decision truly is."""
        return (-1 if self.maximise else 1) * (self.true_value(decision) - self.rp)


def named(var, values, indices=None):
    """Key values by the names of a Var's entries, which count from 1 unless given."""
    indices = indices or range(1, len(values) + 1)
    return {f"{var}[{index}]": value for index, value in zip(indices, values, strict=True)}


def vector(decision, var, indices):
    return np.array([decision[f"{var}[{index}]"] for index in indices])


def normal_excess(mean, deviation, level):
    """E (X - level)^+ for a normal X."""
    if deviation == 0:
        return np.maximum(mean - level, 0)
    z = (mean - level) / deviation
    return deviation * (z * special.ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))


def normal_expectation(tangent, mean, deviation):
    """E f(X) for a normal X and a convex, piecewise linear f whose value and slope are given.

    The tangents at two points cross at a kink, or else at a point that reveals a new piece.
    """

    def kinks(left, at_left, right, at_right):
        rise = at_right[1] - at_left[1]
        if rise < 1e-9:
            return []
        cross = left + (at_left[0] - at_right[0] + at_right[1] * (right - left)) / rise
        here = tangent(cross)
        if here[0] - at_left[0] - at_left[1] * (cross - left) < 1e-7:
            return [(cross, rise)]
        return kinks(left, at_left, cross, here) + kinks(cross, here, right, at_right)

    low, high = mean - 9 * deviation, mean + 9 * deviation
    value, slope = at_low = tangent(low)
    bends = kinks(low, at_low, high, tangent(high))
    return (
        value
        + slope * (mean - low)
        + sum(rise * normal_excess(mean, deviation, at) for at, rise in bends)
    )


def enumerated(cost, W, sides, probabilities):
    """E min {cost.y : W y <= side, y >= 0}, or infinity if some side is infeasible."""
    stacked = sparse.kron(sparse.eye(len(sides)), sparse.csr_array(W))
    result = linprog(np.tile(cost, len(sides)), stacked, np.ravel(sides))
    if result.status == 2:
        return math.inf
    return float(result.x.reshape(len(sides), -1) @ cost @ probabilities)


def simple_recourse(values, probabilities, level, short, spare):
    """E [short * (X - level)^+ + spare * (level - X)^+] for a finite X."""
    excess = np.array(values) - level
    return float(np.where(excess > 0, short * excess, -spare * excess) @ probabilities)
