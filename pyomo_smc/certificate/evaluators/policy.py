"""The expected cost of a policy under its own laws, with every stage solved for many outcomes."""

import math
from collections.abc import Sequence
from contextlib import closing
from functools import cache, partial

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.certificate.evaluators.base import Evaluator, Replicates, values_of
from pyomo_smc.certificate.rare_events import (
    RareEventSearch,
    Subject,
    can_afford_search,
    needs_search,
)
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.multistage.control_variates import MOST_LISTED, Batch, solves_a_path, walk
from pyomo_smc.multistage.cuts import Cuts
from pyomo_smc.multistage.enumeration import enumerated
from pyomo_smc.multistage.findings import Findings, failure_bound
from pyomo_smc.multistage.rule import Rule
from pyomo_smc.powers_of_two import power_of_two_within
from pyomo_smc.recourse.sensitivity import Sensitivities
from pyomo_smc.run.exchange import Interval
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.quantile_sketch import Sketch
from pyomo_smc.sampling.replicates import Summary

# The most solves of one stage that an enumeration may take: by default, and with exact=True.
WIDEST, WIDEST_ASKED_FOR = 2**19, 2**24
# A replicate has this many paths, unless that would take more than so many solves.
_MOST_PATHS, _SOLVES_A_REPLICATE = 32, 2**15
# Between these quantiles lie two deviations of a normal law.
_ONE_DEVIATION = np.array([0.16, 0.84])


class PolicyEvaluator(Evaluator[Rule]):
    """Lists the paths for as long as they are few enough, and otherwise samples them."""

    def __init__(self, run: Run, widest: float) -> None:
        super().__init__(run)
        self.solves_a_draw, self._widest, self._spread = solves_a_path(run.graph), widest, 0.0
        self._searches: dict[int, RareEventSearch] = {}
        self._searched: Rule | None = None
        self._listed = cache(lambda stage, node: run.graph.stages[stage].listed(np.array([node])))

    @property
    def least_size(self) -> int:
        return min(power_of_two_within(_SOLVES_A_REPLICATE / self.solves_a_draw), _MOST_PATHS)

    def exactly(self, solution: Rule) -> Interval | None:
        run = self.run
        if not run.exact:
            return None
        found = enumerated(run.fans(), solution, lambda *at: self._listed(*at[:2]), self._widest)
        if found is None:
            run.exact = False
            return None
        parts = ((found.expected, 0.0),) if solution.risk and not found.failed else ()
        failures = found.failed, found.failed, tuple(found.failures)
        paths = int(min(run.graph.paths, 2**62))
        return Interval(found.value, 0.0, paths, *failures, parts, Findings(found.weak), exact=True)

    def search(self, solution: Rule) -> None:
        """Search each stage's noise, at the state that the mean path leads to."""
        run, graph = self.run, self.run.graph
        wanted = {
            number
            for number, stage in enumerate(graph.stages)
            if stage.noises > MOST_LISTED
            and needs_search(stage.noise.laws, [range(len(stage.noise.laws.factors))])
        }
        if solution is self._searched or not wanted or not can_afford_search(run, len(wanted)):
            return
        self._searched, mean = solution, graph.horizon.distribution.mean[:, None]
        nodes, state, paid = np.zeros(1, dtype=np.int64), np.zeros((1, 0)), 0.0
        for number, stage in enumerate(graph.stages[: max(wanted) + 1]):
            node = int((nodes := stage.locate(mean, nodes))[0])
            if number in wanted:
                self._search_stage(solution, number, node, state, paid)
            given = state, stage.values(mean), run.clock
            solved = solution.decide(run.stage_engine, number, node, *given)
            if solved.status[0] != OPTIMAL:
                return
            state, paid = solved.states, paid + float(solved.costs[0])

    def measure(self, solution: Rule, size: int, count: int, pilot: bool) -> list[Replicates]:
        assert isinstance(solution, Cuts)
        run, address, parts = self.run, self.run.address(), []
        work = partial(walk, solution, dict(run.mixtures), size)
        tasks = (partial(work, (*address, k)) for k in range(count))
        with closing(run.workers.run(tasks)) as batches:
            for batch in batches:
                parts.append(Replicates(batch.estimates.mean(keepdims=True), batch))
                run.spend(batch.solves)
        return parts

    def interval(self, solution: Rule, parts: Sequence[Replicates], error_rate: float) -> Interval:
        """Widen Student's interval for a kind of path that none of the n paths has been.

        Such a kind has a probability below ``log(2 / error rate) / n``, by the rule of three. The
        cuts are worst where few paths go, so its error is put at the spread of the paths' own
        costs, or at half the range of the errors seen if that is more. The two widths have
        separate causes, so they add in squares. That is a heuristic, held by the coverage study.
        """
        batches: list[Batch] = [part.record for part in parts]
        estimates = np.concatenate([batch.estimates for batch in batches])
        failures = tuple(failure for batch in batches for failure in batch.failures)
        failed, paths = min(float(np.mean([b.failed for b in batches])), 1.0), len(estimates)
        share = failed, failure_bound(failed, paths, self.run.accuracy.confidence), failures
        if failed > 0:
            return Interval(np.inf, 0.0, paths, *share)
        for unbounded in (batch.unbounded for batch in batches if batch.unbounded):
            return Interval(draws=paths, evidence=Findings(unbounded=unbounded))
        costs, ratios = (
            np.concatenate(a) for a in zip(*((b.costs, b.ratios) for b in batches), strict=True)
        )
        self._spread = (
            float(np.ptp(Sketch.of(costs, ratios / ratios.sum()).quantile(_ONE_DEVIATION))) / 2
        )
        unseen = max(self._spread, float(np.ptp(estimates)) / 2) * math.log(2 / error_rate) / paths
        summary = Summary.of(values_of(parts))
        width = math.hypot(summary.margin(error_rate / 2), unseen)
        if solution.risk:
            # A nested risk measure cannot be estimated from paths.
            return Interval(np.nan, np.inf, paths, *share, ((summary.mean, width),))
        return Interval(summary.mean, width, paths, *share)

    def resolution(self, solution: Rule) -> float:
        return 0.05 * self._spread + self.noise(solution, 0.0)

    def _search_stage(self, rule: Rule, number: int, node: int, state: Floats, paid: float) -> None:
        run, stage = self.run, self.run.graph.stages[number]
        if number not in self._searches:
            laws = stage.noise.laws
            used = np.ones(len(laws.names), dtype=bool)
            structural = np.isin(stage.noise.entries, stage.structural_entries)
            self._searches[number] = RareEventSearch(run, laws, used, structural, number)

        def solve(noise: Floats) -> Sensitivities:
            count, draws = noise.shape[1], stage.draws(np.array([node]), noise)
            values, states = stage.slots(draws, count), np.repeat(state, count, axis=0)
            defined = np.isfinite(values).all(axis=0)
            values[:, ~defined] = values[:, [int(defined.argmax())]]
            solved = rule.decide(run.stage_engine, number, node, states, values, run.clock, True)
            run.spend(count)
            rates = stage.entry_rates(draws, states, solved.primals, solved.duals)
            return Sensitivities(
                np.where(defined & (solved.status == OPTIMAL), solved.values, np.nan),
                np.array([rates.get(entry, np.zeros(count)) for entry in stage.noise.entries]),
                solved.slopes.T,
            )

        def precision(value: float) -> tuple[float, float]:
            return run.tolerance(paid + value), self.noise(rule, paid + value)

        self._searches[number].search(Subject(solve, np.zeros(state.shape[1]), precision))
