"""MPS as other programs write it: comments, remarks, and bounds that differ by scenario."""

import re
import warnings

import pyomo.environ as pyo
import pytest
from smps_samples import BLOCKS, CORE, INDEP, SCENARIOS, TIME, extended, optimum, read

import pyomo_smc as smc

PROFIT = CORE.replace(" 2.0", "-2.0").replace("-5.0", " 5.0")


@pytest.mark.parametrize("comment", ["*SENSE:Maximize", "* Objective sense: MAX"])
def test_a_comment_may_state_the_sense(comment, tmp_path):
    assert optimum(read(tmp_path, f"{comment}\n{PROFIT}")) == pytest.approx(45)


@pytest.mark.parametrize(
    "comment",
    ["*<meta origsense='MAX'>", "* Max problem is converted into Min one", "*OBJSENSE MAX"],
)
def test_other_talk_of_maximising_is_warned_of_until_objsense_settles_it(comment, tmp_path):
    with pytest.warns(smc.SMCWarning, match="line 1: .*is minimised"):
        assert read(tmp_path, f"{comment}\n{CORE}").objective.sense == pyo.minimize
    with warnings.catch_warnings(action="error", category=smc.SMCWarning):
        read(tmp_path, f"{comment}\n" + CORE.replace("ROWS", "OBJSENSE MIN\nROWS"))


def test_objsense_outranks_a_comment(tmp_path):
    with pytest.warns(smc.SMCWarning, match="contradicts"):
        model = read(tmp_path, "*SENSE:Minimize\n" + PROFIT.replace("ROWS", "OBJSENSE MAX\nROWS"))
    assert model.objective.sense == pyo.maximize


@pytest.mark.parametrize("laws", [INDEP, BLOCKS, SCENARIOS])
@pytest.mark.parametrize("remark", [" $", "\t$\tnote", " $note", "  $CAP 5", " $5 a unit"])
def test_a_remark_may_end_any_line(remark, laws, tmp_path):
    def encode(text):
        return text.replace("\n", f"{remark}\n").encode()

    core = extended("BOUNDS\n UP BND ORDER 15\n PL BND SELL\n")
    assert optimum(read(tmp_path, core, laws=laws, encode=encode)) == pytest.approx(30 - 5 * 13.5)


@pytest.mark.parametrize("names", ["DEMAND", "SELL|ORDER", "COST", "NOW|LATER"])
def test_names_may_begin_with_a_dollar(names, tmp_path):
    files = (re.sub(names, r"$\g<0>", text) for text in (CORE, TIME, INDEP))
    assert optimum(read(tmp_path, *files)) == pytest.approx(-45)


@pytest.mark.parametrize(
    ("bounds", "first", "second", "sales"),
    [
        ("UP B SELL 12", "", "FX B SELL 4", (12, 4)),
        ("UP B SELL 12", "UP B SELL 8", "FX B SELL 4", (8, 4)),
        ("UP B SELL 12", "FX B SELL 15", "FX B SELL 4", (15, 4)),
        ("PL B SELL", "", "FX B SELL 4", (20, 4)),
        ("PL B SELL", "UP B SELL 4", "", (4, 20)),
        ("UP B SELL 12", "PL B SELL", "", (20, 12)),
        ("UP B SELL 12", "UP B SELL 1e30", "", (20, 12)),
        ("UP B SELL 12", "FR SELL", "", (20, 12)),
        ("UP B SELL 12", "MI B SELL\n SELL COST 5", "", (7, 12)),
    ],
)
def test_bounds_that_differ_by_scenario(bounds, first, second, sales, tmp_path):
    core = CORE.replace(" L  DEMAND", " L  DEMAND\n G  FLOOR").replace(
        "RHS\n", " SELL FLOOR 1\nRHS\n RHS FLOOR -7\n"
    )
    core = extended(f"BOUNDS\n FX B ORDER 30\n {bounds}\n", core)
    laws = f"SCENARIOS\n SC A ROOT 0.25 LATER\n {first}\n SC B ROOT 0.75 LATER\n {second}\n"
    expected = 60 - 5 * (0.25 * sales[0] + 0.75 * sales[1])
    assert optimum(read(tmp_path, core, laws=laws)) == pytest.approx(expected)


def test_a_column_that_is_always_fixed_has_one_param(tmp_path):
    model = read(tmp_path, laws=INDEP.replace("RHS       DEMAND", "FX B SELL"))
    assert list(model.random) == ["FX SELL"]
