"""The command, given a file for each scenario."""

import html
import json
import re
import shlex
from pathlib import Path

import highspy
import numpy as np
import pytest
from scipy.optimize import linprog

from pyomo_smc.cli.main import main

NEWSVENDOR = """\
maximize
 profit: 5 sold - 2 order[a,1] + 1
subject to
 stock: sold - order[a,1] <= 0
 demand: sold <= {}
end
"""
FILES = "--scenarios 10.lp 20.lp 30.lp"
PROBLEM = f"{FILES} --first-stage order[*]"
# The critical ratio is 3/5, so the best order is 20.
PROFIT = 5 * (10 + 20 + 20) / 3 - 40 + 1


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for demand in (10, 20, 30):
        Path(f"{demand}.lp").write_text(NEWSVENDOR.format(demand))


@pytest.fixture
def run(capfd):
    return lambda line: (main(shlex.split(line)), *capfd.readouterr())


@pytest.fixture
def solve(run):
    def solved(line):
        status, out, err = run(f"solve {line} --json")
        assert status == 0, err
        result = json.loads(out)
        return result["objective"]["mean"], result["decision"]

    return solved


def test_the_plan_has_the_files_own_names(solve):
    assert solve(f"{PROBLEM} --output plan.csv") == (
        pytest.approx(PROFIT),
        {"order[a,1]": pytest.approx(20)},
    )
    assert Path("plan.csv").read_text().splitlines()[1].startswith('"order[a,1]",')


def test_probabilities_go_with_the_files_in_order(solve):
    profit, plan = solve(f"{PROBLEM} --probabilities 0.1 0.2 0.7")
    assert (profit, plan["order[a,1]"]) == pytest.approx((5 * (1 + 4 + 21) - 60 + 1, 30))


def test_files_of_one_name_in_several_folders_are_several_scenarios(solve):
    for demand in ("10", "20", "30"):
        Path(demand).mkdir()
        Path(f"{demand}.lp").rename(f"{demand}/model.lp")
    files = "--scenarios 10/model.lp 20/model.lp --scenarios 30/model.lp"
    assert solve(f"{files} --first-stage order*")[0] == pytest.approx(PROFIT)


def test_a_row_may_be_free_in_one_file(solve):
    Path("10.lp").write_text(NEWSVENDOR.format("1e30"))
    assert solve(PROBLEM)[0] == pytest.approx(5 * (30 + 20 + 30) / 3 - 60 + 1)


def test_a_semicontinuous_column_can_be_decided_now(solve):
    for path in Path().glob("*.lp"):
        more = "bounds\n 25 <= order[a,1] <= 40\nsemi\n order[a,1]\nend"
        path.write_text(path.read_text().replace("end", more))
    profit, plan = solve(PROBLEM)
    assert (profit, plan["order[a,1]"]) == pytest.approx((5 * (10 + 20 + 25) / 3 - 50 + 1, 25))


def test_info_and_convert_take_the_same_files(run, solve):
    assert re.search(r"Scenarios +3\nDecided now +order\[a,1\]\n", run(f"info {PROBLEM}")[1])
    assert run(f"convert {PROBLEM} --output all.cor")[0] == 0
    assert solve("all.cor")[0] == pytest.approx(PROFIT)
    assert run(f"convert {PROBLEM} --output form.mps")[0] == 0
    highs = highspy.Highs()
    highs.silent()
    highs.readModel("form.mps")
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(PROFIT)


def test_the_report_has_a_command_that_repeats_the_run(solve):
    pytest.importorskip("matplotlib")
    first = solve(f"{PROBLEM} --probabilities 0.1 0.2 0.7 --report page.html")
    command = re.search("<pre>pyomo-smc solve (.*)</pre>", Path("page.html").read_text("utf-8"))
    assert solve(html.unescape(command[1])) == first


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve", "Name the problem"),
        ("solve 10.lp", "--scenarios FILE"),
        ("solve 10.lp 20.lp --first-stage order*", "need --scenarios"),
        (f"solve {FILES}", "needs --first-stage"),
        (f"solve 40.lp {PROBLEM}", "Unexpected argument '40.lp'"),
        (f"solve {PROBLEM} --time a.tim", "Unexpected argument 'a.tim'"),
        (f"solve {PROBLEM} --probabilities 0.5 0.5", "each file: 3, not 2"),
        (f"solve {PROBLEM} --probabilities 0.5 0.6 0.7", "(?i)probabilities"),
        (f"solve {PROBLEM} --probabilities nan 0.5 0.5", "(?i)probabilities"),
        (f"solve {PROBLEM} --scenarios 40.lp", "no file '40.lp'"),
        (f"solve {PROBLEM} --scenarios ./20.lp", "'20.lp' is named for two scenarios"),
        (f"solve {PROBLEM} --scenarios cut.lp", "cut.lp, line 5: .*truncated"),
        (f"info {PROBLEM} --scenarios other.lp", "other.lp.*spare.*scenario-files.md"),
        (f"solve {FILES} --first-stage size*", r"size\*"),
        (f"solve {PROBLEM} --output 30.lp", "would be overwritten"),
        (f"solve {PROBLEM} --logfile 20.lp", "would be overwritten"),
        (f"convert {PROBLEM} --scenarios a.mps --output a.mps", "would be overwritten"),
    ],
)
def test_bad_input_is_explained_and_harms_no_file(run, line, words):
    Path("cut.lp").write_text(NEWSVENDOR.format(5).removesuffix("end\n"))
    Path("other.lp").write_text(NEWSVENDOR.format(5).replace("+ 1", "- spare"))
    Path("a.mps").write_text("NAME")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert re.search(words, err), err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


