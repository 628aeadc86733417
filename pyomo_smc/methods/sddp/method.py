"""When to train, when to judge, and when to stop."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_smc.certificate.gap.sddp_bound import Replicas
from pyomo_smc.driver.rules import OPTIMAL, STALLED, ZERO_OBJECTIVE, as_stop
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.methods.sddp.training import Training
from pyomo_smc.multistage.certificate.judge import Judge
from pyomo_smc.multistage.certificate.verdict import Verdict
from pyomo_smc.multistage.cuts import Cuts
from pyomo_smc.multistage.fans import Fans
from pyomo_smc.multistage.lattice import Lattice
from pyomo_smc.multistage.rule import FAILURE_CURE, failing
from pyomo_smc.multistage.run import HorizonRun
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.samplers import generator

_LISTED, _LISTED_IF_ASKED, _FIRST_SIZE, _LARGEST_SIZE = 2048, 2**20, 32, 2048
_FIRST_ROUND, _LEAST_ROUND, _ROUND_GROWTH = 8, 12, 0.3
_FAILED_LOOKS, _IDLE_ROUNDS, _INTERRUPT_GRACE = 4, 3, 2.0
# Each outcome of each direction is a call of HiGHS, so that a proof at this size takes seconds.
_SIZE_FOR_RAY = 512
_NO_UPPER_BOUND = (
    "The bound has stopped rising. A nested risk measure cannot be estimated from sampled paths, "
    "and these are too many to list, so the policy's risk-adjusted cost and its gap are unknown. "
    "`expected` is its mean cost, and the history's `bound` a bound on the optimum."
)


@dataclass(frozen=True)
class Judged:
    """A rule with its verdict, and a bound on the optimum."""

    cuts: Cuts
    verdict: Verdict
    bound: float

    @property
    def gap(self) -> float:
        """How much more than the optimum the rule can cost."""
        gap = self.verdict.mean + self.verdict.half_width - self.bound
        return max(gap, 0.0) if np.isfinite(gap) else np.inf


class Nested:
    """One solve. ``latest`` is always safe to report."""

    def __init__(self, run: HorizonRun, start: Cuts | None) -> None:
        self._run, sampling = run, run.options.sampling
        self._listed = _LISTED_IF_ASKED if sampling.exact else _LISTED
        self._finite = all(stage.noises <= self._listed for stage in run.graph.stages)
        self._blank = Cuts(run.graph.dynamics, {}, self._finite, run.options.risk)
        self._size, self._patience, self._failed_looks = sampling.samples or _FIRST_SIZE, 1.0, 0
        self._begin(start)
        self._judge = Judge(run, self.main.lattice)
        self.latest: Judged | None = None

    def solve(self) -> Stop:
        """Work until the rule is certified or the run is stopped, and say why it ended."""
        run, share = self._run, 0.25 if self._finite else 0.5
        whole, run.max_samples = run.max_samples, int((1 - share) * run.max_samples)
        run.clock.needed = lambda allowed, _: share * allowed
        try:
            while not (stop := self._round_or_larger_lattice()):
                pass
        except (Stop, KeyboardInterrupt) as end:
            stop = as_stop(end)
            if stop.termination in ("infeasible", "unbounded"):
                return stop
            run.max_samples = whole
            with suppress(Stop, KeyboardInterrupt):
                self._wind_up(stop)
        return OPTIMAL if self._accepted() else stop

    def _begin(self, start: Cuts | None = None) -> None:
        """Start on new lattices."""
        self.main, run = self._training(start), self._run
        self._fans = Fans(run.engine, run.clock, run.spend, run.workers)
        self._replicas = Replicas(run, self._training, start is None)
        self._bounds: list[float] = []

    def _training(self, start: Cuts | None = None) -> Training:
        lattice = Lattice(self._listed, self._size, self._run.address())
        return Training(start or self._blank, lattice, generator(self._run.address()))

    def _round_or_larger_lattice(self) -> Stop | None:
        """A ray may owe its gain to the costs or coefficients that happen to have been drawn."""
        try:
            return self._round()
        except Stop as stop:
            sampled = (s.problem for s in self._run.graph.stages if s.noises > self._listed)
            if stop.termination != "unbounded" or all(np.all(p.kind < Kind.COST) for p in sampled):
                raise
            if self._size >= _SIZE_FOR_RAY:
                raise Stop(
                    "unbounded",
                    f"{stop.message} This holds over at least {self._size:,} outcomes a period; a "
                    "rarer one may have been missed.",
                ) from None
        self._size *= 4
        self._begin()
        return None

    def _round(self) -> Stop | None:
        """Train for a while, and judge the result if it is promising."""
        run, main = self._run, self.main
        more = max(_LEAST_ROUND, int(_ROUND_GROWTH * main.iterations))
        for _ in range(more if main.iterations else _FIRST_ROUND):
            run.require_iteration()
            main.iterate(self._fans)
            run.record(1, self.latest.verdict.mean if self.latest else np.nan, main.bound)
        self._bounds.append(main.bound)
        if verdict := self._judge.exactly(cuts := main.snapshot()):
            return self._after_enumeration(Judged(cuts, verdict, main.bound))
        tolerance = run.tolerance(main.bound, exact=False)
        if cuts.risk:
            return self._when_stalled(cuts, tolerance)
        share = self._patience * (0.6 if self._finite else 0.3)
        if not self._judge.glance(cuts, main.lattice) - main.bound <= share * tolerance:
            return None
        return self._look(cuts)

    def _after_enumeration(self, judged: Judged) -> Stop | None:
        """Cut where the enumeration has shown the cuts to be weak."""
        self._keep(judged)
        if self._accepted():
            return OPTIMAL
        count = sum(map(len, judged.cuts.pools.values()))
        self.main.refine(self._fans, list(judged.verdict.weak))
        self._keep(replace(judged, bound=self.main.bound), quietly=True)
        if self._accepted():
            return OPTIMAL
        if count == sum(map(len, self.main.cuts.pools.values())):
            self._failed_looks += 1
        return None if self._failed_looks < _FAILED_LOOKS else STALLED

    def _when_stalled(self, cuts: Cuts, tolerance: float) -> Stop | None:
        recent = self._bounds[-_IDLE_ROUNDS:]
        if len(recent) < _IDLE_ROUNDS or not recent[-1] - recent[0] <= tolerance / 10:
            return None
        self._conclude(cuts)
        return Stop("feasible", _NO_UPPER_BOUND)

    def _look(self, cuts: Cuts) -> Stop | None:
        """Judge on fresh paths. If that fails, decide what to improve."""
        run, main, error_rate = self._run, self.main, self._judge.looks.take()
        if not self._finite:
            self._replicas.catch_up(main, main.iterations)
        bound = self._bound(error_rate / 2)
        self._keep(judged := Judged(cuts, self._judge.sampled(cuts, bound, error_rate), bound))
        verdict = judged.verdict
        if verdict.failures:
            return self._after_failures(verdict)
        if verdict.unbounded:
            main.rays.cut_off(self._fans, *verdict.unbounded)
            return None
        if self._accepted():
            return OPTIMAL
        if abs(run.objective(verdict.mean)) <= run.amount(verdict.half_width) < np.inf and (
            run.options.accuracy.abs_tol is None
        ):
            return Stop("feasible", ZERO_OBJECTIVE)
        self._patience /= 2
        if self._finite or self._patience > 0.4:
            return None
        if run.options.sampling.samples or self._size >= _LARGEST_SIZE:
            return Stop(
                "feasible",
                f"With {self._size:,} outcomes a period the policy is not shown to be within the "
                "tolerance. Raise samples, or loosen rel_tol or abs_tol.",
            )
        self._size, self._patience = 4 * self._size, 0.5
        self._begin()
        return None

    def _after_failures(self, verdict: Verdict) -> Stop | None:
        """Cut off the states after which fresh paths failed, unless that has not helped before."""
        graph, likely = self._run.graph, [one for one in verdict.failures if one.likely]
        self._failed_looks += not self._finite
        if self._failed_looks <= _FAILED_LOOKS:
            for failure in (likely or verdict.failures)[:: 1 + len(verdict.failures) // 64]:
                self.main.exclude(graph, failure.visit, failure.fan)
            if likely or self._failed_looks == 1:
                return None
        share = f"{verdict.failed:.2g} of the" if likely else "some very rare"
        return Stop(
            "feasible",
            f"On {share} paths {failing(graph, *(likely or verdict.failures)[0].cause)}. "
            + FAILURE_CURE,
        )

    def _bound(self, error_rate: float) -> float:
        return self.main.bound if self._finite else self._replicas.bound(self.main, error_rate)

    def _wind_up(self, stop: Stop) -> None:
        clock = self._run.clock
        clock.release()
        if stop.termination == "userInterrupt":
            clock.shorten(_INTERRUPT_GRACE)
        if self.main.bound > -np.inf:
            self._conclude(self.main.snapshot())

    def _conclude(self, cuts: Cuts) -> None:
        """Judge the cuts as they stand, and keep them unless an earlier rule was shown better."""
        main, error_rate = self.main, self._judge.looks.take()
        verdict = self._judge.exactly(cuts) or self._judge.finally_sampled(cuts, error_rate)
        if cuts.risk and not verdict.exact and not verdict.failed:
            verdict = replace(verdict, mean=np.nan)
        try:
            for step in range(1, 5) if not self._finite else ():
                self._replicas.catch_up(main, -(-main.iterations * step // 4))
        finally:
            judged = Judged(cuts, verdict, self._bound(error_rate / 2))
            if self.latest is None or judged.gap <= self.latest.gap:
                self._keep(judged)

    def _keep(self, judged: Judged, quietly: bool = False) -> None:
        self.latest, run, verdict = judged, self._run, judged.verdict
        columns = {"gap": run.amount(judged.gap), "half_width": run.amount(verdict.half_width)}
        if run.history:
            run.history[-1] |= {"objective": run.objective(verdict.mean), **columns}
        if np.isfinite(verdict.mean) and not quietly:
            tolerance = run.amount(run.tolerance(verdict.mean, verdict.exact))
            run.monitor.judged(
                run.objective(verdict.mean), columns["half_width"], columns["gap"], tolerance
            )

    def _accepted(self) -> bool:
        if self.latest is None or (verdict := self.latest.verdict).failures:
            return False
        worst = max(self.latest.gap, verdict.half_width)
        return worst <= self._run.tolerance(verdict.mean, verdict.exact)
