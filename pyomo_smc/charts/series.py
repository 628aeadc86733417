"""A component's recorded columns, sorted into lines over the periods."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from pyomo.core.base import Constraint

from pyomo_smc.analysis.recording import Timeline, recordable
from pyomo_smc.errors import OptionError
from pyomo_smc.modeling.annotations.components import Namer


@dataclass(frozen=True)
class Series:
    """One line: the position of each of its periods, and the table's column there."""

    name: str
    quantity: str
    priced: bool
    periods: list[int]
    labels: list[str]


@dataclass(frozen=True)
class _Entry:
    """A column, with the name and index of each Block above its entry, and of that itself."""

    label: str
    stage: int
    path: list[tuple[str, list[str]]]

    @property
    def index(self) -> list[str]:
        return [part for _, parts in self.path for part in parts]

    def name(self, free: int | None) -> str:
        """Write its name as a slice along one position of the index, or without any index."""
        index = iter(":" if at == free else part for at, part in enumerate(self.index))
        bare = free is None or len(self.index) == 1
        return ".".join(
            stem if bare or not parts else f"{stem}[{','.join(next(index) for _ in parts)}]"
            for stem, parts in self.path
        )


def series_of(component: Any, timeline: Timeline) -> list[Series]:
    """Sort entries by the index that holds periods, or else by when they become known."""
    found = list(recordable(component, None, Namer(), "paths()"))
    entries = []
    for name, item in found:
        label = name if name in timeline.stages else f"{name}_"
        if label not in timeline.stages:
            raise OptionError(f"'{name}' was not recorded. Add it to record= in smc.evaluate.")
        entries.append(_Entry(label, timeline.stages[label], _path(item) or [(name, [])]))
    rank = {period: at for at, period in enumerate(timeline.periods)}
    free = _period_position(entries, rank)
    lines: dict[str, dict[int, str]] = defaultdict(dict)
    for entry in entries:
        period = entry.stage - 1 if free is None else rank[entry.index[free]]
        line = lines[entry.name(free)]
        if period < 0 or line.setdefault(period, entry.label) != entry.label:
            raise OptionError(
                f"'{entry.name(free)}' does not have one entry for each period. Record an "
                "Expression that is indexed by the periods, and plot that."
            )
    if not lines:
        raise OptionError("paths() was given a component without entries. Check its indices.")
    quantity = ", ".join(dict.fromkeys(entry.name(None) for entry in entries))
    priced = all(getattr(item, "ctype", None) is Constraint for _, item in found)
    return [
        Series(name, quantity, priced, sorted(line), [line[at] for at in sorted(line)])
        for name, line in lines.items()
    ]


def _path(item: Any) -> list[tuple[str, list[str]]]:
    if not hasattr(item, "parent_block") or item.parent_block() is None:
        return []
    owner, index = item.parent_component(), item.index()
    parts = [] if not owner.is_indexed() else index if isinstance(index, tuple) else [index]
    return [*_path(item.parent_block()), (owner.local_name, list(map(str, parts)))]


def _period_position(entries: list[_Entry], rank: dict[str, int]) -> int | None:
    """Find the index that holds periods. If others look alike, it is the one that keeps time."""
    indices = [entry.index for entry in entries]

    def agreement(at: int) -> tuple[int, int]:
        lags = [rank[index[at]] - e.stage for e, index in zip(entries, indices, strict=True)]
        return max(map(lags.count, set(lags))), len({index[at] for index in indices})

    width = min(map(len, indices), default=0)
    possible = [at for at in range(width) if all(index[at] in rank for index in indices)]
    return max(possible, key=agreement, default=None)
