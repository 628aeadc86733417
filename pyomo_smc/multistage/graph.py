"""A horizon as a small program for each stage, linked by states and by the nodes of its laws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.laws.distribution import Source
from pyomo_smc.lp.parametric import ParametricLP
from pyomo_smc.multistage.dynamics.nodes import Layer, Nodes
from pyomo_smc.multistage.dynamics.noise import Noise, Table, unlisted
from pyomo_smc.multistage.dynamics.record import Dynamics
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.multistage.splitting.draft import Draft, gathered
from pyomo_smc.multistage.splitting.ledger import Ledger
from pyomo_smc.multistage.splitting.memory import remember
from pyomo_smc.multistage.splitting.numbers import Numbers
from pyomo_smc.multistage.splitting.parts import Part, parts
from pyomo_smc.multistage.splitting.timing import timed
from pyomo_smc.problem.magnitudes import usual_sizes
from pyomo_smc.problem.scaling import Units, scale
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.importance.mixture import Mixture


@dataclass(frozen=True)
class Stage:
    """A minimisation in scaled units, whose T multiplies the incoming state.

    Attributes
    ----------
    state
        The columns that form the outgoing state.
    anchors
        The old entries that its slots subtract, to leave an autoregressive entry's noise.
    """

    problem: ParametricLP
    state: Ints
    slots: Numbers
    nodes: Nodes
    noise: Noise
    anchors: tuple[int, ...]

    @property
    def transitions(self) -> sparse.csr_array:
        """The probabilities of going from the nodes of the stage before to its own."""
        return self.nodes.transitions

    @property
    def noises(self) -> float:
        """The number of outcomes at each node; infinite if a law is continuous."""
        return self.noise.count

    def sampled(
        self, node: int, count: int, rng: np.random.Generator, mixture: Mixture | None = None
    ) -> tuple[Floats, Floats]:
        """Return the slots' values for a sample of the noise, and their likelihood ratios."""
        noise, ratios = self.noise.sampled(count, rng, mixture)
        return self._at(np.array([node]), noise), ratios

    def listed(self, nodes: Ints) -> tuple[Floats, Floats]:
        """Return all outcomes of one node after another, and the probabilities of one's."""
        noise, chances = self.noise.listed()
        return self._at(nodes, noise), chances

    def extremes(self, node: int, endless: bool) -> Floats:
        """Return the slots' values at corners of the noise's support.

        An endless tail stands far out if ``endless``, and otherwise at the median.
        """
        return self._at(np.array([node]), self.noise.corners(endless))

    def values(self, draws: Floats) -> Floats:
        """Return the slots' values on paths of any law, of which no later entry is read."""
        return self.slots(draws, draws.shape[1])

    def locate(self, draws: Floats, parents: Ints) -> Ints:
        """Return each path's node: the nearest regime, or the nearest child of its parent."""
        return self.nodes.locate(draws, parents)

    def draws(self, nodes: Ints, noise: Floats) -> dict[int, Floats]:
        """Return the entries that the slots read, for each of the noise's draws at each node."""
        draws = self.nodes.entries(np.repeat(nodes, noise.shape[1]))
        draws.update(zip(self.noise.entries, np.tile(noise, len(nodes)), strict=True))
        return draws | dict.fromkeys(self.anchors, np.zeros(len(nodes) * noise.shape[1]))

    @property
    def structural_entries(self) -> list[int]:
        """The entries that stand in costs or in W."""
        return self.slots.only(self.problem.in_cost | self.problem.in_W).entries

    def entry_rates(
        self, draws: Floats | Mapping[int, Floats], states: Floats, primals: Floats, duals: Floats
    ) -> dict[int, Floats]:
        """Return the optimum's derivative by each entry that it reads, given the solutions."""
        problem, duals = self.problem, np.nan_to_num(duals.T)
        values, in_T = self.slots(draws, len(states)), problem.in_T
        rates = problem.rates(np.zeros(states.shape[1]), values, duals, np.nan_to_num(primals.T))
        rates[in_T] = -duals[problem.row[in_T]] * np.nan_to_num(states.T[problem.column[in_T]])
        return self.slots.carried_back(draws, rates)

    def _at(self, nodes: Ints, noise: Floats) -> Floats:
        return self.slots(self.draws(nodes, noise), len(nodes) * noise.shape[1])


