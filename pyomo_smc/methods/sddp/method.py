"""Stochastic dual dynamic programming: when to train, when to be judged, and what to improve."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pyomo_smc.lp.parametric import Kind
from pyomo_smc.methods.sddp.training import Training
from pyomo_smc.multistage.control_variates import walk
from pyomo_smc.multistage.cuts import Cuts
from pyomo_smc.multistage.findings import Failure
from pyomo_smc.multistage.lattice import Lattice
from pyomo_smc.multistage.rule import FAILURE_CURE, Rule, failing
from pyomo_smc.run.endings import STALLED
from pyomo_smc.run.exchange import Candidate, Proposals, Verdict
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.samplers import generator

_FIRST_SIZE, _LARGEST_SIZE = 32, 2048
_FIRST_ROUND, _LEAST_ROUND, _ROUND_GROWTH = 8, 12, 0.3
_FAILED_LOOKS, _IDLE_ROUNDS = 4, 3
# Each outcome of each direction is a call of HiGHS, so that a proof at this size takes seconds.
_SIZE_FOR_RAY = 512
# Batches of the pilot estimate that says when to be judged: as a rule, and after a failed look.
_GLANCE, _CLOSER_GLANCE, _PATHS_A_BATCH = 2, 16, 8

Step = Generator[Candidate[Rule], Verdict[Rule], Stop | None]


@dataclass(frozen=True)
class Trained(Candidate[Rule]):
    """Cuts, with the training that made them. Its bound is one replication of the true bound."""

    training: Training = field(kw_only=True)


class Sddp:
    """One solve. A stage with at most ``listed`` outcomes has them all, and any other a sample."""

    def __init__(self, run: Run, listed: float, start: Cuts | None) -> None:
        self._run, self._listed = run, listed
        self._finite = all(stage.noises <= listed for stage in run.graph.stages)
        self._size, self._patience, self._failed_looks = run.sampling.samples or _FIRST_SIZE, 1.0, 0
        self._cost = np.nan
        self._begin(start)

    def propose(self) -> Proposals[Rule]:
        """Yield the cuts whenever they look good enough."""
        while True:
            try:
                stop = yield from self._round()
            except Stop as end:
                stop = self._doubted(end)
            if stop:
                return stop

    def _begin(self, start: Cuts | None = None) -> None:
        """Start on a new lattice."""
        run = self._run
        lattice = Lattice(self._listed, self._size, run.address(), dict(run.mixtures))
        blank = Cuts(run.graph.dynamics, {}, self._finite, run.options.risk)
        self._main = Training(start or blank, lattice, generator(run.address()))
        self._fans, self._bounds = run.fans(), list[float]()

    def _doubted(self, end: Stop) -> Stop | None:
        """A ray may owe its gain to the costs or coefficients that happen to have been drawn."""
        sampled = (s.problem for s in self._run.graph.stages if s.noises > self._listed)
        if end.termination != "unbounded" or all(np.all(p.kind < Kind.COST) for p in sampled):
            raise end
        if self._size >= _SIZE_FOR_RAY:
            return Stop(
                "unbounded",
                f"{end.message} This holds over at least {self._size:,} outcomes a period; a "
                "rarer one may have been missed.",
            )
        self._size *= 4
        self._begin()
        return None

    def _candidate(self, cuts: Cuts) -> Trained:
        main = self._main
        lower = main.bound if self._finite else None
        return Trained(cuts, self._size, lower, supersedes=True, training=main)

    def _round(self) -> Step:
        """Train for a while, and have the result judged if it is promising."""
        run, main = self._run, self._main
        more = max(_LEAST_ROUND, int(_ROUND_GROWTH * main.iterations))
        for _ in range(more if main.iterations else _FIRST_ROUND):
            run.require_iteration()
            main.iterate(self._fans)
            run.log(1, self._cost, bound=run.units.objective(main.bound))
            if main.bound > -np.inf:
                run.offer(self._candidate(main.snapshot()))
        self._bounds.append(main.bound)
        cuts = main.snapshot()
        if run.exact:
            verdict = yield from self._judged(self._candidate(cuts))
            if verdict.interval.exact:
                return (yield from self._after_enumeration(cuts, verdict))
        tolerance = run.tolerance(main.bound) if np.isfinite(main.bound) else 0.0
        if cuts.risk:
            return (yield from self._when_stalled(cuts, tolerance))
        share = self._patience * (0.6 if self._finite else 0.3)
        if not self._glance(cuts, _GLANCE) - main.bound <= share * tolerance:
            return None
        verdict = yield from self._judged(self._candidate(cuts))
        return self._after_look(cuts, verdict, share * tolerance)

    def _judged(self, candidate: Trained) -> Generator[Trained, Verdict[Rule], Verdict[Rule]]:
        verdict = yield candidate
        self._cost = verdict.interval.mean
        return verdict

    def _glance(self, cuts: Cuts, batches: int) -> float:
        """Return a rough mean cost over the lattice, of which nothing is claimed."""
        run, address, means = self._run, self._run.address(), []
        work = partial(walk, cuts, self._main.lattice, _PATHS_A_BATCH)
        with closing(
            run.workers.run(partial(work, (*address, k)) for k in range(batches))
        ) as found:
            for batch in found:
                means.append(np.inf if batch.failed or batch.unbounded else batch.estimates.mean())
                run.spend(batch.solves)
        return float(np.mean(means))

    def _after_enumeration(self, cuts: Cuts, verdict: Verdict[Rule]) -> Step:
        """Cut where the enumeration has shown the cuts to be weak."""
        main, count = self._main, sum(map(len, cuts.pools.values()))
        main.refine(self._fans, list(verdict.interval.evidence.weak))
        if verdict.interval.mean - main.bound <= verdict.tolerance:
            yield self._candidate(cuts)
        self._failed_looks += count == sum(map(len, main.cuts.pools.values()))
        return None if self._failed_looks < _FAILED_LOOKS else STALLED

    def _when_stalled(self, cuts: Cuts, tolerance: float) -> Step:
        recent = self._bounds[-_IDLE_ROUNDS:]
        if len(recent) < _IDLE_ROUNDS or not recent[-1] - recent[0] <= tolerance / 10:
            return None
        yield replace(self._candidate(cuts), last=True)
        moving = "rising" if self._run.units.sense == 1 else "falling"
        return Stop(
            "feasible",
            f"The bound has stopped {moving}. A nested risk measure cannot be estimated from "
            "sampled paths, and these are too many to list, so the policy's risk-adjusted "
            "objective and its gap are unknown. `expected` is its plain mean, and the history's "
            f"`bound` {'a bound on' if self._finite else 'an estimate of'} the optimum.",
        )

    def _after_look(self, cuts: Cuts, verdict: Verdict[Rule], allowed: float) -> Stop | None:
        """Decide what to improve, after fresh paths have not shown the cuts to be good enough."""
        run, main, interval = self._run, self._main, verdict.interval
        if interval.offenders:
            return self._after_failures(interval.offenders, interval.infeasible_fraction)
        if interval.evidence and interval.evidence.unbounded:
            main.rays.cut_off(self._fans, *interval.evidence.unbounded)
            return None
        if not self._finite and main.lattice.misses(run.mixtures):
            self._begin()
            return None
        if not self._finite and self._glance(cuts, _CLOSER_GLANCE) - main.bound > allowed:
            # The cuts are still poor on their own lattice, so a larger one would not help yet.
            return None
        self._patience /= 2
        if self._finite or self._patience > 0.4:
            return None
        if run.sampling.samples or self._size >= _LARGEST_SIZE:
            return Stop(
                "feasible",
                f"With {self._size:,} outcomes a period the policy is not shown to be within the "
                "tolerance. Raise samples, or loosen rel_tol or abs_tol.",
            )
        self._size, self._patience = 4 * self._size, 0.5
        self._begin()
        return None

    def _after_failures(self, failures: tuple[Failure, ...], failed: float) -> Stop | None:
        """Cut off the states after which fresh paths failed, unless that has not helped before."""
        graph, likely = self._run.graph, tuple(one for one in failures if one.likely)
        self._failed_looks += not self._finite
        if self._failed_looks <= _FAILED_LOOKS:
            for failure in (likely or failures)[:: 1 + len(failures) // 64]:
                self._main.exclude(graph, failure.visit, failure.fan)
            if likely or self._failed_looks == 1:
                return None
        share = f"{failed:.2g} of the" if likely else "some very rare"
        return Stop(
            "feasible",
            f"On {share} paths {failing(graph, *(likely or failures)[0].cause)}. {FAILURE_CURE}",
        )
