"""What a policy knows of its model, and how another model differs from that.

Numbers are kept whole and compared within rounding, where a hash would differ between machines.
Vars and rows are paired by name, since their order may follow that of a Python set.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.listing import listed, listing
from pyomo_smc.lp.parametric import INFINITE, Kind
from pyomo_smc.modeling.policy.changes import formula_change, shown
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.problem.formulas import Formulas

_ROUNDING, _CANCELLATION, _QUANTILE_ERROR = 1e-9, 1e-13, 1e-6
_LEVELS = np.array([1e-6, 1e-3, 0.03, 0.15, 0.3, 0.45, 0.55, 0.7, 0.85, 0.97, 0.999, 1 - 1e-6])
_PLACES = {
    Kind.ROW_LOWER: "the lower limit of Constraint '{row}'",
    Kind.ROW_UPPER: "the upper limit of Constraint '{row}'",
    Kind.LOWER: "the lower bound of '{column}'",
    Kind.UPPER: "the upper bound of '{column}'",
    Kind.COST: "the objective's coefficient of '{column}'",
    Kind.W: "the coefficient of '{column}' in Constraint '{row}'",
}
_RIGHT_HAND_SIDE = "the right-hand side of Constraint '{row}'"


@dataclass(frozen=True)
class Outline:
    """A model without its laws, in the user's units.

    Attributes
    ----------
    probes
        A few draws from the laws that the policy was made for, a column for each.
    fixed_places, random_places
        A row for each number: its ``Kind``, row and column, with -1 for none.
    fixed, random
        Those numbers, in a column; the random ones in a column for each probe.
    """

    objective: str
    sense: int
    periods: Sequence[str]
    columns: Sequence[str]
    rows: Sequence[str]
    entries: Sequence[str]
    column_stage: Ints
    entry_stage: Ints
    integer: Bools
    probes: Floats
    fixed_places: Ints
    fixed: Floats
    random_places: Ints
    random: Floats

    @staticmethod
    def of(horizon: Horizon, objective: str, probes: Floats | None = None) -> "Outline":
        """Outline a model, at another's probes or at its own."""
        program, lp, slots = horizon.program, horizon.program.second, horizon.program.slots
        probes = _probes(horizon) if probes is None else probes
        with np.errstate(all="ignore"):
            random = np.clip(slots.formulas(probes), -INFINITE, INFINITE)
        return Outline(
            objective,
            program.sense,
            list(horizon.periods),
            distinct_names(lp.column_names),
            distinct_names(lp.row_names),
            list(horizon.distribution.names),
            horizon.column_stage,
            horizon.entry_stage,
            lp.integer,
            probes,
            *_fixed_numbers(horizon),
            np.column_stack([slots.kind, slots.row, slots.column]),
            random,
        )

    def difference(self, horizon: Horizon) -> str | None:
        """Say how a model differs in anything but its laws and its objective's constant."""
        return next(self._differences(horizon), None)

    def other_laws(self, horizon: Horizon) -> list[str]:
        """Name the Params of a model that fits whose laws are not those of the probes."""
        far = _apart(self.probes, _probes(horizon), _QUANTILE_ERROR, 0.0).any(axis=1)
        return [self.entries[at] for at in np.flatnonzero(far).tolist()]

    def _differences(self, horizon: Horizon) -> Iterator[str]:
        if list(horizon.periods) != list(self.periods):
            yield (
                f"its {len(horizon.periods)} periods are {listed(horizon.periods, 12)}, and the "
                f"policy's {len(self.periods)} are {listed(self.periods, 12)}"
            )
        entries = list(horizon.distribution.names)
        yield from _unmatched("random Param", entries, self.entries, "missing or has no law")
        if entries != list(self.entries):
            yield "its random Params are declared in another order"
        new = Outline.of(horizon, self.objective, self.probes)
        if new.sense != self.sense:
            yield "its objective has the other sense"
        yield from _unmatched("Var", new.columns, self.columns, "missing, fixed or unused")
        yield from _unmatched("Constraint", new.rows, self.rows, "missing or not active")
        columns, rows = positions(new.columns, self.columns), positions(new.rows, self.rows)
        for at in np.flatnonzero(new.integer != self.integer[columns]).tolist():
            yield f"Var '{new.columns[at]}' is {'now' if new.integer[at] else 'no longer'} integer"
        for verb, names, now, before in (
            ("seen", entries, new.entry_stage, self.entry_stage),
            ("chosen", new.columns, new.column_stage, self.column_stage[columns]),
        ):
            for at in np.flatnonzero(now != before).tolist():
                times = [
                    horizon.when(s) if s >= 0 else "in no period" for s in (now[at], before[at])
                ]
                yield f"'{names[at]}' is {verb} {times[0]}, and was {verb} {times[1]}"
        yield from self._other_numbers(new, horizon.program.slots.formulas, rows, columns)

    def _other_numbers(
        self, new: "Outline", formulas: Formulas, rows: Ints, columns: Ints
    ) -> Iterator[str]:
        def renumbered(places: Ints) -> Ints:
            row, column = np.append(rows, -1)[places[:, 1]], np.append(columns, -1)[places[:, 2]]
            return np.column_stack([places[:, 0], row, column])

        random_places = renumbered(new.random_places)
        fixed = _paired(self.fixed_places, self.fixed, renumbered(new.fixed_places), new.fixed)
        sizes = np.abs(fixed[1][(fixed[1] != 0) & (np.abs(fixed[1]) < INFINITE)])
        floor = _CANCELLATION * float(np.median(sizes)) if len(sizes) else 0.0
        random = _paired(self.random_places, self.random, random_places, new.random)
        # A place that is random in just one of the models has a fixed number in the other.
        changed: dict[tuple[int, ...], Floats] = {}
        for (places, before, now), least in ((random, 0.0), (fixed, floor)):
            for at in np.flatnonzero(_apart(before, now, _ROUNDING, least).any(axis=1)).tolist():
                place = tuple(places[at].tolist())
                changed[place] = changed.get(place, 0.0) + np.array([before[at], now[at]])
        # The two limits of an equality are one number to the user.
        equalities = {
            (kind, row, column)
            for (kind, row, column), values in changed.items()
            if kind == Kind.ROW_LOWER
            and np.array_equal(values, changed.get((Kind.ROW_UPPER, row, column), ()))
        }
        count = len(changed) - len(equalities)
        more = f" ({count:,} numbers differ)" if count > 1 else ""
        for place, values in changed.items():
            factor = self.sense if place[0] == Kind.COST else 1
            before, now = factor * values
            name = self._named(place, place in equalities)
            if len(now) == 1:
                yield f"{name} is {shown(now[0])}, and was {shown(before[0])}{more}"
            else:
                formula = _formula_at(formulas, np.all(random_places == place, axis=1), factor)
                entries = list(self.entries)
                yield formula_change(name, formula, self.probes, entries, before, now) + more

    def _named(self, place: tuple[int, ...], equality: bool) -> str:
        kind, row, column = place
        names = {"row": [*self.rows, ""][row], "column": [*self.columns, ""][column]}
        return (_RIGHT_HAND_SIDE if equality else _PLACES[Kind(kind)]).format(**names)


