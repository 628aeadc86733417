"""Problems whose optimum is decided by an event that plain draws would seldom meet.

Most are a newsvendor on some total: a unit of capacity costs 1, and a unit short costs a penalty.
A large fixed cost makes the tolerance loose, so that nothing but the certificate's own care
brings the event to light.
"""

from functools import partial

import numpy as np
import pyomo.environ as pyo
from scipy import optimize, stats

import pyomo_smc as smc
from problems.reference import Problem, normal_excess

FIXED = 1e5
POSITIVE = pyo.NonNegativeReals


def _problem(name, build, cost, best):
    def true_value(decision):
        return float(cost(decision.to_numpy() if hasattr(decision, "to_numpy") else decision))

    return Problem(name, build, true_value, true_value(np.atleast_1d(best)), {}, finite=False)


def _build(count, law, penalty, factors):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(range(count), mutable=True, initialize=0)
    m.capacity, m.short = pyo.Var(), pyo.Var(domain=POSITIVE)
    total = sum(factor * m.demand[i] for i, factor in enumerate(np.broadcast_to(factors, count)))
    m.meet = pyo.Constraint(expr=m.capacity + m.short >= total)
    m.cost = pyo.Objective(expr=FIXED + m.capacity + penalty * m.short)
    smc.first_stage(m.capacity)
    smc.random_param(m.demand, law)
    return m


def _least(cost, low, high):
    return optimize.minimize_scalar(cost, bounds=(low, high), options={"xatol": 1e-9}).x


def total_load(name, count, law, penalty, excess, span, factors=1.0):
    """``excess(x)`` is the mean of the total's excess over x, and ``span`` holds the optimum."""

    def cost(x):
        return FIXED + x + penalty * excess(x)

    build = partial(_build, count, law, penalty, factors)
    return _problem(name, build, lambda x: cost(x[0]), _least(cost, *span))


def _finite_excess(values, chances):
    return lambda x: np.maximum(values - x, 0) @ chances


def _gamma_excess(shape, scale):
    law, biased = stats.gamma(shape, scale=scale), stats.gamma(shape + 1, scale=scale)
    return lambda x: shape * scale * biased.sf(x) - x * law.sf(x)


