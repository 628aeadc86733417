"""Time ``smc.from_scenarios`` for each model, against Pyomo's LP writer on the same model.

Our time is the whole call less the time in the builder, over the number of scenarios. So it
includes freeing each model and rewriting the first. Storage has a year of hours, with other
demands, prices and winds in each scenario. Bookkeeping has many short rows, of which few differ.
The third model is timed if oemof.solph is installed. Times are CPU times.
"""

import argparse
import importlib.util
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_smc as smc

SCENARIOS = 10


def storage(hours: int, year: int) -> pyo.ConcreteModel:
    """Size a wind farm and a battery for one weather year."""
    wind, demand, price = np.random.default_rng(year).uniform(0.1, 1, (3, hours)).tolist()
    m = pyo.ConcreteModel()
    m.hours = pyo.RangeSet(0, hours - 1)
    m.invest = pyo.Var(["wind", "battery"], domain=pyo.NonNegativeReals)
    m.flow = pyo.Var(["wind", "gas", "in", "out"], m.hours, domain=pyo.NonNegativeReals)
    m.level = pyo.Var(m.hours, domain=pyo.NonNegativeReals)
    f = m.flow
    m.blows = pyo.Constraint(m.hours, rule=lambda m, t: f["wind", t] <= wind[t] * m.invest["wind"])
    m.holds = pyo.Constraint(m.hours, rule=lambda m, t: m.level[t] <= m.invest["battery"])
    m.keeps = pyo.Constraint(
        m.hours,
        rule=lambda m, t: m.level[t] == m.level[(t - 1) % hours] + 0.9 * f["in", t] - f["out", t],
    )
    m.meets = pyo.Constraint(
        m.hours,
        rule=lambda _, t: f["wind", t] + f["gas", t] + f["out", t] - f["in", t] == demand[t],
    )
    m.cost = pyo.Objective(
        expr=hours / 20 * sum(m.invest.values()) + sum(price[t] * f["gas", t] for t in m.hours)
    )
    return m


def bookkeeping(hours: int, year: int) -> pyo.ConcreteModel:
    """Add accounts to a month of storage, in rows that only define Vars."""
    m = storage(hours // 12, year)
    m.accounts = pyo.Set(initialize=m.flow.index_set() * range(15))
    m.booked = pyo.Var(m.accounts)
    m.books = pyo.Constraint(
        m.accounts, rule=lambda m, kind, t, k: m.booked[kind, t, k] == (k + 1) * m.flow[kind, t]
    )
    return m


def oemof(hours: int, year: int) -> pyo.ConcreteModel:
    """Build a like system with oemof.solph, whose indices are objects."""
    from oemof import solph

    wind, demand, price = np.random.default_rng(year).uniform(0.1, 1, (3, hours))
    index = pd.date_range("2020-01-01", periods=hours + 1, freq="h")
    system = solph.EnergySystem(timeindex=index, infer_last_interval=False)
    bus, parts, flow = solph.Bus(label="power"), solph.components, solph.Flow
    size = partial(solph.Investment, ep_costs=hours / 20)
    system.add(
        bus,
        parts.Source(label="wind", outputs={bus: flow(maximum=wind, nominal_capacity=size())}),
        parts.Source(label="gas", outputs={bus: flow(variable_costs=price)}),
        parts.Sink(label="demand", inputs={bus: flow(fix=demand, nominal_capacity=1)}),
        parts.GenericStorage(
            label="battery", inputs={bus: flow()}, outputs={bus: flow()}, nominal_capacity=size()
        ),
    )
    return solph.Model(system)


def row(name: str, build: Callable[[int], pyo.ConcreteModel]) -> str:
    """Return one model's row."""
    m, writing = build(0), []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(3):
            began = time.process_time()
            m.write(str(Path(folder) / "model.lp"))
            writing.append(time.process_time() - began)
    rows, building = m.nconstraints(), []
    del m

    def timed(year: int) -> pyo.ConcreteModel:
        began = time.process_time()
        model = build(year)
        building.append(time.process_time() - began)
        return model

    began = time.process_time()
    m = smc.from_scenarios(timed, range(SCENARIOS), "*invest")
    ours = (time.process_time() - began - sum(building)) / SCENARIOS
    writer = max(min(writing), 1e-6)
    return (
        f"| {name} | {rows:,} | {len(m.scenario_data):,} | {writer:.2f} | {ours:.2f} "
        f"| {ours / writer:.2f} |"
    )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a day in place of a year")
    hours = 24 if parser.parse_args().quick else 8760
    print("| Model | Rows | Numbers that differ | LP writer, s | Comparing, s | Ratio |")
    print("|---|--:|--:|--:|--:|--:|")
    for build in storage, bookkeeping, *[oemof] * bool(importlib.util.find_spec("oemof")):
        print(row(build.__name__, partial(build, hours)), flush=True)


if __name__ == "__main__":
    main()
