"""How long models with a quadratic objective take, in CPU seconds on one thread."""

import argparse
import time
from functools import partial

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_smc as smc


def _market(assets: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the covariance of returns that five factors drive."""
    rng = np.random.default_rng(0)
    loadings, own = rng.normal(0.04, 0.05, (assets, 5)), rng.uniform(0.1, 0.3, assets)
    return rng.uniform(0.03, 0.15, assets), loadings @ loadings.T + np.diag(own**2)


def portfolio(assets: int, sampled: bool = False, wealth: float = 1.0) -> pyo.ConcreteModel:
    """Markowitz's trade-off, with the variance written out or as the mean of a random square."""
    mean, covariance = _market(assets)
    m, each = pyo.ConcreteModel(), range(assets)
    m.x = pyo.Var(each, domain=pyo.NonNegativeReals)
    m.gain = pyo.Param(each, mutable=True, initialize=dict(enumerate(mean)))
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == wealth)
    if sampled:
        variance = sum((m.gain[i] - mean[i]) * m.x[i] for i in each) ** 2
    else:
        variance = sum(covariance[i, j] * m.x[i] * m.x[j] for i in each for j in each)
    gain = sum(m.gain[i] * m.x[i] for i in each)
    m.utility = pyo.Objective(expr=gain - 3 * variance / wealth, sense=pyo.maximize)
    smc.first_stage(m.x)
    smc.random_param(m.gain, stats.multivariate_normal(mean, covariance))
    return m


def dispatch(hours: int, size: float = 1.0) -> pyo.ConcreteModel:
    """Build six plants with rising fuel costs and ramps: seven second-stage Vars an hour."""
    m, plants, day = pyo.ConcreteModel(), range(6), range(hours)
    usual = size * (300 + 100 * np.sin(2 * np.pi * np.arange(hours) / 24))
    m.demand = pyo.Param(day, mutable=True, initialize=dict(enumerate(usual)))
    m.x = pyo.Var(plants, domain=pyo.NonNegativeReals)
    m.y = pyo.Var(plants, day, domain=pyo.NonNegativeReals)
    m.short = pyo.Var(day, domain=pyo.NonNegativeReals)
    m.capacity = pyo.Constraint(plants, day, rule=lambda m, i, t: m.y[i, t] <= m.x[i])
    m.balance = pyo.Constraint(day, rule=lambda m, t: sum(m.y[:, t]) + m.short[t] == m.demand[t])
    ramp = size * np.linspace(5, 40, 6)
    m.ramp = pyo.Constraint(
        plants, day[1:], rule=lambda m, i, t: (-ramp[i], m.y[i, t] - m.y[i, t - 1], ramp[i])
    )
    fuel = sum((10 + 6 * i) * y + (0.05 + 0.03 * i) / size * y**2 for (i, _), y in m.y.items())
    building = hours * sum((30 - 5 * i) * m.x[i] for i in plants)
    m.cost = pyo.Objective(expr=building + fuel + 200 * sum(m.short.values()))
    smc.first_stage(m.x)
    smc.random_param(m.demand, smc.Correlated([stats.lognorm(0.1, scale=d) for d in usual], 0.5))
    return m


MODELS = {
    "portfolio-10": partial(portfolio, 10),
    "portfolio-100": partial(portfolio, 100),
    "portfolio-100-rich": partial(portfolio, 100, wealth=1e4),
    "portfolio-100-sampled": partial(portfolio, 100, sampled=True),
    "dispatch-28": partial(dispatch, 4),
    "dispatch-168": partial(dispatch, 24),
    "dispatch-168-large": partial(dispatch, 24, size=1e4),
}


def main() -> None:
    """Print a row for each model and method."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--methods", nargs="+", default=["auto"])
    parser.add_argument("--quick", action="store_true", help="solve only one small model")
    parser.add_argument("--time-limit", type=float, default=300)
    arguments, solver = parser.parse_args(), pyo.SolverFactory("smc")
    print("| Model | Method | Ending | Objective | Draws solved | Seconds |")
    print("|---|---|---|--:|--:|--:|")
    for name in ["portfolio-10"] if arguments.quick else arguments.models:
        for method in arguments.methods:
            model, before = MODELS[name](), time.process_time()
            results = solver.solve(model, method=method, threads=1, time_limit=arguments.time_limit)
            report, seconds = results.smc, time.process_time() - before
            print(
                f"| {name} | {report.method} | {results.solver.termination_condition} | "
                f"{report.objective.mean:.6g} | {report.scenario_solves:,} | {seconds:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
