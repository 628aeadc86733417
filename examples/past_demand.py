"""A bakery plans tomorrow's batch from a CSV file of past demand.

Each of the 28 made-up days in past_demand.csv is one scenario, so products that sell well on the
same days do so in the model too. The oven's time is limited, and leftovers are worth nothing.
"""

from pathlib import Path

import pyomo.environ as pyo

import pyomo_smc as smc

HISTORY = Path(__file__).with_suffix(".csv")
PRICE = {"bread": 4.0, "rolls": 0.9, "cake": 14.0}
COST = {"bread": 1.5, "rolls": 0.3, "cake": 6.5}
OVEN_MINUTES = {"bread": 2.0, "rolls": 0.4, "cake": 5.0}
SHIFT_MINUTES = 360


def build_model(history: Path = HISTORY) -> pyo.ConcreteModel:
    """Build the model for a CSV or xlsx file with a column for each product."""
    m = pyo.ConcreteModel("bakery")
    m.products = pyo.Set(initialize=list(PRICE))
    m.demand = pyo.Param(m.products, mutable=True)
    m.bake = pyo.Var(m.products, domain=pyo.NonNegativeReals)
    m.sold = pyo.Var(m.products, bounds=lambda m, p: (0, m.demand[p]))
    m.oven = pyo.Constraint(expr=sum(OVEN_MINUTES[p] * m.bake[p] for p in PRICE) <= SHIFT_MINUTES)
    m.stock = pyo.Constraint(m.products, rule=lambda m, p: m.sold[p] <= m.bake[p])
    m.profit = pyo.Objective(
        expr=sum(PRICE[p] * m.sold[p] - COST[p] * m.bake[p] for p in PRICE), sense=pyo.maximize
    )

    # Columns are found by the products' names, and the column of dates is left alone.
    smc.first_stage(m.bake)
    smc.random_param(m.demand, smc.Scenarios(history))
    return m


def main() -> None:
    """Find the batch that would have earned the most over the past days."""
    m = build_model()
    results = pyo.SolverFactory("smc").solve(m)
    pyo.assert_optimal_termination(results)
    print(results.smc)


if __name__ == "__main__":
    main()
