"""What a policy does at the Params' current values."""

from contextlib import suppress

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.multistage.engine import Engine
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.multistage.rule import Rule
from pyomo_smc.multistage.simulation import follow
from pyomo_smc.runtime.clock import Clock, Stop


def policy_path(
    horizon: Horizon,
    policy: tuple[Graph, Rule] | None,
    decision: Floats,
    draw: Floats,
    seconds: float | None,
) -> Floats:
    """Return a value for each column: NaN from where the path fails, or if time runs out."""
    columns, clock = np.full(horizon.program.second.columns, np.nan), Clock(seconds)
    if policy is not None:
        with suppress(Stop, KeyboardInterrupt):
            (graph, rule), draws = policy, draw[:, None]
            paths = follow(Engine(graph, horizon.stages), rule, draws, clock, full=True)
            columns = graph.columns(paths.primals, draws)[0]
    columns[horizon.opening] = decision
    return columns
