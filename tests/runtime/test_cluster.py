"""Runs on a real Dask cluster of separate processes, on the loopback interface."""

import gc
import io
import json
import os
import pickle
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest
from distributed import Client, LocalCluster
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy import stats

import pyomo_smc as smc
from bank import BANK
from failing_models import model, must_serve, newsvendor, solve
from problems.binary_links import depots
from problems.chances import flood
from problems.general_links import trucks
from problems.multistage import inventory
from problems.quadratic import build_dispatch
from problems.reservoir import reservoir
from pyomo_smc.cli.main import main
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.cluster import workers
from pyomo_smc.runtime.workers import Workers

pytestmark = pytest.mark.xdist_group("cluster")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as running:
        yield running


@pytest.fixture
def client(cluster):
    """A client whose cluster must be empty and idle again after the test."""
    with Client(cluster, set_as_default=False) as connected:
        yield connected
        for _ in range(600):
            if not (left := leftovers(connected)):
                break
            time.sleep(0.05)
        assert left == []


def leftovers(client):
    def held(dask_worker):
        plugins = [name for name in dask_worker.plugins if name.startswith("smc")]
        return [*dask_worker.data, *dask_worker.state.tasks, *plugins]

    scheduler = client.cluster.scheduler
    plugins = [name for name in scheduler.worker_plugins if name.startswith("smc")]
    on_workers = client.run(held, on_error="ignore").values()
    return [*scheduler.tasks, *plugins, *(name for names in on_workers for name in names)]


def bits(report):
    history = report.history.drop(columns="seconds", errors="ignore").to_csv()
    figures = report.objective.mean, report.objective.half_width, report.gap
    ending = report.termination, report.message, report.scenario_solves
    return repr(figures), ending, report.decision.to_numpy().tobytes(), history


def simulated():
    return newsvendor(smc.Simulator(lambda rng, n: rng.gamma(9, 10, (n, 1))))


def simulated_normal():
    law = stats.Normal(mu=100, sigma=20)
    return newsvendor(smc.Simulator(lambda rng, n: law.sample((n, 1), rng=rng)))


def ruled():
    m = model(stats.norm(), stats.norm())
    smc.random_param(m.d, lambda m, i: stats.Normal(mu=50 + i, sigma=10))
    m.short = pyo.Constraint(expr=m.y >= m.d[0] + m.d[1] - m.x)
    m.cost = pyo.Objective(expr=m.x + 4 * m.y)
    return m


MANPOWER = BANK["manpower-10"].build
SOLVES = {
    "many chunks": (MANPOWER, {"samples": 10_001, "groups": 7, "rel_tol": 1e-4}),
    "series": (MANPOWER, {"method": "series", "sampler": "lhs", "rel_tol": 3e-3}),
    "spsa": (MANPOWER, {"gradient": "spsa", "max_iterations": 1}),
    "risk": (MANPOWER, {"risk": smc.CVaR(0.9, 0.5), "rel_tol": 1e-2}),
    "control": (BANK["aircraft"].build, {"variance_reduction": "control", "rel_tol": 2e-2}),
    "exact": (BANK["aircraft"].build, {"exact": True, "method": "lshaped"}),
    "integrated": (BANK["stocking"].build, {"exact": True}),
    "quadratic": (build_dispatch, {}),
    "feasibility cuts": (lambda: must_serve(stats.uniform(0, 5), stats.uniform(1, 2)), {}),
    "chance": (flood().build, {"rel_tol": 0.1}),
    "infeasible": (lambda: must_serve(stats.norm(100, 20)), {}),
    "budget ends a batch": (MANPOWER, {"samples": 1024, "max_samples": 17_000}),
    "lambda": (simulated, {"rel_tol": 1e-2}),
    "a Normal in a closure": (simulated_normal, {"rel_tol": 1e-2}),
    "rule": (ruled, {}),
    "periods": (lambda: inventory(3, False, False), {"rel_tol": 0.03}),
    "binary links": (depots, {"rel_tol": 1e-2}),
    "kept bases": (reservoir, {"method": "lshaped", "rel_tol": 1e-3}),
}


@pytest.mark.parametrize(("build", "options"), SOLVES.values(), ids=SOLVES)
def test_a_solve_has_the_bits_of_a_local_one(client, build, options):
    assert bits(solve(build(), executor=client, **options)) == bits(solve(build(), **options))


def test_boxes_and_groups_of_integer_recourse_have_the_bits_of_a_local_solve(client, monkeypatch):
    def solved(**options):
        m = trucks(smc.Discrete([31.5, 38.25, 47.5, 52, 66.75, 70, 84.5, 93]), balanced=True)
        return bits(solve(m, method="lshaped", **options))

    monkeypatch.setattr("pyomo_smc.methods.integer.ladder._FIRST_FORM", 20)
    assert solved(executor=client) == solved()


