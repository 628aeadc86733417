"""A plan's objective draw by draw, when some of the rows need not hold."""

from dataclasses import replace

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.driver.answer import Figures
from pyomo_smc.driver.evaluation import (
    MAX_JOINT_SCENARIOS,
    RawEvaluation,
    compute_evaluation,
)
from pyomo_smc.driver.job import Job
from pyomo_smc.laws.distribution import Atoms, Distribution
from pyomo_smc.laws.joint.sources import ScenarioSource
from pyomo_smc.problem.loosening import loosened
from pyomo_smc.problem.requirement import Requirement
from pyomo_smc.recourse.watchers import Records
from pyomo_smc.sampling.quantile_sketch import Sketch

_DRAWS, _KEPT_NUMBERS = 1 << 13, 1 << 22


def with_draws(
    figures: Figures,
    job: Job,
    requirements: tuple[Requirement, ...],
    decision: Floats,
    record: tuple[int, ...] | None,
) -> RawEvaluation:
    """Add the objective's spread and, as in ``compute_evaluation``, the draws. Those are new."""
    program, mean = job.program, figures.objective.mean
    if np.isnan(mean):
        return RawEvaluation(figures)
    if record is None and not program.second.columns and np.isfinite(mean):
        return RawEvaluation(figures, Sketch.of(np.array([mean]), np.ones(1)))
    plain = [requirement for requirement in requirements if not requirement.service]
    service, draws = len(plain) < len(requirements), job.options.sampling.samples or _DRAWS
    if service and record is None:
        width = len(job.distribution.names) + program.second.columns
        draws = min(draws, max(_KEPT_NUMBERS // width, 1))
    job = job.changed(exact=figures.exact, samples=None if figures.exact else draws)
    kept = (record or ()) if service else record
    raw = compute_evaluation(replace(job, program=loosened(program, requirements)), decision, kept)
    if service and raw.records is not None:
        raw = _served(replace(job, program=loosened(program, plain)), decision, raw, record or ())
    if raw.spread is None:
        figures = replace(figures, notes=(*figures.notes, *raw.figures.notes))
    return replace(raw, figures=figures)


def _served(
    job: Job, decision: Floats, free: RawEvaluation, rows: tuple[int, ...]
) -> RawEvaluation:
    """Solve each draw again with the service rows, and take that solution where there is one."""
    assert free.records is not None
    names, records = job.distribution.names, free.records
    responses = records.responses[:, : job.program.second.columns].copy()
    prices, totals = records.prices.copy(), records.totals.copy()
    for start in range(0, len(totals), MAX_JOINT_SCENARIOS):
        draws = records.entries[start : start + MAX_JOINT_SCENARIOS]
        table = ScenarioSource(Atoms(draws.T.copy(), np.full(len(draws), 1 / len(draws))))
        listed = replace(job, distribution=Distribution(names, [(table, np.arange(len(names)))]))
        raw = compute_evaluation(listed.changed(exact=True, samples=None), decision, rows)
        if raw.records is None:
            return raw
        held = np.flatnonzero(np.isfinite(raw.records.totals))
        responses[start + held] = raw.records.responses[held]
        prices[start + held] = raw.records.prices[held]
        totals[start + held] = raw.records.totals[held]
    served = Records(records.entries, responses, prices, totals, records.weights)
    return replace(free, spread=Sketch.of(totals, records.weights), records=served)
