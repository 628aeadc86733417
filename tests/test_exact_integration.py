"""``exact=True`` under laws whose outcomes cannot be listed: right, or refused by name."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import integrate, special, stats

import pyomo_smc as smc
from bank import BANK
from problems.reference import normal_excess

NORMAL = stats.norm(100, 20)
CORRELATION = [[1, 0.8], [0.8, 1]]


def solve(model, **options):
    return pyo.SolverFactory("smc").solve(model, exact=True, **options).smc


def shop(law, items=1, clip=None, penalty=4):
    """Stock at 1 a unit, and pay the penalty for each unit short."""
    m = pyo.ConcreteModel()
    m.goods = pyo.RangeSet(0, items - 1)
    m.demand = pyo.Param(m.goods, mutable=True, initialize=1)
    m.stock = pyo.Var(m.goods, bounds=(0, None))
    m.short = pyo.Var(m.goods, bounds=(0, None))
    m.meet = pyo.Constraint(m.goods, rule=lambda m, i: m.stock[i] + m.short[i] >= m.demand[i])
    m.cost = pyo.Objective(expr=sum(m.stock[i] + penalty * m.short[i] for i in m.goods))
    smc.first_stage(m.stock)
    smc.random_param(m.demand, law, clip=clip)
    return m


def with_param(m, law, clip=None):
    m.other = pyo.Param(mutable=True, initialize=1)
    smc.random_param(m.other, law, clip=clip)
    return m.other


def normal_optimum(mean=100, deviation=20, penalty=4):
    return mean + penalty * deviation * stats.norm.pdf(stats.norm.isf(1 / penalty))


def optimum(law, high=np.inf):
    """The best stock is the upper quartile."""
    stock = law.ppf(0.75)
    if hasattr(law, "pmf"):
        beyond = np.arange(stock, law.isf(1e-15))
        return stock + 4 * law.sf(beyond).sum()
    return stock + 4 * integrate.quad(law.sf, stock, min(high, law.support()[1]), epsrel=1e-10)[0]


def assert_exact(report, expected):
    assert (report.termination, report.exact, report.objective.half_width) == ("optimal", True, 0)
    assert report.objective.mean == pytest.approx(expected, rel=2e-7)


@pytest.mark.parametrize(
    "name",
    [
        *(f"manpower-{eta}" for eta in (1, 10, 20, 30)),
        *("power-plant-stated", "newsvendor", "stocking", "lognormal"),
    ],
)
def test_case_studies(name):
    problem = BANK[name]
    report = solve(problem.build())
    assert_exact(report, problem.rp)
    assert report.objective.mean == pytest.approx(problem.true_value(report.decision), rel=1e-10)


@pytest.mark.parametrize(
    "law",
    [
        stats.gamma(0.3, scale=50),
        stats.beta(0.5, 0.4, loc=10, scale=5),
        stats.triang(0.9, loc=3, scale=8),
        stats.t(3, loc=50, scale=4),
        stats.lognorm(1.5, scale=2),
        stats.rv_histogram(([3, 0, 1, 2], [0, 1, 2, 5, 6]), density=False)(),
        stats.poisson(7),
        stats.nbinom(3, 0.1, loc=2),
        stats.geom(1e-3),
    ],
    ids=lambda law: law.dist.name,
)
def test_scipy_laws(law):
    assert_exact(solve(shop(law)), optimum(law))


def test_a_mixture_of_the_new_style():
    law = stats.Mixture([stats.Normal(mu=mu, sigma=5) for mu in (50, 500)], weights=[0.9, 0.1])
    m = shop(law)
    m.stock[0].fix(60)
    cost = 60 + 4 * (0.9 * normal_excess(50, 5, 60) + 0.1 * normal_excess(500, 5, 60))
    assert_exact(solve(m), cost)


def test_laws_without_a_variance_need_no_sample():
    stock = 4 ** (1 / 1.2)
    m = shop(stats.pareto(1.2))
    assert_exact(solve(m), stock + 4 * stock**-0.2 / 0.2)
    assert smc.certify(m, exact=True).converged
    m = shop(stats.zipf(2.5))
    m.stock[0].value = 1
    cost = 1 + 4 * (special.zeta(1.5) / special.zeta(2.5) - 1)
    assert smc.evaluate(m, exact=True).objective.mean == pytest.approx(cost, rel=1e-9)


@pytest.mark.parametrize("law", [NORMAL, stats.cauchy(100, 10)], ids=["normal", "cauchy"])
def test_a_clip_gathers_the_tails_at_its_ends(law):
    assert_exact(solve(shop(law, clip=(90, 125))), optimum(law, high=125))


def test_a_rare_shortage_keeps_its_digits():
    assert_exact(solve(shop(NORMAL, penalty=1e9)), normal_optimum(penalty=1e9))


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_any_units(unit):
    assert_exact(solve(shop(stats.norm(100 * unit, 20 * unit))), unit * normal_optimum())


def test_an_objective_that_is_small_beside_its_terms():
    m = shop(stats.norm(1e4, 10))
    m.cost.expr -= m.demand[0]
    assert_exact(solve(m), normal_optimum(0, 10))


def test_joint_laws_count_by_their_marginals():
    law = stats.multivariate_normal([100, 50], [[400, 150], [150, 100]])
    assert_exact(solve(shop(law, 2)), normal_optimum() + normal_optimum(50, 10))
    laws = [stats.gamma(2, scale=9), stats.poisson(30)]
    assert_exact(solve(shop(smc.Correlated(laws, CORRELATION), 2)), sum(map(optimum, laws)))


def test_processes_count_by_their_marginals():
    law = smc.Autoregressive(mean=100, rho=0.5, noise=stats.norm(0, 20))
    deviations = 20 * np.sqrt([1, 1.25, 1.3125])
    assert_exact(solve(shop(law, 3)), normal_optimum(100, deviations).sum())
    law = smc.Markov([10, 20], [[0.9, 0.1], [0.5, 0.5]], initial=[1, 0])
    high = (1 - 0.4 ** np.arange(30)) / 6
    assert_exact(solve(shop(law, 30)), np.sum(10 + 40 * high))


def test_finite_blocks_are_enumerated_beside_integrated_ones():
    m = shop(NORMAL)
    price = with_param(m, smc.Discrete(np.arange(1, 101)))
    m.bought = pyo.Var(bounds=(2, 5))
    m.cost.expr += (price - 20) * m.bought
    prices = np.arange(1, 101) - 20
    assert_exact(solve(m), normal_optimum() + np.minimum(2 * prices, 5 * prices).mean())


def test_random_constants_and_first_stage_costs_count_at_their_means():
    m, law = shop(NORMAL), stats.triang(0.3, scale=2)
    price = with_param(m, law, clip=(0, 1.5))
    m.cost.expr += (price + m.demand[0] / 1000) * m.stock[0] + 3 * price - m.demand[0]
    mean = integrate.quad(law.sf, 0, 1.5, points=[0.6])[0]
    unit = 1.1 + mean
    assert_exact(solve(m), unit * normal_optimum(penalty=4 / unit) + 3 * mean - 100)


def test_a_random_yield_only_moves_a_limit():
    m = shop(stats.uniform(0, 1))
    m.meet[0] = m.demand[0] * m.stock[0] + m.short[0] >= 10
    # The cost is x + 200 / x.
    assert_exact(solve(m), 2 * 200**0.5)


def test_whole_first_stage_values():
    m = shop(NORMAL, 15)
    m.stock.domain = pyo.NonNegativeIntegers
    stocks = np.arange(200)
    assert_exact(
        solve(m, rel_tol=1e-7, time_limit=60),
        15 * np.min(stocks + 4 * normal_excess(100, 20, stocks)),
    )


def test_whole_stocks_are_found_by_sampling_too():
    m = shop(NORMAL, 15)
    m.stock.domain = pyo.NonNegativeIntegers
    report = pyo.SolverFactory("smc").solve(m, time_limit=60).smc
    assert report.converged
    assert report.objective.mean == pytest.approx(15 * normal_optimum(), rel=2e-3)


def totalled(law):
    """A row that adds up the costs ties all the blocks together."""
    m = shop(law, 2)
    m.total = pyo.Var()
    m.adding = pyo.Constraint(expr=m.total >= m.cost.expr)
    m.cost.expr = m.total
    return m


def test_presolve_uncovers_the_blocks():
    m = totalled(NORMAL)
    assert_exact(solve(m), 2 * normal_optimum())
    assert m.total.value == pytest.approx(sum(m.stock.extract_values().values()))
    evaluation = smc.evaluate(m, exact=True, record=[m.total])
    assert evaluation.objective.mean == pytest.approx(2 * normal_optimum(), rel=2e-7)
    rows = evaluation.scenarios
    assert rows["total"] @ rows["weight"] == pytest.approx(2 * normal_optimum(), rel=1e-3)


def test_foresight_counts_the_costs_that_presolve_makes_constant():
    m = totalled(stats.uniform(0, 100))
    m.rent = pyo.Var(bounds=(7, 9))
    m.cost.expr += m.rent
    value = smc.value_of_information(m, exact=True)
    assert value.rp.mean == pytest.approx(7 + 2 * 87.5, rel=2e-7)
    assert value.ws.low <= 7 + 2 * 50 <= value.ws.high
    assert value.ev.mean == pytest.approx(7 + 2 * 50)


def test_every_outcome_must_be_feasible():
    m = shop(stats.uniform(0, 100))
    m.short.setub(10)
    assert_exact(solve(m), 90 + 4 * 0.5)
    m.stock[0].value = 50
    evaluation = smc.evaluate(m, exact=True)
    assert (evaluation.objective.mean, evaluation.exact) == (np.inf, False)
    assert evaluation.infeasible_fraction == pytest.approx(0.4, abs=0.01)
    assert smc.certify(m, exact=True).termination == "infeasible"


@pytest.mark.parametrize("m", [shop(NORMAL), totalled(NORMAL)], ids=["plain", "presolved"])
def test_no_stock_covers_an_endless_tail(m):
    m.short.setub(10)
    report = solve(m)
    assert report.termination == "infeasible"
    assert "has no upper limit" in report.message


def test_unbounded_stages():
    assert solve(shop(NORMAL, penalty=-1)).termination == "unbounded"
    m = shop(NORMAL)
    m.cost.expr -= 2 * m.stock[0]
    assert solve(m).termination == "unbounded"


@pytest.mark.parametrize(
    "options",
    [
        {"method": "series"},
        {"method": "quasigradient"},
        {"step": 20, "max_iterations": 5},
        {"groups": 3},
        {"start": "primal_dual"},
        {"max_samples": 20},
        {"max_iterations": 2},
    ],
    ids=str,
)
def test_other_methods_and_short_runs_make_true_claims(options):
    report = solve(shop(NORMAL), **options)
    stock = report.decision["stock[0]"]
    assert report.exact
    assert report.objective.mean == pytest.approx(stock + 4 * normal_excess(100, 20, stock), 1e-11)
    assert report.objective.mean - normal_optimum() <= report.gap < np.inf


def test_a_tolerance_beyond_reach_ends_the_run():
    assert len(solve(shop(stats.norm(1e6, 1), 3), rel_tol=0).history) < 200


def test_seeds_and_threads_change_nothing():
    log = io.StringIO()
    one = solve(shop(NORMAL, 3), seed=1, threads=1, tee=log)
    other = solve(shop(NORMAL, 3), seed=2, threads=2)
    assert one.decision.equals(other.decision)
    assert "integrated" in log.getvalue()


def test_shadow_prices():
    m = shop(NORMAL)
    m.room = pyo.Constraint(expr=m.stock[0] <= 90)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert m.dual[m.room] == pytest.approx(1 - 4 * NORMAL.sf(90), rel=1e-8)


def test_the_analyses():
    m = shop(NORMAL)
    m.stock[0].value = 100
    cost = 100 + 4 * normal_excess(100, 20, 100)
    evaluation = smc.evaluate(m, exact=True)
    assert evaluation.exact
    assert evaluation.objective.mean == pytest.approx(cost, rel=1e-12)
    assert evaluation.quantile(0.9) == pytest.approx(4 * NORMAL.ppf(0.9) - 300, rel=2e-3)
    assert smc.certify(m, exact=True).gap == pytest.approx(cost - normal_optimum(), abs=1e-4)
    value = smc.value_of_information(m, exact=True)
    assert value.vss.mean == pytest.approx(cost - normal_optimum(), abs=1e-4)
    assert not value.exact
    assert value.ws.low <= normal_excess(100, 20, 0) <= value.ws.high


def two_entries(m):
    m.meet[0] = m.stock[0] + m.short[0] >= m.demand[0] + with_param(m, smc.Discrete([0, 1]))


def random_price(m):
    m.cost.expr += with_param(m, stats.uniform()) * m.short[0]


def random_coefficient(m):
    m.meet[0] = m.stock[0] + with_param(m, stats.uniform(1, 1)) * m.short[0] >= 5


def nonlinear(m):
    m.meet[0] = m.stock[0] + m.short[0] >= m.demand[0] ** 2


def quadratic(m):
    m.cost.expr += m.short[0] ** 2


def integer(m):
    m.short[0].domain = pyo.NonNegativeIntegers


def chance(m):
    m.enough = pyo.Constraint(expr=m.stock[0] >= m.demand[0])
    smc.chance(m.enough, probability=0.9)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (two_entries, r"Constraint 'meet\[0\]' depends on 'demand\[0\]', 'other'"),
        (random_price, r"'meet\[0\]'.*cost of 'short\[0\]', made from 'other'"),
        (random_coefficient, r"'meet\[0\]'.*'other', that multiplies a second-stage Var"),
        (nonlinear, r"'meet\[0\]'.*'demand\[0\]', that is not linear"),
        (quadratic, r"'meet\[0\]' depends on 'demand\[0\]' and has a quadratic cost"),
        (integer, r"integer second-stage Vars 'short\[0\]'.*'demand\[0\]'"),
        (chance, r"with chance constraints.*'demand\[0\]'"),
    ],
)
def test_a_block_without_the_form_is_named(change, words):
    m = shop(NORMAL, 2)
    change(m)
    with pytest.raises(smc.ModelError, match=f"{words}.*Leave exact out"):
        solve(m)
    assert m.stock[0].value is None
    m.stock.set_values({0: 100, 1: 100})
    with pytest.raises(smc.ModelError, match=words):
        smc.evaluate(m, exact=True)


@pytest.mark.parametrize(
    ("law", "options", "words"),
    [
        (NORMAL, {"risk": smc.CVaR(0.9)}, "under 'risk'"),
        (NORMAL, {"method": "extensive"}, "method='extensive' works on scenarios"),
        (NORMAL, {"gradient": "differences"}, "gradient='differences' works on scenarios"),
        (smc.Simulator(lambda rng, n: rng.random((n, 2))), {}, "known only by its draws"),
        (smc.Autoregressive(mean=9, rho=0.5, noise=stats.uniform()), {}, "has no formula"),
        (stats.lognorm(5), {}, "further out in a tail"),
        (stats.geom(1e-8), {}, "spreads over more than"),
    ],
)
def test_laws_and_options_that_are_refused(law, options, words):
    with pytest.raises(smc.ModelError, match=words) as refusal:
        solve(shop(law, 2), **options)
    assert "'demand[0]'" in str(refusal.value)


def test_a_square_of_the_first_stage_is_no_obstacle():
    m = shop(stats.uniform(0, 100))
    m.cost.expr += m.stock[0] ** 2 / 100
    # The cost is x + x**2 / 100 + (100 - x)**2 / 50, which is least at 50.
    assert_exact(solve(m), 125)


def test_a_steep_piece_hides_no_others():
    m, prices = shop(stats.norm(1e4, 10), penalty=1e9), np.arange(1, 15)
    m.bought = pyo.Var(range(14), bounds=(0, 5))
    m.meet[0] = m.stock[0] + m.short[0] + sum(m.bought.values()) >= m.demand[0]
    m.cost.expr += sum(price * m.bought[k] for k, price in enumerate(prices)) - m.stock[0]
    m.stock[0].fix(9980)
    excess = normal_excess(1e4, 10, 9980 + 5 * np.arange(15))
    assert_exact(solve(m), np.diff([0, *prices, 1e9]) @ excess)


def test_periods_are_refused():
    m = shop(NORMAL, 2)
    smc.stages(m.goods)
    with pytest.raises(smc.ModelError, match="exact=True needs laws with finitely many"):
        solve(m)
