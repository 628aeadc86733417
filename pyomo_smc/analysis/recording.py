"""The table of draws that ``evaluate(record=...)`` gives, computed without touching the model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyomo.common.numeric_types import native_types
from pyomo.core.base import Constraint, Expression, Objective, Param, Var
from pyomo.core.expr.numeric_expr import MonomialTermExpression, NumericExpression
from scipy import sparse

from pyomo_smc.analysis.prices import price_sources
from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.errors import ModelError, OptionError
from pyomo_smc.modeling.annotations.arguments import unpacked
from pyomo_smc.modeling.annotations.components import Namer
from pyomo_smc.modeling.annotations.period_marks import WHOLE
from pyomo_smc.modeling.annotations.registry import Share
from pyomo_smc.modeling.compiler.compiled import Compiled
from pyomo_smc.modeling.compiler.expressions.algebra import Number, Random, UnreadableError, total
from pyomo_smc.modeling.compiler.expressions.printing import printed
from pyomo_smc.modeling.compiler.expressions.reader import ExpressionReader
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.recourse.watchers import Records

_RESERVED = ("objective", "weight")


@dataclass(frozen=True)
class Timeline:
    """A model's periods, and the stage in which each column of a table becomes known."""

    periods: tuple[str, ...]
    stages: dict[str, int]


class Recorder:
    """Reads the items to record at once, so that a bad one is refused before any draw.

    Attributes
    ----------
    rows
        The second-stage rows whose duals are needed.
    timeline
        None for two stages.
    """

    def __init__(self, compiled: Compiled, record: object) -> None:
        self._integer = compiled.program.second.integer[: len(compiled.second_vars)]
        reader, namer = _DrawReader(compiled), Namer()
        model = compiled.objective.model()
        columns: dict[str, Random] = {}
        constraints: dict[str, Any] = {}
        seen: dict[tuple[str, int], object] = {}
        for name, item in recordable([compiled.params, record], model, namer, "Option 'record'"):
            # The entries of an immutable Param are plain numbers, which may share an identity.
            key = name, 0 if item.__class__ in native_types else id(item)
            if key in seen:
                continue
            seen[key] = item
            priced = getattr(item, "ctype", None) is Constraint
            try:
                number = 0.0 if priced else reader.number(item)
            except UnreadableError as problem:
                raise ModelError(f"'{name}' cannot be recorded: it {problem}") from None
            label = name
            while label in columns or label in _RESERVED:
                label += "_"
            columns[label] = number if isinstance(number, Random) else Random(number, {})
            if priced:
                constraints[label] = item
        rows, constants = price_sources(compiled, constraints)
        columns.update({label: Random(number, {}) for label, number in constants.items()})
        self.rows = tuple(rows.values())
        self._priced = [at for at, label in enumerate(columns) if label in rows]
        self._compiled, self._names = compiled, list(columns)
        self._formulas = reader.algebra.formulas(list(columns.values()))
        self.timeline = None if compiled.horizon is None else self._timeline(compiled.horizon)

    def _timeline(self, horizon: Horizon) -> Timeline:
        columns = horizon.column_stage
        known = np.append(horizon.entry_stage, columns[: len(self._integer)])
        stages = _latest(self._formulas.dependence, known)
        stages[self._priced] = _latest(horizon.program.second.matrix[list(self.rows)], columns)
        return Timeline(horizon.periods, dict(zip(self._names, stages.tolist(), strict=True)))

    def frame(self, records: Records, outcomes: dict[int, Ints] | None) -> pd.DataFrame:
        """Give a row for each draw. What depends on a stage without a solution is NaN."""
        responses = records.responses[:, : len(self._integer)]
        responses = np.where(self._integer, np.round(responses), responses)
        if self.timeline is None:
            responses[np.isinf(records.totals)] = np.nan
        values = self._formulas(np.hstack([records.entries, responses]).T)
        responding = self._formulas.dependence[:, records.entries.shape[1] :]
        values[responding @ np.isnan(responses.T) > 0] = np.nan
        values[self._priced] = records.prices.T
        table = np.vstack([values, records.totals, records.weights]).T + 0.0
        table, index = _named(self._compiled, table, records.entries, outcomes)
        return pd.DataFrame(table, index, [*self._names, *_RESERVED])


