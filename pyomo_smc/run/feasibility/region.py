"""The decisions that are still allowed: the first stage, and the feasibility cuts so far."""

from collections.abc import Iterable
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.listing import listing
from pyomo_smc.lp.builder import with_columns, with_rows
from pyomo_smc.lp.elastic import least_violation
from pyomo_smc.lp.highs.checked import Highs
from pyomo_smc.lp.highs.large_blocks import large_blocks
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.recourse.oracle import Oracle, Outcome
from pyomo_smc.recourse.recession import improving_direction
from pyomo_smc.recourse.tally import Offender
from pyomo_smc.run.feasibility.cuts import FeasibilityCut, feasibility_cuts, named_limits
from pyomo_smc.run.feasibility.exclusion import exclusion
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.sampling.extremes import Extremes, Probes
from pyomo_smc.sampling.sample import Listed, Sample

_ROUNDING = 1e-6
_SUSPECTS = 2
# A search for a ray costs an extensive form, so it waits for a decision this many times the usual
# size, and then for one this many times further still.
_FAR, _FURTHER = 1e3, 16


class Region:
    """A polyhedron that holds every feasible decision, and shrinks as draws rule some out."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self._first = oracle, oracle.design.program.first
        self.cuts: list[FeasibilityCut] = []
        self._passed, self._searched = b"", _FAR
        self._suspects: tuple[Offender, ...] = ()

    def copied_for(self, oracle: Oracle) -> "Region":
        """Return the same region, to be cut further by another oracle."""
        twin = copy(self)
        twin._oracle, twin.cuts = oracle, list(self.cuts)
        return twin

    def shared_with(self, oracle: Oracle) -> "Region":
        """Return a region with the very same cuts, which a relaxation's oracle may add to."""
        twin = Region(oracle)
        twin.cuts = self.cuts
        return twin

    @property
    def stage(self) -> LinearProgram:
        """The first stage, with a row for each cut."""
        return _with_cuts(self._first, self.cuts)

    def learn(self, decision: Floats, offenders: Iterable[Offender]) -> bool:
        """Cut off a decision that some draws made infeasible; False if no cut can."""
        done: set[int] = set()
        for offender in offenders:
            if offender.block in done:
                continue
            found = feasibility_cuts(self._oracle, self._extremes, decision, offender)
            if found := found or exclusion(self._oracle.design, decision, offender.block):
                self.cuts += found
                self._suspect(offender)
                cut = found[-1]
                done.add(offender.block)
                if not np.any(cut.slope):
                    raise _no_decision(self._first, [cut], self._oracle.clock)
                if cut.provisional:
                    # A first stage that cannot even cover the draws so far is infeasible.
                    self.nearest(decision)
                    raise _ever_worse(cut)
        return bool(done)

    def relapse(self, decision: Floats) -> Outcome | None:
        """Try the draws that large blocks last failed on. If one fails again, cut and return that.

        Showing that a large block has no solution is slow, and one such draw is enough.
        """
        design, suspects = self._oracle.design, self._suspects
        if not suspects:
            return None
        values = np.repeat(design.pilot[:, :1], len(suspects), axis=1)
        for draw, suspect in enumerate(suspects):
            values[design.blocks.slots[suspect.block], draw] = suspect.values
        outcome = self._oracle.outcome(decision, Listed(values, len(suspects)), groups=0)
        return outcome if self.learn(decision, outcome.offenders) else None

    def survives(self, decision: Floats) -> bool:
        """Try the far ends of the laws; a decision that fails is cut off."""
        if self.excludes(decision):
            return False
        if decision.tobytes() != self._passed:
            for probes in (self.probes, *self._loose_probes):
                offenders = self._oracle.outcome(decision, probes, groups=0).offenders
                if offenders and self.learn(decision, offenders):
                    return False
            self._passed = decision.tobytes()
        return True

    def excludes(self, decision: Floats) -> bool:
        """Whether a decision breaks a cut by more than a solver's rounding."""
        size = np.abs(decision)
        return any(
            cut.slope @ decision - cut.limit > _ROUNDING * (1 + np.abs(cut.slope) @ size)
            for cut in self.cuts
        )

    def nearest(self, point: Floats) -> Floats:
        """Return the allowed decision that is closest to a point."""
        return nearest(self._first, self.cuts, point, self._oracle.clock)

    def safe(self, point: Floats) -> Floats:
        """Return a nearby decision that survives the far ends of the laws."""
        while not self.survives(point):
            point = self.nearest(point)
        return point

    def ray(self, distance: float, sample: Sample) -> Floats | None:
        """Return an improving ray of a sample's problem, once a method has gone far enough.

        ``distance`` is in multiples of a usual decision. It only says when to search.
        """
        if distance <= self._searched:
            return None
        self._searched = _FURTHER * distance
        return improving_direction(self._oracle.design, self.stage, sample, self._oracle.clock)

    def _suspect(self, offender: Offender) -> None:
        if large_blocks(self._oracle.design.program.recourse)[offender.block]:
            others = (s for s in self._suspects if not np.array_equal(s.values, offender.values))
            self._suspects = (offender, *others)[:_SUSPECTS]

    @cached_property
    def _extremes(self) -> Extremes:
        return Extremes(self._oracle.design)

    @cached_property
    def probes(self) -> Probes:
        """Draws from the far ends of the laws."""
        return self._extremes.probes()

    @cached_property
    def _loose_probes(self) -> list[Probes]:
        """Opposite ends of correlated laws, and coefficients that are all but zero."""
        extremes = self._extremes
        return [extremes.probes(loose=True)] if extremes.support.elusive else []


