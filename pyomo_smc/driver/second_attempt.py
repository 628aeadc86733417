"""Going back to the program as it was written, when the presolved one ends in a fault."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

from pyomo_smc.driver.answer import Answer
from pyomo_smc.driver.job import Job


def with_presolve(job: Job, attempt: Callable[[Job], Answer]) -> Answer:
    """Work on the presolved job. A fault is traced in the original, which has all the names."""
    smaller, faults = job.presolved(), ("infeasible", "unbounded", "error")
    if smaller is job:
        return attempt(job)
    answer = attempt(replace(smaller, clock=copy(job.clock)))
    if answer.termination not in faults or job.defies_integration():
        return answer
    again = attempt(job)
    return again if again.termination in (*faults, "optimal") else answer
