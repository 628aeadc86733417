"""A year of orders: each month, order before the demand is known, and carry on what is left.

Demand peaks in summer, above what the supplier can deliver, so stock must be built up in spring.
"""

import argparse

import pyomo.environ as pyo
from scipy import stats

import pyomo_smc as smc

MEAN_DEMAND = (60, 60, 70, 90, 110, 140, 150, 130, 100, 80, 70, 60)
LAST_YEAR = (52, 71, 66, 104, 118, 171, 139, 122, 108, 69, 75, 58)


def build_model() -> pyo.ConcreteModel:
    """Build the model of the whole year."""
    # An ordinary Pyomo model, as if each month's demand were known.
    m = pyo.ConcreteModel("inventory")
    m.months = pyo.RangeSet(12)
    m.demand = pyo.Param(m.months, mutable=True)
    m.order = pyo.Var(m.months, bounds=(0, 115))
    m.stock = pyo.Var(m.months, domain=pyo.NonNegativeReals)
    m.lost = pyo.Var(m.months, domain=pyo.NonNegativeReals)

    @m.Constraint(m.months)
    def balance(m, t):
        before = m.stock[t - 1] if t > 1 else 20
        return m.stock[t] == before + m.order[t] - m.demand[t] + m.lost[t]

    m.cost = pyo.Objective(
        expr=sum(2 * m.order[t] + 0.3 * m.stock[t] + 8 * m.lost[t] for t in m.months)
    )

    # An order is placed ahead of its month's demand. The other Vars wait for it.
    smc.stages(m.months, ahead=[m.order])
    smc.random_param(m.demand, stats.gamma(25, scale=[mean / 25 for mean in MEAN_DEMAND]))
    return m


def pyomo_create_model(options: object = None, model_options: object = None) -> pyo.ConcreteModel:
    """Hand the model to `pyomo solve` or `pyomo-smc solve`."""
    return build_model()


def main() -> None:
    """Find a policy, and follow it through one year."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", metavar="FILE", help="Draw the stock over the year.")
    picture = parser.parse_args().picture

    m = build_model()
    results = pyo.SolverFactory("smc").solve(m)
    pyo.assert_optimal_termination(results)
    print(results.smc)

    policy = results.smc.policy
    print("\nmonth   order  demand   stock    lost")
    for month, demand in zip(m.months, LAST_YEAR, strict=True):
        m.demand[month] = demand
        policy.apply(m, month)
        figures = (part[month].value for part in (m.order, m.demand, m.stock, m.lost))
        print(f"{month:5}" + "".join(f"{figure:8.1f}" for figure in figures))

    if picture:
        evaluation = smc.evaluate(m, policy=policy, record=[m.stock], samples=4000)
        smc.plot.paths(evaluation, m.stock).figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main()
