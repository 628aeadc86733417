"""The one place that talks to HiGHS."""

import math
from concurrent.futures import wait
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.basis import Basis
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL, UNBOUNDED, SolverError
from pyomo_smc.runtime.clock import Clock, Stop, aside

_Status = highspy.HighsModelStatus
_ENDINGS = {_Status.kOptimal: OPTIMAL, _Status.kInfeasible: INFEASIBLE}
_UNBOUNDED = (_Status.kUnbounded, _Status.kUnboundedOrInfeasible)
_LARGE = 20_000
# Seconds that HiGHS is given to wind up once it has been told to stop.
_WIND_UP = 0.25
_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
_USUAL = {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7}
_DEFAULTS = {
    "presolve": "choose",
    "solver": "choose",
    "simplex_strategy": 1,
    "mip_feasibility_tolerance": 1e-7,
    "simplex_scale_strategy": 2,
    **_TIGHT,
}
# Where whole points are easy to find, HiGHS's heuristics would be most of its time.
UNAIDED = {
    f"mip_heuristic_run_{search}": False
    for search in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
_RETRIES: tuple[dict[str, Any], ...] = (
    {"presolve": "off", "solver": "simplex"},
    {"presolve": "on", "solver": "simplex", **_USUAL},
    {"presolve": "off", "solver": "ipm", **_USUAL},
    {"presolve": "off", "solver": "simplex", "simplex_scale_strategy": 0, **_USUAL},
    {"presolve": "off", "solver": "simplex", "simplex_strategy": 4, **_USUAL},
    {"presolve": "on", "solver": "ipm", "simplex_scale_strategy": 4, **_USUAL},
)


@dataclass
class Incumbent:
    """The best point of a search so far, its cost, and a lower bound on the optimum."""

    point: Floats | None = None
    value: float = np.inf
    bound: float = -np.inf


class Native:
    """A linear or mixed-integer minimisation that can be changed and solved again."""

    def __init__(self, lp: LinearProgram, clock: Clock, **options: Any) -> None:
        assert not lp.curved, "HiGHS would drop the squares"
        self._clock, self.integer = clock, bool(np.any(lp.integer))
        self._highs, self._constant = highspy.Highs(), 0.0
        self._whole, self._gaps = lp.integer, (1e-9, 0.0)
        # The result of a search of our own, which stands in for that of HiGHS.
        self._own: Incumbent | None = None
        # Set by any change that could make an integer column hazardous.
        self._revised, self._abandoned = True, False
        self._improved: Floats | None = None
        self._options = {**_DEFAULTS, **options}
        self._set(output_flag=False, threads=1, small_matrix_value=1e-12, **self._options)
        self._set(mip_rel_gap=0.0, mip_abs_gap=1e-9)
        matrix = sparse.csr_array(lp.matrix)
        # HiGHS does not solve a model without columns, so such a model gets an idle one.
        self._idle = int(lp.columns == 0)
        columns = [np.zeros(1)] * 4 if self._idle else [lp.cost, lp.lower, lp.upper, lp.integer]
        sizes = (len(columns[0]), lp.rows, matrix.nnz)
        arrays = (lp.row_lower, lp.row_upper, matrix.indptr, matrix.indices, matrix.data)
        rowwise, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
        self._require(
            self._highs.passModel(*sizes, rowwise, minimise, 0.0, *columns[:3], *arrays, columns[3])
        )

    def solve(self) -> int:
        """Return ``OPTIMAL``, ``INFEASIBLE`` or ``UNBOUNDED``; any other ending stops the run."""
        status = self._run()
        for retry in _RETRIES:
            if status in _ENDINGS or status in _UNBOUNDED:
                break
            # Passing the model anew also drops the scale factors, which added rows outdate.
            self._highs.passModel(self._highs.getLp())
            self._highs.clearSolver()
            self._set(**retry)
            status = self._run()
            self._set(**self._options)
        if status in _ENDINGS:
            return _ENDINGS[status]
        if status in _UNBOUNDED:
            return UNBOUNDED if status == _Status.kUnbounded or self._is_feasible() else INFEASIBLE
        raise SolverError(self._highs.modelStatusToString(status))

    def _is_feasible(self) -> bool:
        """Solve without the objective."""
        cost = np.array(self._highs.getLp().col_cost_)
        self.set_costs(np.arange(len(cost)), np.zeros(len(cost)))
        feasible = self._run() == _Status.kOptimal
        self.set_costs(np.arange(len(cost)), cost)
        return bool(feasible)

    @property
    def lp(self) -> LinearProgram:
        """The program as it now stands."""
        lp = self._highs.getLp()
        held, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
        rowwise = held.format_ == highspy.MatrixFormat.kRowwise
        form = sparse.csr_array if rowwise else sparse.csc_array
        matrix = sparse.csr_array(form((held.value_, held.index_, held.start_), shape, float))
        cost, lower, upper = np.array([lp.col_cost_, lp.col_lower_, lp.col_upper_])
        limits = np.array(lp.row_lower_), np.array(lp.row_upper_)
        return LinearProgram(cost, lower, upper, self._whole, matrix, *limits)

    @property
    def value(self) -> float:
        """The objective at the solution."""
        if self._own:
            return self._own.value
        return float(self._highs.getObjectiveValue()) - self._constant

    @property
    def bound(self) -> float:
        """A lower bound on the optimum, which with integers may lie below ``value``."""
        if self._own:
            return self._own.bound
        if not self.integer:
            return self.value
        return float(self._highs.getInfo().mip_dual_bound) - self._constant

    @property
    def primal(self) -> Floats:
        """Each column's value."""
        if self._own and self._own.point is not None:
            return self._own.point
        return np.array(self._highs.getSolution().col_value[self._idle :])

    @property
    def incumbent(self) -> Floats | None:
        """The best feasible point of a solve that was cut short, if it found one."""
        if self._own:
            return self._own.point
        if self._abandoned:
            return self._improved
        found = self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        return self.primal if found else None

    @property
    def proven(self) -> float:
        """The lower bound of an integer solve that was cut short, if it got that far."""
        if self._own:
            return self._own.bound
        known = self.integer and not self._abandoned and self.incumbent is not None
        return self.bound if known else -math.inf

    @property
    def duals(self) -> Floats:
        """How fast the optimum rises with each row's bounds."""
        return np.array(self._highs.getSolution().row_dual)

    @property
    def prices(self) -> tuple[Floats, Floats]:
        """The ``duals``, and how fast the optimum rises with each column's bounds."""
        found = self._highs.getSolution()
        rows, columns = found.row_dual, found.col_dual
        return np.fromiter(rows, float, len(rows)), np.fromiter(columns, float)[self._idle :]

    @property
    def basis(self) -> Basis | None:
        """The current basis, if there is one."""
        held = self._highs.getBasis()
        return Basis(held) if held.valid else None

    @basis.setter
    def basis(self, basis: Basis | None) -> None:
        if basis is not None:
            self._highs.setBasis(basis.held)

    def restart(self, clock: Clock) -> None:
        """Forget all that earlier solves have left, and heed a new clock."""
        self._clock = clock
        self._highs.clearSolver()
        self._set(time_limit=math.inf)

    def set_gap(self, absolute: float, relative: float = 0.0, constant: float = 0.0) -> None:
        """Let an integer solve end this far from its bound, relative to value plus constant."""
        if self.integer:
            self._set(mip_abs_gap=absolute, mip_rel_gap=relative)
            self._constant, self._gaps = constant, (absolute, relative)
            self._highs.changeObjectiveOffset(constant)

    def suggest(self, point: Floats) -> None:
        """Offer an integer solve the first columns of a feasible point, NaN where unknown."""
        known = np.flatnonzero(~np.isnan(point))
        self._highs.setSolution(len(known), known.astype(np.int32), point[known])

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change some columns' bounds."""
        self._require(self._highs.changeColsBounds(len(columns), columns, lower, upper))
        self._revised |= self.integer and bool(np.any(self._whole[columns]))

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Change some rows' bounds."""
        self._require(self._highs.changeRowsBounds(len(rows), rows, lower, upper))

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        """Change some columns' costs."""
        self._require(self._highs.changeColsCost(len(columns), columns, costs))

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """Change some entries of the matrix."""
        for entry in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            self._require(self._highs.changeCoeff(*entry))
        self._revised |= self.integer and bool(np.any(self._whole[columns]))

    def add_rows(self, matrix: Rows, lower: Floats, upper: Floats) -> None:
        """Append rows."""
        arrays = (matrix.indptr[:-1], matrix.indices, matrix.data)
        self._require(self._highs.addRows(len(lower), lower, upper, matrix.nnz, *arrays))
        self._revised = True

    def delete_rows(self, rows: Ints) -> None:
        """Remove rows, given in rising order."""
        self._require(self._highs.deleteRows(len(rows), rows))

    def _slack(self, value: float) -> float:
        return max(self._gaps[0], self._gaps[1] * abs(value + self._constant))

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _run(self) -> Any:
        highs, clock = self._highs, self._clock
        clock.check()
        if math.isfinite(clock.remaining):
            self._set(time_limit=highs.getRunTime() + clock.remaining)
        if self.integer or highs.getNumNz() > _LARGE:
            self._run_aside()
        else:
            _run_alone(highs)
        status = highs.getModelStatus()
        if status in (_Status.kTimeLimit, _Status.kInterrupt):
            raise clock.expired()
        return status

    def _run_aside(self) -> None:
        """Solve on another thread, since HiGHS ignores Ctrl-C and can overrun its time limit."""
        highs, stopping = self._highs, False
        self._improved = None

        def poll(event: Any) -> None:
            event.interrupt(stopping)

        def keep(event: Any) -> None:
            self._improved = np.array(event.data_out.mip_solution)

        def work() -> None:
            hooks = [(highs.cbMipInterrupt, poll), (highs.cbMipImprovingSolution, keep)]
            for event, hook in hooks * self.integer:
                event.subscribe(hook)
            _run_alone(highs)
            for event, hook in hooks * self.integer:
                event.unsubscribe(hook)

        solving = aside(work)
        try:
            self._clock.wait_for(solving)
        except (Stop, KeyboardInterrupt):
            stopping = self._abandoned = True
            self._set(time_limit=0.0)
            self._abandoned = not wait([solving], _WIND_UP).done
            raise

    @staticmethod
    def _require(status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError("one of its numbers is beyond 1e15 even after scaling")


def _run_alone(highs: Any) -> None:
    """Run with a scheduler of our own, and leave none behind.

    HiGHS keeps one for each calling thread, and fails a solve that asks for another count of
    threads than the solve that started it.
    """
    highspy.Highs.resetGlobalScheduler(False)
    try:
        highs.run()
    finally:
        highspy.Highs.resetGlobalScheduler(False)
