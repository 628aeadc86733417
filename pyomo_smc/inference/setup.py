"""Setting up a run, and putting its figures back into the user's units."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.inference.answer import Figures
from pyomo_smc.inference.certificate.interval import Interval
from pyomo_smc.inference.estimate import Estimate
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.options.declarations import Options
from pyomo_smc.problem.cvar_form import cvar_form
from pyomo_smc.problem.magnitudes import usual_sizes
from pyomo_smc.problem.program import Program
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.problem.scaling import Units, scale
from pyomo_smc.recourse.engine import Engine, remote_builder
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.blas import single_threaded_blas
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.runtime.workers import Workers, local_workers
from pyomo_smc.sampling.design import Design, _pilot_draws

INTERRUPTED = Stop("userInterrupt", "The run was interrupted.")
ZERO_OBJECTIVE = (
    "The objective cannot be told from zero, so no relative tolerance can be met. Set abs_tol "
    "to the accuracy that you need, in the objective's units."
)


def as_stop(end: Stop | KeyboardInterrupt) -> Stop:
    """Treat Ctrl-C like any other end of a run."""
    return end if isinstance(end, Stop) else INTERRUPTED


def prepare(
    program: Program, distribution: Distribution, joint: bool = False, risk: CVaR | None = None
) -> tuple[Design, Units]:
    """Scale the program and analyse its structure."""
    scaled, units = scale(program, usual_sizes(program.slots.formulas(_pilot_draws(distribution))))
    if risk:
        return Design(cvar_form(scaled, risk), distribution, joint=True), units
    return Design(scaled, distribution, joint), units


@contextmanager
def running(
    design: Design, units: Units, options: Options, start: Floats, clock: Clock, monitor: Monitor
) -> Iterator[Run]:
    """Provide a run whose workers end with it."""
    with single_threaded_blas(), closing(_workers(design, options, start, clock, monitor)) as team:
        yield Run(design, team, units, options, start, monitor)


def _workers(
    design: Design, options: Options, start: Floats, clock: Clock, monitor: Monitor
) -> Workers[Engine]:
    draws = max(design.family_scenarios) if options.sampling.exact else np.inf
    if options.resources.executor is not None:
        from pyomo_smc.runtime.cluster.workers import Cluster

        affordable = (options.budgets.max_samples or np.inf) / design.chunk_size
        build = remote_builder(design, start, draws)
        return Cluster(options.resources.executor, build, affordable, monitor.paused, clock)
    engine = Engine(design, start, draws, monitor.paused, clock)
    return local_workers(engine, clock, options.resources.threads)


def figures_of(run: Run, interval: Interval, notes: list[str]) -> Figures:
    """Report an interval."""
    units, laws = run.units, run.design.distribution
    if not run.exact and np.isfinite(interval.mean) and laws.opaque:
        notes = [
            *notes,
            f"A Simulator's rare outcomes are not known to the solver. One that is rarer than "
            f"about 1 in {1 / interval.infeasible_bound:,.0f} may have been missed, and its cost "
            "is then in none of these figures.",
        ]
    estimate, *parts = (
        Estimate(units.objective(mean), units.amount(width), run.accuracy.confidence)
        for mean, width in ((interval.mean, interval.half_width), *interval.parts)
    )
    fractions = interval.infeasible_fraction, interval.infeasible_bound
    return Figures(
        estimate, run.exact, interval.draws, run.scenario_solves, *fractions, tuple(notes), *parts
    )


def no_figures(confidence: float, exact: bool, scenario_solves: int = 0) -> Figures:
    """Report that nothing is known."""
    estimate = Estimate(np.nan, np.inf, confidence)
    return Figures(estimate, exact, 0, scenario_solves, np.nan, 1.0)
