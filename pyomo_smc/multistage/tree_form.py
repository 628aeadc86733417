"""One linear program for all the paths through some stages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind, ParametricLP
from pyomo_smc.multistage.graph import Stage
from pyomo_smc.problem.risk import CVaR, measure_of

# Costs times small probabilities would fall below the dual tolerance, so they are multiplied back.
_MOST_WEIGHT = 2.0**20
_VECTORS = Kind.COST, Kind.LOWER, Kind.UPPER, Kind.ROW_LOWER, Kind.ROW_UPPER


@dataclass(frozen=True)
class Root:
    """Where a tree begins: a node of its first stage, the incoming state and the slots' values."""

    node: int
    state: Floats
    values: Floats


@dataclass(frozen=True)
class TreeForm:
    """The program, whose objective is ``weight`` times the true one.

    Stage ``k`` has a copy for each of its ``widths[k]`` branches, one after another from
    ``first_rows[k]`` and ``first_columns[k]`` on.
    """

    lp: LinearProgram
    weight: float
    widths: list[int]
    first_rows: list[int]
    first_columns: list[int]


def tree_form(stages: Sequence[Stage], root: Root, risk: CVaR | None) -> TreeForm:
    """Write out the tree below a root. The stages after the first must have finite noise."""
    nodes, values = np.array([root.node]), root.values[:, None]
    parents, odds, reached = np.zeros(1, dtype=np.int64), np.ones(1), np.ones(1)
    vectors: list[list[Floats]] = []
    cells, links, rows, columns = [], [], [0], [0]
    handed_on = np.zeros((1, 0), dtype=np.int64)
    for depth, stage in enumerate(stages):
        problem, lp = stage.problem, stage.problem.fixed
        if depth:
            parents, nodes, odds, values = _branches(stage, nodes)
            reached = reached[parents] * odds
        row = rows[-1] + lp.rows * np.arange(len(nodes))[:, None]
        column = columns[-1] + lp.columns * np.arange(len(nodes))[:, None]
        vectors.append([problem.vector(kind, values) for kind in _VECTORS])
        i, j, data = _entries(problem, Kind.W, values)
        cells.append((row + i, column + j, data))
        i, j, data = _entries(problem, Kind.T, values)
        if depth:
            cells.append((row + i, handed_on[:, j][parents], data))
        else:
            for limits in vectors[0][-2:]:
                limits -= np.bincount(i, data[0] * root.state[j], lp.rows)
        handed_on = column + stage.state
        links.append((parents, odds))
        rows.append(rows[-1] + lp.rows * len(nodes))
        columns.append(columns[-1] + lp.columns * len(nodes))

    widths, weight = [len(odds) for _, odds in links], 1 / max(reached.min(), 1 / _MOST_WEIGHT)
    cost, lower, upper, row_lower, row_upper = map(_flat, zip(*vectors, strict=True))
    i, j, data = map(_flat, zip(*cells, strict=True))
    matrix = sparse.csr_array((data, (i, j)), shape=(rows[-1], columns[-1]))
    matrix.eliminate_zeros()
    sizes = np.repeat([stage.problem.fixed.columns for stage in stages], widths)
    integer = _flat([np.tile(s.problem.fixed.integer, widths[k]) for k, s in enumerate(stages)])
    whole = LinearProgram(cost, lower, upper, integer, matrix, row_lower, row_upper)
    whole = measure_of(risk).nested(whole, sizes, links)
    return TreeForm(replace(whole, cost=weight * whole.cost), weight, widths, rows, columns)


def _flat(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([array.ravel() for array in arrays])


def _branches(stage: Stage, before: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    """Return the parent, node, conditional probability and values of each branch after some."""
    moves = stage.transitions
    counts = np.diff(moves.indptr)[before]
    parents = np.repeat(np.arange(len(before)), counts)
    arcs = np.arange(len(parents)) + (moves.indptr[before] - np.cumsum(counts) + counts)[parents]
    nodes = moves.indices[arcs].astype(np.int64)
    values, chances = stage.listed(nodes)
    odds = np.outer(moves.data[arcs], chances).ravel()
    return np.repeat(parents, len(chances)), np.repeat(nodes, len(chances)), odds, values


def _entries(problem: ParametricLP, kind: Kind, values: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the places in W or T, and a row of their values for each draw."""
    fixed, here = problem.T if kind == Kind.T else problem.fixed.matrix, problem.kind == kind
    row = np.repeat(np.arange(fixed.shape[0]), np.diff(fixed.indptr))
    data = np.hstack([np.tile(fixed.data, (values.shape[1], 1)), values[here].T])
    return np.append(row, problem.row[here]), np.append(fixed.indices, problem.column[here]), data
