"""Problems from Ermoliev and Wets (1988) whose second stage only prices a shortfall or surplus."""

from functools import partial, reduce

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_smc as smc
from problems.reference import Problem, named, normal_excess, simple_recourse, vector

# Aircraft allocation, chapter 30. By (type, route): cost and seats.
FLEET = {1: 10, 2: 19, 3: 25, 4: 15}
FLIGHTS = {
    (1, 1): (18, 16), (1, 2): (21, 15), (1, 3): (18, 28), (1, 4): (16, 23), (1, 5): (10, 81),
    (2, 2): (15, 10), (2, 3): (16, 14), (2, 4): (14, 15), (2, 5): (9, 57),
    (3, 2): (10, 5), (3, 4): (9, 7), (3, 5): (6, 29),
    (4, 1): (17, 9), (4, 2): (16, 11), (4, 3): (17, 22), (4, 4): (15, 17), (4, 5): (10, 55),
}  # fmt: skip
FARE = {1: 13, 2: 13, 3: 7, 4: 7, 5: 1}
PASSENGERS = {
    1: ([200, 220, 250, 270, 300], [0.2, 0.05, 0.35, 0.2, 0.2]),
    2: ([50, 150], [0.3, 0.7]),
    3: ([140, 160, 180, 200, 220], [0.1, 0.2, 0.4, 0.2, 0.1]),
    4: ([10, 50, 80, 100, 340], [0.2, 0.2, 0.3, 0.2, 0.1]),
    5: ([580, 600, 620], [0.1, 0.8, 0.1]),
}


def _seats(x, route):
    return sum(seats * x[a, r] for (a, r), (_, seats) in FLIGHTS.items() if r == route)


def build_aircraft():
    m = pyo.ConcreteModel()
    routes = list(FARE)
    m.demand = pyo.Param(routes, mutable=True, initialize=lambda m, r: np.dot(*PASSENGERS[r]))
    m.x = pyo.Var(list(FLIGHTS), domain=pyo.NonNegativeReals)
    m.left = pyo.Var(routes, domain=pyo.NonNegativeReals)
    m.fleet = pyo.Constraint(list(FLEET), rule=lambda m, a: sum(m.x[a, :]) <= FLEET[a])
    m.carry = pyo.Constraint(routes, rule=lambda m, r: _seats(m.x, r) + m.left[r] >= m.demand[r])
    m.cost = pyo.Objective(
        expr=sum(FLIGHTS[f][0] * m.x[f] for f in FLIGHTS) + sum(FARE[r] * m.left[r] for r in routes)
    )
    smc.first_stage(m.x)
    smc.random_param(m.demand, {r: smc.Discrete(*PASSENGERS[r]) for r in routes})
    return m


def aircraft_cost(decision):
    x = {(a, r): decision[f"x[{a},{r}]"] for a, r in FLIGHTS}
    return sum(FLIGHTS[f][0] * x[f] for f in FLIGHTS) + sum(
        simple_recourse(*PASSENGERS[r], _seats(x, r), FARE[r], 0) for r in FARE
    )


AIRCRAFT = Problem(
    "aircraft",
    build_aircraft,
    aircraft_cost,
    rp=1566.042189,
    optimum={f"x[{a},{r}]": 0 for a, r in FLIGHTS}
    | named(
        "x",
        (10, 12.844828, 0.821839, 5.333333, 4.310345, 20.689655, 7.341170, 7.658830),
        ("1,1", "2,2", "2,3", "2,4", "3,2", "3,5", "4,1", "4,3"),
    ),
    finite=True,
    ws=1195.841668,
    ev=1037.246032,
    eev=1724.246032,
)

# Ho's two-product blend, chapter 14.
BLEND_DEMAND = {1: ([8, 10, 12], [0.25, 0.5, 0.25]), 2: ([15, 18, 20], [0.2, 0.4, 0.4])}


def build_blend():
    m = pyo.ConcreteModel()
    products = [1, 2]
    m.demand = pyo.Param(products, mutable=True, initialize={1: 10, 2: 18.2})
    m.x, m.y, m.z, m.short, m.spare = (
        pyo.Var(products, domain=pyo.NonNegativeReals) for _ in range(5)
    )
    m.first_quality = pyo.Constraint(expr=0.3 * m.x[1] + 0.4 * m.y[1] + 0.2 * m.z[1] >= 3.3)
    m.second_quality = pyo.Constraint(expr=0.5 * m.y[2] + 0.6 * m.z[2] >= 4)
    m.x_supply = pyo.Constraint(expr=m.x[1] + m.x[2] <= 15)
    m.y_supply = pyo.Constraint(expr=m.y[1] + m.y[2] <= 12)
    m.balance = pyo.Constraint(
        products,
        rule=lambda m, k: m.x[k] + m.y[k] + m.z[k] + m.short[k] - m.spare[k] == m.demand[k],
    )
    m.cost = pyo.Objective(
        expr=sum(m.x[k] + 2 * m.y[k] + 3 * m.z[k] + 2 * m.short[k] + m.spare[k] for k in products)
    )
    smc.first_stage(m.x, m.y, m.z)
    smc.random_param(m.demand, {k: smc.Discrete(*BLEND_DEMAND[k]) for k in products})
    return m


def blend_cost(decision):
    x, y, z = (vector(decision, var, (1, 2)) for var in "xyz")
    return (x + 2 * y + 3 * z).sum() + sum(
        simple_recourse(*BLEND_DEMAND[k], output, 2, 1) for k, output in enumerate(x + y + z, 1)
    )


