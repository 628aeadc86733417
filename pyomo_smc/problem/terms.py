"""Nonlinear functions of a draw, as a flat list of calls in which each is made once.

Terms are numbered: first the random entries, then the calls, each after those that it uses.
Nothing nests, so any depth can be evaluated and pickled.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats

# Flat wherever they have a slope, so no rate passes through them.
_STEPS = (
    *(np.ceil, np.floor, np.less, np.less_equal, np.equal, np.not_equal),
    *(np.logical_and, np.logical_or, np.logical_xor, np.logical_not),
)


@dataclass(frozen=True)
class Call:
    """An elementwise function, which must pickle. An int argument is the number of a term."""

    function: Callable[..., Any]
    arguments: tuple[int | float, ...]

    @cached_property
    def inputs(self) -> tuple[int, ...]:
        """The terms among the arguments, each once."""
        return tuple(dict.fromkeys(a for a in self.arguments if isinstance(a, int)))

    def at(self, read: Callable[[int], Floats]) -> Floats:
        """Evaluate the call, given a way to read the values of a term."""
        arguments = [read(a) if isinstance(a, int) else a for a in self.arguments]
        return np.asarray(self.function(*arguments), dtype=np.float64)


def weighted_sum(offset: float, *pairs: Any) -> Floats:
    """Return ``offset + weight * term + ...``."""
    return np.asarray(sum((w * t for w, t in zip(pairs[::2], pairs[1::2], strict=True)), offset))


def _slopes(call: Call, held: dict[int, Floats], result: Floats) -> Iterator[tuple[int, Any]]:
    if call.function is weighted_sum:
        yield from zip(call.inputs, call.arguments[1::2], strict=True)
        return
    own = {used: held[used] for used in call.inputs}
    for used, value in own.items():
        step = 1e-6 * np.abs(value) + 1e-12
        yield used, (call.at((own | {used: value + step}).__getitem__) - result) / step


class Plan:
    """The calls behind some wanted terms, in order, and when each result can be let go."""

    def __init__(self, calls: Sequence[Call], entries: int, wanted: Iterable[int]) -> None:
        self._entries, self._wanted = entries, list(wanted)
        needed: dict[int, Call] = {}
        stack = list(self._wanted)
        while stack:
            if (term := stack.pop()) >= entries and term not in needed:
                needed[term] = calls[term - entries]
                stack += needed[term].inputs
        self.calls = dict(sorted(needed.items()))
        self._last_use = {used: term for term, call in self.calls.items() for used in call.inputs}
        self._last_use.update(dict.fromkeys(self._wanted, -1))

    def values(self, draws: Floats | Mapping[int, Floats]) -> list[Floats]:
        """Evaluate the wanted terms, where ``draws[i]`` holds the values of entry ``i``."""
        held: dict[int, Floats] = {}

        def read(term: int) -> Floats:
            return draws[term] if term < self._entries else held[term]

        with np.errstate(all="ignore"):
            for term, call in self.calls.items():
                held[term] = call.at(read)
                for spent in self._spent(term):
                    del held[spent]
        return [read(term) for term in self._wanted]

    def entries(self) -> list[set[int]]:
        """List the random entries that each wanted call depends on."""
        held: dict[int, set[int]] = {}
        for term, call in self.calls.items():
            # Growing the largest set that is no longer needed keeps a long chain cheap.
            spent = sorted((held.pop(used) for used in self._spent(term)), key=len)
            held[term] = found = spent.pop() if spent else set()
            found.update(*spent, *(held[used] for used in call.inputs if used in held))
            found.update(used for used in call.inputs if used < self._entries)
        return [held[term] for term in self._wanted]

    def carried_back(self, draws: Floats, rates: Floats) -> Floats:
        """Turn rates by wanted term into rates by entry, differencing one call at a time."""
        held = dict(enumerate(draws))
        carried: dict[int, Any] = defaultdict(float, zip(self._wanted, rates, strict=True))
        with np.errstate(all="ignore"):
            for term, call in self.calls.items():
                held[term] = call.at(held.__getitem__)
            for term, call in reversed(self.calls.items()):
                rate = carried.pop(term, 0.0)
                if call.function in _STEPS:
                    continue
                for used, slope in _slopes(call, held, held[term]):
                    carried[used] = carried[used] + np.where(np.isfinite(slope), rate * slope, 0.0)
        by_entry = np.zeros(draws.shape)
        for entry, rate in carried.items():
            by_entry[entry] = rate
        return by_entry

    def _spent(self, term: int) -> Iterator[int]:
        inputs = self.calls[term].inputs
        return (used for used in inputs if used >= self._entries and self._last_use[used] == term)
