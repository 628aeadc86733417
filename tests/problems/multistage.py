"""Multistage problems with known optima, each an ordinary Pyomo model of the whole horizon.

Unless a docstring cites a publication for it, a value is that of one LP over the scenario tree, of
a recursion on a grid or of a formula, none of which used this package.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_smc as smc

POSITIVE = pyo.NonNegativeReals


@dataclass(frozen=True)
class Known:
    """A model, its optimum, and those opening decisions that are unique."""

    build: Callable[[], pyo.ConcreteModel]
    value: float
    opening: dict[str, float] = field(default_factory=dict)
    options: dict[str, object] = field(default_factory=dict)
    small: bool = True


def horizon(periods):
    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(periods)
    m.later = pyo.Set(initialize=range(2, periods + 1), within=m.t)
    return m


def finance(side_payments=False, averse=False):
    """Birge and Louveaux, section 1.2. If `averse`, half the last loss is its worse half's mean."""
    m = horizon(4)
    m.investing = pyo.Set(initialize=[1, 2, 3], within=m.t)
    m.asset = pyo.Set(initialize=["stocks", "bonds"])
    m.growth = pyo.Param(m.later, m.asset, mutable=True, initialize=1.1)
    m.cash = pyo.Param(m.investing, mutable=True, initialize={1: 55, 2: 0, 3: 0})
    m.bonus = pyo.Param(m.investing, mutable=True, initialize=0)
    m.held = pyo.Var(m.investing, m.asset, domain=POSITIVE)
    m.over, m.short = pyo.Var(domain=POSITIVE), pyo.Var(domain=POSITIVE)

    def wealth(t):
        return sum(m.growth[t, a] * m.held[t - 1, a] for a in m.asset) if t > 1 else 0

    m.invest = pyo.Constraint(
        m.investing, rule=lambda m, t: sum(m.held[t, :]) == wealth(t) + m.cash[t]
    )
    m.goal = pyo.Constraint(expr=m.over - m.short == wealth(4) - 80)
    smc.stages(m.t)
    smc.stage(4, m.over, m.short)
    loss = 4 * m.short - m.over
    if averse:
        m.threshold, m.excess = pyo.Var(), pyo.Var(domain=POSITIVE)
        m.tail = pyo.Constraint(expr=m.excess >= loss - m.threshold)
        loss = 0.5 * loss + 0.5 * (m.threshold + m.excess / 0.5)
        smc.stage(3, m.threshold)
        smc.stage(4, m.excess)
    m.cost = pyo.Objective(expr=loss - sum(m.bonus[t] * m.held[t, "stocks"] for t in m.investing))
    for t in m.later:
        smc.random_param(m.growth[t, :], smc.Scenarios([[1.25, 1.14], [1.06, 1.12]]))
    for t in (2, 3) if side_payments else ():
        smc.random_param([m.cash[t], m.bonus[t]], smc.Scenarios([[-1, 0.02], [5, 0]], [0.6, 0.4]))
    return m


def air_conditioners():
    """Birge and Louveaux, in the units of SDDP.jl."""
    m = horizon(3)
    m.demand = pyo.Param(m.t, mutable=True, initialize=100)
    m.made = pyo.Var(m.t, bounds=(0, 200))
    m.overtime, m.stock = pyo.Var(m.t, domain=POSITIVE), pyo.Var(m.t, domain=POSITIVE)

    @m.Constraint(m.t)
    def balance(m, t):
        before = m.stock[t - 1] if t > 1 else 0
        return m.stock[t] == before + m.made[t] + m.overtime[t] - m.demand[t]

    m.cost = pyo.Objective(
        expr=sum(100 * m.made[t] + 300 * m.overtime[t] + 50 * m.stock[t] for t in m.t)
    )
    smc.stages(m.t)
    smc.random_param([m.demand[t] for t in m.later], smc.Discrete([100, 300]))
    return m


def clipped_walk(below, spacing):
    """Demand from 200, on a grid from 0 to 400. `below` is the distribution function of a step."""
    levels = np.arange(0, 401, spacing)
    edges = np.r_[-np.inf, levels[1:] - spacing / 2, np.inf]
    return smc.Markov(levels, np.diff(below(edges - levels[:, None])), 1.0 * (levels == 200))


THREE_STEPS = clipped_walk(stats.rv_discrete(values=([-60, 0, 60], [1 / 3] * 3)).cdf, 20)


