"""Moving the limits on the levels, until other draws give the probabilities that are aimed at."""

from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.closed_forms import Probabilities
from pyomo_smc.lp.status import FEASIBILITY
from pyomo_smc.methods.quantile.descent import Descent
from pyomo_smc.methods.quantile.master import Point
from pyomo_smc.methods.quantile.quantiles import Quantiles
from pyomo_smc.run.exchange import Candidate
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.sample import Sample

_ROUNDS, _STEPPED_ROUNDS, _MOST_ROUNDS = 6, 8, 14
# Shares of the failing draws: the least atom that counts, and the least push past a step.
_ATOM, _STEP = 0.01, 0.1
# Whole plans cannot be tuned as finely, and each try takes MIPs.
_NEAR = 8


@dataclass(frozen=True)
class Plan:
    """A decision, its cost over a sample, and the share of draws that meets each requirement.

    ``atoms`` says whether many draws break a requirement by the very same amount, and
    ``tolerated`` whether many meet one only thanks to the rows' tolerance.
    """

    x: Floats
    cost: float
    attained: Floats
    atoms: bool
    tolerated: bool


def measured(run: Run, point: Point, sample: Sample, formulas: Probabilities) -> Plan:
    """Count the draws that a decision meets, where there is no formula for their share."""
    sides = run.chances.problem.sides
    held, atoms, tolerated = np.zeros(len(sides)), False, False
    rounding = np.array([[each.rounding.min() if each else FEASIBILITY] for each in sides])
    for number, margins in enumerate(run.chances.margins(point.x, sample)):
        held += np.count_nonzero(margins <= 0, axis=1)
        if not number:
            broken = (row[(row > 0) & (row < np.inf)] for row in margins)
            atoms = any(_has_atom(row) for row in broken)
            tolerated = int(np.sum((margins <= 0) & (margins > -0.9 * rounding))) > 1
        if len(formulas) == len(held):
            break
    held /= sample.size
    held[list(formulas)] = [formula(point.x) for formula in formulas.values()]
    return Plan(point.x, point.cost, held, atoms, tolerated)


def _has_atom(margins: Floats) -> bool:
    most = np.unique(margins, return_counts=True)[1].max(initial=0)
    return bool(most > max(_ATOM * len(margins), 1))


@dataclass
class Tuning:
    """A descent on a gauge, whose ``limits`` change. ``whole`` keeps the integers whole."""

    run: Run
    gauge: Quantiles
    descent: Descent
    limits: Floats
    precision: float
    whole: bool
    formulas: Probabilities

    def towards(self, aims: Floats, within: Floats, sample: Sample) -> Plan:
        """Return the cheapest plan found that attains the aims, or else the nearest to them."""
        descent, plans, push = self.descent, list[Plan](), np.zeros(len(aims))
        enough, too_high = np.full(len(aims), -np.inf), np.full(len(aims), np.inf)
        best: Plan | None = None
        for turn in range(_MOST_ROUNDS):
            descent.minimise(self.limits, self.precision, self.whole)
            centre = descent.centre
            same = next((plan for plan in plans if np.array_equal(plan.x, centre.x)), None)
            plans.append(plan := same or measured(self.run, centre, sample, self.formulas))
            short, spare = plan.attained < aims - within, plan.attained > aims + within
            # Atoms and integers can keep the probabilities still until a limit has moved far.
            stepped = self.whole or plan.atoms
            if not short.any():
                futile = best and abs(best.cost - plan.cost) <= descent.worth(self.precision)
                best = plan if best is None or plan.cost < best.cost else best
                if self.whole or not self.run.first.integer.any():
                    self.run.offer(Candidate(best.x, sample.size))
                near = np.all(plan.attained <= aims + within * (_NEAR if self.whole else 1))
                if near or (futile and not stepped):
                    break
            if best and turn + 1 >= (_STEPPED_ROUNDS if stepped else _ROUNDS):
                break
            if short.any() and turn and not descent.reachable:
                break
            enough[spare], too_high[short] = self.limits[spare], self.limits[short]
            push[:] = np.where(push * (spare - 1.0 * short) > 0, push, 0.0)
            factors = (1 - aims) / np.maximum(1 - plan.attained, (1 - aims) / 100) * np.exp(push)
            for k in np.flatnonzero(short | spare).tolist():
                if stepped and self.precision < too_high[k] - enough[k] < np.inf:
                    self.limits[k] = (enough[k] + too_high[k]) / 2
                else:
                    self.limits[k] = self.gauge.limit(plan.x, k, factors[k])
            least = _STEP if stepped else within / (1 - aims)
            push[:] = (spare * stepped - 1.0 * short) * np.clip(3 * np.abs(push), least, 2.0)
        return best or min(plans, key=lambda plan: np.maximum(aims - plan.attained, 0.0).sum())
