"""Sampled chance solves of small models, whose optima come from the laws' own formulas."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, stats
from test_chance_oracle import run_at

import pyomo_smc as smc
from problems import chances
from pyomo_smc.methods.quantile.method import Method
from pyomo_smc.run.state import Run


def solved(model, **options):
    return pyo.SolverFactory("smc").solve(model, **{"threads": 1, **options}).smc


def plan_of(model):
    return np.array([var.value for var in model.x.values()])


def covering(laws, costs, probability, domain=pyo.NonNegativeReals, most=None):
    """Buy enough of each good for its own independent demand, all at once."""
    m, goods = pyo.ConcreteModel(), range(len(laws))
    m.x = pyo.Var(goods, within=domain, bounds=(0, most))
    m.d = pyo.Param(goods, initialize=1.0, mutable=True)
    m.cover = pyo.Constraint(goods, rule=lambda m, i: m.x[i] >= m.d[i])
    m.cost = pyo.Objective(expr=sum(float(costs[i]) * m.x[i] for i in goods))
    smc.first_stage(m.x)
    smc.random_param(m.d, dict(enumerate(laws)))
    if probability:
        smc.chance(m.cover, probability=probability)
    return m


def covered(laws, plan):
    return np.prod([law.cdf(x + 1e-6) for law, x in zip(laws, plan, strict=True)])


def normal_optimum(mean, deviation, costs, probability):
    """At the optimum each good's reversed hazard is in proportion to its cost."""
    grid = np.linspace(8, -3, 20001)
    hazard = stats.norm.logpdf(grid) - stats.norm.logcdf(grid)

    def scores(price):
        return np.interp(np.log(costs * deviation) - price, hazard, grid)

    price = optimize.brentq(
        lambda price: stats.norm.logcdf(scores(price)).sum() - np.log(probability), -20, 40
    )
    return costs @ (mean + deviation * scores(price))


def whole_optimum(laws, costs, probability):
    ranges = [range(int(law.ppf(probability)), int(law.ppf(0.99999)) + 2) for law in laws]
    plans = np.array(list(itertools.product(*ranges)))
    attained = np.prod([law.cdf(plans[:, i]) for i, law in enumerate(laws)], axis=0)
    return (plans[attained >= probability] @ costs).min()


TARGETS = (chances.flood(), chances.coffee(), chances.transport())


@pytest.mark.parametrize("problem", TARGETS, ids=lambda problem: problem.name)
def test_a_default_solve_is_within_three_thousandths(problem):
    report = solved(problem.build())
    assert report.termination == "optimal"
    assert problem.true_probability(report.decision) >= problem.probability
    assert problem.loss(report.decision) <= 3e-3 * problem.rp


def test_the_portfolio_is_within_two_hundredths_of_a_point():
    problem = chances.portfolio()
    report = solved(problem.build(), abs_tol=0.05)
    assert report.termination == "optimal"
    assert problem.true_probability(report.decision) >= 0.95
    assert problem.loss(report.decision) <= 0.02
    assert report.chance_prices[0] < 0


def test_a_level_of_three_nines():
    mean, deviation, costs = np.array([100, 50, 70]), np.array([10, 15, 5]), np.array([1, 2, 3])
    laws = [stats.norm(*pair) for pair in zip(mean, deviation, strict=True)]
    report = solved(m := covering(laws, costs, 0.999))
    assert report.termination == "optimal"
    assert covered(laws, plan_of(m)) >= 0.999
    assert report.objective.mean <= 1.004 * normal_optimum(mean, deviation, costs, 0.999)


def test_a_joint_requirement_of_many_rows():
    rng = np.random.default_rng(0)
    mean, deviation, costs = rng.uniform([50, 5, 1], [150, 20, 10], (100, 3)).T
    laws = [stats.norm(*pair) for pair in zip(mean, deviation, strict=True)]
    solved(m := covering(laws, costs, 0.9), rel_tol=0.2)
    assert covered(laws, plan_of(m)) >= 0.9
    assert costs @ plan_of(m) <= 1.004 * normal_optimum(mean, deviation, costs, 0.9)


def test_many_rows_with_unlike_tails_share_their_risk():
    laws = [stats.uniform(50, 100), stats.lognorm(0.4, scale=50), stats.norm(100, 15)] * 20
    with run_at(covering(laws, np.ones(60), 0.9), np.full(60, 100)) as (run, _):
        method = Method(run, {})
        method.rough()
        plan = run.units.decision(method.propose(np.array([0.91]), 1).x)
    # The uniform demands are best covered whole, and the others share what may fail.
    each = covered(laws, plan) ** (1 / 20)
    lognormal = np.linspace(each, 1, 1000)[1:-1]
    best = 20 * np.min(150 + laws[1].ppf(lognormal) + laws[2].ppf(each / lognormal))
    assert each**20 == pytest.approx(0.91, abs=0.008)
    assert plan.sum() <= 1.005 * best


