"""Finite laws as layers of nodes, which hold what has been seen and nothing that is hidden.

``stages`` is when each of a law's entries is seen, and ``until`` the last stage whose nodes must
tell it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Ints
from pyomo_smc.laws.distribution import Atoms
from pyomo_smc.laws.joint.autoregressive import AutoregressiveSource
from pyomo_smc.laws.joint.markov import MarkovSource
from pyomo_smc.multistage.dynamics.nodes import Layer

_MOST_STEPS, _DIGITS = 1_000_000, 12

Belief = tuple[tuple[float, float], ...]
"""The hidden states that a process may be in, each with its probability."""
Step = Callable[[int, float], Iterable[tuple[float, float, float]]]
"""For an entry and the state before it: each next state, with the entry's value and its chance."""


def tree_layers(atoms: Atoms, entries: Ints, stages: Ints, until: Ints) -> list[Layer]:
    """Merge the equal beginnings of a table's paths."""
    node, before, layers = np.zeros(len(atoms.probabilities), dtype=np.int64), 1, []
    for stage in range(stages.min(), until.max() + 1):
        keys = np.column_stack([node, atoms.values[stages == stage].T + 0.0])
        _, firsts, child = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        parents, node = node[firsts], child.ravel()
        chances, told = np.bincount(node, atoms.probabilities), (stages <= stage) & (stage <= until)
        arcs = chances / np.bincount(parents, chances)[parents], (parents, np.arange(len(firsts)))
        moves, before = sparse.csr_array(arcs, (before, len(firsts))), len(firsts)
        layers.append(Layer(stage, entries[told], atoms.values[told][:, firsts], moves))
    return layers


def process_layers(
    process: MarkovSource | AutoregressiveSource, entries: Ints, stages: Ints, until: Ints
) -> list[Layer] | None:
    """Join the paths that leave the same belief about a finite process; None if too few do.

    Where the values tell the regime, that gives a node for each regime.
    """
    step, start = _regime_step(process) if isinstance(process, MarkovSource) else _echo(process)
    nodes: list[tuple[tuple[float, ...], Belief]] = [((), ((start, 1.0),))]
    layers, told, left = [], np.zeros(0, dtype=np.int64), _MOST_STEPS
    for stage in range(stages.min(), until.max() + 1):
        new, kept = np.flatnonzero(stages == stage), np.flatnonzero(until[told] >= stage).tolist()
        children: dict[tuple[tuple[float, ...], Belief], int] = {}
        arcs, goes_on = [], stage < stages.max()
        for parent, (values, belief) in enumerate(nodes):
            remembered = tuple(values[k] for k in kept)
            for seen, weights in _following(step, belief, new.tolist(), left).items():
                chance, left = sum(weights.values()), left - len(weights) * len(belief)
                after = tuple(sorted((h, _rounded(p / chance)) for h, p in weights.items()))
                key = (*remembered, *seen), after if goes_on else ()
                arcs.append((parent, children.setdefault(key, len(children)), chance))
            if left <= 0:
                return None
        before, after_each, chances = zip(*arcs, strict=True)
        moves = sparse.csr_array((chances, (before, after_each)), (len(nodes), len(children)))
        moves.data /= np.repeat(moves.sum(axis=1), np.diff(moves.indptr))
        nodes, told = list(children), np.append(told[kept], new)
        table = np.array([values for values, _ in nodes]).reshape(len(nodes), len(told)).T
        regimes = len(new) > 0 and len({values for values, _ in nodes}) == len(nodes)
        layers.append(Layer(stage, entries[told], table, moves, regimes))
    return layers


def _following(
    step: Step, belief: Belief, entries: list[int], most: int
) -> dict[tuple[float, ...], dict[float, float]]:
    """For each sequence of values of some entries, the chance of it and of each state after it."""
    found: dict[tuple[float, ...], dict[float, float]] = {(): dict(belief)}
    for entry in entries:
        longer: dict[tuple[float, ...], dict[float, float]] = defaultdict(
            lambda: defaultdict(float)
        )
        for seen, weights in found.items():
            for hidden, weight in weights.items():
                for state, value, chance in step(entry, hidden):
                    longer[*seen, value][state] += weight * chance
            if len(longer) > most:
                return longer
        found = longer
    return found


def _regime_step(chain: MarkovSource) -> tuple[Step, float]:
    @cache
    def step(entry: int, regime: float) -> list[tuple[float, float, float]]:
        matrix = chain.transitions[min(entry, len(chain.transitions)) - 1]
        chances = matrix[int(regime)] if entry else chain.initial
        moves = zip(
            range(len(chances)), chain.values[entry].tolist(), chances.tolist(), strict=True
        )
        return [move for move in moves if move[2] > 0]

    return step, 0


def _echo(process: AutoregressiveSource) -> tuple[Step, float]:
    table, (low, high) = process.noise.table, process.clip
    assert table is not None
    shocks = list(zip(table.values[0].tolist(), table.probabilities.tolist(), strict=True))
    # Sums that differ by rounding alone are one state.
    places = _DIGITS - int(np.log10(np.abs(table.values).max() or 1.0))

    def step(entry: int, deviation: float) -> Iterable[tuple[float, float, float]]:
        trend = float(process.trend[entry])
        for shock, chance in shocks:
            after = round(process.rho * deviation + shock, places)
            yield after, min(max(round(trend + after, places), low), high), chance

    return step, process.start


def _rounded(chance: float) -> float:
    return 1.0 if chance == 1 else float(f"{chance:.{_DIGITS}e}")
