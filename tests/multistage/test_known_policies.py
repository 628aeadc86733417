"""Each method finds the known optimum of each multistage problem."""

import os
from pathlib import Path

import pyomo.environ as pyo
import pytest
from scipy import stats

import hydrothermal
import pyomo_smc as smc
from problems.multistage import AIRCOND_NORMAL, CONTINUOUS, FINITE, aircond, clipped_walk

HYDRO = os.environ.get("SMC_HYDRO_DIR")
SOLVABLE = [
    (name, method)
    for name, known in FINITE.items()
    for method in ("nested", "extensive")
    if known.small or method == "nested"
]


def solved(m, **options):
    report = pyo.SolverFactory("smc").solve(m, threads=1, **options).smc
    assert report.termination == "optimal", report.message
    return report


def assert_claims_hold(report, optimum, slack=0.0):
    """A 95% claim fails one time in twenty, but hardly ever by a further half-width."""
    cost, margin = report.objective, report.objective.half_width + slack
    assert optimum <= cost.high + margin
    assert cost.low - report.gap <= optimum + margin


@pytest.mark.parametrize(("name", "method"), SOLVABLE)
def test_a_finite_problem_has_its_value(name, method):
    known = FINITE[name]
    report = solved(known.build(), method=method, exact=True, **known.options)
    assert (report.method, report.exact) == (method, True)
    assert report.objective.mean == pytest.approx(known.value, rel=1e-6)
    opening = {var: report.decision[var] for var in known.opening}
    assert opening == pytest.approx(known.opening, abs=1e-3)


@pytest.mark.parametrize("name", [name for name in CONTINUOUS if name.endswith("-52")])
def test_the_claims_on_a_long_horizon_hold_after_a_few_iterations(name):
    known = CONTINUOUS[name]
    report = pyo.SolverFactory("smc").solve(known.build(), threads=1, max_iterations=20).smc
    assert report.gap < 5 * known.value
    assert_claims_hold(report, known.value)


@pytest.mark.parametrize("name", [name for name in CONTINUOUS if name.endswith("-12")])
def test_the_claims_on_a_continuous_problem_hold(name):
    known = CONTINUOUS[name]
    m = known.build()
    report = solved(m, rel_tol=0.1)
    assert not report.exact
    assert_claims_hold(report, known.value)
    opening = {var: report.decision[var] for var in known.opening}
    assert opening == pytest.approx(known.opening, rel=0.1)


def test_a_clipped_autoregression_is_refused():
    m = aircond(4, smc.Autoregressive(200, 1, stats.norm(0, 40)), clip=(0, 400))
    with pytest.raises(smc.ModelError, match=r"(?s)clip.*Markov"):
        pyo.SolverFactory("smc").solve(m)


@pytest.mark.parametrize("periods", AIRCOND_NORMAL)
def test_a_fine_chain_stands_in_for_a_clipped_walk(periods):
    optimum = AIRCOND_NORMAL[periods]
    report = solved(aircond(periods, clipped_walk(stats.norm(0, 40).cdf, 10)), rel_tol=0.03)
    # By a recursion on it, this grid raises the optimum by less than 0.05%.
    assert_claims_hold(report, optimum, slack=5e-4 * optimum)


@pytest.mark.skipif(not HYDRO, reason="SMC_HYDRO_DIR is not set")
def test_three_months_of_the_brazilian_system():
    report = solved(hydrothermal.build_model(Path(HYDRO), 3), method="nested", exact=True)
    assert report.objective.mean == pytest.approx(782309.058, rel=1e-6)
