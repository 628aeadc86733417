"""The farmer: how to share 500 acres among three crops before their yields are known.

The cattle need wheat and corn, which can be bought if the harvest falls short. The rest is
sold, and sugar beet beyond a quota fetches less. From Birge and Louveaux (1997), section 1.1.
"""

import pyomo.environ as pyo
from numpy.typing import ArrayLike

import pyomo_smc as smc

ACRES = 500
# Tons an acre, and the cost of planting one.
YIELD = {"wheat": 2.5, "corn": 3.0, "beet": 20.0}
PLANTING = {"wheat": 150, "corn": 230, "beet": 260}
# Tons that the cattle need, and prices by the ton.
FEED = {"wheat": 200, "corn": 240}
BUYING = {"wheat": 238, "corn": 210}
SELLING = {"wheat": 170, "corn": 150, "beet": 36}
BEET_QUOTA, BEYOND_QUOTA = 6000, 10

PUBLISHED_PLAN = {"wheat": 170, "corn": 80, "beet": 250}
PUBLISHED_PROFIT = 108_390


def build_model(yields: ArrayLike | None = None) -> pyo.ConcreteModel:
    """Build the model. Each row of ``yields`` is an equally likely harvest of the three crops.

    By default the harvest is a fifth below average, average, or a fifth above.
    """
    if yields is None:
        yields = [[luck * tons for tons in YIELD.values()] for luck in (0.8, 1.0, 1.2)]
    m = pyo.ConcreteModel("farmer")
    m.crops = pyo.Set(initialize=list(YIELD))
    m.fodder = pyo.Set(initialize=list(FEED))
    m.tons = pyo.Param(m.crops, mutable=True, initialize=YIELD)

    m.acres = pyo.Var(m.crops, domain=pyo.NonNegativeReals)
    m.bought = pyo.Var(m.fodder, domain=pyo.NonNegativeReals)
    m.sold = pyo.Var(m.crops, domain=pyo.NonNegativeReals)
    m.sold["beet"].setub(BEET_QUOTA)
    m.dumped = pyo.Var(domain=pyo.NonNegativeReals)

    m.land = pyo.Constraint(expr=sum(m.acres.values()) <= ACRES)
    m.feed = pyo.Constraint(
        m.fodder, rule=lambda m, c: m.tons[c] * m.acres[c] + m.bought[c] - m.sold[c] >= FEED[c]
    )
    m.beet = pyo.Constraint(expr=m.sold["beet"] + m.dumped <= m.tons["beet"] * m.acres["beet"])
    m.profit = pyo.Objective(
        expr=sum(SELLING[c] * m.sold[c] - PLANTING[c] * m.acres[c] for c in m.crops)
        + BEYOND_QUOTA * m.dumped
        - sum(BUYING[c] * m.bought[c] for c in m.fodder),
        sense=pyo.maximize,
    )

    # The crops share their weather, so each scenario gives all three yields at once.
    smc.first_stage(m.acres)
    smc.random_param(m.tons, smc.Scenarios(yields))
    return m


def pyomo_create_model(options: object = None, model_options: object = None) -> pyo.ConcreteModel:
    """Hand the model to `pyomo solve` or `pyomo-smc solve`."""
    return build_model()


def main() -> None:
    """Solve the three-scenario problem, and compare the plan with the published one."""
    m = build_model()
    results = pyo.SolverFactory("smc").solve(m)
    pyo.assert_optimal_termination(results)
    print(results.smc)

    print(f"\n{'Acres':<8}{'this plan':>12}{'published':>12}")
    for crop in m.crops:
        print(f"{crop:<8}{m.acres[crop].value:>12,.0f}{PUBLISHED_PLAN[crop]:>12,}")
    print(f"\nThe book puts the expected profit at {PUBLISHED_PROFIT:,}.")


if __name__ == "__main__":
    main()