def aircond(periods, law, clip=None):
    """mpi-sppy's aircond, with its default data."""
    m = horizon(periods)
    m.demand = pyo.Param(m.t, mutable=True, initialize=200)
    m.made, m.overtime = pyo.Var(m.t, bounds=(0, 200)), pyo.Var(m.t, domain=POSITIVE)
    m.stock = pyo.Var(m.t)
    m.over, m.short = pyo.Var(m.t, domain=POSITIVE), pyo.Var(m.t, domain=POSITIVE)

    @m.Constraint(m.t)
    def balance(m, t):
        before = m.stock[t - 1] if t > 1 else 200
        return m.stock[t] == before + m.made[t] + m.overtime[t] - m.demand[t]

    m.split = pyo.Constraint(m.t, rule=lambda m, t: m.stock[t] == m.over[t] - m.short[t])
    m.cost = pyo.Objective(
        expr=sum(
            m.made[t]
            + 3 * m.overtime[t]
            + 5 * m.short[t]
            + m.over[t] * (0.5 - 1.3 * (t == periods))
            for t in m.t
        )
    )
    smc.stages(m.t)
    smc.random_param(m.demand, law, clip=clip)
    return m


def reservoir(probabilities=None):
    """The hydro example of PySP and mpi-sppy."""
    m = horizon(3)
    demand, hours = {1: 90, 2: 160, 3: 110}, {1: 168, 2: 168, 3: 336}
    m.inflow = pyo.Param(m.t, mutable=True, initialize=50)
    m.thermal, m.hydro, m.volume = (pyo.Var(m.t, bounds=(0, 100)) for _ in range(3))
    m.unserved, m.depletion = pyo.Var(m.t, domain=POSITIVE), pyo.Var(domain=POSITIVE)
    m.serve = pyo.Constraint(
        m.t, rule=lambda m, t: m.thermal[t] + m.hydro[t] + m.unserved[t] == demand[t]
    )

    @m.Constraint(m.t)
    def water(m, t):
        before = m.volume[t - 1] if t > 1 else 60.48
        return m.volume[t] <= before + 0.0036 * hours[t] * (m.inflow[t] - m.hydro[t])

    m.refill = pyo.Constraint(expr=m.depletion >= 60.48 - m.volume[3])
    running = sum(1.1 ** (-hours[t] / 8760) * (m.thermal[t] + 10 * m.unserved[t]) for t in m.t)
    m.cost = pyo.Objective(expr=running + 4166.67 * m.depletion)
    smc.stages(m.t)
    smc.stage(3, m.depletion)
    smc.random_param(m.inflow[2], smc.Discrete([10, 50, 90], probabilities))
    smc.random_param(m.inflow[3], smc.Discrete([40, 50, 60], probabilities))
    return m


def production(adaptive):
    """Ermoliev and Wets, chapter 30, with each demand one deviation above or below its mean."""
    m = horizon(4)
    m.product, m.resource = pyo.RangeSet(0, 1), pyo.RangeSet(0, 2)
    use = [[4, 5], [3, 6], [3, 7]]
    normal = [[4000, 4000, 4000, 3500], [3000, 3000, 2500, 3000], [4500, 4500, 3750, 3500]]
    mean, deviation = [[300, 320, 440, 480], [500, 500, 500, 600]], [45, 75]
    most = [[400, 400, 400, 350], [300, 300, 250, 350], [450, 450, 375, 350]]
    m.demand = pyo.Param(m.product, m.t, mutable=True, initialize=lambda m, j, t: mean[j][t - 1])
    m.made, m.bought, m.stock = (pyo.Var(m.product, m.t, domain=POSITIVE) for _ in range(3))
    m.extra = pyo.Var(m.resource, m.t, bounds=lambda m, i, t: (0, most[i][t - 1]))
    m.up, m.down = pyo.Var(m.later, domain=POSITIVE), pyo.Var(m.later, domain=POSITIVE)

    def used(i, t):
        return sum(use[i][j] * m.made[j, t] for j in m.product)

    m.capacity = pyo.Constraint(
        m.resource, m.t, rule=lambda m, i, t: used(i, t) <= normal[i][t - 1] + m.extra[i, t]
    )
    m.change = pyo.Constraint(
        m.later, rule=lambda m, t: used(2, t) - used(2, t - 1) == m.up[t] - m.down[t]
    )

    @m.Constraint(m.product, m.t)
    def balance(m, j, t):
        before = m.stock[j, t - 1] if t > 1 else 0
        return m.made[j, t] + before + m.bought[j, t] - m.stock[j, t] == m.demand[j, t]

    m.cost = pyo.Objective(
        expr=sum(
            (100, 150)[j] * m.made[j, t]
            + (400, 450)[j] * m.bought[j, t]
            + ((25, 30) if t < 4 else (100, 150))[j] * m.stock[j, t]
            for j, t in m.made
        )
        + sum((15, 20, 10)[i] * m.extra[i, t] for i, t in m.extra)
        + sum(20 * m.up[t] + 15 * m.down[t] for t in m.later)
    )
    planned = [m.made, m.extra, m.up, m.down]
    smc.stages(m.t, ahead=planned if adaptive else ())
    if not adaptive:
        smc.first_stage(*planned)
    spread = {(j, t): mean[j][t - 1] + deviation[j] * np.array([-1, 1]) for j, t in m.demand}
    smc.random_param(m.demand, {index: smc.Discrete(pair) for index, pair in spread.items()})
    return m


