"""Seeded families of scenario models, and their optimum by an extensive form."""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, LinearConstraint, milp

FIRST, SECOND, ROWS = 3, 4, 6
WIDTH = FIRST + SECOND


def family(seed):
    """Return scenarios as arrays. Each has its own feasible point, with one first stage."""
    rng = np.random.default_rng(seed)
    plan, integer = rng.integers(0, 4, FIRST), rng.random(WIDTH) < 0.3 * (seed % 3 == 0)
    matrix = rng.integers(-3, 4, (ROWS, WIDTH)) * (rng.random((ROWS, WIDTH)) < 0.6)
    matrix[0, FIRST:] = 0
    cost, scenarios = rng.normal(size=WIDTH), []

    def varied(base, other, share):
        return np.where(rng.random(np.shape(base)) < share, other, base)

    for _ in range(rng.integers(1, 5)):
        point = np.append(plan, rng.integers(-2, 4, SECOND))
        A = varied(varied(matrix, matrix + 1, 0.1), 0, 0.15)
        A[:, -1] *= rng.random() < 0.7
        kind = varied(np.arange(ROWS) % 4, rng.integers(0, 4, ROWS), 0.3)
        room = rng.integers(0, 3, ROWS) * (kind != 2)
        lacking, fixed = rng.random(ROWS) < 0.25, rng.random(WIDTH) < 0.15
        lower = varied(np.full(WIDTH, -2), np.minimum(point, 0), 0.3)
        upper = varied(np.full(WIDTH, 6), point + 1, 0.2)
        scenarios.append(
            {
                "A": A,
                "low": np.where(lacking | (kind == 0), -np.inf, A @ point - room),
                "high": np.where(lacking | (kind == 1), np.inf, A @ point + room),
                "lower": np.where(fixed, point, lower),
                "upper": np.where(fixed, point, upper),
                "cost": varied(varied(cost, rng.normal(size=WIDTH), 0.2), 0, 0.1),
                "constant": float(rng.integers(2)),
                "integer": integer,
                "sense": -1 if seed % 2 else 1,
                "style": int(rng.integers(3)),
            }
        )
    return scenarios, rng.dirichlet(np.ones(len(scenarios)))


def generated(data):
    """State the arrays in one of several ways, which must not matter."""
    m, style = pyo.ConcreteModel(), data["style"]
    order = range(WIDTH)[:: -1 if style == 1 else 1]
    m.v = pyo.Var(order)
    for j, var in m.v.items():
        lower, upper, whole = float(data["lower"][j]), float(data["upper"][j]), data["integer"][j]
        var.domain = pyo.Integers if whole else pyo.Reals
        if lower == upper and style:
            var.fix(lower)
        elif lower == 0:
            var.domain, var.ub = pyo.NonNegativeIntegers if whole else pyo.NonNegativeReals, upper
        else:
            var.bounds = lower, upper
    m.a = pyo.Param(range(ROWS), order, mutable=True, initialize=lambda _, i, j: data["A"][i, j])

    def terms(i):
        return sum(m.a[i, j] * m.v[j] for j in order if data["A"][i, j] or j == 0)

    m.body = pyo.Expression(range(ROWS), rule=lambda _, i: terms(i))
    m.part = pyo.Block(range(ROWS // 2))
    for i in range(ROWS):
        low, high = float(data["low"][i]), float(data["high"][i])
        lacking, block = np.isinf([low, high]).all(), m.part[i // 2]
        if lacking and style:
            continue
        if not hasattr(block, "row"):
            block.row = pyo.Constraint(range(2))
        body = m.body[i] if style else terms(i)
        if lacking:
            block.row[i % 2] = body == 99
            block.row[i % 2].deactivate()
        else:
            block.row[i % 2] = body + 1 == low + 1 if low == high else (low, body, high)
    cost = sum(c * m.v[j] for j, c in enumerate(data["cost"].tolist()) if c)
    m.cost = pyo.Objective(expr=cost + data["constant"], sense=data["sense"])
    return m


def extensive_optimum(scenarios, probabilities):
    size, sense = FIRST + SECOND * len(scenarios), scenarios[0]["sense"]
    cost, integer, rows = np.zeros(size), np.zeros(size), []
    for s, (data, probability) in enumerate(zip(scenarios, probabilities, strict=True)):
        own = np.eye(size)[[*range(FIRST), *range(FIRST + s * SECOND, FIRST + (s + 1) * SECOND)]]
        cost += probability * data["cost"] @ own
        integer = np.maximum(integer, data["integer"] @ own)
        rows.append(LinearConstraint(data["A"] @ own, data["low"], data["high"]))
        rows.append(LinearConstraint(own, data["lower"], data["upper"]))
    found = milp(
        sense * cost,
        integrality=integer,
        bounds=Bounds(-9, 9),
        constraints=rows,
        # The presolve of SciPy 1.15 cuts off the optimum of one of these.
        options={"mip_rel_gap": 0, "presolve": False},
    )
    return sense * found.fun + probabilities @ [data["constant"] for data in scenarios]
