"""A time limit or Ctrl-C, wherever it falls. No test here reads a real clock."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from bank import BANK
from failing_models import METHODS, model, must_serve, newsvendor, solve
from pyomo_smc.lp.batch_solver import BatchSolver
from pyomo_smc.methods import extensive
from pyomo_smc.run.feasibility.region import Region
from pyomo_smc.run.state import Run
from pyomo_smc.runtime import clock

LIMIT = 1e6


@pytest.fixture(params=["maxTimeLimit", "userInterrupt"])
def ending(request, monkeypatch):
    """``ending.now()``, from any thread, ends the run at its next look at the clock."""
    due, once = threading.Event(), iter([True])

    def monotonic():
        pressed = request.param == "userInterrupt"
        if due.is_set() and pressed and threading.current_thread() is threading.main_thread():
            due.clear()
            raise KeyboardInterrupt
        return 2 * LIMIT if due.is_set() and not pressed else 0.0

    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=monotonic))
    return SimpleNamespace(now=lambda: next(once, False) and due.set(), termination=request.param)


def after(monkeypatch, owner, name, action):
    original = getattr(owner, name)

    def followed(*arguments, **keywords):
        result = original(*arguments, **keywords)
        action()
        return result

    monkeypatch.setattr(owner, name, followed)


def assert_ending(report, ending):
    """Ctrl-C leaves time to wind up. This time limit, which passes all at once, leaves none."""
    assert report.termination == ending.termination
    assert np.isfinite(report.gap) == (ending.termination == "userInterrupt")
    assert ("before this decision was checked" in str(report)) == np.isinf(report.gap)


def random_price():
    """A model for the kernel, whose mean-value plan is x = 50."""
    m = model(stats.uniform(0, 100), stats.uniform(3, 2))
    m.short = pyo.Constraint(expr=m.y >= m.d[0] - m.x)
    m.cost = pyo.Objective(expr=m.x + m.d[1] * m.y)
    return m


@pytest.fixture
def endless_compilation(ending, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr("pyomo_smc.lp.compiling.is_compiled", lambda _: False)
    monkeypatch.setattr(BatchSolver, "_warm_kernel", lambda *_: (ending.now(), released.wait()))
    yield
    released.set()


@pytest.mark.usefixtures("endless_compilation")
def test_a_solve_does_not_wait_for_the_compiler(ending):
    m = random_price()
    report = solve(m, time_limit=LIMIT)
    assert_ending(report, ending)
    assert m.x.value == pytest.approx(50, rel=1e-3)
    assert ("compiling" in report.message) == (ending.termination == "maxTimeLimit")


@pytest.mark.usefixtures("endless_compilation")
def test_an_evaluation_does_not_wait_for_the_compiler(ending):
    m = random_price()
    m.x.value = 50
    evaluation = smc.evaluate(m, time_limit=LIMIT)
    assert np.isnan(evaluation.objective.mean)
    assert ("time limit" if ending.termination == "maxTimeLimit" else "interrupted") in str(
        evaluation
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_first_iteration_is_kept(method, ending, monkeypatch):
    after(monkeypatch, Run, "record", ending.now)
    m = newsvendor(stats.uniform(0, 100))
    report = solve(m, method=method, time_limit=LIMIT, threads=1)
    assert_ending(report, ending)
    assert 49 < m.x.value < 100
    assert str(report).startswith("Not optimal")


@pytest.mark.parametrize("method", ["series", "lshaped"])
def test_an_exact_run_does_not_load_a_decision_that_it_has_cut_off(method, ending, monkeypatch):
    after(monkeypatch, Region, "learn", ending.now)
    m = must_serve(smc.Discrete([1, 2, 9]))
    report = solve(m, method=method, time_limit=LIMIT, threads=1)
    assert report.termination == ending.termination
    assert m.x.value == pytest.approx(9)
    assert_ending(report, ending)


def test_a_hard_integer_problem_is_stopped_and_its_incumbent_kept(ending, monkeypatch):
    """A market split problem, which branch and bound needs hours for."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    m = pyo.ConcreteModel()
    m.d = pyo.Param(mutable=True, initialize=1)
    m.x = pyo.Var(range(50), domain=pyo.Binary)
    m.miss = pyo.Var(range(6), range(2), domain=pyo.NonNegativeReals)
    m.split = pyo.ConstraintList()
    for i, row in enumerate(weights.tolist()):
        taken = sum(weight * m.x[j] for j, weight in enumerate(row))
        m.split.add(taken + m.miss[i, 0] - m.miss[i, 1] == sum(row) // 2 + m.d)
    m.cost = pyo.Objective(expr=pyo.quicksum(m.miss.values()))
    smc.first_stage(m.x)
    smc.random_param(m.d, smc.Discrete([0, 2]))

    run, solvers = highspy.Highs.run, []

    def watched(highs):
        def improved(event):
            if event.data_out.objective_function_value < weights.sum() / 10:
                ending.now()

        if not solvers:
            solvers.append(threading.current_thread())
            highs.cbMipImprovingSolution.subscribe(improved)
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", watched)
    assert solve(m, time_limit=LIMIT).termination == ending.termination
    solvers[0].join()
    chosen = np.array([var.value for var in m.x.values()])
    assert np.abs(weights @ chosen - weights.sum(axis=1) // 2 - 1).sum() < weights.sum() / 10


@pytest.fixture
def slow_draws(monkeypatch):
    """A clock by which each scenario solve takes a millisecond."""
    now, spend = [0.0], Run.spend

    def timed(run, draws):
        now[0] += draws / 1000
        spend(run, draws)

    monkeypatch.setattr(Run, "spend", timed)
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr("pyomo_smc.sampling.design.Design.chunk_size", 256)


@pytest.mark.usefixtures("slow_draws")
def test_the_last_of_the_time_goes_on_sharper_claims():
    report = solve(m := BANK["manpower-10"].build(), rel_tol=1e-9, time_limit=100, threads=1)
    assert report.termination == "maxTimeLimit"
    assert report.objective.half_width < 10
    assert report.objective.low <= BANK["manpower-10"].true_value(report.decision)
    assert BANK["manpower-10"].true_value(report.decision) <= report.objective.high
    assert BANK["manpower-10"].loss(report.decision) <= report.gap < 20
    value = smc.value_of_information(m, rel_tol=1e-9, time_limit=200, threads=1)
    assert value.vss.low <= 23.0 <= value.vss.high < np.inf


@pytest.mark.usefixtures("slow_draws")
def test_a_long_evaluation_that_is_cut_short_still_has_figures():
    m = newsvendor(stats.uniform(0, 100))
    m.x.value = 50
    evaluation = smc.evaluate(m, samples=10**6, time_limit=10, threads=1)
    assert evaluation.objective.mean == pytest.approx(100, abs=0.5)
    assert 0 < evaluation.objective.half_width < 0.5
    assert evaluation.quantile(0.75) == pytest.approx(150, rel=0.02)


@pytest.mark.usefixtures("slow_draws")
def test_the_interval_of_an_evaluation_that_is_cut_short_holds_the_truth():
    m = newsvendor(stats.uniform(0, 100))
    m.x.value = 50
    intervals = [
        smc.evaluate(m, samples=10**6, time_limit=10, threads=1, seed=seed).objective
        for seed in range(60)
    ]
    assert max(interval.half_width for interval in intervals) < 1
    assert sum(interval.low <= 100 <= interval.high for interval in intervals) >= 54


@pytest.mark.parametrize("options", [{}, {"samples": 20_000}])
def test_a_limit_that_is_not_reached_changes_nothing(options):
    m = newsvendor(stats.uniform(0, 100))
    for call in (solve, smc.evaluate):
        assert call(m, **options).objective == call(m, time_limit=LIMIT, **options).objective


def newsvendor_cost(x):
    """For demand uniform on [0, 100]. It is least at x = 75."""
    return x + 4 * max(100 - x, 0) ** 2 / 200


def holds(report, value, optimum):
    assert np.isfinite(report.objective.half_width + report.gap)
    inside = report.objective.low - 1e-6 <= value <= report.objective.high + 1e-6
    return inside and value - optimum <= report.gap + 1e-6


@pytest.mark.usefixtures("slow_draws")
@pytest.mark.parametrize("method", ["series", "lshaped", "quasigradient"])
@pytest.mark.parametrize("limit", [{"max_samples": 300}, {"time_limit": 1.5}])
def test_a_small_budget_gives_claims_that_hold(method, limit):
    held = 0
    for seed in range(12):
        m = newsvendor(stats.uniform(0, 100))
        report = solve(m, method=method, seed=seed, threads=1, **limit)
        assert not report.converged
        held += holds(report, newsvendor_cost(m.x.value), 87.5)
    assert held >= 11


@pytest.mark.parametrize("method", [*METHODS, "quasigradient"])
@pytest.mark.parametrize("budget", [1, 50])
def test_a_budget_too_small_for_any_look_still_buys_a_glance(method, budget):
    m = newsvendor(stats.uniform(0, 100))
    report = solve(m, method=method, max_samples=budget, threads=1)
    assert report.termination == "maxEvaluations"
    assert holds(report, newsvendor_cost(m.x.value), 87.5)


def test_a_certificate_with_a_small_budget_has_figures():
    m = newsvendor(stats.uniform(0, 100))
    m.x.value = 30
    assert holds(smc.certify(m, max_samples=300), newsvendor_cost(30), 87.5)


def test_a_table_that_is_too_long_for_one_pass_is_sampled():
    demands = np.linspace(0, 100, 5001)
    m = newsvendor(smc.Discrete(demands))
    report = solve(m, exact=True, max_samples=2000)
    value, optimum = (x + 4 * np.maximum(demands - x, 0).mean() for x in (m.x.value, 75))
    assert report.objective.half_width > 0
    assert holds(report, value, optimum)


@pytest.mark.parametrize("budget", [100, 1500])
def test_a_risk_measure_with_a_small_budget_has_figures(budget):
    m = newsvendor(stats.uniform(0, 100))
    report = solve(m, risk=smc.CVaR(0.8), max_samples=budget)
    worst = np.linspace(80, 100, 2001)
    assert holds(report, m.x.value + 4 * np.maximum(worst - m.x.value, 0).mean(), 97.5)


@pytest.mark.parametrize("end", [KeyboardInterrupt(), clock.Stop("error", "HiGHS failed.")])
def test_integer_recourse_that_is_cut_short_has_exact_figures(end, monkeypatch):
    def fail(*_, **__):
        raise end

    monkeypatch.setattr("pyomo_smc.methods.extensive.solve_whole", fail)
    m = newsvendor(smc.Discrete([1.5, 2.5, 9.5]))
    m.y.domain = pyo.NonNegativeIntegers
    report = solve(m)
    value = m.x.value + 4 * np.ceil(np.maximum([1.5, 2.5, 9.5] - np.array(m.x.value), 0)).mean()
    assert report.objective.half_width == 0
    assert report.gap == pytest.approx(value - 9.5)
    assert holds(report, value, 9.5)


def test_a_long_extensive_form_gets_most_of_the_time_limit(monkeypatch):
    now, whole = [0.0], extensive.solve_whole

    def slow(*arguments, **keywords):
        now[0] = 0.8 * LIMIT
        return whole(*arguments, **keywords)

    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(extensive, "solve_whole", slow)
    m = newsvendor(smc.Discrete([1.5, 2.5, 9.5]))
    m.y.domain = pyo.NonNegativeIntegers
    assert solve(m, time_limit=LIMIT).converged
    assert m.x.value == pytest.approx(9.5)


def test_a_second_ctrl_c_ends_the_wind_up(monkeypatch):
    def press(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Run, "spend", press)
    report = solve(newsvendor(stats.uniform(0, 100)))
    assert (report.termination, report.gap) == ("userInterrupt", np.inf)


def test_it_works_without_numba(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba", None)
    m = random_price()
    m.x.value = 50
    assert smc.evaluate(m, samples=512).objective.mean == pytest.approx(100, rel=0.05)


def test_two_threads_get_what_each_gets_alone():
    def answer(seed):
        report = solve(newsvendor(stats.uniform(0, 100)), seed=seed)
        return report.objective.mean, report.gap

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(answer, [1, 2])) == [answer(1), answer(2)]
