"""Seeded multistage models, each as a Pyomo model and as a tree LP that does without the package.

A `Case` states its rows as plain dicts, from demands `d` and prices `p` that may be Params or
numbers. A variable is a pair of a name and a period.
"""

from collections import defaultdict
from functools import partial
from itertools import product

import numpy as np
import pyomo.environ as pyo
from scipy import optimize, sparse

import pyomo_smc as smc

LAWS = (
    "independent",
    "joint",
    "autoregressive",
    "clipped",
    "echoing price",
    "markov",
    "hidden markov",
    "two chains",
    "tree",
)
FEATURES = (
    "ahead",
    "old demand",
    "old square",
    "old price",
    "yield",
    "old yield",
    "ramp",
    "random bounds",
    "budget",
    "cumulative",
    "capacity",
    "revenue",
    "tight",
    "maximise",
    "averse",
)
ACCOUNTS = "none", "costs", "total", "running"


class Case:
    """A stock problem with a random choice of twists."""

    def __init__(self, seed, integer=False):
        rng = self.rng = np.random.default_rng(seed)
        self.law, self.accounts = LAWS[seed % len(LAWS)], ACCOUNTS[rng.integers(len(ACCOUNTS))]
        self.has = {feature for feature in FEATURES if rng.random() < 0.4}
        self.last = 3 if self.law in ("independent", "two chains") or integer else 4
        self.periods, self.integer = range(1, self.last + 1), integer
        self.lead, self.lag = int(rng.integers(3)), int(rng.integers(1, 3))
        self.unit, self.sense = 10.0 ** rng.integers(-2, 4), -1 if "maximise" in self.has else 1
        self.risk = (0.7, 0.6) if "averse" in self.has else None
        self.holding = rng.uniform(0.1, 1, self.last + 1)
        self.declared, self.paths = self._laws()

    def __repr__(self):
        return f"{self.law}, {self.accounts}, lead {self.lead}, lag {self.lag}, {sorted(self.has)}"

    def stage(self, name, t):
        """How many periods have been seen when a variable is chosen."""
        return 0 if name == "cap" else t - self.is_ahead(name)

    def is_ahead(self, name):
        return name == "buy" and "ahead" in self.has

    def bounds(self, d):
        found = {("cap", 0): (0, 30)} if "capacity" in self.has else {}
        for t in self.periods:
            found |= {(name, t): (0, None) for name in ("stock", "short", "waste")}
            found |= {("buy", t): (0, 14), ("spot", t): (0, 2)}
            if "random bounds" in self.has:
                found["buy", t] = 0, 3 + d[t]
                found["spot", t] = 0.05 * d[t], 1 + 0.2 * d[max(t - self.lag, 1)]
            if "tight" in self.has and t > self.lead:
                found["short", t], found["stock", t] = (0, 0), (0, 4)
        return found

    def rows(self, d, p):
        has = self.has
        for t in self.periods:
            need, old = d[t] - 4 * (t == 1), t - self.lag
            if old > 0:
                need = need + 0.3 * d[old] if "old demand" in has else need
                need = need + 0.02 * d[old] ** 2 if "old square" in has else need
            flow = {("stock", t): -1, ("short", t): 1, ("waste", t): -1, ("spot", t): 1}
            if t > 1:
                flow["stock", t - 1] = 0.7 + 0.05 * p[t] if "yield" in has else 0.95
            if (sent := t - self.lead) > 0:
                flow["buy", sent] = 0.8 + 0.1 * p[max(t - 1, 1)] if "old yield" in has else 1
            yield need, flow, need
            if "ramp" in has and t > 1:
                yield -2 - 0.1 * d[t - 1], {("buy", t): 1, ("buy", t - 1): -1}, 1 + 0.2 * d[t]
            if "capacity" in has:
                yield None, {("stock", t): 1, ("cap", 0): -1}, 0
            if "cumulative" in has:
                past = range(1, t + 1)
                yield None, {("spot", s): 1 for s in past}, 0.12 * sum(d[s] for s in past)
        if "budget" in has:
            yield None, {("buy", t): p[t] for t in self.periods}, 25 * self.last

    def cost(self, t, d, p):
        """A period's prices, and its constant."""
        spot = 1.2 * p[max(t - self.lag, 1)] if "old price" in self.has else 3.1
        prices = {"buy": p[t], "spot": spot, "stock": self.holding[t], "short": 11, "waste": 0.7}
        prices = {(name, t): self.unit * price for name, price in prices.items()}
        if "capacity" in self.has:
            prices["cap", 0] = self.unit * 0.03 * p[t]
        return prices, self.unit * (2 - 0.5 * d[t] if "revenue" in self.has else 2)

    def model(self):
        m = pyo.ConcreteModel()
        m.t = pyo.RangeSet(self.last)
        m.d, m.p = (pyo.Param(m.t, mutable=True, initialize=start) for start in (10, 3))
        for name in sorted({name for name, _ in self.bounds(m.d)} - {"buy", "cap"}):
            m.add_component(name, pyo.Var(m.t))
        m.buy = pyo.Var(m.t, domain=pyo.Integers if self.integer else pyo.Reals)
        if "capacity" in self.has:
            m.cap = pyo.Var([0])
            smc.first_stage(m.cap)

        def total(terms):
            return sum(weight * m.component(name)[t] for (name, t), weight in terms.items())

        for (name, t), ends in self.bounds(m.d).items():
            m.component(name)[t].bounds = ends
        m.rows = pyo.ConstraintList()
        for lower, terms, upper in self.rows(m.d, m.p):
            m.rows.add(total(terms) == upper if lower is upper else (lower, total(terms), upper))
        costs = [total(c) + k for c, k in (self.cost(t, m.d, m.p) for t in self.periods)]
        m.objective = pyo.Objective(expr=self.sense * self._booked(m, costs), sense=self.sense)
        smc.stages(m.t, ahead=[v for v in m.component_objects(pyo.Var) if self.is_ahead(v.name)])
        for names, law, clip in self.declared:
            targets = [m.find_component(name) for name in names]
            smc.random_param(targets if len(targets) > 1 else targets[0], law, clip=clip)
        return m

    def _booked(self, m, costs):
        if self.accounts == "none":
            return sum(costs)
        m.cost = pyo.Var(m.t, bounds=(None if "revenue" in self.has else 0, None))
        m.books = pyo.ConstraintList()
        for t, cost in zip(self.periods, costs, strict=True):
            before = m.cost[t - 1] if self.accounts == "running" and t > 1 else 0
            m.books.add(m.cost[t] == before + cost)
        if self.accounts == "total":
            m.total = pyo.Var()
            m.books.add(2 * m.total == 2 * sum(m.cost.values()))
            return m.total
        return m.cost[self.last] if self.accounts == "running" else sum(m.cost.values())

    def _laws(self):
        """Return the calls of `random_param`, and each path's probability, demands and prices."""
        law, last, chances = self.law, self.last, self._chances()
        if law in ("joint", "tree"):
            return self._table(law == "tree")
        demand, price = self._independent("d", [7.0, 13.0]), ([], [(1.0, [3.0] * last)])
        if law == "independent":
            price = self._independent("p", [2.0, 4.5])
        elif law in ("autoregressive", "clipped"):
            clip = (8, 11.5) if law == "clipped" else None
            demand = self._autoregressive("d", self.rng.uniform(9, 11, last), 1.5, clip)
        elif law == "echoing price":
            demand, price = ([], [(1.0, [10.0] * last)]), self._autoregressive("p", [3] * last, 0.5)
        elif law == "hidden markov":
            demand = self._markov("d", [[7, 7, 13]] + [[7, 12, 12], [6, 9, 14]] * 2, [*chances, 0])
        else:
            demand = self._markov("d", self.rng.uniform(6, 14, (last, 2)), chances)
            if law == "two chains":
                price = self._markov("p", [[4.5, 2]] * last, [1.0, 0.0])
        paths = [(a * b, d, p) for (a, d), (b, p) in product(demand[1], price[1])]
        return demand[0] + price[0], paths

    def _chances(self, count=2):
        return self.rng.dirichlet([3] * count)

    def _sequences(self, chances):
        for picks in product(range(len(chances)), repeat=self.last):
            yield np.prod(chances[list(picks)]), picks

    def _independent(self, name, values):
        chances = self._chances()
        paths = [(q, [values[k] for k in picks]) for q, picks in self._sequences(chances)]
        return [([name], smc.Discrete(values, chances), None)], paths

    def _autoregressive(self, name, trend, size, clip=None):
        rho, chances, shocks = self.rng.choice([-0.6, 0, 0.7, 1]), self._chances(), [-size, size]
        paths = []
        for chance, picks in self._sequences(chances):
            deviation, values = 0.4, []
            for mean, pick in zip(trend, picks, strict=True):
                deviation = rho * deviation + shocks[pick]
                values.append(np.clip(mean + deviation, *(clip or (-np.inf, np.inf))))
            paths.append((chance, values))
        law = smc.Autoregressive(trend, rho, smc.Discrete(shocks, chances), start=0.4)
        return [([name], law, clip)], paths

    def _markov(self, name, values, initial):
        values, count = np.array(values, dtype=float)[: self.last], len(initial)
        moves = np.array([[self._chances(count) for _ in range(count)] for _ in values[1:]])
        paths = []
        for picks in product(range(count), repeat=self.last):
            chance = initial[picks[0]] * moves[range(self.last - 1), picks[:-1], picks[1:]].prod()
            if chance:
                paths.append((chance, values[range(self.last), picks]))
        return [([name], smc.Markov(values, moves, initial), None)], paths

    def _table(self, spanning):
        paths, declared = [(1.0, [], [])], []
        for t in self.periods:
            grown, rows = [], None
            for chance, d, p in paths:
                if spanning or rows is None:
                    count = self.rng.integers(1 + (t == self.last), 4) if spanning else 2
                    rows = self.rng.uniform([6, 2], [14, 5], (count, 2))
                    chances = self._chances(count)
                for (demand, price), share in zip(rows, chances, strict=True):
                    grown.append((chance * share, [*d, demand], [*p, price]))
            paths = grown
            declared.append(([f"d[{t}]", f"p[{t}]"], smc.Scenarios(rows, chances), None))
        if spanning:
            paths = [paths[k] for k in self.rng.permutation(len(paths))]
            table = smc.Scenarios(np.array([d + p for _, d, p in paths]), [q for q, _, _ in paths])
            declared = [(["d", "p"], table, None)]
        return declared, paths


