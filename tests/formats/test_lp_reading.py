"""LP and MPS files, against what they say and against the programs that write them."""

import gzip
from functools import partial
from math import inf

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from lp_contents import columns, limits, linear, read_text, rows

import pyomo_smc as smc


@pytest.fixture
def read(tmp_path):
    return partial(read_text, tmp_path)


def file_with(body):
    return f"min\n x\nst\n{body}\nend\n"


@pytest.mark.parametrize(
    ("text", "terms", "lower", "upper"),
    [
        ("2x+3y>=1", {"x": 2, "y": 3}, 1, inf),
        ("x - - 2 y + -3 * z =< -4", {"x": 1, "y": 2, "z": -3}, -inf, -4),
        ("x + 2 x\n - \n.5e1\n y\n =\n 1 \\ a remark", {"x": 3, "y": -5}, 1, 1),
        ("3 + x - 1 < 5", {"x": 1}, -inf, 3),
        ("-1e15 <= x + y <= 0.1", {"x": 1, "y": 1}, -1e15, 0.1),
        ("4 >= x + 1 >= 2", {"x": 1}, 1, 3),
        ("-inf <= x <= 2", {"x": 1}, -inf, 2),
        ("x >= -1e30", {"x": 1}, -inf, inf),
        ("1e-14 x + 1e19 y >= 1e-300", {"x": 1e-14, "y": 1e19}, 1e-300, inf),
        (">= 1", {}, 1, inf),
        ("0 <= 1", {}, -1, inf),
        ("2 e1 + 2e1 inflow \N{MINUS SIGN} x = 0", {"e1": 2, "inflow": 20, "x": -1}, 0, 0),
        ("p(01-01T00:00,a-b)#3 - f[a+b,2] = 0", {"p(01-01T00:00,a-b)#3": 1, "f[a+b,2]": -1}, 0, 0),
        ("\n gen + st\n + end <= 1", {"gen": 1, "st": 1, "end": 1}, -inf, 1),
    ],
)
def test_a_row_means_what_it_says(read, text, terms, lower, upper):
    assert rows(read(file_with(f" r: {text}"))) == {"r": (terms, lower, upper)}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", (0, inf, False)),
        ("bounds\n x Free", (-inf, inf, False)),
        ("bounds\n -Infinity <= x <= +INF", (-inf, inf, False)),
        ("bounds\n x >= -2\n 3 >= x", (-2, 3, False)),
        ("bounds\n x = 2", (2, 2, False)),
        ("bounds\n x <= -2", (0, -2, False)),
        ("Generals\n x", (0, inf, True)),
        ("Binaries x\nbounds\n x free", (0, 1, True)),
        ("bounds\n x = 1\nbin\nx\ngen\nsemi\nsos", (1, 1, True)),
    ],
)
def test_a_column_means_what_it_says(read, text, expected):
    assert columns(read(file_with(text))) == {"x": expected}


def test_the_objective_keeps_its_sense_and_constant(read):
    m = read("\\* a title *\\\nMAXIMIZE profit: 2 + 3 x - 7\nSubject To\nEnd")
    assert (m.objective.sense, linear(m.objective.expr)) == (pyo.maximize, ({"x": 3}, -5))


def test_rows_without_names_and_lazy_rows_are_kept(read):
    m = read(file_with(" x >= 1\n -x >= -4\nend: x <= 5\nLazy Constraints 2\n 7: x <= 3"))
    assert {name: limits(row) for name, row in m.row.items()} == {
        "row 1": (1, inf),
        "row 2": (-4, inf),
        "end": (-inf, 5),
        "7": (-inf, 3),
    }


def test_a_column_may_be_called_as_a_header_is(read):
    m = read(file_with(" r: bin + x >= 1\nbounds\nbin <= 4\ngeneral\n bin\n x"))
    assert columns(m) == {"x": (0, inf, True), "bin": (0, 4, True)}
    assert linear(read("Minimize\n  gen\nSubject To\nEnd").objective.expr) == ({"gen": 1}, 0)


@pytest.mark.parametrize(("floor", "least"), [(0, 0), (1, 2.5), (3, 3)])
def test_a_semicontinuous_column_is_zero_or_within_its_bounds(read, floor, least):
    m = read(file_with(f" x >= {floor}\nbounds\n 2.5 <= x <= 5\nSemi-Continuous\n x"))
    pyo.SolverFactory("highs").solve(m)
    assert m.column["x"].value == pytest.approx(least)


