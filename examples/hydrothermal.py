"""Brazil's hydrothermal system: each month, use water now or keep it against a drought.

Four regions each have a reservoir and thermal plants, and exchange energy. A month's inflows are
those of one of 82 past years. The system is from Shapiro, Tekaya, da Costa and Soares (European
Journal of Operational Research 224, 2013), with the numbers of msppy's hydro_thermal example.

The folder named by SMC_HYDRO_DIR holds them as CSV files with these columns:

    reservoirs  region, storage_max, storage_start, hydro_max, first_inflow
    thermal     region, plant, min, max, cost
    deficit     tier, share (of the demand), cost
    exchange    source, target, max, cost
    demand      month, and one for each region
    inflows     year, month, and one for each region
"""

import os
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

import pyomo_smc as smc

DISCOUNT, SPILL_COST = 0.9906, 0.001


def data_folder() -> Path:
    """Return the folder of the data, or exit."""
    folder = Path(os.environ.get("SMC_HYDRO_DIR", ""))
    if not (folder / "inflows.csv").is_file():
        raise SystemExit("Set SMC_HYDRO_DIR to the folder that holds inflows.csv and the rest.")
    return folder


def build_model(folder: Path, months: int) -> pyo.ConcreteModel:
    """Build the model of so many months, from January."""

    def table(name: str, *index: str) -> dict:
        return pd.read_csv(folder / f"{name}.csv", index_col=list(index)).to_dict("index")

    reservoir, plant = table("reservoirs", "region"), table("thermal", "region", "plant")
    tier, line = table("deficit", "tier"), table("exchange", "source", "target")
    by_month = table("demand", "month")
    demand = {t: by_month[1 + (t - 1) % 12] for t in range(1, months + 1)}

    # An ordinary model of the whole horizon, as if the inflows were known.
    m = pyo.ConcreteModel("hydrothermal")
    m.months, m.regions = pyo.RangeSet(months), pyo.Set(initialize=list(reservoir))
    m.plants, m.lines, m.tiers = (pyo.Set(initialize=list(keys)) for keys in (plant, line, tier))
    m.inflow = pyo.Param(
        m.months, m.regions, mutable=True, initialize=lambda m, t, r: reservoir[r]["first_inflow"]
    )
    m.stored = pyo.Var(m.months, m.regions, bounds=lambda m, t, r: (0, reservoir[r]["storage_max"]))
    m.hydro = pyo.Var(m.months, m.regions, bounds=lambda m, t, r: (0, reservoir[r]["hydro_max"]))
    m.spill = pyo.Var(m.months, m.regions, domain=pyo.NonNegativeReals)
    m.thermal = pyo.Var(
        m.months, m.plants, bounds=lambda m, t, *p: (plant[p]["min"], plant[p]["max"])
    )
    m.unserved = pyo.Var(
        m.months, m.regions, m.tiers, bounds=lambda m, t, r, k: (0, tier[k]["share"] * demand[t][r])
    )
    m.sent = pyo.Var(m.months, m.lines, bounds=lambda m, t, *arc: (0, line[arc]["max"]))

    def imported(t: int, node: str) -> object:
        arriving = sum(m.sent[t, a, b] for a, b in m.lines if b == node)
        return arriving - sum(m.sent[t, a, b] for a, b in m.lines if a == node)

    @m.Constraint(m.months, m.regions)
    def water(m, t, r):
        before = m.stored[t - 1, r] if t > 1 else reservoir[r]["storage_start"]
        return m.stored[t, r] + m.hydro[t, r] + m.spill[t, r] == before + m.inflow[t, r]

    @m.Constraint(m.months, m.regions)
    def energy(m, t, r):
        burnt = sum(m.thermal[t, p] for p in m.plants if p[0] == r)
        unserved = sum(m.unserved[t, r, k] for k in m.tiers)
        return m.hydro[t, r] + burnt + unserved + imported(t, r) == demand[t][r]

    m.hub = pyo.Constraint(m.months, rule=lambda m, t: imported(t, "hub") == 0)

    @m.Expression(m.months)
    def monthly(m, t):
        return (
            sum(plant[p]["cost"] * m.thermal[t, p] for p in m.plants)
            + sum(tier[k]["cost"] * m.unserved[t, r, k] for r in m.regions for k in m.tiers)
            + sum(line[arc]["cost"] * m.sent[t, arc] for arc in m.lines)
            + sum(SPILL_COST * m.spill[t, r] for r in m.regions)
        )

    m.cost = pyo.Objective(expr=sum(DISCOUNT ** (t - 1) * m.monthly[t] for t in m.months))

    # Then say which Set is time, and what is uncertain. January's inflows are already known.
    smc.stages(m.months)
    past = pd.read_csv(folder / "inflows.csv", index_col="month")[list(m.regions)]
    for t in range(2, months + 1):
        years = smc.Scenarios(past.loc[1 + (t - 1) % 12].to_numpy())
        smc.random_param([m.inflow[t, r] for r in m.regions], years)
    return m


def pyomo_create_model(options: object = None, model_options: object = None) -> pyo.ConcreteModel:
    """Hand a year's model to `pyomo-smc solve`."""
    return build_model(data_folder(), 12)


def main() -> None:
    """Find a policy for three months, and show what it does in the first."""
    m = build_model(data_folder(), 3)
    results = pyo.SolverFactory("smc").solve(m, rel_tol=1e-4)
    pyo.assert_optimal_termination(results)
    for r in m.regions:
        print(f"{r}: generate {m.hydro[1, r].value:,.0f}, and keep {m.stored[1, r].value:,.0f}.")
    print(results.smc)


if __name__ == "__main__":
    main()
