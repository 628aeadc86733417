"""LP and MPS files in the manner of Gurobi, SCIP, HiGHS, GLPK, PuLP and Pyomo."""

from contextlib import nullcontext
from math import inf

import pyomo.environ as pyo
import pytest
from lp_contents import columns, linear, read_text, rows

import pyomo_smc as smc

pytestmark = pytest.mark.filterwarnings("error::pyomo_smc.SMCWarning")

GUROBI = "\\ Model t\n\\ LP format - for model browsing. Use MPS format to capture full detail.\n"
SCIP = "\\ SCIP STATISTICS\n\\   Problem name     : t\n"
HIGHS = "\\ File written by HiGHS .lp file handler\n"
GLPK = "\\* Problem: t *\\\n\n"
PULP = "\\* t *\\\n"
PYOMO = "\\* Source Pyomo model name=t *\\\n\n"
GLPK_MPS = "* Problem:    t\n* Class:      LP\n* Rows:       1\n"


def lp(opening, body, cost="+1 x"):
    return f"{opening}Minimize\nOBJ: {cost}\nSubject To\n{body}\nEnd\n"


def mps(opening="", rest=""):
    return f"{opening}NAME t\nROWS\n N cost\n G r\nCOLUMNS\n x cost 1 r 1\nRHS\n{rest}ENDATA\n"


@pytest.mark.parametrize(
    ("opening", "name"),
    [
        *((GUROBI, n) for n in ("2020_cap", "a*b", "age>=65", "f[a-b]]", "a^2", "\\a", "a\\b")),
        *((SCIP, n) for n in ("a:b", ".5k", "-a", "end", "1e5x")),
        *((HIGHS, n) for n in ("1st", "gen", "bin")),
        *((PULP, n) for n in ("2020_cap", "t_08:00", "a=b", "gen", "end")),
        *(
            (w, n)
            for w in (PYOMO, GLPK, "")
            for n in ("s(1)_n)", "s((a)", "a;b", ")a", "(a)", "/a")
        ),
    ],
)
def test_a_name_is_read_as_its_writer_means_it(opening, name, tmp_path):
    indent = "" if opening == PULP else " "
    body = f" r: +2 {name} -1 y >= +1\nBounds\n 1 <= {name} <= 4\nGenerals\n{indent}{name}"
    m = read_text(tmp_path, lp(opening, f"{body}\nBinaries\n{indent}y", f"+3 {name}"))
    assert columns(m) == {name: (1, 4, True), "y": (0, 1, True)}
    assert rows(m) == {"r": ({name: 2, "y": -1}, 1, inf)}


@pytest.mark.parametrize("opening", [GUROBI, SCIP])
@pytest.mark.parametrize("name", ["gas-ocgt", "heat+power", "unit-2"])
def test_a_sign_in_a_name_is_kept_and_warned_of(opening, name, tmp_path):
    with pytest.warns(smc.SMCWarning, match="line 4: .* is read as one name"):
        m = read_text(tmp_path, lp(opening, f" r-1: +1 {name} >= 1", f"+2 {name}"))
    assert rows(m) == {"r-1": ({name: 1}, 1, inf)}


@pytest.mark.parametrize("opening", [GUROBI, PULP, PYOMO, GLPK])
def test_a_line_may_be_added_by_hand(opening, tmp_path):
    m = read_text(tmp_path, lp(opening, "r : x-y>=1 \\mine\nBounds\n x<=5 \\ too", "x + y"))
    assert (rows(m), columns(m)["x"]) == ({"r": ({"x": 1, "y": -1}, 1, inf)}, (0, 5, False))


@pytest.mark.parametrize(
    ("opening", "body", "doubt"),
    [
        ("", " r: x + gas-ocgt >= 1", "line 4: 'gas-ocgt' is read as several terms"),
        ("", " r: f(x + y) >= 1", "brackets are read as parts of names"),
        ("", " r: x\0 >= 1", "an invisible character"),
        (GUROBI, " r: 2x >= 1", "'2x' is read as one name"),
        (GUROBI, " r: 2020 + x >= 1", "a column whose name is a number"),
        (GUROBI, " r: y + 2 y >= 1", "two columns called 'y'"),
        (GUROBI, "Bounds\n x <= 1\n x <= 2", "two columns called 'x'"),
        (SCIP, " r: +1 Paris - Lyon >= +1", "a name with spaces"),
        (SCIP + "\\   Obj. offset      : 12\n", "", "line 3: .*constant 12, which is not used"),
        (SCIP + "\\   Obj. scale       : 0.5\n", "", "scale 0.5, which is not used"),
    ],
)
def test_a_second_reading_is_warned_of(opening, body, doubt, tmp_path):
    with pytest.warns(smc.SMCWarning, match=doubt):
        read_text(tmp_path, lp(opening, body))


def test_a_warning_that_is_made_an_error_stays_a_warning_among_scenarios(tmp_path):
    (tmp_path / "a.lp").write_text(lp(GUROBI, " r: x + gas-ocgt >= 1"))
    with pytest.raises(smc.SMCWarning, match="'gas-ocgt' is read as one name"):
        smc.from_scenarios(smc.read_lp, [tmp_path / "a.lp"], first_stage="x")


def test_a_name_with_spaces_is_refused_with_a_cure(tmp_path):
    with pytest.raises(smc.FormatError, match=r"line 6: .*has spaces.*have SCIP write"):
        read_text(tmp_path, lp(SCIP, " r: +1 New York >= +1"))


