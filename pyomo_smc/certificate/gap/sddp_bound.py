"""A lower bound on the optimum over policies, from SDDP on independent samples of the noise.

The optimum of a sampled problem is on average no higher than the true one, and SDDP's bound is no
higher than that optimum. So the lower confidence limit of the mean of M independent bounds,
``mean - t(M - 1, 1 - error rate) * sd / sqrt(M)``, bounds the true optimum (Shapiro 2011).
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial

import numpy as np

from pyomo_smc.certificate.gap.base import GapEstimator, Reserve, proven
from pyomo_smc.methods.sddp.method import Trained
from pyomo_smc.methods.sddp.training import Training
from pyomo_smc.multistage.engine import Engine
from pyomo_smc.multistage.fans import Fans
from pyomo_smc.multistage.rule import Rule
from pyomo_smc.run.exchange import GapBound, Interval, Verdict
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.sampling.replicates import Looks, Summary

# M. The bounds of cell means hardly vary, and those of plain samples need a few more.
_FINE, _ROUGH = 5, 8
# A run that is cut short trains the replications in this many steps, each of which gives a bound.
_STEPS = 4


class SddpBound(GapEstimator[Rule]):
    """Trains replications beside the method's own. That of ``finite`` laws needs none."""

    def __init__(self, run: Run, looks: Looks, finite: bool) -> None:
        self._run, self._looks = run, looks
        share = 0.25 if finite else 0.5
        self.reserve = Reserve(share, share, np.inf)
        self._main: Training | None = None
        self._others: list[Training] = []

    def bound(self, verdict: Verdict[Rule], estimate: Callable[[], Interval]) -> GapBound:
        if (candidate := self._replicable(verdict)) is None:
            return proven(verdict)
        if candidate.training.lattice.misses(self._run.mixtures) and not candidate.last:
            # The method's sample has missed a rare event, and it will start again.
            return GapBound()
        # The upper end of the policy's interval has the other half.
        return self._after(candidate, candidate.training.iterations, self._looks.take() / 2)

    def in_haste(self, verdict: Verdict[Rule], error_rate: float) -> Iterator[GapBound]:
        yield proven(verdict)
        if candidate := self._replicable(verdict):
            for step in range(1, _STEPS + 1):
                iterations = -(-candidate.training.iterations * step // _STEPS)
                yield self._after(candidate, iterations, error_rate)

    def _replicable(self, verdict: Verdict[Rule]) -> Trained | None:
        """Return the candidate, unless its own bound is certain or its cost cannot be known."""
        candidate = verdict.candidate
        wanted = candidate.lower is None and not self._run.options.risk
        return candidate if wanted and isinstance(candidate, Trained) else None

    def _after(self, candidate: Trained, iterations: int, error_rate: float) -> GapBound:
        """Bring the replications up to this many iterations, and return their bound."""
        run, main = self._run, candidate.training
        if main is not self._main:
            self._main, self._others = main, []
        own = [main] if main.from_scratch else []
        wanted = (_ROUGH if main.lattice.rough else _FINE) - len(own)
        self._others += [main.replication(run) for _ in range(wanted - len(self._others))]
        tasks = [partial(_trained, other, iterations) for other in self._others]
        with closing(run.workers.run(tasks)) as results:
            for at, (training, solves) in enumerate(results):
                self._others[at] = training
                run.spend(solves)
        bounds = [training.bound for training in own + self._others]
        if not np.all(np.isfinite(bounds)):
            return GapBound()
        summary = Summary.of(bounds)
        return GapBound(lower=summary.mean - summary.margin(error_rate))


def _trained(
    training: Training, iterations: int, engine: Engine, clock: Clock
) -> tuple[Training, int]:
    solves: list[int] = []
    fans = Fans(engine, clock, solves.append)
    try:
        while training.iterations < iterations:
            training.iterate(fans)
    except Stop as stop:
        # A ray of one sample proves nothing, and its bound is minus infinity.
        if stop.termination != "unbounded":
            raise
    return training, sum(solves)
