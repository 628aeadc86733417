"""A whole-horizon program in a form that is easy to rewrite.

A *term* is a random entry or a nonlinear function of some, numbered as in ``Formulas``. Each number
of the program is its fixed part plus its *pieces*, each of which is a weight times a term.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.listing import listed
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.problem.program import Program, Slots

Records = NDArray[Any]
ROW_SIDES, COLUMN_SIDES = (Kind.ROW_LOWER, Kind.ROW_UPPER), (Kind.LOWER, Kind.UPPER)

_BOTH = [("stage", np.int64), ("origin", np.int64), ("lower", float), ("upper", float)]
_PLACE = [("row", np.int64), ("column", np.int64)]
_ROW = np.dtype([*_BOTH, ("name", object)])
_COLUMN = np.dtype([*_ROW.descr, ("cost", float), ("integer", bool), ("term", np.int64)])
_CELL = np.dtype([*_PLACE, ("value", float)])
_PIECE = np.dtype([*_PLACE, ("kind", np.int64), ("term", np.int64), ("weight", float)])
_DEFAULTS = {"lower": -np.inf, "upper": np.inf, "cost": 0.0, "integer": False}


def _records(dtype: np.dtype[Any], **fields: Any) -> Records:
    made = np.zeros(np.broadcast_shapes(*map(np.shape, fields.values())), dtype)
    for name in dtype.names or ():
        made[name] = fields.get(name, _DEFAULTS.get(name, -1))
    return made


class Draft:
    """Tables of ``columns``, ``rows``, the matrix's fixed ``cells``, and ``pieces``.

    ``origin`` is the place of a row or column in the horizon, or -1. An added column that is a
    state equals its ``term`` times its ``origin``, either of which counts as 1 if it is absent.
    ``uses`` marks the entries of each term, and ``seen`` is the stage of the latest.
    """

    def __init__(self, horizon: Horizon) -> None:
        lp, slots = horizon.program.second, horizon.program.slots
        self.horizon, self.formulas, self.constant = horizon, slots.formulas, 0.0
        every = sparse.eye_array(slots.formulas.matrix.shape[1], format="csr")
        self.uses = sparse.coo_array(replace(slots.formulas, matrix=every).dependence)
        self.seen = latest(every.shape[0], self.uses.row, horizon.entry_stage[self.uses.col])

        def fixed(kind: Kind) -> Floats:
            values: Floats = getattr(lp, kind.name.lower()).astype(float)
            here, index = slots.kind == kind, slots.row if kind in ROW_SIDES else slots.column
            values[index[here]] = slots.formulas.offset[here]
            return values

        self.columns = _records(
            _COLUMN,
            stage=horizon.column_stage,
            origin=np.arange(lp.columns),
            name=np.array(lp.column_names, dtype=object),
            integer=lp.integer,
            **{kind.name.lower(): fixed(kind) for kind in (*COLUMN_SIDES, Kind.COST)},
        )
        lower, upper = map(fixed, ROW_SIDES)
        names = np.array(lp.row_names, dtype=object)
        self.rows = _records(_ROW, origin=np.arange(lp.rows), name=names, lower=lower, upper=upper)
        self.cells, self.pieces = np.zeros(0, _CELL), np.zeros(0, _PIECE)
        W, in_W, parts = lp.matrix.tocoo(), slots.kind == Kind.W, slots.formulas.matrix.tocoo()
        self.add_cells(W.row, W.col, W.data)
        self.add_cells(slots.row[in_W], slots.column[in_W], slots.formulas.offset[in_W])
        places = slots.kind[parts.row], slots.row[parts.row], slots.column[parts.row]
        self.add_pieces(*places, parts.col, parts.data)

    def add_columns(self, **fields: Any) -> Ints:
        """Append columns, which are free and cost nothing unless stated. Return their places."""
        start = len(self.columns)
        self.columns = np.append(self.columns, _records(_COLUMN, **fields))
        return np.arange(start, len(self.columns))

    def add_rows(self, **fields: Any) -> Ints:
        """Append rows, and return their places."""
        start = len(self.rows)
        self.rows = np.append(self.rows, _records(_ROW, **fields))
        return np.arange(start, len(self.rows))

    def add_cells(self, row: Any, column: Any, value: Any) -> None:
        """Add to the matrix."""
        new = _records(_CELL, row=row, column=column, value=value)
        self.cells = np.append(self.cells, new[new["value"] != 0])

    def add_pieces(self, kind: Any, row: Any, column: Any, term: Any, weight: Any) -> None:
        """Add to the random numbers."""
        new = _records(_PIECE, kind=kind, row=row, column=column, term=term, weight=weight)
        self.pieces = np.append(self.pieces, new[new["weight"] != 0])

    def add_terms(self, terms: Ints, cost: Floats | float = 0.0) -> Ints:
        """Append a column that equals each term, in the stage in which that is seen."""
        fields = {"stage": self.seen[terms], "term": terms, "name": self.term_names(terms)}
        columns = self.add_columns(**fields, lower=0.0, upper=0.0, cost=cost)
        for side in COLUMN_SIDES:
            self.add_pieces(side, -1, columns, terms, 1.0)
        return columns

    def take_pieces(self, chosen: Bools) -> Records:
        """Remove some pieces, and return them."""
        taken, self.pieces = self.pieces[chosen], self.pieces[~chosen]
        return taken

    def drop(self, rows: Ints, columns: Ints) -> None:
        """Remove rows and columns, with all that stands in them."""
        for axis, gone in (("row", rows), ("column", columns)):
            kept = np.ones(len(table := getattr(self, f"{axis}s")) + 1, dtype=bool)
            kept[gone] = False
            setattr(self, f"{axis}s", table[kept[:-1]])
            place = np.append(np.cumsum(kept[:-1]) - 1, -1)
            self.cells, self.pieces = (t[kept[t[axis]]] for t in (self.cells, self.pieces))
            for table in self.cells, self.pieces:
                table[axis] = place[table[axis]]

    def term_names(self, terms: Ints) -> Records:
        """Name some terms."""
        names, uses = self.horizon.distribution.names, self.uses.tocsr()

        def name(term: int) -> str:
            entries = uses.indices[uses.indptr[term] : uses.indptr[term + 1]]
            inside = listed(names[entry] for entry in sorted(entries))
            return inside if term < len(names) else f"a function of {inside}"

        return np.array([name(term) for term in terms.tolist()], dtype=object)

    def matrix(self) -> sparse.csr_array:
        """Return the fixed part of the matrix."""
        cells, shape = self.cells, (len(self.rows), len(self.columns))
        return gathered(cells["value"], cells["row"], cells["column"], shape)

    def weights(self, kind: Kind) -> sparse.csr_array:
        """Return the pieces of one vector, with a column for each term."""
        axis, table = ("row", self.rows) if kind in ROW_SIDES else ("column", self.columns)
        own = self.pieces[self.pieces["kind"] == kind]
        return gathered(own["weight"], own[axis], own["term"], (len(table), len(self.seen)))

    def equalities(self) -> Bools:
        """Tell which rows have the same two limits in every draw."""
        apart = abs(self.weights(Kind.ROW_LOWER) - self.weights(Kind.ROW_UPPER)).sum(axis=1)
        same: Bools = (self.rows["lower"] == self.rows["upper"]) & (apart == 0)
        return same

    def links(self) -> tuple[Ints, Ints]:
        """Return the row and the column of each coefficient, fixed or random, once."""
        random, count = self.pieces[self.pieces["kind"] == Kind.W], max(len(self.columns), 1)
        keys = np.concatenate([t["row"] * count + t["column"] for t in (self.cells, random)])
        return np.divmod(np.unique(keys), count)

    def time_rows(self) -> None:
        """Put each row in the latest stage of its columns and terms."""
        (row, column), own = self.links(), self.pieces[self.pieces["row"] >= 0]
        stages = np.append(self.columns["stage"][column], self.seen[own["term"]])
        self.rows["stage"] = latest(len(self.rows), np.append(row, own["row"]), stages)

    def piece_stages(self) -> Ints:
        """Return the stage of each piece's row, or else of its column."""
        row, column = self.pieces["row"], self.pieces["column"]
        stages: Ints = np.append(self.rows["stage"], self.columns["stage"])
        return stages[np.where(row >= 0, row, len(self.rows) + column)]

    def program(self) -> Program:
        """Gather the pieces into slots, each of which takes over the fixed part of its number."""
        pieces, columns, rows = self.pieces, self.columns.copy(), self.rows.copy()
        places = np.column_stack([pieces[name] for name in ("kind", "row", "column")])
        places, slot = np.unique(places, axis=0, return_inverse=True)
        kind, row, column = np.ascontiguousarray(places.T)
        offset, matrix = np.zeros(len(kind)), self.matrix()
        vectors = rows["lower"], rows["upper"], columns["lower"], columns["upper"], columns["cost"]
        for own, vector in zip(Kind, vectors, strict=False):
            at = (row if own in ROW_SIDES else column)[kind == own]
            offset[kind == own], vector[at] = vector[at], 0.0
        if np.any(in_W := kind == Kind.W):
            offset[in_W] = matrix[row[in_W], column[in_W]]
            matrix = matrix - gathered(offset[in_W], row[in_W], column[in_W], matrix.shape)
        shape = len(kind), len(self.seen)
        weights = gathered(pieces["weight"], slot.ravel(), pieces["term"], shape)
        formulas = replace(self.formulas, offset=offset, matrix=weights, outwards=None)
        row_lower, row_upper, lower, upper, cost = (vector.copy() for vector in vectors)
        integer, names = columns["integer"].copy(), (tuple(columns["name"]), tuple(rows["name"]))
        second = LinearProgram(cost, lower, upper, integer, matrix, row_lower, row_upper, *names)
        first, T = self.horizon.program.first, sparse.csr_array((len(rows), 0))
        return Program(first, second, T, Slots(kind, row, column, formulas))


def gathered(values: Floats, row: Ints, column: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    """Add values up in a matrix that stores no zero."""
    places = np.array(row, dtype=np.int32), np.array(column, dtype=np.int32)
    matrix = sparse.csr_array((np.array(values, dtype=float), places), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def latest(count: int, owners: Ints, stages: Ints) -> Ints:
    """Return the latest stage of each owner, or 0 if it has none."""
    last = np.zeros(count, dtype=np.int64)
    np.maximum.at(last, owners, stages)
    return last