def _formula_at(formulas: Formulas, chosen: Bools, factor: int) -> Formulas:
    """Return the one formula that is chosen, times a factor; zero if none is."""
    pick = sparse.csr_array(float(factor) * chosen[None, :])
    matrix = sparse.csr_array(pick @ formulas.matrix)
    return replace(formulas, offset=pick @ formulas.offset, matrix=matrix, outwards=None)


def positions(names: Sequence[str], among: Sequence[str]) -> Ints:
    """Find each name among the others. Those that repeat are paired in their order."""
    position = {name: at for at, name in enumerate(distinct_names(among))}
    return np.array([position[name] for name in distinct_names(names)], dtype=np.int64)


def distinct_names(names: Sequence[str]) -> list[str]:
    """Number the repeats of a name."""
    seen, distinct = Counter[str](), []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct


def _probes(horizon: Horizon) -> Floats:
    """Draw each entry at every level. A joint law's uniforms are shifted against each other."""
    laws = horizon.distribution
    shifts = np.zeros(laws.dimension, dtype=np.int64)
    for factor in laws.factors:
        shifts[factor.uniforms] = 5 * np.arange(len(factor.uniforms))
    # Round levels would fall on the steps of finite laws, where rounding picks the side.
    levels = _LEVELS * (1 - 1e-4 / np.pi * (1 - _LEVELS))
    uniforms = levels[np.add.outer(shifts, np.arange(len(levels))) % len(levels)]
    return laws.draw(uniforms, np.random.default_rng(0))


def _fixed_numbers(horizon: Horizon) -> tuple[Ints, Floats]:
    lp = horizon.program.second
    matrix, rows, columns = lp.matrix.tocoo(), np.arange(lp.rows), np.arange(lp.columns)
    parts: list[tuple[Kind, Ints | int, Ints | int, Floats]] = [
        (Kind.COST, -1, columns, lp.cost),
        (Kind.LOWER, -1, columns, lp.lower),
        (Kind.UPPER, -1, columns, lp.upper),
        (Kind.ROW_LOWER, rows, -1, lp.row_lower),
        (Kind.ROW_UPPER, rows, -1, lp.row_upper),
        (Kind.W, matrix.row, matrix.col, matrix.data),
    ]
    table = np.vstack([np.column_stack(np.broadcast_arrays(*part)) for part in parts])
    table = table[table[:, 3] != 0]
    return table[:, :3].astype(np.int64), table[:, 3:]


def _unmatched(noun: str, now: Sequence[str], before: Sequence[str], why: str) -> Iterator[str]:
    known, present = set(before), set(now)
    if lost := [name for name in before if name not in present]:
        yield f"{noun} {listing(lost)} is {why}"
    if added := [name for name in now if name not in known]:
        yield f"{noun} {listing(added)} is new"


def _paired(
    places: Ints, values: Floats, other_places: Ints, other_values: Floats
) -> tuple[Ints, Floats, Floats]:
    """Give both sides' numbers at the places of either, with zero where one has none."""
    both = np.vstack([places, other_places])
    keys = np.ravel_multi_index(tuple(both.T + 1), tuple(both.max(axis=0, initial=0) + 2))
    _, firsts, at = np.unique(keys, return_index=True, return_inverse=True)
    own, other = np.zeros((2, len(firsts), values.shape[1]))
    own[at[: len(places)]], other[at[len(places) :]] = values, other_values
    return both[firsts], own, other


def _apart(own: Floats, other: Floats, share: float, floor: float) -> Bools:
    """Tell which numbers differ by more than a share of their own size and their row's usual."""
    sizes = np.where(np.abs(own) < INFINITE, np.abs(own), 0.0)
    slack = share * (sizes + np.median(sizes, axis=1, keepdims=True)) + floor
    with np.errstate(invalid="ignore"):
        close = (own == other) | (np.abs(own - other) <= slack)
    far: Bools = ~(close | (np.isnan(own) & np.isnan(other)))
    return far
