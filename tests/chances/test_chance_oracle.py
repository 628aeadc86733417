"""Margins, slopes and costs, against the rows written out by hand."""

from contextlib import contextmanager

import numpy as np
import pytest

from problems import chances
from pyomo_smc.driver.driver import formulation_of
from pyomo_smc.driver.job import Task
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.options.declarations import Options
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.run.running import running
from pyomo_smc.runtime.clock import Clock


@contextmanager
def run_at(model, plan):
    job = compile_model(model).job(Options().changed(exact=False), Monitor(), Clock())
    parts = formulation_of(job, Task(solution=np.array(plan, dtype=float)))
    with running(parts.problem, parts.options, parts.start, job.clock, job.monitor) as run:
        yield run, parts.start


def margins(run, x, sample):
    return np.hstack(list(run.chances.margins(x, sample)))[0]


PLANS = [
    (chances.flood(), [0.862, 1, 1, 1.716, 1.275]),
    (chances.cattle_feed(), [0.6355, 0, 0.3127, 0.0518]),
    (chances.two_regions(), [139.3, 125.85]),
]


@pytest.mark.parametrize(("problem", "plan"), PLANS, ids=[problem.name for problem, _ in PLANS])
def test_margins_hold_as_often_as_the_rows_and_slopes_are_their_derivatives(problem, plan):
    truth = problem.true_probability({f"x[{i}]": value for i, value in enumerate(plan)})
    with run_at(problem.build(), plan) as (run, x):
        sample = run.chances.draw(1 << 15)
        here = margins(run, x, sample)
        assert np.mean(here <= 0) == pytest.approx(truth, abs=2e-3)
        draws, step = np.flatnonzero(here > 0)[::-20], 1e-7 * np.arange(1, len(x) + 1)
        slopes = run.chances.slopes(x, sample, 0, draws)
        moved = margins(run, x + step, sample) - here
        assert slopes @ step == pytest.approx(moved[draws], rel=1e-4)
        assert run.chances.mean_slopes(x, sample, {0: draws[::-1]})[0] == pytest.approx(
            slopes.mean(axis=0)
        )


def test_a_service_level_is_served_whenever_it_can_be():
    with run_at(chances.regions_model(shortage=0.0), [170, 170]) as (run, x):
        sample, building = run.chances.draw(1 << 15), 22 * 170
        served = np.mean(margins(run, x, sample) <= 0)
        assert served == pytest.approx(chances.REGIONS_SERVED, abs=3e-4)
        cost = run.units.objective(run.tangent(x, sample)[0])
        assert cost - building == pytest.approx(chances.REGIONS_RUNNING_COST, abs=0.1)
        assert run.units.objective(run.tangent(x, sample, relaxed=True)[0]) == pytest.approx(
            building
        )


def test_the_gradient_is_that_of_the_cost():
    with run_at(chances.regions_model(), [120, 100]) as (run, x):
        sample, step = run.chances.draw(1 << 10), np.array([1e-7, 3e-7])
        value, gradient = run.tangent(x, sample)
        assert run.tangent(x + step, sample)[0] - value == pytest.approx(gradient @ step, rel=1e-4)
