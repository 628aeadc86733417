"""Small models that cannot be solved as they stand, or only just."""

import pyomo.environ as pyo

import pyomo_smc as smc

METHODS = ("series", "lshaped", "extensive")


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, **options).smc


def model(*laws, most=None):
    """A capacity x in [0, most], a free-standing y >= 0, and one Param d[i] for each law."""
    m = pyo.ConcreteModel()
    m.d = pyo.Param(range(len(laws)), mutable=True, initialize=1.0)
    m.x = pyo.Var(bounds=(0, most))
    m.y = pyo.Var(bounds=(0, None))
    smc.first_stage(m.x)
    for i, law in enumerate(laws):
        smc.random_param(m.d[i], law)
    return m


def must_serve(*laws, most=None, need=lambda d: sum(d.values()), rate=lambda d: 1):
    """Buy the least capacity that serves every draw."""
    m = model(*laws, most=most)
    m.capacity = pyo.Constraint(expr=m.y <= rate(m.d) * m.x)
    m.serve = pyo.Constraint(expr=m.y >= need(m.d))
    m.cost = pyo.Objective(expr=m.x)
    return m


def newsvendor(law, constant=0.0):
    m = model(law)
    m.short = pyo.Constraint(expr=m.y >= m.d[0] - m.x)
    m.cost = pyo.Objective(expr=m.x + 4 * m.y + constant)
    return m
