"""Every cell of the reference's tables of what works together, on a newsvendor."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from pyomo_smc.options.compatibility import REFUSALS, refuse

REFERENCE = Path(__file__).parents[1] / "docs" / "reference.md"
INTEGER_PLAN, INTEGER_RECOURSE = "Integer first stage", "Integer recourse"
QUADRATIC, PERIODS, CHANCE, INTEGRATED = "Quadratic", "Periods", "Chance", "Integrated"
DEMANDS, LOW, WIDTH = [3.2, 5.5, 7.3, 9.6, 12.4], 2.0, 11.0
RENT, PRICE, SQUARE, LEVEL, PLAN, LOOSE = 10.0, 1.8, 0.1, 0.75, 11.0, 1e-2
FINITE, CONTINUOUS = {"law": "finite"}, {"law": "continuous"}


@dataclass(frozen=True)
class Case:
    """Order now, and pay for the shortage. With periods, half of that is paid in each of two."""

    traits: frozenset
    law: str = "finite"
    tail: float = 1.0
    limit: float = 20.0

    def model(self):
        m, has = pyo.ConcreteModel(), self.traits.__contains__
        m.times = pyo.Set(initialize=[1, 2] if has(PERIODS) else [1])
        m.demand = pyo.Param(m.times, mutable=True, initialize=7)
        whole, real = pyo.NonNegativeIntegers, pyo.NonNegativeReals
        m.order = pyo.Var(domain=whole if has(INTEGER_PLAN) else real, initialize=PLAN)
        m.short = pyo.Var(m.times, domain=whole if has(INTEGER_RECOURSE) else real)
        m.room = pyo.Constraint(expr=m.order <= self.limit)
        m.meet = pyo.Constraint(m.times, rule=lambda m, t: m.order + m.short[t] >= m.demand[t])
        fines = [PRICE * y + (SQUARE * y**2 if has(QUADRATIC) else 0) for y in m.short.values()]
        m.cost = pyo.Objective(expr=RENT + m.order + sum(fines) / len(fines))
        smc.first_stage(m.order)
        laws = {
            "finite": smc.Discrete(DEMANDS),
            "continuous": stats.uniform(LOW, WIDTH),
            "simulated": smc.Simulator(lambda rng, n: LOW + WIDTH * rng.random((n, 1))),
        }
        for demand in m.demand.values():
            smc.random_param(demand, laws[self.law])
        if has(PERIODS):
            smc.stages(m.times)
        if has(CHANCE):
            m.cover = pyo.Constraint(expr=m.order >= m.demand[1])
            smc.chance(m.cover, probability=LEVEL)
        return m

    @property
    def options(self):
        return {"exact": True} if INTEGRATED in self.traits else {}

    @property
    def demands(self):
        even = LOW + WIDTH * (np.arange(1000) + 0.5) / 1000
        return np.array(DEMANDS) if self.law == "finite" else even

    def cost(self, order, demands=None):
        """The mean over the worst ``tail`` of equally likely demands."""
        demands = self.demands if demands is None else np.array(demands)
        worst = demands[-round(self.tail * len(demands)) :]
        short = np.maximum(worst - np.asarray(order)[..., None], 0)
        if INTEGER_RECOURSE in self.traits:
            short = np.ceil(short - 1e-6)
        fines = PRICE * short + SQUARE * (QUADRATIC in self.traits) * short**2
        return RENT + order + fines.mean(axis=-1)

    def optimum(self, demands=None):
        orders = np.arange(0, self.limit + 1e-9, 1 if INTEGER_PLAN in self.traits else 0.02)
        if CHANCE in self.traits:
            orders = orders[np.mean(orders[:, None] + 1e-9 >= self.demands, axis=1) >= LEVEL]
        return self.cost(orders, demands).min()


class BlankError(Exception):
    """The call went through without the figure. It holds what was printed."""


class Trial:
    """Makes a row's model, and notes how it was before the call."""

    def __init__(self, case, folder):
        self.case, self.folder = case, folder

    def model(self, **changes):
        self.case = replace(self.case, **changes)
        if self.case.options and "law" not in changes:
            self.case = replace(self.case, law="continuous")
        self.built = self.case.model()
        self.before = self.state()
        return self.built

    def state(self):
        parts = self.built.component_data_objects((pyo.Var, pyo.Param, pyo.Constraint))
        return [(part.name, getattr(part, "value", None)) for part in parts]


