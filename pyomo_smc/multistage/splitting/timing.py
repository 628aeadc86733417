"""Giving each row, column and random number the stage in which it can be known."""

import warnings

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.errors import SMCWarning
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.multistage.splitting.draft import COLUMN_SIDES, ROW_SIDES, Draft, latest
from pyomo_smc.multistage.splitting.ledger import Ledger

_LONG_SUM = 8


def timed(horizon: Horizon, low: Floats, high: Floats) -> tuple[Draft, Ledger]:
    """Return a draft in which no number depends on a later stage, and the accounts taken out.

    ``low`` and ``high`` are the ends of the entries' supports.
    """
    draft = Draft(horizon)
    _time_defined_columns(draft)
    draft.time_rows()
    ledger = Ledger(draft, low, high)
    pieces = draft.pieces
    late = np.isin(pieces["kind"], COLUMN_SIDES) & (
        draft.seen[pieces["term"]] > draft.piece_stages()
    )
    bounds_to_rows(draft, np.unique(pieces["column"][late]))
    _name_products(draft)
    return draft, ledger


def bounds_to_rows(draft: Draft, columns: Ints) -> None:
    """Replace the random bounds of these columns, given in rising order, by rows."""
    names = draft.columns["name"][columns]
    random = np.array([np.diff(draft.weights(side).indptr)[columns] > 0 for side in COLUMN_SIDES])
    ends = np.array([draft.columns[end][columns] for end in ("lower", "upper")])
    none = np.array([[-np.inf], [np.inf]])
    lower, upper = np.where(random, ends, none)
    draft.columns["lower"][columns], draft.columns["upper"][columns] = np.where(random, none, ends)
    rows = draft.add_rows(name="bounds of " + names, lower=lower, upper=upper)
    draft.add_cells(rows, columns, 1.0)
    for side, row_side in zip(COLUMN_SIDES, ROW_SIDES, strict=True):
        old = draft.take_pieces(
            (draft.pieces["kind"] == side) & np.isin(draft.pieces["column"], columns)
        )
        row = rows[np.searchsorted(columns, old["column"])]
        draft.add_pieces(row_side, row, -1, old["term"], old["weight"])
    draft.time_rows()


def split_sides(draft: Draft, rows: Ints) -> None:
    """Move the upper limits of these rows, given in rising order, to copies of them."""
    own = draft.rows[rows]
    copy = np.full(len(draft.rows) + 1, -1)
    copy[rows] = draft.add_rows(
        **{name: own[name] for name in ("stage", "origin", "name", "upper")}
    )
    draft.rows["upper"][rows] = np.inf
    cells = draft.cells[copy[draft.cells["row"]] >= 0]
    draft.add_cells(copy[cells["row"]], cells["column"], cells["value"])
    kind, moved = draft.pieces["kind"], copy[draft.pieces["row"]]
    shared, upper = (
        draft.pieces[(kind == Kind.W) & (moved >= 0)],
        (kind == Kind.ROW_UPPER) & (moved >= 0),
    )
    draft.pieces["row"][upper] = moved[upper]
    draft.add_pieces(
        Kind.W, copy[shared["row"]], shared["column"], shared["term"], shared["weight"]
    )


def warn_of_long_sums(draft: Draft) -> None:
    """Warn of a row for which something of nearly every period must be carried along."""
    (row, column), stages = draft.links(), draft.horizon.stages
    sides = draft.pieces[np.isin(draft.pieces["kind"], ROW_SIDES)]
    reached = np.append(draft.columns["stage"][column], draft.seen[sides["term"]])
    counts = np.bincount(np.unique(np.append(row, sides["row"]) * stages + reached) // stages)
    if counts.max(initial=0) >= max(_LONG_SUM, 0.75 * stages):
        warnings.warn(
            f"Constraint '{draft.rows['name'][counts.argmax()]}' reaches back over {counts.max()} "
            "periods, so the state that the policy must remember grows with each period, and the "
            "solve is slow. Keep a running total in a Var instead, as in "
            "total[t] == total[t-1] + x[t].",
            SMCWarning,
            stacklevel=2,
        )


def _time_defined_columns(draft: Draft) -> None:
    """Put a column without a stage in the first at which an equality, or its bounds, settle it."""
    stage, (row, column), equal = draft.columns["stage"], draft.links(), draft.equalities()
    never, open_rows = draft.horizon.stages, np.isin(row, row[stage[column] < 0])
    row, column = row[open_rows], column[open_rows]
    bounds = draft.pieces[(draft.pieces["row"] < 0)]
    alone = (stage < 0) & ~np.isin(np.arange(len(stage)), column)
    stage[alone] = latest(len(stage), bounds["column"], draft.seen[bounds["term"]])[alone]
    draft.time_rows()
    ready = draft.rows["stage"].copy()
    while np.any(untimed := stage[column] < 0):
        np.maximum.at(ready, row, stage[column])
        settles = untimed & equal[row] & (np.bincount(row, untimed)[row] == 1)
        first = np.full(len(stage), never)
        np.minimum.at(first, column[settles], ready[row[settles]])
        if not settles.any():
            first[stage < 0] = never - 1
        stage[first < never] = first[first < never]


def _name_products(draft: Draft) -> None:
    """Give a term times a column a column of its own, if that is known in another stage than used.

    So a price that is seen after an order is paid when it is seen, and a yield that counts in a
    later period is carried there with its harvest.
    """
    pieces, used = draft.pieces, draft.piece_stages()
    seen, chosen = (
        draft.seen[pieces["term"]],
        np.append(draft.columns["stage"], 0)[pieces["column"]],
    )
    old = draft.take_pieces((pieces["kind"] >= Kind.COST) & (seen >= chosen) & (seen != used))
    pairs, which = np.unique(old["column"] * len(draft.seen) + old["term"], return_inverse=True)
    column, term = np.divmod(pairs, len(draft.seen))
    in_cost, own = old["kind"] == Kind.COST, draft.columns[column]
    shared = {"stage": draft.seen[term], "name": draft.term_names(term) + " * " + own["name"]}
    cost = np.bincount(which, in_cost * old["weight"], len(pairs))
    products = draft.add_columns(**shared, origin=own["origin"], term=term, cost=cost)
    rows = draft.add_rows(**shared, lower=0.0, upper=0.0)
    draft.add_cells(rows, products, 1.0)
    draft.add_pieces(Kind.W, rows, column, term, -1.0)
    draft.add_cells(old["row"][~in_cost], products[which[~in_cost]], old["weight"][~in_cost])
