"""Looking for the rare, costly events that a sample of usual size would miss.

Such an event shows in the duals: some price is far above any that ordinary draws have. Scouts,
which are exaggerated draws, look for such prices. The jump in prices points to the event, and
laws aimed ever further that way tell whether it can happen and how deep in the tail it lies.
If it matters, all later samples are aimed at it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.recourse.oracle import Oracle
from pyomo_smc.recourse.sensitivity import Sensitivities, sensitivities
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.workers import Serial
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.importance.aiming import DEPTHS, Aiming
from pyomo_smc.sampling.importance.mixture import Aim, Mixture
from pyomo_smc.sampling.importance.scouts import ORDINARY, SCOUTS, Scouts
from pyomo_smc.sampling.samplers import Sobol, generator

_STREAM = 1 << 30
# A draw is alarming if it is this many times further out than ordinary ones. An event matters if
# its probability times the square of that ratio reaches _MATTERS: it then shows in the variance.
_ALARM, _MATTERS = 10.0, 0.1
# Plain batches meet an event that mild tilts do. Aiming can double the variance, and must pay.
_MILD, _PAYS = 2, 2.0
# Variation below this share of the tolerance counts as none.
_NEGLIGIBLE = 1e-3
_TRIALS, _LEADS, _ROUNDS, _MOST_EVENTS = 8, 8, 4, 32
_DRAWS_AN_EVENT = 32
_ALIKE = 0.9
# The tilt gives each outcome of a law as short as this its due.
_SHORT_TABLE = 64


@dataclass(frozen=True)
class _Event:
    """A unit direction, measured in the entries' deviations, and the laws aimed along it."""

    heading: Floats
    aim: Aim


class _Ordinary:
    """The range of costs and prices over plain draws, and how far others lie outside it."""

    def __init__(self, run: Run, decision: Floats, seen: Sensitivities, spread: Floats) -> None:
        solved, self._spread = np.isfinite(seen.costs), spread[:, None]
        costs, rates, slopes = seen.costs[solved], seen.rates[:, solved], seen.slopes[:, solved]
        self.cost = float(np.median(costs))
        value = float(run.first.cost @ decision) + self.cost
        least = max(_NEGLIGIBLE * run.tolerance(value), 1e3 * run.noise(decision, value))
        self._rates, self._slopes, (low, high) = _range(rates), _range(slopes), _range(costs[None])
        self._cost_unit = max(2 * float(np.clip(costs, low[0], high[0]).std()), least)
        usual = np.clip(rates, *self._rates).std(axis=1) * spread
        self._rate_unit = max(float(np.linalg.norm(usual)), least)
        prices = np.abs(run.first.cost) + np.abs(np.clip(slopes, *self._slopes)).mean(axis=1)
        self._slope_unit = np.maximum(prices, 0.1 * prices.sum() / max(len(prices), 1) + 1e-9)
        # With many decisions, most draws have a high price for one or another.
        self._slope_unit *= max(float(np.sort(self._slope_ratios(slopes))[-3]), 1.0)
        self._least = least

    def jumps(self, seen: Sensitivities) -> Floats:
        """Return the part of each draw's rates that lies outside the ordinary range."""
        return seen.rates - np.clip(seen.rates, *self._rates)

    def price_ratios(self, seen: Sensitivities) -> Floats:
        """Return how far out each draw's prices are, for the entries or for any one decision."""
        size = np.linalg.norm(self.jumps(seen) * self._spread, axis=0)
        slopes = np.minimum(self._slope_ratios(seen.slopes), size / self._least)
        ratios = np.maximum(size / self._rate_unit, slopes)
        return np.where(np.isfinite(seen.costs), ratios, 0.0)

    def cost_ratios(self, seen: Sensitivities) -> Floats:
        """Return how far out each draw's cost is."""
        return np.nan_to_num(np.abs(seen.costs - self.cost)) / self._cost_unit

    def _slope_ratios(self, slopes: Floats) -> Floats:
        beyond = np.abs(slopes - np.clip(slopes, *self._slopes))
        return (beyond / self._slope_unit[:, None]).max(axis=0, initial=0.0)


def _range(values: Floats) -> tuple[Floats, Floats]:
    """Each row's range without its two highest and two lowest, which may be rare themselves."""
    ordered = np.sort(values, axis=1)
    return ordered[:, 2:3], ordered[:, -3:-2]