def solved(model, **options):
    return pyo.SolverFactory("smc").solve(model, threads=1, **options).smc


def solving(changes=(), **options):
    def check(trial):
        model = trial.model(**dict(changes))
        risk = {"risk": smc.CVaR(0.6, nested=PERIODS in trial.case.traits)}
        given = trial.case.options | options | (risk if trial.case.tail < 1 else {})
        report = solved(model, rel_tol=LOOSE, **given)
        best = trial.case.optimum()
        assert report.converged or "samples" in options or "step" in options
        method = options.get("method", report.method)
        whole = method == "extensive" and CHANCE in trial.case.traits
        assert report.method == ("big_m" if whole else method)
        assert report.exact == given.get("exact", report.exact)
        assert report.objective.mean == pytest.approx(best, rel=2 * LOOSE)
        assert trial.case.cost(model.order.value) == pytest.approx(best, rel=2 * LOOSE)

    return check


def crossed(trait):
    return lambda trial: solving({"traits": trial.case.traits | {trait}})(trial)


def evaluating(**options):
    def check(trial):
        model = trial.model(**CONTINUOUS if options else {})
        policy = {"policy": solved(model).policy} if PERIODS in trial.case.traits else {}
        trial.before = trial.state()
        found = smc.evaluate(model, **trial.case.options, **options, **policy).objective
        assert found.mean == pytest.approx(trial.case.cost(model.order.value), rel=LOOSE)

    return check


def certifying(trial):
    model, plan, policy = trial.model(), PLAN, {}
    if PERIODS in trial.case.traits:
        policy = {"policy": solved(model).policy}
        plan = model.order.value
    report = smc.certify(model, **trial.case.options, **policy)
    assert report.objective.mean == pytest.approx(trial.case.cost(plan), rel=1e-5)
    assert report.gap == pytest.approx(trial.case.cost(plan) - trial.case.optimum(), abs=0.05)


def hotelling(trial):
    test = smc.optimality_test(trial.model(law="continuous"))
    slope = trial.case.cost(PLAN + 0.5) - trial.case.cost(PLAN - 0.5)
    assert not test.accepted
    assert test.gradient["order"] == pytest.approx(slope, abs=0.1)


def valuing(trial):
    value, case = smc.value_of_information(trial.model(), **trial.case.options), trial.case
    foreseen = [case.optimum([demand]) for demand in case.demands]
    assert value.rp.mean == pytest.approx(case.optimum(), rel=1e-3)
    assert value.ws.mean == pytest.approx(np.mean(foreseen), rel=3e-3)
    assert value.ev.mean == pytest.approx(case.optimum([case.demands.mean()]), rel=1e-3)


def bounding(trial):
    bracket, best = smc.bounds(trial.model(law="continuous")), trial.case.optimum()
    if np.isinf(bracket.low) and np.isinf(bracket.high):
        raise BlankError(str(bracket))
    assert best - 0.1 < bracket.low < best + 1e-4
    assert best - 1e-4 < bracket.high < best + 0.1


def pricing(trial):
    model = trial.model(limit=10.0 if CHANCE in trial.case.traits else 4.0)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    report, case = solved(model, **trial.case.options), trial.case
    assert report.converged
    if not model.dual:
        raise BlankError(str(report))
    assert model.dual[model.room] == pytest.approx(
        (case.cost(4.1) - case.cost(3.9)) / 0.2, abs=2e-3
    )


def writing(trial):
    core, *_ = smc.write_smps(trial.model(), trial.folder / "newsvendor")
    assert solved(smc.read_smps(core)).objective.mean == pytest.approx(trial.case.optimum())


def merged(case):
    def build(demand):
        model = case.model()
        smc.random_param(model.demand, None)
        model.demand.store_values(demand)
        return model

    return smc.from_scenarios(build, DEMANDS, first_stage="order")


def merging(trial):
    trial.model()
    report = solved(merged(trial.case))
    assert report.objective.mean == pytest.approx(trial.case.optimum(), rel=1e-3)


