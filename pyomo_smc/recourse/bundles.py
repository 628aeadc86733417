"""From the blocks' costs and duals to cuts in the first stage's columns."""

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.lp.rows import Rows
from pyomo_smc.sampling.design import Design


class Bundles:
    """Consecutive blocks that share a cut, and the map from their duals to its slope."""

    def __init__(self, design: Design, bundles: int) -> None:
        program, blocks = design.program, design.blocks
        self._count, self._width = bundles, program.first.columns
        bundle_of = np.arange(len(blocks)) * bundles // max(len(blocks), 1)
        self._starts: Ints = np.searchsorted(bundle_of, np.arange(bundles))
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
        if self._count == 1:
            return costs.sum(axis=1)
        return np.add.reduceat(costs, self._starts, axis=1).ravel()

    def slopes(self, duals: Floats) -> Rows:
        """Return a subgradient of each share, from each group's duals."""
        groups = len(duals)
        starts = np.concatenate([[0], np.cumsum(np.tile(self._lengths, groups))])
        arrays = ((self._map @ duals.T).T.ravel(), np.tile(self._columns, groups), starts)
        return Rows(*arrays, self._width)