@pytest.mark.parametrize("span", [2, 16])
def test_the_bits_do_not_depend_on_the_chunks_in_a_task(monkeypatch, span):
    def figures():
        report = solve(m := MANPOWER(), samples=13_456, groups=100, threads=1)
        return bits(report), smc.evaluate(m, samples=800_001, threads=1).quantile(0.9)

    expected = figures()
    monkeypatch.setattr(Workers, "span", lambda *_: span)
    assert figures() == expected


def test_the_calls_around_a_solve_have_the_bits_of_local_ones(client):
    solve(m := ruled())
    there, here = (smc.evaluate(m, record=[m.y], samples=999, executor=e) for e in (client, None))
    pd.testing.assert_frame_equal(there.scenarios, here.scenarios, check_exact=True)
    assert (there.objective, there.quantile(0.9)) == (here.objective, here.quantile(0.9))
    assert bits(smc.certify(m, executor=client)) == bits(smc.certify(m))
    assert str(smc.value_of_information(m, executor=client)) == str(smc.value_of_information(m))


def test_the_client_can_stand_in_either_interface_and_stays_out_of_the_results(client):
    old, new = pyo.SolverFactory("smc"), SolverFactory("smc")
    old.options["executor"] = new.config.executor = client
    results = old.solve(ruled())
    assert bits(pickle.loads(pickle.dumps(results.smc))) == bits(new.solve(ruled()).smc)


def test_the_command_takes_a_scheduler(client, capsys, tmp_path):
    (file := tmp_path / "kiosk.py").write_text(
        "import pyomo_smc as smc\n"
        "from failing_models import newsvendor\n"
        "def draw(rng, n):\n"
        "    return rng.gamma(9, 10, (n, 1))\n"
        "model = newsvendor(smc.Simulator(draw))\n"
    )
    command = ["solve", str(file), "--rel-tol=0.01"]
    before = client.cluster.scheduler.n_tasks
    printed = []
    for more in ([], ["--scheduler", client.scheduler.address]):
        assert main([*command, "--json", "--method=lshaped", *more]) == 0
        printed.append(json.loads(capsys.readouterr().out))
    assert printed[0] == printed[1]
    assert client.cluster.scheduler.n_tasks > before


def during_iteration(monkeypatch, number, action):
    record = Run.record

    def recorded(self, *arguments, **more):
        record(self, *arguments, **more)
        if len(self.history) == number:
            action()

    monkeypatch.setattr(Run, "record", recorded)


def test_a_pass_moves_the_same_bytes_whatever_the_sample(client, monkeypatch):
    passes, run = [], workers.Cluster.run

    def weighed(self, tasks):
        tasks = list(tasks)
        results = list(run(self, tasks))
        passes.append(len(pickle.dumps([tasks, results])))
        yield from results

    def interrupt():
        moved.append(passes[-1])
        raise KeyboardInterrupt

    monkeypatch.setattr(workers.Cluster, "run", weighed)
    during_iteration(monkeypatch, 1, interrupt)
    moved = []
    for samples in (2**14, 2**18):
        solve(MANPOWER(), executor=client, samples=samples, groups=8)
    assert 1000 < moved[1] < 1.05 * moved[0]


def test_losing_every_worker_and_gaining_others_changes_nothing(client, monkeypatch):
    options = {"samples": 2**13, "rel_tol": 1e-4}
    expected, first = bits(solve(MANPOWER(), **options)), set(client.nthreads())

    def kill():
        # Their nannies start new ones, which have never seen the problem.
        for nanny in client.cluster.workers.values():
            threading.Timer(0.01, os.kill, (nanny.pid, 9)).start()

    during_iteration(monkeypatch, 2, kill)
    assert bits(solve(MANPOWER(), executor=client, **options)) == expected
    client.wait_for_workers(2)
    assert first.isdisjoint(client.nthreads())


def test_an_error_on_a_worker_is_the_one_raised_locally(client):
    def draw(rng, n):
        if n > 500:
            raise RuntimeError("out of weather")
        return rng.random((n, 1))

    messages = []
    for executor in (client, None):
        with pytest.raises(smc.ModelError, match="out of weather") as caught:
            solve(newsvendor(smc.Simulator(draw)), samples=1000, executor=executor)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_a_time_limit_ends_work_that_would_take_hours(client):
    options = {"samples": 2**36, "max_samples": 2**40, "time_limit": 1}
    assert solve(MANPOWER(), executor=client, **options).termination == "maxTimeLimit"


def test_so_does_ctrl_c(client, monkeypatch):
    ask = workers.Cluster._ask

    def interrupted(self, question):
        if len(self._futures) > 2:
            raise KeyboardInterrupt
        return ask(self, question)

    monkeypatch.setattr(workers.Cluster, "_ask", interrupted)
    report = solve(MANPOWER(), executor=client, samples=2**36, max_samples=2**40)
    assert report.termination == "userInterrupt"


