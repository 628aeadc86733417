"""Independent jobs within one run, side by side where the workers are on a cluster.

The results, the cuts and the count of solves are the same as if they had run one by one.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import aside

Result = TypeVar("Result")


def side_by_side(run: Run, jobs: Sequence[Callable[[Run], Result]], room: bool) -> list[Result]:
    """Give each job a branch of the run, and keep the feasibility cuts that they find.

    Without ``room`` in memory for all of them, they run one by one anywhere.
    """
    known = len(run.region.cuts)
    if run.oracle.workers.remote and room:
        accounts = [_Account(run) for _ in jobs]
        branches = [run.branch(account.spend) for account in accounts]
        futures = [aside(partial(job, branch)) for job, branch in zip(jobs, branches, strict=True)]
        results = []
        for account, future in zip(accounts, futures, strict=True):
            try:
                results.append(run.clock.wait_for(future))
            finally:
                account.settle()
    else:
        branches = [run.branch(run.spend) for _ in jobs]
        results = [job(branch) for job, branch in zip(jobs, branches, strict=True)]
    run.region.cuts += [cut for branch in branches for cut in branch.region.cuts[known:]]
    return results


class _Account:
    """A branch's solves, held back until those of the branches before it have been counted."""

    def __init__(self, run: Run) -> None:
        self._run, self._left = run, run.max_samples - run.scenario_solves
        self._owed: list[int] = []

    def spend(self, draws: int) -> None:
        self._owed.append(draws)
        self._left -= draws
        if self._left < 0:
            raise self._run.out_of_draws()

    def settle(self) -> None:
        for draws in list(self._owed):
            self._run.spend(draws)
