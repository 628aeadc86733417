"""The newsvendor: order today, learn the demand tomorrow, and sell what you can.

A paper costs 2 and sells for 5. Unsold papers are worth nothing.
"""

import pyomo.environ as pyo
from scipy import stats

import pyomo_smc as smc


def build_model(mean: float = 100, deviation: float = 20) -> pyo.ConcreteModel:
    """Build the model for a normal demand."""
    # First an ordinary Pyomo model, as if the demand were known. Its Param must be mutable.
    m = pyo.ConcreteModel("newsvendor")
    m.demand = pyo.Param(mutable=True, initialize=mean)
    m.order = pyo.Var(domain=pyo.NonNegativeReals)
    m.sold = pyo.Var(bounds=(None, m.demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(expr=5 * m.sold - 2 * m.order, sense=pyo.maximize)

    # Then say what is decided now and what is uncertain. Every other Var waits for the demand.
    smc.first_stage(m.order)
    smc.random_param(m.demand, stats.norm(mean, deviation))
    return m


def pyomo_create_model(options: object = None, model_options: object = None) -> pyo.ConcreteModel:
    """Hand the model to `pyomo solve` or `pyomo-smc solve`."""
    return build_model()


def main() -> None:
    """Find the best order, and compare it with ordering the mean demand."""
    m = build_model()
    results = pyo.SolverFactory("smc").solve(m)
    pyo.assert_optimal_termination(results)
    print(f"Order {m.order.value:.1f} papers.")
    print(results.smc)

    # Any other decision can be priced: put it in the first-stage Vars and evaluate it.
    m.order.value = 100
    print("\nOrdering the mean demand instead:")
    print(smc.evaluate(m))


if __name__ == "__main__":
    main()
