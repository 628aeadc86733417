"""Working through samples chunk by chunk, and joining what each chunk gives.

Parts are joined in pairs, then pairs of pairs, and so on. A worker can therefore join any
aligned span of 2**k chunks by itself, and the rounding is the same whatever k is.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Protocol, Self, TypeVar

from pyomo_smc.recourse.engine import Engine
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.workers import Workers
from pyomo_smc.sampling.sample import Sample


class Joinable(Protocol):
    """A summary of consecutive draws."""

    def joined(self, later: Self) -> Self:
        """Return the summary of these draws and the next. Both parts may be used up."""


Part = TypeVar("Part", bound=Joinable)
Work = Callable[[Sample, int, Engine, Clock], Part]
"""Summarises the chunk of a sample that begins at some draw. It must pickle."""


def summaries(
    workers: Workers, work: Work[Part], samples: Sequence[Sample], spend: Callable[[int], None]
) -> Iterator[Part]:
    """Yield the summary of each sample, and ``spend`` the draws of each chunk in turn."""
    chunks = [sample.starts(workers.design) for sample in samples]
    length = workers.span(sum(map(len, chunks)))

    def spans(starts: range) -> Iterator[range]:
        return (starts[k : k + length] for k in range(0, len(starts), length))

    def paid_for(starts: range) -> Iterator[Part]:
        for span, part in zip(spans(starts), parts, strict=False):
            for start in span:
                spend(min(starts.step, starts.stop - start))
            yield part

    tasks = (
        partial(_work_through, work, sample, span)
        for sample, starts in zip(samples, chunks, strict=True)
        for span in spans(starts)
    )
    with closing(workers.run(tasks)) as parts:
        for starts in chunks:
            yield _pairwise(paid_for(starts))


def _work_through(
    work: Work[Part], sample: Sample, span: range, engine: Engine, clock: Clock
) -> Part:
    def parts() -> Iterator[Part]:
        for start in span:
            clock.check()
            yield work(sample, start, engine, clock)

    return _pairwise(parts())


def _pairwise(parts: Iterable[Part]) -> Part:
    pending: list[Part] = []
    for count, part in enumerate(parts, 1):
        while count % 2 == 0:
            part, count = pending.pop().joined(part), count // 2
        pending.append(part)
    part = pending.pop()
    while pending:
        part = pending.pop().joined(part)
    return part
