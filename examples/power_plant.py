"""Power plant investment: what to build before fifteen years of demand are known.

Each year has five load blocks. In each, the plants that were built are dispatched and
the rest of the demand is bought. Money is in $ million and power in GW. The case study
is from Zilinskas (2007), after Freund (2004), and comes in two variants:

``stated``
    The data as the thesis states them: 75 independent normal demands.
``growth``
    One uncertain growth rate that drives every demand. These data are a reconstruction
    that reproduces the figure which the thesis quotes from Freund.

Three plans are compared in each: one made for mean demand, the stochastic optimum, and a
risk-averse one. ``--picture FILE.png`` also draws their costs, which needs matplotlib.
"""

from argparse import ArgumentParser
from typing import Any, Literal

import pyomo.environ as pyo
from scipy import stats

import pyomo_smc as smc

Variant = Literal["stated", "growth"]

INVESTMENT = {"gas": 110, "coal": 180, "nuclear": 450, "hydro": 950}  # $ million per GW
RUNNING = {"gas": 3.92, "coal": 2.44, "nuclear": 1.40, "hydro": 0.40}  # cents per kWh
BOUGHT = 15.0  # cents per kWh
BUDGET = 10_000  # $ million
MOST_HYDRO = 5  # GW
HOURS = {1: 490, 2: 730, 3: 2190, 4: 3260, 5: 2090}  # in each load block of a year

MEAN_DEMAND = {1: 26.0, 2: 21.5, 3: 17.3, 4: 13.9, 5: 11.1}  # GW, in the stated variant
FIRST_DEMAND = {1: 10.0, 2: 8.4, 3: 6.7, 4: 5.4, 5: 4.3}  # GW, in the growth variant
GROWTH_RATES = (-0.01, 0.01, 0.03, 0.05, 0.07)

PUBLISHED: dict[Variant, tuple[dict[str, float], str]] = {
    "stated": ({"gas": 4.66, "coal": 4.57, "nuclear": 4.68, "hydro": 5.0}, "16,483 +/- 29"),
    "growth": ({"gas": 4.67, "coal": 4.59, "nuclear": 4.67, "hydro": 5.0}, "16,933"),
}
RISK = smc.CVaR(0.8, weight=0.9)  # most of the weight on the worst 20% of outcomes


def build_model(variant: Variant = "stated") -> pyo.ConcreteModel:
    """Build one variant of the model."""
    m = pyo.ConcreteModel("power plant")
    m.plants = pyo.Set(initialize=list(INVESTMENT))
    m.blocks = pyo.Set(initialize=list(HOURS))
    m.years = pyo.RangeSet(0, 14)

    if variant == "stated":
        # A rule gives each entry a law of its own.
        m.demand = pyo.Param(
            m.blocks, m.years, mutable=True, initialize=lambda m, j, k: MEAN_DEMAND[j]
        )
        smc.random_param(m.demand, lambda m, j, k: stats.norm(MEAN_DEMAND[j], 0.5))
        inflation = 0.01
    else:
        # A random Param may stand inside any expression of Params. With five outcomes, all
        # equally likely, the solver enumerates them and its answer is exact.
        m.growth = pyo.Param(mutable=True, initialize=0.03)
        m.demand = pyo.Expression(
            m.blocks, m.years, rule=lambda m, j, k: FIRST_DEMAND[j] * (1 + m.growth) ** k
        )
        smc.random_param(m.growth, smc.Discrete(GROWTH_RATES))
        inflation = 0.0

    m.capacity = pyo.Var(m.plants, domain=pyo.NonNegativeReals)
    m.capacity["hydro"].setub(MOST_HYDRO)
    m.investment = pyo.Expression(expr=sum(INVESTMENT[i] * m.capacity[i] for i in m.plants))
    m.budget = pyo.Constraint(expr=m.investment <= BUDGET)
    smc.first_stage(m.capacity)

    m.dispatch = pyo.Var(m.plants, m.blocks, m.years, domain=pyo.NonNegativeReals)
    m.bought = pyo.Var(m.blocks, m.years, domain=pyo.NonNegativeReals)
    m.within_capacity = pyo.Constraint(
        m.plants, m.blocks, m.years, rule=lambda m, i, j, k: m.dispatch[i, j, k] <= m.capacity[i]
    )
    m.meet_demand = pyo.Constraint(
        m.blocks,
        m.years,
        rule=lambda m, j, k: (
            sum(m.dispatch[i, j, k] for i in m.plants) + m.bought[j, k] >= m.demand[j, k]
        ),
    )

    # A GW for an hour is a million kWh, so GW * hours * cents / 100 is $ million.
    m.hourly = pyo.Expression(
        m.blocks,
        m.years,
        rule=lambda m, j, k: (
            (sum(RUNNING[i] * m.dispatch[i, j, k] for i in m.plants) + BOUGHT * m.bought[j, k])
            / 100
        ),
    )
    m.cost = pyo.Objective(
        expr=m.investment
        + sum((1 + inflation) ** k * HOURS[j] * m.hourly[j, k] for j in m.blocks for k in m.years)
    )
    return m