def expansion():
    """SDDP.jl's prob5.2 with three stages. Its rows reach back to all that was built."""
    m = horizon(3)
    m.building = pyo.Set(initialize=[1, 2], within=m.t)
    m.plant, m.band = pyo.RangeSet(0, 3), pyo.RangeSet(0, 2)
    m.demand = pyo.Param(m.later, m.band, mutable=True, initialize=3000)
    m.built = pyo.Var(m.building, m.plant, domain=POSITIVE)
    m.run = pyo.Var(m.later, m.plant, m.band, domain=POSITIVE)
    m.unserved = pyo.Var(m.later, domain=POSITIVE)

    @m.Constraint(m.later, m.plant)
    def capacity(m, t, i):
        return sum(m.run[t, i, :]) <= sum(m.built[s, i] for s in range(1, t))

    m.serve = pyo.Constraint(
        m.later, m.band, rule=lambda m, t, j: sum(m.run[t, :, j]) + m.unserved[t] >= m.demand[t, j]
    )
    fuel, hours = (25, 80, 6.5, 160), (8760, 7000, 1500)
    m.cost = pyo.Objective(
        expr=sum((16, 5, 32, 2)[i] * m.built[t, i] for t, i in m.built)
        + sum(fuel[i] * hours[j] / 8760 * m.run[t, i, j] for t, i, j in m.run)
        + 1e5 * sum(m.unserved.values())
    )
    smc.stages(m.t)
    for t in m.later:
        loads = smc.Scenarios([[3919, 3410, 2986], [7086, 1918, 2165]], [0.9, 0.1])
        smc.random_param(m.demand[t, :], loads)
    return m


def stocks(count, noises, direction):
    """SDDP.jl's stock examples, whose first stage is random. A control moves in `direction`."""
    m = horizon(5)
    m.item = pyo.RangeSet(count)
    m.noise = pyo.Param(m.t, m.item, mutable=True, initialize=0.15)
    m.level, m.control = pyo.Var(m.t, m.item, bounds=(0, 1)), pyo.Var(m.t, m.item, bounds=(0, 0.5))

    @m.Constraint(m.t, m.item)
    def balance(m, t, i):
        before = m.level[t - 1, i] if t > 1 else 0.5
        return m.level[t, i] == before + direction * (m.control[t, i] - m.noise[t, i])

    m.cost = pyo.Objective(expr=sum((math.sin(3 * t) - 1) * m.control[t, i] for t, i in m.control))
    smc.stages(m.t)
    smc.random_param(m.noise, smc.Discrete(noises))
    return m


def valley(regimes=True, rain=True):
    """SDDP.jl's hydro valley: two reservoirs in a chain, and prices from a Markov chain."""
    m = horizon(3)
    m.dam, m.setting = pyo.RangeSet(2), pyo.RangeSet(0, 2)
    m.price = pyo.Param(m.t, mutable=True, initialize=lambda m, t: t)
    m.rain = pyo.Param(m.t, m.dam, mutable=True, initialize=0)
    m.level, m.spill = pyo.Var(m.t, m.dam, bounds=(0, 200)), pyo.Var(m.t, m.dam, domain=POSITIVE)
    m.caught = pyo.Var(m.t, m.dam, bounds=lambda m, t, d: (0, m.rain[t, d]))
    m.share = pyo.Var(m.t, m.dam, m.setting, domain=POSITIVE)
    m.whole = pyo.Constraint(m.t, m.dam, rule=lambda m, t, d: sum(m.share[t, d, :]) <= 1)

    @m.Expression(m.t, m.dam)
    def release(m, t, d):
        return m.spill[t, d] + sum((50, 60, 70)[k] * m.share[t, d, k] for k in m.setting)

    @m.Constraint(m.t, m.dam)
    def water(m, t, d):
        before = m.level[t - 1, d] if t > 1 else 200
        above = m.release[t, d - 1] if d > 1 else 0
        return m.level[t, d] == before + m.caught[t, d] + above - m.release[t, d]

    sales = sum(m.price[t] * (55, 65, 70)[k] * m.share[t, d, k] for t, d, k in m.share)
    m.profit = pyo.Objective(expr=sales - 1000 * sum(m.spill.values()), sense=pyo.maximize)
    smc.stages(m.t)
    if regimes:
        chain = smc.Markov([[1, 2], [2, 1], [3, 4]], [[0.6, 0.4], [0.3, 0.7]], [1, 0])
        smc.random_param(m.price, chain)
    for t in m.later if rain else ():
        smc.random_param(m.rain[t, :], smc.Scenarios([[0, 0], [20, 0], [50, 20]]))
    return m


