"""Integer recourse whose links are not all binary, with answers that do not use the package."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy import optimize, sparse, stats

import pyomo_smc as smc
from problems.reference import Problem

NEED = np.array([5, 2, 9, 13, 10, 8, 4, 7, 10, 6, 4, 9])
HIGH = np.array([7, 4, 12, 17, 15, 12, 5, 9, 14, 9, 6, 11])
LOW = np.array([3, 1, 6, 11, 8, 7, 1, 4, 7, 7, 2, 8])


def capital_budgeting(count=12):
    """Lageweg and others (chapter 21): reserve a budget, then fund the best projects that fit."""
    m, projects = pyo.ConcreteModel(), range(count)
    m.revenue = pyo.Param(projects, mutable=True, initialize=1)
    m.budget, m.fund = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var(projects, domain=pyo.Binary)
    m.fits = pyo.Constraint(expr=sum(int(NEED[j]) * m.fund[j] for j in projects) <= m.budget)
    m.profit = pyo.Objective(expr=pyo.sum_product(m.revenue, m.fund) - m.budget, sense=pyo.maximize)
    smc.first_stage(m.budget)
    for j in projects:
        smc.random_param(m.revenue[j], smc.Discrete([LOW[j], HIGH[j]]))
    return m


def capital_profits(count=12):
    """The expected profit of each whole budget, by dynamic programming."""
    best = np.zeros((1, NEED[:count].sum() + 1))
    for j in range(count):
        funded = np.full_like(best, -np.inf)
        funded[:, NEED[j] :] = best[:, : -NEED[j]]
        best = np.vstack([np.maximum(best, funded + revenue[j]) for revenue in (LOW, HIGH)])
    return best.mean(axis=0) - np.arange(best.shape[1])


def trucks(law, balanced=False):
    """Reserve capacity at 1 a unit, and hire trucks of 10 at 30 each for the rest of the demand.

    If it is ``balanced``, idle capacity costs 0.5 a unit, so that more of it can do harm.
    """
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=50)
    m.capacity, m.hired = pyo.Var(bounds=(0, None)), pyo.Var(domain=pyo.NonNegativeIntegers)
    m.idle = pyo.Var(bounds=(0, None))
    m.enough = pyo.Constraint(expr=m.capacity + 10 * m.hired >= m.demand)
    if balanced:
        m.waste = pyo.Constraint(expr=m.idle >= m.capacity - m.demand)
    m.cost = pyo.Objective(expr=m.capacity + 30 * m.hired + 0.5 * m.idle)
    smc.first_stage(m.capacity)
    smc.random_param(m.demand, law)
    return m


def trucks_cost(law, capacity, balanced=False):
    """A whole number's mean is the sum of its chances to exceed 0, 1, 2 and so on."""
    capacity = np.asarray(capacity, dtype=float)[..., None]
    hired = law.sf(capacity + 10 * np.arange(100)).sum(axis=-1)
    below = law.cdf(capacity * (np.arange(400) + 0.5) / 400).mean(axis=-1)
    return capacity[..., 0] * (1 + 0.5 * balanced * below) + 30 * hired


DEMAND = stats.gamma(25, scale=4)
_BEST = optimize.minimize_scalar(lambda x: trucks_cost(DEMAND, x), bounds=(80, 140))
TRUCKS = Problem(
    "trucks",
    lambda: trucks(DEMAND),
    lambda decision: float(trucks_cost(DEMAND, decision["capacity"])),
    _BEST.fun,
    {"capacity": _BEST.x},
    finite=False,
)