def _storm(law, spike, saving):
    """In a storm the grid is lost or, with ``spike``, dear. Backup then has a ``saving`` a unit."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(range(8), mutable=True, initialize=0)
    m.storm = pyo.Param(mutable=True, initialize=0)
    m.backup, m.own, m.grid, m.short = (pyo.Var(domain=POSITIVE) for _ in range(4))
    m.line = pyo.Constraint(expr=m.grid <= 5000 * (1 if spike else 1 - m.storm))
    m.limit = pyo.Constraint(expr=m.own <= m.backup)
    m.meet = pyo.Constraint(expr=m.grid + m.own + m.short >= sum(m.demand.values()))
    price = 100 + saving * m.storm if spike else 100
    m.cost = pyo.Objective(expr=m.backup + 100 * m.own + price * m.grid + (100 + saving) * m.short)
    smc.first_stage(m.backup)
    smc.random_param(m.demand, stats.norm(100, 10))
    smc.random_param(m.storm, law)
    return m


def storm(name, law, spike=False, chance=0.002):
    def cost(x):
        return 8e4 + x + 4 * normal_excess(800, 10 * 8**0.5, x)

    best = _least(cost, 700, 1000)
    return _problem(name, partial(_storm, law, spike, 4 / chance), lambda x: cost(x[0]), best)


def _regions(count, size, penalty):
    """Each region has its own capacity, and a shared budget that never binds ties them."""
    m, places = pyo.ConcreteModel(), range(count)
    m.demand = pyo.Param(places, range(size), mutable=True, initialize=0)
    m.capacity, m.short = pyo.Var(places), pyo.Var(places, domain=POSITIVE)
    m.meet = pyo.Constraint(
        places, rule=lambda m, r: m.capacity[r] + m.short[r] >= sum(m.demand[r, :])
    )
    m.budget = pyo.Constraint(expr=sum(m.short.values()) <= 1e6)
    m.cost = pyo.Objective(
        expr=FIXED + sum(m.capacity[r] + penalty[r] * m.short[r] for r in places)
    )
    smc.first_stage(m.capacity)
    smc.random_param(m.demand, stats.norm(100, 10))
    return m


def regions(name, size, penalty):
    mean, deviation = 100 * size, 10 * size**0.5

    def cost(x):
        return FIXED + np.sum(x + penalty * normal_excess(mean, deviation, x))

    best = stats.norm(mean, deviation).isf(1 / penalty)
    return _problem(name, partial(_regions, len(penalty), size, penalty.tolist()), cost, best)


def surges(name, count):
    """Many products, each a block of its own, whose demand surges once in a hundred."""
    values, chances = np.array([40, 50, 65, 250]), np.array([0.35, 0.4, 0.24, 0.01])

    def build():
        m, products = pyo.ConcreteModel(), range(count)
        m.demand = pyo.Param(products, mutable=True, initialize=0)
        m.stock, m.short = (pyo.Var(products, domain=POSITIVE) for _ in range(2))
        m.meet = pyo.Constraint(products, rule=lambda m, i: m.stock[i] + m.short[i] >= m.demand[i])
        m.cost = pyo.Objective(expr=sum(m.stock[i] + 4.1 * m.short[i] for i in products))
        smc.first_stage(m.stock)
        smc.random_param(m.demand, smc.Discrete(values, chances))
        return m

    def cost(x):
        return np.sum(x + 4.1 * np.maximum(values - x[:, None], 0) @ chances)

    # Without the surge, 50 would be best.
    return _problem(name, build, cost, np.full(count, 65.0))


_TABLE = np.random.default_rng(5).uniform(80, 120, (20_000, 3))
_TABLE[4321] = 190, 60, 170
_ROWS = _TABLE @ [1, -1, 1]
_SIGNS = np.resize([1.0, -0.5, 2.0], 24)
_COVARIANCE = 100 * 0.6 ** np.abs(np.subtract.outer(np.arange(24), np.arange(24)))
_FAILURES = np.arange(41)
_RARE = smc.Discrete([0, 1], [0.998, 0.002])

DISASTERS = {
    problem.name: problem
    for problem in (
        storm("rare-atom", _RARE),
        storm("price-spike", _RARE, spike=True),
        storm(
            "simulated-atom", smc.Simulator(lambda rng, n: 1.0 * (rng.random(n) < 1e-3)),
            chance=1e-3,
        ),
        total_load(
            "table-row", 3, smc.Scenarios(_TABLE), 5e4,
            _finite_excess(_ROWS, np.full(len(_ROWS), 1 / len(_ROWS))), (100, 400), [1, -1, 1],
        ),
        regions("one-tail", 1, np.array([4.0] * 11 + [1e5])),
        total_load(
            "joint-tail", 40, stats.norm(100, 10), 3e4,
            partial(normal_excess, 4000, 10 * 40**0.5), (4000, 4500),
        ),
        total_load(
            "correlated-tail", 24, stats.multivariate_normal(np.full(24, 100), _COVARIANCE), 1e5,
            partial(normal_excess, 100 * _SIGNS.sum(), (_SIGNS @ _COVARIANCE @ _SIGNS) ** 0.5),
            (2000, 2600), _SIGNS,
        ),
        total_load(
            "skewed-tail", 20, stats.expon(scale=20), 1e5, _gamma_excess(20, 20), (400, 1200)
        ),
        total_load(
            "many-failures", 40, stats.bernoulli(0.03), 2e4,
            _finite_excess(50 * _FAILURES, stats.binom(40, 0.03).pmf(_FAILURES)), (0, 900), 50,
        ),
        regions("several-tails", 6, np.full(5, 2e4)),
        surges("many-blocks", 300),
    )
}  # fmt: skip
