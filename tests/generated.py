"""Random second stages as arrays, and their values from SciPy's ``linprog``."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pyomo_smc.laws.distribution import Distribution, Source
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.problem.formulas import Formulas
from pyomo_smc.problem.program import Program, Slots


class UnitUniform(Source):
    joint = False

    def __init__(self, width):
        self.width = self.dimension = width
        self.mean, self.low, self.high = np.full(width, 0.5), np.zeros(width), np.ones(width)

    def draw(self, uniforms, rng):
        return uniforms


def generate(seed, rows=6, columns=9, kinds=("rhs",), degenerate=False, slack=True, spread=0.0):
    """A program with free, boxed and fixed columns, and equality, ranged and one-sided rows."""
    rng, width = np.random.default_rng(seed), 3

    def numbers(*shape):
        return rng.integers(-2, 3, shape) * 1.0 if degenerate else rng.normal(size=shape)

    W = numbers(rows, columns) * (rng.random((rows, columns)) < max(0.15, 3 / columns))
    T = numbers(rows, width) * (rng.random((rows, width)) < 0.5)
    shape = rng.choice(
        ["lower", "upper", "box", "free", "fixed"], columns, p=[0.4, 0.1, 0.3, 0.15, 0.05]
    )
    lower = np.where(np.isin(shape, ["upper", "free"]), -np.inf, 0.0)
    upper = np.select([shape == "box", np.isin(shape, ["upper", "fixed"])], [2.0, 0.0], np.inf)
    side, sense = numbers(rows), rng.choice(["=", "<", ">", "range"], rows)
    row_lower = np.where(sense == "<", -np.inf, side)
    row_upper = np.select([sense == ">", sense == "range"], [np.inf, side + 1], side)
    # Costs built from a dual solution keep the problem bounded.
    duals = numbers(rows)
    duals = np.select([sense == "<", sense == ">"], [-abs(duals), abs(duals)], duals)
    reduced = numbers(columns)
    cost = W.T @ duals + np.select(
        [shape == "lower", shape == "upper", shape == "free"],
        [abs(reduced), -abs(reduced), 0],
        reduced,
    )
    if slack:
        W = np.hstack([W, np.eye(rows), -np.eye(rows)])
        cost = np.concatenate([cost, np.full(2 * rows, 6.0)])
        lower = np.concatenate([lower, np.zeros(2 * rows)])
        upper = np.concatenate([upper, np.full(2 * rows, np.inf)])
    r, c = 10 ** (spread * rng.uniform(-1, 1, rows)), 10 ** (spread * rng.uniform(-1, 1, len(cost)))
    W, T, cost = r[:, None] * W * c, r[:, None] * T, cost * c
    lower, upper, row_lower, row_upper = lower / c, upper / c, row_lower * r, row_upper * r

    slots, boxed = [], np.flatnonzero(shape == "box")

    def vary(kind, array, index, row, column, size, entry):
        if np.isfinite(array[index]):
            slots.append((kind, row, column, array[index] - size, 2 * size, entry))
            array[index] = 0.0

    entries = iter(range(10_000))
    for i in np.flatnonzero(rng.random(rows) < 0.6) if "rhs" in kinds else ():
        entry = next(entries)
        vary(Kind.ROW_LOWER, row_lower, i, i, -1, r[i], entry)
        vary(Kind.ROW_UPPER, row_upper, i, i, -1, r[i], entry)
    for j in boxed[:2] if "bounds" in kinds else ():
        vary(Kind.UPPER, upper, j, -1, j, (1.0 if slack else 2.5) / c[j], next(entries))
        vary(Kind.LOWER, lower, j, -1, j, 0.5 / c[j], next(entries))
    for j in boxed if "cost" in kinds else ():
        vary(Kind.COST, cost, j, -1, j, 3 * c[j], next(entries))
    for i in range(2) if "T" in kinds else ():
        vary(Kind.T, T, (i, i), i, i, r[i], next(entries))
    for j in boxed[:3] if "W" in kinds else ():
        vary(Kind.W, W, (j % rows, j), j % rows, j, r[j % rows] * c[j], next(entries))

    count = next(entries) + 1
    kind, row, column, offset, rate, entry = np.array(slots).reshape(-1, 6).T
    matrix = sparse.csr_array((rate, (np.arange(len(slots)), entry)), shape=(len(slots), count))
    first = _stage(np.ones(width), np.zeros(width), np.ones(width), np.zeros((0, width)), [], [])
    program = Program(
        first,
        _stage(cost, lower, upper, W, row_lower, row_upper),
        sparse.csr_array(T),
        Slots(kind.astype(int), row.astype(int), column.astype(int), Formulas(offset, matrix)),
    )
    names = tuple(f"u[{k}]" for k in range(count))
    return program, Distribution(names, [(UnitUniform(count), np.arange(count))])


def _stage(cost, lower, upper, matrix, row_lower, row_upper):
    return LinearProgram(
        cost,
        lower,
        upper,
        np.zeros(len(cost), dtype=bool),
        sparse.csr_array(matrix),
        np.array(row_lower, dtype=float),
        np.array(row_upper, dtype=float),
        tuple(f"y[{j}]" for j in range(len(cost))),
        tuple(f"row[{i}]" for i in range(len(matrix))),
    )


def second_stage_value(program, decision, values):
    """The optimum for one draw: infinite if it is infeasible."""
    stage, T = program.recourse.realised(values)
    if np.any(stage.lower > stage.upper):
        return np.inf
    W, taken = stage.matrix.toarray(), T @ decision
    limits = np.concatenate([stage.row_upper - taken, taken - stage.row_lower])
    finite = np.isfinite(limits)
    bounds = np.column_stack([stage.lower, stage.upper])
    tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    result = linprog(
        stage.cost, np.vstack([W, -W])[finite], limits[finite], bounds=bounds, options=tight
    )
    assert result.status in (0, 2), result.message
    return result.fun if result.status == 0 else np.inf
