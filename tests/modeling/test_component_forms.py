"""Every call that takes components takes the same forms of them."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import pyomo_smc as smc


def assigned(m, reference):
    m.add_component(f"reference{len(list(m.component_objects()))}", reference)
    return reference


FORMS = {
    "whole": lambda m, c: c,
    "entries": lambda m, c: [c[1], (c[2],)],
    "generator": lambda m, c: (c[t] for t in m.days),
    "slice": lambda m, c: c[:],
    "reference": lambda m, c: pyo.Reference(c),
    "reference to a slice": lambda m, c: [pyo.Reference(c[:])],
    "reference to a list": lambda m, c: pyo.Reference([c[1], c[2]]),
    "reference to a dict": lambda m, c: pyo.Reference({t: c[t] for t in m.days}),
    "assigned reference": lambda m, c: assigned(m, pyo.Reference(c[:])),
}
each_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def shop():
    """On each day an order of 100 is best. It sells 60, 100 or 100, and earns 700 / 3."""
    m = pyo.ConcreteModel()
    m.days = pyo.RangeSet(2)
    m.demand = pyo.Param(m.days, mutable=True)
    m.price = pyo.Param(m.days, initialize=5)
    m.order, m.sold = (pyo.Var(m.days, bounds=(0, 200)) for _ in range(2))
    m.stock = pyo.Constraint(m.days, rule=lambda m, t: m.sold[t] <= m.order[t])
    m.market = pyo.Constraint(m.days, rule=lambda m, t: m.sold[t] <= m.demand[t])
    profit = sum(m.price[t] * m.sold[t] - 2 * m.order[t] for t in m.days)
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


DEMAND = smc.Discrete([60, 100, 150])


def optimum(m):
    return pyo.SolverFactory("smc").solve(m, threads=1).smc.objective.mean


@each_form
def test_two_stages_and_a_record(form):
    m = shop()
    smc.first_stage(form(m, m.order))
    smc.second_stage(form(m, m.sold))
    smc.random_param(form(m, m.demand), DEMAND)
    assert optimum(m) == pytest.approx(1400 / 3)
    table = smc.evaluate(m, record=[form(m, m.sold), form(m, m.market)], threads=1).scenarios
    assert list(table["sold[2]"]) == pytest.approx(list(table["demand[2]"].clip(upper=100)))
    assert set(table.loc[table["demand[1]"] == 60, "market[1]"].round(6)) == {5}


@each_form
def test_periods(form):
    m = shop()
    smc.stages(m.days, ahead=form(m, m.order))
    smc.random_param(m.demand, DEMAND)
    assert optimum(m) == pytest.approx(1400 / 3)
    # Orders that wait for the last day know the demand of the first.
    smc.stages(m.days, ahead=m.order[2])
    smc.stage(2, form(m, m.order), form(m, m.sold))
    assert optimum(m) == pytest.approx(700 / 3 + 3 * 310 / 3)


@each_form
def test_a_chance(form):
    m = shop()
    m.serve = pyo.Constraint(m.days, rule=lambda m, t: m.order[t] >= m.demand[t])
    smc.first_stage(m.order)
    smc.random_param(m.demand, DEMAND)
    smc.chance(form(m, m.serve), probability=0.4)
    assert optimum(m) == pytest.approx(1400 / 3)


@pytest.mark.filterwarnings("ignore:.*appears nowhere")
def test_a_slice_or_reference_names_the_entries_of_a_param_that_have_no_value():
    for form in (lambda p: p[:], pyo.Reference, lambda p: pyo.Reference(p[:])):
        m = shop()
        m.extra = pyo.Param(m.days, mutable=True)
        smc.first_stage(m.order)
        smc.random_param([m.demand, form(m.extra)], DEMAND)
        m.order.set_values({1: 0, 2: 0})
        table = smc.evaluate(m, record=[m.price[:]], threads=1).scenarios
        assert table["extra[2]"] @ table["weight"] == pytest.approx(310 / 3)
        assert set(table["price[1]"]) == {5}


def plant(choice):
    """Building costs 4. Not building costs the need, 0 or 10. Knowing the need would cost 2."""
    m = pyo.ConcreteModel()
    m.days = pyo.RangeSet(1)
    m.need = pyo.Param(m.days, mutable=True, initialize=5)
    m.short, m.paid = (pyo.Var(m.days, bounds=(0, 10)) for _ in range(2))
    m.build, m.wait = Disjunct(m.days), Disjunct(m.days)
    m.build[1].pay = pyo.Constraint(expr=m.paid[1] >= 4)
    m.wait[1].pay = pyo.Constraint(expr=m.short[1] >= m.need[1])
    m.either = Disjunction(expr=[m.build[1], m.wait[1]])
    if choice == "boolean":
        m.design = pyo.Block()
        m.design.go = pyo.BooleanVar(["used", "idle"])
        m.link = pyo.LogicalConstraint(
            expr=m.design.go["used"].equivalent_to(m.build[1].indicator_var)
        )
    m.cost = pyo.Objective(expr=m.short[1] + m.paid[1])
    smc.random_param(m.need, smc.Discrete([0, 10]))
    return m


def transformed(m):
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=20)
    return m


@pytest.mark.parametrize(
    "form",
    [
        lambda m: m.build[1].indicator_var,
        lambda m: m.build[:].indicator_var,
        lambda m: pyo.Reference(m.build[:].indicator_var),
    ],
)
def test_an_indicator_var_stands_for_its_binary(form):
    m = plant("indicator")
    smc.first_stage(form(m))
    assert optimum(transformed(m)) == pytest.approx(4)
    table = smc.evaluate(m, record=[form(m)], threads=1).scenarios
    assert list(table["build[1].indicator_var"]) == [1, 1]
    m = plant("indicator")
    smc.stages(m.days, ahead=form(m))
    assert optimum(transformed(m)) == pytest.approx(4)


@pytest.mark.parametrize(
    "form", [lambda m: m.design.go, lambda m: m.design.go[:], lambda m: m.design]
)
def test_a_boolean_var_stands_for_its_binary(form):
    m = transformed(plant("boolean"))
    smc.first_stage(form(m))
    assert optimum(m) == pytest.approx(4)


def test_a_boolean_var_without_a_binary_is_named_with_the_cure():
    m = plant("boolean")
    for call in (smc.first_stage, lambda go: smc.stage(1, go), lambda go: smc.stages(m.days, go)):
        with pytest.raises(smc.ModelError, match=r"BooleanVar 'design.go'.*logical_to_linear"):
            call(m.design.go)
