"""From the mean-value plan to CVaR, on to a smoothed quantile, and then to the aims."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.closed_forms import Probabilities
from pyomo_smc.lp.quadratic.solver import solver_of
from pyomo_smc.lp.status import OPTIMAL
from pyomo_smc.methods.quantile.allotment import Allotment, is_wide
from pyomo_smc.methods.quantile.descent import Descent
from pyomo_smc.methods.quantile.normal_row import normal_rows
from pyomo_smc.methods.quantile.quantiles import Quantiles
from pyomo_smc.methods.quantile.tightening import WorstHeld
from pyomo_smc.methods.quantile.tuning import Plan, Tuning, measured
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.recourse.extensive_form import extensive_form
from pyomo_smc.run.exchange import Candidate
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Kept, Sample, central

# Draws in the tail: at first, and then at least, and for each direction that the plan can move in.
_FIRST_TAIL, _TAIL, _TAIL_EACH = 200, 1600, 100
# In the window: at least, and for each pair of directions. Its reach is a share of the tail.
_WINDOW, _WINDOW_EACH, _WIDEST = 200, 16, 0.4
_FIRST_COSTS, _COSTS = 256, 2048
_MOST_DRAWS, _MOST_TUNING_DRAWS, _MOST_RANKED = 1 << 22, 1 << 24, 1 << 21
# Precisions of the levels, in deviations.
_ROUGH, _FAIR, _FINE = 2e-2, 3e-3, 5e-4
_CLIMBS, _REPLICATES = 5, 8
# The standard error of tuning, over the distance from an aim that counts as none.
_ERROR = 1.6
# Ten times the largest tolerance on a row, as a share of the cost.
_SPENT = 1e-6


def mean_value_plan(design: Design, otherwise: Floats, clock: Clock) -> Floats:
    """Return the best plan for mean data with the integers relaxed, if there is one."""
    first = design.program.first
    solver = solver_of(extensive_form(design, first, central(design)).relaxed(), clock)
    return solver.primal[: first.columns] if solver.solve() == OPTIMAL else otherwise


class Method:
    """Proposes plans of a chance problem, ever better ones.

    Attributes
    ----------
    prices
        The cost's rate of change with each probability. With integers it is that of the relaxation.
    size
        Of the sample that chose the latest plan.
    """

    def __init__(self, run: Run, formulas: Probabilities) -> None:
        self._run, self._x, self._radius = run, run.start, 0.25
        self._tails = 1 - run.chances.problem.probabilities
        sides = run.chances.problem.sides
        self._wide = [k for k, each in enumerate(sides) if each is not None and is_wide(each)]
        self._normal = normal_rows(run.chances.problem)
        self._formulas = {**formulas, **{k: r.cone.probability for k, r in self._normal.items()}}
        self._narrow = np.setdiff1d(np.arange(len(sides)), [*self._wide, *self._normal])
        columns = run.first.columns
        self._directions = np.array(
            [columns if s is None or len(s.slot) else min(len(s), columns) for s in sides]
        ).clip(max=100)
        self._allotments: dict[int, Allotment] = {}
        self._budgets = np.ones(len(sides))
        self._tunings: list[Tuning] = []
        self._growth, self._atoms, self._fitted_for = 0, False, (0, False)
        self.prices, self.size = np.zeros(len(sides)), 0

    def rough(self) -> Plan:
        """Return a first plan from few draws, with the integers relaxed."""
        tails = self._tails
        sample, costs = self._sample(_FIRST_TAIL / tails), self._costs(_FIRST_COSTS)
        self._fit()
        if len(self._narrow):
            safe = self._tuning(sample, costs, tails, None, _ROUGH, False)
            safe.descent.minimise(safe.limits, _ROUGH)
            self._keep(safe, safe.descent.centre.x)
        tuning = self._tuning(sample, costs, tails, np.full(len(tails), _WIDEST), _FAIR, False)
        plan = tuning.towards(1 - tails, tails / 8, sample)
        self._keep(tuning, plan.x)
        self._atoms = plan.atoms and len(self._narrow) > 0
        return plan

    def propose(self, aims: Floats, growth: int) -> Plan:
        """Return a plan that attains the aims, or the nearest. ``growth`` multiplies the draws."""
        run, tails = self._run, self._tails
        if (growth, 0 in run.mixtures) != self._fitted_for:
            self._growth, self._fitted_for = growth, (growth, 0 in run.mixtures)
            self._refine()
        within = np.clip((aims - 1 + tails) / 8, 1e-12, tails / 50)
        within[list(self._normal)] *= 4
        fresh = Kept(run.chances.draw(self._tuning_draws(_ERROR * within)))
        plans = []
        for tuning in self._tunings:
            plan = tuning.towards(aims, within, fresh)
            if (plan.atoms or plan.tolerated) and np.all(plan.attained >= aims - within):
                plan = self._tightened(plan, fresh, tuning.descent.costs)
            plans.append(plan)
        plan = min(plans, key=lambda p: (np.maximum(aims - within - p.attained, 0).sum(), p.cost))
        self._keep(self._tunings[-1], plan.x)
        run.offer(Candidate(plan.x, self.size, excess=aims - 1 + tails))
        return plan

    def most_reliable(self, plan: Plan) -> Plan:
        """Raise the probabilities that fall short as far as steps can, whatever that costs."""
        run, wanted = self._run, 1 - self._tails
        self._x, self._allotments = plan.x, {}
        sample, costs = Kept(run.chances.draw(self.size)), self._costs(_FIRST_COSTS)
        best = plan
        for _ in range(_CLIMBS):
            short = best.attained < wanted
            tails = np.where(short, np.minimum(1 - best.attained, 0.9), self._tails)
            tuning = self._tuning(sample, costs, tails, np.full(len(tails), 0.2), _FAIR, True)
            tuning.descent.minimise(tuning.limits - 0.5 * short, _FINE, whole=True)
            plan = measured(run, tuning.descent.centre, sample, self._formulas)
            gain = np.sum(np.minimum(plan.attained, wanted) - np.minimum(best.attained, wanted))
            if gain >= 0:
                best, self._x = plan, plan.x
            if gain <= 1e-3:
                break
        return best

    def _tuning_draws(self, errors: Floats) -> int:
        """How many draws measure the probabilities this well. Evenly spread ones may be few."""
        sizes = self._tails * (1 - self._tails) / errors**2
        sizes[list(self._formulas)] = 0
        most = power_of_two(min(sizes.max() / 2, _MOST_TUNING_DRAWS))
        if most <= 2 * self.size:
            return max(most, self.size)
        each, held = max(most // 64, _REPLICATES), np.zeros((len(sizes), _REPLICATES))
        pilot = self._run.chances.draw(each * _REPLICATES, replicates=_REPLICATES)
        start = 0
        for margins in self._run.chances.margins(self._x, pilot):
            owners = np.arange(start, start := start + margins.shape[1]) % _REPLICATES
            held += (margins <= 0) @ np.eye(_REPLICATES)[owners]
        sizes = np.minimum(sizes, held.var(axis=1, ddof=1) / each / errors**2)
        return max(power_of_two(min(sizes.max() / 2, most)), self.size)

    def _refine(self) -> None:
        """Take a larger sample with a narrower window."""
        tails, growth, directions = self._tails, self._growth, self._directions
        sample = self._sample(growth * np.maximum(_TAIL, _TAIL_EACH * directions) / tails)
        window = np.sqrt(growth) * np.maximum(_WINDOW, _WINDOW_EACH * directions**2)
        narrow = np.minimum(window / (2 * sample.size * np.minimum(tails, 1 - tails)), _WIDEST)
        costs, self._tunings = self._costs(growth * _COSTS), []
        self._fit()
        # A window inside one atom sees one row at a time. The whole tail sees them all.
        for widths in (None, np.full(len(tails), _WIDEST)) if self._atoms else (narrow,):
            tuning = self._tuning(sample, costs, tails, widths, _FINE / np.sqrt(growth), False)
            if self._run.first.integer.any():
                tuning.descent.minimise(tuning.limits, _FAIR)
                self._keep(tuning, tuning.descent.centre.x)
                tuning.whole = True
            self._tunings.append(tuning)

    def _tightened(self, plan: Plan, sample: Sample, costs: Sample) -> Plan:
        run = self._run
        descent = Descent(run, WorstHeld(run, sample, plan.x), costs, {}, plan.x, 0.5)
        descent.minimise(np.zeros(len(self._tails)), 1e-8, whole=True)
        found = measured(run, descent.centre, sample, self._formulas)
        # The given plan may owe a little of its cost to spending the rows' tolerance as slack.
        no_dearer = found.cost <= plan.cost + _SPENT * (1 + np.abs(run.first.cost) @ np.abs(plan.x))
        return found if no_dearer and np.all(found.attained >= plan.attained) else plan

    def _tuning(
        self,
        sample: Sample,
        costs: Sample,
        tails: Floats,
        widths: Floats | None,
        precision: float,
        whole: bool,
    ) -> Tuning:
        run, allotments = self._run, self._allotments
        gauge = Quantiles(run, sample, tails, widths, allotments, self._normal)
        limits = gauge.limits
        limits[list(allotments)] = self._budgets[list(allotments)]
        descent = Descent(run, gauge, costs, allotments, self._x, self._radius)
        return Tuning(run, gauge, descent, limits, precision, whole, self._formulas)

    def _keep(self, tuning: Tuning, x: Floats) -> None:
        run, descent = self._run, tuning.descent
        self._x, self._budgets = x, tuning.limits
        self._radius = float(np.clip(2 * descent.radius, 0.01, 0.25))
        if not run.first.integer.any():
            run.offer(Candidate(x, self.size))
        if not tuning.whole:
            rates = [tuning.gauge.rate(descent.centre.x, k) for k in range(len(self._tails))]
            self.prices = descent.multipliers * rates * descent.reachable

    def _fit(self) -> None:
        """Fit the allotments that are missing, and again those that depend on the plan."""
        for k in self._wide:
            sides = self._run.chances.problem.sides[k]
            if k not in self._allotments or (sides is not None and len(sides.slot)):
                self._allotments = {**self._allotments, k: Allotment.fitted(self._run, k, self._x)}

    def _sample(self, sizes: Floats) -> Sample:
        """Fresh draws, so few that the ranks which are kept stay within bounds."""
        wanted = np.max(sizes[self._narrow], initial=np.max(_FIRST_TAIL / self._tails))
        most = min(_MOST_DRAWS, _MOST_RANKED / (len(sizes) * min(1, 6 * self._tails.max())))
        self.size = self._run.options.sampling.samples or power_of_two(min(wanted, most))
        return Kept(self._run.chances.draw(self.size))

    def _costs(self, size: int) -> Sample:
        return self._run.sample(self._run.sampling.samples or max(size, self._run.least_size))
