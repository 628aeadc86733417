"""One LP for many draws: the kernel where it can, PIQP for squares, HiGHS for the rest."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.batch import Batch, Solutions
from pyomo_smc.lp.branch_and_bound.loading import Searches
from pyomo_smc.lp.compiling import Loader
from pyomo_smc.lp.highs.fallback import Fallback
from pyomo_smc.lp.highs.large_blocks import LargeBlock, large_blocks
from pyomo_smc.lp.parametric import ParametricLP
from pyomo_smc.lp.quadratic.blocks import curved_blocks, curved_parts
from pyomo_smc.lp.status import OPTIMAL, UNSETTLED
from pyomo_smc.lp.vertices import Vertices
from pyomo_smc.runtime.clock import Clock

if TYPE_CHECKING:
    from pyomo_smc.lp.kernel.solver import Kernel

KERNEL = "pyomo_smc.lp.kernel.sweep"

# Building a tableau takes rows * columns numbers; with a random W it is done for each draw.
_MAX_TABLEAU, _MAX_RANDOM_TABLEAU, _MAX_TABLEAUS = 8_000_000, 100_000, 200_000_000
_TINY_MODEL, _TINY_JOB = 8, 100
_FEW_BLOCKS, _FEW_VERTICES = 32, 64
# A search for whole values makes about so many times the usual count of passes.
_RELAXED_PASSES = 10


class BatchSolver:
    """Solves batches. Threads may share it, and equal inputs give equal bits.

    Parameters
    ----------
    central, anchor
        A typical draw and a typical x, from whose optimal bases all others are reached.
    draws
        How many draws a pass has at most, if that is known.
    announce
        Told, in a sentence, when the kernel has to be compiled.
    clock
        Ends the wait for the kernel. If it is short of time, other solvers stand in until the
        kernel is compiled, and only then do the bits depend on it.
    """

    def __init__(
        self,
        problem: ParametricLP,
        central: Floats,
        anchor: Floats,
        draws: float = np.inf,
        announce: Callable[[str], None] | None = None,
        clock: Clock | None = None,
    ) -> None:
        self._problem, self._fallback = problem, Fallback(problem)
        self._linear, self._curved = ~curved_blocks(problem), curved_parts(problem)
        self._large = {
            block: LargeBlock(self._fallback.block(block), block, central, anchor)
            for block in np.flatnonzero(large_blocks(problem) & self._linear).tolist()
        }
        self._duals = problem.fixed.rows + int(problem.in_T.sum())
        self._central, self._anchor, self._announce = central, anchor, announce
        self._chosen = _suited_to_kernel(problem)
        self._loader: Loader[Kernel] = Loader(KERNEL, announce)
        self._draws = draws
        self._relaxed: BatchSolver | None = None
        self._relaxing = threading.Lock()
        everything = np.flatnonzero(self._linear)
        clock = clock or Clock()
        self._searches = Searches(problem, self._fallback.block, draws, announce, clock)
        self._worth_kernel = bool(len(self._chosen)) and not _is_tiny(problem, draws)
        self._vertices = self._short_lists() if self._worth_kernel else {}
        self._needs_kernel = self._worth_kernel and not self._vertices
        if self._vertices:
            return
        loaded = self._needs_kernel and self._loader.load(self._warm_kernel, clock)
        others = np.setdiff1d(everything, self._chosen) if loaded else everything
        listed = ((b, Vertices.of(self._fallback.block(b))) for b in others.tolist())
        self._vertices = {block: found for block, found in listed if found}

    def solve(self, x: Floats, batch: Batch, clock: Clock, primals: bool = False) -> Solutions:
        """Solve every block for every draw."""
        solved, kernel = self._blank(batch, primals), None
        # Dual vertices say nothing of the columns' values.
        many_primals = primals and batch.size * len(solved.costs) > _TINY_JOB
        if self._needs_kernel or (self._worth_kernel and many_primals):
            kernel = self._loader.load(self._warm_kernel, clock)
        left = self._linear.copy()
        if kernel:
            left[self._chosen] = False
            kernel.solve(x, batch, solved)
        vertices = {} if primals else {b: own for b, own in self._vertices.items() if left[b]}
        left[list(vertices)] = False
        if left.any():
            solved.status[left] = UNSETTLED * (batch.weights[batch.weight_row[left]] > 0)
        for number, listed in vertices.items():
            listed.solve(x, batch, number, solved)
        for part in self._curved:
            part.solve(x, batch, solved, clock)
        for number, search in self._searches.ready(clock).items():
            search.solve(x, batch, np.flatnonzero(solved.status[number]), solved, clock)
        if solved.status.any():
            for block in np.flatnonzero(np.any(solved.status == UNSETTLED, axis=1)).tolist():
                draws = np.flatnonzero(solved.status[block] == UNSETTLED)
                if block in self._large:
                    self._large[block].solve(x, batch, draws, solved, clock)
                else:
                    self._fallback.solve(x, batch, block, draws, solved, clock)
        return solved

    def relaxed(self, clock: Clock) -> "BatchSolver":
        """Return the solver that takes integer columns as continuous, which is built only once."""
        if not np.any(self._problem.fixed.integer):
            return self
        with self._relaxing:
            if self._relaxed is None:
                problem = replace(self._problem, fixed=self._problem.fixed.relaxed())
                job = self._central, self._anchor, _RELAXED_PASSES * self._draws
                self._relaxed = BatchSolver(problem, *job, self._announce, clock)
            return self._relaxed

    def _short_lists(self) -> dict[int, Vertices]:
        """Return every block's vertices, if they are so few that the kernel would gain little."""
        lists: dict[int, Vertices] = {}
        if self._linear.sum() <= _FEW_BLOCKS:
            for block in np.flatnonzero(self._linear).tolist():
                found = Vertices.of(self._fallback.block(block))
                if not found or len(found) > _FEW_VERTICES:
                    return {}
                lists[block] = found
        return lists

    def _warm_kernel(self) -> "Kernel":
        """Build the kernel and solve one draw, which leaves nothing to be compiled later."""
        from pyomo_smc.lp.kernel.solver import Kernel

        central, anchor = self._central, self._anchor
        kernel = Kernel(self._problem, self._chosen, central, anchor)
        weight_row = np.zeros(len(self._problem.blocks), dtype=np.int64)
        batch = Batch(central[:, None].copy(), np.ones((1, 1)), weight_row, 0)
        kernel.solve(anchor, batch, self._blank(batch, False))
        kernel.release_scratch()
        return kernel

    def _blank(self, batch: Batch, primals: bool) -> Solutions:
        shape = (len(self._problem.blocks), batch.size)
        duals = np.zeros((min(batch.groups, batch.size), self._duals))
        values = np.full((batch.size * primals, self._problem.fixed.columns), np.nan)
        return Solutions(np.zeros(shape), np.full(shape, OPTIMAL, dtype=np.int8), duals, values)


def _suited_to_kernel(problem: ParametricLP) -> Ints:
    blocks = problem.blocks
    size = blocks.rows.sizes * blocks.columns.sizes
    suited = (size <= _MAX_TABLEAU) & ~curved_blocks(problem)
    suited[blocks.columns.owner[problem.fixed.integer]] = False
    random = blocks.slots.owner[problem.in_W]
    suited[random] &= size[random] <= _MAX_RANDOM_TABLEAU
    return np.flatnonzero(suited & (np.cumsum(size * suited) <= _MAX_TABLEAUS))


def _is_tiny(problem: ParametricLP, draws: float) -> bool:
    """Whether the job would be done before the kernel has loaded. It never asks the cache."""
    bunches = not np.any(problem.in_cost | problem.in_W)
    few_bases = bunches and problem.fixed.rows + problem.fixed.columns <= _TINY_MODEL
    return few_bases or draws * len(problem.blocks) <= _TINY_JOB