def test_a_misspelt_header_is_not_taken_for_a_column_in_silence(read):
    with pytest.warns(smc.SMCWarning, match="Binarys"):
        read(file_with("Generals\nBinarys\n x"))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (" r: x + [ x ^ 2 ] <= 1", "line 4: quadratic terms"),
        (" r: 2 x * y <= 1", "quadratic terms"),
        (" r: b = 1 -> x <= 1", "indicator constraints"),
        ("SOS\n s: S1:: x:1 y:2", "special ordered sets"),
        ("General Constraints\n g: x = MAX ( y , z )", "general constraints"),
        ("User Cuts\n x <= 1", "user cuts"),
        ("Maximize\n x", "several objectives"),
        (" r: x <= 1\n r: x >= 0", "line 5: row 'r' is declared twice"),
        (" r: x <= 2 y\n -x <= 1", "only a number on the right"),
        (" r: 2 <= x + y", "a row such as"),
        (" r: 2 (x + y) <= 1", r"found '\('"),
        (" r: x y <= 1", "found 'y'"),
        (" r: x <= 1,5", "decimal point"),
        (" r: nan x <= 1", "expected a number"),
        (" r: 1e25 x <= 1", "below 1e20"),
        (" r: x >= 1e25", "infinite limit of 'r'"),
        ("bounds\n 1 <= x >= 2", "must have the form"),
        ("bounds\n x <= 2 y", "one column's bounds"),
        ("semi\n x", "finite, positive upper bound"),
        (" r: bin >= 1\ngeneral\nbin\nx", "both a column and a header"),
        ("end\n r: x >= 1", "goes on after 'end'"),
    ],
)
def test_what_cannot_be_held_is_refused(read, body, cause):
    with pytest.raises(smc.FormatError, match=rf"model\.lp.*{cause}"):
        read(file_with(body))


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        ("", "a.lp", "empty"),
        ("max: 3x + 2y;\nc1: x + y <= 4;", "a.lp", "lp_solve"),
        ("min\n x + [ x * y ] / 2\nst\nend", "a.lp", "quadratic"),
        ("Minimize multi-objectives\n a: Priority=1\n x\nst\nend", "a.lp", "several objectives"),
        (file_with(""), "a.txt", r"End the name in \.lp or \.mps"),
    ],
)
def test_other_kinds_of_file_are_refused(read, text, name, cause):
    with pytest.raises(smc.FormatError, match=f"{name}.*{cause}"):
        read(text, name)


def test_a_file_cut_anywhere_is_refused(read):
    text = file_with(" r: 2 x + y >= 10\nbounds\n x <= 40\ngeneral\n y").rstrip()
    for size in range(len(text)):
        with pytest.raises(smc.FormatError):
            read(text[:size])


def test_compressed_and_missing_files(tmp_path):
    path = tmp_path / "model.LP.gz"
    with pytest.raises(smc.FormatError, match="cannot be read"):
        smc.read_lp(path)
    path.write_bytes(gzip.compress(file_with(" r: x >= 2").encode("utf-8-sig")))
    assert rows(smc.read_lp(str(path))) == {"r": ({"x": 1}, 2, inf)}


MPS = """\
NAME
OBJSENSE MAX
ROWS
 N cost
 N note
LAZYCONS
 L lazy
COLUMNS
 x cost 1 note 1e-13
 x lazy 2
RHS
 rhs cost 4 lazy 6
{}ENDATA
"""


def test_mps_keeps_free_and_lazy_rows_and_the_constant(read):
    m = read(MPS.format(""), "a.mps")
    assert rows(m) == {"note": ({"x": 1e-13}, -inf, inf), "lazy": ({"x": 2}, -inf, 6)}
    assert (m.objective.sense, linear(m.objective.expr)) == (pyo.maximize, ({"x": 1}, -4))


@pytest.mark.parametrize("section", ["QUADOBJ", "QCMATRIX lazy", "SOS", "INDICATORS", "GENCONS"])
def test_mps_refuses_what_is_not_linear(read, section):
    with pytest.raises(smc.FormatError, match=r"a\.mps, line 13: .*not supported"):
        read(MPS.format(f"{section}\n x x 1\n"), "a.mps")


def generated(seed):
    """Return a bounded, feasible MILP with every kind of row and bound."""
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    bounds = [(0, None), (None, None), (None, 3), (-2, 5), (1, 1), (0, 1)]
    domains = [pyo.Reals, pyo.Integers]
    m.x = pyo.Var(range(6), bounds=lambda _, j: bounds[j], domain=lambda *_: rng.choice(domains))
    m.rows = pyo.ConstraintList()
    for var in m.x.values():
        m.rows.add((-9, var, 9))
    for below, above in [(None, 2), (-2, None), (0, 0), (-1, 3)]:
        weights = rng.integers(-8, 9, 6) / 4
        total = float(weights.sum())
        body = sum(float(weight) * m.x[j] for j, weight in enumerate(weights))
        lower, upper = (None if room is None else total + room for room in (below, above))
        m.rows.add((lower, body, upper))
    cost = sum(rng.normal() * var for var in m.x.values()) + rng.normal()
    m.cost = pyo.Objective(expr=cost, sense=pyo.maximize if seed % 2 else pyo.minimize)
    return m


def optimum(m):
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0})
    return pyo.value(next(m.component_data_objects(pyo.Objective)))


@pytest.mark.parametrize("seed", range(6))
def test_files_by_pyomo_and_highs_have_the_optimum_of_their_model(seed, tmp_path):
    m = generated(seed)
    paths = [str(tmp_path / name) for name in ("a.lp", "a.mps", "b.lp", "b.mps")]
    for path in paths[:2]:
        m.write(path, io_options={"symbolic_solver_labels": True})
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(paths[0])
    for path in paths[2:]:
        highs.writeModel(path)
    assert [optimum(smc.read_lp(path)) for path in paths] == pytest.approx([optimum(m)] * 4)
