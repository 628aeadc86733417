"""The problems that are timed."""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_smc as smc

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import manpower
import power_plant


@dataclass(frozen=True)
class Instance:
    """A model, and the tolerance of its whole job.

    We are timed on ``draw_factor`` times the baseline's draws, so that both take about as long.
    """

    build: Callable[[], pyo.ConcreteModel]
    rel_tol: float
    draw_factor: int = 10


def public(core: str) -> pyo.ConcreteModel:
    """Read one of the public SMPS problems."""
    if "SMC_SMPS_DIR" not in os.environ:
        sys.exit(f"Set SMC_SMPS_DIR to the folder that holds {core}.")
    return smc.read_smps(Path(os.environ["SMC_SMPS_DIR"]) / core)


def transport(random_costs: bool) -> pyo.ConcreteModel:
    """Build plants' capacity, then ship to meet a random demand.

    Either each route's cost is random too, or else the share of a load that arrives.
    """
    rng = np.random.default_rng(0)
    plants, towns = rng.random((10, 2)), rng.random((20, 2))
    distance = 1 + 10 * np.linalg.norm(plants[:, None] - towns, axis=2)
    m = pyo.ConcreteModel()
    m.plants, m.towns = pyo.RangeSet(0, len(plants) - 1), pyo.RangeSet(0, len(towns) - 1)
    m.demand = pyo.Param(m.towns, mutable=True, initialize=50)
    m.luck = pyo.Param(m.plants, m.towns, mutable=True, initialize=1)
    m.capacity = pyo.Var(m.plants, domain=pyo.NonNegativeReals)
    m.ship = pyo.Var(m.plants, m.towns, domain=pyo.NonNegativeReals)
    m.short = pyo.Var(m.towns, domain=pyo.NonNegativeReals)
    m.supply = pyo.Constraint(m.plants, rule=lambda m, p: sum(m.ship[p, :]) <= m.capacity[p])
    arrives = {route: 1 if random_costs else m.luck[route] for route in m.ship}
    price = {route: distance[route] * (m.luck[route] if random_costs else 1) for route in m.ship}
    m.meet = pyo.Constraint(
        m.towns,
        rule=lambda m, t: (
            sum(arrives[p, t] * m.ship[p, t] for p in m.plants) + m.short[t] >= m.demand[t]
        ),
    )
    m.cost = pyo.Objective(
        expr=3 * sum(m.capacity.values())
        + sum(price[route] * m.ship[route] for route in m.ship)
        + 30 * sum(m.short.values())
    )
    smc.first_stage(m.capacity)
    smc.random_param(m.demand, stats.norm(50, 12))
    smc.random_param(m.luck, stats.uniform(0.6, 0.8) if random_costs else stats.uniform(0.7, 0.3))
    return m


INSTANCES = {
    "LandS": Instance(partial(public, "lands/lands.cor"), 1e-4, 50),
    "manpower": Instance(manpower.build_model, 1e-5, 40),
    "power-plant": Instance(power_plant.build_model, 1e-5, 25),
    "20term": Instance(partial(public, "20term/20.cor"), 1e-4),
    "storm": Instance(partial(public, "storm/storm.cor"), 1e-4),
    "ssn": Instance(partial(public, "ssn/ssn.cor"), 2e-2),
    "random-costs": Instance(partial(transport, True), 1e-3),
    "random-W": Instance(partial(transport, False), 1e-3),
}
