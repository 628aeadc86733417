"""Ever dearer ways to narrow the bracket on a sample's optimum, whatever its links are.

They are the relaxation, boxes of links, ever larger groups of draws, and the extensive form.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.status import INFEASIBLE
from pyomo_smc.methods.cutting_planes.minimise import Progress, minimise
from pyomo_smc.methods.direct_solve import diagnosis, require_room, solve_whole
from pyomo_smc.methods.integer.boxes import MOST_LINKS, Boxes
from pyomo_smc.methods.integer.bracket import Bracket
from pyomo_smc.methods.integer.easing import easing
from pyomo_smc.methods.integer.groups import bound_by_groups
from pyomo_smc.methods.integer.polishing import polish, whole_point
from pyomo_smc.recourse.extensive_form import form_size
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.sample import central

_RELAXED_PASSES = 60
# The sizes of form that groups begin at and stay below, and the fewest groups worth having.
_FIRST_FORM, _LARGEST_FORM, _FEWEST_GROUPS = 1_000, 1_000_000, 3


def climb(bracket: Bracket, keep: bool) -> Iterator[Progress]:
    """Yield the bracket as it narrows. ``search`` explains ``keep``."""
    bracket.price(bracket.decision)
    for _ in _rungs(bracket, keep):
        if bracket.closed:
            break
        yield bracket.progress
    if np.isinf(bracket.value):
        raise diagnosis(bracket.run, bracket.sample, INFEASIBLE)
    yield bracket.progress
    if keep:
        before = bracket.decision
        polish(bracket)
        if not np.array_equal(bracket.decision, before):
            yield bracket.progress


def _rungs(bracket: Bracket, keep: bool) -> Iterator[None]:
    run, sample = bracket.run, bracket.sample
    yield
    if (centre := _relax(bracket)) is not None:
        yield
        linked, ways = easing(run.design, sample)
        if 0 < linked.sum() <= MOST_LINKS:
            yield from Boxes(bracket, linked, ways).narrow(centre)
            yield
        yield from _in_groups(bracket, centre)
    _whole(bracket, keep)


def _relax(bracket: Bracket) -> Floats | None:
    """Minimise with the second stage's integers relaxed. Return where that ends, unless nowhere."""

    def slack(value: float) -> float:
        # A relaxation that is far below the best decision is not worth knowing well.
        far = bracket.value - value if np.isfinite(bracket.value) else 0.1 * abs(value)
        return max(0.25 * bracket.enough, 0.01 * far)

    steps = minimise(bracket.run.relaxed(), bracket.sample, bracket.decision, None, slack)
    try:
        *_, last = islice(steps, _RELAXED_PASSES)
    except Stop as stop:
        # A problem whose relaxation is unbounded is unbounded too, or else infeasible.
        if stop.termination != "unbounded" or np.isfinite(bracket.value):
            raise
        return None
    bracket.bound(last.lower)
    bracket.price(last.decision)
    return last.decision


def _in_groups(bracket: Bracket, centre: Floats) -> Iterator[None]:
    design = bracket.run.design
    size = form_size(design, central(design)) * bracket.sample.size
    count = min(bracket.sample.size, int(size // _FIRST_FORM))
    while count >= _FEWEST_GROUPS and size <= count * _LARGEST_FORM:
        bound_by_groups(bracket, centre, count)
        yield
        polish(bracket)
        yield
        # What the groups gain by going their own ways falls about as fast as they grow.
        count = int(count / np.clip(1.5 * bracket.gap / max(bracket.enough, 1e-300), 2, 8))


def _whole(bracket: Bracket, keep: bool) -> None:
    run, sample, known = bracket.run, bracket.sample, np.isfinite(bracket.value)
    require_room(run, sample)
    tolerance = run.tolerance(bracket.value) if known else 0.0
    share = bracket.enough / tolerance if tolerance else 0.9 if run.exact else 0.1
    start = whole_point(bracket) if known else None
    found = solve_whole(run, sample, share, keep, start, bracket.progress.lower)
    bracket.bound(found.lower)
    bracket.price(found.decision)
    if not bracket.closed:
        # The draws and the form round differently. The certificate will have the last word.
        bracket.offer(found.decision, found.value)
