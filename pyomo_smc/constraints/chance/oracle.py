"""How far a decision is from meeting the chance constraints, draw by draw."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import TypeVar

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.constraints.chance.engine import ChanceEngine
from pyomo_smc.constraints.chance.problem import ChanceProblem
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.workers import Workers
from pyomo_smc.sampling.sample import Chunk, Drawn, Sample
from pyomo_smc.sampling.samplers import Address

Result = TypeVar("Result")
Work = Callable[[Chunk, ChanceEngine, Clock], Result]
"""What to do with one chunk. It must pickle."""


class ChanceOracle:
    """Sends samples to the workers, and counts the work. Its ``design`` has all the rows."""

    def __init__(
        self,
        problem: ChanceProblem,
        workers: Workers[ChanceEngine],
        spend: Callable[[int], None],
        address: Callable[[], Address],
        sampler: str,
    ) -> None:
        self.problem, self.design, self.clock = problem, problem.design, workers.clock
        self.workers, self.spend, self._address, self._sampler = workers, spend, address, sampler
        self._columns = problem.design.program.first.columns

    def draw(self, size: int, sampler: str | None = None, replicates: int = 1) -> Drawn:
        """Return unweighted draws that are independent of all others in the run."""
        return Drawn(sampler or self._sampler, self._address(), size, False, replicates)

    def chunks(self, work: Work[Result], sample: Sample) -> Iterator[Result]:
        """Yield the work's result for each chunk in turn, and pay for the draws."""
        starts = sample.starts(self.problem.design_for(sample))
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
        slopes = np.zeros((len(draws), self._columns))
        if len(draws):
            parts = self._on_draws(partial(_slopes, x), sample, {k: draws[order]})
            slopes[order] = sparse.vstack([part[k] for part in parts]).toarray()
        return slopes

    def mean_slopes(self, x: Floats, sample: Sample, draws: Mapping[int, Ints]) -> Floats:
        """Return a row for each given requirement: the mean slope over its draws, which rise."""
        sums = {k: np.zeros(self._columns) for k in draws}
        for part in self._on_draws(partial(_summed_slopes, x), sample, draws):
            for k, total in part.items():
                sums[k] += total
        means = [sums[k] / len(some) for k, some in draws.items()]
        return np.reshape(means, (len(draws), self._columns))

    def _on_draws(
        self,
        work: Callable[[Mapping[int, Ints], Chunk, ChanceEngine, Clock], Result],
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


def _margins(x: Floats, chunk: Chunk, engine: ChanceEngine, clock: Clock) -> Floats:
    return engine.margins(x, chunk.values, clock)


def _slopes(
    x: Floats, draws: Mapping[int, Ints], chunk: Chunk, engine: ChanceEngine, clock: Clock
) -> dict[int, sparse.csr_array]:
    return {k: engine.slopes(x, chunk.values.take(some, 1), k, clock) for k, some in draws.items()}


def _summed_slopes(
    x: Floats, draws: Mapping[int, Ints], chunk: Chunk, engine: ChanceEngine, clock: Clock
) -> dict[int, Floats]:
    return {
        k: engine.summed_slope(x, chunk.values.take(some, 1), k, clock) for k, some in draws.items()
    }


def _on_chunk(
    work: Work[Result], sample: Sample, start: int, engine: ChanceEngine, clock: Clock
) -> Result:
    return work(sample.chunk(engine.problem.design_for(sample), start), engine, clock)