def test_every_kind_of_law_travels_in_a_script_that_imports_pyomo_first(client):
    script = """
import sys
import pyomo.environ as pyo
from distributed import Client
from scipy import stats
from scipy.special import expit
import pyomo_smc as smc

laws = [
    stats.norm(5, 1), stats.lognorm(0.3), stats.gamma(3), stats.poisson(4), stats.triang(0.3),
    stats.Normal(mu=5, sigma=2), 2 * stats.Uniform(a=0, b=3), smc.Discrete([1, 5]),
    stats.truncate(stats.Normal(mu=5, sigma=2), 3, 9), stats.rv_histogram(([1, 3], [0, 2, 4]))(),
    stats.multivariate_normal([3, 4]), smc.Correlated(stats.Normal(mu=5, sigma=2), 0.5),
    smc.Scenarios([[1, 2], [4, 3]]), smc.Simulator(lambda rng, n: expit(rng.normal(size=(n, 2)))),
]
m = pyo.ConcreteModel()
m.d = pyo.Param(range(len(laws)), range(2), mutable=True)
m.x, m.y = pyo.Var(initialize=2), pyo.Var(m.d.index_set(), bounds=(0, None))
m.short = pyo.Constraint(m.d.index_set(), rule=lambda m, *k: m.y[k] >= pyo.sqrt(m.d[k]**2) - m.x)
m.cost = pyo.Objective(expr=m.x + sum(m.y.values()))
smc.first_stage(m.x)
for k, law in enumerate(laws):
    smc.random_param(m.d[k, :], law)
with Client(sys.argv[1]) as client:
    there, here = (smc.evaluate(m, samples=1024, executor=e).objective for e in (client, None))
assert there == here and here.half_width < 1
"""
    subprocess.run([sys.executable, "-c", script, client.scheduler.address], check=True)


def test_a_law_that_cannot_travel_is_refused(client):
    lock = threading.Lock()
    m = newsvendor(smc.Simulator(lambda rng, n: lock and rng.random((n, 1))))
    with pytest.raises(smc.ModelError, match="cannot be sent to the cluster"):
        solve(m, executor=client)


def test_a_module_that_the_workers_lack_is_named(client, tmp_path, monkeypatch):
    (tmp_path / "weather.py").write_text("def draw(rng, n):\n    return rng.random((n, 1))\n")
    monkeypatch.syspath_prepend(tmp_path)
    m = newsvendor(smc.Simulator(__import__("weather").draw))
    with pytest.raises(smc.SMCError, match=r"No module named 'weather'.*every worker"):
        solve(m, executor=client)


def test_a_law_that_changes_on_the_way_is_refused(client, monkeypatch):
    monkeypatch.setenv("MEAN_DEMAND", "100")
    draw = lambda rng, n: rng.normal(float(os.getenv("MEAN_DEMAND", "0")), 1, (n, 1))  # noqa: E731
    with pytest.raises(smc.SMCError, match="other draws on a worker"):
        solve(newsvendor(smc.Simulator(draw)), executor=client)


def test_an_empty_cluster_is_waited_for_until_its_client_closes():
    with LocalCluster(n_workers=0, **LOOPBACK) as empty, Client(empty) as own:
        log = io.StringIO()
        report = solve(ruled(), executor=own, time_limit=2, tee=log)
        assert report.termination == "maxTimeLimit"
        assert "had no worker" in report.message
        assert "Waiting for a worker" in log.getvalue()
        threading.Timer(0.3, own.close).start()
        with pytest.raises(smc.SMCError, match="can no longer be reached") as lost:
            solve(m := ruled(), executor=own)
        assert lost.value.decision
        assert all(m.find_component(name).ctype is pyo.Var for name in lost.value.decision)


def test_only_a_running_client_is_an_executor(cluster):
    with pytest.raises(smc.OptionError, match=r"dask\.distributed\.Client"):
        solve(ruled(), executor=cluster)
    with Client(cluster, set_as_default=False) as closed:
        pass
    with pytest.raises(smc.OptionError, match="closed"):
        solve(ruled(), executor=closed)


def test_without_the_extra_the_message_says_how_to_get_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(smc.OptionError, match="pip install"):
        solve(ruled(), executor=object())
    core = Path(__file__).parents[2] / "examples" / "smps" / "bakery.cor"
    assert main(["solve", str(core), "--scheduler", "somewhere"]) == 2
    assert "pip install" in capsys.readouterr().err


def test_no_thread_local_is_left_to_the_garbage_collector():
    """On Python 3.11 that deadlocks a worker, if it happens while Dask's profiler takes frames."""
    solve(MANPOWER(), threads=1)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        solve(MANPOWER(), threads=1)
        gc.collect()
        assert not any(isinstance(found, threading.local) for found in gc.garbage)
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
