"""Project scheduling, from Ermoliev and Wets (1988), chapter 30, with the data as printed.

Its recourse costs can be negative, which catches a master that assumes otherwise.
"""

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_smc as smc
from problems.reference import Problem, named, simple_recourse

LAWS = {
    "A": ([3, 5, 10, 13, 20], [0.2, 0.3, 0.3, 0.15, 0.05]),
    "B": ([4, 6, 8, 10, 12], [0.15, 0.25, 0.25, 0.2, 0.15]),
    "C": ([2, 3, 5, 6, 7], [0.1, 0.2, 0.5, 0.1, 0.1]),
    "D": ([6, 9, 15, 20, 25], [0.175, 0.55, 0.2, 0.025, 0.05]),
    "E": ([6, 7, 8, 12, 18], [0.15, 0.075, 0.3, 0.3, 0.175]),
    "F": ([6, 7, 8, 12, 18], [0.175, 0.55, 0.2, 0.025, 0.05]),
}


class Activity(NamedTuple):
    tail: int
    head: int
    saving: int
    shortest: int
    longest: int
    late: int = 0
    early: int = 0
    law: str | None = None


ACTIVITIES = {
    1: Activity(1, 2, -2, 1, 31, 4, -3, "A"),
    2: Activity(1, 3, -5, 1, 31, 6, -5, "A"),
    3: Activity(2, 3, -3, 2, 31, 5, -4, "B"),
    4: Activity(2, 7, -10, 1, 31, 12, -11, "C"),
    5: Activity(2, 12, 0, 0, 0),
    6: Activity(3, 4, -9, 3, 31, 12, -10, "D"),
    7: Activity(3, 5, -7, 2, 31, 9, -7, "E"),
    8: Activity(3, 6, -4, 3, 31, 6, -5, "D"),
    9: Activity(4, 10, 8, 6, 12),
    10: Activity(4, 11, -1, 1, 31, 6, -2, "C"),
    11: Activity(5, 8, 12, 5, 13),
    12: Activity(6, 12, 14, 3, 12),
    13: Activity(6, 14, -3, 1, 31, 14, -4, "A"),
    14: Activity(7, 12, 18, 6, 24),
    15: Activity(7, 13, -1, 3, 31, 5, -3, "D"),
    16: Activity(8, 9, -9, 1, 31, 13, -10, "A"),
    17: Activity(9, 12, 10, 6, 18),
    18: Activity(9, 13, -4, 2, 31, 7, -5, "B"),
    19: Activity(10, 11, 0, 0, 0),
    20: Activity(10, 12, -9, 1, 31, 12, -10, "C"),
    21: Activity(11, 12, -11, 2, 31, 13, -12, "F"),
    22: Activity(11, 14, -3, 3, 31, 6, -4, "D"),
    23: Activity(12, 15, -5, 1, 31, 7, -6, "C"),
    24: Activity(13, 15, 1, 2, 31, 3, -2, "B"),
    25: Activity(14, 15, 1, 3, 31, 3, -2, "D"),
}
UNCERTAIN = {j: activity for j, activity in ACTIVITIES.items() if activity.law}


def build_scheduling():
    m = pyo.ConcreteModel()
    uncertain = list(UNCERTAIN)
    laws = {j: LAWS[activity.law] for j, activity in UNCERTAIN.items()}
    m.duration = pyo.Param(uncertain, mutable=True, initialize=lambda m, j: np.dot(*laws[j]))
    m.x = pyo.Var(
        list(ACTIVITIES), bounds=lambda m, j: (ACTIVITIES[j].shortest, ACTIVITIES[j].longest)
    )
    m.time = pyo.Var(range(1, 16))
    m.time[1].fix(0)
    m.late = pyo.Var(uncertain, domain=pyo.NonNegativeReals)
    m.early = pyo.Var(uncertain, domain=pyo.NonNegativeReals)
    m.fits = pyo.Constraint(
        list(ACTIVITIES),
        rule=lambda m, j: m.x[j] <= m.time[ACTIVITIES[j].head] - m.time[ACTIVITIES[j].tail],
    )
    m.deadline = pyo.Constraint(expr=m.time[15] - m.time[1] <= 30)
    m.balance = pyo.Constraint(
        uncertain, rule=lambda m, j: m.x[j] + m.late[j] - m.early[j] == m.duration[j]
    )
    m.cost = pyo.Objective(
        expr=2805
        - sum(a.saving * m.x[j] for j, a in ACTIVITIES.items())
        + sum(a.late * m.late[j] + a.early * m.early[j] for j, a in UNCERTAIN.items())
    )
    smc.first_stage(m.x, m.time)
    smc.random_param(m.duration, {j: smc.Discrete(*law) for j, law in laws.items()})
    return m


def scheduling_cost(decision):
    x = {j: decision[f"x[{j}]"] for j in ACTIVITIES}
    return (
        2805
        - sum(a.saving * x[j] for j, a in ACTIVITIES.items())
        + sum(simple_recourse(*LAWS[a.law], x[j], a.late, a.early) for j, a in UNCERTAIN.items())
    )


SCHEDULING = Problem(
    "scheduling",
    build_scheduling,
    scheduling_cost,
    rp=2626.175,
    optimum=named(
        "x", (1, 3, 2, 1, 0, 3, 2, 9, 12, 12, 13, 12, 15, 24, 25, 1, 10, 8, 0, 11, 11, 9, 1, 3, 3)
    )
    | named("time", (0, 1, 3, 6, 5, 12, 2, 18, 19, 18, 18, 29, 27, 27, 30)),
    finite=True,
    ev=2617.875,
)
