"""The command on a problem with three periods, whose published optimum is 62,500."""

import json
import re
import shlex
import shutil
from html import unescape
from pathlib import Path

import pytest

import pyomo_smc as smc
from pyomo_smc.cli.main import main


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[2] / "examples" / "smps", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capfd.readouterr())


def test_json_has_the_keys_of_a_two_stage_solve(run):
    status, out, err = run("solve seasons.cor --json --method nested")
    assert (status, err) == (0, "")
    assert json.loads(out) == {
        "termination": "optimal",
        "objective": dict.fromkeys(("mean", "low", "high"), pytest.approx(62500)),
        "gap": pytest.approx(0, abs=1e-2),
        "decision": pytest.approx({"MAKE1": 200, "EXTRA1": 0, "STOCK1": 100}),
        "method": "nested",
        "exact": True,
        "seed": 0,
    }


def test_info_counts_the_periods_and_the_paths(run):
    status, out, _ = run("info seasons.cor")
    facts = {line[:20].strip(): line[20:] for line in out.splitlines()}
    assert status == 0
    assert facts["Periods"] == "3, from SPRING to AUTUMN"
    assert facts["In a period"] == "3 variables"
    assert facts["Whole horizon"] == "9 variables, 3 constraints"
    assert (facts["Scenarios"], facts["Decided now"]) == ("4", "MAKE1, EXTRA1, STOCK1")


def test_a_solve_goes_on_from_the_policy_that_an_unfinished_one_saved(run):
    run("solve seasons.cor --method nested --max-iterations 1 --save-policy p")
    assert run("solve seasons.cor --policy p --save-policy p")[0] == 0
    followed = smc.evaluate(smc.read_smps("seasons.cor"), policy=smc.load_policy("p"))
    assert followed.objective.mean == pytest.approx(62500)


def test_no_policy_is_saved_for_an_infeasible_problem(run):
    core = Path("seasons.cor")
    limits = "".join(f" UP BOUND EXTRA{t} 0\n" for t in (1, 2, 3))
    core.write_text(core.read_text().replace("ENDATA", f" LO BOUND STOCK3 900\n{limits}ENDATA"))
    status, _, err = run("solve seasons.cor --save-policy p --report out.html")
    assert status == 1
    assert "there is no policy" in err
    assert not Path("p").exists()
    assert "No plan was found" in Path("out.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("convert seasons.cor --output out.cor", "for two-stage models"),
        ("convert seasons.cor --output out.mps", "for two-stage models"),
        ("solve bakery.cor --save-policy out", "more than two stages"),
        ("solve seasons.cor --save-policy seasons.sto", "would be overwritten"),
        ("solve seasons.cor --policy bakery.sto --output bakery.sto", "would be overwritten"),
        ("solve seasons.cor --policy absent", "Cannot read the policy"),
        ("solve seasons.cor --policy bakery.sto", "'bakery.sto'"),
        ("solve seasons.cor --risk CVaR(0.9)", "nested"),
    ],
)
def test_what_cannot_be_done_is_refused(run, line, message):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err
    assert not list(Path().glob("out*"))


def test_the_report_is_about_the_policy_and_its_command_repeats_the_run(run):
    assert run("solve seasons.cor --risk CVaR(0.5,1,nested) --report out.html")[0] == 0
    page = unescape(Path("out.html").read_text(encoding="utf-8"))
    # Only the worst path counts: demands of 100, 300 and 300, with 100 stored and 100 extra.
    assert "That measure is 95,000" in page
    assert "The plan is a policy" in page
    assert "Drawn from every outcome" in page
    command = re.search("<pre>pyomo-smc (.*)</pre>", page)[1]
    assert json.loads(run(f"{command} --json")[1])["objective"]["mean"] == pytest.approx(95000)
