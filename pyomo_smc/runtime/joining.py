"""Working through jobs chunk by chunk, and joining what each chunk gives.

Parts are joined in pairs, then pairs of pairs, and so on. A worker can therefore join any
aligned span of 2**k chunks by itself, and the rounding is the same whatever k is.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Protocol, Self, TypeVar

import numpy as np

from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.workers import Resident, Workers


class Joinable(Protocol):
    """A summary of consecutive draws."""

    def joined(self, later: Self) -> Self:
        """Return the summary of these draws and the next. Both parts may be used up."""


class Columns:
    """A base for dataclasses whose arrays all have a column for each draw."""

    def joined(self, later: Self) -> Self:
        """Append the next draws."""
        return type(self)(**{k: np.hstack([v, vars(later)[k]]) for k, v in vars(self).items()})


Part = TypeVar("Part", bound=Joinable)
Work = Callable[[int, Resident, Clock], Part]
"""Summarises the chunk that begins at some draw. It must pickle."""
Job = tuple[Callable[[range], Work[Resident, Part]], range]
"""What gives the work for a span of chunks, and where each chunk begins."""


def summaries(
    workers: Workers[Resident], jobs: Sequence[Job[Resident, Part]], spend: Callable[[int], None]
) -> Iterator[Part]:
    """Yield the summary of each job, and ``spend`` the draws of each chunk in turn."""
    length = workers.span(sum(len(starts) for _, starts in jobs))

    def spans(starts: range) -> Iterator[range]:
        return (starts[k : k + length] for k in range(0, len(starts), length))

    def paid_for(starts: range) -> Iterator[Part]:
        for span, part in zip(spans(starts), parts, strict=False):
            for start in span:
                spend(min(starts.step, starts.stop - start))
            yield part

    pieces = ((work(span), span) for work, starts in jobs for span in spans(starts))
    with closing(workers.run(partial(_work_through, piece) for piece in pieces)) as parts:
        for _, starts in jobs:
            yield _pairwise(paid_for(starts))


def _work_through(
    job: tuple[Work[Resident, Part], range], resident: Resident, clock: Clock
) -> Part:
    work, span = job

    def parts() -> Iterator[Part]:
        for start in span:
            clock.check()
            yield work(start, resident, clock)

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
