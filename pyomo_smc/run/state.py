"""What a method is given, and what it gives back."""

from collections.abc import Callable, Generator, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.options.declarations import Options
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.problem.scaling import Units
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.oracle import Oracle
from pyomo_smc.run.base import DEFAULT_ITERATIONS, BaseRun
from pyomo_smc.run.feasibility.region import Region
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.runtime.workers import Workers
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.importance.mixture import Mixture
from pyomo_smc.sampling.sample import LEAST_TILTED, Drawn, Enumeration, Kept, Sample
from pyomo_smc.sampling.samplers import SAMPLERS

MOST_KEPT_DRAWS = 2048
_DETOUR = 1 << 31


@dataclass(frozen=True)
class Candidate:
    """A decision that a method believes to be good enough.

    Attributes
    ----------
    size
        Of the sample that chose it.
    lower
        A bound on the optimum, if the method has proved one over an enumeration.
    radius
        How far from it the optimum of another sample is likely to lie.
    improvable
        Whether the method works by chance, so that it may do better however often it has failed.
    prices
        The duals of the first stage's rows, if the method has bounded its sample's optimum by them.
    """

    decision: Floats
    size: int
    lower: float | None = None
    radius: float | None = None
    improvable: bool = False
    prices: Floats | None = None


Proposals = Generator[Candidate, int, None]
"""A method yields candidates. If one is turned down, it is sent a factor to grow its sample by."""

Method = Callable[["Run"], Proposals]


class Run(BaseRun):
    """One solve's problem, budgets, random streams and history, all in scaled units.

    Attributes
    ----------
    start
        Where methods begin.
    floor
        In an exact run, any known cuts: the second stage's mean is at least ``floor @ [x, 1]``.
    incumbent
        The decision to fall back on if the run is cut short.
    priced
        With integer recourse, the best decision whose exact cost is known, and that cost.
    prices
        Those of the latest candidate.
    rivals
        Whole-numbered decisions that a master has proposed, the latest last.
    draws_needed
        How many of ``max_samples`` to keep back for winding up.
    mixture
        Where samples are aimed, once rare and costly events have been found.
    """

    def __init__(
        self,
        design: Design,
        workers: Workers[Engine],
        units: Units,
        options: Options,
        start: Floats,
        monitor: Monitor,
    ) -> None:
        super().__init__(options, monitor, workers.clock, usual_draws(design))
        self.units = units
        self.accuracy, self.sampling = options.accuracy, options.sampling
        self.tuning, self.budgets = options.tuning, options.budgets
        self.exact = bool(options.sampling.exact)
        self.oracle = Oracle(design, workers, self.spend)
        self.design = design
        self.first = self.design.program.first
        self.region = Region(self.oracle)
        self.start = start
        self.floor: Floats | None = None
        self.incumbent: Floats | None = None
        self.priced: tuple[Floats, float] | None = None
        self.prices: Floats | None = None
        self.rivals: list[Floats] = []
        self.mixture: Mixture | None = None
        self.draws_needed: Callable[[], int] = int
        self._enumeration = Kept(Enumeration.of(self.design)) if self.exact else None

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
        detour._streams = count(_DETOUR)
        return detour

    def sampled(self) -> "Run":
        """Return the same run, but one that samples even where it could enumerate."""
        twin = copy(self)
        twin.exact, twin._enumeration = False, None
        return twin

    @property
    def fixed(self) -> bool:
        """Whether there is just one sample to optimise over."""
        return self.exact or self.sampling.samples is not None

    @property
    def integrated(self) -> bool:
        """Whether it is exact over some law that cannot be enumerated."""
        return self.exact and bool(self.design.endless_families.any())

    @cached_property
    def least_size(self) -> int:
        """The smallest replicate that is trusted to represent the laws."""
        listed = [self.design.distribution.outcomes[k] for k in np.unique(self.design.uses.indices)]
        longest = max((size for size in listed if size < np.inf), default=1.0)
        even = SAMPLERS[self.sampling.sampler].stratified and not self.design.distribution.opaque
        risk = self.design.program.risk
        tail = 8 / (1 - risk.alpha) if risk else 1
        return power_of_two(max(64 if even else 256, longest / 8, tail))

    def draw(self, size: int, replicates: int = 1, tilted: bool = True) -> Drawn:
        """Return a sample that is independent of every other one in this run."""
        mixture = self.mixture if tilted else None
        return Drawn(self.sampling.sampler, self.address(), size, tilted, replicates, mixture)

    def replicates(self, size: int, count: int, tilted: bool = True) -> list[Drawn]:
        """Return fresh replicates of a size that is a power of two, small ones packed together."""
        room = max(self.design.chunk_size // size, 1)
        packs = [min(room, count - done) for done in range(0, count, room)]
        return [self.draw(size * many, many, tilted) for many in packs]

    def sample(self, size: int, replicates: int = 1) -> Sample:
        """Return the enumeration in an exact run, and otherwise fresh draws to use repeatedly."""
        return self._enumeration or Kept(self.draw(size, replicates, size >= LEAST_TILTED))

    def cost_of(self, decision: Floats, sample: Sample) -> float:
        """Return a decision's mean cost. If that is infinite, cut the decision off."""
        outcome = self.oracle.outcome(decision, sample, 0)
        self.region.learn(decision, outcome.offenders)
        return outcome.value

    def tolerance(self, value: float) -> float:
        """The tolerance for an objective of this value."""
        return self.accuracy.tolerance(self.units.objective(value)) / self.units.cost

    def noise(self, decision: Floats, value: float) -> float:
        """Differences in the objective that rounding alone can explain."""
        return 1e-11 * float(1.0 + abs(value) + np.abs(self.first.cost) @ np.abs(decision))

    def iterations(self, usual: int = DEFAULT_ITERATIONS) -> Iterator[int]:
        """Number the iterations, until the budget ends the run."""
        while True:
            self.require_iteration(usual)
            self.clock.check()
            yield len(self.history) + 1

    def record(self, decision: Floats, size: int, value: float, **more: float | str) -> None:
        """End an iteration whose best decision so far is this one. ``more`` is in user's units."""
        if np.isfinite(value):
            self.incumbent = decision
        self._log(size, self.units.objective(value), **more)

    def _overspent(self) -> bool:
        left = self.max_samples - self.scenario_solves
        return left < MOST_KEPT_DRAWS and left < self.draws_needed()


def usual_draws(design: Design) -> int:
    """Return the default of ``max_samples``."""
    second = design.program.second
    return int(np.clip(2e10 / (1 + second.rows + second.columns), 1e5, 1e9))
