"""The table of draws that ``evaluate(record=...)`` gives, computed without touching the model."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pyomo.common.numeric_types import native_types
from pyomo.core.base import Expression, Objective, Param, Var
from pyomo.core.expr.numeric_expr import MonomialTermExpression, NumericExpression

from pyomo_smc.errors import ModelError, OptionError
from pyomo_smc.modeling.annotations.components import Namer, is_collection
from pyomo_smc.modeling.compiler.algebra import Number, Random, UnreadableError, total
from pyomo_smc.modeling.compiler.compiled import Compiled
from pyomo_smc.modeling.compiler.expressions import ExpressionReader
from pyomo_smc.modeling.compiler.printing import printed
from pyomo_smc.recourse.watchers import Records

_RESERVED = ("objective", "weight")


class Recorder:
    """Reads the items to record at once, so that a bad one is refused before any draw."""

    def __init__(self, compiled: Compiled, record: object) -> None:
        self._integer = compiled.program.second.integer[: len(compiled.second_vars)]
        reader, namer = _DrawReader(compiled), Namer()
        model = compiled.objective.model()
        columns: dict[str, Random] = {}
        seen: dict[int | str, object] = {}
        for name, item in _entries([compiled.params, record], model, namer):
            # The entries of an immutable Param are plain numbers, which may share an identity.
            key = name if item.__class__ in native_types else id(item)
            if key in seen:
                continue
            seen[key] = item
            try:
                number = reader.number(item)
            except UnreadableError as problem:
                raise ModelError(f"'{name}' cannot be recorded: it {problem}") from None
            label = name
            while label in columns or label in _RESERVED:
                label += "_"
            columns[label] = number if isinstance(number, Random) else Random(number, {})
        self._names = list(columns)
        self._formulas = reader.algebra.formulas(list(columns.values()))

    def frame(self, records: Records) -> pd.DataFrame:
        """Give a row for each draw. What depends on a second stage without a solution is NaN."""
        responses = records.responses[:, : len(self._integer)]
        responses = np.where(self._integer, np.round(responses), responses)
        values = self._formulas(np.hstack([records.entries, responses]).T)
        responding = self._formulas.dependence[:, records.entries.shape[1] :].sum(axis=1) > 0
        values[np.ix_(responding, np.isinf(records.totals))] = np.nan
        table = np.vstack([values, records.totals, records.weights]).T + 0.0
        return pd.DataFrame(table, columns=[*self._names, *_RESERVED])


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


def _entries(item: Any, model: Any, namer: Namer) -> Iterator[tuple[str, Any]]:
    """Yield the name and the expression of each column that an item stands for."""
    if is_collection(item):
        for member in item:
            yield from _entries(member, model, namer)
    elif isinstance(item, NumericExpression):
        yield printed(item), item
    elif getattr(item, "ctype", None) not in (Var, Expression, Param, Objective):
        shown = f"{item.ctype.__name__} '{item.name}'" if hasattr(item, "ctype") else repr(item)
        raise OptionError(
            f"Option 'record' takes Vars, Expressions and Params, not {shown}. "
            "Give the components themselves, as in record=[m.sold]."
        )
    elif item.model() is not model:
        raise ModelError(
            f"'{item.name}' cannot be recorded: it is not part of this model. "
            "Give this model's own component."
        )
    elif not item.is_indexed():
        yield namer(item), item
    else:
        for index, member in item.items():
            plain = member.__class__ in native_types
            yield namer.entry(item, index) if plain else namer(member), member