def test_separate_requirements_each_get_their_quantile_and_price():
    laws, levels = (stats.gamma(4, scale=10), stats.norm(50, 5), stats.expon(0, 5)), (0.9, 0.8, 0.7)
    m = covering(laws, (1, 2, 3), None)
    m.x[2].setlb(40)
    for i, level in enumerate(levels):
        smc.chance(m.cover[i], probability=level)
    report = solved(m)
    best = [laws[0].ppf(0.9), laws[1].ppf(0.8), 40]
    assert report.termination == "optimal"
    assert np.all(plan_of(m) >= best)
    assert plan_of(m) == pytest.approx(best, rel=0.01)
    prices = 0.01 / laws[0].pdf(best[0]), 0.02 / laws[1].pdf(best[1]), 0
    assert report.chance_prices == pytest.approx(prices, rel=0.1)


def test_the_price_of_a_service_level_whose_margin_is_flat():
    law = stats.norm(100, 10)
    m = covering([law], [5], None)
    m.short = pyo.Var(within=pyo.NonNegativeReals)
    m.cover[0].set_value(m.x[0] + m.short >= m.d[0])
    m.serve = pyo.Constraint(expr=m.short <= 0)
    m.cost.expr += 2 * m.short
    smc.chance(m.serve, probability=0.9)
    report = solved(m)
    assert report.termination == "optimal"
    assert law.ppf(0.9) <= m.x[0].value <= law.ppf(0.915)
    assert report.chance_prices[0] == pytest.approx(0.048 / law.pdf(law.ppf(0.9)), rel=0.15)


def test_random_coefficients_that_are_not_normal():
    law = stats.uniform(0.5, 1)
    m = covering([law, law], (1, 1), None)
    m.del_component(m.cover)
    m.harvest = pyo.Constraint(expr=m.d[0] * m.x[0] + m.d[1] * m.x[1] >= 100)
    smc.chance(m.harvest, probability=0.92)
    with run_at(m, [200, 0]) as (run, _):
        method = Method(run, {})
        method.rough()
        plan = run.units.decision(method.propose(np.array([0.921]), 1).x)
    # The sum of the yields is triangular, and below 1.4 with probability 0.08.
    assert 200 / 1.4 <= plan.sum() <= 1.003 * 200 / 1.4


@pytest.mark.parametrize(
    ("family", "domain"),
    [
        (lambda mean: stats.norm(mean, mean**0.5), pyo.NonNegativeIntegers),
        (stats.poisson, pyo.NonNegativeIntegers),
        (stats.poisson, pyo.NonNegativeReals),
    ],
    ids=["integers", "integers-and-atoms", "atoms"],
)
def test_plans_that_move_in_steps(family, domain):
    laws, costs = [family(mean) for mean in (6, 10, 20)], np.array([3, 2, 1])
    solved(m := covering(laws, costs, 0.9, domain), exact=False, rel_tol=0.02)
    assert covered(laws, plan_of(m)) >= 0.9
    assert plan_of(m) == pytest.approx(np.round(plan_of(m)), abs=1e-5)
    assert costs @ plan_of(m) <= whole_optimum(laws, costs, 0.9) + 1 + 1e-4


def test_binaries_that_open_plants():
    laws = [stats.norm(100, 10), stats.norm(60, 20)]
    m = covering(laws, (0, 0), 0.9)
    m.open = pyo.Var(range(3), within=pyo.Binary)
    m.made = pyo.Var(range(3), within=pyo.NonNegativeReals)
    fixed, unit, size = (100, 200, 700), (3, 2, 1), (150, 150, 300)
    m.size = pyo.Constraint(range(3), rule=lambda m, i: m.made[i] <= size[i] * m.open[i])
    m.total = pyo.Constraint(expr=sum(m.made.values()) == sum(m.x.values()))
    m.cost.expr = sum(fixed[i] * m.open[i] + unit[i] * m.made[i] for i in range(3))
    smc.first_stage(m.open, m.made)
    report = solved(m)
    total = normal_optimum(np.array([100, 60]), np.array([10, 20]), np.ones(2), 0.9)
    assert [m.open[i].value for i in range(3)] == [1, 1, 0]
    assert 0 <= report.objective.mean / (600 + 3 * (total - 150)) - 1 <= 0.005


