"""Turning the old terms that later limits need into columns, which can be carried as states."""

import numpy as np

from pyomo_smc.arrays import Bools, Ints
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.multistage.dynamics.record import Dynamics
from pyomo_smc.multistage.splitting.draft import COLUMN_SIDES, Draft
from pyomo_smc.multistage.splitting.timing import bounds_to_rows, split_sides


def remember(draft: Draft, dynamics: Dynamics) -> None:
    """Leave in each slot only what its stage's node and noise tell.

    An autoregressive entry becomes ``gain`` times the column of its ``anchor``, and the rest.
    """
    terms, known = len(draft.seen), draft.horizon.entry_stage.copy()
    for layer in dynamics.layers:
        known[layer.entries] = np.maximum(known[layer.entries], layer.stage)
    until = np.full(terms, draft.horizon.stages)
    np.minimum.at(until, draft.uses.row, known[draft.uses.col])
    anchor = np.append(dynamics.anchor, np.full(terms - len(known), -1))
    gain = np.append(dynamics.gain, np.zeros(terms - len(known)))

    def looking_back() -> tuple[Bools, Ints]:
        """Return which pieces are forgotten, and the term whose column each piece needs."""
        term = draft.pieces["term"]
        forgotten = draft.piece_stages() > until[term]
        return forgotten, np.where(forgotten, term, anchor[term])

    needed = np.zeros(terms + 1, dtype=bool)
    needed[looking_back()[1]] = True
    for entry in np.argsort(-draft.horizon.entry_stage, kind="stable").tolist():
        needed[anchor[entry]] |= needed[entry]
    column_of = np.full(terms, -1)
    column_of[needed[:-1]] = draft.add_terms(np.flatnonzero(needed[:-1]))
    on_bounds = np.isin(draft.pieces["kind"], COLUMN_SIDES) & (looking_back()[1] >= 0)
    bounds_to_rows(draft, np.unique(draft.pieces["column"][on_bounds]))

    rows, whole = np.unique(draft.pieces["row"][looking_back()[1] >= 0]), draft.equalities()
    ranged = np.isfinite(draft.rows["lower"]) & np.isfinite(draft.rows["upper"]) & ~whole
    split_sides(draft, rows[ranged[rows]])

    (forgotten, source), pieces = looking_back(), draft.pieces
    weight = pieces["weight"] * np.where(forgotten, 1.0, gain[pieces["term"]])
    # Both sides of an equality hold the same pieces, and its matrix needs them once.
    twice = (pieces["kind"] == Kind.ROW_UPPER) & np.append(draft.equalities(), False)[pieces["row"]]
    once = (source >= 0) & ~twice
    draft.add_cells(pieces["row"][once], column_of[source[once]], -weight[once])
    draft.take_pieces(forgotten)
    rest = (source >= 0) & ~forgotten
    draft.add_pieces(pieces["kind"][rest], pieces["row"][rest], -1, source[rest], -weight[rest])
