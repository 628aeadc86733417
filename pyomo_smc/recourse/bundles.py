"""From the blocks' costs and duals to cuts in the first stage's columns."""

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.lp.rows import Rows
from pyomo_smc.sampling.design import Design


class Bundles:
    """Consecutive blocks that share a cut, and the map from their duals to its slope.

    If there are more bundles than certain squares, each of those is one, which all groups share.
    """

    def __init__(self, design: Design, bundles: int) -> None:
        program = design.program
        apart = design.certain_squares & (bundles > design.certain_squares.sum())
        self._apart, self._rest = np.flatnonzero(apart), np.flatnonzero(~apart)
        self._count, self._width = bundles - len(self._apart), program.first.columns
        bundle_of = self._count - 1 + np.cumsum(apart)
        bundle_of[~apart] = np.arange(len(self._rest)) * self._count // max(len(self._rest), 1)
        self._starts: Ints = np.searchsorted(bundle_of[~apart], np.arange(self._count))
        in_T, T = program.slots.kind == Kind.T, sparse.coo_array(program.T)
        output = np.concatenate([T.row, program.recourse.dual_of_slot[in_T]])
        column = np.concatenate([T.col, program.slots.column[in_T]])
        pairs, pair = np.unique(
            bundle_of[design.block_of_dual[output]] * self._width + column, return_inverse=True
        )
        factors = -np.concatenate([T.data, np.ones(int(in_T.sum()))])
        shape = (len(pairs), len(design.block_of_dual))
        self._map = sparse.csr_array((factors, (pair, output)), shape=shape)
        bundle, self._columns = np.divmod(pairs, max(self._width, 1))
        self._lengths = np.bincount(bundle, minlength=bundles)

    def shares(self, costs: Floats) -> Floats:
        """Return the cost of each group and bundle, from that of each group and block."""
        rest = costs[:, self._rest] if len(self._apart) else costs
        shares = rest.sum(axis=1) if self._count == 1 else np.add.reduceat(rest, self._starts, 1)
        return np.append(shares, costs[:, self._apart].sum(axis=0))

    def slopes(self, duals: Floats) -> Rows:
        """Return a subgradient of each share, from each group's duals."""
        entries, split = self._map @ duals.T, int(self._lengths[: self._count].sum())

        def for_all_groups(values: Ints, at: int) -> Ints:
            return np.concatenate([np.tile(values[:at], len(duals)), values[at:]])

        data = np.append(entries[:split].T, entries[split:].sum(axis=1))
        starts = np.append(0, np.cumsum(for_all_groups(self._lengths, self._count)))
        return Rows(data, for_all_groups(self._columns, split), starts, self._width)