def test_hard_random_rows_still_hold_for_every_draw():
    laws = [stats.norm(100, 10), stats.uniform(0, 50)]
    m = covering(laws, (1, 1), None)
    smc.chance(m.cover[0], probability=0.9)
    assert solved(m).termination == "optimal"
    assert plan_of(m) == pytest.approx([laws[0].ppf(0.9), 50], rel=4e-3)
    assert m.x[1].value >= 50 - 1e-5


def test_a_hard_row_under_an_unbounded_law_is_infeasible():
    m = covering([stats.norm(100, 10)] * 2, (1, 1), None)
    smc.chance(m.cover[0], probability=0.9)
    report = solved(m)
    assert report.termination == "infeasible"
    assert "cover[1]" in report.message


@pytest.mark.parametrize("law", [stats.norm(100, 10), stats.lognorm(0.1, scale=100)])
@pytest.mark.parametrize("most", [100, 115])
def test_a_probability_out_of_reach_is_infeasible_and_the_reach_is_told(law, most):
    report = solved(covering([law] * 3, (1, 2, 3), 0.9, most=most))
    assert report.termination == "infeasible"
    reach = float(report.message.split("attains about ")[1].split(". ")[0])
    assert reach == pytest.approx(law.cdf(most) ** 3, abs=0.01)


def test_no_infeasibility_is_claimed_without_evidence():
    law = stats.t(3, 100, 10)
    m = covering([law] * 2, (1, 2), 0.9)
    m.budget = pyo.Constraint(expr=m.x[0] + m.x[1] <= 238)
    report = solved(m)
    assert report.termination == "maxIterations"
    assert "one may exist" in report.message
    assert covered([law] * 2, plan_of(m)) == pytest.approx(law.cdf(119) ** 2, abs=0.005)


def test_an_objective_without_limit_is_unbounded():
    report = solved(covering([stats.gamma(4)] * 2, (1, -1), 0.9))
    assert report.termination == "unbounded"
    assert "x[1]" in report.message


def test_integer_recourse_is_refused_under_a_continuous_law():
    m = covering([stats.norm(100, 10)], [1], 0.9)
    m.sent = pyo.Var([0], within=pyo.NonNegativeIntegers)
    m.send = pyo.Constraint(expr=m.sent[0] >= m.d[0] - m.x[0])
    m.cost.expr += m.sent[0]
    with pytest.raises(smc.ModelError, match=r"sent\[0\].*exact=True"):
        solved(m)


@pytest.mark.parametrize("problem", [chances.flood(), chances.two_regions()], ids=lambda p: p.name)
def test_one_seed_gives_the_same_bits_on_any_threads(problem):
    one, two = (solved(problem.build(), threads=count, rel_tol=0.05) for count in (1, 2))
    assert one.decision.equals(two.decision)
    assert (one.gap, one.chances) == (two.gap, two.chances)
    assert one.scenario_solves == two.scenario_solves


@pytest.mark.parametrize(
    ("budget", "ending"),
    [
        ({"max_iterations": 2}, "maxIterations"),
        ({"max_samples": 100_000}, "maxEvaluations"),
        ({"time_limit": 0}, "maxTimeLimit"),
    ],
)
def test_a_run_that_is_cut_short_gives_a_plan_and_no_false_claim(budget, ending):
    report = solved(m := (problem := chances.flood()).build(), **budget)
    assert report.termination == ending
    assert report.gap >= problem.loss(report.decision)
    if "time_limit" not in budget:
        assert report.chances[0].low >= 0.9
        assert problem.true_probability(report.decision) >= 0.9
    assert np.all(plan_of(m) <= (1, 1, 1, 2, 3))
    assert len(report.history) <= budget.get("max_iterations", np.inf)


def test_ctrl_c_gives_the_best_plan_so_far(monkeypatch):
    spend, problem = Run.spend, chances.flood()

    def interrupted(run, draws):
        if run.scenario_solves > 100_000:
            raise KeyboardInterrupt
        spend(run, draws)

    monkeypatch.setattr(Run, "spend", interrupted)
    report = solved(problem.build())
    assert report.termination == "userInterrupt"
    assert problem.true_probability(report.decision) == pytest.approx(0.9, abs=0.02)


def test_a_run_that_is_out_of_time_still_judges_its_plan(monkeypatch):
    def too_slow(method, aims, growth):
        raise method._run.clock.expired()

    monkeypatch.setattr(Method, "propose", too_slow)
    report = solved((problem := chances.flood()).build(), rel_tol=0.002, max_samples=10**6)
    [chance] = report.chances
    assert report.termination == "maxTimeLimit"
    assert chance.mean == pytest.approx(problem.true_probability(report.decision), abs=5e-3)
