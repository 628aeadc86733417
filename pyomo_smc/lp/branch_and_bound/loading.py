"""Which blocks the search takes, and waiting for it. Numba is imported only if there are some."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pyomo_smc.lp.branch_and_bound.storage import LARGEST_ENTRY
from pyomo_smc.lp.compiling import Loader
from pyomo_smc.lp.highs.hazards import hazardous
from pyomo_smc.lp.parametric import Block, ParametricLP
from pyomo_smc.runtime.clock import Clock

if TYPE_CHECKING:
    from pyomo_smc.lp.branch_and_bound.solver import Search

_MAX_TABLEAU = 250_000
_TINY_JOB = 8


def searches(
    problem: ParametricLP,
    block: Callable[[int], Block],
    draws: float,
    announce: Callable[[str], None] | None,
    clock: Clock,
) -> "dict[int, Search]":
    """Return a search for each integer block that suits one. ``BatchSolver`` explains the rest."""
    blocks = problem.blocks
    numbers = np.unique(blocks.columns.owner[problem.fixed.integer])
    numbers = numbers[(blocks.rows.sizes * blocks.columns.sizes)[numbers] <= _MAX_TABLEAU]
    if draws * len(numbers) <= _TINY_JOB or not len(numbers):
        return {}
    chosen = [k for k in numbers.tolist() if not np.any(hazardous(block(k).fixed, LARGEST_ENTRY))]
    if not chosen:
        return {}

    def build() -> "dict[int, Search]":
        from pyomo_smc.lp.branch_and_bound.solver import Search

        built = {number: Search(block(number), number) for number in chosen}
        built[chosen[0]].compile()
        return built

    loader: Loader[dict[int, Search]] = Loader("pyomo_smc.lp.branch_and_bound.search", announce)
    return loader.load(build, clock) or {}
