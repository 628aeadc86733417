"""Rare, costly events under a chance constraint and over periods, with their true costs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_smc as smc
from problems.reference import ChanceProblem, normal_excess

POSITIVE = pyo.NonNegativeReals
OUTAGE, DAMAGE, NEED = 1e-5, 2e5, 300
DEMAND = stats.norm(100, 20)


def outage_cost(size):
    return size + 8 * normal_excess(100, 20, size) + OUTAGE * DAMAGE * max(NEED - size, 0)


def outages(periods):
    """Each period is a newsvendor, whose size must also cover a rare outage. The best is NEED."""
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(periods)
    m.demand, m.out = (pyo.Param(m.T, mutable=True, initialize=start) for start in (100, 0))
    m.size, m.short, m.harm = (pyo.Var(m.T, domain=POSITIVE) for _ in range(3))
    m.meet = pyo.Constraint(m.T, rule=lambda m, t: m.size[t] + m.short[t] >= m.demand[t])
    m.outage = pyo.Constraint(m.T, rule=lambda m, t: m.harm[t] >= NEED * m.out[t] - m.size[t])
    m.cost = pyo.Objective(expr=sum(m.size[t] + 8 * m.short[t] + DAMAGE * m.harm[t] for t in m.T))
    smc.random_param(m.demand, DEMAND)
    smc.random_param(m.out, smc.Discrete([0, 1], [1 - OUTAGE, OUTAGE]))
    return m


def _with_chance():
    """A reserve must cover the demand 90% of the time, beside the newsvendor."""
    m = outages(1)
    m.reserve = pyo.Var(domain=POSITIVE)
    m.covered = pyo.Constraint(expr=m.reserve >= m.demand[1])
    m.cost.set_value(m.cost.expr + m.reserve)
    smc.first_stage(m.size, m.reserve)
    smc.chance(m.covered, probability=0.9)
    return m


OUTAGE_WITH_CHANCE = ChanceProblem(
    "rare-outage",
    _with_chance,
    0.9,
    outage_cost(NEED) + DEMAND.ppf(0.9),
    lambda plan: outage_cost(plan["size[1]"]) + plan["reserve"],
    lambda plan: DEMAND.cdf(plan["reserve"]),
)


@dataclass(frozen=True)
class PolicyCase:
    """``true_cost`` takes the model and a policy."""

    build: Callable
    true_cost: Callable
    optimum: Callable


def _outages_over_periods():
    m = outages(6)
    smc.stages(m.T, ahead=[m.size])
    return m


def _cost_of_sizes(m, policy):
    """Nothing is carried over, so a policy chooses the same sizes on every path."""
    return sum(outage_cost(size.value) for size in m.size.values())


MONTHS, BREAKDOWN, WAITING = 8, 1e-4, 400
LOW, HIGH = 80, 120


def breakdown():
    """A plant may break down for good. Orders then wait, up to a limit, and are lost."""
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(MONTHS)
    m.demand, m.up = (pyo.Param(m.T, mutable=True, initialize=start) for start in (100, 1))
    m.make, m.lost = (pyo.Var(m.T, domain=POSITIVE) for _ in range(2))
    m.backlog = pyo.Var(m.T, bounds=(0, WAITING))
    m.capacity = pyo.Constraint(m.T, rule=lambda m, t: m.make[t] <= 150 * m.up[t])

    @m.Constraint(m.T)
    def balance(m, t):
        before = m.backlog[t - 1] if t > 1 else 0
        return m.backlog[t] == before + m.demand[t] - m.make[t] - m.lost[t]

    m.cost = pyo.Objective(
        expr=sum(2 * m.make[t] + 3 * m.backlog[t] + 1000 * m.lost[t] for t in m.T)
    )
    smc.stages(m.T)
    smc.random_param(m.up, smc.Markov([1, 0], [[1 - BREAKDOWN, BREAKDOWN], [0, 1]], [1, 0]))
    smc.random_param(m.demand, stats.uniform(LOW, HIGH - LOW))
    return m


# The chance that the plant works for just so many months, from 1 to all.
_LASTS = (1 - BREAKDOWN) ** np.arange(MONTHS) * np.append(np.full(MONTHS - 1, BREAKDOWN), 1)


def _cost_by_month_of_breakdown(m, policy):
    """Follow the policy along 1,024 Sobol paths of demand for each month of the breakdown."""
    demands = LOW + (HIGH - LOW) * stats.qmc.Sobol(MONTHS, seed=0).random(1024)
    ups = np.repeat(np.tri(MONTHS), len(demands), axis=0)
    paths = np.hstack([np.tile(demands, (MONTHS, 1)), ups])
    weights = np.repeat(_LASTS, len(demands)) / len(demands)
    smc.random_param([m.demand, m.up], smc.Scenarios(paths, weights))
    return smc.evaluate(m, policy=policy, threads=1).objective.mean


@cache
def _breakdown_optimum():
    """While the plant works it makes the demand. After that, a recursion on a grid of backlogs."""
    backlogs, demands = np.linspace(0, WAITING, 801), np.linspace(LOW, HIGH, 161)[1::2]
    later, total = np.zeros(len(backlogs)), _LASTS[-1] * 2 * 100 * MONTHS
    for months_up in range(MONTHS - 1, 0, -1):
        # Ending the month with a backlog b, out of w that wait, costs 1000 w and this.
        best = np.minimum.accumulate((3 - 1000) * backlogs + later)
        waiting = backlogs[:, None] + demands
        later = np.mean(1000 * waiting + np.interp(waiting, backlogs, best), axis=1)
        total += _LASTS[months_up - 1] * (2 * 100 * months_up + later[0])
    return total


POLICY_CASES = {
    "rare-outcome": PolicyCase(
        _outages_over_periods, _cost_of_sizes, lambda: 6 * outage_cost(NEED)
    ),
    "rare-regime": PolicyCase(breakdown, _cost_by_month_of_breakdown, _breakdown_optimum),
}
