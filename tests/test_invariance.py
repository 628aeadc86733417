"""Properties of solves on generated models, against extensive forms built straight in Pyomo."""

import math
import pickle
import random
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import Phase, assume, example, given, settings
from hypothesis import strategies as st
from scipy import stats

import pyomo_smc as smc
from bank import BANK
from generated_models import PLACES, Generated, Recipe, Wording, recipes

METHODS = ("extensive", "lshaped", "series")
EXACT, SAMPLED = 1e-4, 0.05
WORDINGS = {
    "large costs": Wording(costs=1e6),
    "small costs": Wording(costs=1e-6),
    "large quantities": Wording(quantities=1e6),
    "small quantities": Wording(quantities=1e-6),
    "mixed units": Wording(spread=5.0),
    "backwards": Wording(backwards=True),
    "large constant": Wording(constant=1e9),
    "needless limits": Wording(ceiling=1e9),
}


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.explicit, Phase.generate],
    )


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, **{"threads": 1, **options}).smc


def check(generated, methods, exact=True):
    """Each method ends as the extensive form does, with a true value and a true gap."""
    best, costs = generated.reference(), generated.wording.costs
    if generated.wording.ceiling:
        assume(best > -math.inf)
    ending = {math.inf: "infeasible", -math.inf: "unbounded"}.get(best, "optimal")
    tolerance = EXACT if exact else SAMPLED
    for method in methods:
        report = solve(generated.model(), method=method, exact=exact, abs_tol=tolerance * costs)
        assert report.termination == ending, report
        if report.converged:
            value = generated.reference(report.decision)
            assert -1e-5 <= value - best <= (report.gap / costs + 1e-5 if exact else 2 * tolerance)
            error = abs(generated.plain(report.objective.mean) - value)
            assert error <= (1e-5 if exact else 2 * tolerance)


def bits(report, sign=1):
    """All that a solve found, with the objective's values multiplied by a sign."""
    history, estimate = report.history.drop(columns="seconds"), report.objective
    for column in history.columns.intersection(["objective", "bound"]):
        history[column] = sign * history[column] + 0.0
    figures = [*sorted(sign * end + 0.0 for end in (estimate.low, estimate.high)), report.gap]
    return report.termination, repr(figures), report.decision.to_csv(), history.to_csv()


@pytest.mark.parametrize("place", PLACES)
def test_randomness_in_each_place(place):
    def matters(recipe):
        value = Generated(recipe).reference()
        without = Generated(replace(recipe, places=()))
        return math.isfinite(value) and abs(value - without.reference()) > 10 * EXACT

    candidates = (Recipe(seed, (place,), first=(4, 2)) for seed in range(9, 50))
    check(Generated(next(filter(matters, candidates))), METHODS)


@examples(10)
@given(recipes())
@example(Recipe(1, ("first cost", "constant"), first=(3, 0), second=(0, 0)))
@example(Recipe(2, ("first row", "first bound", "side"), second=(0, 2), complete=False))
def test_every_method_agrees_with_the_extensive_form(recipe):
    check(Generated(recipe), METHODS)


@examples(4)
@given(recipes())
def test_sampling_agrees_with_the_extensive_form(recipe):
    check(Generated(recipe), METHODS, exact=False)


@examples(4)
@given(recipes(integers=("first",)))
def test_integer_decisions(recipe):
    check(Generated(recipe), ["extensive", "lshaped"])


@examples(4)
@given(recipes(integers=("first", "second")))
def test_integer_recourse(recipe):
    check(Generated(recipe), ["extensive", "lshaped"])


@pytest.mark.parametrize("wording", WORDINGS)
@examples(3)
@given(recipes(), st.sampled_from(METHODS))
def test_the_wording_changes_nothing(wording, recipe, method):
    check(Generated(recipe, WORDINGS[wording]), [method])


def test_series_follows_a_valley_without_end():
    places = ("bound", "first cost", "constant")
    generated = Generated(Recipe(115, places, (8, 1), (1, 0), degenerate=True))
    assert generated.reference() == -math.inf
    report = solve(generated.model(), method="series", abs_tol=EXACT, max_iterations=60)
    assert report.termination == "unbounded"


