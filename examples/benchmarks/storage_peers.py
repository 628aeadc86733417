"""Time a capacity expansion with a battery against mpi-sppy and PyPSA, on the same scenarios.

It needs the ``bench`` extra, and ``SMC_WORKLOADS_DIR`` must name a folder whose ``workloads.py``
has ``storage(hours, scenarios)``. All use one thread, and run from a built model or network to a
decision. Our time is the median of three solves, with the kernel loaded. The peers' interior point
stops at our tolerance and skips crossover, and PyPSA hands its matrix to HiGHS without a file.
A run is stopped once HiGHS, or the L-shaped method, has taken ``--cap`` seconds, and its ratio is
then a lower bound. The L-shaped method counts as done once its bound is within our tolerance.
"""

import argparse
import contextlib
import gc
import io
import logging
import os
import runpy
import statistics
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pypsa
from pyomo.common.tee import capture_output
from pyomo.repn import generate_standard_repn

import peer
import pyomo_smc as smc
from pyomo_smc.arrays import Floats

TOLERANCE = 1e-4
EFFICIENCY = 0.95
ALGORITHMS = {
    "simplex": {"solver": "simplex"},
    "interior point": {
        "solver": "ipm",
        "run_crossover": "off",
        "ipm_optimality_tolerance": TOLERANCE,
        "optimality_tolerance": TOLERANCE,
    },
}


def scenario_table(case: peer.Case, m: pyo.ConcreteModel) -> Floats:
    """Return the annotated model's scenarios, a row for each."""
    m.cap.set_values(dict.fromkeys(m.cap, 0))
    rows = smc.evaluate(m, record=[m.cap], threads=1).scenarios
    return rows[[entry.name for entry in case.entries(m)]].to_numpy()


def network(m: pyo.ConcreteModel, table: Floats) -> pypsa.Network:
    """Return the same system in PyPSA, at the costs in the model's objective."""
    terms = generate_standard_repn(m.cost.expr)
    cost = {var.name: c for var, c in zip(terms.linear_vars, terms.linear_coefs, strict=True)}
    n = pypsa.Network(snapshots=range(len(m.T)))
    n.add("Carrier", "AC")
    n.add("Bus", ["grid", "battery"], carrier="AC")
    n.add("Load", "need", bus="grid")
    for name in ("wind", "solar", "ccgt", "ocgt"):
        prices = {
            "capital_cost": cost[f"cap[{name}]"],
            "marginal_cost": cost.get(f"gen[{name},0]", 0),
        }
        n.add("Generator", name, bus="grid", p_nom_extendable=True, **prices)
    n.add("Generator", "shed", bus="grid", p_nom=table.max(), marginal_cost=cost["shed[0]"])
    energy = {"e_nom_extendable": True, "capital_cost": cost["cap[energy]"]}
    n.add("Store", "level", bus="battery", e_cyclic=True, **energy)
    power = {"p_nom_extendable": True, "capital_cost": cost["cap[power]"]}
    n.add("Link", "put", bus0="grid", bus1="battery", efficiency=EFFICIENCY, **power)
    n.add("Link", "take", bus0="battery", bus1="grid", efficiency=EFFICIENCY, p_nom=np.inf)
    names = [f"scenario{number}" for number in range(len(table))]
    n.set_scenarios(names)

    def series(values: Floats, *components: str) -> pd.DataFrame:
        columns = pd.MultiIndex.from_product([names, components], names=["scenario", "name"])
        return pd.DataFrame(values.reshape(-1, len(m.T)).T, n.snapshots, columns)

    n.loads_t.p_set = series(table[:, : len(m.T)], "need")
    n.generators_t.p_max_pu = series(table[:, len(m.T) :], "wind", "solar")
    return n


def optimised(n: pypsa.Network, options: dict[str, object]) -> peer.Timing:
    """Time PyPSA's stochastic optimisation, without writing the results back to the network."""
    gc.collect()
    began = time.perf_counter()
    model = n.optimize.create_model(include_objective_constant=False)
    put, take = (model["Link-p"].sel(name=name, drop=True) for name in ("put", "take"))
    power = model["Link-p_nom"].sel(name="put", drop=True)
    model.add_constraints(put + EFFICIENCY * take <= power, name="one inverter")
    with capture_output(capture_fd=True):  # HiGHS prints a banner before it gets its options.
        _, condition = model.solve(
            "highs", io_api="direct", set_names=False, output_flag=False, **options
        )
    seconds = time.perf_counter() - began
    if condition not in ("optimal", "time_limit"):
        sys.exit(f"PyPSA ended as {condition} with {options}.")
    return seconds, model.objective.value if condition == "optimal" else None


def peers(
    case: peer.Case, table: Floats, optimum: float, cap: float
) -> Iterator[tuple[str, peer.Timing]]:
    """Yield the name and the timing of each of the peers' methods."""
    settings = {name: {**own, "threads": 1, "time_limit": cap} for name, own in ALGORITHMS.items()}
    for name, options in settings.items():
        yield f"PyPSA, {name}", optimised(network(case.build(), table), options)
    timings = peer.extensive(peer.scenario_models(case, table)[1], settings.values())
    for name, timing in zip(settings, timings, strict=True):
        yield f"mpi-sppy, extensive form, {name}", timing
    yield (
        "mpi-sppy, L-shaped",
        peer.decomposed(case, peer.scenario_models(case, table)[1], optimum, cap),
    )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=720)
    parser.add_argument("--scenarios", type=int, default=50)
    parser.add_argument("--cap", type=float, default=300.0, help="seconds for each run of a peer")
    parser.add_argument("--quick", action="store_true", help="24 hours and 3 scenarios")
    arguments = parser.parse_args()
    hours, scenarios = (24, 3) if arguments.quick else (arguments.hours, arguments.scenarios)
    source = Path(os.environ.get("SMC_WORKLOADS_DIR", ""), "workloads.py")
    if not source.is_file():
        parser.error("set SMC_WORKLOADS_DIR to the folder that holds workloads.py")
    pypsa.options.api.legacy_string_dtype = False
    for library in ("pypsa", "linopy"):
        logging.getLogger(library).setLevel(logging.ERROR)

    storage = runpy.run_path(str(source))["storage"]
    case = peer.Case(partial(storage, hours), "cap", ("need", "wind", "sun"), 0.0, TOLERANCE)
    table = scenario_table(case, storage(hours, scenarios))
    fast, optimum = statistics.median_low(peer.ours(case, table) for _ in range(3))
    optimised(network(storage(2), np.ones((2, 6))), {"threads": 1})  # Its first call is slow.
    show = partial(print, file=sys.stdout, flush=True)
    show("| Solver | Optimum | Seconds | Times ours |\n|---|--:|--:|--:|")
    show(f"| pyomo-smc | {optimum:,.0f} | {fast:.3g} | 1 |")
    with contextlib.redirect_stdout(io.StringIO()):
        for name, (seconds, value) in peers(case, table, optimum, arguments.cap):
            found, over = ("stopped", "over ") if value is None else (f"{value:,.0f}", "")
            show(f"| {name} | {found} | {over}{seconds:.3g} | {over}{seconds / fast:.1f} |")
            # Each side may be off by the tolerance.
            if value is not None and abs(value - optimum) > 2 * TOLERANCE * optimum:
                sys.exit(f"{name} gives {value} but we give {optimum}.")


if __name__ == "__main__":
    main()
