"""Minimising the mean cost over one sample, by cutting planes in a box.

The box is Linderoth and Wright's trust region (2003).
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.listing import listing
from pyomo_smc.lp.status import SolverError, improves_for_ever
from pyomo_smc.methods.cutting_planes import mean_draw
from pyomo_smc.methods.cutting_planes.barrier_master import BarrierMaster
from pyomo_smc.methods.cutting_planes.master import Master, Trial
from pyomo_smc.methods.cutting_planes.simplex_master import SimplexMaster
from pyomo_smc.recourse.oracle import Outcome
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.sample import Sample

_SCREENED = 16
_FAR = 1e7
_MANY_GROUPS = 200
_RIVALS = 64
_REPEATS, _FINER = 8, 1 << 12


@dataclass(frozen=True)
class Progress:
    """The best decision so far, its cost over the sample, and a bound on the sample's optimum."""

    decision: Floats
    value: float
    lower: float
    radius: float
    setbacks: int = 0
    prices: Floats | None = None

    def bounded_by(self, trial: Trial) -> "Progress":
        """Take the bound of a trial that no box confined, with its prices, if it is higher."""
        lower = min(trial.bound, self.value)
        return replace(self, lower=lower, prices=trial.prices) if lower >= self.lower else self

    def after(self, trial: Trial, value: float) -> "Progress":
        """Move if the trial was better, and resize the box by how well the model foresaw it."""
        ratio = (self.value - value) / max(self.value - trial.value, 1e-300)
        step = float(np.abs(trial.decision - self.decision).max(initial=0.0))
        if ratio > 1e-4:
            grown = 2 * self.radius if ratio > 0.5 and step > 0.99 * self.radius else self.radius
            return Progress(trial.decision, value, self.lower, grown, 0, self.prices)
        if self.radius < np.inf and (ratio < -3 or (ratio < -1 and self.setbacks >= 2)):
            return replace(self, radius=min(self.radius, 2 * step) / min(-ratio, 4.0), setbacks=0)
        return replace(self, setbacks=self.setbacks + (ratio < 0))


def minimise(
    run: Run,
    sample: Sample,
    start: Floats,
    radius: float | None,
    slack: Callable[[float], float],
    floor: Floats | None = None,
) -> Iterator[Progress]:
    """Yield the progress after each pass over the sample, the start's first.

    It ends when the value is within ``slack(value)`` of the lower bound, or when rounding
    errors leave nothing to learn. An infinite ``radius`` does without the box, and needs a
    bounded first stage. The cuts in ``floor`` must hold for this sample's second-stage mean.
    """
    groups, bundles = _grouping(run, sample.size)

    def evaluate(decision: Floats) -> Outcome:
        if sample.size >= _SCREENED and (failed := run.region.relapse(decision)):
            return failed
        outcome = run.oracle.outcome(decision, sample, groups, bundles)
        if outcome.offenders and not run.region.learn(decision, outcome.offenders):
            raise Stop(
                "error",
                "A second-stage problem is on the very edge of feasibility, where rounding "
                "errors decide. Loosen the constraint that holds with no room to spare.",
            )
        return outcome

    warm = radius is not None
    if not warm and np.any(far := (np.abs(start) > _FAR) & ~run.first.integer):
        # One unlimited outcome takes the mean-value plan to where cuts have no digits left.
        near = run.region.nearest(np.where(far, 0.0, start))
        if not (there := evaluate(near)).offenders and there.value < evaluate(start).value:
            start = near
    radius = radius or 0.1 * max(float(np.abs(start).max(initial=0.0)), 1.0)
    while (outcome := evaluate(start)).offenders:
        yield Progress(start, np.inf, -np.inf, radius)
        start = run.region.nearest(start)
    master = _master(run, sample, outcome, groups, radius, floor)
    master.add(start, outcome)
    if warm and isinstance(master, BarrierMaster):
        # The last box was widened to prove a bound, and needless cuts are dear here.
        radius /= 4
    best, learning = Progress(start, outcome.value, -np.inf, radius), True
    searching = mean_draw.is_worthwhile(run)
    # A pass costs far less than a search, and what looked good on one sample will on the next.
    for rival in run.rivals[-_RIVALS:]:
        if run.region.excludes(rival) or np.array_equal(rival, start):
            continue
        if not (outcome := evaluate(rival)).offenders:
            master.add(rival, outcome)
            if outcome.value < best.value:
                best = replace(best, decision=rival, value=outcome.value)
    tried: deque[bytes] = deque(maxlen=_REPEATS)
    while True:
        enough = max(slack(best.value), run.noise(best.decision, best.value))
        trial, best = _next_trial(run, master, best, enough)
        yield best
        if best.value - best.lower <= enough or not learning:
            return
        outcome = evaluate(trial.decision)
        if not outcome.offenders:
            if searching:
                run.rivals.append(trial.decision)
            learning = master.add(trial.decision, outcome) or outcome.value < best.value
            # The master ignores a cut that it breaks by less than its own tolerance.
            learning &= tried.count(trial.decision.tobytes()) < _REPEATS
            tried.append(trial.decision.tobytes())
            if outcome.value < best.value:
                master.prune()
            best = best.after(trial, outcome.value)
            require_bounded(run, best.decision, sample)


