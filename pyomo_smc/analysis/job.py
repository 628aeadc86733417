"""From a compiled model to the job that the numbers behind an analysis take."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from pyomo_smc.driver.job import Job, Task
from pyomo_smc.errors import ModelError
from pyomo_smc.modeling.compiler.compiled import Compiled
from pyomo_smc.modeling.policy.policy import horizon_of, task_for
from pyomo_smc.modeling.reporting.progress import with_progress
from pyomo_smc.modeling.solver.writeback import current_decision
from pyomo_smc.options.declarations import Options
from pyomo_smc.options.features import Feature
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.runtime.clock import Clock

_CALLS = {"certify": Feature.OPTIMISING, "evaluate": Feature.EVALUATE}


@contextmanager
def job_of(compiled: Compiled, options: Options) -> Iterator[Job]:
    """Start the clock, and show progress for as long as the job lasts."""
    if options.interface.policy is not None:
        horizon_of(compiled)
    with with_progress(Monitor()) as monitor:
        clock = Clock(options.budgets.time_limit)
        yield compiled.job(options, monitor, clock)


def task_of(compiled: Compiled, options: Options, kind: Literal["certify", "evaluate"]) -> Task:
    """Return the task for the decision now in the first-stage Vars, or for ``policy``."""
    compiled.require_support(_CALLS[kind], options)
    if (policy := options.interface.policy) is not None:
        return task_for(policy, compiled, kind)
    if compiled.horizon is not None:
        raise ModelError(
            "This model has periods, so its plan is a policy and not the values in its Vars. "
            f"Call smc.{kind}(model, policy=results.smc.policy)."
        )
    return Task(kind, current_decision(compiled))
