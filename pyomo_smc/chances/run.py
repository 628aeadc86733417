"""What the method, the exact solve and the certificate of a chance problem are given."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.constraints.chance.oracle import ChanceOracle, Costs, remote_oracle
from pyomo_smc.constraints.chance.problem import ChanceProblem
from pyomo_smc.options.declarations import Options
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.oracle import Oracle
from pyomo_smc.run.base import BaseRun, staffed
from pyomo_smc.run.feasibility.region import Region
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.state import usual_draws
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.workers import Serial, Workers
from pyomo_smc.sampling.sample import Chunk, Drawn, Sample

Result = TypeVar("Result")
Work = Callable[[Chunk, ChanceOracle, Clock], Result]
"""What to do with one chunk. It must pickle."""


class ChanceRun(BaseRun):
    """One call's problem, budgets, random streams and history, all in scaled units.

    Attributes
    ----------
    start
        A decision that meets the first stage's rows.
    incumbent
        The decision to fall back on if the run is cut short.
    """

    def __init__(
        self,
        problem: ChanceProblem,
        options: Options,
        start: Floats,
        workers: Workers[ChanceOracle],
        monitor: Monitor,
    ) -> None:
        super().__init__(options, monitor, workers.clock, usual_draws(problem.design))
        self.problem, self.start, self.workers = problem, start, workers
        self.design, self.units = problem.design, problem.units
        self.first = self.design.program.first
        self.incumbent: Floats | None = None

    @cached_property
    def region(self) -> Region:
        """The decisions that the hard rows of the second stage are known to allow."""
        design = self.problem.relaxed.design
        engine = Engine(design, self.start, 1, self.monitor.paused, self.clock)
        return Region(Oracle(design, Serial(engine, self.clock), self.spend))

    def draw(self, size: int, sampler: str | None = None, replicates: int = 1) -> Drawn:
        """Return unweighted draws that are independent of all others in this run."""
        sampler = sampler or self.options.sampling.sampler
        return Drawn(sampler, self.address(), size, False, replicates)

    def chunks(self, work: Work[Result], sample: Sample) -> Iterator[Result]:
        """Yield the work's result for each chunk in turn, and pay for the draws."""
        starts = sample.starts(self.design)
        tasks = (partial(_on_chunk, work, sample, start) for start in starts)
        with closing(self.workers.run(tasks)) as results:
            for start, result in zip(starts, results, strict=True):
                self.spend(min(starts.step, starts.stop - start))
                yield result

    def margins(self, x: Floats, sample: Sample) -> Iterator[Floats]:
        """Yield each chunk's ``(requirements, n)`` margins G. A requirement holds where G <= 0.

        G is the largest violation among the rows, each over its deviation, and for a service
        level the least such over the second stage. It is convex in x for each draw.
        """
        return self.chunks(partial(_margins, x), sample)

    def slopes(self, x: Floats, sample: Sample, k: int, draws: Ints) -> Floats:
        """Return a subgradient of requirement ``k``'s margin for each of these draws."""
        order = np.argsort(draws, kind="stable")
        slopes = np.zeros((len(draws), self.first.columns))
        if len(draws):
            parts = self._on_draws(partial(_slopes, x), sample, {k: draws[order]})
            slopes[order] = sparse.vstack([part[k] for part in parts]).toarray()
        return slopes

    def mean_slopes(self, x: Floats, sample: Sample, draws: Mapping[int, Ints]) -> Floats:
        """Return a row for each given requirement: the mean slope over its draws, which rise."""
        sums = {k: np.zeros(self.first.columns) for k in draws}
        for part in self._on_draws(partial(_summed_slopes, x), sample, draws):
            for k, total in part.items():
                sums[k] += total
        means = [sums[k] / len(some) for k, some in draws.items()]
        return np.reshape(means, (len(draws), self.first.columns))

    def costs(
        self, x: Floats, sample: Sample, relaxed: bool = False, sloped: bool = False
    ) -> Iterator[Costs]:
        """Yield each chunk's second-stage costs, as ``cost`` defines them."""
        return self.chunks(partial(_costs, x, relaxed, sloped), sample)

    def cost(self, x: Floats, sample: Sample, relaxed: bool = False) -> tuple[float, Floats]:
        """Return the mean cost of both stages, and its gradient.

        The service rows are enforced where they can be, or if ``relaxed`` nowhere, which gives a
        convex lower bound. If a draw's hard rows cannot be met, the cost is infinite and
        ``region`` cuts the decision off.
        """
        value, slope, weight = 0.0, np.zeros(len(x)), 0.0
        if not self.problem.has_recourse:
            return float(self.first.cost @ x), self.first.cost
        for part in self.costs(x, sample, relaxed, sloped=True):
            if part.offenders:
                self.region.learn(x, part.offenders)
                return np.inf, self.first.cost
            value, slope = value + float(part.values @ part.weights), slope + part.slope
            weight += float(part.weights.sum())
        return float(self.first.cost @ x) + value / weight, self.first.cost + slope / weight

    def tolerance(self, value: float) -> float:
        """The tolerance for an objective of this value."""
        return self.options.accuracy.tolerance(self.units.objective(value)) / self.units.cost

    def record(self, size: int, value: float, **more: float | str) -> None:
        """End an iteration, unless they are used up. ``more`` is in the user's units."""
        self.require_iteration()
        self._log(size, self.units.objective(value), **more)

    def _on_draws(
        self,
        work: Callable[[Mapping[int, Ints], Chunk, ChanceOracle, Clock], Result],
        sample: Sample,
        draws: Mapping[int, Ints],
    ) -> Iterator[Result]:
        """Work on the chunks that hold some of the draws, which are counted from their start."""
        starts, tasks = sample.starts(self.design), []
        edges = {k: np.searchsorted(some, [*starts, sample.size]) for k, some in draws.items()}
        for n, start in enumerate(starts):
            here = {
                k: draws[k][e[n] : e[n + 1]] - start for k, e in edges.items() if e[n + 1] > e[n]
            }
            if here:
                tasks.append(partial(_on_chunk, partial(work, here), sample, start))
        self.spend(sum(map(len, draws.values())))
        return self.workers.run(tasks)


