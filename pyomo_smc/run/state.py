"""The context of one call, for every class of problem: workers, budgets, streams and history."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any, final

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.oracle import ChanceOracle
from pyomo_smc.multistage.engine import Engine as StageEngine
from pyomo_smc.multistage.fans import Fans
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.options.declarations import Options
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.recourse.oracle import Oracle
from pyomo_smc.run.exchange import Candidate
from pyomo_smc.run.feasibility.region import Region
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.problem import Problem
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.runtime.workers import Serial, Workers
from pyomo_smc.sampling.importance.mixture import Mixture
from pyomo_smc.sampling.sample import LEAST_TILTED, Drawn, Enumeration, Kept, Sample
from pyomo_smc.sampling.samplers import SAMPLERS, Address

DEFAULT_ITERATIONS = 10_000
# The first stream of a detour, far beyond any that the run itself will reach.
_DETOUR = 1 << 31
# A replicate must have this many draws for each rare event that it is aimed at.
_DRAWS_AN_EVENT = 32
# The default rel_tol of a policy whose paths are sampled, listed with integers, and listed.
_POLICY_REL_TOLS = 1e-2, 1e-4, 1e-7


@final
class Run:
    """One call's problem, oracles, budgets, random streams and history, in scaled units.

    Attributes
    ----------
    start
        The first-stage decision at which methods begin.
    exact
        Whether all scenarios are listed, or integrated over.
    incumbent
        The latest that the method has handed to ``offer``, for a run that is cut short.
    rivals
        Integer decisions that a master has proposed, the latest last.
    mixtures
        The importance-sampling proposals that the search for rare events has found: under 0 for
        whole draws, and under a stage's number for that stage's noise.
    """

    def __init__(
        self,
        problem: Problem,
        workers: Workers[Any],
        options: Options,
        start: Floats,
        monitor: Monitor,
    ) -> None:
        self.problem, self.design, self.units = problem, problem.design, problem.units
        self.workers, self.clock, self.monitor = workers, workers.clock, monitor
        self.options, self.accuracy, self.sampling = options, options.accuracy, options.sampling
        self.tuning, self.budgets = options.tuning, options.budgets
        self.first, self.start = self.design.program.first, start
        self.exact = bool(options.sampling.exact)
        self.oracle = Oracle(self.design, workers, self.spend)
        self.region = Region(self.oracle)
        self.incumbent: Candidate[Any] | None = None
        self.rivals: list[Floats] = []
        self.mixtures: dict[int, Mixture] = {}
        self.history: list[dict[str, float | str]] = []
        self.scenario_solves = 0
        self.max_samples = self._stated_solves = self.budgets.max_samples or problem.usual_solves
        self._reserve = 0
        self._needs_reserve: Callable[[], bool] = lambda: False
        self._streams = count()
        listed = self.exact and problem.graph is None
        self._enumeration = Kept(Enumeration.of(self.design)) if listed else None

    # The oracles of the other classes

    @cached_property
    def chances(self) -> ChanceOracle:
        """Measures decisions against the chance constraints."""
        assert self.problem.chances is not None
        given = self.workers, self.spend, self.address, self.sampling.sampler
        return ChanceOracle(self.problem.chances, *given)

    @property
    def graph(self) -> Graph:
        """The stages of a problem with periods."""
        assert self.problem.graph is not None
        return self.problem.graph

    @cached_property
    def stage_engine(self) -> StageEngine:
        """The stages' solvers on this machine."""
        if isinstance(self.workers, Serial):
            return self.workers.resident
        return self.problem.engine(self.start, self.exact)(self.monitor.paused, self.clock)

    def fans(self) -> Fans:
        """Return what solves a stage for all its outcomes, with no bases yet."""
        return Fans(self.stage_engine, self.clock, self.spend, self.workers)

    # Variants of a run

    def branch(self, spend: Callable[[int], None]) -> "Run":
        """Return a run for optimising over given samples, with its own cuts and count of solves."""
        branch = copy(self)
        branch.oracle = self.oracle.charged_to(spend)
        branch.region = self.region.copied_for(branch.oracle)
        branch.rivals = list(self.rivals)
        return branch

    def relaxed(self) -> "Run":
        """Return a run whose oracle takes the second stage's integers as continuous.

        It has the same workers, samples and feasibility cuts, and its solves count as ours.
        Its costs are only lower bounds, so ``record`` with this run and not with that.
        """
        twin = copy(self)
        twin.oracle = self.oracle.relaxed()
        twin.design, twin.region = twin.oracle.design, self.region.shared_with(twin.oracle)
        twin.rivals = list(self.rivals)
        return twin

    def detour(self) -> "Run":
        """Return the same run with other streams, so that its own stay as they would have been."""
        detour = copy(self)
        detour._streams, detour.mixtures = count(_DETOUR), dict(self.mixtures)
        return detour

    def sampled(self) -> "Run":
        """Return the same run, but one that samples even where it could enumerate."""
        twin = copy(self)
        twin.exact, twin._enumeration = False, None
        return twin

    # Samples

    @property
    def fixed(self) -> bool:
        """Whether there is just one sample to optimise over."""
        return self.exact or self.sampling.samples is not None

    @property
    def integrated(self) -> bool:
        """Whether it is exact over some law that cannot be enumerated."""
        return self.exact and bool(self.design.endless_families.any())

    @property
    def least_size(self) -> int:
        """The smallest replicate that is trusted to represent the laws and their rare events."""
        events = len(self.mixtures[0].aims) if 0 in self.mixtures else 0
        return max(self._least_plain_size, power_of_two(_DRAWS_AN_EVENT * events))

    @cached_property
    def _least_plain_size(self) -> int:
        listed = [self.design.distribution.outcomes[k] for k in np.unique(self.design.uses.indices)]
        longest = max((size for size in listed if size < np.inf), default=1.0)
        even = SAMPLERS[self.sampling.sampler].stratified and not self.design.distribution.opaque
        tail = 8 / self.design.program.measure.tail
        return power_of_two(max(64 if even else 256, longest / 8, tail))

    def address(self) -> Address:
        """Return the address of a stream that nothing else in this run uses."""
        return self.sampling.seed, next(self._streams)

    def draw(self, size: int, replicates: int = 1, tilted: bool = True) -> Drawn:
        """Return a sample that is independent of every other one in this run."""
        mixture = self.mixtures.get(0) if tilted else None
        return Drawn(self.sampling.sampler, self.address(), size, tilted, replicates, mixture)

    def replicates(self, size: int, count: int, tilted: bool = True) -> list[Drawn]:
        """Return fresh replicates of a size that is a power of two, small ones packed together."""
        room = max(self.design.chunk_size // size, 1)
        packs = [min(room, count - done) for done in range(0, count, room)]
        return [self.draw(size * many, many, tilted) for many in packs]

    def sample(self, size: int, replicates: int = 1) -> Sample:
        """Return the enumeration in an exact run, and otherwise fresh draws to use repeatedly."""
        return self._enumeration or Kept(self.draw(size, replicates, size >= LEAST_TILTED))

    # Costs

    def cost_of(self, decision: Floats, sample: Sample) -> float:
        """Return a decision's mean cost. If that is infinite, cut the decision off."""
        outcome = self.oracle.outcome(decision, sample, 0)
        self.region.learn(decision, outcome.offenders)
        return outcome.value

    def tangent(
        self, decision: Floats, sample: Sample, relaxed: bool = False
    ) -> tuple[float, Floats]:
        """Return the same with a subgradient. A ``relaxed`` cost is a convex lower bound."""
        if not self.problem.has_recourse:
            return float(self.first.cost @ decision), self.first.cost
        outcome = (self.oracle.relaxed() if relaxed else self.oracle).outcome(decision, sample)
        self.region.learn(decision, outcome.offenders)
        return outcome.value, outcome.gradient

    def tolerance(self, value: float, exact: bool | None = None) -> float:
        """The tolerance for an objective of this value.

        Only a policy's default is still open, since its paths may prove too many to list.
        """
        accuracy = self.accuracy
        if accuracy.rel_tol is None and accuracy.abs_tol is None:
            sampled, integer, listed = _POLICY_REL_TOLS
            listed = integer if self.design.program.second.integer.any() else listed
            exact = self.exact if exact is None else exact
            accuracy = replace(accuracy, rel_tol=listed if exact else sampled)
        return accuracy.tolerance(self.units.objective(value)) / self.units.cost

    def noise(self, decision: Floats, value: float) -> float:
        """Differences in the objective that rounding alone can explain."""
        return 1e-11 * float(1.0 + abs(value) + np.abs(self.first.cost) @ np.abs(decision))

    # Progress

    def iterations(self, usual: int = DEFAULT_ITERATIONS) -> Iterator[int]:
        """Number the iterations, until the budget ends the run."""
        while True:
            self.require_iteration(usual)
            self.clock.check()
            yield len(self.history) + 1

    def require_iteration(self, usual: int = DEFAULT_ITERATIONS) -> None:
        """End the run if it may not have another iteration."""
        if len(self.history) >= (limit := self.budgets.max_iterations or usual):
            raise Stop(
                "maxIterations",
                f"The limit of {limit:,} iterations was reached. Raise max_iterations, or loosen "
                "rel_tol or abs_tol.",
            )

    def offer(self, candidate: Candidate[Any] | None) -> None:
        """Take the method's best solution so far, or None if it withdraws the last."""
        self.incumbent = candidate

    def log(self, samples: int, value: float, **more: float | str) -> None:
        """End an iteration with a row of the history. ``more`` is in the user's units."""
        row: dict[str, float | str] = {
            "iteration": len(self.history) + 1,
            "samples": samples,
            "objective": self.units.objective(value),
            **more,
            "scenario_solves": self.scenario_solves,
            "seconds": self.clock.elapsed,
        }
        self.history.append(row)
        self.monitor.iterated(row)

    def record(
        self,
        decision: Floats,
        size: int,
        value: float,
        lower: float | None = None,
        **more: float | str,
    ) -> None:
        """Offer a decision if it is feasible, and log it. ``lower`` bounds its sample's optimum."""
        if np.isfinite(value):
            self.offer(Candidate(decision, size, lower if self.exact else None))
        bound = {} if lower is None else {"bound": self.units.objective(lower)}
        self.log(size, value, **bound, **more)

    # The budget of solves

    def spend(self, draws: int) -> None:
        """Count solved draws, and end the run if they are used up."""
        self.scenario_solves += draws
        self.monitor.advanced(self.scenario_solves)
        left = self.max_samples - self.scenario_solves
        if left < 0 or (left < self._reserve and self._needs_reserve()):
            raise self.out_of_draws()

    def hold_back(self, draws: int, needed: Callable[[], bool] = lambda: True) -> None:
        """Count this many solves of the budget as used up, for as long as they are ``needed``."""
        self._reserve, self._needs_reserve = draws, needed

    def out_of_draws(self) -> Stop:
        """Return the exception for a run that cannot pay for its next step."""
        return Stop(
            "maxEvaluations",
            f"The budget of {self._stated_solves:,} scenario solves does not reach the "
            "tolerance. Raise max_samples, or loosen rel_tol or abs_tol.",
        )
