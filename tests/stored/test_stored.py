"""What earlier releases wrote still opens. ``make.py`` wrote each folder."""

import io
import json
import lzma
import pickle
import subprocess
import sys
from pathlib import Path

import cloudpickle
import make
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from pyomo_smc.cli.main import main
from pyomo_smc.modeling.annotations import versioning

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_smc.SMCWarning")
HERE = Path(__file__).parent
each_folder = pytest.mark.parametrize("folder", sorted(HERE.glob("format*")), ids=lambda f: f.name)

# For demands of 3, 5 or 7 with chances 0.3, 0.4 and 0.3, each good's best order is 5.
OPTIMUM = 2 * (5 + 1 - 3 * 4.4)


def stored(folder, name):
    if name != "cloudpickle":
        # These hold objects of both libraries, which their earlier releases cannot open.
        pytest.importorskip("pandas", minversion="3")
        pytest.importorskip("scipy", minversion="1.16")
    return lzma.decompress((folder / f"{name}.pickle.xz").read_bytes())


def assert_same_answers(m, expected):
    found = make.figures(m)
    assert found["first stage"] == expected["first stage"]
    assert abs(found["optimum"] - expected["optimum"]) <= found["slack"] + expected["slack"]
    return found["optimum"]


def test_the_present_format_is_stored():
    assert (HERE / f"format{versioning.FORMAT}").is_dir()


@pytest.fixture(scope="module")
def rebuilt():
    return {name: make.figures(m)["optimum"] for name, m in make.models().items()}


@each_folder
def test_models_give_the_answers_that_they_gave_and_those_of_rebuilt_ones(folder, rebuilt):
    models = pickle.loads(stored(folder, "models"))
    for name, expected in json.loads((folder / "figures.json").read_text()).items():
        optimum = assert_same_answers(models[name], expected)
        assert name.startswith("smps") or optimum == pytest.approx(rebuilt[name], rel=1e-9)
    assert [var.value for var in models["solved"].order.values()] == pytest.approx([5, 5])


@each_folder
def test_an_opened_model_can_be_annotated_further_and_pickled_again(folder):
    m = pickle.loads(stored(folder, "models"))["multivariate"]
    with pytest.raises(smc.ModelError, match="only part of the joint law"):
        smc.random_param(m.demand["milk"], stats.norm())
    with pytest.raises(smc.ModelError, match="both first_stage and second_stage"):
        smc.first_stage(m.shop.sold)
    smc.random_param(m.demand, make.laws()["discrete"])
    assert make.solve(pickle.loads(pickle.dumps(m))).smc.objective.mean == pytest.approx(OPTIMUM)


@each_folder
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="cloudpickle stores bytecode")
def test_a_cloudpickled_lambda_opens(folder):
    expected = json.loads((folder / "figures.json").read_text())["simulator"]
    assert_same_answers(pickle.loads(stored(folder, "cloudpickle")), expected)


@pytest.mark.parametrize(
    ("name", "costs"),
    [
        # The orders are 6 and 9, and the fees 2. The boom's demand for bread is unlimited.
        ("named rows", [17 - 3 * (4 + 9), 17 - 3 * (6 + 7), 17 - 3 * (6 + 8)]),
        # The order is 7, which fills the boom's shelf.
        ("from scenarios", [7 - 3 * 4, 7 - 3 * 6, 7 - 6 * 7]),
    ],
)
def test_opened_scenarios_keep_their_names_and_limits(name, costs):
    m = pickle.loads(stored(HERE / "format1", "models"))[name]
    make.solve(m)
    found = smc.evaluate(m, record=[m.order]).scenarios["objective"]
    assert found.to_dict() == pytest.approx(dict(zip(make.YEARS, costs, strict=True)))


def test_opened_periods_keep_their_marks_and_their_policy():
    m = pickle.loads(stored(HERE / "format2", "models"))["abstract periods"].create_instance()
    policy = pickle.loads(stored(HERE / "format2", "values"))["periods"].smc.policy
    # Each of three weeks is one good's problem, and there is one fee.
    assert smc.evaluate(m, policy=policy).objective.mean == pytest.approx(1 + 3 * (5 - 3 * 4.4))


