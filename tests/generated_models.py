"""Random Pyomo models, and their extensive forms written without pyomo_smc."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from hypothesis import strategies as st
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_smc as smc

PLACES = ("side", "T", "W", "cost", "bound", "first cost", "first row", "first bound", "constant")
PARAMS = ("a", "b", "c")
FORMULAS = (
    lambda p: p["a"],
    lambda p: p["b"],
    lambda p: -p["c"],
    lambda p: (p["a"] - p["c"]) / 2,
    lambda p: p["a"] * p["b"],
    lambda p: p["c"] ** 2,
)
PENALTY = 9.0


@dataclass(frozen=True)
class Recipe:
    """What a model holds. A ``complete`` one may miss any second-stage row at a price."""

    seed: int
    places: tuple[str, ...] = ("side",)
    first: tuple[int, int] = (3, 1)
    second: tuple[int, int] = (4, 3)
    complete: bool = True
    degenerate: bool = False
    integers: tuple[str, ...] = ()


@dataclass(frozen=True)
class Wording:
    """How it is written down. None of this changes the problem.

    ``spread`` gives each Var and row units of its own, up to that many digits away. ``ceiling``
    is a needless limit on every Var, stated as a constraint.
    """

    costs: float = 1.0
    quantities: float = 1.0
    spread: float = 0.0
    constant: float = 0.0
    ceiling: float | None = None
    maximise: bool = False
    backwards: bool = False


PLAIN = Wording()


def recipes(**fixed):
    usual = {
        "seed": st.integers(0, 10**6),
        "places": st.lists(st.sampled_from(PLACES), min_size=1, unique=True).map(tuple),
        "first": st.tuples(st.integers(1, 5), st.integers(0, 3)),
        "second": st.tuples(st.integers(0, 5), st.integers(0, 4)),
        "complete": st.booleans(),
        "degenerate": st.booleans(),
    }
    return st.builds(Recipe, **usual | {name: st.just(value) for name, value in fixed.items()})


class Generated:
    """Rows pass near a chosen point and costs come from chosen duals, so most have an optimum.

    The Params lie in [-1, 1]: ``a`` alone, and ``b`` with ``c`` in a table.
    """

    def __init__(self, recipe, wording=PLAIN):
        self.recipe, self.wording, rng = recipe, wording, np.random.default_rng(recipe.seed)
        (self.n, self.m), (columns, rows) = recipe.first, recipe.second
        columns, rows = self.n + columns, self.m + rows

        def numbers(*shape):
            return rng.integers(-2, 3, shape) * 1.0 if recipe.degenerate else rng.normal(size=shape)

        def limits(middle, shares):
            kind = rng.choice(["lower", "upper", "both", "none", "equal"], len(middle), p=shares)
            room = np.abs(numbers(2, len(middle))) * 2 * (kind != "equal")
            lower = np.where(np.isin(kind, ["upper", "none"]), -np.inf, middle - room[0])
            upper = np.where(np.isin(kind, ["lower", "none"]), np.inf, middle + room[1])
            duals = np.abs(numbers(2, len(middle))) * np.isfinite([lower, upper])
            return lower, upper, duals[0] - duals[1]

        self.matrix = numbers(rows, columns) * (rng.random((rows, columns)) < 0.6)
        self.matrix[: self.m, self.n :] = 0.0
        point = rng.integers(0, 6, columns) * 1.0
        self.lower, self.upper, reduced = limits(point, [0.4, 0.1, 0.25, 0.2, 0.05])
        self.row_lower, self.row_upper, duals = limits(self.matrix @ point, [0.3, 0.3, 0.1, 0, 0.3])
        self.cost = self.matrix.T @ duals + reduced
        stages = np.where(np.arange(columns) < self.n, "first", "second")
        self.integer = np.isin(stages, recipe.integers) & (rng.random(columns) < 0.6)
        self.lower[self.integer] = np.maximum(self.lower, point - 4)[self.integer]
        self.upper[self.integer] = np.minimum(self.upper, point + 4)[self.integer]
        self.formula = rng.integers(-4, len(FORMULAS), (rows + 2, columns + 1))
        self.a = rng.permutation([-1.0, 0.0, 0.5, 1.0])[:3], rng.dirichlet([3, 3, 3])
        self.bc = rng.integers(-4, 5, (2, 2)) / 4, rng.dirichlet([3, 3])
        self.unit = wording.quantities * 10 ** (wording.spread * rng.uniform(-1, 1, columns))
        self.unit[self.integer] = 1.0
        self.row_unit = wording.quantities * 10 ** (wording.spread * rng.uniform(-1, 1, rows))

    def model(self):
        """The annotated model."""
        m = pyo.ConcreteModel()
        m.p = pyo.Param(self._ordered(PARAMS), mutable=True, initialize=0.0)
        m.x = pyo.Var(self._ordered(range(self.n)))
        cost = self._write(m, m.x, m.p)
        sign, sense = (-1, pyo.maximize) if self.wording.maximise else (1, pyo.minimize)
        total = sign * (self.wording.costs * cost + self.wording.constant)
        m.objective = pyo.Objective(expr=total, sense=sense)
        smc.first_stage(m.x)
        smc.random_param(m.p["a"], smc.Discrete(*self.a))
        smc.random_param([m.p["b"], m.p["c"]], smc.Scenarios(*self.bc))
        return m

    def reference(self, decision=None):
        """The least expected cost, in plain wording, of a decision or else of any.

        It is infinite for an infeasible problem, and minus infinity for an unbounded one.
        """
        plain, m, total = Generated(self.recipe), pyo.ConcreteModel(), 0
        m.x = pyo.Var(range(self.n))
        outcomes = itertools.product(zip(*self.a, strict=True), zip(*self.bc, strict=True))
        for k, ((a, chance), ((b, c), other)) in enumerate(outcomes):
            m.add_component(f"scenario{k}", block := pyo.Block())
            x = block.x = pyo.Var(range(self.n))
            block.same = pyo.Constraint(range(self.n), rule=lambda b, j: b.x[j] == m.x[j])
            total += float(chance * other) * plain._write(block, x, {"a": a, "b": b, "c": c})
        for j in range(self.n) if decision is not None else ():
            value = decision[f"x[{j}]"] / self.unit[j]
            m.x[j].bounds = value - 1e-8, value + 1e-8
        # A weight of zero, unlike an objective of zero, keeps the Vars that are in no row.
        m.weight = pyo.Param(mutable=True, initialize=1.0)
        m.objective = pyo.Objective(expr=m.weight * total)
        if (value := _optimum(m)) is not None:
            return value
        m.weight = 0.0
        return math.inf if _optimum(m) is None else -math.inf

    def plain(self, objective):
        """An objective value of the annotated model, in plain wording."""
        sign = -1 if self.wording.maximise else 1
        return (sign * objective - self.wording.constant) / self.wording.costs

    def _ordered(self, items):
        return list(items)[:: -1 if self.wording.backwards else 1]

    def _write(self, block, x, p):
        """Add one scenario's Vars and rows to a block, and return its cost."""
        rows, columns = self.matrix.shape

        def shift(place, i, j, size=0.5):
            random = place in self.recipe.places and self.formula[i, j] >= 0
            return size * FORMULAS[self.formula[i, j]](p) if random else 0.0

        def limit(value, move, unit):
            return (float(value) + move) * float(unit) if np.isfinite(value) else None

        block.y = pyo.Var(self._ordered(range(self.n, columns)))
        block.missed = pyo.Var(range(self.m, rows), [1, -1], domain=pyo.NonNegativeReals)
        block.rows = pyo.ConstraintList()
        # The first term keeps a random Param in use, whatever else is random.
        cost, amounts = 0.25 * p["a"] + shift("constant", -1, -1, 5.0), {}
        for j in self._ordered(range(columns)):
            var, prefix = (x[j], "first ") if j < self.n else (block.y[j], "")
            var.domain = pyo.Integers if self.integer[j] else pyo.Reals
            move = shift(prefix + "bound", -1, j)
            var.setlb(limit(self.lower[j], move, self.unit[j]))
            var.setub(limit(self.upper[j], move, self.unit[j]))
            amounts[j] = var / float(self.unit[j])
            if self.wording.ceiling:
                block.rows.add((-self.wording.ceiling, amounts[j], self.wording.ceiling))
            cost += (float(self.cost[j]) + shift(prefix + "cost", -2, j, 0.25)) * amounts[j]
        for i in self._ordered(range(rows)):
            body, unit = 0 * x[0], float(self.row_unit[i])
            for j in self._ordered(np.flatnonzero(self.matrix[i]).tolist()):
                place = "first row" if i < self.m else "T" if j < self.n else "W"
                body += unit * (float(self.matrix[i, j]) + shift(place, i, j, 0.25)) * amounts[j]
            for side in (1, -1) if i >= self.m and self.recipe.complete else ():
                body += side * block.missed[i, side]
                cost += PENALTY / unit * block.missed[i, side]
            move = shift("first row" if i < self.m else "side", i, -1, 1.0)
            lower = limit(self.row_lower[i], move, unit)
            upper = limit(self.row_upper[i], move, unit)
            equal = self.row_lower[i] == self.row_upper[i]
            block.rows.add(body == lower if equal else (lower, body, upper))
        return cost


def _optimum(m):
    results = SolverFactory("highs").solve(
        m,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        solver_options={"mip_rel_gap": 0.0, "presolve": "off"},
    )
    solved = results.termination_condition.name == "convergenceCriteriaSatisfied"
    return results.incumbent_objective if solved else None
