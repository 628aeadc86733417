"""Sources for independent entries, merged so that a draw takes few NumPy calls."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.laws.distribution import Atoms, Source
from pyomo_smc.laws.finite import Guide
from pyomo_smc.laws.univariate.families import FAILURES, SAFE_TAIL, Family
from pyomo_smc.laws.univariate.log_concavity import curvature_of, scipy_name
from pyomo_smc.laws.univariate.reading import Marginal
from pyomo_smc.laws.univariate.vetting import tail_growth


class _Independent(Source):
    joint = False

    def __init__(self, marginals: Sequence[Marginal]) -> None:
        self.width = self.dimension = len(marginals)
        self.mean = np.array([marginal.mean for marginal in marginals])
        self.low = np.array([marginal.low for marginal in marginals])
        self.high = np.array([marginal.high for marginal in marginals])
        self.heavy = np.array([marginal.heavy for marginal in marginals])

    def part(self, members: Ints) -> Self:
        """Return the law of some of the entries."""
        part = copy(self)
        part.width = part.dimension = len(members)
        for name in ("mean", "low", "high", "heavy"):
            setattr(part, name, getattr(self, name)[members])
        return part

    def _summary(self, member: int) -> Marginal:
        low, high = float(self.low[member]), float(self.high[member])
        return Marginal(float(self.mean[member]), low, high, (low, high))


class TableSource(_Independent):
    """Entries that each look their outcome up in a table."""

    # An older pickle has none.
    _tables: Sequence[Atoms | None] = ()

    def __init__(self, marginals: Sequence[Marginal]) -> None:
        super().__init__(marginals)
        self._atoms = [marginal.table if marginal.finite else None for marginal in marginals]
        self._tables = [marginal.table for marginal in marginals]
        tables = {id(m.table): m.table for m in marginals if m.table is not None}
        number = {key: at for at, key in enumerate(tables)}
        self._values: Floats = np.concatenate([table.values[0] for table in tables.values()])
        self._guide = Guide(
            [table.probabilities for table in tables.values()],
            [number[id(marginal.table)] for marginal in marginals],
        )

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        """Pick each entry's outcome."""
        return self._values.take(self._guide.pick(uniforms))

    def part(self, members: Ints) -> Self:
        """Return the law of some of the entries."""
        part = super().part(members)
        part._atoms, part._guide = [self._atoms[k] for k in members], self._guide.part(members)
        part._tables = self._tables and [self._tables[k] for k in members]
        return part

    def marginal(self, member: int) -> Marginal | None:
        return replace(self._summary(member), table=self._tables[member]) if self._tables else None

    def atoms(self, member: int) -> Atoms | None:
        """List one entry's outcomes, if its table holds them all."""
        return self._atoms[member]


class QuantileSource(_Independent):
    """Entries of one family, drawn by one call of its quantile function."""

    def __init__(self, family: Family, marginals: Sequence[Marginal], names: Sequence[str]) -> None:
        super().__init__(marginals)
        self._family, self._names, self.has_density = family, names, not family.discrete
        self._parameters = np.array([marginal.parameters for marginal in marginals])
        self._limited = bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        """Apply the quantile function."""
        draws = self._quantiles(uniforms)
        if np.isfinite(draws).all():
            return draws
        # Some of SciPy's quantile functions break down in the last digits of a tail.
        nearer = self._quantiles(np.clip(uniforms, SAFE_TAIL, 1 - SAFE_TAIL))
        draws = np.where(np.isfinite(draws), draws, nearer)
        if np.isfinite(draws).all():
            return draws
        entry, draw = np.argwhere(~np.isfinite(draws))[0]
        raise ModelError(
            f"The law of Param '{self._names[entry]}' gives {draws[entry, draw]} as its "
            f"{uniforms[entry, draw]:.6g} quantile. Check its parameters, or use another law."
        )

    def part(self, members: Ints) -> Self:
        """Return the law of some of the entries."""
        part = super().part(members)
        part._names, part._parameters = [self._names[k] for k in members], self._parameters[members]
        return part

    def marginal(self, member: int) -> Marginal:
        parameters = tuple(self._parameters[member].tolist())
        return replace(self._summary(member), family=self._family, parameters=parameters)

    def score(self, draws: Floats) -> Floats:
        """Difference the log density over a sliver of the interquartile range."""
        evaluate, parameters = self._family.evaluate, self._parameters
        step = 1e-5 * np.diff(evaluate("ppf", np.tile([0.25, 0.75], (self.width, 1)), parameters))
        with np.errstate(all="ignore"):
            up, down = (evaluate("logpdf", draws + way, parameters) for way in (step, -step))
            return (up - down) / (2 * step)

    def curvature(self, of_a_normal: bool = False) -> Bools:
        """Look the family up. Under a copula, the vector behind the entries is a normal one."""
        ends = np.array([self.low, self.high])
        return curvature_of(self._family, self._parameters, ends, of_a_normal)

    def tail_growth(self) -> Floats:
        """Look at the far quantiles of the tails that have no end."""
        growth = np.zeros((self.width, 2))
        for upper, endless in enumerate(np.isinf([self.low, self.high])):
            if endless.any() and not self._family.elementary:
                with np.errstate(all="ignore"):
                    found = tail_growth(self._family, self._parameters[endless], bool(upper))
                growth[endless, upper] = np.nan_to_num(found)
        return growth

    def normal_factor(self) -> sparse.csr_array | None:
        """Return the deviations of normals that are not clipped."""
        if scipy_name(self._family) != "norm" or not self.curvature().all():
            return None
        return sparse.csr_array(sparse.diags_array(self._parameters[:, 1]))

    def _quantiles(self, uniforms: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                draws = self._family.evaluate("ppf", uniforms, self._parameters)
        except FAILURES:
            return np.full(uniforms.shape, np.nan)
        if self._limited:
            np.maximum(draws, self.low[:, None], out=draws)
            np.minimum(draws, self.high[:, None], out=draws)
        return draws


def merge(marginals: Sequence[Marginal], names: Sequence[str]) -> list[tuple[Source, Ints]]:
    """Return a source for each family and one for all tables, with the positions they serve."""
    members: dict[Family | None, list[int]] = {}
    for at, marginal in enumerate(marginals):
        members.setdefault(marginal.family if marginal.table is None else None, []).append(at)
    sources: list[tuple[Source, Ints]] = []
    for family, positions in members.items():
        own = [marginals[at] for at in positions]
        if family is None:
            source: Source = TableSource(own)
        else:
            source = QuantileSource(family, own, [names[at] for at in positions])
        sources.append((source, np.array(positions)))
    return sources