@contextmanager
def running(
    problem: ChanceProblem, options: Options, start: Floats, clock: Clock, monitor: Monitor
) -> Iterator[ChanceRun]:
    """Provide a run whose workers end with it, and cancel its clock."""
    design, resources = problem.design, options.resources
    draws = design.scenarios if options.sampling.exact else np.inf
    with staffed(
        resources,
        lambda: ChanceOracle(problem, start, draws, monitor.paused, clock),
        lambda: partial(remote_oracle, problem, start, draws, design.pilot),
        monitor,
        clock,
    ) as workers:
        yield ChanceRun(problem, options, start, workers, monitor)


def _on_chunk(
    work: Work[Result], sample: Sample, start: int, oracle: ChanceOracle, clock: Clock
) -> Result:
    return work(sample.chunk(oracle.problem.design, start), oracle, clock)


def _margins(x: Floats, chunk: Chunk, oracle: ChanceOracle, clock: Clock) -> Floats:
    return oracle.margins(x, chunk.values, clock)


def _slopes(
    x: Floats, draws: Mapping[int, Ints], chunk: Chunk, oracle: ChanceOracle, clock: Clock
) -> dict[int, sparse.csr_array]:
    return {k: oracle.slopes(x, chunk.values.take(some, 1), k, clock) for k, some in draws.items()}


def _summed_slopes(
    x: Floats, draws: Mapping[int, Ints], chunk: Chunk, oracle: ChanceOracle, clock: Clock
) -> dict[int, Floats]:
    return {
        k: oracle.summed_slope(x, chunk.values.take(some, 1), k, clock) for k, some in draws.items()
    }


def _costs(
    x: Floats, relaxed: bool, sloped: bool, chunk: Chunk, oracle: ChanceOracle, clock: Clock
) -> Costs:
    return oracle.costs(x, chunk, relaxed, sloped, clock)
