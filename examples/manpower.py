"""Manpower planning: how much regular staff to hire before a year's demand is known.

Staff come at three skill levels. Each month, once its demand is known, overtime and
temporary help make up any shortfall. The case study is from Zilinskas (2007), with the
data and constraints of Ermoliev and Wets (1988), chapter 30.
"""

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_smc as smc

# The cost of an hour of each kind, by skill level.
REGULAR = {1: 7.03, 2: 4.53, 3: 3.44}
OVERTIME = {1: 9.59, 2: 6.18, 3: 4.69}
TEMPORARY = {1: 11.70, 2: 9.95, 3: 5.78}
# A level may work at most this many hours for each hour of the level above it.
SUPERVISION = {2: 0.6, 3: 0.2}
OVERTIME_SHARE = 0.2
# By month: the share of regular hours not lost to absence, and the mean demand in hours.
ATTENDANCE = (
    0.8943, 0.8917, 0.8948, 0.9086, 0.9032, 0.8842, 0.8513, 0.8798, 0.8871, 0.9043, 0.8606, 0.8341,
)  # fmt: skip
DEMAND = (11975, 11740, 12169, 13132, 13525, 12598, 13503, 14168, 12602, 11807, 11334, 10410)

# The thesis's plan and cost for eta = 10.
PUBLISHED_PLAN = {1: 9376, 2: 5616, 3: 1106}
PUBLISHED_COST = "96,832 +/- 50"


def build_model(eta: float = 10, years: int = 1) -> pyo.ConcreteModel:
    """Build the model, with each month's demand normal and its variance ``eta`` times its mean."""
    m = pyo.ConcreteModel("manpower")
    m.levels = pyo.RangeSet(3)
    m.months = pyo.RangeSet(12 * years)
    m.attendance = pyo.Param(m.months, initialize=dict(enumerate(ATTENDANCE * years, 1)))
    m.demand = pyo.Param(m.months, mutable=True, initialize=dict(enumerate(DEMAND * years, 1)))

    m.regular = pyo.Var(m.levels, domain=pyo.NonNegativeReals)
    m.overtime = pyo.Var(m.levels, m.months, domain=pyo.NonNegativeReals)
    m.temporary = pyo.Var(m.levels, m.months, domain=pyo.NonNegativeReals)
    m.extra = pyo.Expression(
        m.levels, m.months, rule=lambda m, j, t: m.overtime[j, t] + m.temporary[j, t]
    )

    m.meet_demand = pyo.Constraint(
        m.months,
        rule=lambda m, t: (
            sum(m.attendance[t] * m.regular[j] + m.extra[j, t] for j in m.levels) >= m.demand[t]
        ),
    )
    m.limit_overtime = pyo.Constraint(
        m.levels,
        m.months,
        rule=lambda m, j, t: m.overtime[j, t] <= OVERTIME_SHARE * m.attendance[t] * m.regular[j],
    )
    m.supervise = pyo.Constraint(
        list(SUPERVISION),
        m.months,
        rule=lambda m, j, t: (
            m.regular[j] + m.extra[j, t] <= SUPERVISION[j] * (m.regular[j - 1] + m.extra[j - 1, t])
        ),
    )
    m.cost = pyo.Objective(
        expr=sum(years * REGULAR[j] * m.regular[j] for j in m.levels)
        + sum(
            OVERTIME[j] * m.overtime[j, t] + TEMPORARY[j] * m.temporary[j, t]
            for j in m.levels
            for t in m.months
        )
    )

    # A law with array parameters draws each month independently, in the order of m.months.
    mean = np.array(DEMAND * years)
    smc.first_stage(m.regular)
    smc.random_param(m.demand, stats.norm(mean, np.sqrt(eta * mean)))
    return m


def pyomo_create_model(options: object = None, model_options: object = None) -> pyo.ConcreteModel:
    """Hand the model to `pyomo solve` or `pyomo-smc solve`."""
    return build_model()


def main() -> None:
    """Solve the case with eta = 10, and compare the plan with the published one."""
    m = build_model()
    # The optimum is flat: planning for the mean demand costs only 0.024% more. It takes a
    # tolerance well below the default 0.1% to tell plans apart.
    results = pyo.SolverFactory("smc").solve(m, rel_tol=2e-5)
    pyo.assert_optimal_termination(results)
    print(results.smc)

    print(f"\n{'Regular staff, hours':<22}{'this plan':>12}{'published':>12}")
    for j in m.levels:
        print(f"{f'skill level {j}':<22}{m.regular[j].value:>12,.0f}{PUBLISHED_PLAN[j]:>12,}")

    m.regular.set_values(PUBLISHED_PLAN)
    print(f"\nThe thesis puts its plan's cost at {PUBLISHED_COST}. Evaluated here:")
    print(smc.evaluate(m, rel_tol=2e-5))


if __name__ == "__main__":
    main()