@dataclass(frozen=True)
class _Origins:
    """Which of a stage's rows or columns are the horizon's, their places there, and their units."""

    own: Ints
    places: Ints
    units: Floats

    @staticmethod
    def of(places: Ints, units: Floats) -> "_Origins":
        return _Origins(np.flatnonzero(places >= 0), places[places >= 0], units[places >= 0])


@dataclass(frozen=True)
class _Legend:
    """A stage in the user's terms. An outgoing state is its factor, times its column if any."""

    columns: _Origins
    rows: _Origins
    state_columns: Ints
    state_factors: Numbers

    @staticmethod
    def of(draft: Draft, units: Units, part: Part) -> "_Legend":
        own, states = draft.columns[part.columns], draft.columns[part.carried]
        random, shape = np.flatnonzero(states["term"] >= 0), (len(states), len(draft.seen))
        weights = gathered(np.ones(len(random)), random, states["term"][random], shape)
        return _Legend(
            _Origins.of(np.where(own["term"] < 0, own["origin"], -1), units.second[part.columns]),
            _Origins.of(draft.rows["origin"][part.rows], units.cost * units.second_rows[part.rows]),
            states["origin"].copy(),
            Numbers(draft.formulas, (states["term"] < 0).astype(float), weights),
        )


@dataclass(frozen=True)
class Graph:
    """The stages of a horizon. The user's objective is ``sense * (cost_unit * value + constant)``.

    Attributes
    ----------
    state_names, state_units
        Of each stage's outgoing state. The user's value is the unit times the scaled one.
    paths
        The number of paths through the whole tree; infinite if a law is continuous.
    """

    horizon: Horizon
    dynamics: Dynamics
    stages: tuple[Stage, ...]
    cost_unit: float
    constant: float
    state_names: tuple[tuple[str, ...], ...]
    state_units: tuple[Floats, ...]
    paths: float
    _legends: tuple[_Legend, ...]
    _ledger: Ledger

    @staticmethod
    def of(horizon: Horizon, dynamics: Dynamics, clock: Clock | None = None) -> "Graph":
        """Split and scale. The horizon's own laws matter only where ``dynamics`` lists none."""
        clock = clock or Clock()
        clock.check()
        draft, ledger = timed(horizon, dynamics.low, dynamics.high)
        remember(draft, dynamics)
        program = draft.program()
        formulas, pilot = program.slots.formulas, dynamics.pilot
        typical = Numbers(formulas, formulas.offset, formulas.matrix)(pilot, pilot.shape[1])
        scaled, units = scale(program, usual_sizes(typical))
        split = list(clock.watched(parts(draft, scaled)))
        stages = tuple(
            Stage(part.problem, part.state, part.slots, nodes, noise, anchors)
            for part, (nodes, noise, anchors) in zip(
                split, clock.watched(_laws(horizon, dynamics)), strict=True
            )
        )
        return Graph(
            horizon,
            dynamics,
            stages,
            units.cost,
            horizon.program.constant + draft.constant,
            tuple(tuple(draft.columns["name"][part.carried]) for part in split),
            tuple(units.second[part.carried] for part in split),
            tree_widths(stages)[-1],
            tuple(_Legend.of(draft, units, part) for part in clock.watched(split)),
            ledger,
        )

    def without_costs(self) -> "Graph":
        """Return the graph in which any feasible policy is optimal."""
        stages = tuple(
            replace(
                stage,
                problem=replace(stage.problem, fixed=stage.problem.fixed.costs_times(0.0)),
                slots=stage.slots.only(~stage.problem.in_cost),
            )
            for stage in self.stages
        )
        return replace(self, stages=stages)

    def columns(self, primals: Sequence[Floats], draws: Floats) -> Floats:
        """Return the horizon's columns on each path, given the solutions of the first stages.

        They are in the user's units, and NaN where they are not yet known.
        """
        columns = np.full((draws.shape[1], self.horizon.program.second.columns), np.nan)
        for stage, solved in enumerate(primals):
            self._place(stage, solved, columns)
        self._ledger.fill(columns, draws, len(primals))
        return columns + 0.0

    def continued(self, stage: int, primals: Floats, earlier: Floats, draws: Floats) -> Floats:
        """Return the horizon's columns, given one stage's solution and the values before it.

        An earlier account that is NaN is worked out from the other values.
        """
        columns = np.where(self.column_stages < stage, earlier, np.nan)
        self._place(stage, primals, columns)
        self._ledger.fill(columns, draws, stage + 1)
        return columns + 0.0

    @cached_property
    def column_stages(self) -> Ints:
        """The stage at which each of the horizon's columns gets its value."""
        stages = np.zeros(self.horizon.program.second.columns, dtype=np.int64)
        for stage, legend in enumerate(self._legends):
            stages[legend.columns.places] = stage
        stages[self._ledger.columns] = self._ledger.stages
        return stages

    def _place(self, stage: int, primals: Floats, columns: Floats) -> None:
        integer, origins = self.stages[stage].problem.fixed.integer, self._legends[stage].columns
        rounded = np.where(integer, np.round(primals), primals)
        columns[:, origins.places] = rounded[:, origins.own] * origins.units

    def duals(self, duals: Sequence[Floats]) -> Floats:
        """Return the duals of the horizon's rows on each path, in the user's units and sense."""
        ledger, program = self._ledger, self.horizon.program
        found = np.full((program.second.rows, len(duals[0])), np.nan)
        for number, (legend, solved) in enumerate(zip(self._legends, duals, strict=False)):
            origins, here = legend.rows, ledger.stages == number
            found[origins.places] = 0.0
            np.add.at(found, origins.places, (solved[:, origins.own] * origins.units).T)
            failed = np.isnan(solved).any(axis=1)
            found[ledger.rows[here]] = np.where(failed, np.nan, ledger.prices[here, None])
        return program.sense * found.T + 0.0

    def inherited(self, stage: int) -> Ints:
        """Return the horizon's columns that a stage's incoming state is made from."""
        places = self._legends[stage - 1].state_columns if stage else np.zeros(0, dtype=np.int64)
        return np.unique(places[places >= 0])

    def state(self, stage: int, columns: Floats, draws: Floats) -> Floats:
        """Return a stage's scaled incoming state on each path, from the user's values."""
        if stage == 0:
            return np.zeros((len(columns), 0))
        legend = self._legends[stage - 1]
        states, places = legend.state_factors(draws, len(columns)).T, legend.state_columns
        states[:, places >= 0] *= columns[:, places[places >= 0]]
        return np.ascontiguousarray(states / self.state_units[stage - 1])


