"""The stage of each Var and random Param of a model with periods. Nothing is guessed."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from pyomo.core.base import Block, Param, Var
from pyomo.core.base.set import SetDifference, SetIntersection, SetProduct, SetUnion

from pyomo_smc.errors import ModelError
from pyomo_smc.listing import listed
from pyomo_smc.modeling.annotations.period_marks import (
    WHOLE,
    chosen_ahead,
    has_members,
    periods_of,
    placed,
)


class Timeline:
    """Reads indices and marks. Stages count as in ``Horizon``.

    Attributes
    ----------
    periods
        The user's own labels, in order.
    """

    def __init__(self, given: Sequence[Any], components: list[Any], first: set[int]) -> None:
        self.periods = _labels(given)
        self._first = first
        self._stage = {period: stage for stage, period in enumerate(self.periods, start=1)}
        self._sets = {id(periods) for periods in given if not isinstance(periods, tuple)}
        if any(isinstance(periods, tuple) for periods in given):
            self._sets |= _sets_of(self.periods, components)
        self._spans: dict[int, list[slice]] = {}

    def stage(self, entry: Any) -> int:
        """Return the stage of a Var's or a Param's entry, or -1 if it has none."""
        stated, indexed = [], []
        for holder, index in _holders(entry):
            marks = placed(holder)
            stated += [marks[key] for key in (WHOLE, index) if key in marks]
            if index != WHOLE:
                parts = index if isinstance(index, tuple) else (index,)
                indexed += [parts[span] for span in self._spans_of(holder.index_set())]
        is_var = entry.is_variable_type()
        kind = "Var" if is_var else "Random Param"
        if id(entry) in self._first:
            if stated:
                raise ModelError(
                    f"Var '{entry.name}' is listed in first_stage, and also put in period "
                    f"{stated[0]!r}. Name it, or the Block that holds it, in only one of the two."
                )
            return 0
        found = list(dict.fromkeys(stated or (p[0] if len(p) == 1 else p for p in indexed)))
        if len(found) > 1:
            cure = (
                "Name it, or what holds it, in only one call of smc.stage."
                if stated
                else f"Say in which it is {'chosen' if is_var else 'seen'}, with "
                "smc.stage(period, ...)."
            )
            raise ModelError(
                f"{kind} '{entry.name}' has two periods, {found[0]!r} and {found[1]!r}. {cure}"
            )
        if found and found[0] not in self._stage:
            raise ModelError(
                f"{kind} '{entry.name}' is put in period {found[0]!r}, but the periods are "
                f"{listed(map(repr, self.periods))}. Give smc.stage one of those."
            )
        return self._stage[found[0]] - (is_var and is_ahead(entry)) if found else -1

    def _spans_of(self, indices: Any) -> list[slice]:
        """Find the parts of a Set's members that are periods."""
        if id(indices) not in self._spans:
            self._spans[id(indices)] = self._find_spans(indices)
        return self._spans[id(indices)]

    def _find_spans(self, indices: Any, width: Any = None) -> list[slice]:
        """``width`` is that of a subset, which tells that of a factor such as ``Any``."""
        width = indices.dimen if isinstance(indices.dimen, int) else width
        if id(indices) in self._sets:
            return [slice(0, indices.dimen if isinstance(indices.dimen, int) else 1)]
        if isinstance(indices, SetProduct):
            spans, start = list[slice](), 0
            factors = indices._sets
            known = [factor.dimen for factor in factors if isinstance(factor.dimen, int)]
            rest = width - sum(known) if width and len(known) == len(factors) - 1 else None
            for factor in factors:
                spans += [slice(start + s.start, start + s.stop) for s in self._spans_of(factor)]
                if (step := factor.dimen if isinstance(factor.dimen, int) else rest) is None:
                    break
                start += step
            return spans
        if isinstance(indices, SetDifference | SetIntersection | SetUnion):
            left, right = map(self._spans_of, indices._sets)
            if isinstance(indices, SetUnion):
                return [span for span in left if span in right]
            return left or (right if isinstance(indices, SetIntersection) else [])
        domain = getattr(indices, "domain", None)
        return [] if domain is None or domain is indices else self._find_spans(domain, width)


def is_ahead(var: Any) -> bool:
    """Tell whether a Var's entry, or something that holds it, is listed in ``ahead``."""
    return any(key in chosen_ahead(holder) for holder, at in _holders(var) for key in (WHOLE, at))


def read_timeline(blocks: list[Any], components: list[Any], first: set[int]) -> Timeline | None:
    """Return None for a model without periods. ``first`` has the ``id`` of first-stage entries."""
    if given := [periods for block in blocks for periods in periods_of(block)]:
        return Timeline(given, components, first)
    for holder in (*components, *blocks):
        if placed(holder) or chosen_ahead(holder):
            raise ModelError(
                f"'{holder.name}' was given a period, but the model has no periods. Call "
                "smc.stages with an ordered Set of them."
            )
    return None


def _labels(given: Sequence[Any]) -> tuple[Hashable, ...]:
    for periods in given:
        if isinstance(periods, tuple):
            continue
        if periods.parent_block() is None or not periods.isordered() or not len(periods):
            raise ModelError(
                f"The Set of periods, '{periods.name}', is empty, has no order or was deleted. "
                "Call smc.stages with an ordered Set of the model."
            )
    labels, *others = map(tuple, given)
    for other in others:
        if other != labels:
            raise ModelError(
                f"Parts of the model have different periods: {listed(map(repr, labels))}, and "
                f"{listed(map(repr, other))}. Give each call of smc.stages the same ones."
            )
    return labels


def _sets_of(labels: tuple[Hashable, ...], components: list[Any]) -> set[int]:
    """Find the index Sets that a list stands for: none, if two with names have its members."""
    indexed = (c for c in components if isinstance(c, Var | Param | Block) and c.is_indexed())
    factors = {id(factor): factor for c in indexed for factor in _factors(c.index_set())}
    alike = [factor for factor in factors.values() if has_members(factor, labels)]
    named = [s for s in alike if s.parent_block() and s.parent_block().component(s.local_name) is s]
    return set(map(id, alike)) if len(named) < 2 else set()


def _factors(indices: Any) -> Iterator[Any]:
    for factor in indices.subsets():
        yield factor
        if (domain := getattr(factor, "domain", None)) is not None and domain is not factor:
            yield from _factors(domain)


def _holders(entry: Any) -> Iterator[tuple[Any, Hashable]]:
    """Yield all that can hold a mark for an entry, each with the index that leads to it."""
    item = entry
    while item is not None:
        component = item.parent_component()
        if item is not component and item is not entry:
            yield item, WHOLE
        yield component, item.index() if component.is_indexed() else WHOLE
        item = item.parent_block()
