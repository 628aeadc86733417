"""What users may rely on. Add to these lists freely, but never remove or change an entry."""

import inspect
import re
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_smc as smc
from pyomo_smc.cli.main import main
from pyomo_smc.options.declarations import DECLARATIONS, IGNORED

DOCS = Path(__file__).parents[1] / "docs"
REFERENCE = (DOCS / "reference.md").read_text(encoding="utf-8")
STORED_POLICY = Path(__file__).parent / "stored" / "policies1" / "cuts.policy"

SIGNATURES = {
    "Autoregressive": "(mean, rho, noise, start=0)",
    "CVaR": "(alpha, weight=1.0, nested=False)",
    "Correlated": "(marginals, correlation)",
    "Discrete": "(values, probabilities=None)",
    "Estimate": "(mean, half_width, confidence=0.95)",
    "Markov": "(values, transitions, initial)",
    "Scenarios": "(table, probabilities=None, *, sheet=None, decimal=None)",
    "Simulator": "(draw)",
    "bounds": "(model, cells=64)",
    "certify": "(model, **options)",
    "chance": "(*constraints, probability)",
    "describe": "(model)",
    "evaluate": "(model, record=None, **options)",
    "first_stage": "(*components)",
    "from_scenarios": "(build, scenarios, first_stage=None, probabilities=None)",
    "load_policy": "(path)",
    "optimality_test": '(model, samples=None, gradient="duals", confidence=0.95, seed=0)',
    "plot.convergence": "(results, ax=None)",
    "plot.distribution": "(evaluation, ax=None)",
    "plot.paths": "(evaluation, component, ax=None)",
    "random_param": "(target, law, clip=None)",
    "read_lp": "(path)",
    "read_smps": "(core, time=None, stoch=None)",
    "second_stage": "(*components)",
    "stage": "(period, *components)",
    "stages": "(periods, ahead=())",
    "value_of_information": "(model, **options)",
    "write_smps": "(model, stem, samples=None, seed=0)",
}
ERRORS = {
    "SMCError": (Exception,),
    "FormatError": (smc.SMCError,),
    "ModelError": (smc.SMCError,),
    "OptionError": (smc.SMCError, ValueError),
    "SMCWarning": (UserWarning,),
}
NAMES = {*SIGNATURES, *ERRORS, "__version__"}

# By the heading of each object's table in the reference.
ATTRIBUTES = {
    "results.smc": "objective expected cvar gap tolerance decision history termination message "
    "converged infeasible_fraction infeasible_bound method exact seed scenario_solves policy "
    "chances chance_prices",
    "policy": "apply save",
    "estimate": "mean half_width low high confidence",
    "evaluation": "objective expected cvar infeasible_fraction infeasible_bound exact quantile "
    "quantile_error scenarios chances",
    "test": "accepted gradient statistic critical directions samples confidence",
    "value": "rp ws ev eev vss evpi ev_decision exact",
    "bracket": "low high",
}
HISTORY = "iteration samples objective scenario_solves seconds gap half_width"
HISTORY_OF_METHOD = {
    "lshaped": "bound",
    "extensive": "bound",
    "series": "width statistic critical test",
    "quasigradient": "",
}

OPTIONS_OF_EVALUATE = {
    "abs_tol": None,
    "confidence": 0.95,
    "exact": None,
    "executor": None,
    "max_samples": None,
    "policy": None,
    "rel_tol": None,
    "risk": None,
    "sampler": "sobol",
    "samples": None,
    "seed": 0,
    "threads": None,
    "time_limit": None,
    "timelimit": None,
    "variance_reduction": None,
}
OPTIONS = OPTIONS_OF_EVALUATE | {
    "gradient": "duals",
    "groups": None,
    "load_solutions": True,
    "logfile": None,
    "max_iterations": None,
    "method": "auto",
    "raise_exception_on_nonoptimal_result": False,
    "report_timing": False,
    "start": "mean_value",
    "step": None,
    "tee": False,
    "warmstart": False,
}
CHOICES = {
    "gradient": "duals differences spsa likelihood_ratio",
    "method": "auto series lshaped extensive quasigradient nested",
    "sampler": "sobol lhs antithetic mc",
    "start": "mean_value primal_dual",
    "variance_reduction": "additive piecewise control",
}
IGNORED_OPTIONS = (
    "file_determinism keepfiles solnfile solver_io suffixes symbolic_solver_labels timer "
    "working_dir"
)

BY_SCENARIO = "--scenarios --first-stage --probabilities"
FLAGS = {
    "": "-h --help --version",
    "info": f"{BY_SCENARIO} -h --help --time --stoch",
    "convert": f"{BY_SCENARIO} -h --help --time --stoch --output --samples --seed",
    "solve": f"{BY_SCENARIO} "
    "-h --help --time --stoch --json --output --report --abs-tol --confidence --exact "
    "--no-exact --gradient --groups --logfile --max-iterations --max-samples --method --rel-tol "
    "--report-timing --risk --sampler --samples --seed --start --step --tee --threads "
    "--scheduler --time-limit --variance-reduction --warmstart --policy --save-policy",
}


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def signature(function):
    """Write a signature as the reference does, without types."""
    parameters = inspect.signature(function).parameters.values()
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    return str(bare).replace("'", '"')


