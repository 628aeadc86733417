"""Problems with a convex quadratic objective, each with an expectation computed on its own."""

import math
from functools import partial, reduce
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
from scipy import special, stats

import pyomo_smc as smc
from problems.reference import Problem, named, vector
from problems.simple_recourse import AVAILABLE, HOURS, MARGIN, OVERTIME, build_product_mix


def reversed_sense(m):
    """Negate a model's objective, and turn its sense round."""
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    objective.sense = pyo.maximize if objective.is_minimizing() else pyo.minimize
    objective.set_value(-objective.expr)
    return m


def _gauss(low, high, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (nodes + 1) / 2, (high - low) * weights / 2


# Product mix with King's linear-quadratic penalties, chapter 15.
def build_smooth_mix(ease, capped=True):
    """Excess hours cost ``u**2 / (2 ease)``, or the price of overtime where that is cheaper."""
    m = build_product_mix(grid=False)
    m.strain = pyo.Var(range(2), domain=pyo.NonNegativeReals)
    for k in range(2):
        work = sum(m.hours[k, j] * m.x[j] for j in range(4))
        m.work[k].set_value(work <= m.available[k] + m.overtime[k] + m.strain[k])
    m.profit.expr -= sum(m.strain[k] ** 2 / (2 * ease) for k in range(2))
    if not capped:
        m.overtime.fix(0)
    return m


def _half_squared_excess(mean, deviation):
    """E (X^+)^2 / 2 for a normal X."""
    z = mean / deviation
    density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    return ((mean**2 + deviation**2) * special.ndtr(z) + mean * deviation * density) / 2


def smooth_mix_profit(ease, capped, decision):
    """Integrate the uniforms by Gauss-Legendre, and the normal exactly."""
    x = vector(decision, "x", range(4))
    rules = [_gauss(0, 1, count) for count in (48, 4, 4, 24)]
    weight = reduce(np.multiply.outer, [weights for _, weights in rules]).ravel()
    profit = MARGIN @ x
    for k, (mean, deviation) in enumerate(AVAILABLE):
        parts = [
            made * (low + nodes * (high - low))
            for made, (low, high), (nodes, _) in zip(x, HOURS[k], rules, strict=True)
        ]
        excess = reduce(np.add.outer, parts).ravel() - mean
        penalty = _half_squared_excess(excess, deviation)
        if capped:
            penalty -= _half_squared_excess(excess - ease * OVERTIME[k], deviation)
        profit -= weight @ penalty / ease
    return profit


SMOOTH_MIX = [
    Problem(
        f"smooth-mix-{ease:g}" + ("" if capped else "-uncapped"),
        partial(build_smooth_mix, ease, capped),
        partial(smooth_mix_profit, ease, capped),
        rp=rp,
        optimum=named("x", (first, 0, 0, last), range(4)),
        finite=False,
        maximise=True,
    )
    for ease, capped, rp, first, last in [
        (1e-4, True, 17688.6084, 1379.020, 55.737),
        (20, True, 17847.1294, 1387.270, 57.495),
        (100, True, 18399.5158, 1432.342, 59.909),
        (100, False, 18282.5842, 1389.166, 61.166),
    ]
]

# Three plants whose marginal fuel cost rises with their output.
BUILDING, FUEL, RISE = np.array([[30, 18, 6], [10, 20, 40], [0.1, 0.2, 0.5]])
SHORTAGE, LOAD = 200.0, stats.lognorm(0.25, scale=200)


def build_dispatch(law=LOAD):
    m = pyo.ConcreteModel()
    plants = range(3)
    m.demand = pyo.Param(mutable=True, initialize=200)
    m.x = pyo.Var(plants, domain=pyo.NonNegativeReals)
    m.y = pyo.Var(plants, domain=pyo.NonNegativeReals)
    m.short = pyo.Var(domain=pyo.NonNegativeReals)
    m.capacity = pyo.Constraint(plants, rule=lambda m, i: m.y[i] <= m.x[i])
    m.balance = pyo.Constraint(expr=sum(m.y.values()) + m.short == m.demand)
    m.fuel = pyo.Expression(plants, rule=lambda m, i: FUEL[i] * m.y[i] + RISE[i] * m.y[i] ** 2 / 2)
    m.cost = pyo.Objective(
        expr=sum(BUILDING[i] * m.x[i] + 0.01 * m.x[i] ** 2 + m.fuel[i] for i in plants)
        + SHORTAGE * m.short
    )
    smc.first_stage(m.x)
    smc.random_param(m.demand, law)
    return m


def dispatch_cost(decision):
    """Each unit of demand costs the marginal price there, times the chance that it is asked for."""
    x = vector(decision, "x", range(3))
    prices = np.sort([*FUEL, *np.minimum(FUEL + RISE * x, SHORTAGE), SHORTAGE])
    supply = np.clip((prices[:, None] - FUEL) / RISE, 0, x).sum(axis=1)
    corners = [*zip(supply, prices, strict=True)]
    corners += [(level, SHORTAGE) for level in np.linspace(supply[-1], 3000, 9)]
    cost = BUILDING @ x + 0.01 * x @ x
    for (low, cheap), (high, dear) in pairwise(corners):
        demand, weights = _gauss(low, high, 48)
        cost += weights @ (_gauss(cheap, dear, 48)[0] * LOAD.sf(demand))
    return float(cost)


DISPATCH = Problem(
    "dispatch",
    build_dispatch,
    dispatch_cost,
    rp=11149.2199,
    optimum=named("x", (113.543, 86.459, 90.339), range(3)),
    finite=False,
)

# Free Vars with cross terms follow two correlated targets.
TARGET, SPREAD = np.array([10.0, 20]), np.array([[4.0, 3], [3, 9]])


def build_tracking():
    m = pyo.ConcreteModel()
    m.target = pyo.Param(range(2), mutable=True, initialize=dict(enumerate(TARGET)))
    x, y = m.x, m.y = pyo.Var(range(2)), pyo.Var(range(3))
    m.first = pyo.Constraint(expr=y[0] + y[1] == m.target[0] - x[0])
    m.second = pyo.Constraint(expr=y[1] + 2 * y[2] == m.target[1] - x[1])
    m.cost = pyo.Objective(
        expr=x[0] + 2 * x[1] + y[0] ** 2 + y[1] ** 2 + y[2] ** 2 + y[0] * y[1] + y[1] * y[2]
    )
    smc.first_stage(x)
    smc.random_param(m.target, stats.multivariate_normal(TARGET, SPREAD))
    return m


def tracking_cost(decision):
    """The least of ``y A y / 2`` with ``W y = r`` is ``r (W A^-1 W')^-1 r / 2``."""
    x = vector(decision, "x", range(2))
    A, W = np.array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]]), np.array([[1.0, 1, 0], [0, 1, 2]])
    price, miss = np.linalg.inv(W @ np.linalg.solve(A, W.T)), TARGET - x
    return float(x[0] + 2 * x[1] + (miss @ price @ miss + np.trace(price @ SPREAD)) / 2)


TRACKING = Problem(
    "tracking",
    build_tracking,
    tracking_cost,
    rp=50.541667,
    optimum=named("x", (9.25, 16), range(2)),
    finite=False,
)

QUADRATIC = {problem.name: problem for problem in (*SMOOTH_MIX, DISPATCH, TRACKING)}
