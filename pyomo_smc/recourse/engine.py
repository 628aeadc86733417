"""The second stage for a chunk of draws: the kernel where it can, HiGHS for the rest."""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.problem.program import Kind
from pyomo_smc.recourse.authority import Authority
from pyomo_smc.recourse.clock import Clock
from pyomo_smc.recourse.solved import Solved
from pyomo_smc.recourse.status import OPTIMAL, UNSETTLED
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk

if TYPE_CHECKING:
    from pyomo_smc.recourse.kernel.engine import Kernel

# Building a tableau takes rows * columns numbers; with a random W it is done for each draw.
_MAX_TABLEAU, _MAX_RANDOM_TABLEAU, _MAX_TABLEAUS = 8_000_000, 100_000, 200_000_000
_TINY_MODEL, _TINY_JOB = 8, 100


class Engine:
    """Solves chunks. Threads may share it, and equal inputs always give equal bits.

    Parameters
    ----------
    anchor
        A typical decision, from whose optimal bases all others are reached.
    draws
        How many draws a pass has at most, if that is known.
    announce
        Told, in a sentence, when the kernel has to be compiled.
    """

    def __init__(
        self,
        design: Design,
        anchor: Floats,
        draws: float = np.inf,
        announce: Callable[[str], None] | None = None,
    ) -> None:
        self.design, self.authority = design, Authority(design, anchor)
        self._outputs = design.program.second.rows + int(
            np.sum(design.program.slots.kind == Kind.T)
        )
        chosen = _suited_to_kernel(design)
        self._others = np.setdiff1d(np.arange(len(design.blocks)), chosen)
        self._kernel: Kernel | None = None
        if len(chosen) and not _is_tiny(design, draws) and _numba_works():
            from pyomo_smc.recourse.kernel import engine

            if announce and not engine.is_compiled():
                announce("Compiling the fast simplex kernel. This happens once per installation.")
            self._kernel = engine.Kernel(
                design.program, design.blocks, chosen, design.central, anchor
            )
        else:
            self._others = np.arange(len(design.blocks))

    def solve(self, decision: Floats, chunk: Chunk, groups: int, clock: Clock) -> Solved:
        """Solve every block for every draw.

        Draw ``i`` of the chunk adds its duals to row ``i % groups``; 0 groups means no duals.
        """
        shape = (len(self.design.blocks), chunk.size)
        duals = np.zeros((min(groups, chunk.size), self._outputs))
        solved = Solved(np.zeros(shape), np.full(shape, OPTIMAL, dtype=np.int8), duals)
        group = np.arange(chunk.size) % max(groups, 1)
        if len(self._others):
            solved.status[self._others] = UNSETTLED * (
                chunk.weights[chunk.weight_row[self._others]] > 0
            )
        if self._kernel:
            self._kernel.solve(decision, chunk, group, solved)
        if solved.status.any():
            for block in np.flatnonzero(np.any(solved.status == UNSETTLED, axis=1)):
                draws = np.flatnonzero(solved.status[block] == UNSETTLED)
                self.authority.solve(decision, chunk, int(block), draws, group, solved, clock)
        return solved


def _suited_to_kernel(design: Design) -> Ints:
    blocks, program = design.blocks, design.program
    size = blocks.rows.sizes * blocks.columns.sizes
    suited = size <= _MAX_TABLEAU
    suited[blocks.columns.owner[program.second.integer]] = False
    random = blocks.slots.owner[program.slots.kind == Kind.W]
    suited[random] &= size[random] <= _MAX_RANDOM_TABLEAU
    return np.flatnonzero(suited & (np.cumsum(size * suited) <= _MAX_TABLEAUS))


def _is_tiny(design: Design, draws: float) -> bool:
    """Whether HiGHS would be done before the kernel has loaded. It never asks the cache."""
    second, kind = design.program.second, design.program.slots.kind
    bunches = not np.any((kind == Kind.COST) | (kind == Kind.W))
    few_bases = bunches and second.rows + second.columns <= _TINY_MODEL
    return few_bases or draws * len(design.blocks) <= _TINY_JOB


def _numba_works() -> bool:
    try:
        importlib.import_module("numba")
    except (ImportError, OSError):
        return False
    return True
