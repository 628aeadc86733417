"""Moving the limits on the levels, until other draws give the probabilities that are aimed at."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.chance.run import ChanceRun
from pyomo_smc.chance.sampled.descent import Descent
from pyomo_smc.chance.sampled.master import Point
from pyomo_smc.chance.sampled.normal_row import NormalRow
from pyomo_smc.chance.sampled.quantiles import Quantiles
from pyomo_smc.sampling.sample import Sample

_ROUNDS, _MOST_ROUNDS = 6, 14


@dataclass(frozen=True)
class Plan:
    """A decision, its cost over a sample, and the share of draws that meets each requirement.

    ``atoms`` says whether some draws break a requirement by the very same amount.
    """

    x: Floats
    cost: float
    attained: Floats
    atoms: bool


def measured(run: ChanceRun, point: Point, sample: Sample, normal: Mapping[int, NormalRow]) -> Plan:
    """Count the draws that a decision meets, where there is no formula for their share."""
    held, atoms = np.zeros(len(run.problem.requirements)), False
    for number, margins in enumerate(
        run.margins(point.x, sample) if len(normal) < len(held) else ()
    ):
        held += np.count_nonzero(margins <= 0, axis=1)
        if not number:
            broken = (row[(row > 0) & (row < np.inf)] for row in margins)
            atoms = any(len(np.unique(row)) < len(row) for row in broken)
    held /= sample.size
    held[list(normal)] = [row.cone.probability(point.x) for row in normal.values()]
    return Plan(point.x, point.cost, held, atoms)


@dataclass
class Tuning:
    """A descent on a gauge, whose ``limits`` change. ``whole`` keeps the integers whole."""

    run: ChanceRun
    gauge: Quantiles
    descent: Descent
    limits: Floats
    precision: float
    whole: bool

    def towards(self, aims: Floats, within: Floats, sample: Sample) -> Plan:
        """Return the cheapest plan found that attains the aims, or else the nearest to them."""
        descent, plans, push = self.descent, list[Plan](), np.zeros(len(aims))
        best: Plan | None = None
        for turn in range(_MOST_ROUNDS):
            descent.minimise(self.limits, self.precision, self.whole)
            x, cost = descent.centre.x, descent.centre.cost
            same = next((plan for plan in plans if np.array_equal(plan.x, x)), None)
            plans.append(
                plan := same or measured(self.run, descent.centre, sample, self.gauge.normal)
            )
            short, spare = plan.attained < aims - within, plan.attained > aims + within
            if not short.any():
                futile = best and abs(best.cost - cost) <= descent.worth(self.precision)
                best = plan if best is None or cost < best.cost else best
                if futile or not spare.any():
                    break
            if (best and turn + 1 >= _ROUNDS) or (short.any() and turn and not descent.reachable):
                break
            failing = np.maximum(1 - plan.attained, (1 - aims) / 100)
            for k in np.flatnonzero(short | spare).tolist():
                factor = (1 - aims[k]) / failing[k] * np.exp(-push[k] * short[k])
                self.limits[k] = self.gauge.limit(x, k, factor)
            # Atoms and integers can keep a plan where it is, until the limit has moved far.
            push[:] = short * np.maximum(3 * push, within / (1 - aims))
        return best or min(plans, key=lambda plan: np.maximum(aims - plan.attained, 0.0).sum())