def _latest(uses: sparse.csr_array, stages: Ints) -> Ints:
    """Return the last of the stages that each row uses."""
    latest, pairs = np.zeros(uses.shape[0], dtype=np.int64), uses.tocoo()
    np.maximum.at(latest, pairs.row, stages[pairs.col])
    return latest


def _named(
    compiled: Compiled, table: Floats, draws: Floats, outcomes: dict[int, Ints] | None
) -> tuple[Floats, pd.Index | None]:
    """Label a table, whose last column is the weight, by each law that has names for its rows.

    Scenarios that are listed come in those laws' own order, and apart even if they are equal.
    """
    kept, shares, rng = np.arange(len(table)), np.ones(len(table)), np.random.default_rng(0)
    labels: list[pd.Index] = []
    rows: list[Ints] = []
    for k, factor in enumerate(compiled.distribution.factors):
        law = compiled.laws[factor.entries[0]]
        if not isinstance(law, Share) or (names := law.joint.names) is None:
            continue
        if outcomes is None:
            assert factor.atoms is not None
            own = names.drawn(factor.atoms, draws[:, factor.entries], rng)
        elif k in outcomes:
            at, own, share = names.listed(outcomes[k][kept])
            kept, shares, rows = kept[at], shares[at] * share, [some[at] for some in rows]
        else:
            continue
        labels.append(names.labels)
        rows.append(own)
    if not labels:
        return table, None
    order = kept if outcomes is None else np.lexsort(rows[::-1])
    table = table[kept[order]]
    table[:, -1] *= shares[order]
    levels = [own[some[order]] for own, some in zip(labels, rows, strict=True)]
    if len(levels) == 1:
        return table, levels[0]
    return table, pd.MultiIndex.from_arrays([level.to_flat_index() for level in levels])


class _DrawReader(ExpressionReader):
    """Takes second-stage Vars for random entries, so that an expression need not be linear."""

    def __init__(self, compiled: Compiled) -> None:
        super().__init__((*compiled.params, *compiled.second_vars))
        self._model = compiled.objective.model()
        self._decided = set(map(id, compiled.first_vars))

    def _linear_sum(self, terms: Any) -> Number:
        return total([self._term(term) for term in terms])

    def _term(self, term: Any) -> Number:
        if term.__class__ is MonomialTermExpression:
            return self.algebra.product(*map(self.number, term.args))
        if term.__class__ in native_types or not term.is_variable_type():
            return self.number(term)
        if term.model() is not self._model:
            raise UnreadableError(f"uses Var '{term.name}' of another model. Use this model's own.")
        if (entry := self._entries.get(id(term))) is not None:
            return Random(0.0, {entry: 1.0})
        # A second-stage Var that the model uses nowhere gets no value from any draw.
        known = (term.fixed or id(term) in self._decided) and term.value is not None
        return float(term.value) if known else math.nan


def recordable(argument: Any, model: Any, namer: Namer, taker: str) -> Iterator[tuple[str, Any]]:
    """Yield the name and the expression of each column asked for; of any model, given None."""
    for given in unpacked(argument, taker):
        item = given.item
        if isinstance(item, NumericExpression):
            yield printed(item), item
        elif getattr(item, "ctype", None) not in (Var, Expression, Param, Objective, Constraint):
            shown = f"{item.ctype.__name__} '{item.name}'" if hasattr(item, "ctype") else repr(item)
            raise OptionError(
                f"{taker} takes Vars, Expressions, Params and Constraints, not {shown}. "
                "Give the components themselves, as in record=[m.sold]."
            )
        elif model is not None and item.model() is not model:
            raise ModelError(
                f"'{item.name}' cannot be recorded: it is not part of this model. "
                "Give this model's own component."
            )
        elif given.index != WHOLE:
            # As with a whole Param, an entry that has no value and no law gets no column.
            if given.index in item:
                yield namer.entry(item, given.index), item[given.index]
        elif not item.is_indexed():
            yield namer(item if given.boolean is None else given.boolean), item
        else:
            for index, member in item.items():
                plain = member.__class__ in native_types
                yield namer.entry(item, index) if plain else namer(member), member