def tidy(first: LinearProgram, point: Floats) -> Floats:
    """Remove a solver's rounding errors from a decision."""
    clipped: Floats = np.clip(
        np.where(first.integer, np.round(point), point), first.lower, first.upper
    )
    return clipped + 0.0


def nearest(
    first: LinearProgram, cuts: list[FeasibilityCut], point: Floats, clock: Clock
) -> Floats:
    """Project in the 1-norm, or stop the run with the reason why nothing is allowed."""
    if (found := projection(_with_cuts(first, cuts), point, clock)) is None:
        raise _no_decision(first, cuts, clock)
    return found


def projection(stage: LinearProgram, point: Floats, clock: Clock) -> Floats | None:
    """Return a program's feasible point that is nearest in the 1-norm, if it has one."""
    n, eye = stage.columns, sparse.eye_array(stage.columns)
    moving = with_columns(stage.costs_times(0.0), 2 * n, cost=1.0, lower=0.0)
    lp = with_rows(moving, sparse.hstack([eye, eye, -eye]), lower=point, upper=point)
    highs = Highs(lp, clock)
    return tidy(stage, highs.primal[:n]) if highs.solve() == OPTIMAL else None


def _with_cuts(first: LinearProgram, cuts: list[FeasibilityCut]) -> LinearProgram:
    if not cuts:
        return first
    slopes, limits = np.array([cut.slope for cut in cuts]), np.array([cut.limit for cut in cuts])
    return with_rows(first, slopes, upper=limits)


def _ever_worse(cut: FeasibilityCut) -> Stop:
    return Stop(
        "maxEvaluations",
        f"Ever more extreme draws of a Simulator keep breaking the plan: {cut.cause}, and "
        f"thousands of draws show no sign of a worst case. {cut.cure} Or, if there is a true "
        "limit, add clip=(low, high) to the Simulator's smc.random_param call.",
    )


def _no_decision(first: LinearProgram, cuts: list[FeasibilityCut], clock: Clock) -> Stop:
    involved = least_violation(_with_cuts(first, cuts), clock).involved
    on_columns, on_rows, on_cuts = np.split(involved, [first.columns, first.columns + first.rows])
    rows = [first.row_names[i] for i in np.flatnonzero(on_rows)]
    columns = [first.column_names[j] for j in np.flatnonzero(on_columns)]
    limits = named_limits(rows, columns)
    if not np.any(involved) and np.any(first.integer):
        whole = listing(first.integer_names)
        limits = f"the first-stage constraints with whole values of {whole}"
    if not cuts:
        return Stop("infeasible", f"No first-stage decision meets {limits}. Loosen one of these.")
    cut = cuts[int(on_cuts.argmax()) if np.any(on_cuts) else -1]
    within = f" Within {limits}, the first stage cannot prevent that." if limits else ""
    return Stop(
        "infeasible", f"No decision is feasible for every draw: {cut.cause}.{within} {cut.cure}"
    )
