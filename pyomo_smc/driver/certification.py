"""Certifying a solution that no method proposed."""

from dataclasses import replace

from pyomo_smc.driver.answer import Answer
from pyomo_smc.driver.driver import drive
from pyomo_smc.driver.evaluation import infeasibility
from pyomo_smc.driver.job import Job, Task

CERTIFY = "certify"


def certify(job: Job, task: Task) -> Answer:
    """Estimate a solution's objective and bound its gap, leaving the solution as it is."""
    answer = replace(drive(job, task), method=CERTIFY)
    if job.horizon is not None:
        return answer
    # A decision that only misses a probability has its figures.
    if answer.termination == "infeasible" and not abs(answer.figures.objective.mean) < float("inf"):
        found = infeasibility(job, task.solution)
        solves = answer.figures.scenario_solves + found.scenario_solves
        answer = replace(answer, figures=replace(found, scenario_solves=solves))
    return replace(answer, decision=task.solution)
