"""What a decision is worth, whoever made it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, overload

import numpy as np
import pandas as pd

from pyomo_smc.analysis.job import job_of, task_of
from pyomo_smc.analysis.recording import Recorder, Timeline
from pyomo_smc.arrays import Floats
from pyomo_smc.driver import evaluation as driver
from pyomo_smc.driver.answer import Figures
from pyomo_smc.errors import OptionError, SMCError
from pyomo_smc.modeling.compiler.compiled import Compiled, compile_model
from pyomo_smc.modeling.reporting import phrases
from pyomo_smc.modeling.reporting.chances import attained, for_objective
from pyomo_smc.modeling.reporting.html import html_table
from pyomo_smc.modeling.solver.chances import figures_by_call
from pyomo_smc.options.reading import evaluate_options
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.sampling.estimate import Estimate

_SHOWN_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)


class Evaluation:
    """What one decision or policy is worth. Printing it says the same in sentences.

    Attributes
    ----------
    objective : Estimate
        The expected objective, or under ``risk=`` the risk-adjusted blend. It is infinitely bad
        if any draw was infeasible.
    expected : Estimate
        The plain expectation, which without ``risk=`` is ``objective``.
    cvar : Estimate or None
        Under ``risk=``, the mean of the worst outcomes.
    chances : tuple of Estimate
        For each call of `chance`, in order, the probability with which its rows hold.
    quantile_error : float
        `quantile` at ``p`` lies between the draws' own quantiles at ``p`` minus and plus this.
        It is the error of summarising the draws, and leaves out that of sampling them.
    infeasible_fraction, infeasible_bound : float
        The estimated probability that the second stage, or some period, has no solution, and an
        upper confidence bound on it.
    exact : bool
        Whether the objective is free of sampling error.
    """

    # What an older pickle lacks.
    _timeline: Timeline | None = None
    _multistage = _sampled_spread = False
    chances: tuple[Estimate, ...] = ()
    _attained: Sequence[str] = ()
    _worded: Figures | None = None

    def __init__(
        self,
        compiled: Compiled,
        raw: driver.Evaluated,
        risk: CVaR | None,
        recorder: Recorder | None = None,
    ) -> None:
        figures = figures_by_call(compiled, raw.figures)
        self._name: str = compiled.objective.name
        self._sense = compiled.program.sense
        self._risk = risk
        self._spread, self._sampled_spread = raw.detail.spread, raw.sampled_spread
        self.objective = figures.objective
        self.expected = figures.expected or figures.objective
        self.cvar = (figures.cvar or figures.objective) if risk else None
        self.chances = figures.chances
        self._attained = attained(compiled.chances, figures.chances)
        self.quantile_error = float(raw.detail.spread.error) if raw.detail.spread else 1.0
        self.infeasible_fraction = figures.infeasible_fraction
        self.infeasible_bound = figures.infeasible_bound
        self.exact = figures.exact
        self._figures, self._worded = figures, for_objective(compiled, figures)
        self._recorded = recorder is not None
        self._multistage = compiled.horizon is not None
        self._timeline = recorder.timeline if recorder else None
        self._frame = (
            recorder.frame(raw.detail.records, raw.detail.outcomes)
            if recorder and raw.detail.records
            else None
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1.0 pickled the figures under another name.
        vars(self).update({k.replace("_appraisal", "_figures"): v for k, v in state.items()})

    @property
    def scenarios(self) -> pd.DataFrame:
        """A row for each draw or path: the random Params, the record, ``objective`` and ``weight``.

        The weights add up to 1 and need not be equal, so use them in every average. The index
        holds the names of a ``Scenarios`` table's rows, if it has any.
        """
        if not self._recorded:
            raise OptionError(
                "The draws were not kept. Call smc.evaluate(model, record=[...]) with the Vars, "
                "Expressions or Constraints to tabulate, or with record=[] for the draws alone."
            )
        if self._frame is None:
            raise self._cut_short()
        return self._frame

    @overload
    def quantile(self, p: float) -> float: ...

    @overload
    def quantile(self, p: Sequence[float] | Floats) -> Floats: ...

    def quantile(self, p: float | Sequence[float] | Floats) -> float | Floats:
        """Return the least value that the objective stays at or below with probability ``p``.

        Parameters
        ----------
        p
            A probability or a list of them. The bad outcomes are near 1 for a cost, and near 0
            for a profit. An infeasible draw counts as infinitely bad.

        Returns
        -------
        float or numpy.ndarray
            One value for each probability.

        Raises
        ------
        OptionError
            If ``p`` is not from 0 to 1.
        """
        shares = _probabilities(p)
        if self._spread is None:
            raise self._cut_short()
        values = self._spread.quantile(shares) + 0.0
        return values if shares.ndim else float(values)

    def __repr__(self) -> str:
        name, figures = self._name, self._figures
        lines = [
            f"{phrases.headline(name, self._worded or figures, self._risk)}.",
            *phrases.risk_parts(name, figures, self._risk),
            *self._attained,
            *phrases.feasibility(figures, self._multistage),
            *figures.notes,
        ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        rows = phrases.objective_rows(self._name, self._worded or self._figures, self._risk)
        if self._spread is not None:
            rows += [
                (f"{p:.0%} quantile", phrases.figure(self.quantile(p), 6)) for p in _SHOWN_SHARES
            ]
        rows += [("Chance", line) for line in self._attained]
        lines = phrases.feasibility(self._figures, self._multistage)
        rows += [("Feasibility", line) for line in lines]
        return html_table(rows + [("Note", note) for note in self._figures.notes])

    def _cut_short(self) -> SMCError:
        reasons = " ".join(self._figures.notes)
        return SMCError(f"The evaluation ended before it had draws to show. {reasons}".rstrip())


def _probabilities(p: object) -> Floats:
    with suppress(ValueError):
        shares = np.asarray(p)
        if shares.dtype.kind in "fiu" and np.all((shares >= 0) & (shares <= 1)):
            return shares.astype(np.float64)
    raise OptionError(
        f"A quantile needs a probability from 0 to 1, or a list of them, not {p!r}. "
        "For the 95th percentile it is 0.95."
    )


def evaluate(model: Any, record: object = None, **options: object) -> Evaluation:
    """Estimate the expected objective of the decision now in the first-stage Vars.

    With periods, follow ``policy=`` under the laws now on the model, which need not be those that
    it was made for. The model is not changed.

    Parameters
    ----------
    model
        An annotated concrete model whose first-stage Vars all have values, or one with periods.
    record
        Vars, Expressions, Params and Constraints (whole, single entries or slices) to tabulate
        for each draw in ``scenarios``. A Constraint gives its dual in that draw, in Pyomo's sign.
        An empty list keeps just the draws and the objective.
    **options
        Those options of a solve that concern sampling, accuracy and budgets, and ``policy``.
        ``samples=N`` takes N draws; without it, draws are added until the interval's
        half-width is within the tolerance.

    Returns
    -------
    Evaluation
        The expected objective with its interval, its quantiles, and how often the decision is
        infeasible, and how often it meets each chance constraint.

    Raises
    ------
    ModelError
        If the model cannot be read, a first-stage Var has no value, or the values break a
        first-stage constraint; if a model with periods has no policy, or one that does not fit.
    OptionError
        If an option is unknown, has a bad value or belongs to a solve.
    """
    chosen = evaluate_options(options)
    compiled = compile_model(model, chosen.sampling.exact)
    task = task_of(compiled, chosen, "evaluate")
    recorder = None if record is None else Recorder(compiled, record)
    with job_of(compiled, chosen) as job:
        raw = driver.evaluate(job, replace(task, record=recorder.rows if recorder else None))
    return Evaluation(compiled, raw, chosen.risk, recorder)
