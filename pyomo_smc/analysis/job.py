"""From a compiled model to the job that the numbers behind an analysis take."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyomo_smc.driver.job import Job
from pyomo_smc.modeling.compiler.compiled import Compiled
from pyomo_smc.modeling.policy.policy import horizon_of
from pyomo_smc.modeling.reporting.progress import with_progress
from pyomo_smc.modeling.solver.chances import refuse_options
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.runtime.clock import Clock


@contextmanager
def job_of(compiled: Compiled, options: Options) -> Iterator[Job]:
    """Start the clock, and show progress for as long as the job lasts."""
    refuse_options(compiled, options)
    if options.interface.policy is not None:
        horizon_of(compiled)
    with with_progress(Monitor()) as monitor:
        clock = Clock(options.budgets.time_limit)
        yield Job(compiled.program, compiled.distribution, options, monitor, clock)
