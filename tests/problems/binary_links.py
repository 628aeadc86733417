"""Integer recourse whose links are binary, with answers that do not use the package."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_smc as smc
from problems.reference import Problem, named, vector

RENT = np.array([52.0, 31.0, 44.0, 62.5, 22.0, 36.0])
ROOM = np.array([[45, 25, 0, 30, 12, 33], [0, 5, 41, 28, 9, 0]])
DEMANDS = stats.gamma(16, scale=5), stats.lognorm(0.35, scale=55)
TRUCK, HIRE = 10, 24


def depots():
    """Rent depots, then hire whole trucks for what two regions need beyond the depots' room."""
    m, sites = pyo.ConcreteModel(), range(1, len(RENT) + 1)
    m.demand = pyo.Param([0, 1], mutable=True, initialize=50)
    m.rent = pyo.Var(sites, domain=pyo.Binary)
    m.hired = pyo.Var([0, 1], domain=pyo.NonNegativeIntegers)
    room = [sum(int(ROOM[i, j - 1]) * m.rent[j] for j in sites) for i in (0, 1)]
    m.enough = pyo.Constraint([0, 1], rule=lambda m, i: room[i] + TRUCK * m.hired[i] >= m.demand[i])
    rents = sum(float(RENT[j - 1]) * m.rent[j] for j in sites)
    m.cost = pyo.Objective(expr=rents + HIRE * sum(m.hired.values()))
    smc.first_stage(m.rent)
    for i, law in enumerate(DEMANDS):
        smc.random_param(m.demand[i], law)
    return m


def depots_cost(rented):
    """A whole number's mean is the sum of its chances to exceed 0, 1, 2 and so on."""
    rooms = zip(DEMANDS, ROOM @ rented, strict=True)
    return RENT @ rented + HIRE * sum(law.sf(r + TRUCK * np.arange(200)).sum() for law, r in rooms)


_BEST = min(product([0, 1], repeat=len(RENT)), key=depots_cost)
DEPOTS = Problem(
    "depots",
    depots,
    lambda decision: depots_cost(vector(decision, "rent", range(1, len(RENT) + 1))),
    depots_cost(_BEST),
    named("rent", _BEST),
    finite=False,
)


@dataclass
class Generated:
    """Choose binary x, then whole y up to 2 with ``W y + T x >= h``. All is found by listing.

    Each x of 1 needs a permit, a first-stage integer that the second stage does not see, and
    with a ``big_m`` the permit opens a gate. Unless it is ``complete``, rows may be impossible.
    """

    seed: int
    complete: bool = True
    big_m: float = 0.0
    links: int = 6

    def __post_init__(self):
        rng, count, n = np.random.default_rng(self.seed), 20, self.links

        def varied(table):
            noise = rng.choice([0, 0.5]) * rng.uniform(-1, 1, (count, *table.shape))
            return (table * (1 + noise)).round(1)

        self.sense, self.c = int(rng.choice([1, -1])), rng.uniform(-1, 6, n).round(2)
        self.T, self.W = varied(rng.uniform(-2, 4, (2, n))), varied(rng.uniform(-3, 5, (2, 3)))
        self.q, self.h = varied(rng.uniform(-1, 9, 3)), rng.uniform(0, 9, (count, 2)).round(2)
        self.h += 0.005
        self.p, self.width = rng.dirichlet(np.full(count, 2)), 1e3 if self.complete else 5.0

    def model(self):
        m, n = pyo.ConcreteModel(), self.links
        table = np.hstack([part.reshape(20, -1) for part in (self.T, self.W, self.q, self.h)])
        random = np.flatnonzero(np.ptp(table, axis=0)).tolist()
        m.data = pyo.Param(random, mutable=True, initialize=1)
        numbers = iter([m.data[k] if k in random else v for k, v in enumerate(table[0].tolist())])
        T, W = ([[next(numbers) for _ in range(k)] for _ in range(2)] for k in (n, 3))
        q, h = ([next(numbers) for _ in range(k)] for k in (3, 2))
        m.x, m.y = pyo.Var(range(n), domain=pyo.Binary), pyo.Var(range(3), domain=pyo.Integers)
        m.y.setlb(0), m.y.setub(2)
        m.permits, m.rows = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.ConstraintList()
        m.short = pyo.Var(range(2), bounds=(0, None if self.complete else 0))
        m.rows.add(sum(m.x.values()) <= (self.big_m or 2) * m.permits)
        for i in range(2):
            terms = zip(T[i] + W[i], [*m.x.values(), *m.y.values()], strict=True)
            supply = sum(a * v for a, v in terms)
            m.rows.add(supply + m.short[i] >= h[i])
            m.rows.add(supply <= h[i] + self.width)
        prices = [*self.c.tolist(), 1.5, *q, 12, 12]
        columns = [*m.x.values(), m.permits, *m.y.values(), *m.short.values()]
        cost = 50 + sum(a * v for a, v in zip(prices, columns, strict=True))
        m.cost = pyo.Objective(expr=self.sense * cost, sense=self.sense)
        smc.first_stage(m.x, m.permits)
        smc.random_param(m.data, smc.Scenarios(table[:, random], self.p))
        return m

    def cost(self, x, permits=None):
        y = np.array(list(product(range(3), repeat=3))).T
        over = self.W @ y + (self.T @ x - self.h)[..., None]
        costs = self.q @ y + 12 * np.maximum(-over, 0).sum(axis=1)
        allowed = np.all((over <= self.width) & (self.complete | (over >= 0)), axis=1)
        needed = np.ceil(sum(x) / (self.big_m or 2))
        assert permits is None or permits >= needed
        second = self.p @ np.where(allowed, costs, np.inf).min(axis=1)
        return 50 + self.c @ x + 1.5 * (permits or needed) + second

    def optimum(self):
        return min(self.cost(x) for x in product([0, 1], repeat=self.links))
