"""The quick modes of the studies of the series, L-shaped and primal-dual methods."""

import os

import pytest

import applications
import primal_dual
import scenario_groups
import series_runs
import time_accuracy
import variance_reduction
from bank import BANK


def quick(study, capsys):
    """Return the cells of the printed tables' rows, headers included."""
    study.main(["--quick"])
    lines = capsys.readouterr().out.splitlines()
    return [line[2:-2].split(" | ") for line in lines if line.startswith("| ")]


@pytest.mark.parametrize(
    "study", [applications, scenario_groups, series_runs, time_accuracy, variance_reduction]
)
def test_the_quick_form_plots(study, tmp_path):
    pytest.importorskip("matplotlib")
    study.main(["--quick", "--plots", str(tmp_path)])
    assert len(list(tmp_path.glob("*.png"))) == 1


def test_every_series_run_stops(capsys):
    assert [row[1] for row in quick(series_runs, capsys)[1:3]] == ["3 of 3"] * 2


def test_five_draws_choose_a_worse_plan_than_the_series(capsys):
    header, few, series = quick(time_accuracy, capsys)
    assert float(few[header.index("Loss")]) > float(series[header.index("Loss")])


def test_groups_save_iterations_and_keep_the_optimum(capsys):
    _, one, many = quick(scenario_groups, capsys)
    assert float(many[3]) < float(one[3])
    assert len({one[5], one[8], many[5], many[8]}) == 1


def test_the_manpower_cost_is_the_computed_one(capsys):
    cost = float(quick(applications, capsys)[1][2].split()[0].replace(",", ""))
    assert cost == pytest.approx(BANK["manpower-10"].rp, abs=300)


@pytest.mark.skipif(not os.environ.get("SMC_SMPS_DIR"), reason="needs SMC_SMPS_DIR")
def test_combinations_save_iterations(capsys):
    _, benders, _, combined = quick(primal_dual, capsys)
    assert int(combined[2]) < int(benders[2])