def optimum(run: Run, sample: Sample, start: Floats, share: float) -> Progress:
    """Minimise to a share of the tolerance, and return only the end."""
    steps = minimise(run, sample, start, None, lambda value: share * run.tolerance(value))
    return deque(steps, maxlen=1)[0]


def require_bounded(run: Run, decision: Floats, sample: Sample) -> None:
    """Stop a run whose sample's problem has an improving ray."""
    # Integers are not scaled, and beyond about 1e13 the master cannot count them.
    usual = np.where(run.first.integer, max(run.units.largest_count / 1e3, 1.0), 1.0)
    size = np.abs(decision) / np.maximum(np.abs(run.start).max(initial=0.0), usual)
    endless = np.isinf(np.where(decision > 0, run.first.upper, run.first.lower))
    if (ray := run.region.ray(size[endless].max(initial=0.0), sample)) is not None:
        raise unbounded(run, np.abs(ray) > 1e-6 * np.abs(ray).max())


def unbounded(run: Run, moving: np.ndarray) -> Stop:
    """Return the exception for an objective that improves for ever along some columns."""
    names = [run.first.column_names[j] for j in np.flatnonzero(moving)]
    return improves_for_ever(f" along {listing(names)}")


def _next_trial(run: Run, master: Master, best: Progress, enough: float) -> tuple[Trial, Progress]:
    """Solve the master, in a box that grows until it promises a gain or no longer matters."""
    radius, furthest = best.radius, 1e3 * _FAR * (1.0 + np.abs(best.decision).max(initial=0.0))
    while True:
        trial = master.solve(best.decision, radius, enough / 4)
        if trial is not None:
            if not trial.confined:
                return trial, best.bounded_by(trial)
            if best.value - trial.value > 0.8 * enough or radius > furthest:
                return trial, best
            if np.any(run.first.integer) and (
                free := master.solve(best.decision, np.inf, enough / 4)
            ):
                return free, best.bounded_by(free)
        elif radius > furthest:
            run.region.nearest(best.decision)
            raise SolverError("the master problem has no optimum in any box")
        radius *= 4
        if trial is None or best.value - trial.value > enough / 4:
            best = replace(best, radius=radius)


def _master(
    run: Run, sample: Sample, outcome: Outcome, groups: int, radius: float, floor: Floats | None
) -> Master:
    count, first = len(outcome.shares), run.first
    free = int(np.sum(first.lower < first.upper))
    dense = outcome.slopes.nnz >= 0.05 * count * free
    barrier = dense and count >= _MANY_GROUPS and 0 < free <= 1000 and not np.any(first.integer)
    if barrier and radius < np.inf and floor is None:
        return BarrierMaster(run.region, count, groups, run.clock)
    mean = mean_draw.mean_form(run, sample) if mean_draw.is_worthwhile(run) else None
    # An integral is smooth, so cuts only ever come near it, and HiGHS must heed slight ones.
    smooth = run.integrated and not np.any(first.integer)
    master = SimplexMaster(run.region, count, groups * (_FINER if smooth else 1), run.clock, mean)
    if floor is not None:
        master.add_floor(floor)
    return master


def _grouping(run: Run, size: int) -> tuple[int, int]:
    """Choose the groups of draws and the bundles of blocks; each pair gets a cut of its own."""
    # A few tangents fit a square of its own, where a sum of many would need hundreds.
    blocks, apart = run.design.blocks, run.design.certain_squares
    groups, bundles = _grouping_of(run, size, (blocks.rows.sizes + blocks.columns.sizes)[~apart])
    return groups, bundles + int(apart.sum())


def _grouping_of(run: Run, size: int, sizes: Ints) -> tuple[int, int]:
    if run.tuning.groups is not None:
        return min(run.tuning.groups, size), 1
    cuts = int(np.clip(8 * run.first.columns, 24, 8192))
    many = len(sizes) > 1 and sizes.sum() ** 2 >= 1.8 * np.sum(sizes**2)
    bundles = min(len(sizes), cuts) if many and not run.design.program.risk else 1
    if mean_draw.is_worthwhile(run):
        # Dense rows slow each node of the search, and the mean draw does most of their work.
        return 1, bundles
    if not many and sizes.max(initial=0) >= 300 and not np.any(run.first.integer):
        if sizes.max() < 5 * run.first.columns:
            # The master's work on a cut grows with the square of its width, and dwarfs a draw's.
            return min(size, 256), 1
        # A draw costs about as much as a cut does, so cuts that save passes are worth having.
        return min(size, int(np.clip(size // 4, min(2 * cuts, 1024), 4096))), 1
    return int(np.clip(min(cuts, 512) // bundles, 1, size)), bundles
