"""Trust-region steps that lower the cost plus an exact penalty on the requirements' levels."""

from collections.abc import Mapping

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.listing import listing
from pyomo_smc.lp.status import SolverError, improves_for_ever
from pyomo_smc.methods.quantile.allotment import Allotment
from pyomo_smc.methods.quantile.gauge import Gauge
from pyomo_smc.methods.quantile.master import Master, Point, Step
from pyomo_smc.recourse.recession import improving_direction
from pyomo_smc.run.feasibility.region import tidy
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.sample import Kept, Listed, Sample

# A level this far above its limit counts as meeting it.
VIOLATED = 1e-6
_MOST_STEPS, _MOST_WHOLE_STEPS, _MOST_RETREATS = 150, 8, 100
# Shares of the expected gain that a step may bring.
_BAD, _ACCEPTED, _GOOD, _STRAIGHT = -1.0, 0.1, 0.3, 0.7
_SHRINK = 0.7
_ENDLESS = 1e10
# A ray is sought over this many draws. Those that differ only in their limits count as one.
_RAY_DRAWS = 4096


class Descent:
    """Minimises the cost over one sample, while a gauge's levels stay within limits.

    Attributes
    ----------
    centre
        The best point so far.
    radius
        How far a step may move each column, as a share of its size.
    multipliers
        What lowering each limit would cost.
    reachable
        Whether the latest step's planes could meet the limits.
    """

    def __init__(
        self,
        run: Run,
        gauge: Gauge,
        costs: Sample,
        allotments: Mapping[int, Allotment],
        x: Floats,
        radius: float,
    ) -> None:
        self._run, self._gauge, self.costs, self.radius = run, gauge, costs, radius
        self.centre = self._allowed(x)
        self._master = Master(run, self.centre, allotments, gauge.bends(self.centre.x))
        self.multipliers, self.reachable = np.zeros(len(self.centre.reading.levels)), True

    def minimise(self, limits: Floats, precision: float, whole: bool = False) -> None:
        """Go on until a step would gain less than a change of ``precision`` in the limits."""
        if whole and self._run.first.integer.any():
            self._whole(limits, precision)
        else:
            self._steps(limits, precision, self._run.first.lower, self._run.first.upper)

    def worth(self, precision: float) -> float:
        """The least gain in cost that matters."""
        centre = self.centre
        noise = 1e-9 * (1 + abs(centre.cost) + float(np.abs(centre.gradient) @ np.abs(centre.x)))
        binding = precision * float(self.multipliers.sum()) * self.reachable
        allowed = 20 * precision * self._run.tolerance(centre.cost)
        return max(min(binding or allowed, allowed or binding), noise)

    def _steps(self, limits: Floats, precision: float, lower: Floats, upper: Floats) -> None:
        run, penalty, stiffness = self._run, np.zeros(len(limits)), 1.0
        for turn in range(_MOST_STEPS):
            centre, reach = self.centre, self.radius * self._sizes()
            box = np.maximum(lower, centre.x - reach), np.minimum(upper, centre.x + reach)
            weights = stiffness * self.multipliers * self.reachable
            step = self._master.step(centre, limits, *box, weights)
            if step is None:
                # The centre meets the rows only to a tolerance, or a new cut has excluded it.
                self.radius *= 4
                if self.radius > _ENDLESS:
                    return
                continue
            self.multipliers, self.reachable = step.multipliers, step.violation.sum() <= VIOLATED
            if self.reachable:
                penalty = np.maximum(1.25 * step.multipliers, (penalty + step.multipliers) / 2)
                penalty = np.maximum(penalty, 1e-3 * penalty.max())
            merit = _Merit(limits, penalty if self.reachable else None)
            expected = merit.at(centre) - merit.expected(step)
            violation = centre.violation(limits)
            broken = np.any(violation * (penalty == 0) > precision) or (
                violation.any() and not turn
            )
            excluded = run.problem.has_recourse and run.region.excludes(centre.x)
            forced = excluded or (broken and self.reachable)
            edge = bool(np.any(np.abs(step.x - centre.x) >= 0.99 * reach))
            least = self.worth(precision) if self.reachable else VIOLATED if edge else precision
            if expected <= least and not forced:
                return
            trial = self._point(np.clip(step.x, *box) + 0.0)
            if trial is None:
                self.radius *= _SHRINK
                continue
            self._master.add(trial)
            ratio = (merit.at(centre) - merit.at(trial)) / max(expected, 1e-300)
            if ratio >= _ACCEPTED or excluded or (forced and _nearer(trial, centre, limits)):
                self.centre = trial
                self.radius = min(self.radius * (2 if edge and ratio >= _GOOD else 1), 4.0)
            elif ratio < _BAD:
                self.radius *= _SHRINK
            stiffness = min(
                stiffness * (0.5 if ratio > _STRAIGHT else 1.3 if ratio < 0 else 1), 4.0
            )
            self._log(self.centre)
            self._require_bounded()

    def _whole(self, limits: Floats, precision: float) -> None:
        """Let a MIP choose the integers, and steps the rest, until it has nothing better."""
        run, first, radius = self._run, self._run.first, max(self.radius, 0.05)
        merit = _Merit(limits, np.full(len(limits), self._master.penalty), precision)
        best: tuple[Point, Floats] | None = None
        seen, reachable = set[bytes](), False
        for _ in range(_MOST_WHOLE_STEPS):
            centre = best[0] if best else self.centre
            gap = max(self.worth(precision), 0.1 * run.tolerance(centre.cost))
            step = self._whole_step(centre, limits, gap)
            reachable = step is not None and step.violation.sum() <= VIOLATED
            if best and (step is None or merit.expected(step) >= merit.at(best[0]) - gap):
                break
            x = run.region.nearest(centre.x) if step is None else tidy(first, step.x)
            if (key := x[first.integer].tobytes()) in seen:
                break
            if (point := self._point(x)) is None:
                continue
            seen.add(key)
            self._master.add(point)
            self._log(point)
            self.centre, self.radius = point, radius
            if not first.integer.all():
                fixed = (np.where(first.integer, x, end) for end in (first.lower, first.upper))
                self._steps(limits, precision, *fixed)
            if best is None or merit.at(self.centre) < merit.at(best[0]):
                best = self.centre, self.multipliers
        if best is None:
            best = self._allowed(run.region.nearest(self.centre.x)), self.multipliers
        (self.centre, self.multipliers), self.reachable = best, reachable

    def _whole_step(self, centre: Point, limits: Floats, gap: float) -> Step | None:
        """Counts try their neighbours first. A switch can move everything else a long way."""
        first, far = self._run.first, 2 * np.maximum(np.abs(centre.x), 1.0)
        switches = np.any(first.integer & (first.upper - first.lower <= 1))
        for reach in (far,) if switches else (np.where(first.integer, 1.0, far), far):
            lower = np.maximum(first.lower, centre.x - reach)
            upper = np.minimum(first.upper, centre.x + reach)
            step = self._master.whole_step(centre, limits, lower, upper, gap)
            if step and step.violation.sum() <= VIOLATED:
                break
        return step

    def _log(self, point: Point) -> None:
        self._run.require_iteration()
        self._run.log(self._gauge.size, point.cost)

    def _sizes(self) -> Floats:
        return np.maximum(np.abs(self.centre.x), 1.0)

    def _point(self, x: Floats) -> Point | None:
        """Measure a plan; None if the second stage's hard rows rule it out."""
        run = self._run
        if run.problem.has_recourse and not run.region.survives(x):
            return None
        cost, gradient = run.tangent(x, self.costs)
        return Point(x, cost, gradient, self._gauge.read(x)) if np.isfinite(cost) else None

    def _allowed(self, x: Floats) -> Point:
        for _ in range(_MOST_RETREATS):
            if point := self._point(x):
                return point
            x = self._run.region.nearest(x)
        raise SolverError("no plan was found under which every draw has a second stage")

    def _require_bounded(self) -> None:
        """Once the plan is far out, look for a ray that keeps every draw that the plan meets."""
        run, first, x = self._run, self._run.first, self.centre.x
        endless = np.isinf(np.where(x > 0, first.upper, first.lower))
        if not self.reachable or not np.any(
            endless & (np.abs(x) > _ENDLESS * run.units.largest_count)
        ):
            return
        design, sample = run.chances.design, Kept(run.chances.draw(_RAY_DRAWS))
        met = np.all(np.hstack(list(run.chances.margins(x, sample))) <= 0, axis=0)
        kept = Listed(sample.stacked(design)[0][:, met], int(met.sum()))
        ray = improving_direction(design, run.region.stage, kept, run.clock) if met.any() else None
        if ray is not None:
            names = listing([first.column_names[j] for j in np.flatnonzero(ray)])
            raise improves_for_ever(f" along {names}, while the chance constraints hold")


class _Merit:
    """The cost plus a price for each violation, or without prices the violations alone."""

    def __init__(self, limits: Floats, prices: Floats | None, allowance: float = 0.0) -> None:
        self._limits, self._prices, self._allowance = limits, prices, allowance

    def at(self, point: Point) -> float:
        return self._of(point.cost, point.violation(self._limits))

    def expected(self, step: Step) -> float:
        return self._of(step.cost, step.violation)

    def _of(self, cost: float, violation: Floats) -> float:
        if self._prices is None:
            return float(violation.sum())
        return cost + float(self._prices @ np.maximum(violation - self._allowance, 0.0))


def _nearer(trial: Point, centre: Point, limits: Floats) -> bool:
    return bool(trial.violation(limits).sum() < centre.violation(limits).sum())
