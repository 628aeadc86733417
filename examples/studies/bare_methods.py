"""The published methods on their own, without the certificate that a solve adds."""

import time
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from pyomo_smc.arrays import Floats
from pyomo_smc.methods.cutting_planes.minimise import minimise
from pyomo_smc.methods.series import published
from pyomo_smc.methods.start.mean_value import mean_value_solution
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.problem import Problem, prepare
from pyomo_smc.run.running import running
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Clock, Stop
from pyomo_smc.sampling.sample import Drawn, Kept


@dataclass(frozen=True)
class Result:
    """A decision in scaled units, the method's own figure for its cost, and the work done."""

    decision: Floats
    value: float
    iterations: int
    seconds: float


class Bench:
    """A model compiled once, on which each run starts from the mean-value plan on one thread."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        compiled = compile_model(model)
        self._design, self._units = prepare(compiled.program, compiled.distribution)
        start, _ = mean_value_solution(self._design, Clock())
        assert start is not None
        self._start = start
        # This also loads the simplex kernel, so that no timed run has to.
        self.costs([start], 64)

    def series(self, step: float, width: float, seed: int) -> tuple[Result | None, pd.DataFrame]:
        """Run what ``step=`` runs, until eq. 20 and 21 first hold or 100 iterations have passed."""
        began = time.process_time()
        with self._run(Options().changed(step=step, abs_tol=width / 2, seed=seed)) as run:
            try:
                decision = next(published.propose(run)).solution
            except Stop:
                return None, pd.DataFrame(run.history)
        value, seconds = float(run.history[-1]["objective"]), time.process_time() - began
        return Result(decision, value, len(run.history), seconds), pd.DataFrame(run.history)

    def decomposition(self, draws: int, seed: int, groups: int, box: bool) -> Result:
        """Solve the problem over one sample of independent draws to 1e-6 by the L-shaped method."""
        began = time.process_time()
        with self._run(Options().changed(rel_tol=1e-6, groups=groups)) as run:
            sample = Kept(Drawn("mc", (seed,), draws, tilted=False))
            steps = list(minimise(run, sample, self._start, None if box else np.inf, run.tolerance))
        value, seconds = self._units.objective(steps[-1].value), time.process_time() - began
        return Result(steps[-1].decision, value, len(steps), seconds)

    def costs(self, decisions: list[Floats], draws: int) -> Floats:
        """Evaluate decisions on one Sobol sample that chose none of them."""
        with self._run(Options()) as run:
            sample = Kept(Drawn("sobol", (2**31,), draws, tilted=False))
            values = [run.oracle.outcome(decision, sample, 0).value for decision in decisions]
        return np.array([self._units.objective(value) for value in values])

    def _run(self, options: Options) -> AbstractContextManager[Run]:
        options = options.changed(threads=1)
        return running(Problem(self._design, self._units), options, self._start, Clock(), Monitor())
