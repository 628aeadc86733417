"""Chance-constrained problems with known optima, and true probabilities found without pyomo_smc.

Coffee and flood control are chapters 10 and 30 of Ermoliev and Wets, and cattle feed is problem 73
of Hock and Schittkowski. The optima were computed by quadrature, in closed form or by a plain MIP.
"""

from functools import cache
from itertools import combinations

import numpy as np
import pyomo.environ as pyo
from scipy import special, stats
from scipy.optimize import brentq, linprog

import pyomo_smc as smc
from problems.normal_integrals import NODES, WEIGHTS, normal_below, normal_points
from problems.reference import ChanceProblem, vector


def _begun(size, means, **declared):
    """A model with first-stage Vars ``x``, and Params ``d`` that still need a law."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(*map(range, np.atleast_1d(size)), within=pyo.NonNegativeReals, **declared)
    m.d = pyo.Param(range(len(means)), initialize=dict(enumerate(map(float, means))), mutable=True)
    smc.first_stage(m.x)
    return m


def _dot(weights, terms):
    return sum(float(weight) * term for weight, term in zip(weights, terms, strict=True))


def _plan(decision, size):
    return vector(decision, "x", range(size))


def _table(decision, rows, columns):
    return np.array([[decision[f"x[{i},{j}]"] for j in range(columns)] for i in range(rows)])


def _correlations(upper, size):
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size, 1)] = upper
    return matrix + matrix.T + np.eye(size)


COFFEE_OPTIMA = {
    (0.1, 0.9): {0.9: 22584.20, 0.95: 23591.22, 0.99: 25494.30},
    (0.0, 0.0): {0.9: 22958.47, 0.95: 23897.28, 0.99: 25701.94},
    (0.1, -0.9): {0.9: 22970.13, 0.95: 23901.44, 0.99: 25702.15},
}


def coffee(correlations=(0.1, 0.9), probability=0.95):
    """Blend eight coffees for three correlated demands. ``correlations`` is r12 = r13, and r23."""
    price = np.array([350, 200, 440, 410, 360, 340, 360, 190])
    supply = (25, 75, 5, 20, 5, 4, 5, 100)
    qualities = (
        (1, (4, 4.5, 3, 4, 3.5, 3.6, 3.2, 5.1), (3.5, 4, 5)),
        (1, (1.8, 1, 3, 2, 1.5, 1.1, 1.4, 1.7), (2.8, 2.2, 2.4)),
        (1, (2, 7, 2, 2, 3, 4, 3, 9), (2.5, 3, 7.8)),
        (-1, (6, 5, 8, 6, 6, 6, 6, 5), (7, 6, 5)),
        (-1, (8, 4, 7, 7, 9, 7, 8, 1), (7, 5, 4)),
    )
    mean, deviation = np.array([3.0, 40, 20]), np.array([0.5, 5, 3])
    correlation = _correlations([correlations[0], *correlations], 3)

    def build():
        m = _begun((8, 3), mean)
        m.supply = pyo.Constraint(range(8), rule=lambda m, i: sum(m.x[i, :]) <= supply[i])
        m.quality = pyo.ConstraintList()
        for sign, levels, limits in qualities:
            for j, limit in enumerate(limits):
                m.quality.add(_dot(sign * (np.array(levels) - limit), m.x[:, j]) <= 0)
        m.serve = pyo.Constraint(range(3), rule=lambda m, j: sum(m.x[:, j]) >= m.d[j])
        m.cost = pyo.Objective(expr=_dot(price, (sum(m.x[i, :]) for i in range(8))))
        covariance = correlation * np.outer(deviation, deviation)
        smc.random_param(m.d, stats.multivariate_normal(mean, covariance))
        smc.chance(m.serve, probability=probability)
        return m

    return ChanceProblem(
        f"coffee-{correlations[1]:g}-{probability:g}",
        build,
        probability,
        COFFEE_OPTIMA[correlations][probability],
        lambda plan: float(price @ _table(plan, 8, 3).sum(axis=1)),
        lambda plan: normal_below((_table(plan, 8, 3).sum(0) - mean) / deviation, correlation),
    )


FLOOD_OPTIMA = {
    "R1": {0.8: 5.8876, 0.9: 6.7529},
    "R2": {0.8: 5.3709, 0.9: 5.7996},
    "independent": {0.8: 5.4941, 0.9: 5.9701},
    "gamma": {0.8: 5.5154, 0.9: 6.1264},
}


def flood(law="R2", probability=0.9):
    """Size five reservoirs, with nine rows on five inflows. The optima are good to 3e-4."""
    cost, largest = np.array([0.4, 0.5, 0.6, 1.2, 1.8]), (1, 1, 1, 2, 3)
    mean, deviation = np.array([0.8, 1.5, 1.2, 0.5, 0.7]), np.array([0.2, 0.3, 0.6, 0.4, 0.3])
    upper = {
        "R1": (0, 0.6, 0.4, 0, 0.5, 0.3, 0.3, 0.7, 0.6, 0.4),
        "R2": (-0.5, 0, 0.3, -0.5, -0.8, 0, 0.2, 0, 0.3, 0),
    }
    covariance = _correlations(upper.get(law, 0), 5) * np.outer(deviation, deviation)
    shape, scale = (mean / deviation) ** 2, deviation**2 / mean

    def build():
        m = _begun(5, mean, bounds=lambda m, i: (0, largest[i]))
        upstream = [some for size in range(4) for some in combinations(range(3), size)]
        m.retain = pyo.ConstraintList()
        for basin in [(4,), *((*some, 3, 4) for some in upstream)]:
            m.retain.add(sum(m.x[i] for i in basin) >= sum(m.d[i] for i in basin))
        m.cost = pyo.Objective(expr=_dot(cost, m.x.values()))
        if law == "gamma":
            smc.random_param(m.d, stats.gamma(shape, scale=scale))
        else:
            smc.random_param(m.d, stats.multivariate_normal(mean, covariance))
        smc.chance(m.retain, probability=probability)
        return m

    @cache
    def inflows():
        """Draws of the first four, and the law of the fifth given those."""
        z = normal_points(4)
        if law == "gamma":
            first = stats.gamma(shape[:4], scale=scale[:4]).ppf(special.ndtr(z))
            return first, stats.gamma(shape[4], scale=scale[4])
        root = np.linalg.cholesky(covariance)
        return mean[:4] + z @ root[:4, :4].T, stats.norm(mean[4] + z @ root[4, :4], root[4, 4])

    def true_probability(plan):
        x, (first, fifth) = _plan(plan, 5), inflows()
        spilt = np.maximum(first[:, :3] - x[:3], 0).sum(axis=1) + first[:, 3] - x[3]
        return float(fifth.cdf(x[4] - np.maximum(spilt, 0)).mean())

    return ChanceProblem(
        f"flood-{law}-{probability:g}",
        build,
        probability,
        FLOOD_OPTIMA[law][probability],
        lambda plan: float(cost @ _plan(plan, 5)),
        true_probability,
    )


def unlike_tails():
    """Cover a uniform, a normal and a lognormal demand. The optimum lies on a kink."""
    laws = stats.uniform(0, 100), stats.norm(50, 10), stats.lognorm(1.5, scale=2)

    def build():
        m = _begun(3, [law.mean() for law in laws])
        m.cover = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] >= m.d[i])
        m.cost = pyo.Objective(expr=sum(m.x.values()))
        smc.random_param(m.d, dict(enumerate(laws)))
        smc.chance(m.cover, probability=0.9)
        return m

    return ChanceProblem(
        "unlike-tails",
        build,
        0.9,
        186.58263,
        lambda plan: float(_plan(plan, 3).sum()),
        lambda plan: float(np.prod([law.cdf(plan[f"x[{i}]"]) for i, law in enumerate(laws)])),
    )


def like_demands(count, probability, shock=10):
    """Cover normal demands that share a shock. By convexity the optimum treats them all alike."""

    def build():
        m = _begun(count, [100] * count)
        m.z = pyo.Param(initialize=0.0, mutable=True)
        m.cover = pyo.Constraint(range(count), rule=lambda m, i: m.x[i] >= m.d[i] + shock * m.z)
        m.cost = pyo.Objective(expr=sum(m.x.values()))
        smc.random_param(m.d, stats.norm(100, 20))
        smc.random_param(m.z, stats.norm())
        smc.chance(m.cover, probability=probability)
        return m

    def each(x):
        return special.ndtr((x - 100 - shock * NODES[:, None]) / 20)

    level = brentq(lambda x: WEIGHTS @ each(x)[:, 0] ** count - probability, 100, 300)
    return ChanceProblem(
        f"like-demands-{count}-{probability:g}",
        build,
        probability,
        count * level,
        lambda plan: float(_plan(plan, count).sum()),
        lambda plan: float(WEIGHTS @ each(_plan(plan, count)).prod(axis=1)),
    )


def _normal_row(x, mean, covariance, limit):
    return float(special.ndtr((mean @ x - limit) / np.sqrt(x @ covariance @ x)))


def portfolio(probability=0.95):
    """The best return ``t`` that 30 assets reach with a probability. It needs ``abs_tol``."""
    number = np.arange(1, 31)
    mean, deviation = 2 + number / 3, 2 + 0.6 * number
    covariance = _correlations(0.1, 30) * np.outer(deviation, deviation)

    def build():
        m = _begun(30, mean)
        m.t = pyo.Var()
        m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
        m.reach = pyo.Constraint(expr=sum(m.d[i] * m.x[i] for i in m.x) >= m.t)
        m.floor = pyo.Objective(expr=m.t, sense=pyo.maximize)
        smc.first_stage(m.t)
        smc.random_param(m.d, stats.multivariate_normal(mean, covariance))
        smc.chance(m.reach, probability=probability)
        return m

    return ChanceProblem(
        f"portfolio-{probability:g}",
        build,
        probability,
        {0.95: 0.595878, 0.99: -0.952401}[probability],
        lambda plan: float(plan["t"]),
        lambda plan: _normal_row(_plan(plan, 30), mean, covariance, plan["t"]),
        maximise=True,
    )


def cattle_feed():
    """Mix four feeds whose protein is uncertain."""
    cost, fat = np.array([24.55, 26.75, 39, 40.5]), (2.3, 5.6, 11.1, 1.3)
    mean, variance = np.array([12, 11.9, 41.8, 52.1]), np.array([0.28, 0.19, 20.5, 0.62])

    def build():
        m = _begun(4, mean)
        m.whole = pyo.Constraint(expr=sum(m.x.values()) == 1)
        m.fat = pyo.Constraint(expr=_dot(fat, m.x.values()) >= 5)
        m.protein = pyo.Constraint(expr=sum(m.d[i] * m.x[i] for i in m.x) >= 21)
        m.cost = pyo.Objective(expr=_dot(cost, m.x.values()))
        smc.random_param(m.d, stats.norm(mean, np.sqrt(variance)))
        smc.chance(m.protein, probability=0.95)
        return m

    return ChanceProblem(
        "cattle-feed",
        build,
        0.95,
        29.894291,
        lambda plan: float(cost @ _plan(plan, 4)),
        lambda plan: _normal_row(_plan(plan, 4), mean, np.diag(variance), 21),
    )


def transport(finite=False, probability=0.95):
    """Ship from 5 sources to 20 customers, whose demands are normal or a table of 200 rows."""
    rng = np.random.RandomState(1)
    cost, mean = rng.randint(10, 100, (5, 20)), rng.randint(50, 150, 20)
    z = rng.standard_normal((200, 21))
    table = mean * (1 + 0.1 * z[:, :1] + 0.2 * z[:, 1:])
    covariance = np.outer(mean, mean) * (0.1**2 + 0.2**2 * np.eye(20))

    def build():
        m = _begun((5, 20), mean)
        m.stock = pyo.Constraint(range(5), rule=lambda m, i: sum(m.x[i, :]) <= 0.4 * mean.sum())
        m.serve = pyo.Constraint(range(20), rule=lambda m, j: sum(m.x[:, j]) >= m.d[j])
        m.cost = pyo.Objective(expr=_dot(cost.ravel(), m.x.values()))
        law = smc.Scenarios(table) if finite else stats.multivariate_normal(mean, covariance)
        smc.random_param(m.d, law)
        smc.chance(m.serve, probability=probability)
        return m

    def true_probability(plan):
        shipped = _table(plan, 5, 20).sum(axis=0)
        if finite:
            return float(np.all(table <= shipped + 1e-6, axis=1).mean())
        each = special.ndtr((shipped / mean - 1 - 0.1 * NODES[:, None]) / 0.2)
        return float(WEIGHTS @ each.prod(axis=1))

    optima = {0.95: 67943.469, 0.9: 65974.082} if finite else {0.95: 71480.49}
    return ChanceProblem(
        f"transport-{'table' if finite else 'normal'}-{probability:g}",
        build,
        probability,
        optima[probability],
        lambda plan: float(np.sum(cost * _table(plan, 5, 20))),
        true_probability,
        finite=finite,
    )


def dakota(probability=0.6):
    """Buy resources, then make furniture: all of the demand, with a probability."""
    cost, price = np.array([2, 4, 5.2]), np.array([60, 40, 10])
    needs = np.array([[8, 6, 1], [4, 2, 1.5], [2, 1.5, 0.5]])
    table, odds = np.array([[50, 20, 200], [150, 110, 225], [250, 250, 500]]), (0.3, 0.4, 0.3)

    def build():
        m = _begun(3, table[1])
        m.make = pyo.Var(range(3), within=pyo.NonNegativeReals)
        m.use = pyo.Constraint(
            range(3), rule=lambda m, i: _dot(needs[i], m.make.values()) <= m.x[i]
        )
        m.market = pyo.Constraint(range(3), rule=lambda m, j: m.make[j] <= m.d[j])
        m.serve = pyo.Constraint(range(3), rule=lambda m, j: m.make[j] >= m.d[j])
        profit = _dot(price, m.make.values()) - _dot(cost, m.x.values())
        m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
        smc.random_param(m.d, smc.Scenarios(table, odds))
        smc.chance(m.serve, probability=probability)
        return m

    def true_value(plan):
        """Making all of the demand earns most where it is possible, so it needs no enforcing."""
        x = _plan(plan, 3)
        best = [linprog(-price, needs, x, bounds=[(0, most) for most in row]).fun for row in table]
        return float(-np.dot(odds, best) - cost @ x)

    return ChanceProblem(
        f"dakota-{probability:g}",
        build,
        probability,
        {0.6: 974.5, 1: -5850.0}[probability],
        true_value,
        lambda plan: float(np.all(table @ needs.T <= _plan(plan, 3) + 1e-6, axis=1) @ odds),
        finite=True,
        maximise=True,
    )


# With free shortage and x = (170, 170): the share of draws that can be served, and what that costs.
REGIONS_SERVED, REGIONS_RUNNING_COST = 0.99617, 184.51


def regions_model(shortage=8.0):
    """Build two plants, then serve two regions, with no shortage 95% of the time."""
    m = _begun(2, (100, 80))
    m.own = pyo.Var(range(2), within=pyo.NonNegativeReals)
    m.sent = pyo.Var(range(2), bounds=(0, 15))
    m.short = pyo.Var(range(2), within=pyo.NonNegativeReals)
    m.plant = pyo.Constraint(range(2), rule=lambda m, i: m.own[i] + m.sent[i] <= m.x[i])
    m.demand = pyo.Constraint(
        range(2), rule=lambda m, i: m.own[i] + m.sent[1 - i] + m.short[i] >= m.d[i]
    )
    m.serve = pyo.Constraint(range(2), rule=lambda m, i: m.short[i] <= 0)
    running = sum(m.own[i] + 3 * m.sent[i] + shortage * m.short[i] for i in range(2))
    m.cost = pyo.Objective(expr=10 * m.x[0] + 12 * m.x[1] + running)
    marginals = [stats.lognorm(0.2, scale=100), stats.lognorm(0.3, scale=80)]
    smc.random_param(m.d, smc.Correlated(marginals, 0.4))
    smc.chance(m.serve, probability=0.95)
    return m


def two_regions():
    """A service level beside an expected recourse cost."""
    rest = np.sqrt(1 - 0.4**2)

    def true_value(plan):
        x, z = _plan(plan, 2), normal_points(2)
        demand = (100, 80) * np.exp(z @ [[0.2, 0.3 * 0.4], [0, 0.3 * rest]])
        own = np.minimum(demand, x)
        received = np.minimum(np.minimum(demand - own, (x - own)[:, ::-1]), 15)
        running = own + 3 * received + 8 * (demand - own - received)
        return float(x @ (10, 12) + running.sum(axis=1).mean())

    def true_probability(plan):
        x = _plan(plan, 2)
        reach = special.ndtr(np.log((x[0] + 15) / 100) / 0.2)
        z = special.ndtri(reach * (np.arange(100_000) + 0.5) / 100_000)
        room = np.clip(x.sum() - 100 * np.exp(0.2 * z), 1e-300, x[1] + 15)
        return float(reach * special.ndtr((np.log(room / 80) / 0.3 - 0.4 * z) / rest).mean())

    return ChanceProblem("two-regions", regions_model, 0.95, 3097.79, true_value, true_probability)


SAMPLED = (
    *(coffee(pair, level) for pair, optima in COFFEE_OPTIMA.items() for level in optima),
    *(flood(law, level) for law, optima in FLOOD_OPTIMA.items() for level in optima),
    unlike_tails(),
    portfolio(0.95),
    portfolio(0.99),
    cattle_feed(),
    transport(),
    two_regions(),
)
FINITE = (transport(True, 0.95), transport(True, 0.9), dakota(0.6), dakota(1))
