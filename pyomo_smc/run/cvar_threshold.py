"""A risk measure's best threshold for a decision, from its cost less certain squares."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.recourse.watchers import Watcher
from pyomo_smc.run.state import Run


def with_best_threshold(run: Run, decision: Floats, draws: int) -> Floats:
    """Refit the threshold on about this many fresh draws, if there is one.

    Any threshold overstates the CVaR, by the square of its error. Fitting it on about as many
    draws as the estimate will have makes that negligible beside the interval.
    """

    def quantile(share: float) -> float:
        watcher = Watcher(run.exact)
        sample = run.sample(power_of_two(max(draws, run.least_size)))
        bundles = 1 + int(run.design.certain_squares.sum())
        outcome = next(run.oracle.outcomes(decision, [sample], 0, bundles, watcher))
        sketch = watcher.pile.whole()
        assert sketch is not None
        return float(sketch.quantile(np.array([share]))[0] - outcome.shares[1:].sum())

    program = run.design.program
    return program.measure.refitted(program.auxiliary, decision, quantile)
