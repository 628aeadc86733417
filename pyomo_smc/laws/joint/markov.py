"""A chain of regimes, each of which gives an entry its value."""

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.laws.distribution import Atoms
from pyomo_smc.laws.joint.process import MOST_NUMBERS, Gains, Process
from pyomo_smc.laws.univariate.clipping import inside
from pyomo_smc.laws.univariate.reading import Marginal, tabulated


class MarkovSource(Process):
    """Entry t is ``values[t, k]`` in regime k. Uniform t picks that regime, given the one before.

    Attributes
    ----------
    values
        ``(entries, regimes)``, clipped. The regimes are sorted by their average value, so that
        high uniforms lead to high entries.
    transitions
        ``(1, regimes, regimes)``, or a matrix for each step.
    initial
        The regimes' probabilities at the first entry.
    """

    def __init__(self, values: Floats, transitions: Floats, initial: Floats) -> None:
        order = np.argsort(values.mean(axis=0), kind="stable")
        self.values, self.initial = values[:, order], initial[order]
        self.transitions = transitions[:, order][:, :, order]
        self.width = self.dimension = len(values)
        # Matrix 0 leads to the first entry, from whichever regime.
        first = np.tile(self.initial, (1, len(order), 1))
        self._matrices = np.concatenate([first, self.transitions])
        self._matrix_of = np.minimum(np.arange(self.width), len(self.transitions))
        self._levels = np.cumsum(self._matrices, axis=2)
        self._levels /= self._levels[:, :, -1:]

        self._chances = np.tile(self.initial, (self.width, 1))
        self._possible = self._chances > 0
        for t in range(1, self.width):
            matrix = self._matrix(t)
            self._chances[t] = self._chances[t - 1] @ matrix
            self._possible[t] = self._possible[t - 1] @ matrix > 0
        self.low = self.values.min(axis=1, where=self._possible, initial=np.inf)
        self.high = self.values.max(axis=1, where=self._possible, initial=-np.inf)
        self.mean = np.clip(np.sum(self._chances * self.values, axis=1), self.low, self.high)

    def draw(self, uniforms: Floats, rng: np.random.Generator) -> Floats:
        """Walk all the draws along the chain together."""
        draws, regimes = np.empty(uniforms.shape), np.zeros(uniforms.shape[1], dtype=np.int64)
        levels = self._levels.transpose(0, 2, 1)[:, :-1]
        for t, matrix in enumerate(self._matrix_of.tolist()):
            regimes = (uniforms[t] > levels[matrix].take(regimes, axis=1)).sum(axis=0)
            draws[t] = self.values[t].take(regimes)
        return draws

    def marginal(self, member: int) -> Marginal:
        return tabulated(self.values[member], self._chances[member], (-np.inf, np.inf))

    def paths(self) -> Atoms | None:
        """List the sequences of regimes that can occur."""
        regimes, chances, steps = np.zeros(1, dtype=np.int64), np.ones(1), []
        for t in range(self.width):
            matrix = self._matrix(t)
            if np.count_nonzero(matrix, axis=1)[regimes].sum() * self.width > MOST_NUMBERS:
                return None
            parents, following = np.nonzero((matrix > 0)[regimes])
            chances, regimes = chances[parents] * matrix[regimes[parents], following], following
            steps.append((parents, regimes))
        values, path = np.empty((self.width, len(chances))), np.arange(len(chances))
        for t, (parents, regimes) in reversed(list(enumerate(steps))):
            values[t], path = self.values[t, regimes[path]], parents[path]
        return Atoms(values, chances)

    def effects(self, rates: Floats, levels: Floats) -> Floats:
        """Average, over the regime before, all that is to come from the one that a level picks."""
        ahead = rates[:, None] * self.values
        for t in range(self.width - 1, 0, -1):
            ahead[t - 1] += self._matrix(t) @ ahead[t]
        before, effects = np.vstack([self.initial, self._chances[:-1]]), []
        for level in levels:
            picks = (level > self._levels).sum(axis=2)[self._matrix_of]
            effects.append(np.sum(before * np.take_along_axis(ahead, picks, axis=1), axis=1))
        return np.column_stack(effects)

    def harshest(self, usual: Floats, gains: Gains) -> Floats:
        """Find the best of the paths that can occur."""
        tried = np.where(self._possible, self.values, usual[:, None])
        return self._uniforms(self._best_path(np.column_stack([gains(row) for row in tried.T])))

    def tours(self, most: int) -> Floats:
        """Take paths through as many unvisited ends as possible, until none is left."""
        ends = np.array([self.low, self.high])[:, :, None] == self.values
        points: list[Floats] = []
        while ends.any() and len(points) < most:
            path = self._best_path(ends.sum(axis=0).astype(float))
            ends[ends[:, np.arange(self.width), path]] = False
            points.append(self._uniforms(path))
        return np.column_stack(points)

    def _matrix(self, t: int) -> Floats:
        return self._matrices[self._matrix_of[t]]

    def _best_path(self, gains: Floats) -> Ints:
        """Viterbi's recursion, in which a step is either possible or not."""
        barred, totals = np.where(self._matrices > 0, 0.0, -np.inf), gains.copy()
        matrices = self._matrix_of.tolist()
        for t in range(self.width - 1, 0, -1):
            totals[t - 1] += (barred[matrices[t]] + totals[t]).max(axis=1)
        path = [0]
        for t, matrix in enumerate(matrices):
            path.append(int((barred[matrix, path[-1]] + totals[t]).argmax()))
        return np.array(path[1:])

    def _uniforms(self, path: Ints) -> Floats:
        steps = self._matrix_of, np.append(0, path[:-1]), path
        return inside(self._levels[steps] - self._matrices[steps] / 2)
