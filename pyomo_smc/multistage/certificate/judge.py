"""The one judge of a set of cuts: what their rule costs, exactly or within an interval."""

from contextlib import closing
from functools import partial

import numpy as np

from pyomo_smc.multistage.certificate.verdict import Verdict
from pyomo_smc.multistage.control_variates import Batch, solves_a_path, verdict_of, walk
from pyomo_smc.multistage.cuts import Cuts
from pyomo_smc.multistage.enumeration import enumerated
from pyomo_smc.multistage.fans import Fans
from pyomo_smc.multistage.lattice import Lattice
from pyomo_smc.multistage.run import HorizonRun
from pyomo_smc.powers_of_two import power_of_two_within
from pyomo_smc.runtime.clock import Stop
from pyomo_smc.sampling.replicates import Looks

_WIDEST, _WIDEST_ASKED_FOR = 2**19, 2**24
_GLANCE, _BATCHES, _FEWEST_BATCHES, _MOST_GROWTH = 16, 16, 4, 8


class Judge:
    """``exact`` holds for as long as the rules' paths can be enumerated.

    Of the error rate, half goes to the interval's upper side, and half to its lower side or, for
    the gap, to the bound. Pilots only choose when to look and with how many paths.
    """

    def __init__(self, run: HorizonRun, lattice: Lattice) -> None:
        self._run, self._lattice, wanted = run, lattice, run.options.sampling.exact
        listed = all(stage.noises <= lattice.listed for stage in run.graph.stages)
        self.exact = listed and wanted is not False
        self._widest = _WIDEST_ASKED_FOR if wanted else _WIDEST
        self.looks = Looks(run.options.accuracy.confidence)
        self._paths = min(power_of_two_within(2**15 / solves_a_path(run.graph)), 32)

    def exactly(self, cuts: Cuts) -> Verdict | None:
        """Go through every path, unless there are too many."""
        run, verdict = self._run, None
        if self.exact:
            fans = Fans(run.engine, run.clock, run.spend, run.workers)
            verdict = enumerated(
                fans, cuts, partial(self._lattice.outcomes, run.graph), self._widest
            )
            self.exact = verdict is not None
        return verdict

    def glance(self, cuts: Cuts, lattice: Lattice) -> float:
        """Return a rough mean cost over a lattice, of which nothing is claimed."""
        batches: list[Batch] = []
        self._walk(cuts, lattice, 2, _GLANCE // 2, batches)
        return verdict_of(batches, 0.5).mean

    def sampled(self, cuts: Cuts, bound: float, error_rate: float) -> Verdict:
        """Narrow the interval until it settles whether the gap is within the tolerance.

        Each round has fresh paths, and its own share of the error rate.
        """
        run, rounds, count = self._run, Looks(1 - error_rate), _BATCHES
        while True:
            batches: list[Batch] = []
            self._walk(cuts, None, count, self._paths, batches)
            verdict = verdict_of(batches, rounds.take())
            tolerance = run.tolerance(verdict.mean, exact=False)
            room = min(tolerance, tolerance - (verdict.mean - bound))
            if not np.isfinite(verdict.mean) or verdict.half_width <= room:
                return verdict
            hidden = abs(run.objective(verdict.mean)) < run.amount(verdict.half_width)
            if room < 0.2 * tolerance or (hidden and count > _BATCHES):
                return verdict
            count *= int(np.clip(np.ceil(1.5 * verdict.half_width / room), 2, _MOST_GROWTH))

    def finally_sampled(self, cuts: Cuts, error_rate: float) -> Verdict:
        """Give a fair interval for a run that is being wound up."""
        batches: list[Batch] = []
        try:
            self._walk(cuts, None, max(_BATCHES, 512 // self._paths), self._paths, batches)
        except Stop as stop:
            if stop.termination == "error" or len(batches) < _FEWEST_BATCHES:
                raise
        return verdict_of(batches, error_rate)

    def _walk(
        self, cuts: Cuts, lattice: Lattice | None, count: int, paths: int, into: list[Batch]
    ) -> None:
        run, address = self._run, self._run.address()
        tasks = (partial(walk, cuts, lattice, paths, (*address, k)) for k in range(count))
        with closing(run.workers.run(tasks)) as batches:
            for batch in batches:
                into.append(batch)
                run.spend(batch.solves)
