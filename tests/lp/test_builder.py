"""Appending columns and rows, against programs that are written out in full."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_smc.lp.builder import widened, with_columns, with_rows
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.quadratic.solver import solver_of
from pyomo_smc.lp.rows import Rows
from pyomo_smc.runtime.clock import Clock

INF = np.inf


def program(named=True):
    """Minimise ``x + y**2`` with ``x + 2 y >= 4``."""
    return LinearProgram(
        np.array([1.0, 0.0]),
        np.zeros(2),
        np.array([9.0, INF]),
        np.zeros(2, dtype=bool),
        sparse.csr_array([[1.0, 2.0]]),
        np.array([4.0]),
        np.array([INF]),
        ("x", "y") * named,
        ("need",) * named,
        np.array([0.0, 2.0]),
    )


def test_columns_follow_the_old_ones_which_keep_their_names_and_squares():
    entries, cost = sparse.coo_array([[0.0, 5.0]]), np.array([3.0, 4.0])
    lp = with_columns(
        program(), 2, cost=cost, upper=1.0, integer=True, entries=entries, names=("a", "b")
    )
    assert lp.cost.tolist() == [1, 0, 3, 4]
    assert (lp.lower.tolist(), lp.upper.tolist()) == ([0, 0, 0, 0], [9, INF, 1, 1])
    assert lp.integer_names == ["a", "b"]
    assert lp.curvature.tolist() == [0, 2, 0, 0]
    assert lp.matrix.toarray().tolist() == [[1, 2, 0, 5]]
    assert (lp.column_names, lp.row_names) == (("x", "y", "a", "b"), ("need",))


@pytest.mark.parametrize("form", [np.array, Rows.of, sparse.csr_array, sparse.coo_array])
@pytest.mark.parametrize("width", [1, 2, 3])
def test_rows_may_come_in_any_form_and_width(form, width):
    rows = form(np.array([[3.0, 0, 0], [0, 0, 0]])[:, :width])
    lp = with_rows(program(), rows, upper=np.array([6.0, 7.0]), names=("cap", "idle"))
    assert lp.matrix.toarray().tolist() == [[1, 2], [3, 0], [0, 0]]
    assert (lp.row_lower.tolist(), lp.row_upper.tolist()) == ([4, -INF, -INF], [INF, 6, 7])
    assert lp.row_names == ("need", "cap", "idle")


def test_an_entry_beyond_the_last_column_is_not_dropped_in_silence():
    with pytest.raises(AssertionError, match="beyond the last column"):
        with_rows(program(), np.ones((1, 3)))


def test_a_new_name_stands_at_its_own_place_in_a_program_without_names():
    lp = with_columns(program(named=False), 1, names=("z",))
    assert lp.column_names == ("", "", "z")
    assert with_rows(lp, np.ones((1, 3)), names=("sum",)).row_names == ("", "sum")


def test_nothing_may_be_appended():
    lp = with_rows(with_columns(program(), 0), np.zeros((0, 2)))
    assert lp.matrix.toarray().tolist() == [[1, 2]]


def test_a_widened_matrix_has_empty_columns():
    assert widened(program().matrix, 3).toarray().tolist() == [[1, 2, 0]]


def test_an_extended_program_has_the_optimum_that_calculus_gives():
    # With z >= x at a cost of 1/2, the cost is 1.5 (4 - 2 y) + y**2, which is least at y = 1.5.
    lp = with_rows(with_columns(program(), 1, cost=0.5), np.array([[-1.0, 0, 1]]), lower=0.0)
    solver = solver_of(lp, Clock())
    solver.solve()
    assert solver.value == pytest.approx(3.75)
    assert solver.primal == pytest.approx([1, 1.5, 1], abs=1e-5)
