"""One block that fails in many places, for a different draw in each."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_smc as smc

ZONES, DRAWS = 45, 20


def must_serve(hours, random):
    """Each zone meets its own need. Return the model and the least sizes that always do."""
    rng, steps = np.random.default_rng(hours), range(ZONES * hours)
    need, share = rng.uniform(1, 2, (DRAWS, len(steps))), rng.uniform(0.5, 1, (DRAWS, len(steps)))
    m = pyo.ConcreteModel()
    m.need = pyo.Param(steps, mutable=True, initialize=1)
    m.share = pyo.Param(steps, mutable=True, initialize=1)
    m.size = pyo.Var(range(ZONES), domain=pyo.NonNegativeReals)
    m.made, m.rows = pyo.Var(steps, domain=pyo.NonNegativeReals), pyo.ConstraintList()
    for t in steps:
        # With "W", only the last zone has random coefficients, so the others' cuts may move.
        in_W = random == "W" and t % ZONES == ZONES - 1
        m.rows.add(m.made[t] <= (1 if in_W else m.share[t]) * m.size[t % ZONES])
        m.rows.add((m.share[t] if in_W else 1) * m.made[t] >= m.need[t])
    m.fuel = pyo.Constraint(expr=sum(m.made.values()) <= 5 * len(steps))
    # Output earns a little, or presolve would set it to the need and untie the block.
    m.cost = pyo.Objective(expr=sum(m.size.values()) - sum(m.made.values()) / len(steps))
    smc.first_stage(m.size)
    smc.random_param([m.need, m.share], smc.Scenarios(np.hstack([need, share])))
    return m, (need / share).reshape(-1, ZONES).max(axis=0)


@pytest.mark.parametrize(("hours", "random"), [(1, "T"), (2, "T"), (2, "W"), (16, "T")])
def test_no_draw_needs_a_second_pass(hours, random, capsys):
    m, least = must_serve(hours, random)
    results = pyo.SolverFactory("smc").solve(m, method="lshaped", tee=True)
    assert "blocks         : 1\n" in capsys.readouterr().out
    assert results.smc.converged
    assert results.smc.decision.to_numpy() == pytest.approx(least, rel=1e-6)
    # A pass cuts off every conflict of one draw, which then never fails again.
    assert np.isinf(results.smc.history["objective"]).sum() <= DRAWS
