"""SMPS problems with three periods, in which the optimum shows who knew what.

A unit costs 3 in the first period, 2 in the second and 3.5 in the third, where a demand of 10 or 30
must be met. Knowing it in the second period gives 2 * 20 = 40. Not knowing it, one buys 10 then
and the rest later: 20 + 3.5 * 10 = 55.
"""

import pyomo.environ as pyo
import pytest
from smps_samples import extended, optimum, read, solved

import pyomo_smc as smc

pytestmark = pytest.mark.filterwarnings("error::pyomo_smc.SMCWarning", "ignore:.*hardly branch")

INFORMED, BLIND = 40, 55
CORE = """\
NAME BUY
ROWS
 N COST
 L CAP1
 L CAP2
 G NEED
COLUMNS
 X1 COST 3 CAP1 1
 X1 NEED 1
 X2 COST 2 CAP2 1
 X2 NEED 1
 X3 COST 3.5 NEED 1
RHS
 RHS CAP1 100 CAP2 100
 RHS NEED 10
ENDATA
"""
TIME = "TIME BUY\nPERIODS\n X1 COST ONE\n X2 CAP2 TWO\n X3 NEED THREE\nENDATA\n"
EXPLICIT = (
    "TIME BUY\nPERIODS EXPLICIT\n ONE\n TWO\n THREE\nCOLUMNS\n X3 THREE\n X1 ONE\n X2 TWO\nENDATA\n"
)


def indep(period):
    return f"INDEP DISCRETE\n RHS NEED 10 {period} 0.5\n RHS NEED 30 {period} 0.5\n"


def block(period):
    return f"BLOCKS DISCRETE\n BL B {period} 0.5\n RHS NEED 10\n BL B {period} 0.5\n RHS NEED 30\n"


def fork(period, parent="1", first="ONE", more=""):
    return f"SCENARIOS\n SC 1 ROOT 0.5 {first}\n SC 2 {parent} 0.5 {period}\n RHS NEED 30\n{more}"


@pytest.fixture
def model(tmp_path):
    return lambda laws, time=TIME, core=CORE: read(tmp_path, core, time, laws)


@pytest.mark.parametrize("time", [TIME, EXPLICIT])
@pytest.mark.parametrize(
    ("laws", "value"),
    [
        (indep("THREE"), BLIND),
        (indep(""), BLIND),
        (indep("ONE"), BLIND),
        (block("three"), BLIND),
        (block(""), BLIND),
        (fork("THREE"), BLIND),
        (fork(""), BLIND),
        (fork("THREE", "ROOT", "THREE"), BLIND),
        (fork("TWO"), INFORMED),
        (fork("TWO", "'ROOT'"), INFORMED),
        (fork("", more=" RHS CAP2 99\n"), INFORMED),
        ("", 20),
    ],
)
def test_a_number_is_seen_when_the_file_says(model, laws, value, time):
    assert optimum(model(laws, time)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("laws", "warning", "value"),
    [
        (indep("TWO"), "'RHS NEED' belongs to period 'THREE', but is seen in 'TWO'", INFORMED),
        (block("TWO"), "The decisions in between may use it", INFORMED),
        (indep("LAST"), "line 3: 'LAST' is none of the time file's periods", BLIND),
        # Only 5 can be bought in the second period, and the first is cheaper than the third.
        (fork("THREE", more=" RHS CAP2 5\n"), "must hold in every outcome", 10 + 15 + 35),
        (fork("THREE", more=" X2 COST 3\n"), "Its mean counts", 25 + 35),
    ],
)
def test_a_doubtful_period_is_pointed_out(model, laws, warning, value):
    with pytest.warns(smc.SMCWarning, match=warning):
        assert optimum(model(laws)) == pytest.approx(value)


def test_only_branches_with_equal_data_get_a_param_of_their_own(model):
    assert list(model(fork("TWO")).random) == ["RHS NEED", "NODE TWO"]
    assert list(model(fork("TWO", more=" RHS CAP2 99\n")).random) == ["RHS NEED", "RHS CAP2"]


def test_a_scenario_inherits_from_its_parent_and_adds_to_the_core(model):
    laws = (
        "SCENARIOS DISCRETE ADD\n SC A ROOT 0.5 TWO\n RHS NEED 20\n X2 COST -1\n"
        " SC B A 0.5 TWO\n X2 COST 0.5\n"
    )
    assert optimum(model(laws)) == pytest.approx(30 * (1 + 2.5) / 2)


def test_the_first_scenario_may_give_the_first_period_its_data(model):
    laws = fork("TWO").replace("ONE\n", "ONE\n X1 COST 0.5\n UP BND X1 100\n")
    m = model(laws)
    assert list(m.periods) == ["ONE", "TWO", "THREE"]
    assert "X1 COST" not in m.random
    report = solved(m)
    assert report.objective.mean == pytest.approx(15)
    assert report.decision.to_dict() == pytest.approx({"X1": 30})


def test_a_block_name_may_serve_in_each_period(model):
    costs = " BL B TWO 0.5\n X2 COST 1\n BL B 0.5\n X2 COST 3\n"
    assert optimum(model(block("THREE") + costs)) == pytest.approx((30 + 65) / 2)


def test_integer_columns_stay_integer(model):
    core = extended("BOUNDS\n UI B X2 100\n", CORE.replace("X2 NEED 1", "X2 NEED 4"))
    assert optimum(model(fork("TWO"), core=core)) == pytest.approx((6 + 16) / 2)


def test_a_continuous_law_is_seen_in_its_period(model):
    m = model("INDEP UNIFORM\n RHS NEED 0 THREE 70\n")
    report = smc.evaluate(m, policy=pyo.SolverFactory("smc").solve(m).smc.policy, samples=4096)
    # The newsvendor buys 30, and lacks 40 * 40 / 140 on average.
    assert report.objective.mean == pytest.approx(60 + 3.5 * 1600 / 140, rel=0.01)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"time": TIME.replace("THREE", "TWO")}, "line 5: two of the periods .* same name"),
        ({"time": TIME.replace("X3", "X1")}, "line 5: period 'TWO' has no columns"),
        ({"time": TIME.replace("NEED", "CAP1")}, "line 5: period 'THREE' begins at row 'CAP1'"),
        ({"time": extended("ROWS\n NEED TWO\n NEED THREE\n", EXPLICIT)}, "'NEED' is in both"),
        ({"laws": indep("THREE").replace("THREE", "TWO", 1)}, "line 3: .* different periods"),
    ],
)
def test_periods_that_contradict_each_other_are_refused(model, files, message):
    with pytest.raises(smc.FormatError, match=message):
        model(**{"laws": indep("")} | files)


def test_such_a_model_is_not_written(model, tmp_path):
    with pytest.raises(smc.ModelError, match="for two-stage models"):
        smc.write_smps(model(indep("")), tmp_path / "out")
    assert not list(tmp_path.glob("out*"))