def inventory(periods, seasonal, correlated):
    """Order, and then see a normal demand. In season the orders are limited to 120."""
    m = horizon(periods)
    season = (80, 80, 90, 100, 120, 130, 130, 120, 100, 90, 80, 80)
    mean = [season[t % 12] if seasonal else 100 for t in range(periods)]
    m.demand = pyo.Param(m.t, mutable=True, initialize=lambda m, t: mean[t - 1])
    m.order = pyo.Var(m.t, bounds=(0, 120 if seasonal else None))
    m.stock = pyo.Var(m.t)
    m.over, m.short = pyo.Var(m.t, domain=POSITIVE), pyo.Var(m.t, domain=POSITIVE)

    @m.Constraint(m.t)
    def balance(m, t):
        return m.stock[t] == (m.stock[t - 1] if t > 1 else 0) + m.order[t] - m.demand[t]

    m.split = pyo.Constraint(m.t, rule=lambda m, t: m.stock[t] == m.over[t] - m.short[t])
    m.cost = pyo.Objective(expr=sum(m.over[t] + 9 * m.short[t] for t in m.t))
    smc.stages(m.t, ahead=[m.order])
    law = smc.Autoregressive(mean, 0.7, stats.norm(0, 10)) if correlated else stats.norm(mean, 20)
    smc.random_param(m.demand, law)
    return m


def _averse(share):
    with warnings.catch_warnings(action="ignore", category=smc.SMCWarning):  # 66% is meant
        return {"risk": smc.CVaR(1 - share, 0.5, nested=True)}


_PLAN = {"made[0,1]": 345, "made[1,1]": 377.5}
_BUILT = {f"built[1,{i}]": size for i, size in enumerate((2986, 0, 7329, 854))}

FINITE = {
    "finance": Known(finance, 1.5140846, {"held[1,stocks]": 41.4793}),
    "finance-side": Known(partial(finance, True), -4.4351680, {"held[1,stocks]": 55}),
    "finance-averse": Known(partial(finance, True, True), -1.2784101, {"held[1,stocks]": 50.8417}),
    "air-conditioners": Known(air_conditioners, 62500, {"made[1]": 200, "stock[1]": 100}),
    "aircond-4": Known(partial(aircond, 4, THREE_STEPS), 745.555556),
    "aircond-6": Known(partial(aircond, 6, THREE_STEPS), 1304.732510),
    "reservoir": Known(reservoir, 186.173871, {"thermal[1]": 30, "hydro[1]": 60}),
    "reservoir-rounded": Known(partial(reservoir, [0.333, 0.333, 0.334]), 186.137314),
    "production-planned": Known(partial(production, False), 762059.2262, _PLAN),
    "production-adaptive": Known(partial(production, True), 755444.0476, _PLAN),
    "expansion": Known(expansion, 406712.4927, _BUILT),
    "one-stock": Known(partial(stocks, 1, np.arange(10) / 30, -1), -1.4710749, small=False),
    "one-of-three-stocks": Known(partial(stocks, 1, [0, 0.15, 0.3], 1), -4.3405956 / 3),
    "three-stocks": Known(partial(stocks, 3, [0, 0.15, 0.3], 1), -4.3405956, small=False),
    "valley-rain": Known(partial(valley, regimes=False), 838.33333),
    "valley-prices": Known(partial(valley, rain=False), 851.8),
    "valley": Known(valley, 855),
    "valley-averse": Known(valley, 828.15725, options=_averse(0.66)),
    "valley-worst-case": Known(valley, 780.86667, options=_averse(1e-3)),
}

CONTINUOUS = {
    "flat-12": Known(partial(inventory, 12, False, False), 421.1960, {"order[1]": 125.631}),
    "flat-correlated-12": Known(
        partial(inventory, 12, False, True), 210.598, {"order[1]": 112.816}
    ),
    "seasonal-12": Known(partial(inventory, 12, True, False), 613.63, {"order[1]": 107.1}),
    "seasonal-correlated-12": Known(
        partial(inventory, 12, True, True), 579.99, {"order[1]": 104.2}
    ),
    "flat-52": Known(partial(inventory, 52, False, False), 1825.1827),
    "flat-correlated-52": Known(partial(inventory, 52, False, True), 912.5913),
    "seasonal-52": Known(partial(inventory, 52, True, False), 2598.80),
    "seasonal-correlated-52": Known(partial(inventory, 52, True, True), 2467.60),
}

# By the number of periods, for normal steps of deviation 40.
AIRCOND_NORMAL = {4: 721.915, 12: 2974.885}
