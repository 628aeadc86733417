"""What ``smc.chance`` records, and what it refuses."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy import stats

import pyomo_smc as smc
from pyomo_smc.formats.mps.extensive import write_extensive
from pyomo_smc.modeling.compiler.compiled import compile_model

SHOPS = ["north", "south"]


def covered(m, shop, day):
    return m.stock[shop] >= m.demand[shop, day]


def served(m, shop):
    return m.stock[shop] + m.rush[shop] >= m.demand[shop, 1]


def budget(m):
    return sum(m.stock.values()) <= 900


def cost(m):
    return sum(m.stock.values()) + 3 * sum(m.rush.values())


def shops(law=None, kind=pyo.ConcreteModel):
    m = kind()
    m.demand = pyo.Param(SHOPS, [1, 2], mutable=True)
    m.stock, m.rush = pyo.Var(SHOPS, bounds=(0, 500)), pyo.Var(SHOPS, bounds=(0, 5))
    m.cover = pyo.Constraint(SHOPS, [1, 2], rule=covered)
    m.serve = pyo.Constraint(SHOPS, rule=served)
    m.budget = pyo.Constraint(rule=budget)
    m.cost = pyo.Objective(rule=cost)
    smc.first_stage(m.stock)
    smc.random_param(m.demand, law or stats.norm(100, 10))
    return m


def read(m):
    compiled = compile_model(m)
    names = compiled.program.second.row_names
    return [([names[i] for i in r.rows], r.probability, r.service) for r in compiled.requirements]


NORTH, SOUTH = (["cover[north,1]", "cover[north,2]"], ["cover[south,1]", "cover[south,2]"])
SERVE = ["serve[north]", "serve[south]"]


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_calls_keep_their_rows_and_order_in_a_copy_that_then_goes_its_own_way(copy):
    m = shops()
    smc.chance(m.serve, probability=0.8)
    smc.chance(m.cover["south", :], probability=np.float64(0.9))
    smc.chance([m.cover["north", 2]], m.cover["north", 1], probability=0.95)
    other = copy(m)
    assert read(other) == [(SERVE, 0.8, True), (SOUTH, 0.9, False), (NORTH, 0.95, False)]
    smc.chance(other.serve, probability=None)
    smc.chance(other.serve, probability=0.7)
    assert [level for _, level, _ in read(other)] == [0.9, 0.95, 0.7]
    assert [level for _, level, _ in read(m)] == [0.8, 0.9, 0.95]


def test_an_abstract_model_hands_its_calls_to_each_instance():
    m = shops(kind=pyo.AbstractModel)
    smc.chance(m.cover, m.serve, probability=0.5)
    smc.chance(m.serve, m.cover, probability=0.9)
    assert read(m.create_instance()) == [(NORTH + SOUTH + SERVE, 0.9, True)]


def test_a_later_call_takes_the_place_of_those_that_it_covers():
    m = shops()
    smc.chance(m.cover["north", :], probability=0.9)
    smc.chance(m.serve, probability=0.8)
    smc.chance(m.cover["south", :], probability=0.9)
    smc.chance(m.cover, probability=0.99)
    assert read(m) == [(NORTH + SOUTH, 0.99, False), (SERVE, 0.8, True)]
    smc.chance(pyo.Reference(m.cover[:, :]), probability=1)
    assert read(m) == [(SERVE, 0.8, True)]


@pytest.mark.parametrize("probability", [0.5, None])
def test_part_of_an_earlier_call_is_refused_and_changes_nothing(probability):
    m = shops()
    smc.chance(m.cover, probability=0.9)
    with pytest.raises(smc.ModelError, match=r"only some rows.*cover\[south,1\]"):
        smc.chance(m.serve, m.cover["north", :], probability=probability)
    assert read(m) == [(NORTH + SOUTH, 0.9, False)]


def test_a_whole_constraint_takes_in_later_rows_and_a_cloned_block_has_its_own_call():
    m = shops()
    m.depot = pyo.Block()
    m.depot.rows = pyo.ConstraintList()
    smc.chance(m.depot.rows, probability=0.9)
    m.depot.rows.add(m.stock["north"] >= 2 * m.demand["south", 1])
    m.depot.rows.add(m.stock["north"] >= 1)
    m.twin = m.depot.clone()
    assert read(m) == [(["depot.rows[1]"], 0.9, False), (["twin.rows[1]"], 0.9, False)]
    assert compile_model(m).program.first.row_names == ("budget", "depot.rows[2]", "twin.rows[2]")


@pytest.mark.parametrize(
    ("probability", "words"),
    [
        (95, "If you mean 95%, write probability=0.95"),
        (0, "above 0 and at most 1"),
        (-0.1, "above 0 and at most 1"),
        (np.nan, "above 0 and at most 1"),
        (True, "probability=True"),
        ("95%", "write probability=0.95"),
        ([0.9, 0.8], "once for each"),
    ],
)
def test_a_bad_probability_is_refused(probability, words):
    m = shops()
    with pytest.raises(smc.ModelError, match=f"(?=.*'cover').*{words}"):
        smc.chance(m.cover, probability=probability)
    assert read(m) == []


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (lambda m: [], "no Constraint"),
        (lambda m: [m.stock], "'stock', which is not a Constraint"),
        (lambda m: ["cover"], "a str, which is not a Constraint"),
        (lambda m: [m.stock["north"] >= m.demand["north", 1]], "expression. Declare it first"),
        (lambda m: [m.cover, (other := shops()).serve, other][:2], "another model|no model"),
    ],
)
def test_what_is_no_constraint_of_the_model_is_refused(given, words):
    with pytest.raises(smc.ModelError, match=words):
        smc.chance(*given(m := shops()), probability=0.9)
    assert read(m) == []


def test_a_constraint_with_nothing_random_is_refused():
    m = shops()
    smc.chance(m.cover, m.budget, probability=0.9)
    with pytest.raises(smc.ModelError, match=r"'budget'.*nothing in it is random"):
        read(m)


@pytest.mark.parametrize(
    ("law", "refused"),
    [(stats.norm(100, 10), True), (stats.poisson(100), False), (smc.Discrete([1, 2]), False)],
)
def test_an_equality_needs_a_discrete_law(law, refused):
    m = shops(law)
    m.hit = pyo.Constraint(expr=m.stock["north"] == m.demand["north", 2])
    smc.chance(m.hit, probability=0.01)
    if refused:
        with pytest.raises(smc.ModelError, match=r"'hit'.*equality.*'demand\[north,2\]'"):
            read(m)
    else:
        assert read(m) == [(["hit"], 0.01, False)]


def test_a_service_level_is_one_call_over_a_continuous_second_stage():
    m = shops()
    for shop in SHOPS:
        smc.chance(m.serve[shop], probability=0.9)
    with pytest.raises(smc.ModelError, match=r"'serve\[north\]', 'serve\[south\]'.*only one"):
        read(m)
    smc.chance(m.serve, probability=0.9)
    m.rush["south"].domain = pyo.Integers
    with pytest.raises(smc.ModelError, match=r"'serve'.*'rush\[south\]' is integer"):
        read(m)


def test_periods_are_refused():
    m = shops()
    smc.stages([1, 2], ahead=[m.rush])
    smc.stage(1, m.rush)
    smc.chance(m.cover, probability=0.9)
    with pytest.raises(smc.ModelError, match=r"two-stage models.*'cover'"):
        read(m)


@pytest.mark.parametrize(
    "call",
    [
        lambda m, path: smc.bounds(m),
        lambda m, path: smc.value_of_information(m),
        lambda m, path: smc.optimality_test(m),
        lambda m, path: smc.write_smps(m, path / "out"),
        lambda m, path: write_extensive(m, path / "out.mps"),
    ],
)
def test_no_other_call_takes_the_rows_for_hard_ones(call, tmp_path):
    m = shops(smc.Discrete([90, 110]))
    smc.chance(m.cover, probability=0.9)
    with pytest.raises(smc.ModelError, match=r"cannot take chance constraints.*'cover'"):
        call(m, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "option",
    [
        {"variance_reduction": "control"},
        {"method": "series"},
        {"method": "extensive"},
        {"groups": 2},
        {"step": 1},
        {"start": "primal_dual"},
        {"gradient": "spsa"},
    ],
)
def test_options_that_do_not_apply_are_refused(option):
    m = shops()
    smc.chance(m.cover, probability=0.9)
    m.stock[:] = 100
    calls = [pyo.SolverFactory("smc").solve]
    calls += [smc.certify] if "variance_reduction" in option else []
    for call in calls:
        with pytest.raises(smc.OptionError, match=f"{next(iter(option))}.*chance.*'cover'"):
            call(m, **option)


def test_a_constraint_that_is_declared_again_needs_a_new_call():
    m = shops()
    smc.chance(m.serve, probability=0.9)
    m.del_component(m.serve)
    m.serve = pyo.Constraint(SHOPS, rule=served)
    with pytest.raises(smc.ModelError, match=r"'serve' was declared again.*smc.chance"):
        read(m)
    smc.chance(m.serve, probability=None)
    assert read(m) == []


def test_inactive_rows_are_left_out_and_a_call_without_any_is_reported():
    m = shops()
    smc.chance(m.serve, probability=0.9)
    m.serve["north"].deactivate()
    assert read(m) == [(["serve[south]"], 0.9, True)]
    m.serve.deactivate()
    with pytest.warns(smc.SMCWarning, match=r"'serve'.*not active"):
        assert read(m) == []


def test_a_row_in_a_disjunct_does_not_turn_hard():
    m = shops()
    m.either = Disjunction(expr=[[m.stock[shop] >= m.demand[shop, 1]] for shop in SHOPS])
    smc.chance(m.either.disjuncts[0].constraint, probability=0.9)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=1000)
    with pytest.raises(smc.ModelError, match="lies in a Disjunct"):
        read(m)


def test_a_tail_without_variance_is_harmless_in_a_row_that_may_fail():
    m = shops(stats.pareto(1.5))
    m.serve.deactivate()
    with pytest.raises(smc.ModelError, match="no finite variance"):
        read(m)
    smc.chance(m.cover, probability=0.9)
    assert read(m) == [(NORTH + SOUTH, 0.9, False)]


def one_year(demands, probability=0.6):
    m = pyo.ConcreteModel()
    m.order = pyo.Var()
    m.cover = pyo.ConstraintList()
    for demand in demands:
        m.cover.add(m.order >= demand)
    m.cost = pyo.Objective(expr=m.order)
    smc.chance(m.cover, probability=probability)
    return m


def test_a_call_in_a_build_function_counts_if_all_scenarios_agree():
    assert read(smc.from_scenarios(one_year, [[1], [2]], "order")) == [(["cover[1]"], 0.6, False)]
    with pytest.raises(smc.ModelError, match=r"'cover' is not under the same smc.chance"):
        smc.from_scenarios(lambda p: one_year([p], p), [0.6, 0.7], "order")
    with pytest.raises(smc.ModelError, match=r"lacks row 'cover\[2\]'.*smc.chance"):
        smc.from_scenarios(one_year, [[1], [2, 3]], "order")


def test_describe_lists_the_calls_apart_from_the_rows_that_always_hold():
    m = shops()
    smc.chance(m.cover["north", :], probability=0.999)
    smc.chance(m.serve, probability=0.9)
    text = smc.describe(m)
    assert "Constraints: cover (2)\n" in text
    assert (
        "cover[north,1], cover[north,2]: 2 rows together, with probability at least 99.9%" in text
    )
    assert "serve: 2 rows together, with probability at least 90%; a service level" in text


@pytest.mark.parametrize("ceiling", [500, None])
def test_hard_rows_under_an_unbounded_law_point_to_chance(ceiling):
    m = shops()
    m.budget.deactivate()
    m.stock.setub(ceiling)
    report = pyo.SolverFactory("smc").solve(m).smc
    assert report.termination == "infeasible"
    assert "smc.chance(" in report.message