@dataclass
class Generated:
    """Buy x, perhaps behind fixed charges or within a budget, and then meet ``W y + T x >= h``.

    Every number of the second stage may be random. Links are continuous, integer or both, and
    ``monotone`` ones never tighten a row. Unless it is ``complete``, a row may be impossible.
    """

    seed: int
    monotone: bool
    complete: bool = True
    scenarios: int = 9

    def __post_init__(self):
        rng, count = np.random.default_rng(self.seed), self.scenarios
        n, rows, columns = rng.integers(1, 4), rng.integers(2, 4), rng.integers(2, 5)

        def varied(table):
            return (
                table * (1 + rng.choice([0, 0.4]) * rng.uniform(-1, 1, (count, *table.shape)))
            ).round(2)

        self.sense, self.whole = rng.choice([1, -1]), rng.random(n) < 0.3
        self.c, self.charge = rng.uniform(0.5, 3, n).round(2), rng.choice([0, 4]) * rng.random(n)
        self.most = np.where((self.charge > 0) | (rng.random(n) < 0.5), 8.0, np.inf)
        self.budget = rng.choice([np.inf, np.inf, 5.5])
        # A link that is turned round is bought in negative amounts.
        self.turn = rng.choice([1, 1, -1], n)
        self.T = varied(rng.uniform(0.1 if self.monotone else -1, 2, (rows, n)))
        self.W = varied(rng.uniform(-2, 4, (rows, columns)))
        self.q = varied(rng.uniform(-2, 7, columns))
        self.h = rng.uniform(0, 12, (count, rows)).round(2)
        self.integer = np.append(True, rng.random(columns - 1) < 0.7)
        self.p = rng.dirichlet(np.full(count, 3))

    def model(self):
        (_, rows, n), columns, m = self.T.shape, len(self.integer), pyo.ConcreteModel()
        tables = [self.T, self.W, self.q, self.h]
        table = np.hstack([part.reshape(self.scenarios, -1) for part in tables])
        random = np.flatnonzero(np.ptp(table, axis=0)).tolist()
        m.data = pyo.Param(random, mutable=True, initialize=1)
        numbers = iter(
            [m.data[k] if k in random else first for k, first in enumerate(table[0].tolist())]
        )
        T, W = ([[next(numbers) for _ in range(k)] for _ in range(rows)] for k in (n, columns))
        q, h = ([next(numbers) for _ in range(k)] for k in (columns, rows))
        m.x = pyo.Var(range(n), domain=lambda _, j: pyo.Integers if self.whole[j] else pyo.Reals)
        m.open, m.short = (
            pyo.Var(range(n), domain=pyo.Binary),
            pyo.Var(range(rows), bounds=(0, 99 * self.complete)),
        )
        m.y = pyo.Var(
            range(columns),
            bounds=(0, 3),
            domain=lambda _, j: pyo.Integers if self.integer[j] else pyo.Reals,
        )
        m.rows, x = pyo.ConstraintList(), [int(turn) * m.x[j] for j, turn in enumerate(self.turn)]
        for j, most in enumerate(self.most.tolist()):
            m.x[j].bounds = sorted([0, self.turn[j] * most])
            if self.charge[j]:
                m.rows.add(x[j] <= most * m.open[j])
        if self.budget < np.inf:
            m.rows.add(sum(x) <= float(self.budget))
        for i in range(rows):
            terms = zip(T[i] + W[i], [*x, *m.y.values()], strict=True)
            m.rows.add(sum(a * v for a, v in terms) + m.short[i] >= h[i])
        prices = [*self.c.tolist(), *self.charge.tolist(), *q, *[12] * rows]
        terms = zip(prices, [*x, *m.open.values(), *m.y.values(), *m.short.values()], strict=True)
        sense = pyo.minimize if self.sense > 0 else pyo.maximize
        m.cost = pyo.Objective(
            expr=int(self.sense) * (50 + sum(a * v for a, v in terms)), sense=sense
        )
        smc.first_stage(m.x, m.open)
        smc.random_param(m.data, smc.Scenarios(table[:, random], self.p))
        return m

    def cost(self, m=None, alpha=0.0):
        """The least CVaR of the cost, or that of a solved model's plan. At 0 it is the mean."""
        (count, rows, n), eye = self.T.shape, sparse.eye_array
        own = [np.hstack([W, np.eye(rows)]) for W in self.W]
        prices = sparse.block_diag([np.append(q, [12] * rows)[None] for q in self.q])
        gates = -np.diag(np.where(self.charge > 0, self.most, 0))
        # The columns are x, its gates, each scenario's y and shortfalls, a threshold and excesses.
        matrix = sparse.block_array(
            [
                [np.vstack(self.T), None, sparse.block_diag(own), None, None],
                [None, None, -prices, np.ones((count, 1)), eye(count)],
                [-np.diag(1.0 * (self.charge > 0)), -gates, None, None, None],
                [-np.ones((1, n)), None, None, None, None],
            ]
        )
        floors = np.concatenate([self.h.ravel(), np.zeros(count + n), [-self.budget]])
        cost = np.concatenate(
            [self.c, self.charge, np.zeros(prices.shape[1]), [1], self.p / (1 - alpha)]
        )
        most = np.tile(np.append([3] * len(self.integer), [99 * self.complete] * rows), count)
        upper = np.concatenate([self.most, np.ones(n), most, np.full(count + 1, np.inf)])
        lower = np.zeros(len(cost))
        lower[-count - 1] = -1e3
        whole = np.tile(np.append(self.integer, [0] * rows), count)
        whole = np.concatenate([self.whole, np.ones(n), whole, np.zeros(count + 1)])
        if m is not None:
            lower[:n] = upper[:n] = self.turn * np.array([v.value for v in m.x.values()])
            lower[n : 2 * n] = upper[n : 2 * n] = [v.value or 0 for v in m.open.values()]
        found = optimize.milp(
            cost,
            integrality=whole,
            bounds=optimize.Bounds(lower, upper),
            constraints=optimize.LinearConstraint(matrix, floors),
            options={"mip_rel_gap": 0},
        )
        return 50 + found.fun if found.success else np.inf
