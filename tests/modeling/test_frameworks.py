"""Other packages' models through ``from_scenarios``. Each test needs its package."""

from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_smc as smc

HOURS = 24


def energy_model(year, hours=HOURS):
    """Size wind, sun and a battery. Gas is rationed in odd years only."""
    from oemof import solph

    rng = np.random.default_rng(year)
    index = pd.date_range(f"{year}-01-01", periods=hours + 1, freq="h")
    system = solph.EnergySystem(timeindex=index, infer_last_interval=False)
    bus, parts = solph.Bus(label="power"), solph.components
    sun = np.maximum(np.sin(np.arange(hours) * np.pi / 12), 0) * rng.random(hours)

    def source(label, **flow):
        return parts.Source(label=label, outputs={bus: solph.Flow(**flow)})

    ration = {"full_load_time_max": hours / 20} if year % 2 else {}
    demand = solph.Flow(fix=rng.uniform(0.5, 1, hours), nominal_capacity=100)
    system.add(
        bus,
        source("wind", fix=rng.random(hours), nominal_capacity=solph.Investment(ep_costs=300)),
        source("sun", maximum=sun, nominal_capacity=solph.Investment(ep_costs=60)),
        source("gas", nominal_capacity=60, variable_costs=rng.uniform(30, 60), **ration),
        source("import", variable_costs=rng.uniform(100, 200, hours)),
        parts.Sink(label="demand", inputs={bus: demand}),
        parts.Sink(label="spill", inputs={bus: solph.Flow()}),
        parts.GenericStorage(
            label="battery",
            inputs={bus: solph.Flow()},
            outputs={bus: solph.Flow()},
            loss_rate=rng.uniform(0, 0.02),
            nominal_capacity=solph.Investment(ep_costs=40),
        ),
    )
    return solph.Model(system)


def investments(m):
    return [m.InvestmentFlowBlock.invest, m.GenericInvestmentStorageBlock.invest]


def extensive_optimum(models, first_stage):
    """Tie equally likely models together, and hand the whole to HiGHS."""
    whole = pyo.ConcreteModel()
    whole.ties, plan, cost = pyo.ConstraintList(), {}, 0
    for at, m in enumerate(models):
        (objective,) = m.component_data_objects(pyo.Objective, active=True)
        shared = {var.name: var for part in first_stage(m) for var in part.values()}
        whole.add_component(f"scenario{at}", m)
        objective.deactivate()
        cost += objective.expr / len(models)
        for name, var in shared.items():
            if plan.setdefault(name, var) is not var:
                whole.ties.add(var == plan[name])
    whole.cost = pyo.Objective(expr=cost, sense=objective.sense)
    pyo.SolverFactory("highs").solve(whole)
    return pyo.value(whole.cost)


@pytest.mark.parametrize("method", ["extensive", "lshaped"])
def test_an_oemof_model_through_its_builder(method):
    solph = pytest.importorskip("oemof.solph")
    years = [2018, 2019, 2020]
    m = smc.from_scenarios(energy_model, years, "*.invest")
    results = m.solve(solver="smc", solve_kwargs={"method": method, "rel_tol": 1e-8})
    expected = extensive_optimum([energy_model(year) for year in years], investments)
    assert m.solver_results.smc.objective.mean == pytest.approx(expected, rel=1e-6)

    alone = energy_model(years[0])
    for ours, theirs in zip(investments(m), investments(alone), strict=True):
        for index, var in theirs.items():
            var.fix(ours[index].value)
    pyo.SolverFactory("highs").solve(alone)
    assert results["objective"] == pytest.approx(alone.objective(), rel=1e-6)
    flows = solph.processing.results(m)
    demand = [alone.flow["power", "demand", hour].value for hour in range(HOURS)]
    assert flows["power", "demand"]["sequences"]["flow"][:HOURS].tolist() == pytest.approx(demand)
    assert results["flow"]["power", "demand"].tolist() == pytest.approx(demand)
    wind = m.InvestmentFlowBlock.invest["wind", "power", 0].value
    assert flows["wind", "power"]["scalars"]["invest"] == pytest.approx(wind)


@pytest.mark.parametrize("options", [{}, {"num_scens": 6, "crops_multiplier": 2}])
def test_the_farmer_through_its_scenario_creator(options):
    farmer = pytest.importorskip("mpisppy.tests.examples.farmer")
    create = partial(farmer.scenario_creator, **options)
    names = [f"scen{number}" for number in range(options.get("num_scens", 3))]
    m = smc.from_scenarios(create, names)
    found = pyo.SolverFactory("smc").solve(m, rel_tol=1e-8).smc.objective.mean
    expected = extensive_optimum([create(name) for name in names], lambda m: [m.DevotedAcreage])
    assert found == pytest.approx(expected, rel=1e-6)
    assert smc.evaluate(m, record=m.DevotedAcreage).scenarios.index.tolist() == names