HOURS = 24
CAPITAL = {"off-shore wind": 260.0, "solar": 110.0, "battery": 40.0}


def weather(year):
    """Return the wind, the sun, the load and the price of gas."""
    rng = np.random.default_rng(year)
    sun = np.maximum(0, -np.cos(np.arange(HOURS) * np.pi / 12)) * rng.uniform(0.4, 1)
    wind = np.maximum(0, rng.uniform(-0.2, 1, HOURS))
    return wind, sun, rng.uniform(50, 100, HOURS), rng.uniform(50, 90)


def network(pypsa, year):
    wind, sun, load, price = weather(year)
    n = pypsa.Network()
    n.set_snapshots(np.arange("2019-01-01T00", "2019-01-02T00", dtype="M8[h]").astype("M8[ns]"))
    n.add("Bus", "town")
    n.add("Load", "load", bus="town", p_set=load)
    n.add("Generator", "gas", bus="town", p_nom=200, marginal_cost=price)
    for name, share in (("off-shore wind", wind), ("solar", sun)):
        size = {"p_nom_extendable": True, "capital_cost": CAPITAL[name]}
        n.add("Generator", name, bus="town", p_max_pu=share, **size)
    size = {"p_nom_extendable": True, "capital_cost": CAPITAL["battery"], "max_hours": 4}
    n.add("StorageUnit", "battery", bus="town", efficiency_store=0.9, **size)
    return n


def extensive_form(probabilities):
    """Solve for the three sizes, then each year's wind, sun, gas, charge, discharge and level."""
    size = 3 + 6 * HOURS * len(probabilities)
    unit = np.eye(size)
    cost = unit[:3].T @ list(CAPITAL.values())
    below, equal, right = [], [], []
    for at, (year, probability) in enumerate(probabilities.items()):
        wind, sun, load, price = weather(year)
        blown, shone, gas, charge, discharge, level = unit[3:].reshape(-1, 6, HOURS, size)[at]
        cost += probability * price * gas.sum(axis=0)
        below += [blown - np.outer(wind, unit[0]), shone - np.outer(sun, unit[1])]
        below += [charge - unit[2], discharge - unit[2], level - 4 * unit[2]]
        equal += [blown + shone + gas + discharge - charge]
        equal += [np.diff(level, axis=0, prepend=0) - 0.9 * charge + discharge]
        right += [load, np.zeros(HOURS)]
    below = np.vstack(below)
    return linprog(cost, below, np.zeros(len(below)), np.vstack(equal), np.concatenate(right))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_pypsa_weather_years_match_their_extensive_form(suffix, solve, capfd):
    pypsa = pytest.importorskip("pypsa")
    years = {2018: 0.5, 2019: 0.3, 2020: 0.2}
    for year in years:
        model = network(pypsa, year).optimize.create_model()
        model.to_file(Path(f"{year}.{suffix}"), explicit_coordinate_names=True)
    capfd.readouterr()
    files = " ".join(f"{year}.{suffix}" for year in years)
    cost, plan = solve(
        f"--scenarios {files} --first-stage *_nom(* --probabilities 0.5 0.3 0.2 --rel-tol 1e-8"
    )
    expected = extensive_form(years)
    assert min(expected.x[:3]) > 1
    assert cost == pytest.approx(expected.fun, rel=1e-6)
    names = [
        "Generator_p_nom(off-shorewind)",
        "Generator_p_nom(solar)",
        "StorageUnit_p_nom(battery)",
    ]
    sizes = {name.partition("#")[0]: value for name, value in plan.items()}
    assert sizes == pytest.approx(dict(zip(names, expected.x, strict=False)), rel=1e-6)
