"""The kernel, the vertex lists and HiGHS, against ``linprog`` on generated second stages."""

import numpy as np
import pytest

from generated import generate, second_stage_value
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.lp.status import INFEASIBLE, OPTIMAL
from pyomo_smc.recourse.engine import Engine
from pyomo_smc.run.problem import prepare
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.sample import Drawn

DRAWS = 16
EVERYTHING = ("rhs", "bounds", "cost", "T", "W")
CASES = {
    "right-hand sides": {},
    "bunching": {"rows": 3, "columns": 5, "kinds": ("rhs", "bounds", "T")},
    "tiny": {"rows": 2, "columns": 3, "kinds": ("rhs", "bounds", "T")},
    "tiny and infeasible": {"rows": 2, "columns": 5, "slack": False, "kinds": ("rhs", "bounds")},
    "degenerate": {"degenerate": True, "kinds": ("rhs", "T")},
    "infeasible": {"slack": False, "rows": 4, "columns": 12, "kinds": ("rhs", "bounds")},
    "badly scaled": {"spread": 2.5, "kinds": EVERYTHING},
    "random costs": {"kinds": ("cost",), "degenerate": True},
    "everything": {"kinds": EVERYTHING},
    "wide": {"rows": 30, "columns": 80, "spread": 1.0, "kinds": ("rhs", "T", "bounds")},
    "large": {"rows": 40, "columns": 70, "degenerate": True, "kinds": ("rhs", "cost")},
}


def check(case, seed, draws_hint):
    """Compare values and subgradients; return how many draws were feasible."""
    program, distribution = generate(seed, **CASES[case])
    design, units = prepare(program, distribution)
    rng = np.random.default_rng(seed)
    anchor, decision, elsewhere = rng.random((3, 3))
    engine = Engine(design, anchor / units.first, draws_hint)
    sample = Drawn("mc", (seed,), DRAWS, tilted=False)
    chunk = sample.chunk(design, 0)
    solved = engine.solve(decision / units.first, chunk, DRAWS, Clock())
    values = program.slots.formulas(sample.draws(design, 0)[0])
    scaled, rows, feasible = design.program, program.second.rows, 0
    for draw in range(DRAWS):
        expected = second_stage_value(program, decision, values[:, draw])
        if np.isinf(expected):
            assert INFEASIBLE in solved.status[:, draw]
            continue
        assert np.all(solved.status[:, draw] == OPTIMAL)
        value = units.amount(solved.costs[:, draw].sum())
        assert value == pytest.approx(expected, rel=1e-7, abs=1e-8)
        slope = -(scaled.T.T @ solved.duals[draw, :rows])
        np.subtract.at(
            slope, scaled.slots.column[scaled.slots.kind == Kind.T], solved.duals[draw, rows:]
        )
        tangent = value + units.amount(slope @ ((elsewhere - decision) / units.first))
        if draw % 4 == 0:
            assert tangent <= second_stage_value(program, elsewhere, values[:, draw]) + 1e-7
        feasible += 1
    return feasible


@pytest.mark.parametrize("case", CASES)
def test_the_kernel_agrees_with_highs_without_its_help(case, monkeypatch):
    monkeypatch.setattr("pyomo_smc.lp.batch_solver._is_tiny", lambda *_: False)
    monkeypatch.setattr("pyomo_smc.lp.batch_solver._FEW_BLOCKS", 0)
    monkeypatch.setattr("pyomo_smc.lp.highs.fallback.Fallback.solve", None)
    feasible = sum(check(case, seed, np.inf) for seed in range(8))
    assert 0 < feasible < 8 * DRAWS if "infeasible" in case else feasible == 8 * DRAWS


@pytest.mark.parametrize("case", CASES)
def test_the_engines_without_compiled_code_agree(case):
    assert sum(check(case, seed, 0) for seed in range(4)) > 0


@pytest.mark.parametrize("case", CASES)
def test_pruned_vertex_lists_agree(case, monkeypatch):
    monkeypatch.setattr("pyomo_smc.lp.vertices._FEW_HEIGHTS", 0)
    assert sum(check(case, seed, 0) for seed in range(2)) > 0


def test_a_result_that_fails_verification_goes_to_highs(monkeypatch):
    from pyomo_smc.lp.kernel.solver import Kernel

    settle = Kernel._settle

    def corrupted(self, key):
        data, tableau, sketch = settle(self, key)
        tableau.basis.basic_value[:] += 0.25
        return data, tableau, sketch

    monkeypatch.setattr(Kernel, "_settle", corrupted)
    assert check("right-hand sides", 0, np.inf) == DRAWS
