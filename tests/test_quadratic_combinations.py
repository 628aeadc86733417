"""A quadratic cost together with each other feature: the answer is right, or it is refused."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, sparse, stats

import pyomo_smc as smc
from problems.quadratic import DISPATCH, build_dispatch
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.quadratic.interior import Interior
from pyomo_smc.runtime.clock import Clock, Stop

DEMANDS = np.array([2.3, 4.1, 5.0, 7.7, 12.4])
FIVE = smc.Discrete(DEMANDS)


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, **{"threads": 1, **options}).smc


def optimal(m, **options):
    report = solve(m, **options)
    assert report.termination == "optimal", report
    return report


def stocking(law=FIVE, size=1.0, price=1.0):
    """Stock x costs ``x + x**2 / 10``, and a shortage its square, in units of ``size``."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=5)
    m.x, m.short = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(2))
    m.cover = pyo.Constraint(expr=m.x + m.short >= size * m.demand)
    x, short = m.x / size, m.short / size
    m.cost = pyo.Objective(expr=price * (x + x**2 / 10 + short**2))
    smc.first_stage(m.x)
    smc.random_param(m.demand, law)
    return m


def costs(x, demands=DEMANDS):
    return x + x**2 / 10 + np.maximum(demands - x, 0) ** 2


def least(cost):
    return optimize.minimize_scalar(cost, bounds=(0, 15), options={"xatol": 1e-9}).fun


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
@pytest.mark.parametrize(("size", "price"), [(1e4, 1), (1e-5, 1e7), (1e7, 1e-4)])
def test_units_change_nothing(size, price, method):
    report = optimal(stocking(size=size, price=price), method=method)
    assert report.objective.mean / price == pytest.approx(least(lambda x: costs(x).mean()))


@pytest.mark.parametrize("size", [1e-9, 1e12])
def test_a_square_sets_the_units_where_no_limit_does(size):
    m = pyo.ConcreteModel()
    m.gain, m.x = pyo.Param(mutable=True), pyo.Var()
    m.cost = pyo.Objective(expr=m.x**2 - 2 * size * m.gain * m.x)
    smc.first_stage(m.x)
    smc.random_param(m.gain, smc.Discrete([1, 5]))
    assert optimal(m, method="lshaped").decision["x"] / size == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "series"])
def test_cvar_weighs_the_squares_too(method):
    best = least(lambda x: 0.3 * costs(x).mean() + 0.7 * costs(x)[-2:].mean())
    report = optimal(m := stocking(), method=method, risk=smc.CVaR(0.6, 0.7), rel_tol=1e-5)
    assert report.objective.mean == pytest.approx(best, rel=1e-5)
    m.x.value = 4
    tail = smc.evaluate(m, risk=smc.CVaR(0.6, 0.7)).cvar
    assert tail.mean == pytest.approx(costs(4)[-2:].mean())


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
def test_first_stage_integers_stay_whole(method):
    m = stocking()
    m.x.domain = pyo.NonNegativeIntegers
    best = min(costs(x).mean() for x in range(15))
    assert optimal(m, method=method).objective.mean == pytest.approx(best)
    foresight = np.min([costs(x) for x in range(15)], axis=0).mean()
    assert smc.value_of_information(m, method=method).ws.mean == pytest.approx(foresight)


def with_lots(first):
    """Apart from the squares, what x leaves of a second demand is bought in whole lots of 2."""
    m = stocking()
    m.x.domain, m.lots = first, pyo.Var(domain=pyo.NonNegativeIntegers)
    m.other = pyo.Constraint(expr=m.x + 2 * m.lots >= m.demand + 1)
    m.cost.expr += 3 * m.lots
    return m


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
@pytest.mark.parametrize(
    ("first", "plans"),
    [(pyo.NonNegativeReals, np.arange(150) / 10), (pyo.Binary, [0, 1])],
    ids=["continuous", "binary"],
)
def test_integer_recourse_may_stand_apart_from_the_squares(first, plans, method):
    lots = [np.ceil(np.maximum(DEMANDS + 1 - x, 0) / 2 - 1e-9) for x in plans]
    best = min(np.mean(costs(x) + 3 * bought) for x, bought in zip(plans, lots, strict=True))
    assert optimal(with_lots(first), method=method).objective.mean == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("method", ["lshaped", "series", "extensive"])
def test_feasibility_cuts_reach_the_end_of_a_law(method):
    m = stocking(stats.uniform(0, 10))
    m.short.setub(2)
    m.spare = pyo.Var(bounds=(0, 1))
    m.cover.set_value(m.x + m.short + m.spare >= m.demand)
    report = optimal(m, method=method)
    assert report.decision["x"] == pytest.approx(7, abs=1e-2)
    assert report.objective.mean == pytest.approx(7 + 4.9 + 8 / 30, rel=3e-3)
    m.x.value = 4
    assert smc.evaluate(m, samples=1024).infeasible_fraction == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize("method", ["lshaped", "extensive"])
