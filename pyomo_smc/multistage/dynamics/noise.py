"""What a stage draws afresh, independently of all that came before."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.laws.distribution import Atoms, Distribution, Source
from pyomo_smc.laws.joint.autoregressive import AutoregressiveSource
from pyomo_smc.laws.joint.process import PathSource
from pyomo_smc.laws.joint.sources import ScenarioSource
from pyomo_smc.lp.blocks import Partition
from pyomo_smc.multistage.dynamics.nodes import digits
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.sampling.importance.mixture import Mixture
from pyomo_smc.sampling.importance.proposal import Proposal
from pyomo_smc.sampling.sample import LEAST_TILTED
from pyomo_smc.sampling.samplers import Sobol

_TAIL, _ALL_CORNERS, _CORNERS = 1e-9, 4, 32


@dataclass(frozen=True)
class Table:
    """Entries of one stage that have finitely many outcomes."""

    entries: Ints
    atoms: Atoms


@dataclass(frozen=True)
class Noise:
    """Independent tables and other sources. Each method gives a row for each of ``entries``."""

    tables: Sequence[Table]
    sources: Sequence[tuple[Source, Ints]]

    @cached_property
    def entries(self) -> list[int]:
        """Those of the tables, and then those of the sources."""
        parts = [*(table.entries for table in self.tables), *(own for _, own in self.sources)]
        return [entry for part in parts for entry in part.tolist()]

    @cached_property
    def count(self) -> float:
        """The number of outcomes."""
        sizes = (float(len(table.atoms.probabilities)) for table in self.tables)
        return math.inf if self.sources else math.prod(sizes, start=1.0)

    def listed(self) -> tuple[Floats, Floats]:
        """Return all the outcomes, and their probabilities."""
        count, sizes = int(self.count), [len(table.atoms.probabilities) for table in self.tables]
        values, chances = [np.zeros((0, count))], np.ones(count)
        for table, picks in zip(self.tables, digits(np.arange(count), sizes), strict=True):
            values.append(table.atoms.values[:, picks])
            chances *= table.atoms.probabilities[picks]
        return np.vstack(values), chances

    @cached_property
    def laws(self) -> Distribution:
        """The same as a distribution of its own, whose entries count from zero."""
        sources = [*(ScenarioSource(t.atoms) for t in self.tables), *(s for s, _ in self.sources)]
        ends = np.cumsum([source.width for source in sources], dtype=np.int64)
        places = [np.arange(end - one.width, end) for one, end in zip(sources, ends, strict=True)]
        return Distribution(tuple(map(str, self.entries)), list(zip(sources, places, strict=True)))

    def sampled(
        self, count: int, rng: np.random.Generator, mixture: Mixture | None = None
    ) -> tuple[Floats, Floats]:
        """Draw at scrambled Sobol points by importance sampling, and give the likelihood ratios."""
        dimension = max(self.laws.dimension, 1) + bool(mixture)
        points = Sobol((int(rng.integers(1 << 62)),), dimension, count).points(0, count)
        if count < LEAST_TILTED or not self.laws.dimension:
            return self.laws.draw(points, rng), np.ones(count)
        uniforms, weights, [row] = self._proposal.moved(points, mixture)
        return self.laws.draw(uniforms, rng), weights[row]

    def corners(self, endless: bool) -> Floats:
        """Return points of the support that lie as far out as they can, in many directions."""
        return self._endless_corners if endless else self._corners(endless)

    @cached_property
    def _endless_corners(self) -> Floats:
        return self._corners(endless=True)

    def _corners(self, endless: bool) -> Floats:
        width, rng = len(self.entries), np.random.default_rng(0)
        if width <= _ALL_CORNERS:
            high = np.array(list(product([False, True], repeat=width)), dtype=bool).T
        else:
            half = rng.random((width, _CORNERS // 2)) < 0.5
            half[:, 0] = True
            high = np.hstack([half, ~half])
        found, start = [np.zeros((0, high.shape[1]))], 0
        for table in self.tables:
            found.append(_outermost(table.atoms.values, high[start : start + len(table.entries)]))
            start += len(table.entries)
        for source, _ in self.sources:
            found.append(_ends(source, high[start : start + source.width], endless, rng))
            start += source.width
        return np.vstack(found)

    @cached_property
    def _proposal(self) -> Proposal:
        return Proposal(self.laws, sparse.csr_array(np.ones((1, len(self.laws.factors)))))


def unlisted(horizon: Horizon, wanted: Bools) -> Iterator[tuple[Source, Ints]]:
    """Yield sources, each within one stage, that draw these entries' noise under the laws."""
    for source, entries in horizon.distribution.sources:
        stages, process = horizon.entry_stage[entries], process_of(source)
        if not wanted[entries].any():
            continue
        if not source.joint:
            members = np.flatnonzero(wanted[entries])
            by_stage = Partition(stages[members], horizon.stages)
            for own in (members[by_stage[stage]] for stage in np.unique(stages[members])):
                yield source.part(own), entries[own]
        elif isinstance(process, AutoregressiveSource) and np.ptp(stages):
            for own, fresh in innovations(process, stages):
                if wanted[entries[own]].any():
                    yield fresh, entries[own]
        else:
            yield source, entries


def process_of(source: Source) -> Source:
    """Return the process behind a table of its paths, or else the source itself."""
    return source.process if isinstance(source, PathSource) else source


def innovations(
    process: AutoregressiveSource, stages: Ints
) -> Iterator[tuple[Ints, AutoregressiveSource]]:
    """For each stage, yield its entries and their law if the entry before them were zero."""
    clip = process.clip if process.rho == 0 else (-np.inf, np.inf)
    for own in np.split(np.arange(len(stages)), np.flatnonzero(np.diff(stages)) + 1):
        start = -process.trend[own[0] - 1] if own[0] else process.start
        trend = process.trend[own]
        yield own, AutoregressiveSource(trend, process.rho, process.noise, start, clip, "noise")


def _outermost(values: Floats, high: Bools) -> Floats:
    ranks = np.array([np.searchsorted(np.sort(row), row) for row in values])
    return values[:, (np.where(high, 1, -1).T @ ranks).argmax(axis=1)]


def _ends(source: Source, high: Bools, endless: bool, rng: np.random.Generator) -> Floats:
    ends = np.where(high, source.high[:, None], source.low[:, None])
    levels = np.where(high, 1 - _TAIL, _TAIL)
    if not endless:
        alone = source.dimension == source.width
        levels[np.isinf(ends) if alone else np.broadcast_to(np.isinf(ends).any(), ends.shape)] = 0.5
    loose = source.loosened()
    draws = (loose[0] if loose else source).draw(levels[: source.dimension], rng)
    separate = not source.opaque and (source.width == 1 or not source.joint)
    return np.where(np.isfinite(ends), ends, draws) if separate else draws
