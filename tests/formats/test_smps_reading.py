"""What the reader makes of well-formed files, however they are spelled."""

import bz2
import gzip
import lzma
import math
import pickle
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from smps_samples import (
    BLOCKS,
    CORE,
    EXPLICIT_TIME,
    INDEP,
    SCENARIOS,
    TIME,
    extended,
    optimum,
    read,
    solved,
)

import pyomo_smc as smc
from pyomo_smc.modeling.compiler.compiled import compile_model

SPELLINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "flush left": lambda text: re.sub("(?m)^ +", "", text).encode(),
    "indented": lambda text: re.sub("(?m)^", "  ", text).encode(),
    "lower case": lambda text: text.lower().encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "code page": lambda text: ("* café\n" + text.replace("SELL", "SÉLL")).encode("cp1252"),
    "ctrl-z": lambda text: text.rstrip().encode() + b"\x1a",
    "fortran": lambda text: text.replace("100.0", "1.D+2").encode(),
    "extra words": lambda text: re.sub("(?m)^(RHS|PERIODS|ENDATA)$", r"\1 LP", text).encode(),
    "name as title": lambda text: re.sub("^(TIME|STOCH)", "NAME", text).encode(),
    "spaces in names": lambda text: text.replace("DEMAND", "DE AND").encode(),
    "keywords as names": lambda t: t.replace("SELL", "UP").replace("ORDER", "TIME").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_change_nothing(spelling, tmp_path):
    assert optimum(read(tmp_path, encode=SPELLINGS[spelling])) == pytest.approx(-45)


@pytest.mark.parametrize(
    "files",
    [
        {"laws": BLOCKS},
        {"laws": SCENARIOS},
        {"laws": INDEP.replace("LATER", "")},
        {"laws": "INDEP DISCRETE ADD\n RHS DEMAND -10 .3\n RHS DEMAND 0 .4\n RHS DEMAND 10 .3\n"},
        {"laws": "INDEP MULTIPLY\n RHS DEMAND .5 .3\n RHS DEMAND 1 .4\n RHS DEMAND 1.5 .3\n"},
        {"laws": INDEP + "BLOCKS DISCRETE\n BL P .5\n SELL COST -4\n BL P .5\n SELL COST -6\n"},
        {"laws": INDEP.replace("RHS       DEMAND", "UP BND SELL")},
        {"time": EXPLICIT_TIME},
        {"time": TIME.replace("CAP", "COST")},
        {"core": CORE.replace("    RHS ", "    b1  ")},
        {"core": CORE.replace("    RHS ", "        ")},
        {"core": CORE.replace(" L  CAP", " N  SPARE\n L  CAP\n G  EMPTY")},
        {"core": CORE.replace(" N  COST", " N  A\n N  COST").replace("ROWS", "OBJNAME COST\nROWS")},
        {
            "core": CORE.replace("    SELL      DEMAND             1.0\n", ""),
            "laws": INDEP + " SELL DEMAND 1 1\n",
        },
    ],
)
def test_other_ways_to_state_the_same_problem(files, tmp_path):
    assert optimum(read(tmp_path, **files)) == pytest.approx(-45)


def test_a_block_inherits_from_its_first_realisation(tmp_path):
    laws = BLOCKS.replace("SELL COST -5", "SELL COST -6")
    assert optimum(read(tmp_path, laws=laws)) == pytest.approx(40 - 6 * 17)


def test_a_problem_without_randomness(tmp_path):
    assert optimum(read(tmp_path, laws="BLOCKS DISCRETE\n")) == pytest.approx(-60)


@pytest.mark.parametrize("sense", ["OBJSENSE\n    MAX\n", "OBJSENSE MAXIMIZE\n"])
def test_maximisation_with_a_constant(sense, tmp_path):
    core = CORE.replace("ROWS", sense + "ROWS").replace(" 2.0", "-2.0").replace("-5.0", " 5.0")
    assert optimum(read(tmp_path, extended(" RHS COST -7\n", core))) == pytest.approx(52)


