"""All that a solve reads and changes, in one array: it is quick to copy and to pass."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import extending, types
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind, ParametricLP

LANES, FEATURES = 4, 8


class Work(NamedTuple):
    """The parts of the array. Compiled code sees each vector as a bare pointer."""

    future: int
    own_rows: int
    rows: int
    height: int  # The rows, rounded up to whole lanes.
    variables: int
    incoming: int
    outgoing: int
    state: Ints
    # The matrix, by row and by column. ``mirror`` leads from the first to the second.
    row_start: Ints
    row_variable: Ints
    row_entry: Floats
    column_start: Ints
    column_row: Ints
    column_entry: Floats
    mirror: Ints
    t_entries: int
    t_row: Ints
    t_column: Ints
    t_entry: Floats
    t_feature: Ints
    # A draw is loaded by copying values to places in ``memory``, which is the whole array.
    memory: Floats
    copies: int
    source: Ints
    target: Ints
    feature: Ints
    features: int
    random_costs: int
    random_matrix: int
    # The variables whose bounds change, and those bounds before T x is taken off.
    moves: int
    moved: Ints
    given_lower: Floats
    given_upper: Floats
    shift: Floats
    # By variable. ``rise`` and ``fall`` are 1 where a nonbasic one is free to move that way.
    cost: Floats
    lower: Floats
    upper: Floats
    value: Floats
    reduced: Floats
    rise: Floats
    fall: Floats
    rate: Floats
    ratio: Ints
    position: Ints
    # By row or position. The inverse is stored by column, and ``cut`` is -1 in a row without one.
    head: Ints
    cut: Ints
    inverse: Floats
    weight: Floats  # The squared length of each of its rows.
    overlap: Floats
    residual: Floats
    duals: Floats
    column: Floats
    pivots: Ints


def pack(problem: ParametricLP, lp: LinearProgram, state: Ints) -> Ints:
    """Lay out a problem, whose fixed part with ``future`` is ``lp``.

    The array begins with each part's offset, or with the part itself if that is a number.
    """
    parts = _parts(problem, lp, state)
    header, pieces, end = {}, [], len(Work._fields)
    for name, kind in Work.__annotations__.items():
        if kind is int:
            header[name] = int(parts[name])
        else:
            piece = np.array(parts[name], dtype=np.float64 if kind is Floats else np.int64)
            pieces.append(np.pad(piece.view(np.int64), (0, -len(piece) % LANES)))
            header[name], end = end, end + len(pieces[-1])
    header["memory"] = 0
    memory = np.concatenate([list(header.values()), *pieces])
    targets = parts["target"] + np.array([header[name] for name in parts["part"]], dtype=np.int64)
    memory[header["target"] :][: len(targets)] = targets
    return memory


def _parts(problem: ParametricLP, lp: LinearProgram, state: Ints) -> dict[str, Any]:
    kind, in_T, in_W, n = problem.kind, problem.in_T, problem.in_W, lp.columns
    linked, spare = np.append(state, n - 1), len(state) + 2
    rows = lp.rows + spare
    height, variables = rows + -rows % LANES, n + rows

    W, T, every = sparse.coo_array(lp.matrix), sparse.coo_array(problem.T), np.arange(rows)
    row = np.concatenate([problem.row[in_W], W.row, every[lp.rows :].repeat(len(linked)), every])
    variable = np.concatenate([problem.column[in_W], W.col, np.tile(linked, spare), n + every])
    entry = np.zeros(len(row))
    entry[in_W.sum() :][: W.nnz], entry[-rows:] = W.data, -1.0
    by_row, by_column = np.argsort(row, kind="stable"), np.argsort(variable, kind="stable")
    row_place, column_place = np.argsort(by_row), np.argsort(by_column)

    # The name of the part that each kind of slot lies in, and each slot's index there.
    names = [*["given_lower", "given_upper"] * 2, "cost", "t_entry", "row_entry"]
    owner = problem.variable + (problem.variable >= n - 1)
    index, in_matrix = owner.copy(), np.flatnonzero(in_W)
    index[in_T], index[in_W] = np.arange(in_T.sum()), row_place[: len(in_matrix)]
    source = np.append(np.arange(len(kind)), in_matrix)
    t_row = np.append(problem.row[in_T], T.row)
    moved = np.union1d(owner[kind <= Kind.UPPER], n + t_row)
    # Draws are compared by what moves each variable, folded into a few features.
    told = ~in_T & (problem.twin >= np.arange(len(kind)))
    owners = np.union1d(owner[told], n + t_row)
    feature = np.where(told, np.searchsorted(owners, owner) % FEATURES, -1)

    lower = np.concatenate([lp.lower, lp.row_lower, np.full(spare, -np.inf)])
    upper = np.concatenate([lp.upper, lp.row_upper, np.full(spare, np.inf)])
    by_variable = "shift", "value", "reduced", "rise", "fall", "rate", "ratio", "position"
    by_position = "head", "cut", "weight", "overlap", "residual", "duals", "column"
    return {
        "future": n - 1,
        "own_rows": lp.rows,
        "rows": rows,
        "height": height,
        "variables": variables,
        "incoming": T.shape[1],
        "outgoing": len(state),
        "state": state,
        "row_start": np.searchsorted(row[by_row], np.arange(rows + 1)),
        "row_variable": variable[by_row],
        "row_entry": entry[by_row],
        "column_start": np.searchsorted(variable[by_column], np.arange(variables + 1)),
        "column_row": row[by_column],
        "column_entry": entry[by_column],
        "mirror": column_place[by_row],
        "t_entries": len(t_row),
        "t_row": t_row,
        "t_column": np.append(problem.column[in_T], T.col),
        "t_entry": np.append(np.zeros(in_T.sum()), T.data),
        "t_feature": np.searchsorted(owners, n + t_row) % FEATURES,
        "memory": [],
        "copies": len(source),
        "source": source,
        "part": [names[k] for k in kind] + ["column_entry"] * len(in_matrix),
        "target": np.append(index, column_place[: len(in_matrix)]),
        "feature": np.append(feature, np.full(len(in_matrix), -1)),
        "features": min(len(owners), FEATURES),
        "random_costs": problem.in_cost.any(),
        "random_matrix": in_W.any(),
        "moves": len(moved),
        "moved": moved,
        **dict.fromkeys(["lower", "given_lower"], lower),
        **dict.fromkeys(["upper", "given_upper"], upper),
        "cost": np.append(lp.cost, np.zeros(rows)),
        **dict.fromkeys(by_variable, np.zeros(variables)),
        **dict.fromkeys(by_position, np.zeros(height)),
        "inverse": np.zeros(rows * height),
        "pivots": [0],
    }


def _unpack(_: Any, memory: Any) -> Any:
    """Return the ``Work`` in an array from ``pack``."""
    pointers = {Floats: types.CPointer(types.float64), Ints: types.CPointer(types.int64)}
    kinds = [pointers.get(kind, types.int64) for kind in Work.__annotations__.values()]
    work = types.NamedTuple(kinds, Work)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data, parts = context.make_array(memory)(context, builder, arguments[0]).data, []
        for at, kind in enumerate(kinds):
            part = builder.load(builder.gep(data, [ir.IntType(64)(at)]))
            if kind != types.int64:
                part = builder.bitcast(builder.gep(data, [part]), context.get_value_type(kind))
            parts.append(part)
        return context.make_tuple(builder, work, parts)

    return work(memory), generate


unpack = extending.intrinsic(_unpack)
