"""Sources for entries that are drawn together."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.laws.definitions import Simulator
from pyomo_smc.laws.distribution import Atoms, Source
from pyomo_smc.laws.entries import Entries
from pyomo_smc.laws.finite import Guide
from pyomo_smc.laws.labels import is_labelled, is_numbering, with_labels
from pyomo_smc.laws.univariate.clipping import clipped_normal_mean, inside
from pyomo_smc.laws.univariate.log_concavity import NEGLIGIBLE
from pyomo_smc.laws.univariate.reading import Marginal, normal
from pyomo_smc.laws.univariate.sources import QuantileSource, merge
from pyomo_smc.listing import listed

_PILOT_SEED = 0
_PILOT_DRAWS = 4096
_PILOT_BATCH = 1024


class ScenarioSource(Source):
    """Entries that take their values from one row of a table."""

    joint = True
    dimension = 1

    def __init__(self, atoms: Atoms) -> None:
        self._atoms, self._guide = atoms, Guide([atoms.probabilities], [0])
        self.width = len(atoms.values)
        self.low, self.high = atoms.values.min(axis=1), atoms.values.max(axis=1)
        self.mean = np.clip(atoms.values @ atoms.probabilities, self.low, self.high)

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        """Pick a row for each draw."""
        return np.take(self._atoms.values, self._guide.pick(uniforms).ravel(), axis=1)

    def atoms(self, member: int) -> Atoms:
        """List the rows."""
        return self._atoms


class NormalSource(Source):
    """Jointly normal entries; ``centre`` and ``covariance`` are those before clipping."""

    joint = True

    def __init__(self, centre: Floats, covariance: Floats, clip: tuple[float, float]) -> None:
        self.centre, self.covariance, self._clip = centre, covariance, clip
        self._factor = _principal_factor(covariance)
        self.width, self.dimension = self._factor.shape
        deviation = np.sqrt(np.diag(covariance))
        self.mean = clipped_normal_mean(centre, deviation, clip)
        self.low = np.where(deviation > 0, clip[0], self.mean)
        self.high = np.where(deviation > 0, clip[1], self.mean)

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        """Mix independent normals."""
        draws: Floats = self._factor @ special.ndtri(uniforms)
        draws += self.centre[:, None]
        return np.clip(draws, *self._clip, out=draws)

    def loosened(self) -> tuple[Source, Floats]:
        """Drop what correlation can be dropped."""
        twin, mixing = copy(self), _loosest(self._factor)
        twin._factor = np.linalg.norm(self._factor, axis=1)[:, None] * mixing
        return twin, mixing

    def marginal(self, member: int) -> Marginal:
        return normal(self.centre[member], self.covariance[member, member] ** 0.5, self._clip)

    def curvature(self) -> Bools:
        """Clipping from above spoils convexity, and from below concavity."""
        reach = -special.ndtri(NEGLIGIBLE) * np.sqrt(np.diag(self.covariance))
        free = [self.centre + reach <= self._clip[1], self.centre - reach >= self._clip[0]]
        return np.array(free) | super().curvature()

    def normal_factor(self) -> sparse.csr_array | None:
        """Return the factor, unless entries are clipped."""
        return sparse.csr_array(self._factor) if self.curvature().all() else None


class CopulaSource(Source):
    """Entries with any marginals, driven by correlated normals."""

    joint = True

    def __init__(
        self, marginals: Sequence[Marginal], correlation: Floats, names: Sequence[str]
    ) -> None:
        self._factor = _principal_factor(correlation)
        self._parts = merge(marginals, names)
        self.width, self.dimension = self._factor.shape
        self.mean, self.low, self.high = np.array([(m.mean, m.low, m.high) for m in marginals]).T
        self.heavy = np.array([marginal.heavy for marginal in marginals])

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        """Correlate the uniforms, and pass them to the marginals."""
        draws = inside(special.ndtr(self._factor @ special.ndtri(uniforms)))
        for source, entries in self._parts:
            draws[entries] = source.draw(draws[entries], rng)
        return draws

    def tail_growth(self) -> Floats:
        """Ask the marginals."""
        growth = np.zeros((self.width, 2))
        for source, entries in self._parts:
            growth[entries] = source.tail_growth()
        return growth

    def loosened(self) -> tuple[Source, Floats]:
        """Drop what correlation can be dropped."""
        twin = copy(self)
        twin._factor = _loosest(self._factor)
        return twin, twin._factor

    def marginal(self, member: int) -> Marginal | None:
        source, entries = next(part for part in self._parts if member in part[1])
        return source.marginal(int(np.argmax(entries == member)))

    def curvature(self) -> Bools:
        """Judge each marginal as a function of its normal score."""
        curvature = super().curvature()
        for source, entries in self._parts:
            if isinstance(source, QuantileSource):
                curvature[:, entries] = source.curvature(of_a_normal=True)
        return curvature

    def normal_factor(self) -> sparse.csr_array | None:
        """Return the factor, if all the marginals are normal."""
        deviation = np.zeros(self.width)
        for source, entries in self._parts:
            if (own := source.normal_factor()) is None:
                return None
            deviation[entries] = own.diagonal()
        return sparse.csr_array(deviation[:, None] * self._factor)


class SimulatorSource(Source):
    """Entries drawn by the user's function, which is checked on every call."""

    joint = True
    opaque = True
    dimension = 0

    def __init__(self, law: Simulator, target: Entries) -> None:
        self._law, self._target = law, target
        self.width = len(target)
        self.low, self.high = (np.full(self.width, end) for end in target.clip)
        rng, means = np.random.default_rng(_PILOT_SEED), []
        for _ in range(_PILOT_DRAWS // _PILOT_BATCH):
            returned = self._called(rng, _PILOT_BATCH)
            means.append(self._checked(returned, _PILOT_BATCH).mean(axis=1))
        columns = getattr(returned, "columns", None)
        named = columns is not None and not is_numbering(columns)
        if named and self.width > 1 and not self._by_label(returned):
            target.warn(
                f"is a Simulator whose columns ({listed(map(repr, returned.columns))}) are not "
                f"matched by label, so they go by position: {listed(target.names)}. Return a "
                "pandas DataFrame with a column named after each entry, or a plain array."
            )
        self.mean = np.mean(means, axis=0)

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        """Call the function for as many draws as the uniforms have columns."""
        return self._checked(self._called(rng, uniforms.shape[1]), uniforms.shape[1])

    def _called(self, rng: np.random.Generator, count: int) -> Any:
        try:
            return with_labels(self._law.draw(rng, count))
        except Exception as error:
            raise self._target.error(
                f"is a Simulator that raised {type(error).__name__}: {error}. Its function is "
                f"called as draw(rng, n), and must return an (n, {self.width}) array."
            ) from error

    def _by_label(self, returned: Any) -> bool:
        if not (is_labelled(returned) and returned.ndim == 2):
            return False
        fits = map(self._target.answers_to, returned.columns)
        return all(fits) if is_numbering(returned.columns) else any(fits)

    def _checked(self, returned: Any, count: int) -> Floats:
        target = self._target
        if self._by_label(returned):
            returned = returned.iloc[:, target.positions(returned.columns, "column", spare=True)]
        else:
            target.require_order()
        draws = target.numbers(returned, "a Simulator result")
        if draws.shape != (count, self.width) and (draws.shape, self.width) != ((count,), 1):
            raise target.error(
                f"is a Simulator that returned shape {draws.shape} for n = {count}. Return shape "
                f"({count}, {self.width}): a row for each draw and a column for each entry."
            )
        draws = draws.reshape(count, self.width)
        if not np.isfinite(draws).all():
            faulty = np.flatnonzero(~np.isfinite(draws).all(axis=0)).tolist()
            raise target.error(
                "is a Simulator that returned a missing value, NaN or infinity for "
                f"{listed(target.names[entry] for entry in faulty)}. Return finite numbers only."
            )
        return np.clip(draws.T, *target.clip, order="C")


def _loosest(factor: Floats) -> Floats:
    """Express each entry's standard score by those of some entries that are free of each other."""
    lengths = np.linalg.norm(factor, axis=1, keepdims=True)
    rows = factor / np.where(lengths > 0, lengths, 1.0)
    free = np.sort(linalg.qr(rows.T, mode="r", pivoting=True)[1][: rows.shape[1]])
    mixing = rows @ np.linalg.pinv(rows[free])
    return np.where(np.abs(mixing) > 1e-8, mixing, 0.0)


def _principal_factor(covariance: Floats) -> Floats:
    """Return F with F F' = covariance, the weightiest column first, where Sobol is best."""
    # Factoring the correlations keeps small entries accurate beside ones in much larger units.
    deviation = np.sqrt(np.diag(covariance))
    scale = np.where(deviation > 0, deviation, 1.0)
    variances, directions = np.linalg.eigh(covariance / np.outer(scale, scale))
    rank = max(1, int(np.sum(variances > 1e-13 * variances[-1])))
    factor = (directions * np.sqrt(np.maximum(variances, 0.0)))[:, ::-1][:, :rank]
    signs = np.where(factor.sum(axis=0) < 0, -1.0, 1.0)
    return np.ascontiguousarray(deviation[:, None] * factor * signs)
