"""Compiling every kernel ahead of its first use, by building its solver for a tiny program."""

import importlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.errors import SMCError
from pyomo_smc.lp import batch_solver
from pyomo_smc.lp.branch_and_bound import loading
from pyomo_smc.lp.compiling import is_compiled
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind, ParametricLP
from pyomo_smc.lp.pool import solver as pool_solver

# More columns than a block may have whose vertices are listed, in place of a kernel.
_COLUMNS = 10


@dataclass(frozen=True)
class Precompiled:
    """What a kernel solves, and the folder that now holds it, or else why none does."""

    purpose: str
    folder: str | None
    failure: str | None


def compile_kernels(announce: Callable[[str], None]) -> Iterator[Precompiled]:
    """Compile the kernels that are not in a cache, and tell ``announce`` the purpose of each.

    Raises
    ------
    SMCError
        If Numba is missing or switched off.
    """
    linear, draw, x = _covering(), np.ones(1), np.zeros(1)
    whole = replace(linear, fixed=replace(linear.fixed, integer=np.ones(_COLUMNS, bool)))
    kernels: list[tuple[str, str, Callable[[], object]]] = [
        ("linear recourse", batch_solver.KERNEL, lambda: batch_solver.BatchSolver(linear, draw, x)),
        ("integer recourse", loading.KERNEL, lambda: batch_solver.BatchSolver(whole, draw, x)),
        ("periods", pool_solver.KERNEL, lambda: pool_solver.PoolSolver(linear, np.arange(1))),
    ]
    for purpose, module, build in kernels:
        if (compiled := is_compiled(module)) is None:
            raise SMCError(
                "Nothing can be compiled, since Numba does not import or NUMBA_DISABLE_JIT is "
                "set. Install Numba again, or unset that variable. Solves use HiGHS meanwhile."
            )
        if not compiled:
            announce(purpose)
        build()
        cache = importlib.import_module(module).sweep._cache
        yield Precompiled(purpose, cache.holder(), cache.failure)


def _covering() -> ParametricLP:
    """Return the cheapest way to make a sum of columns reach 1, where one cost is random."""
    ones, row = np.ones(_COLUMNS), sparse.csr_array(np.ones((1, _COLUMNS)))
    cost = np.arange(float(_COLUMNS))
    lp = LinearProgram(cost, 0 * ones, ones, ones < 0, row, np.ones(1), np.full(1, np.inf))
    return ParametricLP(lp, row[:, :1], *np.array([[Kind.COST], [-1], [0], [0]]))
