"""``from_scenarios`` against independent extensive forms."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_smc as smc
from generated_scenarios import extensive_optimum, family, generated

pytestmark = pytest.mark.filterwarnings("error::pyomo_smc.SMCWarning")


def solved(m, **options):
    results = pyo.SolverFactory("smc").solve(m, rel_tol=1e-8, **options).smc
    assert results.termination == "optimal"
    return results.objective.mean


@pytest.mark.parametrize("seed", range(40))
def test_generated_families_match_their_extensive_form(seed):
    scenarios, probabilities = family(seed)
    m = smc.from_scenarios(generated, scenarios, ["v[0]", "v[1]", "v[2]"], probabilities)
    expected = extensive_optimum(scenarios, probabilities)
    assert solved(m) == pytest.approx(expected, abs=1e-6, rel=1e-6)


def newsvendor(demand, price=5):
    m = pyo.ConcreteModel()
    m.order = pyo.Var(bounds=(0, 200))
    m.sales = pyo.Var(domain=pyo.NonNegativeReals)
    m.stock = pyo.Constraint(expr=m.sales <= m.order)
    m.market = pyo.Constraint(expr=m.sales <= demand)
    m.income = pyo.Expression(expr=price * m.sales)
    m.cost = pyo.Objective(expr=2 * m.order - m.income)
    return m


def market():
    """The best order is 100, at a cost of 200 - (5 * 80 + 5 * 100 + 3 * 100) / 3 = -200."""
    days = {"slow": (80, 5), "usual": (100, 5), "sale": (120, 3)}
    return smc.from_scenarios(lambda day: newsvendor(*day), days, lambda m: m.order)


@pytest.mark.parametrize("method", ["extensive", "lshaped", "series", "quasigradient"])
def test_every_method_solves_the_result(method):
    m = market()
    results = pyo.SolverFactory("smc").solve(m, method=method)
    assert results.smc.objective.mean == pytest.approx(-200, rel=0.02)
    assert m.sales.value == pytest.approx(80)


def test_analyses_plots_and_copies_work_on_the_result(tmp_path):
    m = market()
    smc.write_smps(m, tmp_path / "market")
    for copy in m.clone(), pickle.loads(pickle.dumps(m)), smc.read_smps(tmp_path / "market.cor"):
        assert solved(copy) == pytest.approx(-200)
    results = pyo.SolverFactory("smc").solve(m, rel_tol=1e-8)
    evaluation = smc.evaluate(m, record=[m.income])
    assert evaluation.scenarios["income"].tolist() == pytest.approx([400, 500, 300])
    assert smc.value_of_information(m).ws.mean == pytest.approx(-(240 + 300 + 120) / 3)
    assert smc.certify(m).gap == pytest.approx(0, abs=1e-4)
    assert smc.optimality_test(m).samples > 0
    figure = pytest.importorskip("matplotlib.figure").Figure()
    assert smc.plot.convergence(results, figure.add_subplot()).has_data()
    assert smc.plot.distribution(evaluation, figure.add_subplot()).has_data()
    bracket = smc.bounds(smc.from_scenarios(newsvendor, [80, 100, 120], "order"))
    assert bracket.low - 1e-6 <= 200 - 5 * 280 / 3 <= bracket.high + 1e-6


def test_the_description_says_which_numbers_are_random():
    text = smc.describe(market())
    assert "upper limit of market ~ Scenarios(3 rows)" in text
    assert "coefficient of sales in cost ~" in text


def test_a_long_description_shows_every_kind_of_number():
    text = smc.describe(smc.from_scenarios(lambda d: network(d, range(30), int), [10, 20], "size"))
    assert "and 26 more of lower limit of meet[*], with means from 15 to 15" in text


def test_one_name_may_be_a_row_in_one_scenario_and_an_expression_in_another():
    def build(capped):
        m = newsvendor(100)
        m.waste = pyo.Constraint(expr=m.sales <= 50) if capped else pyo.Expression(expr=m.sales)
        m.note = pyo.Expression(expr=np.nan * m.sales + m.income)
        m.income.set_value((5 + capped) * m.sales)
        return m

    for order in [0, 1], [1, 0]:
        m = smc.from_scenarios(build, order, "order")
        assert solved(m) == pytest.approx(200 - (500 + 300) / 2)


@pytest.mark.parametrize("demands", [[100], [100, 100]])
def test_scenarios_that_are_all_alike_are_the_deterministic_model(demands):
    assert solved(smc.from_scenarios(newsvendor, demands, "order")) == pytest.approx(-300)


def test_probabilities_go_by_name():
    m = smc.from_scenarios(newsvendor, [80, 120], "order", {120: 0.75, 80: 0.25})
    assert solved(m) == pytest.approx(240 - 5 * 110)
    demands, chances = pd.Series({"dry": 80, "wet": 120}), pd.Series({"wet": 0.75, "dry": 0.25})
    m = smc.from_scenarios(newsvendor, demands, "order", chances)
    assert solved(m) == pytest.approx(240 - 5 * 110)


def test_fixed_vars_that_stand_for_data_follow_the_scenario():
    def build(price):
        m = newsvendor(100)
        m.price = pyo.Var(domain=pyo.Integers)
        m.price.fix(price)
        m.least = pyo.Constraint(expr=m.price * m.sales >= 2 * m.price * m.order / 4)
        m.income.set_value(m.price * m.sales)
        return m

    m = smc.from_scenarios(build, [3, 6], "order")
    assert solved(m, method="lshaped") == pytest.approx(200 - 450)
    assert smc.evaluate(m, record=[m.price]).scenarios["price"].tolist() == [3, 6]


def test_a_row_keeps_its_meaning_when_an_expression_in_it_is_rewritten():
    def build(share):
        m = newsvendor(100)
        m.part = pyo.Expression(expr=share * m.sales)
        m.cap = pyo.Constraint(expr=(m.part if share == 1 else m.sales) <= 90)
        m.ratio = pyo.Expression(expr=share * m.sales / m.order)
        return m

    assert solved(smc.from_scenarios(build, [1, 2], "order")) == pytest.approx(-270)


def test_a_bound_that_the_first_scenario_happens_to_imply_gets_no_warning():
    def build(demand):
        m = newsvendor(demand)
        m.sales.setub(100)
        return m

    m = smc.from_scenarios(build, [100, 120, 130], "order")
    assert solved(m) == pytest.approx(-300)


class Node:
    def __init__(self, label):
        self.label = label

    def __str__(self):
        return self.label


def network(demand, labels=("wind", "gas"), node=Node):
    m, nodes = pyo.ConcreteModel(), [node(label) for label in labels]
    m.size = pyo.Var(nodes, [1, 2], bounds=(0, None))
    m.site = pyo.Block(nodes)
    for block in m.site.values():
        block.bought = pyo.Var(bounds=(0, None))
    m.meet = pyo.Constraint(
        nodes, rule=lambda m, n: m.size[n, 1] + m.size[n, 2] + m.site[n].bought >= demand
    )
    m.cost = pyo.Objective(expr=sum(m.size.values()) + 1.5 * sum(m.site[:].bought))
    return m


@pytest.mark.parametrize("pattern", ["size", "s*e", "size[*]", ["size[wind,*]", "*[gas,*"]])
def test_objects_in_indices_are_matched_by_their_text(pattern):
    m = smc.from_scenarios(network, [10, 20], pattern)
    assert solved(m) == pytest.approx(2 * (10 + 1.5 * 5))
    assert list(m.scenario_data) == ["lower limit of meet[wind]", "lower limit of meet[gas]"]


def test_patterns_match_the_names_in_a_file(tmp_path):
    for demand in 80, 120:
        newsvendor(demand).write(
            str(tmp_path / f"{demand}.lp"), io_options={"symbolic_solver_labels": True}
        )
    paths = sorted(tmp_path.iterdir())
    assert solved(smc.from_scenarios(smc.read_lp, paths, "ord*")) == pytest.approx(240 - 500)
    with pytest.raises(smc.ModelError, match=r"'column' matches no Var.*'order'"):
        smc.from_scenarios(smc.read_lp, paths, "column")


def test_patterns_match_the_names_in_smps_files(tmp_path):
    smc.write_smps(market(), tmp_path / "market")

    def build(most):
        m = smc.read_smps(tmp_path / "market.cor")
        smc.random_param(m.random, None)
        m.column["sales"].setub(most)
        return m

    m = smc.from_scenarios(build, [10, 20], "ord*")
    assert list(m.scenario_data) == ["upper bound of sales"]
    assert "Vars:        order\n" in smc.describe(m)


@pytest.mark.parametrize("collects", [False, True])
def test_no_more_than_two_models_are_alive(collects):
    alive, counts = weakref.WeakSet(), []

    def build(demand):
        alive.add(m := network(demand))
        m.itself = [m]
        counts.append(len(alive))
        if collects:
            gc.collect(0)
        return m

    smc.from_scenarios(build, range(4), "size")
    assert counts == [1, 2, 2, 2]
    assert gc.isenabled()


def tree(m, *variables, nodes=1):
    root = type("Root", (), {"nonant_vardata_list": variables})()
    m._mpisppy_node_list = [root] * nodes


def test_a_scenario_tree_gives_the_first_stage_and_the_probabilities():
    def build(item):
        m = newsvendor(item[0])
        tree(m, m.order)
        m._mpisppy_probability = item[1]
        return m

    assert solved(smc.from_scenarios(build, [(80, 0.25), (120, 0.75)])) == pytest.approx(-310)
    uniform = [(80, "uniform"), (120, "uniform")]
    assert solved(smc.from_scenarios(build, uniform)) == pytest.approx(-260)
    with pytest.raises(smc.ModelError, match=r"_mpisppy_probability.*add up to 0.2"):
        smc.from_scenarios(build, [(80, 0.1), (120, 0.1)])


def add(name, make):
    return lambda m: m.add_component(name, make(m))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (add("spare", lambda m: pyo.Var([1])), r"Var 'spare\[1\]' is not in the first"),
        (lambda m: m.del_component("unused"), "Var 'unused' of the first scenario is missing"),
        (lambda m: setattr(m.sales, "domain", pyo.Integers), "Var 'sales' is integer"),
        (lambda m: m.cost.set_sense(pyo.maximize), "maximised.*same sense"),
        (lambda m: m.cost.deactivate(), "no active objective"),
        (lambda m: m.order.fix(500), "'order' must be at least 500.*200 in scenario 'dry'"),
        (lambda m: m.quota.set_value(m.order == 7), "'quota' has only first-stage Vars"),
        (lambda m: m.unused.fix(0.5), "integer Var 'unused' is fixed at 0.5"),
        (lambda m: m.sales.fix(None), "Var 'sales'.*missing"),
        (lambda m: m.market.set_value(m.sales <= np.nan), "'market' has a NaN"),
        (lambda m: m.market.set_value(np.inf * m.sales <= 1), "'market' has a NaN or infinite"),
        (lambda m: m.market.set_value(m.sales**2 <= 1), "'market' is nonlinear"),
        (lambda m: m.market.set_value(newsvendor(1).sales <= 1), "'market' uses a Var of another"),
        (add("sos", lambda m: pyo.SOSConstraint(var=m.pair, sos=1)), "SOSConstraint 'sos'"),
        (lambda m: smc.random_param(m.p, smc.Discrete([1, 2])), "'p' is already random"),
        (lambda m: tree(m, m.order, nodes=2), "has 3 stages"),
        (lambda m: tree(m, m.sales), "'order' is in another stage"),
    ],
)
def test_a_bad_scenario_is_named_and_no_model_changes(change, message, capsys):
    models = {"dry": newsvendor(80), "wet": newsvendor(120)}
    for m in models.values():
        m.unused, m.pair = pyo.Var(domain=pyo.Binary), pyo.Var([1, 2])
        m.p, m.quota = pyo.Param(mutable=True, initialize=1), pyo.Constraint(expr=m.order == 90)
        tree(m, m.order)
    change(models["wet"])

    def state():
        capsys.readouterr()
        models["dry"].pprint()
        return capsys.readouterr().out, set(vars(models["dry"]))

    before = state()
    with pytest.raises(smc.ModelError, match=message) as caught:
        smc.from_scenarios(lambda m: m, models)
    assert "scenario 'wet'" in str(caught.value)
    assert state() == before


ONLY = newsvendor(100)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lambda d: newsvendor(1 / d), [1, 0], "order"), "scenario 0: .*raised ZeroDivisionError"),
        ((lambda d: ONLY, [1, 2], "order"), "scenario 2: .*same model"),
        ((lambda d: None, [(1,)], "order"), r"scenarios\[0\]: .*returned None"),
        ((lambda d: pyo.AbstractModel(), [1], "order"), "create_instance"),
        ((ONLY, [1], "order"), "Give a function"),
        ((newsvendor, [], "order"), "no scenarios"),
        ((newsvendor, {1, 2}, "order"), "Give a list or a dict"),
        ((newsvendor, "dry", "order"), "Give a list or a dict"),
        ((newsvendor, [1], ["order", "ordr?"]), r"'ordr\?' matches no Var.*'order'"),
        ((newsvendor, [1]), "no Var is in the first stage"),
        ((newsvendor, [1], ONLY.order), "must be a function"),
        ((newsvendor, [1], lambda m: [ONLY.order]), "another model"),
        ((newsvendor, [1], lambda m: [m.stock]), "'stock', which is not a Var"),
        ((newsvendor, [1], lambda m: [m.ordr]), "first_stage function raised AttributeError"),
        ((newsvendor, [1, 2], "order", [1.0]), "one probability for each"),
        ((newsvendor, [1, 2], "order", {1: 0.5, 3: 0.5}), "labels differ"),
        ((lambda d: network(d, "aa"), [1], "size"), "print alike"),
        ((lambda d: network(d, node=lambda _: object()), [1, 2], "size"), "__str__"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(smc.ModelError, match=message):
        smc.from_scenarios(*arguments)


def test_the_error_for_fixed_data_points_here():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param([1], initialize=3)
    for target in m.demand, m.demand[1]:
        with pytest.raises(smc.ModelError, match="from_scenarios"):
            smc.random_param(target, smc.Discrete([1, 2]))