def pyomo_create_model(options: object = None, model_options: object = None) -> pyo.ConcreteModel:
    """Hand the model to `pyomo solve` or `pyomo-smc solve`."""
    return build_model()


def find_plans(variant: Variant) -> dict[str, dict[str, float]]:
    """Return the capacities of each plan, and print what the stochastic solve found."""
    m, solver = build_model(variant), pyo.SolverFactory("smc")
    # The Params hold their means, and an ordinary solver ignores the annotations.
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))
    plans = {"mean-value": m.capacity.extract_values()}

    results = solver.solve(m, rel_tol=1e-5)
    pyo.assert_optimal_termination(results)
    print(results.smc)
    plans["stochastic"] = m.capacity.extract_values()

    pyo.assert_optimal_termination(solver.solve(m, risk=RISK, rel_tol=1e-4))
    plans["risk-averse"] = m.capacity.extract_values()
    return plans | {"published": PUBLISHED[variant][0]}


def compare(variant: Variant) -> dict[str, Any]:
    """Print the plans side by side, and return their evaluations."""
    plans, m, evaluations = find_plans(variant), build_model(variant), {}
    for name, plan in plans.items():
        m.capacity.set_values(plan)
        # One seed gives every plan the same draws. Five growth rates need no sampling.
        samples = 2048 if variant == "stated" else None
        evaluations[name] = smc.evaluate(m, risk=RISK, samples=samples)

    rows = {"": list(plans)}
    rows |= {f"{i}, GW": [f"{plan[i]:.2f}" for plan in plans.values()] for i in m.plants}
    for label, part in (("Expected cost", "expected"), ("Mean of worst 20%", "cvar")):
        estimates = [getattr(evaluation, part) for evaluation in evaluations.values()]
        rows[label] = [f"{estimate.mean:,.1f}" for estimate in estimates]
        if variant == "stated":
            rows[f"  +/- ({part})"] = [f"{estimate.half_width:,.1f}" for estimate in estimates]
    print()
    for label, cells in rows.items():
        print(f"{label:<18}" + "".join(f"{cell:>13}" for cell in cells))
    print(f"The published cost is {PUBLISHED[variant][1]}.\n")
    return evaluations


def draw(evaluations: dict[str, Any], path: str) -> None:
    """Save a picture of what each of the three plans may cost."""
    names = ("mean-value", "stochastic", "risk-averse")
    ax = smc.plot.distribution({f"{name.capitalize()} plan": evaluations[name] for name in names})
    ax.set_xlabel("Cost over 15 years at each of five growth rates, $ million")
    ax.figure.savefig(path, dpi=110)


def main() -> None:
    """Compare the plans in both variants, beside the published ones."""
    parser = ArgumentParser(description="Compare three plans for building power plants.")
    parser.add_argument("--picture", metavar="FILE.png", help="draw the growth variant's costs")
    picture = parser.parse_args().picture
    for variant in PUBLISHED:
        print(f"=== Variant '{variant}' (costs in $ million) ===")
        evaluations = compare(variant)
        if picture and variant == "growth":
            draw(evaluations, picture)
    print("The thesis's data cannot give its result: see docs/explanation/case-studies.md.")


if __name__ == "__main__":
    main()