class Lookout:
    """Searches around a run's decisions, and sets the run's ``mixture``.

    Its draws are independent of all that claims rest on, so aiming adds no bias.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._events = run, list[_Event]()
        self._searched: set[bytes] = set()

    def search(self, decision: Floats) -> None:
        """Aim the run's samples at whatever rare events matter under this decision."""
        run = self._run
        key = decision[: len(run.units.first)].tobytes()
        affordable = run.max_samples - run.scenario_solves >= 8 * SCOUTS
        if key in self._searched or not affordable or not self._needed:
            return
        self._searched.add(key)
        rng = generator((run.sampling.seed, _STREAM, len(self._searched)))
        plain = self._scouts.ordinary(rng)
        seen = self._solve(decision, plain)
        if np.isfinite(seen.costs).sum() < ORDINARY / 2:
            return
        ordinary, tried = _Ordinary(run, decision, seen, self._scouts.spread), list[Floats]()
        for _ in range(_ROUNDS):
            draws, true = self._scouts.exaggerated(plain, rng)
            leads = self._leads(ordinary, draws, self._solve(decision, draws), true)
            if not self._follow(decision, ordinary, leads, tried, rng):
                break
        if self._events:
            run.mixture = Mixture(tuple(event.aim for event in self._events))
            run.least_size = max(run.least_size, power_of_two(_DRAWS_AN_EVENT * len(self._events)))

    def _follow(
        self,
        decision: Floats,
        ordinary: _Ordinary,
        leads: list[Floats],
        tried: list[Floats],
        rng: np.random.Generator,
    ) -> bool:
        """Try leads that are unlike those tried before, and say whether any event was new."""
        known, spread, limit = len(self._events), self._scouts.spread, len(tried) + _LEADS
        while leads and len(tried) < limit:
            direction = leads.pop(0)
            heading = direction * spread
            if not (length := np.linalg.norm(heading)):
                continue
            heading /= length
            if any(heading @ other > _ALIKE for other in tried):
                continue
            tried.append(heading)
            # Entries that add next to nothing are left to the sampler.
            aim = self._aiming.towards(direction * (heading**2 * len(heading) > 1e-4))
            if aim is None:
                continue
            draws, weights = self._trials(aim, rng)
            seen = self._solve(decision, draws)
            ratios = np.maximum(ordinary.price_ratios(seen), ordinary.cost_ratios(seen))
            alarming = ratios >= _ALARM
            met = alarming[: _MILD * _TRIALS].sum() >= 2
            if np.mean(weights * alarming * ratios**2) >= (_PAYS if met else _MATTERS):
                self._keep(_Event(heading, _narrowed(aim, alarming)))
        return len(self._events) > known

    def _leads(
        self, ordinary: _Ordinary, draws: Floats, seen: Sensitivities, true: Bools
    ) -> list[Floats]:
        """Directions from the alarming scouts. Only a ``true`` draw can alarm by its cost."""
        scouts, leads, jumps = self._scouts, [], ordinary.jumps(seen)
        dear = ordinary.price_ratios(seen) >= _ALARM
        for k in np.flatnonzero(dear | true & (ordinary.cost_ratios(seen) >= _ALARM)):
            rates = seen.rates[:, k] * np.sign(seen.costs[k] - ordinary.cost)
            leads.append(scouts.pinned(draws[:, k], jumps[:, k] if dear[k] else rates))
        return leads

    def _trials(self, aim: Aim, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draws from each of an aim's laws in turn, weighed against all of them together."""
        laws, count = self._run.design.distribution, _TRIALS * len(DEPTHS)
        points = Sobol((int(rng.integers(1 << 62)),), laws.dimension, count).points(0, count)
        for law, some in enumerate(np.split(np.arange(count), len(DEPTHS))):
            here = np.ix_(aim.uniforms, some)
            points[here] = aim.moved(points[here], law)
        logs = np.minimum(aim.log_densities(points[aim.uniforms]).sum(axis=1), 200.0)
        return laws.draw(points, rng), 1 / np.maximum(np.exp(logs).mean(axis=0), 1.0)

    def _keep(self, event: _Event) -> None:
        others = [known for known in self._events if known.heading @ event.heading <= _ALIKE]
        self._events = [*others, event][-_MOST_EVENTS:]

    def _solve(self, decision: Floats, draws: Floats) -> Sensitivities:
        return sensitivities(self._oracle, decision, draws)

    @cached_property
    def _needed(self) -> bool:
        """Whether some family of blocks has more randomness than the usual tilt covers."""
        design = self._run.design
        laws = design.distribution
        sizes = [len(factor.uniforms) for factor in laws.factors]
        long = any(
            _SHORT_TABLE < design.distribution.outcomes[k] < np.inf for k in design.uses.indices
        )
        return long or any(sum(sizes[k] for k in family) > 1 for family in design.families)

    @cached_property
    def _aiming(self) -> Aiming:
        return Aiming(self._run.design.distribution)

    @cached_property
    def _scouts(self) -> Scouts:
        return Scouts(self._run.design, self._aiming)

    @cached_property
    def _oracle(self) -> Oracle:
        """Integer recourse has no duals, so its relaxation is searched instead."""
        run, program = self._run, self._run.design.program
        if not np.any(integer := program.second.integer):
            return run.oracle.charged_to(run.spend)
        relaxed = replace(program, second=replace(program.second, integer=integer & False))
        design = Design(relaxed, run.design.distribution)
        return Oracle(design, Serial(Engine(design, run.start, draws=0), run.clock), run.spend)


def _narrowed(aim: Aim, alarming: Bools) -> Aim:
    """Keep the first law under which the event is common, and its neighbours."""
    counts = alarming.reshape(len(DEPTHS), _TRIALS).sum(axis=1)
    first = int(np.argmax(counts >= min(counts.max(), _TRIALS // 3)))
    return replace(aim, chances=aim.chances[max(first - 1, 0) : first + 2])
