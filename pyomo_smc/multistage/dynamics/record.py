"""The laws of a horizon as a policy remembers them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.laws.distribution import Atoms
from pyomo_smc.multistage.dynamics.nodes import Layer
from pyomo_smc.multistage.dynamics.noise import Table
from pyomo_smc.multistage.dynamics.sorting import Sorting
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.multistage.splitting.timing import timed, warn_of_long_sums
from pyomo_smc.sampling.samplers import Sobol, generator

_PILOT_DRAWS = 32
_PLAIN = "pilot", "low", "high", "mean", "anchor", "gain"


@dataclass(frozen=True)
class Dynamics:
    """How the laws run through time, in plain arrays, so that it can stand beside other laws.

    Attributes
    ----------
    pilot, low, high, mean
        A few fixed draws, and each entry's support and mean. They set the scaling, and tell one
        continuous law from another.
    anchor, gain
        An autoregressive entry is its noise plus ``gain`` times the entry ``anchor``, which is of
        an earlier stage. Any other has the anchor -1.
    tables
        The finite noise.
    layers
        The nodes of one law after another. An entry in no table and no layer is continuous noise.
    """

    pilot: Floats
    low: Floats
    high: Floats
    mean: Floats
    anchor: Ints
    gain: Floats
    tables: tuple[Table, ...]
    layers: tuple[Layer, ...]

    @staticmethod
    def of(horizon: Horizon) -> "Dynamics":
        """Read the horizon's laws, and refuse those for which no bound would hold."""
        laws = horizon.distribution
        draft = timed(horizon, laws.low, laws.high)[0]
        found = Sorting(draft)
        warn_of_long_sums(draft)
        uniforms = Sobol((0,), max(laws.dimension, 1), _PILOT_DRAWS).points(0, _PILOT_DRAWS)
        summary = laws.draw(uniforms, generator((0,))), laws.low, laws.high, laws.mean
        return Dynamics(*summary, found.anchor, found.gain, (*found.tables,), (*found.layers,))

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return everything as a few arrays of numbers."""
        tables, layers = self.tables, self.layers
        moves = [layer.transitions for layer in layers]
        sizes = [(len(t.entries), len(t.atoms.probabilities)) for t in tables]
        shapes = [
            (one.stage, one.regimes, len(one.entries), *own.shape, own.nnz)
            for one, own in zip(layers, moves, strict=True)
        ]
        whole = [t.entries for t in tables]
        whole += [
            a
            for one, own in zip(layers, moves, strict=True)
            for a in (one.entries, own.indices, own.indptr)
        ]
        real = [a for t in tables for a in (t.atoms.values, t.atoms.probabilities)]
        real += [a for one in layers for a in (one.values, one.transitions.data)]
        return {name: getattr(self, name) for name in _PLAIN} | {
            "tables": np.array(sizes, dtype=np.int64).reshape(-1, 2),
            "layers": np.array(shapes, dtype=np.int64).reshape(-1, 6),
            "indices": _joined(whole, np.int64),
            "numbers": _joined(real, np.float64),
        }

    @staticmethod
    def from_arrays(arrays: Mapping[str, NDArray[Any]]) -> "Dynamics":
        """Undo ``arrays``. Arrays that do not fit together raise KeyError or ValueError."""
        whole, real = _Reader(arrays["indices"]), _Reader(arrays["numbers"])
        tables = tuple(
            Table(whole.take(width), Atoms(real.take(width, count), real.take(count)))
            for width, count in arrays["tables"].tolist()
        )

        def layers() -> Iterator[Layer]:
            for stage, regimes, width, before, nodes, arcs in arrays["layers"].tolist():
                entries, values = whole.take(width), real.take(width, nodes)
                parts = real.take(arcs), whole.take(arcs), whole.take(before + 1)
                moves = sparse.csr_array(parts, (before, nodes))
                moves.check_format()
                yield Layer(stage, entries, values, moves, bool(regimes))

        pilot, low, high, mean, anchor, gain = (arrays[name] for name in _PLAIN)
        return Dynamics(pilot, low, high, mean, anchor, gain, tables, tuple(layers()))

    def same_as(self, other: "Dynamics") -> bool:
        """Tell whether both have the same laws, but for rounding."""
        return all(
            ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-9, 1e-14, equal_nan=True)
            for ours, theirs in zip(self.arrays().values(), other.arrays().values(), strict=True)
        )


def _joined(arrays: Sequence[NDArray[Any]], dtype: type) -> NDArray[Any]:
    return np.concatenate([np.zeros(0, dtype), *(array.ravel() for array in arrays)])


class _Reader:
    def __init__(self, flat: NDArray[Any]) -> None:
        self._rest = flat

    def take(self, *shape: int) -> NDArray[Any]:
        taken, self._rest = np.split(self._rest, [int(np.prod(shape))])
        return taken.reshape(shape)
