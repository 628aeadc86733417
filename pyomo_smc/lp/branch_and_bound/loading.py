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

KERNEL = "pyomo_smc.lp.branch_and_bound.search"

_MAX_TABLEAU = 250_000
_TINY_JOB = 8


class Searches:
    """A search for each integer block that suits one. ``BatchSolver`` explains the arguments."""

    def __init__(
        self,
        problem: ParametricLP,
        block: Callable[[int], Block],
        draws: float,
        announce: Callable[[str], None] | None,
        clock: Clock,
    ) -> None:
        self._block, self._chosen = block, _suited(problem, block, draws)
        self._loader: Loader[dict[int, Search]] = Loader(KERNEL, announce)
        self.ready(clock)

    def ready(self, clock: Clock) -> "dict[int, Search]":
        """Return the searches by block; none where ``Loader.load`` gives none."""
        return (self._loader.load(self._built, clock) or {}) if self._chosen else {}

    def _built(self) -> "dict[int, Search]":
        from pyomo_smc.lp.branch_and_bound.solver import Search

        built = {number: Search(self._block(number), number) for number in self._chosen}
        built[self._chosen[0]].compile()
        return built


def _suited(problem: ParametricLP, block: Callable[[int], Block], draws: float) -> list[int]:
    blocks = problem.blocks
    numbers = np.unique(blocks.columns.owner[problem.fixed.integer])
    numbers = numbers[(blocks.rows.sizes * blocks.columns.sizes)[numbers] <= _MAX_TABLEAU]
    if not len(numbers) or draws * len(numbers) <= _TINY_JOB:
        return []
    return [k for k in numbers.tolist() if not np.any(hazardous(block(k).fixed, LARGEST_ENTRY))]