@pytest.mark.parametrize(
    ("kind", "width", "limits"),
    [("L", -4, (96, 100)), ("G", -4, (100, 104)), ("E", 4, (100, 104)), ("E", -4, (96, 100))],
)
@pytest.mark.parametrize("laws", [INDEP, "INDEP DISCRETE\n RNG CAP 1 1\n"])
def test_ranges(kind, width, limits, laws, tmp_path):
    core = extended(f"RANGES\n RNG CAP {width}\n").replace(" L  CAP", f" {kind}  CAP")
    row = read(tmp_path, core, laws=laws).row["CAP"]
    assert (row.lb, row.ub) == limits


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ("UP B ORDER 4", (0, 4, False)),
        ("UP ORDER -4", (None, -4, False)),
        ("LO B ORDER 3\n UP OTHER ORDER 4", (3, 4, False)),
        ("FX B ORDER 3", (3, 3, False)),
        ("FR B ORDER", (None, None, False)),
        ("MI ORDER", (None, None, False)),
        ("PL B ORDER", (0, None, False)),
        ("BV B ORDER 1", (0, 1, True)),
        ("LI B ORDER 2", (2, None, True)),
        ("UI B ORDER 1e+30", (0, None, True)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*negative upper bound")
def test_bounds(bounds, expected, tmp_path):
    var = read(tmp_path, extended(f"BOUNDS\n {bounds}\n")).column["ORDER"]
    assert (*var.bounds, var.is_integer()) == expected


@pytest.mark.parametrize(("least", "value"), [(25, 50 - 5 * 18.5), (60, 0)])
def test_a_semicontinuous_column_is_zero_or_within_its_bounds(least, value, tmp_path):
    core = extended(f"BOUNDS\n LO B ORDER {least}\n SC B ORDER 90\n")
    assert optimum(read(tmp_path, core)) == pytest.approx(value)


def test_a_marked_column_without_bounds_is_binary(tmp_path):
    core = CORE.replace("COLUMNS\n", "COLUMNS\n M 'MARKER' 'INTORG'\n")
    core = core.replace("    SELL ", " M 'MARKER' 'INTEND'\n SELL ", 1)
    assert optimum(read(tmp_path, core)) == pytest.approx(-3)


def test_only_the_first_of_rival_vectors_is_used(tmp_path):
    with pytest.warns(smc.SMCWarning, match="line 14: RHS has rival vectors"):
        assert read(tmp_path, extended(" OTHER CAP 5\n")).row["CAP"].ub == 100


@pytest.mark.parametrize("third", ["0.33", "0.3333"])
def test_rounded_probabilities_are_rescaled(third, tmp_path):
    with pytest.warns(smc.SMCWarning, match="add up to 0.99"):
        model = read(tmp_path, laws=re.sub(r"0\.[34]", third, INDEP))
    assert optimum(model) == pytest.approx(40 - 5 * 50 / 3)


@pytest.mark.parametrize(
    ("law", "numbers", "mean", "variance"),
    [
        ("NORMAL", "20 9", 20, 9),
        ("NORMAL ADD", "1 9", 21, 9),
        ("UNIFORM", "10 LATER 16", 13, 3),
        ("UNIFORM MULTIPLY", "0.5 0.8", 13, 3),
        ("LOGNORM", "1 0.25", math.exp(1.125), math.expm1(0.25) * math.exp(2.25)),
        ("GAMMA", "2 3", 6, 12),
        ("BETA", "2 3", 0.4, 0.04),
    ],
)
def test_the_parameters_of_continuous_laws(law, numbers, mean, variance, tmp_path):
    compiled = compile_model(read(tmp_path, laws=f"INDEP {law}\n RHS DEMAND {numbers}\n"))
    grid = (np.arange(100_000)[None, :] + 0.5) / 100_000
    draws = compiled.distribution.draw(grid, np.random.default_rng(0))
    values = compiled.program.slots.formulas(draws)
    assert (values.mean(), values.var()) == pytest.approx((mean, variance), rel=2e-3)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_the_files_names_survive_copies(copy, tmp_path):
    model = copy(read(tmp_path, encode=lambda text: text.replace("ORDER", "x(1,*)").encode()))
    assert solved(model).decision.to_dict() == {"x(1,*)": pytest.approx(20)}
    assert pyo.value(model.random["RHS DEMAND"]) == 20
    assert "right-hand side of DEMAND" in str(smc.describe(model))


def test_siblings_are_found_whatever_their_case_and_packing(tmp_path):
    read(tmp_path)
    (tmp_path / "news.tim").rename(tmp_path / "NEWS.TIME")
    (tmp_path / "news.sto").rename(tmp_path / "news.stoch.gz")
    assert optimum(smc.read_smps(tmp_path / "news")) == pytest.approx(-45)


def test_a_long_chain_of_scenarios(tmp_path):
    laws = "SCENARIOS\n SC S0 ROOT 0.0002\n RHS DEMAND 10\n" + "".join(
        f" SC S{k} S{k - 1} 0.0002\n" for k in range(1, 5000)
    )
    assert optimum(read(tmp_path, laws=laws)) == pytest.approx(-30)
