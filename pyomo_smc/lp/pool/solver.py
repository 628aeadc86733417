"""One LP with a pool of cuts, for many draws: compiled code where it can, HiGHS for the rest."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.compiling import Loader
from pyomo_smc.lp.parametric import Kind, ParametricLP
from pyomo_smc.lp.pool.general import General, with_future
from pyomo_smc.lp.pool.records import Pool, Solved
from pyomo_smc.lp.status import UNSETTLED
from pyomo_smc.runtime.clock import Clock

if TYPE_CHECKING:
    from pyomo_smc.lp.pool.simplex.solver import Simplex

KERNEL = "pyomo_smc.lp.pool.simplex.sweep"

_TINY_JOB, _MAX_ROWS, _MAX_COLUMNS = 1000, 300, 10_000
_NONE = np.zeros(0, dtype=np.int64)


class PoolSolver:
    """Solves batches. Threads may share it, and equal inputs give equal bits.

    Parameters
    ----------
    state
        The columns that the cuts are on.
    draws
        About how many solves are to come. A small job does without the compiler.
    announce
        Told, in a sentence, when the simplex has to be compiled.
    clock
        Ends the wait for the compiler. If it is short of time, HiGHS stands in until the code
        is compiled, and only then do the bits depend on it.
    """

    def __init__(
        self,
        problem: ParametricLP,
        state: Ints,
        draws: float = np.inf,
        announce: Callable[[str], None] | None = None,
        clock: Clock | None = None,
    ) -> None:
        self._problem, self._state = problem, np.asarray(state, dtype=np.int64)
        self._lp = with_future(problem.fixed)
        self._loader: Loader[Simplex] | None = None
        if draws > _TINY_JOB and _suits_simplex(problem, len(state)):
            self._loader = Loader(KERNEL, announce)
            self._loader.load(self._warm_simplex, clock or Clock())

    def solve(
        self,
        x: Floats,
        values: Floats,
        pool: Pool,
        clock: Clock,
        *,
        full: bool = False,
        start: Any = None,
    ) -> Solved:
        """Solve for each row of ``x`` with its column of ``values``.

        ``full`` asks for primals and duals. ``start`` is the ``basis`` of an earlier solve, whose
        pool this one begins with.
        """
        # A start has a part for each of the two solvers.
        cuts, basis = start or (_NONE, _NONE)
        simplex = self._loader.load(self._warm_simplex, clock) if self._loader else None
        lp = self._problem.fixed
        basis = simplex.basis(basis) if simplex else basis
        sizes = len(x), x.shape[1], len(self._state), full * lp.columns, full * lp.rows
        solved = Solved.blank(*sizes, (cuts, basis))
        if not simplex:
            solved.status[:] = UNSETTLED
        elif not simplex.solve(x, values, pool, basis, clock, solved):
            return solved
        general = General(self._problem, self._lp, self._state, pool, cuts, clock)
        general.solve(x, values, np.flatnonzero(solved.status == UNSETTLED), solved)
        return replace(solved, basis=(general.binding, basis))

    def _warm_simplex(self) -> "Simplex":
        """Build the simplex, and leave nothing to be compiled later."""
        from pyomo_smc.lp.pool.simplex.solver import Simplex

        return Simplex(self._problem, self._lp, self._state)


def _suits_simplex(problem: ParametricLP, states: int) -> bool:
    """Whether a dense inverse is small, and no bounds cross that are the same in every draw."""
    lp = problem.fixed
    crossed = np.append(lp.lower > lp.upper, lp.row_lower > lp.row_upper)
    crossed[problem.variable[problem.kind <= Kind.UPPER]] = False
    return lp.rows + states <= _MAX_ROWS and lp.columns <= _MAX_COLUMNS and not crossed.any()