def test_series_does_not_stall_among_kinks():
    generated = Generated(Recipe(137, ("T", "constant"), (10, 1), (5, 4), complete=False))
    check(generated, ["series"], exact=False)


@pytest.mark.parametrize("method", METHODS)
@examples(3)
@given(recipes(), st.booleans())
def test_maximising_the_negative_mirrors_minimising(method, recipe, exact):
    low, high = (
        solve(Generated(recipe, wording).model(), method=method, exact=exact, abs_tol=SAMPLED)
        for wording in (Wording(constant=7.0), Wording(constant=7.0, maximise=True))
    )
    assert bits(high, -1) == bits(low)


def change_a_param(m):
    m.price = 3.0


def fix_a_decision(m):
    m.x[0].fix(2.0)


def fix_a_response(m):
    m.y[max(m.y)].fix(1.0)


def replace_a_law(m):
    smc.random_param(m.p["a"], smc.Discrete([-0.5, 0.25]))


@pytest.mark.parametrize("change", [change_a_param, fix_a_decision, fix_a_response, replace_a_law])
@examples(2)
@given(recipes(second=(3, 2), complete=True), st.sampled_from(METHODS))
def test_a_second_solve_equals_that_of_a_fresh_model(change, recipe, method):
    used, fresh = Generated(recipe).model(), Generated(recipe).model()
    for m in (used, fresh):
        m.price = pyo.Param(mutable=True, initialize=0.0)
        m.objective.set_value(m.objective.expr + m.price * (1 + sum(m.missed.values())))
    solver, options = pyo.SolverFactory("smc"), {"method": method, "abs_tol": EXACT}
    solver.solve(used, **options)
    change(used)
    change(fresh)
    assert bits(solver.solve(used, **options).smc) == bits(solve(fresh, **options))


@pytest.mark.parametrize("method", ["series", "lshaped"])
def test_one_seed_gives_the_same_bits_on_any_number_of_threads(method):
    one, two, other = (
        bits(solve(BANK["manpower-10"].build(), method=method, seed=seed, threads=threads))
        for seed, threads in ((5, 1), (5, 2), (6, 1))
    )
    assert one == two != other


def test_one_seed_gives_the_same_bits_in_another_process():
    m = Generated(Recipe(9, ("side", "T", "cost"))).model()
    smc.random_param(m.p["a"], stats.uniform(-1, 2))
    script = (
        "import pickle, sys, pyomo.environ as pyo; m = pickle.load(sys.stdin.buffer); "
        "pickle.dump(pyo.SolverFactory('smc').solve(m, abs_tol=0.05).smc, sys.stdout.buffer)"
    )
    command = [sys.executable, "-c", script]
    child = subprocess.run(command, input=pickle.dumps(m), capture_output=True, check=True)
    assert bits(pickle.loads(child.stdout)) == bits(solve(m, abs_tol=0.05))


@pytest.mark.parametrize("sampler", ["sobol", "lhs", "antithetic", "mc"])
def test_global_random_state_is_neither_read_nor_changed(sampler):
    def state():
        return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002

    results = []
    for seed in (1, 2):
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        before = state()
        results.append(bits(solve(BANK["newsvendor"].build(), sampler=sampler, rel_tol=0.03)))
        assert state() == before
    assert results[0] == results[1]


@pytest.mark.parametrize(("rel_tol", "met"), [(0.02, True), (1e-3, False)])
def test_the_summary_gives_the_tolerance_and_judges_the_mean_value_plan(rel_tol, met):
    problem = BANK["newsvendor"]
    assert (problem.rp - problem.eev < rel_tol * problem.rp) == met
    report = solve(problem.build(), rel_tol=rel_tol)
    assert report.tolerance == pytest.approx(rel_tol * problem.rp, rel=0.05)
    assert "in the units of profit" in str(report)
    assert ("mean-value plan" in str(report)) == met


@pytest.mark.parametrize("method", METHODS)
def test_an_optimum_of_zero_points_to_abs_tol(method):
    problem = BANK["newsvendor"]
    m = problem.build()
    m.profit.set_value(m.profit.expr - problem.rp)
    report = solve(m, method=method)
    assert report.termination == "feasible"
    assert "Set abs_tol" in report.message
    assert report.scenario_solves < 2_000_000
