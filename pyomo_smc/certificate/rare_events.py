"""Looking for the rare, costly events that a sample of usual size would miss.

Such an event shows in the duals: some price is far above any that ordinary draws have. Scouts,
which are exaggerated draws, look for such prices. The jump in prices points to the event, and
laws aimed ever further that way tell whether it can happen and how deep in the tail it lies.
If it matters, all later samples are aimed at it.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.recourse.sensitivity import Sensitivities
from pyomo_smc.run.state import Run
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

    def __init__(self, subject: "Subject", seen: Sensitivities, spread: Floats) -> None:
        solved, self._spread = np.isfinite(seen.costs), spread[:, None]
        costs, rates, slopes = seen.costs[solved], seen.rates[:, solved], seen.slopes[:, solved]
        self.cost = float(np.median(costs))
        tolerance, noise = subject.precision(self.cost)
        least = max(_NEGLIGIBLE * tolerance, 1e3 * noise)
        self._rates, self._slopes, (low, high) = _range(rates), _range(slopes), _range(costs[None])
        self._cost_unit = max(2 * float(np.clip(costs, low[0], high[0]).std()), least)
        usual = np.clip(rates, *self._rates).std(axis=1) * spread
        self._rate_unit = max(float(np.linalg.norm(usual)), least)
        prices = np.abs(subject.prices) + np.abs(np.clip(slopes, *self._slopes)).mean(axis=1)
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


@dataclass(frozen=True)
class Subject:
    """A solution whose rare events are sought.

    Attributes
    ----------
    solve
        Gives the costs and their slopes for ``(entries, n)`` draws.
    prices
        What each of the decisions, which the slopes are for, costs by itself.
    precision
        Gives the objective's tolerance and its rounding error, for a usual draw's cost.
    """

    solve: Callable[[Floats], Sensitivities]
    prices: Floats
    precision: Callable[[float], tuple[float, float]]


def needs_search(laws: Distribution, families: Iterable[Sequence[int]]) -> bool:
    """Whether some of these sets of factors has more randomness than the usual tilt covers."""
    return any(
        sum(len(laws.factors[k].uniforms) for k in family) > 1
        or any(_SHORT_TABLE < laws.outcomes[k] < np.inf for k in family)
        for family in families
    )


class RareEventSearch:
    """Searches some laws, and sets one of the run's ``mixtures``.

    Its draws are independent of all that claims rest on, so aiming adds no bias.

    Parameters
    ----------
    used, structural
        Which entries the cost depends on, and which of those stand in costs or in W.
    stage
        The stage whose noise the laws are, or 0 for whole draws.
    """

    def __init__(
        self, run: Run, laws: Distribution, used: Bools, structural: Bools, stage: int = 0
    ) -> None:
        self._run, self._laws, self._stage, self._events = run, laws, stage, list[_Event]()
        self._aiming, self._searches = Aiming(laws), 0
        self._scouts = Scouts(laws, used, structural, self._aiming)

    @staticmethod
    def of_design(run: Run) -> "RareEventSearch":
        """Return the search over whole draws."""
        slots = run.design.program.slots
        uses, structural = slots.formulas.dependence, np.isin(slots.kind, (Kind.COST, Kind.W))
        roles = uses.sum(axis=0) > 0, uses.T @ structural > 0
        return RareEventSearch(run, run.design.distribution, *roles)

    def search(self, subject: Subject) -> None:
        """Aim the run's samples at whatever rare events matter to a solution."""
        run, self._searches = self._run, self._searches + 1
        rng = generator((run.sampling.seed, _STREAM + self._stage, self._searches))
        plain = self._scouts.ordinary(rng)
        seen = subject.solve(plain)
        if np.isfinite(seen.costs).sum() < ORDINARY / 2:
            return
        ordinary, tried = _Ordinary(subject, seen, self._scouts.spread), list[Floats]()
        for _ in range(_ROUNDS):
            draws, true = self._scouts.exaggerated(plain, rng)
            leads = self._leads(ordinary, draws, subject.solve(draws), true)
            if not self._follow(subject, ordinary, leads, tried, rng):
                break
        if self._events:
            run.mixtures[self._stage] = Mixture(tuple(event.aim for event in self._events))

    def _follow(
        self,
        subject: Subject,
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
            seen = subject.solve(draws)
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
        laws, count = self._laws, _TRIALS * len(DEPTHS)
        points = Sobol((int(rng.integers(1 << 62)),), laws.dimension, count).points(0, count)
        for law, some in enumerate(np.split(np.arange(count), len(DEPTHS))):
            here = np.ix_(aim.uniforms, some)
            points[here] = aim.moved(points[here], law)
        logs = np.minimum(aim.log_densities(points[aim.uniforms]).sum(axis=1), 200.0)
        return laws.draw(points, rng), 1 / np.maximum(np.exp(logs).mean(axis=0), 1.0)

    def _keep(self, event: _Event) -> None:
        others = [known for known in self._events if known.heading @ event.heading <= _ALIKE]
        self._events = [*others, event][-_MOST_EVENTS:]


def can_afford_search(run: Run, solves_a_draw: float = 1.0) -> bool:
    """Whether a search would take only a small part of what is left of the budget."""
    return run.max_samples - run.scenario_solves >= 8 * SCOUTS * solves_a_draw


def _narrowed(aim: Aim, alarming: Bools) -> Aim:
    """Keep the first law under which the event is common, and its neighbours."""
    counts = alarming.reshape(len(DEPTHS), _TRIALS).sum(axis=1)
    first = int(np.argmax(counts >= min(counts.max(), _TRIALS // 3)))
    return replace(aim, chances=aim.chances[max(first - 1, 0) : first + 2])
