"""What the contents of a policy file must satisfy, so that no bad number reaches a solver."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.modeling.policy.fields import ContentError, Fields
from pyomo_smc.multistage.dynamics.nodes import Layer
from pyomo_smc.multistage.dynamics.record import Dynamics

# The format has so many draws of the laws: to compare two models at, and to scale by.
_PROBES, _PILOT_DRAWS = 12, 32
# A law's probabilities may miss 1 by rounding, and a stage's table multiplies several of them.
_SUM_TOLERANCE = 1e-5
# A stage's layers multiply when the policy is used. So many arcs would take about a gigabyte.
_MOST_ARCS = 60_000_000
# The kinds of number that have a row, and those that have a column.
_IN_ROW = Kind.ROW_LOWER, Kind.ROW_UPPER, Kind.W
_IN_COLUMN = Kind.LOWER, Kind.UPPER, Kind.COST, Kind.W


def validate(contents: dict[str, Any]) -> None:
    """Raise a ``ContentError`` for the first field that is wrong, alone or beside the others."""
    file = Fields(contents)
    stages, entry_stage = _model(file.part("model"))
    dynamics = _dynamics(file.part("dynamics"), contents["dynamics"], entry_stage)
    nodes = _node_counts(dynamics.layers, stages, entry_stage)
    if file.value("risk", dict, type(None)) is not None:
        risk = file.part("risk")
        risk.require(0 <= risk.value("alpha", float, int) < 1, "alpha", "is not from 0 to below 1")
        risk.require(0 <= risk.value("weight", float, int) <= 1, "weight", "is not from 0 to 1")
    file.value("valid", bool)
    if listed := file.value("stages", list):
        file.require(len(listed) == stages, "stages", "does not fit the periods")
    else:
        finite = np.zeros(len(entry_stage), dtype=bool)
        for entries in [t.entries for t in dynamics.tables] + [n.entries for n in dynamics.layers]:
            finite[entries] = True
        file.require(finite, "stages", "is empty, though the laws form no tree")
    cuts = [_cuts(Fields(one, f"stages[{at}]"), nodes[at]) for at, one in enumerate(listed)]
    for cause in file.value("causes", list):
        file.require(_is_cause(cause, cuts), "causes", "names a cut or a stage that is not there")


def _model(model: Fields) -> tuple[int, Ints]:
    """Check the outline, and return the number of stages and the stage of each random entry."""
    model.value("objective", str)
    model.require(model.value("sense", int) in (1, -1), "sense", "is neither 1 nor -1")
    stages = model.names("periods", distinct=False) + 1
    model.require(stages > 1, "periods", "is empty")
    columns, rows = model.names("columns"), model.names("rows")
    entries = model.names("entries", distinct=False)
    model.integers("column_stage", (columns,), -1, stages)
    model.booleans("integer", (columns,))
    model.numbers("probes", (entries, _PROBES))
    places = _places(model, "fixed_places", rows, columns)
    fixed = model.numbers("fixed", (len(places), 1))
    coefficients = fixed[places[:, 0] >= Kind.COST]
    model.require(np.isfinite(coefficients), "fixed", "holds an infinite coefficient")
    places = _places(model, "random_places", rows, columns)
    # A function may be undefined at a probe far out in a tail, but not at all of them.
    undefined = np.isnan(model.floats("random", (len(places), _PROBES)))
    model.require(~undefined.all(axis=1), "random", "holds NaN")
    return stages, model.integers("entry_stage", (entries,), 0, stages)


def _places(model: Fields, key: str, rows: int, columns: int) -> Ints:
    places = model.integers(key, (None, 3), -1)
    kind, row, column = places.T
    fits = np.isin(kind, _IN_ROW + _IN_COLUMN) & (row < rows) & (column < columns)
    fits &= ((row >= 0) == np.isin(kind, _IN_ROW)) & ((column >= 0) == np.isin(kind, _IN_COLUMN))
    model.require(fits, key, "names a place that the model does not have")
    return places


def _dynamics(laws: Fields, arrays: dict[str, Any], entry_stage: Ints) -> Dynamics:
    entries = len(entry_stage)
    low, high = laws.numbers("low", (entries,)), laws.numbers("high", (entries,))
    laws.require(low <= high, "low", "lies above 'high'")
    pilot, mean = laws.numbers("pilot", (entries, _PILOT_DRAWS)), laws.floats("mean", (entries,))
    endless = np.isinf(low) | np.isinf(high)
    laws.require(np.isfinite(pilot).all(axis=1) | endless, "pilot", "holds an infinite number")
    laws.require(np.isfinite(mean) | endless, "mean", "is not finite for a bounded law")
    anchor = laws.integers("anchor", (entries,), -1, entries)
    earlier = (anchor < 0) | (entry_stage[anchor] < entry_stage)
    laws.require(earlier, "anchor", "names an entry that is not of an earlier period")
    laws.finite("gain", (entries,))
    laws.integers("tables", (None, 2), 1)
    laws.require(laws.integers("layers", (None, 6), 0)[:, 1] <= 1, "layers", "has a wrong flag")
    laws.integers("indices", (None,), 0)
    laws.numbers("numbers", (None,))
    try:
        dynamics = Dynamics.from_arrays(arrays)
    except (ValueError, OverflowError):
        raise ContentError("the tables and layers of 'dynamics' do not fit together") from None
    for key, used in dynamics.arrays().items():
        laws.require(used.size == arrays[key].size, key, "is longer than the rest needs")

    def check_outcomes(own: Ints, values: Floats) -> None:
        laws.require(own < entries, "indices", "names an entry that is not there")
        laws.require(len(np.unique(own)) == len(own), "indices", "repeats an entry")
        bounded = values[~endless[own]]
        laws.require(np.isfinite(bounded), "numbers", "holds an infinite outcome of a bounded law")

    for table in dynamics.tables:
        check_outcomes(table.entries, table.atoms.values)
        laws.require(np.ptp(entry_stage[table.entries]) == 0, "tables", "has one across periods")
        _probabilities(laws, table.atoms.probabilities, table.atoms.probabilities.sum())
    for layer in dynamics.layers:
        check_outcomes(layer.entries, layer.values)
        moves = layer.transitions
        reached = np.unique(moves.indices)
        whole = len(reached) == moves.shape[1] > 0 and reached[-1] == len(reached) - 1
        whole = whole and np.all(np.diff(moves.indptr) > 0)
        laws.require(whole, "indices", "leaves a node without a parent or without a child")
        _probabilities(laws, moves.data, moves.sum(axis=1))
    return dynamics


def _probabilities(laws: Fields, probabilities: Floats, sums: Floats | float) -> None:
    laws.require(probabilities >= 0, "numbers", "holds a negative probability")
    whole = np.abs(sums - 1) <= _SUM_TOLERANCE
    laws.require(whole, "numbers", "holds probabilities that do not add up to 1")


def _node_counts(layers: Sequence[Layer], stages: int, entry_stage: Ints) -> list[int]:
    """Check that each stage's nodes follow from those before, and return how many it has."""
    by_stage: list[list[Layer]] = [[] for _ in range(stages)]
    for layer in layers:
        if layer.stage >= stages or np.any(entry_stage[layer.entries] > layer.stage):
            raise ContentError("'dynamics.layers' has a layer in the wrong period")
        by_stage[layer.stage].append(layer)
    counts = [1]
    for own in by_stage:
        if math.prod(layer.transitions.shape[0] for layer in own) != counts[-1]:
            raise ContentError("'dynamics.layers' has nodes that do not follow from those before")
        if math.prod(layer.transitions.nnz for layer in own) > _MOST_ARCS:
            raise ContentError(f"'dynamics.layers' has more than {_MOST_ARCS:,} arcs in a period")
        counts.append(math.prod(layer.transitions.shape[1] for layer in own))
    return counts[1:]


def _cuts(stage: Fields, nodes: int) -> dict[int, int]:
    """Check a stage's cuts, and return how many each node has that has any."""
    owners = stage.integers("nodes", (None,), 0, nodes)
    stage.finite("slopes", (len(owners), stage.names("states", distinct=False)))
    stage.finite("intercepts", owners.shape)
    heights = stage.finite("heights", owners.shape)
    stage.require((heights == 0) | (heights == 1), "heights", "holds more than 0 and 1")
    owning, counts = np.unique(owners, return_counts=True)
    return dict(zip(owning.tolist(), counts.tolist(), strict=True))


def _is_cause(cause: object, cuts: Sequence[dict[int, int]]) -> bool:
    if not isinstance(cause, list) or [type(item) for item in cause[:-1]] != [int] * 4:
        return False
    at, node, cut, stage, row = cause
    staged = 0 <= at < len(cuts) and 0 <= stage < len(cuts)
    return staged and 0 <= cut < cuts[at].get(node, 0) and isinstance(row, str | None)
