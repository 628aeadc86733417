"""One step of the sample-series method, with a length that nobody has to choose.

A BFGS metric, started from the decision's own size, makes the step independent of units.
The search and the update use one sample, so that its noise cancels out of their differences.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.methods.cutting_planes.minimise import require_bounded
from pyomo_smc.methods.gradients.estimator import GradientEstimator
from pyomo_smc.methods.steps.polyhedron import Polyhedron
from pyomo_smc.run.feasibility.region import tidy
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.sample import Sample

_ARMIJO, _WOLFE = 1e-4, 0.5
_RETREATS, _TRIALS = 2, 12
_MAX_REACH = 64.0
_STRIDE, _STRAIGHT = 4, 0.95


@dataclass(frozen=True)
class Point:
    """A decision with its mean cost and gradient over the current sample."""

    decision: Floats
    value: float
    gradient: Floats


class LineSearch:
    """Improves decisions over one sample at a time, and learns the curvature as it goes."""

    def __init__(self, run: Run, estimate: GradientEstimator) -> None:
        self._run, self._estimate, self._cuts = run, estimate, len(run.region.cuts)
        self._polyhedron = Polyhedron(run.region.stage)
        self._root: Floats | None = None
        self._sample: Sample | None = None
        self._seen: list[Point] = []
        self._trail: list[Floats] = []
        self._reach = 1.0

    @property
    def polyhedron(self) -> Polyhedron:
        """The allowed decisions."""
        if self._cuts < len(self._run.region.cuts):
            self._cuts, self._root = len(self._run.region.cuts), None
            self._polyhedron = Polyhedron(self._run.region.stage)
        return self._polyhedron

    def step(self, sample: Sample, here: Point, negligible: float) -> Point:
        """Return a better point, or the same one if no more than ``negligible`` is to be had."""
        self._seen = [*self._seen, here] if sample is self._sample else [here]
        self._sample = sample
        learnt = self._root
        there = here if learnt is None else self._search(here, learnt, negligible)
        if here.value - there.value <= negligible:
            # A metric that has shrunk at a kink sees no gain where there is one.
            fresh = self._first_metric(here)
            other = self._search(here, fresh, negligible)
            if learnt is None or here.value - other.value > negligible:
                there, learnt = other, fresh
        assert learnt is not None
        move, change = there.decision - here.decision, there.gradient - here.gradient
        self._root = _updated(learnt, move, change)
        return self._along_trail(there, negligible) if there is not here else here

    def widen(self) -> None:
        """Look further from now on: a gentle slope gains little nearby, and much in all."""
        self._reach = min(8 * self._reach, _MAX_REACH)

    def _along_trail(self, here: Point, negligible: float) -> Point:
        """Steps that zigzag down a long valley add up to its direction: follow that."""
        self._trail = [*self._trail[-2 * _STRIDE :], here.decision]
        if len(self._trail) <= 2 * _STRIDE:
            return here
        earlier, later = np.diff(self._trail[::_STRIDE], axis=0)
        if earlier @ later <= _STRAIGHT * np.linalg.norm(earlier) * np.linalg.norm(later):
            return here
        self._trail, polyhedron = [], self.polyhedron
        direction = -polyhedron.project(-later, polyhedron.touching(here.decision))[0]
        best, longest = here, polyhedron.longest_step(here.decision, direction)
        for length in np.unique(np.minimum(4.0 ** np.arange(_TRIALS), longest)):
            there = self._visit(here.decision + length * direction)
            if there is None or there.value >= best.value - negligible:
                break
            self._require_bounded((best := there).decision)
        return best

    def _first_metric(self, here: Point) -> Floats:
        least = 0.1 * float(np.abs(here.decision).max(initial=1.0))
        size, cost = np.maximum(np.abs(here.decision), least), self._run.first.cost
        stakes = float((np.abs(cost) + np.abs(here.gradient - cost)) @ size) or 1.0
        tangent = self.polyhedron.tangent
        if not tangent.size:
            return tangent
        curvature = np.linalg.cholesky((tangent.T / size**2) @ tangent * stakes)
        return self._reach * np.linalg.solve(curvature, tangent.T).T.astype(float)

    def _search(self, here: Point, root: Floats, negligible: float) -> Point:
        """Try directions until one gains; each failure adds a gradient from beyond a kink.

        Once the search has been widened, a negligible gain counts as a failure too.
        """
        best, wanted = here, negligible if self._reach > 1 else 0.0
        for _ in range(10 + 3 * root.shape[1]):
            del self._seen[: -(50 + 6 * root.shape[1])]
            seen = [here, *self._seen]
            gradients = np.array([point.gradient for point in seen])
            errors = np.array([_error(point, here) for point in seen])
            direction = self.polyhedron.descent(here.decision, root, gradients, errors)
            promise = -float(np.max(gradients @ direction - errors))
            if promise <= negligible / 8:
                break
            there = self._line_search(here, direction, promise) or here
            best = there if there.value < best.value else best
            if here.value - best.value > wanted:
                break
        return best

    def _line_search(self, here: Point, direction: Floats, promise: float) -> Point | None:
        """Look for a step that meets the weak Wolfe conditions, by doubling and bisection."""
        longest = max(self.polyhedron.longest_step(here.decision, direction), 1.0)
        short, long, length, best = 0.0, np.inf, 1.0, None
        for trial in range(_TRIALS):
            there = self._visit(here.decision + length * direction)
            if there is None:
                break
            if there.value > here.value - _ARMIJO * length * promise or (
                best is not None and there.value > best.value
            ):
                long = length
                if best is None and trial >= _RETREATS:
                    break
            else:
                short, best = length, there
                if there.gradient @ direction >= -_WOLFE * promise or length >= longest:
                    break
                self._require_bounded(there.decision)
            if np.isinf(long):
                length = min(4 * length, longest)
            else:
                length = (short + long) / 2 if short else long / 5
        return best

    def _require_bounded(self, decision: Floats) -> None:
        assert self._sample is not None
        require_bounded(self._run, decision, self._sample)

    def _visit(self, decision: Floats) -> Point | None:
        run, decision = self._run, tidy(self._run.first, decision)
        assert self._sample is not None
        gradients = self._estimate(decision, self._sample)
        outcome = gradients.outcome
        if outcome.offenders:
            run.region.learn(decision, outcome.offenders)
            return None
        self._seen.append(Point(decision, outcome.value, gradients.mean))
        return self._seen[-1]


def _error(point: Point, here: Point) -> float:
    """How far the tangent at a point lies below the cost here."""
    rise = float(point.gradient @ (here.decision - point.decision))
    return max(here.value - point.value - rise, 0.0)


def _updated(root: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, on a square root of the inverse Hessian."""
    curvature = float(step @ change)
    if curvature <= 1e-10 * np.linalg.norm(step) * np.linalg.norm(change):
        return root
    inner = np.linalg.lstsq(root, step, rcond=None)[0]
    if not np.any(inner):
        return root
    towards = inner / np.sqrt(curvature * (inner @ inner)) - (change @ root) / curvature
    updated: Floats = root + np.outer(step, towards)
    return updated