def test_opened_chances_keep_their_rows_their_order_and_their_figures():
    m = pickle.loads(stored(HERE / "format2", "models"))["chances"]
    old = pickle.loads(stored(HERE / "format2", "values"))["chances"].smc
    for report in (old, make.solve(m).smc):
        # Milk must cover its largest demand, and bread's free optimum covers 70% of its own.
        assert list(report.decision) == pytest.approx([5, 7, 1, 1])
        assert [chance.mean for chance in report.chances] == pytest.approx([1, 0.7])


@each_folder
def test_results_and_values_open_whole(folder):
    old, new = pickle.loads(stored(folder, "values")), make.values()
    for name in ("classic", "contrib"):
        assert old[name].smc.objective.mean == pytest.approx(OPTIMUM)
        assert list(old[name].smc.decision) == pytest.approx([5, 5, 1, 1])
        assert "Expected" in str(old[name].smc)
        assert "<table" in old[name].smc._repr_html_()
    m = make.newsvendor(old["laws"][0])
    m.solutions.load_from(old["unloaded"])
    assert pyo.value(m.order["milk"]) == old["unloaded"].smc.decision["order[milk]"]
    assert sorted(old["contrib"].solution_loader.get_vars().values())[-1] == pytest.approx(5)
    assert old["solver"].solve(m).smc.objective.mean == pytest.approx(OPTIMUM)
    assert old["evaluation"].scenarios.equals(new["evaluation"].scenarios)
    assert old["evaluation"].quantile(0.5) == new["evaluation"].quantile(0.5)
    assert str(old["evaluation"]) == str(new["evaluation"])
    for name in ("printed", "errors"):
        assert list(map(type, old[name])) == list(map(type, new[name]))
        assert all(map(str, old[name]))
    assert old["printed"][:2] == new["printed"][:2]
    del old["public"]["__version__"]
    assert all(thing is getattr(smc, name) for name, thing in old["public"].items())


def test_a_process_that_has_not_imported_the_package_opens_them():
    program = (
        "import pickle, sys; m = pickle.load(sys.stdin.buffer); import pyomo.environ as pyo; "
        "print(pyo.SolverFactory('smc').solve(m['discrete']).smc.objective.mean)"
    )
    path = f"import sys; sys.path[:0] = {[str(HERE), str(Path(smc.__file__).parents[1])]!r}; "
    # The rules' module must not import the package first, so it gets a stand-in.
    late = (
        "import types; sys.modules['make'] = rules = types.ModuleType('make'); "
        f"vars(rules).update(dict.fromkeys({dir(make)!r}, len)); "
    )
    data = stored(HERE / "format0", "models")
    child = subprocess.run(
        [sys.executable, "-c", path + late + program], input=data, capture_output=True, check=True
    )
    assert float(child.stdout) == pytest.approx(OPTIMUM)


@each_folder
def test_smps_files_and_the_commands_json_mean_what_they_meant(folder, capfd):
    figures = json.loads((folder / "figures.json").read_text())
    for core in folder.glob("*.cor"):
        assert_same_answers(smc.read_smps(core), figures[f"smps {core.stem}"])
    assert main(["solve", str(folder / "discrete.cor"), "--json"]) == 0
    new = json.loads(capfd.readouterr().out)
    for key, value in json.loads((folder / "command.json").read_text()).items():
        assert new[key] == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize("dumps", [pickle.dumps, cloudpickle.dumps])
def test_new_pickles_name_only_paths_that_stay_put(dumps, tmp_path):
    with pytest.raises(smc.ModelError, match="SMPS cannot express") as refusal:
        smc.write_smps(make.newsvendor(stats.weibull_min(2)), tmp_path / "refused")
    others = [refusal.value, smc.plot.convergence, smc.plot.distribution]
    named = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    Noting(io.BytesIO(dumps([make.models(), make.values(), others]))).load()
    own = {(module, name) for module, name in named if module.startswith("pyomo_smc")}
    assert ("pyomo_smc.pickled", "Registry") in own
    assert not {pair for pair in own if pair[0] not in ("pyomo_smc", "pyomo_smc.pickled")}


def test_a_later_format_is_refused_before_its_unknown_classes_are_sought(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(versioning, "FORMAT", versioning.FORMAT + 1)
        data = pickle.dumps(make.newsvendor(stats.norm(10, 2)))
    with pytest.raises(smc.FormatError, match=r"pickled by a later pyomo-smc.*Upgrade"):
        pickle.loads(data.replace(b"Marginal", b"Newcomer"))