class Trading(Case):
    """The same with Vars that earn revenue and have no bound. Some such cases are unbounded.

    `sell` is promised a period ahead. `hedge` is a free position in the next price, for a fee.
    `loan` is free too, and what is `owed` grows with the price until it is settled at the end.
    """

    def __init__(self, seed):
        super().__init__(seed)
        rng = self.rng
        self.has |= {"sell"} if rng.random() < 0.8 else {"hedge"}
        self.has |= {name for name in ("hedge", "loan", "quota") if rng.random() < 0.4}
        self.has |= {"revenue"}
        self.sale, self.fee = rng.choice([3.7, 6.3, 9.1, 11.6]), rng.choice([0.4, 1.3, 3.0, 3.0])
        self.settled = rng.choice([0.9, 1.5, 1.5, 1.5]), rng.choice([0.3, 0.3, 0.3, 0.95])
        if seed % 4 == 3:
            self.law, self.last = "ten regimes", 2 + int(rng.random() < 0.5)
            self.periods = range(1, self.last + 1)
            moves = rng.uniform(0.2, 1, (10, 10)) * (
                np.abs(np.subtract.outer(*[range(10)] * 2)) < 2
            )
            self.declared, self.paths = self._regimes(moves / moves.sum(axis=1, keepdims=True))

    def _regimes(self, moves):
        levels, paths = np.linspace(5, 15, 10), []
        for picks in product(range(10), repeat=self.last):
            if chance := 0.1 * moves[picks[:-1], picks[1:]].prod():
                paths.append((chance, levels[list(picks)], [3.0] * self.last))
        return [(["d"], smc.Markov(levels, moves, [0.1] * 10), None)], paths

    def is_ahead(self, name):
        return name in ("sell", "hedge") or super().is_ahead(name)

    def bounds(self, d):
        found, free, positive = super().bounds(d), (None, None), (0, None)
        added = {
            "sell": {"sell": positive},
            "hedge": {"hedge": free, "fee": free},
            "loan": {"loan": free, "owed": free, "due": free},
        }
        for feature in self.has & set(added):
            found |= {(v, t): ends for v, ends in added[feature].items() for t in self.periods}
        return found

    def rows(self, d, p):
        for lower, terms, upper in super().rows(d, p):
            sold = {("sell", t): -1 for name, t in terms if name == "waste" and "sell" in self.has}
            yield lower, terms | sold, upper
        for t in self.periods:
            for side in (1, -1) if "hedge" in self.has else ():
                yield 0, {("fee", t): 1, ("hedge", t): side}, None
            if "loan" in self.has:
                before = {("owed", t - 1): -(0.97 + 0.02 * p[t])} if t > 1 else {}
                yield 0, {("owed", t): 1, ("loan", t): -1, **before}, 0
                for rate, share in zip(self.settled, (0.2, -0.2), strict=True):
                    rate = rate if t == self.last else share
                    yield -0.3 * d[t], {("due", t): 1, ("owed", t): -rate}, None
        if {"sell", "quota"} <= self.has:
            yield None, {("sell", t): 1 for t in self.periods}, 9 * self.last

    def cost(self, t, d, p):
        prices, constant = super().cost(t, d, p)
        added = {
            "sell": {"sell": -self.sale},
            "hedge": {"hedge": p[t] - 3.2, "fee": self.fee},
            "loan": {"loan": -1.0, "due": 1.0},
        }
        for feature in self.has & set(added):
            prices |= {(v, t): self.unit * price for v, price in added[feature].items()}
        return prices, constant