def test_faults_are_named(method):
    m = stocking()
    m.x.setub(3)
    m.short.setub(1)
    report = solve(m, method=method)
    assert (report.termination, "cover" in report.message) == ("infeasible", True)
    m = stocking()
    m.gift = pyo.Var(domain=pyo.NonNegativeReals)
    m.cover.set_value(m.x + m.short + m.gift >= m.demand)
    m.cost.expr -= m.gift
    report = solve(m, method=method)
    assert (report.termination, "gift" in report.message) == ("unbounded", True)


@pytest.mark.parametrize(
    "options",
    [
        {"variance_reduction": "additive"},
        {"variance_reduction": "piecewise"},
        {"variance_reduction": "control"},
        {"method": "quasigradient"},
        {"gradient": "differences"},
        {"groups": 3},
    ],
    ids=str,
)
def test_options_keep_the_known_answer(options):
    report = optimal(build_dispatch(), rel_tol=3e-3, **options)
    assert DISPATCH.loss(report.decision) <= report.gap
    assert report.objective.low <= DISPATCH.true_value(report.decision) <= report.objective.high


def test_a_shift_of_the_law_does_not_pass_for_a_shift_of_a_square():
    m = stocking(stats.norm(5, 1))
    with pytest.raises(smc.ModelError, match="likelihood_ratio"):
        solve(m, gradient="likelihood_ratio")
    m.cost.set_value(m.x + m.short**2)
    x = optimal(m, gradient="likelihood_ratio", rel_tol=1e-2).decision["x"]
    demands = stats.norm(5, 1).ppf((np.arange(1000) + 0.5) / 1000)

    def cost(x):
        return np.mean(costs(x, demands)) - x**2 / 10

    assert cost(x) == pytest.approx(least(cost), rel=1e-2)


@pytest.mark.parametrize(
    ("build", "options", "words"),
    [
        (stocking, {"method": "extensive", "risk": smc.CVaR(0.9)}, "method='lshaped'"),
        (stocking, {"start": "primal_dual"}, "Leave start out"),
        (lambda: with_lots(pyo.Reals), {"risk": smc.CVaR(0.9)}, "'lots' is integer"),
        (build_dispatch, {"method": "extensive", "samples": 10**6}, "limit is 2,000,000"),
    ],
)
def test_what_cannot_be_solved_is_refused(build, options, words):
    with pytest.raises(smc.ModelError, match=words):
        solve(build(), **options)


def test_the_analyses_see_the_squares():
    m, demands = stocking(stats.uniform(0, 10)), (np.arange(4000) + 0.5) / 400
    best = least(lambda x: costs(x, demands).mean())
    bracket = smc.bounds(m)
    assert best - 0.01 < bracket.low <= best <= bracket.high < best + 0.01
    value = smc.value_of_information(m, rel_tol=1e-3)
    foresight = costs(np.maximum(demands - 0.5, 0) / 1.1, demands).mean()
    assert value.ev.mean == pytest.approx(least(lambda x: costs(x, 5)))
    assert value.ws.mean == pytest.approx(foresight, rel=5e-3)
    m.x.value = 2
    assert smc.optimality_test(m).gradient["x"] == pytest.approx(1.4 - 6.4, abs=0.5)
    assert smc.certify(m).gap >= costs(2, demands).mean() - best - 0.1


def test_threads_change_no_bit():
    optimal(m := build_dispatch())
    one, three = (smc.evaluate(m, threads=k, samples=100_000).objective for k in (1, 3))
    assert one == three


def test_an_interior_point_gets_only_the_iterations_that_there_is_time_for():
    class Ticking(Clock):
        """A second passes between any two looks, and two seconds always remain."""

        ticks, remaining = 0, 2.0

        @property
        def elapsed(self):
            self.ticks += 1
            return self.ticks

    n, rng = 12_000, np.random.default_rng(0)
    ones, rows = np.ones(n), sparse.csr_array(sparse.eye_array(n))
    lp = LinearProgram(rng.normal(size=n), -ones, ones, ones < 0, rows, -ones, ones, curvature=ones)
    with pytest.raises(Stop, match="time limit"):
        Interior(lp, Ticking(60)).solve()
    best = np.clip(-lp.cost, -1, 1)
    assert Interior(lp, Clock(600)).solve().value == pytest.approx(best @ (lp.cost + best / 2))