@pytest.mark.parametrize(
    ("opening", "cost", "body", "constant"),
    [
        (GLPK, "+ x\n\\* constant term = -1.5e+03 *\\", "", -1500),
        (GUROBI, "x + 7 Constant", "Bounds\n Constant = 1", 7),
        (PYOMO, "+7 ONE_VAR_CONSTANT\n+1 x", "bounds\n 1 <= ONE_VAR_CONSTANT <= 1", 7),
        (PYOMO, "+7 ONE_VAR_CONSTANT +1 x", "c_e_ONE_VAR_CONSTANT:\n+1 ONE_VAR_CONSTANT\n= 1", 7),
        (PULP, "__dummy + x", "Bounds\n __dummy = 0", 0),
        (SCIP + "\\   Obj. scale : 1\n\\   Obj. offset : 7\n", "+1 x +7", "", 7),
    ],
)
def test_the_constant_of_the_objective_is_a_number(opening, cost, body, constant, tmp_path):
    m = read_text(tmp_path, lp(opening, body, cost))
    assert (linear(m.objective.expr), list(m.column), rows(m)) == (({"x": 1}, constant), ["x"], {})


def test_a_column_of_the_user_is_no_helper(tmp_path):
    body = " r: x + Rgr + Constant = 4\n s: Rgr <= 1"
    assert list(read_text(tmp_path, lp(GUROBI, body)).column) == ["x", "Rgr", "Constant"]
    with pytest.warns(smc.SMCWarning, match="two columns called 'Constant'"):
        read_text(tmp_path, lp(GUROBI, f"{body}\nBounds\n Constant = 1", "7 Constant"))


@pytest.mark.parametrize(
    ("opening", "helped"),
    [
        (PULP, "need: spot + tank >= 40\n_dummy: __dummy = 0\nsmoke: __dummy <= 5"),
        (
            PYOMO,
            "need: spot + tank >= 40\nsmoke: +0 ONE_VAR_CONSTANT <= 5\n"
            "bounds\n 1 <= ONE_VAR_CONSTANT <= 1",
        ),
        (GLPK, " need: + spot + tank - ~r_1 = 40\nBounds\n 0 <= ~r_1 <= 20"),
        (GUROBI, " need: spot + tank + Rgneed = 60\nBounds\n Rgneed <= 20"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_only_some_scenarios_may_have_a_helper_column(opening, helped, order, tmp_path):
    files = [tmp_path / "a.lp", tmp_path / "b.lp"]
    bodies = helped, "need: spot + tank >= 70\nsmoke: 0.5 spot <= 5"
    for file, body in zip(files, bodies, strict=True):
        file.write_text(lp(opening, body, "7 spot + 2 tank"))
    m = smc.from_scenarios(smc.read_lp, files[::order], first_stage="tank")
    # The tank is the cheaper source, but a range lets it hold only 60, and spot then adds 10.
    expected = 140 if opening in (PULP, PYOMO) else 120 + 70 / 2
    assert pyo.SolverFactory("smc").solve(m).smc.objective.mean == pytest.approx(expected)


@pytest.mark.parametrize(("kind", "least"), [("SC", 2.5), ("SI", 3)])
@pytest.mark.parametrize("floor", [0, 1])
def test_a_switched_bound_in_mps(kind, least, floor, tmp_path):
    text = mps(rest=f" R r {floor}\nBOUNDS\n LO B x 2.5\n {kind} B x 9\n")
    m = read_text(tmp_path, text, "a.mps")
    pyo.SolverFactory("highs").solve(m)
    assert m.column["x"].value == pytest.approx(floor * least)


@pytest.mark.parametrize(
    ("bound", "cause"),
    [("SC B x", "semicontinuous"), ("SI B x 1e30", "semicontinuous"), ("XX B x 1", "types UP, LO")],
)
def test_a_bound_that_cannot_be_held_names_its_cause(bound, cause, tmp_path):
    with pytest.raises(smc.FormatError, match=f"line 9: .*{cause}"):
        read_text(tmp_path, mps(rest=f"BOUNDS\n {bound}\n"), "a.mps")


@pytest.mark.parametrize("opening", ["OBJSENSE\n MAX\n", "OBJSENSE MAX\nOBJNAME\n cost\n"])
def test_the_sense_may_come_before_the_name(opening, tmp_path):
    m = read_text(tmp_path, mps(opening), "a.mps")
    assert (m.name, m.objective.sense) == ("t", pyo.maximize)


@pytest.mark.parametrize("sense", ["", "OBJSENSE MIN\n"])
def test_glpk_writes_the_constant_itself_and_no_sense(sense, tmp_path):
    with nullcontext() if sense else pytest.warns(smc.SMCWarning, match="GLPK writes no sense"):
        m = read_text(tmp_path, mps(GLPK_MPS + sense, " R cost 5\nBOUNDS\n UP B x -2\n"), "a.mps")
    assert (linear(m.objective.expr), columns(m)) == (({"x": 1}, 5), {"x": (0, -2, False)})


def test_a_lone_negative_upper_bound_is_warned_of(tmp_path):
    with pytest.warns(smc.SMCWarning, match="line 9: .*Add an MI or LO bound"):
        read_text(tmp_path, mps(rest="BOUNDS\n UP B x -2\n"), "a.mps")