ROWS = {
    **{
        trait: [crossed(trait)]
        for trait in (INTEGER_PLAN, INTEGER_RECOURSE, QUADRATIC, PERIODS, CHANCE)
    },
    "Finite laws": [solving(FINITE), solving(FINITE, exact=True), solving(FINITE, exact=False)],
    "Continuous laws": [solving(CONTINUOUS)],
    "Simulator": [solving({"law": "simulated"})],
    "samples": [solving(CONTINUOUS, samples=256)],
    "variance_reduction": [
        solving(CONTINUOUS, variance_reduction=name)
        for name in ("additive", "piecewise", "control")
    ],
    "risk": [solving({"tail": 0.4})],
    **{
        f'method="{name}"': [solving(method=name)]
        for name in ("lshaped", "extensive", "series", "quasigradient", "nested")
    },
    "groups": [solving(groups=2)],
    "step": [solving(CONTINUOUS, step=2.0)],
    "gradient": [solving(CONTINUOUS, gradient="differences")],
    'start="primal_dual"': [solving(start="primal_dual")],
    "warmstart": [solving(warmstart=True)],
    "evaluate": [evaluating(), evaluating(seed=1)],
    "certify": [certifying],
    "optimality_test": [hotelling],
    "value_of_information": [valuing],
    "bounds": [bounding],
    "dual": [pricing],
    "write_smps": [writing],
    "from_scenarios": [merging],
}


def cells():
    """Yield each cell's row, column and word. Both tables have the same columns."""
    section = REFERENCE.read_text().split("## What works together")[1].split("\n## ")[0]
    lines = re.sub(r"\[([^]]*)\]\([^)]*\)|`", r"\1", section).splitlines()
    table = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line[:2] == "| "]
    for row, *words in table:
        for column, word in zip(table[0][1:], words, strict=True):
            if row and word:
                yield row, column, word.split()[0]


CELLS = list(cells())
CURE = r"\b(Use|Leave|Drop|Make|Replace|Let|Call|Say|To \w+|A solve|The history|Its plan)\b"
CAUSES = {
    INTEGER_PLAN: "'order'",
    INTEGER_RECOURSE: r"'short\[1\]'",
    QUADRATIC: "quadratic",
    PERIODS: "period",
    CHANCE: "(?i)chance",
    INTEGRATED: "exact",
}


def test_the_table_has_every_row_and_column():
    assert {row for row, _, _ in CELLS} == set(ROWS)
    assert {column for _, column, _ in CELLS} == {"Linear", *CAUSES}


@pytest.mark.parametrize(("row", "column", "word"), CELLS)
def test_cell(row, column, word, tmp_path):
    for check in ROWS[row]:
        trial = Trial(Case(frozenset({column})), tmp_path)
        if word == "yes":
            check(trial)
        elif word == "blank":
            with pytest.raises(BlankError, match=r"(bound:|no shadow prices, because) \w"):
                check(trial)
        else:
            assert word == "no"
            cause = "period|chance" if "nested" in row else CAUSES[column]
            with pytest.raises((smc.ModelError, smc.OptionError), match=cause) as refusal:
                check(trial)
            assert re.search(CURE, str(refusal.value))
            assert trial.state() == trial.before
            assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("traits", "changes", "options", "cure"),
    [
        ({PERIODS, INTEGER_RECOURSE}, CONTINUOUS, {}, "finite|outcomes"),
        ({CHANCE, INTEGER_RECOURSE}, CONTINUOUS, {}, "exact"),
        ({QUADRATIC}, {"tail": 0.4}, {"method": "extensive"}, "Use method='lshaped'"),
        ({INTEGER_RECOURSE}, CONTINUOUS, {"variance_reduction": "control"}, "Leave variance_red"),
        ({PERIODS, INTEGER_RECOURSE}, FINITE, {"method": "nested"}, "Use method='extensive'"),
        ({CHANCE, QUADRATIC}, {"tail": 0.4}, {"exact": True}, "'cover'.*Leave exact out"),
        ({CHANCE, QUADRATIC}, {"tail": 0.4}, {"method": "extensive"}, "'cover'.*Leave method out"),
    ],
)
def test_what_the_notes_rule_out(traits, changes, options, cure, tmp_path):
    with pytest.raises(smc.ModelError, match=cure):
        solving(changes, **options)(Trial(Case(frozenset(traits)), tmp_path))


