"""A solve leaves the process, and the user's files, fit for what comes next."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest

import pyomo_smc as smc
from bank import BANK
from pyomo_smc.cli.main import main
from pyomo_smc.runtime.cores import usable_cores

BAKERY = Path(__file__).parents[1] / "examples/smps/bakery.cor"


def highs_solves(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVariable(0, 1)
    return highs.run() == highspy.HighsStatus.kOk


@pytest.mark.parametrize(("before", "after"), [(3, 1), (1, 3), (2, 2)])
def test_highs_takes_any_count_of_threads_before_and_after(before, after):
    highspy.Highs.resetGlobalScheduler(True)
    assert highs_solves(before)
    assert pyo.SolverFactory("smc").solve(BANK["newsvendor"].build(), threads=1).smc.converged
    assert highs_solves(after)
    highspy.Highs.resetGlobalScheduler(True)


def test_a_solve_works_with_numba_switched_off():
    code = (
        "import pyomo.environ as pyo; from bank import BANK; p = BANK['product-mix'];"
        "r = pyo.SolverFactory('smc').solve(p.build(), rel_tol=0.02).smc;"
        "print(r.termination, abs(r.objective.mean / p.rp - 1) < 0.04)"
    )
    env = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert done.stdout.split() == ["optimal", "True"], done.stderr


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("0::/pod/job", {"pod/cpu.max": "200000 100000", "pod/job/cpu.max": "max 100000"}, 2),
        ("3:cpu,cpuacct:/x", {"cpu/cpu.cfs_quota_us": "4000", "cpu/cpu.cfs_period_us": "1000"}, 4),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1000"}, 16),
        ("", {}, 16),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, own, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cores(tmp_path) == cores


def hold_open(monkeypatch, path):
    """Refuse to replace a file, as Windows does while a spreadsheet has it."""
    path.write_text("old")
    replace = os.replace

    def refusing(source, target):
        if Path(target) == path:
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


def test_a_plan_that_cannot_replace_its_file_is_kept_beside_it(tmp_path, monkeypatch, capsys):
    hold_open(monkeypatch, plan := tmp_path / "plan.csv")
    (tmp_path / "plan-1.csv").write_text("another")
    assert main(["solve", str(BAKERY), "--output", str(plan)]) == 2
    printed = capsys.readouterr()
    assert "Decision:" in printed.out
    assert "cannot be replaced" in printed.err
    assert "plan-2.csv" in printed.err
    texts = {path.name: path.read_text()[:14] for path in tmp_path.iterdir()}
    assert texts == {"plan.csv": "old", "plan-1.csv": "another", "plan-2.csv": "variable,value"}


def test_smps_files_are_kept_together(tmp_path, monkeypatch):
    hold_open(monkeypatch, tmp_path / "m.sto")
    with pytest.raises(OSError, match=r"m-1\.sto.*m-1\.tim.*m-1\.cor"):
        smc.write_smps(smc.read_smps(BAKERY), tmp_path / "m")
    assert len(smc.read_smps(tmp_path / "m-1.cor").column) == len(smc.read_smps(BAKERY).column)
    assert not (tmp_path / "m.cor").exists()
