"""A master problem for many dense cuts, solved by our own interior-point method."""

import numpy as np
from scipy import linalg, sparse

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp import barrier
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.rows import Rows
from pyomo_smc.lp.status import SolverError
from pyomo_smc.methods.cutting_planes.master import Trial
from pyomo_smc.methods.cutting_planes.simplex_master import SimplexMaster
from pyomo_smc.recourse.oracle import Outcome
from pyomo_smc.run.feasibility.region import Region, tidy
from pyomo_smc.runtime.clock import Clock

# A trial point need only win most of what the model promises.
_SHARE = 0.15
# Every cut costs time in every iteration, so idle ones go sooner than in a simplex master.
_IDLE_SOLVES = 4
# A step to a corner of the box is charged this many times the last gain. Without that, columns
# that hardly matter jump from wall to wall, and each jump needs cuts of its own.
# It slows a search that is going well, so it begins once this many solves have had one centre.
_PULL, _STUCK = 2.0, 12
# A proof is sought in a box this much larger than the decision. HiGHS can take seconds to give up
# on a model that is all but unbounded.
_WIDE = 1e3
_PIVOTS_A_COLUMN, _BARRIER_STEPS = 30, 200


class BarrierMaster:
    """A ``Master`` that hands over to HiGHS whichever solve it cannot finish."""

    def __init__(self, region: Region, count: int, scale: int, clock: Clock) -> None:
        self._region, self._scale, self._clock = region, scale, clock
        self._count, self._gain = count, 0.0
        self._centre, self._stays, self._pull = np.zeros(0), 0, 0.0
        self._owner, self._idle = np.zeros((2, 0), dtype=np.int64)
        self._slopes, self._constants = np.zeros((0, region.stage.columns)), np.zeros(0)

    def add(self, decision: Floats, outcome: Outcome) -> bool:
        theta = self._theta(self._constants + self._slopes @ decision)
        noise = 1e-10 / self._scale + 1e-13 * np.abs(outcome.shares)
        new = np.flatnonzero(outcome.shares - theta > noise)
        slopes = outcome.slopes.toarray()[new]
        self._owner = np.concatenate([self._owner, new])
        self._idle = np.concatenate([self._idle, np.zeros_like(new)])
        self._slopes = np.vstack([self._slopes, slopes])
        self._constants = np.append(self._constants, outcome.shares[new] - slopes @ decision)
        return bool(len(new))

    def solve(self, centre: Floats, radius: float, slack: float) -> Trial | None:
        first = self._region.stage
        self._stays = self._stays + 1 if np.array_equal(centre, self._centre) else 0
        self._centre, self._pull = centre, _PULL if self._stays >= _STUCK else self._pull
        heights = self._constants + self._slopes @ centre
        theta, free = self._theta(heights), first.lower < first.upper
        # The model is stated in steps from the centre, over a box of size 1, with slopes near 1.
        steepness = float(np.sqrt(np.mean(self._slopes[-self._count :] ** 2) * len(centre)))
        steepness = steepness or 1.0 / self._scale
        model = barrier.DenseModel(
            first.cost[free] / steepness,
            self._owner,
            self._slopes.compress(free, axis=1) / steepness,
            (heights - theta[self._owner]) / (steepness * radius),
            *_steps_allowed(first, centre, radius),
            2 * self._pull * max(self._gain, 4 * slack) / (steepness * radius * free.sum()),
        )
        with np.errstate(all="ignore"):
            found = barrier.solve(model, _SHARE, 0.3 * slack / (steepness * radius), self._clock)
        if found is None:
            everything = self._by_simplex(self._owner, self._slopes, self._constants)
            return everything.solve(centre, radius, slack)

        decision = centre.copy()
        decision[free] += radius * found.point
        decision = tidy(first, decision)
        value = first.cost @ decision + self._theta(self._constants + self._slopes @ decision).sum()
        self._idle = np.where(found.duals < 1e-2, self._idle + 1, 0)
        gain = self._gain = -steepness * radius * found.bound
        if gain <= 4 * slack:
            proof = self._proof(found.duals, centre, slack)
            if proof and proof.bound >= first.cost @ centre + theta.sum() - 4 * slack:
                return Trial(decision, float(value), proof.bound, False, proof.prices)
        return Trial(decision, float(value), -np.inf, True)

    def prune(self) -> None:
        kept = self._idle <= _IDLE_SOLVES
        kept |= (np.bincount(self._owner[kept], minlength=self._count) == 0)[self._owner]
        self._owner, self._idle = self._owner[kept], self._idle[kept]
        self._slopes, self._constants = self._slopes[kept], self._constants[kept]

    def _theta(self, heights: Floats) -> Floats:
        theta = np.full(self._count, -np.inf)
        np.maximum.at(theta, self._owner, heights)
        return theta

    def _proof(self, duals: Floats, centre: Floats, slack: float) -> Trial | None:
        """A solution whose bound holds everywhere, if the condensed model has one."""
        try:
            found = self._condensed(duals).solve(centre, _WIDE * (1 + np.abs(centre).max()), slack)
        except SolverError:
            return None
        return found if found and not found.confined else None

    def _condensed(self, duals: Floats) -> SimplexMaster:
        """A small model that lies below this one everywhere, and close to it at the optimum.

        An interior point presses a little on every wall, so it proves nothing beyond the box.
        At a vertex few groups have more than one active cut: the rest can share one theta.
        """
        shares = duals / np.bincount(self._owner, duals)[self._owner]
        torn = np.argsort(self._theta(shares), kind="stable")[: 2 * self._slopes.shape[1]]
        number = np.zeros(self._count, dtype=np.int64)
        number[torn] = 1 + np.arange(len(torn))
        owner = number[self._owner]
        mixing = sparse.csr_array(
            (shares, (owner, np.arange(len(owner)))), (len(torn) + 1, len(owner))
        )
        kept = (owner > 0) & (shares > 1e-3)
        return self._by_simplex(
            np.append(np.arange(len(torn) + 1), owner[kept]),
            np.vstack([mixing @ self._slopes, self._slopes[kept]]),
            np.append(mixing @ self._constants, self._constants[kept]),
            # HiGHS can cycle on it for minutes, and another proof can wait for the next pass.
            simplex_iteration_limit=_PIVOTS_A_COLUMN * (self._slopes.shape[1] + len(torn)),
            ipm_iteration_limit=_BARRIER_STEPS,
        )

    def _by_simplex(
        self, owner: Ints, slopes: Floats, constants: Floats, **options: int
    ) -> SimplexMaster:
        master = SimplexMaster(
            self._region, int(owner.max()) + 1, self._scale, self._clock, None, **options
        )
        master.add_cuts(owner, Rows.of(slopes), constants)
        return master


def _steps_allowed(
    first: LinearProgram, centre: Floats, radius: float
) -> tuple[Floats, Floats, Floats]:
    """Return the sides, needs and equalities for steps of the free columns, in radii."""
    free, A = first.lower < first.upper, first.matrix.toarray()
    length = np.linalg.norm(A[:, free], axis=1)
    rows, n = length > 0, int(free.sum())
    sides = np.vstack([np.eye(n), A[rows][:, free] / length[rows, None]])
    lower, upper = (
        np.append((of_columns - centre)[free], (of_rows - A @ centre)[rows] / length[rows]) / radius
        for of_columns, of_rows in ((first.lower, first.row_lower), (first.upper, first.row_upper))
    )
    equal, reach = lower == upper, np.abs(sides).sum(axis=1)
    lower[:n], upper[:n] = np.maximum(lower[:n], -1), np.minimum(upper[:n], 1)
    below, above = ~equal & (lower >= -reach), ~equal & (upper <= reach)
    needs = np.minimum(np.concatenate([lower[below], -upper[above]]), 0.0)
    equalities = linalg.orth(sides[equal].T).T if np.any(equal) else sides[:0]
    return np.vstack([sides[below], -sides[above]]), needs, equalities