def documented(heading):
    """Return the names in the first column of the reference's table that has this heading."""
    rows = REFERENCE.split(f"\n| {heading} |")[1].split("\n\n")[0].splitlines()[2:]
    return {name for row in rows for name in re.findall(r"`(\w+)", row.split("|")[1])}


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", text))


@pytest.fixture
def model():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=100)
    m.order = pyo.Var(domain=pyo.NonNegativeReals, initialize=90)
    m.sold = pyo.Var(bounds=(0, m.demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(expr=5 * m.sold - 2 * m.order, sense=pyo.maximize)
    smc.first_stage(m.order)
    smc.random_param(m.demand, smc.Discrete([80, 100, 120]))
    return m


def test_the_package_offers_these_names_and_no_others():
    assert set(smc.__all__) == {name.partition(".")[0] for name in NAMES}
    assert public(smc) == set(smc.__all__) - {"__version__"}
    assert public(smc.plot) == set(smc.plot.__all__)
    assert {f"plot.{name}" for name in smc.plot.__all__} == {n for n in NAMES if "." in n}


def test_the_reference_has_exactly_these_names():
    assert set(re.findall(r"(?<![\w.])smc\.((?:plot\.)?\w+)", REFERENCE)) == NAMES


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures_are_held_and_documented(name):
    module = smc.plot if "." in name else smc
    assert signature(getattr(module, name.rpartition(".")[2])) == SIGNATURES[name]
    assert f"`smc.{name}{SIGNATURES[name]}`" in REFERENCE


def test_errors_keep_their_bases():
    assert {name: getattr(smc, name).__bases__ for name in ERRORS} == ERRORS


@pytest.mark.parametrize(
    ("heading", "call"),
    [
        ("results.smc", lambda m: pyo.SolverFactory("smc").solve(m).smc),
        ("results.smc", smc.certify),
        ("estimate", lambda m: smc.evaluate(m).objective),
        ("evaluation", smc.evaluate),
        ("policy", lambda _: smc.load_policy(STORED_POLICY)),
        ("test", smc.optimality_test),
        ("value", smc.value_of_information),
        ("bracket", smc.bounds),
    ],
)
def test_results_have_exactly_the_documented_attributes(heading, call, model):
    assert public(call(model)) == set(ATTRIBUTES[heading].split()) == documented(f"`{heading}.`")


def test_quantile_keeps_its_signature(model):
    assert signature(smc.evaluate(model).quantile) == "(p)"


def test_a_description_is_only_for_printing(model):
    assert public(smc.describe(model)) == set()


@pytest.mark.parametrize(
    "given",
    [
        smc.Autoregressive(0, 0.5, None),
        smc.Markov([1], [[1]], [1]),
        smc.CVaR(0.9),
        smc.Correlated([], 0.5),
        smc.Discrete([1]),
        smc.Scenarios([[1]]),
        smc.Simulator(print),
    ],
    ids=lambda given: type(given).__name__,
)
def test_laws_and_risk_show_only_their_arguments(given):
    assert public(given) == set(inspect.signature(type(given)).parameters)


@pytest.mark.parametrize("method", HISTORY_OF_METHOD)
def test_the_history_keeps_its_columns(method, model):
    history = pyo.SolverFactory("smc").solve(model, method=method, rel_tol=1e-2).smc.history
    assert set(history) == {*HISTORY.split(), *HISTORY_OF_METHOD[method].split()}


def test_the_reference_has_exactly_these_columns():
    assert documented("Column") == set(" ".join([HISTORY, *HISTORY_OF_METHOD.values()]).split())


def test_options_keep_their_names_and_defaults():
    assert {option.name: option.default for option in DECLARATIONS} == OPTIONS
    assert {o.name for o in DECLARATIONS if o.for_evaluate} == set(OPTIONS_OF_EVALUATE)
    assert set(IGNORED) == set(IGNORED_OPTIONS.split())
    assert documented("Option") == set(OPTIONS)


def test_options_keep_their_choices():
    choices = {
        option.name: " ".join(re.findall(r'"(\w+)"', option.domain.description))
        for option in DECLARATIONS
        if option.domain.description.startswith("one of")
    }
    assert choices == CHOICES


@pytest.mark.parametrize("call", [smc.evaluate, smc.certify, smc.value_of_information])
@pytest.mark.parametrize("given", [{"tee": True}, {"options": {"tee": True}}, {"keepfiles": True}])
def test_only_a_solve_takes_pyomos_keywords(call, given, model):
    with pytest.raises(smc.OptionError, match="belongs to a solve"):
        call(model, **given)


@pytest.mark.parametrize("command", FLAGS)
def test_commands_keep_their_flags(command, capfd):
    with pytest.raises(SystemExit):
        raise SystemExit(main([*command.split(), "--help"]))
    entries = re.findall(r"^  (-\S+(?: \S+)*)", capfd.readouterr().out, re.MULTILINE)
    assert flags_in(" ".join(entries)) == set(FLAGS[command].split())


def test_the_command_line_page_has_exactly_these_flags():
    page = (DOCS / "command-line.md").read_text(encoding="utf-8")
    section = page.split("\n## Flags\n")[1].split("\n## ")[0]
    assert flags_in(section) == set(" ".join(FLAGS.values()).split())
