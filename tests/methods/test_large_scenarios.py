import pyomo.environ as pyo
import pytest

from problems.reservoir import reservoir, reservoir_optimum


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, method="lshaped", **options).smc


@pytest.mark.parametrize("shedding", [True, False])
def test_a_table_of_large_scenarios_matches_its_extensive_form(shedding):
    report = solve(reservoir(6, shedding))
    assert report.termination == "optimal"
    assert report.objective.mean == pytest.approx(reservoir_optimum(6, shedding), rel=1e-6)


def test_kept_bases_give_the_same_bits_on_any_number_of_threads():
    one, three = (solve(reservoir(24), rel_tol=1e-4, threads=n) for n in (1, 3))
    assert (one.objective.mean, one.gap) == (three.objective.mean, three.gap)
    assert list(one.decision) == list(three.decision)


def test_a_run_that_ends_during_the_start_still_has_a_plan():
    m = reservoir()
    report = solve(m, max_samples=20)
    assert report.termination == "maxEvaluations"
    assert -1e-6 <= report.objective.mean - reservoir_optimum() <= report.gap + 1e-6
