"""The second stage for a chunk of draws: the kernel where it can, HiGHS for the rest."""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.status import OPTIMAL, UNSETTLED
from pyomo_smc.lp.vertices import Vertices
from pyomo_smc.problem.program import Kind
from pyomo_smc.recourse.highs_fallback import Authority
from pyomo_smc.recourse.solution import Solved
from pyomo_smc.runtime.clock import Clock, Stop, aside
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk, central

if TYPE_CHECKING:
    from pyomo_smc.lp.kernel.packing import Kernel

# Building a tableau takes rows * columns numbers; with a random W it is done for each draw.
_MAX_TABLEAU, _MAX_RANDOM_TABLEAU, _MAX_TABLEAUS = 8_000_000, 100_000, 200_000_000
_TINY_MODEL, _TINY_JOB = 8, 100
_COMPILING = (
    " The time went on compiling the fast simplex kernel, which happens once per installation "
    "and is finished in the background before Python exits. Run again."
)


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
    clock
        Ends the wait for the kernel. It has no say in whether the kernel is used.
    """

    def __init__(
        self,
        design: Design,
        anchor: Floats,
        draws: float = np.inf,
        announce: Callable[[str], None] | None = None,
        clock: Clock | None = None,
    ) -> None:
        self.design, self.authority = design, Authority(design, anchor)
        chosen = _suited_to_kernel(design)
        self._others = np.setdiff1d(np.arange(len(design.blocks)), chosen)
        self._kernel: Kernel | None = None
        clock = clock or Clock()
        suited = len(chosen) and not _is_tiny(design, draws)
        compiled = clock.wait_for(aside(_kernel_is_compiled)) if suited else None
        if compiled is None:
            self._others = np.arange(len(design.blocks))
        listed = ((b, Vertices.of(self.authority.subproblem(b))) for b in self._others.tolist())
        self._vertices = {block: found for block, found in listed if found}
        if compiled is None:
            return
        if announce and not compiled:
            announce("Compiling the fast simplex kernel. This happens once per installation.")
        try:
            self._kernel = clock.wait_for(aside(lambda: self._warm_kernel(chosen, anchor)))
        except Stop as stop:
            raise Stop(stop.termination, stop.message + ("" if compiled else _COMPILING)) from None

    def _warm_kernel(self, chosen: Ints, anchor: Floats) -> "Kernel":
        """Build the kernel and solve one draw, which leaves nothing to be compiled later."""
        from pyomo_smc.lp.kernel.packing import Kernel

        design = self.design
        kernel = Kernel(design.program, design.blocks, chosen, design.central, anchor)
        chunk = central(design).chunk(design, 0)
        kernel.solve(anchor, chunk, np.arange(chunk.size), self._blank(chunk, 0))
        kernel.release_scratch()
        return kernel

    def _blank(self, chunk: Chunk, groups: int, responses: bool = False) -> Solved:
        shape = (len(self.design.blocks), chunk.size)
        duals = np.zeros((min(groups, chunk.size), len(self.design.block_of_dual)))
        values = np.full((chunk.size * responses, self.design.program.second.columns), np.nan)
        return Solved(np.zeros(shape), np.full(shape, OPTIMAL, dtype=np.int8), duals, values)

    def solve(
        self, decision: Floats, chunk: Chunk, groups: int, clock: Clock, responses: bool = False
    ) -> Solved:
        """Solve every block for every draw.

        Draw ``i`` of the chunk adds its duals to row ``i % groups``; 0 groups means no duals.
        """
        solved = self._blank(chunk, groups, responses)
        group = np.arange(chunk.size) % max(groups, 1)
        if len(self._others):
            solved.status[self._others] = UNSETTLED * (
                chunk.weights[chunk.weight_row[self._others]] > 0
            )
        if self._kernel:
            self._kernel.solve(decision, chunk, group, solved)
        for block, vertices in () if responses else self._vertices.items():
            outputs = self.design.program.dual_of_slot[self.design.blocks.slots[block]]
            vertices.solve(decision, chunk, block, outputs[outputs >= 0], solved)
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
    """Whether the job would be done before the kernel has loaded. It never asks the cache."""
    second, kind = design.program.second, design.program.slots.kind
    bunches = not np.any((kind == Kind.COST) | (kind == Kind.W))
    few_bases = bunches and second.rows + second.columns <= _TINY_MODEL
    return few_bases or draws * len(design.blocks) <= _TINY_JOB


def _kernel_is_compiled() -> bool | None:
    """Load the kernel's code; None if Numba will not import, or is switched off."""
    try:
        if importlib.import_module("numba").config.DISABLE_JIT:
            return None
    except (ImportError, OSError):
        return None
    from pyomo_smc.lp.kernel import packing

    return packing.is_compiled()