def tree_widths(stages: Sequence[Stage]) -> list[float]:
    """Count the paths that lead to each stage."""
    reaching, widths = np.ones(1), []
    with np.errstate(over="ignore"):
        for stage in stages:
            reaching = stage.noises * (stage.transitions.sign().T @ reaching)
            widths.append(float(reaching.sum()))
    return widths


def _laws(horizon: Horizon, dynamics: Dynamics) -> Iterator[tuple[Nodes, Noise, tuple[int, ...]]]:
    stage_of, count = horizon.entry_stage, horizon.stages
    layers: list[list[Layer]] = [[] for _ in range(count)]
    tables: list[list[Table]] = [[] for _ in range(count)]
    sources: list[list[tuple[Source, Ints]]] = [[] for _ in range(count)]
    continuous = np.ones(len(stage_of), dtype=bool)
    for layer in dynamics.layers:
        layers[layer.stage].append(layer)
        continuous[layer.entries] = False
    for table in dynamics.tables:
        tables[stage_of[table.entries[0]]].append(table)
        continuous[table.entries] = False
    for source, entries in unlisted(horizon, continuous):
        sources[stage_of[entries[0]]].append((source, entries))
    for own in zip(layers, tables, sources, strict=True):
        noise = Noise(*own[1:])
        anchors = set(dynamics.anchor[noise.entries].tolist()) - {-1}
        yield Nodes(own[0]), noise, tuple(sorted(anchors))