@pytest.mark.parametrize("trait", [INTEGER_RECOURSE, INTEGRATED])
def test_a_square_of_the_first_stage_goes_with(trait):
    case = Case(frozenset({trait}), "continuous" if trait == INTEGRATED else "finite")
    model, orders = case.model(), np.arange(0, 10, 0.01)
    model.cost.expr += SQUARE * model.order**2
    best = np.min(case.cost(orders) + SQUARE * orders**2)
    assert solved(model, exact=True).objective.mean == pytest.approx(best, rel=2e-4)


def test_integer_recourse_is_evaluated_with_additive_importance_sampling(tmp_path):
    evaluating(variance_reduction="additive")(Trial(Case(frozenset({INTEGER_RECOURSE})), tmp_path))


def test_risk_with_squares_and_chance_constraints_is_sampled():
    case = Case(frozenset({CHANCE, QUADRATIC}), tail=0.4)
    report = solved(case.model(), risk=smc.CVaR(0.6))
    assert report.method == "quantile"
    assert report.objective.mean == pytest.approx(case.optimum(), rel=2 * LOOSE)


@pytest.mark.parametrize(
    ("law", "options"),
    [("continuous", {}), ("finite", {"samples": 9}), ("finite", {"exact": False})],
)
def test_the_extensive_form_of_chance_constraints_is_never_sampled(law, options):
    with pytest.raises(smc.OptionError, match=r"method='extensive'.*'cover'"):
        solved(Case(frozenset({CHANCE}), law).model(), method="extensive", **options)


@pytest.mark.parametrize("record", [False, True])
@pytest.mark.parametrize("technique", ["additive", "piecewise", "control"])
def test_chance_rows_without_recourse_are_evaluated_with_variance_reduction(technique, record):
    case = Case(frozenset({CHANCE}), "continuous")
    model = case.model()
    found = smc.evaluate(model, [model.meet] if record else None, variance_reduction=technique)
    assert found.objective.mean == pytest.approx(case.cost(PLAN), rel=2e-3)
    assert found.chances[0].mean == pytest.approx((PLAN - LOW) / WIDTH, abs=5e-3)


def test_variance_reduction_is_harmless_where_chance_rows_are_all_that_is_random():
    model = Case(frozenset({CHANCE}), "continuous").model()
    model.meet.deactivate()
    model.cost.expr = model.order
    for technique in ("additive", "piecewise", "control"):
        assert smc.evaluate(model, variance_reduction=technique).objective.mean == PLAN


def test_a_service_level_is_not_evaluated_with_variance_reduction():
    model = Case(frozenset(), "continuous").model()
    smc.chance(model.meet, probability=LEVEL)
    with pytest.raises(smc.OptionError, match=r"variance_reduction.*'meet'"):
        smc.evaluate(model, variance_reduction="additive")


@pytest.mark.parametrize("refusal", REFUSALS, ids=lambda r: "-".join(f.name for f in r.features))
def test_each_refusal_can_be_reached_and_worded(refusal):
    words = {feature.name.lower(): "it" for feature in refusal.features}
    with pytest.raises(refusal.error) as raised:
        refuse(dict.fromkeys(refusal.features, "it"))
    assert str(raised.value) == f"{refusal.cause} {refusal.cure}".format_map(words)


def test_merged_scenarios_can_be_given_periods():
    model = merged(case := Case(frozenset({PERIODS})))
    for period, entry in enumerate(model.scenario_data.values(), start=1):
        smc.stage(period, entry)
    with pytest.warns(smc.SMCWarning, match="knows the whole future"):
        assert solved(model).objective.mean == pytest.approx(case.optimum())


def test_a_refusal_does_not_call_a_hidden_row_a_constraint():
    model = Case(frozenset(), "continuous").model()
    model.cost.expr += (model.short[1] - 1) ** 2
    with pytest.raises(smc.ModelError, match=r"part with Constraint 'meet\[1\]' depends"):
        solved(model, exact=True)
    model.cost.expr += (model.demand[1] * model.short[1]) ** 2
    with pytest.raises(smc.ModelError, match=r"number in the objective \(squared term in short"):
        solved(model, exact=True)
