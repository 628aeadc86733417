"""Presolve changes no cost, value, dual or message."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse, stats
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_smc as smc
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.lp.quadratic.solver import solver_of
from pyomo_smc.lp.status import INFEASIBLE
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.problem.formulas import Formulas
from pyomo_smc.problem.presolve.rounds import presolved, reduced
from pyomo_smc.problem.program import Program, Slots
from pyomo_smc.runtime.clock import Clock

INF, ENTRIES = np.inf, 3


def sparse_program(seed):
    """Short rows of small whole numbers, so that ties and cancellations abound.

    Most rows are met by one point, and a slot of any kind may stand anywhere.
    """
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(2, 8), rng.integers(4, 11)

    def numbers(share, *shape):
        return rng.choice([-2.0, -1, -1, 1, 1, 3], shape) * (rng.random(shape) < share)

    W, T, cost = numbers(2.3 / columns, rows, columns), numbers(0.2, rows, 2), numbers(0.6, columns)
    point = rng.integers(0, 3, columns)
    lower = point - rng.choice([0, 1, 4, INF], columns, p=[0.35, 0.2, 0.3, 0.15])
    upper = point + rng.choice([0, 1, 4, INF], columns, p=[0.15, 0.1, 0.35, 0.4])
    cost = np.where(np.isinf(upper) & np.isfinite(lower), abs(cost), cost)
    room = np.array([(0, 0), (0, 0), (0, INF), (INF, 0), (2, INF), (INF, 2), (1, 2)])
    below, above = room[rng.integers(len(room), size=rows)].T
    middle = W @ point + T @ np.ones(2)
    arrays = [middle - below, middle + above, lower, upper, cost, T, W]

    slots, share = [], rng.choice([0.05, 0.25])
    for kind, array in zip(Kind, arrays, strict=True):
        chance = share * np.where((array == 0) & (kind >= Kind.T), 0.1, 1)
        for at in np.argwhere((rng.random(array.shape) < chance) & np.isfinite(array)).tolist():
            place = at if kind >= Kind.T else [*at, -1] if kind <= Kind.ROW_UPPER else [-1, *at]
            rates, kinds = numbers(0.6, ENTRIES) / 4, [kind]
            if kind in (Kind.ROW_LOWER, Kind.LOWER) and arrays[kind + 1][*at] == array[*at]:
                kinds.append(kind + 1)
            for own in kinds:
                slots.append((own, *place, arrays[own][*at], *rates))
                arrays[own][*at] = np.nan
    table = np.array(slots).reshape(-1, 4 + ENTRIES)
    row_lower, row_upper, lower, upper, cost, T, W = (np.where(np.isnan(a), 0, a) for a in arrays)
    names = tuple(map(str, range(columns))), tuple(map(str, range(rows)))
    W, T, none, two = sparse.csr_array(W), sparse.csr_array(T), np.zeros(0), np.ones(2)
    return Program(
        LinearProgram(two, 0 * two, 2 * two, two < 0, sparse.csr_array((0, 2)), none, none),
        LinearProgram(cost, lower, upper, np.zeros(columns, bool), W, row_lower, row_upper, *names),
        T,
        Slots(*table[:, :3].T.astype(int), Formulas(table[:, 3], sparse.csr_array(table[:, 4:]))),
    )


def total_cost(program, decision, draw):
    lp = program.recourse.lp(decision, program.slots.formulas(draw[:, None])[:, 0])
    # SciPy wants at least one column.
    matrix = np.hstack([lp.matrix.toarray(), np.zeros((lp.rows, 1))])
    limits = {
        "constraints": LinearConstraint(matrix, lp.row_lower, lp.row_upper),
        "bounds": Bounds(np.append(lp.lower, 0), np.append(lp.upper, 0)),
    }
    found = milp(np.append(lp.cost, 0), **limits)
    if found.status != 0:
        return -INF if milp(np.zeros(lp.columns + 1), **limits).status == 0 else INF
    return found.fun + program.first.cost @ decision + program.constant


def compare_costs(seed):
    """Return how many finite costs were compared, and how many columns went."""
    program, rng = sparse_program(seed), np.random.default_rng(seed)
    reach = np.full(ENTRIES, INF if seed % 4 == 0 else 1.0)
    smaller = reduced(program, -reach, reach)
    points = [(np.ones(2), np.zeros(ENTRIES)), (rng.uniform(0.5, 1.5, 2), rng.uniform(-1, 1, 3))]
    points.append((rng.choice([0.0, 2.0], 2), rng.choice([-1.0, 1.0], ENTRIES)))
    expected = [total_cost(program, *point) for point in points]
    found = [total_cost(smaller, *point) for point in points]
    assert found == pytest.approx(expected, abs=1e-7), seed
    return np.isfinite(expected).sum(), program.second.columns - smaller.second.columns


def test_each_decision_and_draw_costs_the_same():
    finite, removed = np.sum([compare_costs(seed) for seed in range(120)], axis=0)
    assert finite > 120
    assert removed > 300


def curved_cost(program, decision, draw):
    solver = solver_of(program.recourse.lp(decision, program.slots.formulas(draw)[:, 0]), Clock())
    if status := solver.solve():
        return INF if status == INFEASIBLE else -INF
    return solver.value + program.first.cost @ decision + program.constant


def test_squares_keep_their_cost():
    finite = removed = 0
    for seed in range(60):
        program, rng = sparse_program(seed), np.random.default_rng(seed)
        curvature = rng.choice([0, 0, 0.5, 2], program.second.columns)
        program = replace(program, second=replace(program.second, curvature=curvature))
        smaller = reduced(program, -np.ones(ENTRIES), np.ones(ENTRIES))
        point = rng.uniform(0.5, 1.5, 2), rng.uniform(-1, 1, (ENTRIES, 1))
        expected = curved_cost(program, *point)
        assert curved_cost(smaller, *point) == pytest.approx(expected, abs=1e-6), seed
        finite += np.isfinite(expected)
        removed += program.second.columns - smaller.second.columns
    assert min(finite, removed) > 20


HOURS, PLANTS = range(8), range(3)


def weather(seed, count=4):
    rng = np.random.default_rng(seed)
    ends = [(5, 15), (0.2, 1), (2, 6)]
    return np.hstack([rng.uniform(*pair, (count, len(HOURS))) for pair in ends])


def add_first_stage(m):
    m.size = pyo.Var(PLANTS, bounds=(0, 20))
    m.land = pyo.Constraint(expr=m.size[0] + 2 * m.size[1] + m.size[2] <= 13.7)


def add_books(b, size, need, wind, price, shortfall=True):
    """Write a dispatch the way frameworks do, and return its cost."""
    b.total, b.spent = (pyo.Var(PLANTS, domain=pyo.NonNegativeReals) for _ in range(2))
    b.run, b.made = (pyo.Var(PLANTS, HOURS, domain=pyo.NonNegativeReals) for _ in range(2))
    b.short = pyo.Var(HOURS, bounds=(0, None if shortfall else 0))
    b.taken = pyo.Var(HOURS, bounds=lambda _, t: (need[t], need[t]))
    b.grand, b.rows = pyo.Var(), pyo.ConstraintList()
    for g in PLANTS:
        b.rows.add(b.total[g] == size[g] + 1)
        fuel = sum((0, price[t], 9)[g] * b.run[g, t] for t in HOURS)
        b.rows.add(b.spent[g] == (3, 4, 1)[g] * b.total[g] + fuel)
        for t in HOURS:
            b.rows.add(b.run[g, t] <= (wind[t] if g == 0 else 1) * b.total[g])
            b.rows.add(b.made[g, t] == 0.9 * b.run[g, t])
    b.meet = pyo.Constraint(HOURS, rule=lambda b, t: sum(b.made[:, t]) + b.short[t] == b.taken[t])
    fees = price[0] * b.total[1] + need[1]
    b.rows.add(b.grand >= sum(b.spent.values()) + 40 * sum(b.short.values()) + fees)
    return b.grand


def books(table, **how):
    m = pyo.ConcreteModel()
    add_first_stage(m)
    m.need, m.wind, m.price = (
        pyo.Param(HOURS, mutable=True, initialize=dict(enumerate(row)))
        for row in table[0].reshape(3, -1)
    )
    m.cost = pyo.Objective(expr=add_books(m, m.size, m.need, m.wind, m.price, **how))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    smc.first_stage(m.size)
    smc.random_param([m.need, m.wind, m.price], smc.Scenarios(table))
    return m


def extensive_form(table):
    m = pyo.ConcreteModel()
    add_first_stage(m)
    m.case = pyo.Block(range(len(table)))
    costs = [add_books(m.case[s], m.size, *row.reshape(3, -1)) for s, row in enumerate(table)]
    m.cost = pyo.Objective(expr=sum(costs) / len(costs))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("appsi_highs").solve(m)
    return m


def presolve(m):
    compiled = compile_model(m)
    return presolved(compiled.program, compiled.distribution.low, compiled.distribution.high)


@pytest.mark.parametrize(("seed", "method"), list(product(range(3), ["lshaped", "extensive"])))
def test_values_and_duals_are_those_of_the_extensive_form(seed, method):
    table = weather(seed)
    m, whole = books(table), extensive_form(table)
    results = pyo.SolverFactory("smc").solve(m, method=method, rel_tol=1e-9)
    assert results.smc.objective.mean == pytest.approx(whole.cost(), rel=1e-8)
    assert m.dual[m.land] == pytest.approx(whole.dual[whole.land], rel=1e-5)
    assert m.size.extract_values() == pytest.approx(whole.size.extract_values(), abs=1e-5)
    for var in whole.case[0].component_objects(pyo.Var):
        own = m.component(var.local_name)
        assert own.extract_values() == pytest.approx(var.extract_values(), abs=1e-4)


def test_evaluations_have_each_scenarios_cost_and_the_removed_components():
    table = weather(5)
    m, whole = books(table), extensive_form(table)
    m.size.set_values(whole.size.extract_values())
    costs = [case.grand.value for case in whole.case.values()]
    plain = smc.evaluate(m)
    assert plain.objective.mean == pytest.approx(np.mean(costs))
    assert plain.quantile(0.99) == pytest.approx(max(costs))
    assert smc.certify(m).gap == pytest.approx(0, abs=1e-4)
    assert list(smc.evaluate(m, record=[m.grand]).scenarios["grand"]) == pytest.approx(costs)


def test_cost_vars_tie_no_blocks_together():
    smaller = presolve(books(weather(0)))
    assert np.sum(smaller.recourse.blocks.columns.sizes > 1) == len(HOURS)
    assert Kind.W not in smaller.slots.kind


def test_a_fault_is_told_in_the_names_of_removed_rows_too():
    table = weather(0)
    table[1, 3] = 100
    m = books(table, shortfall=False)
    results = pyo.SolverFactory("smc").solve(m, load_solutions=False)
    assert results.solver.termination_condition == "infeasible"
    assert "constraints 'rows[1]'" in results.solver.message
    assert "rows[1]" not in presolve(m).second.row_names


def test_a_note_names_the_constraint_that_became_a_bound():
    m = running_total(40, smc.Simulator(lambda rng, n: rng.integers(0, 9, (n, 40))))
    m.service = pyo.Constraint(expr=2 * m.short[7] <= 1)
    results = pyo.SolverFactory("smc").solve(m, rel_tol=0.05)
    assert m.order.value == pytest.approx(7.5)
    assert "constraints 'meet[7]', 'service' cannot be met" in str(results.smc)


def running_total(length, law):
    """Newsvendors whose costs are added up link by link."""
    m, days = pyo.ConcreteModel(), range(length)
    m.need = pyo.Param(days, mutable=True, initialize=1)
    m.order, m.short = pyo.Var(bounds=(0, 9)), pyo.Var(days, domain=pyo.NonNegativeReals)
    m.paid = pyo.Var(days)
    m.meet = pyo.Constraint(days, rule=lambda m, t: m.order + m.short[t] >= m.need[t])
    m.add = pyo.Constraint(
        days, rule=lambda m, t: m.paid[t] == (m.paid[t - 1] if t else 0) + m.order + 4 * m.short[t]
    )
    m.cost = pyo.Objective(expr=m.paid[length - 1])
    smc.first_stage(m.order)
    smc.random_param(m.need, law)
    return m


def test_a_long_chain_of_definitions_goes():
    smaller = presolve(running_total(2000, stats.uniform(0, 8)))
    assert len(smaller.recourse.blocks) == smaller.second.rows == 2000


def test_untied_blocks_are_enumerated_apart():
    results = pyo.SolverFactory("smc").solve(running_total(40, stats.randint(0, 5)), exact=True)
    assert results.smc.objective.mean == pytest.approx(40 * (3 + 4 / 5))


def test_a_limit_still_vanishes():
    m = running_total(40, stats.randint(0, 5))
    m.most, m.sold, m.kept = pyo.Param(mutable=True), pyo.Var(bounds=(0, 7)), pyo.Var()
    m.keep = pyo.Constraint(expr=m.kept == 2 * m.sold + 1)
    m.cap = pyo.Constraint(expr=m.kept <= m.most)
    m.cost.expr -= m.sold
    smc.random_param(m.most, smc.Scenarios([5, INF]))
    results = pyo.SolverFactory("smc").solve(m, exact=True)
    assert results.smc.objective.mean == pytest.approx(40 * (3 + 4 / 5) - (2 + 7) / 2)
