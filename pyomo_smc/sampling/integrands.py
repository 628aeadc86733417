"""The blocks whose laws cannot be listed, and whether each one's mean cost can be integrated.

That takes a single random entry, which only moves the block's limits. Its cost is then convex and
piecewise linear in the entry. A block that is linear in its slots needs only their means.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.laws.univariate.partial_means import PartialMeans
from pyomo_smc.laws.univariate.reading import Marginal
from pyomo_smc.listing import listing
from pyomo_smc.lp.parametric import Kind

if TYPE_CHECKING:
    from pyomo_smc.sampling.design import Design

OR_SAMPLE = "Leave exact out, and the model is solved by sampling."


class Integrands:
    """What it takes to integrate a design that has no ``obstacle``.

    Attributes
    ----------
    blocks
        All that are integrated.
    bent, laws
        Those that are not linear, and in the same order the laws of their entries.
    usual
        The slots with every entry at its mean.
    rates
        For each slot of a bent block, its rise with the block's entry; otherwise zero.
    """

    def __init__(self, design: "Design") -> None:
        laws, formulas = design.distribution, design.program.slots.formulas
        endless, linear, uses = _endless(design), _linear(design), _entries(design)
        self.blocks, self.bent = np.flatnonzero(endless), np.flatnonzero(endless & ~linear)
        entries, mean = uses.indices[uses.indptr[self.bent]], laws.mean.copy()
        for entry in np.setdiff1d(uses[self.blocks].indices, entries).tolist():
            mean[entry] = _precise_mean(laws, entry)
        self.laws = None
        if len(entries):
            marginals = [marginal for e in entries.tolist() if (marginal := _marginal(laws, e))]
            self.laws = PartialMeans(marginals, [laws.names[entry] for entry in entries])
            mean[entries] = self.laws.mean
        owner = design.blocks.slots.owner
        self.usual: Floats = np.where(endless[owner], formulas(mean[:, None])[:, 0], design.central)
        self.rates: Floats = formulas.matrix.sum(axis=1) * (endless & ~linear)[owner]


def obstacle(design: "Design") -> str:
    """Say what keeps the first such block from being integrated; nothing if all can be."""
    program, laws, blocks = design.program, design.distribution, design.blocks
    slots, second, formulas = program.slots, program.second, program.slots.formulas
    endless, uses = _endless(design), _entries(design)
    bent = endless & ~_linear(design)

    def words(block: int, fault: str) -> str:
        rows = design.constraints(block)
        columns = [second.column_names[j] for j in blocks.columns[block]]
        part = f"Constraint{'s' * (len(rows) > 1)} {listing(rows)}" if rows else listing(columns)
        return f"the part with {part} {fault}"

    curved = abs(formulas.matrix[:, formulas.entry_count :]).sum(axis=1) > 0
    for faulty, among, fault in (
        (slots.kind == Kind.W, bent, "multiplies a second-stage Var"),
        (slots.kind == Kind.COST, bent, "is a second-stage cost"),
        (curved, endless, "is not linear in its Params"),
    ):
        for slot in np.flatnonzero(faulty & among[blocks.slots.owner])[:1].tolist():
            number = f"a random number in {design.place(slot)}, made from "
            number += listing(design.params([slot]))
            return words(int(blocks.slots.owner[slot]), f"has {number}, that {fault}")
    for block in np.flatnonzero(bent & (np.diff(uses.indptr) > 1))[:1].tolist():
        return words(block, f"depends on {listing(design.params(blocks.slots[block]))}")
    squared = blocks.columns.owner[second.curvature > 0]
    for block in squared[bent[squared]][:1].tolist():
        given = listing(design.params(blocks.slots[block]))
        return words(block, f"depends on {given} and has a quadratic cost")
    for block in np.flatnonzero(endless).tolist():
        for entry in uses.indices[uses.indptr[block] : uses.indptr[block + 1]].tolist():
            if why := _why_unknown(laws, entry, whole_law=bool(bent[block])):
                return words(block, f"depends on '{laws.names[entry]}', {why}")
    return ""


def require_integrable(design: "Design") -> None:
    """Refuse, by the names of its Constraints and Params, a block that cannot be integrated."""
    if why := obstacle(design):
        raise ModelError(
            "exact=True can integrate over a law with endless outcomes only where each independent "
            "part of the second stage is linear and has one random Param, which moves its limits. "
            f"But {why}. {OR_SAMPLE}"
        )
    # Tabulating the laws may refuse one too.
    _ = design.integrands


def endless_names(design: "Design") -> list[str]:
    """Name the entries in use whose outcomes cannot be listed."""
    laws = design.distribution
    used = np.unique(design.program.slots.formulas.dependence.indices)
    return [laws.names[e] for e in used if np.isinf(laws.outcomes[laws.factor_of[e]])]


def _endless(design: "Design") -> Bools:
    return design.endless_families[design.family_of]


def _entries(design: "Design") -> sparse.csr_array:
    """Return a matrix that is non-zero where a block (row) depends on an entry (column)."""
    pairs = sparse.coo_array(design.program.slots.formulas.dependence)
    places = design.blocks.slots.owner[pairs.row], pairs.col
    shape = len(design.blocks), len(design.distribution.names)
    return sparse.csr_array((np.ones(pairs.nnz), places), shape=shape)


def _linear(design: "Design") -> Bools:
    """Tell which blocks are one column with a fixed price, whose value an equality dictates."""
    program, blocks = design.program, design.blocks
    second, slots = program.second, program.slots

    def have(owner: Ints, marked: Bools) -> Bools:
        return np.bincount(owner[marked], minlength=len(blocks)) > 0

    paired = program.twin_slots != np.arange(len(slots))
    loose = have(blocks.slots.owner, ~paired & (slots.kind != Kind.T))
    loose |= have(blocks.rows.owner, second.row_lower != second.row_upper)
    loose |= have(blocks.columns.owner, second.curvature > 0)
    bounded = have(blocks.columns.owner, np.isfinite(second.lower) | np.isfinite(second.upper))
    dictated = blocks.rows.sizes + bounded == 1
    return (blocks.columns.sizes == 1) & dictated & ~loose


def _marginal(laws: Distribution, entry: int) -> Marginal | None:
    return laws.factors[laws.factor_of[entry]].source.marginal(int(laws.member_of[entry]))


def _why_unknown(laws: Distribution, entry: int, whole_law: bool) -> str:
    source = laws.factors[laws.factor_of[entry]].source
    if source.opaque:
        return "whose Simulator is known only by its draws"
    if laws.unlimited[entry]:
        return "which has an infinite outcome and is drawn jointly with a continuous law"
    if (whole_law or not source.exact_mean) and _marginal(laws, entry) is None:
        return "whose own law within its process has no formula"
    return ""


def _precise_mean(laws: Distribution, entry: int) -> float:
    """The usual mean of a clipped law comes from a rule that is rough where its density kinks."""
    marginal, mean = _marginal(laws, entry), float(laws.mean[entry])
    if not marginal or not marginal.family or marginal.family.discrete:
        return mean
    ends = marginal.family.summary(np.array([marginal.parameters]))[2:, 0]
    if np.array_equal(ends, [marginal.low, marginal.high]):
        return mean
    return float(PartialMeans([marginal], [laws.names[entry]]).mean[0])