def history(d, p, seen):
    return tuple(np.round([[d[t], p[t]] for t in range(1, seen + 1)], 9).ravel().tolist())


def tree_optimum(case):
    """Give each variable a copy for each history that it may see.

    The optimum is None if that is infeasible, and infinite if it is unbounded.
    """
    index, rows, reached = defaultdict(lambda: len(index)), [], defaultdict(float)
    for chance, demands, prices in case.paths:
        d, p = (dict(zip(case.periods, series, strict=True)) for series in (demands, prices))
        seen = [history(d, p, stage) for stage in range(case.last + 1)]

        def copies(terms, seen=seen):
            return [(index[key, seen[case.stage(*key)]], a) for key, a in terms.items()]

        rows += [(lower, copies(terms), upper) for lower, terms, upper in case.rows(d, p)]
        rows += [(lower, copies({key: 1}), upper) for key, (lower, upper) in case.bounds(d).items()]
        costs = [case.cost(t, d, p) for t in case.periods]
        paid = [(j, -a / case.unit) for terms, _ in costs for j, a in copies(terms)]
        constant = sum(k for _, k in costs) / case.unit
        rows.append((constant, [(index["value", seen[-1]], 1), *paid], constant))
        for node in seen:
            reached[node] += chance
    alpha, weight = case.risk or (0, 0)
    values = defaultdict(list)
    for node in filter(None, reached):
        parent, excess, value = node[:-2], index["excess", node], index["value", node]
        share = reached[node] / reached[parent]
        values[parent] += [(value, (1 - weight) * share), (excess, weight * share / (1 - alpha))]
        rows.append((0, [(excess, 1), (value, -1), (index["level", parent], 1)], None))
        rows.append((0, [(excess, 1)], None))
    for node, terms in values.items():
        rows.append((0, [*terms, (index["level", node], weight), (index["value", node], -1)], 0))
    i, j, a = zip(*((i, *term) for i, row in enumerate(rows) for term in row[1]), strict=True)
    lower = [-np.inf if row[0] is None else row[0] for row in rows]
    upper = [np.inf if row[2] is None else row[2] for row in rows]
    solve = partial(
        optimize.milp,
        constraints=(sparse.csr_array((a, (np.int32(i), np.int32(j)))), lower, upper),
        integrality=[case.integer and key[0][0] == "buy" for key in index],
        bounds=(-np.inf, np.inf),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    if (solved := solve(np.zeros(len(index)))).status == 2:
        return None
    solved = solve([float(key == ("value", ())) for key in index])
    assert solved.status in (0, 3), solved.message
    return case.sense * case.unit * (solved.fun if solved.success else -np.inf)


def ending_of(optimum):
    return "infeasible" if optimum is None else "unbounded" if np.isinf(optimum) else "optimal"


def solved(m, case, method, rel_tol=1e-8):
    risk = smc.CVaR(*case.risk, nested=True) if case.risk else None
    options = {"method": method, "risk": risk, "exact": True, "rel_tol": rel_tol, "threads": 1}
    return pyo.SolverFactory("smc").solve(m, load_solutions=False, **options).smc