BLEND = Problem(
    "blend",
    build_blend,
    blend_cost,
    rp=43.4625,
    optimum=named("x", (8, 7)) | named("y", (2.25, 8)) | named("z", (0, 0)),
    finite=True,
    ws=42.764881,
    ev=41.4,
)

# Product mix, chapter 30. By shop: the range of each product's hours, and the hours available.
MARGIN = np.array([12, 20, 18, 40])
OVERTIME = (5, 10)
HOURS = np.array(
    [[(3.5, 4.5), (8, 10), (6, 8), (9, 11)], [(0.8, 1.2), (0.8, 1.2), (2.5, 3.5), (36, 44)]]
)
AVAILABLE = ((6000, 100), (4000, 50))
AVAILABLE_GRID = (
    (5872.9331, 5967.49, 6032.51, 6127.0669),
    (3936.4666, 3983.745, 4016.255, 4063.5334),
)
GRID = np.array([1, 3, 5, 7]) / 8


def build_product_mix(grid):
    m = pyo.ConcreteModel()
    shops, products = range(2), range(4)
    m.hours = pyo.Param(shops, products, mutable=True, initialize=lambda m, *kj: HOURS[kj].mean())
    m.available = pyo.Param(shops, mutable=True, initialize=lambda m, k: AVAILABLE[k][0])
    m.x = pyo.Var(products, domain=pyo.NonNegativeReals)
    m.overtime = pyo.Var(shops, domain=pyo.NonNegativeReals)
    m.work = pyo.Constraint(
        shops,
        rule=lambda m, k: (
            sum(m.hours[k, j] * m.x[j] for j in products) <= m.available[k] + m.overtime[k]
        ),
    )
    m.profit = pyo.Objective(
        expr=sum(MARGIN[j] * m.x[j] for j in products)
        - sum(OVERTIME[k] * m.overtime[k] for k in shops),
        sense=pyo.maximize,
    )

    def hours_law(m, k, j):
        low, high = HOURS[k, j]
        return smc.Discrete(low + (high - low) * GRID) if grid else stats.uniform(low, high - low)

    def available_law(m, k):
        return smc.Discrete(AVAILABLE_GRID[k]) if grid else stats.norm(*AVAILABLE[k])

    smc.first_stage(m.x)
    smc.random_param(m.hours, hours_law)
    smc.random_param(m.available, available_law)
    return m


def product_mix_profit(grid, decision):
    """Sum over the grid, or integrate the uniforms by Gauss-Legendre and the normal exactly."""
    x = vector(decision, "x", range(4))
    nodes, weights = np.polynomial.legendre.leggauss(24)
    nodes, weights = (GRID, np.full(4, 0.25)) if grid else ((nodes + 1) / 2, weights / 2)
    weight = reduce(np.multiply.outer, [weights] * 4).ravel()
    profit = MARGIN @ x
    for k, (low, high) in enumerate(HOURS.transpose(0, 2, 1)):
        work = reduce(np.add.outer, (x * (low + np.outer(nodes, high - low))).T).ravel()
        if grid:
            excess = np.maximum(np.subtract.outer(work, AVAILABLE_GRID[k]), 0).mean(axis=1)
        else:
            excess = normal_excess(work, AVAILABLE[k][1], AVAILABLE[k][0])
        profit -= OVERTIME[k] * weight @ excess
    return profit


PRODUCT_MIX = [
    Problem(
        "product-mix-grid" if grid else "product-mix",
        partial(build_product_mix, grid),
        partial(product_mix_profit, grid),
        rp=rp,
        optimum=named("x", x, range(4)),
        finite=grid,
        maximise=True,
        ev=18666.667,
        eev=eev,
    )
    for grid, rp, x, eev in [
        (True, 17715.78534, (1382.7164, 0, 0, 55.6656), None),
        (False, 17688.6076, (1379.020, 0, 0, 55.7371), 16900.648),
    ]
]

# Five-product stocking, chapter 18.
SPARE_COST, SHORT_COST = np.array([1, 0, 3, 1, 2]), np.array([3, 4, 1, 2, 3])
MOST_DEMAND = np.array([60, 15, 17, 90, 40])


def build_stocking():
    m = pyo.ConcreteModel()
    products, space, most = range(5), (1, 1, 2, 3, 1), (50, 7, 7, 80, 25)
    m.demand = pyo.Param(products, mutable=True, initialize=lambda m, i: MOST_DEMAND[i] / 2)
    m.x = pyo.Var(products, bounds=lambda m, i: (0, most[i]))
    m.spare = pyo.Var(products, domain=pyo.NonNegativeReals)
    m.short = pyo.Var(products, domain=pyo.NonNegativeReals)
    m.space = pyo.Constraint(expr=sum(space[i] * m.x[i] for i in products) == 200)
    m.balance = pyo.Constraint(
        products, rule=lambda m, i: m.x[i] + m.short[i] - m.spare[i] == m.demand[i]
    )
    m.cost = pyo.Objective(
        expr=sum(SPARE_COST[i] * m.spare[i] + SHORT_COST[i] * m.short[i] for i in products)
    )
    smc.first_stage(m.x)
    smc.random_param(m.demand, stats.uniform(0, MOST_DEMAND))
    return m


def stocking_cost(decision):
    x = vector(decision, "x", range(5))
    return ((SPARE_COST * x**2 + SHORT_COST * (MOST_DEMAND - x) ** 2) / (2 * MOST_DEMAND)).sum()


STOCKING = Problem(
    "stocking",
    build_stocking,
    stocking_cost,
    rp=98.118414,
    optimum=named("x", (41.87903, 7, 2.48145, 41.27419, 22.33548), range(5)),
    finite=False,
)
