"""A service level: build two plants so that no customer goes short in 95% of years.

Once the demands are known, each region is served from its own plant or, over a narrow link, from
the other one. What is still missing is bought in at a high price, and counts as a failure.
"""

import pyomo.environ as pyo
from scipy import stats

import pyomo_smc as smc

BUILDING = {"east": 10, "west": 12}
OTHER = {"east": "west", "west": "east"}
DEMAND = {"east": stats.lognorm(0.2, scale=100), "west": stats.lognorm(0.3, scale=80)}


def build_model(probability: float = 0.95) -> pyo.ConcreteModel:
    """Build the model for a required share of years without a shortage."""
    m = pyo.ConcreteModel("two regions")
    m.regions = pyo.Set(initialize=list(BUILDING))
    m.demand = pyo.Param(m.regions, mutable=True)
    m.capacity = pyo.Var(m.regions, domain=pyo.NonNegativeReals)
    m.local = pyo.Var(m.regions, domain=pyo.NonNegativeReals)
    m.sent = pyo.Var(m.regions, bounds=(0, 15))
    m.short = pyo.Var(m.regions, domain=pyo.NonNegativeReals)
    m.output = pyo.Constraint(m.regions, rule=lambda m, r: m.local[r] + m.sent[r] <= m.capacity[r])
    m.balance = pyo.Constraint(
        m.regions, rule=lambda m, r: m.local[r] + m.sent[OTHER[r]] + m.short[r] >= m.demand[r]
    )
    m.no_shortage = pyo.Constraint(m.regions, rule=lambda m, r: m.short[r] <= 0)
    m.cost = pyo.Objective(
        expr=sum(
            BUILDING[r] * m.capacity[r] + m.local[r] + 3 * m.sent[r] + 8 * m.short[r]
            for r in m.regions
        )
    )

    smc.first_stage(m.capacity)
    smc.random_param(m.demand, smc.Correlated(DEMAND, 0.4))
    # One call, so both regions must be served in the same year.
    smc.chance(m.no_shortage, probability=probability)
    return m


def pyomo_create_model(options: object = None, model_options: object = None) -> pyo.ConcreteModel:
    """Hand the model to `pyomo solve` or `pyomo-smc solve`."""
    return build_model()


def main() -> None:
    """Find the cheapest plants, and compare them with a rule of thumb."""
    m = build_model()
    results = pyo.SolverFactory("smc").solve(m)
    pyo.assert_optimal_termination(results)
    print(", ".join(f"{r}: build {m.capacity[r].value:.1f}" for r in m.regions))
    print(results.smc)

    for r in m.regions:
        m.capacity[r].value = 1.2 * DEMAND[r].mean()
    print("\nBuilding 20% above the mean demand instead:")
    print(smc.evaluate(m))


if __name__ == "__main__":
    main()
