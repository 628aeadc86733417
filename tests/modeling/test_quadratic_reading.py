"""Quadratic objectives as they are read, against Pyomo's own evaluation; and what is refused."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from problems.quadratic import build_dispatch, reversed_sense
from pyomo_smc.cli.main import main
from pyomo_smc.modeling.compiler.compiled import compile_model

FEW = stats.uniform(1, 1)


def base(cost, law=FEW):
    """``w`` lies between 1 and 2, and ``k`` is a fixed Var."""
    m = pyo.ConcreteModel()
    m.d, m.w = pyo.Param(mutable=True, initialize=1), pyo.Param(mutable=True, initialize=1)
    m.x, m.y, m.k = pyo.Var(), pyo.Var(range(3)), pyo.Var()
    m.k.fix(2)
    m.link = pyo.Constraint(expr=m.x + sum(m.y.values()) >= m.w + m.d)
    m.cost = pyo.Objective(expr=cost(m))
    smc.first_stage(m.x)
    smc.random_param(m.d, law)
    smc.random_param(m.w, FEW)
    return m


def assert_same_objective(m):
    """At any point, the arrays cost what Pyomo says, once the helper columns follow their rows."""
    compiled, rng = compile_model(m), np.random.default_rng(0)
    program, count = compiled.program, len(compiled.second_vars)
    assert (program.second.curvature >= 0).all()
    for _ in range(3):
        draw = compiled.distribution.draw(rng.random((compiled.distribution.dimension, 1)), rng)
        x, y = rng.normal(size=len(compiled.first_vars)), rng.normal(size=count)
        components = compiled.params + compiled.first_vars + compiled.second_vars
        for component, value in zip(components, [*draw[:, 0], *x, *y], strict=True):
            component.set_value(float(value))
        lp, T = program.recourse.realised(program.slots.formulas(draw)[:, 0])
        rows = [at for at, row in enumerate(compiled.second_rows) if row is None]
        miss = (lp.row_lower - T @ x - lp.matrix[:, :count] @ y)[rows]
        held = np.where(lp.lower == lp.upper, lp.lower, 0.0)[count:]
        whole = np.append(y, held + lp.matrix[rows][:, count:].T @ miss)
        cost = program.first.cost @ x + lp.cost @ whole + lp.curvature @ whole**2 / 2
        found = program.sense * (cost + program.constant)
        assert found == pytest.approx(pyo.value(m.cost), rel=1e-9, abs=1e-9)
    return program


def bowl(m):
    return m.y[0] ** 2 + m.y[0] * m.y[1] + m.y[1] ** 2


def shared(m):
    m.miss = pyo.Expression(expr=m.y[0] - m.d)
    m.penalty = pyo.Expression(expr=m.miss * m.miss)
    return 3 * m.penalty - m.penalty / 2 + m.miss


def discounted(m):
    cost = 0
    for t in range(80):
        cost = 0.99 * cost + (m.y[t % 3] - t * m.d) ** 2
    return cost


def about_a_target(m):
    matrix = [[2, 1, 0], [1, 2, -1], [0, -1, 2]]
    pairs = [(i, j) for i in range(3) for j in range(3)]
    return sum(matrix[i][j] * (m.y[i] - m.d) * (m.y[j] - m.d) for i, j in pairs)


# Each with the number of helper columns that it should need, where that matters.
CONVEX = {
    "plain squares": (lambda m: m.y[0] ** 2 + 3 * m.y[1] * m.y[1] + (2 * m.y[2]) ** 2.0, 0),
    "first stage": (lambda m: m.x**2 + m.x, 1),
    "random target": (lambda m: 0.5 * (m.y[0] + m.x - m.d) ** 2, 1),
    "square as a product": (lambda m: 0.3 * m.w * (m.y[0] - m.d) * (m.y[0] - m.d), 1),
    "random slopes": (lambda m: (m.d * m.x + m.w * m.y[0] - 1) ** 2 + (m.d * m.y[1]) ** 2, 2),
    "random weight": (lambda m: (m.w - 1) * m.y[0] ** 2 + m.y[1] ** 2 / m.w, 2),
    "squared weight": (lambda m: m.d * m.y[0] * m.d * m.y[0] + m.d**2 * m.y[1] ** 2, 2),
    "weight that is saved": (lambda m: 2 * m.y[0] ** 2 - m.w * m.y[0] ** 2, 1),
    "cross term": (bowl, 1),
    "random multiple": (lambda m: m.w * bowl(m), 2),
    "falling multiple": (lambda m: (2 - m.w) * bowl(m), 2),
    "cross term that needs the weight": (lambda m: bowl(m) + (m.w - 1.5) * m.y[0] ** 2, None),
    "singular": (lambda m: m.y[0] ** 2 + 0.2 * m.y[0] * m.x + 0.01 * m.x**2, 1),
    "about a target": (about_a_target, 3),
    "terms that are not convex": (lambda m: (m.y[0] + m.y[1] - m.d) ** 2 - m.y[0] * m.y[1], None),
    "saved from afar": (
        lambda m: (m.x - m.y[0]) ** 2 + (m.y[0] - m.y[1]) ** 2 + m.y[1] ** 2 - 0.3 * m.x**2,
        None,
    ),
    "falling price": (lambda m: -m.y[0] * (m.d - m.w * m.y[0]) - m.x * (m.d - m.x), 3),
    "unlike units": (lambda m: 1e6 * m.y[0] ** 2 + 2 * m.y[0] * m.y[1] + 1e-6 * m.y[1] ** 2, 1),
    "rounding": (lambda m: 0.3 * m.x**2 - 0.1 * m.x**2 - 0.2 * m.x**2 + m.x, 0),
    "cancelling": (lambda m: m.x * m.y[0] - m.y[0] * m.x + 0 * m.x**3 + m.x, 0),
    "fixed Var": (lambda m: m.k * m.y[0] ** m.k + m.k**3 * m.x, 0),
    "choice": (lambda m: pyo.Expr_if(m.d >= 0, m.y[0] ** 2, 2 * m.y[1] ** 2), 2),
    "shared": (shared, 2),
    "deep": (discounted, 79),
}


@pytest.mark.parametrize("turned", [lambda m: m, reversed_sense], ids=["min", "max"])
@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_objective_keeps_its_value(name, turned):
    cost, helpers = CONVEX[name]
    program = assert_same_objective(turned(base(cost, stats.norm())))
    assert helpers in (None, program.second.columns - 3)


def wide(cost, size):
    m = base(lambda m: m.x)
    m.v = pyo.Var(range(size))
    m.cost.expr += cost(m.x, m.v)
    return m


@pytest.mark.parametrize(("size", "rank"), [(40, 40), (40, 7), (3, 1)])
def test_a_covariance_needs_as_many_squares_as_its_rank(size, rank):
    rng = np.random.default_rng(size + rank)
    factor = rng.normal(size=(size, rank)) * 10.0 ** rng.uniform(-4, 4, (size, 1))
    matrix = factor @ factor.T
    m = wide(lambda _, v: sum(matrix[i, j] * v[i] * v[j] for i in v for j in v), size)
    assert np.count_nonzero(assert_same_objective(m).second.curvature) == rank


def ramps(cross):
    return lambda _, v: sum(
        v[t] ** 2 - cross * v[t] * v[t - 1] + v[t - 1] ** 2 for t in range(1, len(v))
    )


@pytest.mark.parametrize("size", [100, 1600])
def test_a_long_singular_chain_stays_sparse(size):
    assert assert_same_objective(wide(ramps(2), size)).second.matrix.nnz < 4 * size
    with pytest.raises(smc.ModelError, match="'cost' is not convex in Var 'v"):
        compile_model(wide(ramps(2.000001), size))


def test_a_first_stage_var_does_not_join_the_parts_that_it_touches():
    m = wide(lambda x, v: sum(x * x - x * v[i] + v[i] ** 2 for i in v), 6)
    owners = assert_same_objective(m).recourse.blocks.columns.owner
    assert len(set(owners[3:9])) == 6


def test_a_vast_square_of_the_wrong_sign_is_not_multiplied_out():
    with pytest.raises(smc.ModelError, match=r"'cost' is not convex.*'v\[0\]'.*too long"):
        compile_model(wide(lambda _, v: -(sum(v.values()) ** 2), 3000))


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (lambda m: m.x * m.y[0], r"is not convex in Var 'x', 'y\[0\]'.*binary"),
        (lambda m: m.x**2 - m.y[1] ** 2, r"is not convex in Var 'y\[1\]',.*Check the signs"),
        (lambda m: 1e9 * m.x**2 - 1e-9 * m.y[1] ** 2, r"is not convex in Var 'y\[1\]'"),
        (lambda m: 1e8 * m.x**2 + 2.00001 * m.x * m.y[0] + 1e-8 * m.y[0] ** 2, "is not convex"),
        (lambda m: (m.x + m.y[0]) ** 2 + m.x * m.y[1] + m.y[1] ** 2, "is not convex"),
        (lambda m: m.d * m.y[0] ** 2, r"may not be convex.*'y\[0\]'.*Param 'd'.*clip="),
        (lambda m: (m.w - 1.01) * (m.y[0] - m.d) ** 2, r"may not be convex.*'y\[0\]'.*Param 'w'"),
        (lambda m: m.d * bowl(m), "may not be convex.*some draws of random Param 'd'"),
        (lambda m: bowl(m) + m.w * m.y[0] * m.y[1], "may not be convex.*Param 'w'"),
        (lambda m: m.x**3, r"is nonlinear in its Vars, at x\*\*3.*at most quadratic"),
        (lambda m: m.x**2 * m.y[0], "is nonlinear.*at most quadratic"),
        (lambda m: (m.x**2 + 1) ** 2, "is nonlinear.*at most quadratic"),
        (lambda m: pyo.sqrt(m.x**2), "is nonlinear.*at most quadratic"),
        (lambda m: m.x**2 / m.y[0], "is nonlinear.*at most quadratic"),
        (lambda m: float("inf") * m.x**2, "has the weight inf.*'x'"),
        (lambda m: float("nan") * bowl(m), r"has the weight nan.*'y\[0\]'"),
    ],
)
def test_other_objectives_are_refused_by_name(cost, words):
    with pytest.raises(smc.ModelError, match=f"Objective 'cost' {words}"):
        pyo.SolverFactory("smc").solve(base(cost, stats.norm(10, 1)))


def test_a_maximised_square_is_refused():
    m = base(lambda m: m.x**2)
    m.cost.sense = pyo.maximize
    with pytest.raises(smc.ModelError, match=r"not concave in Var 'x'.*maximised may subtract"):
        smc.describe(m)


def test_a_row_that_defines_a_quadratic_cost_is_refused_with_the_cure():
    m = base(lambda m: m.x + m.y[2])
    m.fuel = pyo.Constraint(expr=m.y[2] == m.y[0] ** 2)
    with pytest.raises(smc.ModelError, match=r"Constraint 'fuel'.*y\[0\]\*\*2.*an Expression"):
        smc.describe(m)


def test_periods_are_refused():
    m = base(bowl)
    m.months = pyo.RangeSet(0, 2)
    smc.stages(m.months)
    smc.stage(1, m.d, m.w, m.y)
    with pytest.raises(smc.ModelError, match=r"periods needs a linear objective.*'cost'"):
        pyo.SolverFactory("smc").solve(m)


def test_no_file_is_written_without_the_squares(tmp_path, capsys):
    with pytest.raises(smc.ModelError, match=r"write_smps needs a linear objective.*'cost'"):
        smc.write_smps(build_dispatch(), tmp_path / "a", samples=5)
    script = tmp_path / "plants.py"
    script.write_text("from problems.quadratic import build_dispatch\nmodel = build_dispatch()\n")
    for name in ("a.mps", "a.cor"):
        assert main(["convert", str(script), "--output", str(tmp_path / name), "--samples", "5"])
        assert "needs a linear objective" in capsys.readouterr().err
    assert not list(tmp_path.glob("a.*"))
    assert main(["info", str(script)]) == 0
    assert "Quadratic in        x (3), y (3)" in capsys.readouterr().out


def test_the_description_names_the_quadratic_vars_and_no_helper():
    text = str(smc.describe(base(lambda m: m.x**2 + (m.y[1] - m.d) ** 2)))
    assert "Vars:        y (3)\n  Constraints: link\n" in text
    assert "Quadratic terms (convex)\n  Vars:        x, y[1]\n" in text
    assert "appears in: right-hand side of link, squared term in y\n" in text


def squares(m):
    return m.x**2 + sum(y**2 for y in m.y.values())


@pytest.mark.parametrize(
    ("cost", "law", "lacks"),
    [
        (squares, stats.t(4), "fourth moment"),
        (squares, stats.pareto(3), "fourth moment"),
        (squares, smc.Correlated(stats.t(3), [[1]]), "fourth moment"),
        (squares, smc.Autoregressive(0, 0.5, stats.t(3)), "fourth moment"),
        (squares, stats.pareto(1.5), "variance"),
        (lambda m: bowl(m) + m.y[2] + m.d * m.y[0], stats.t(3), "fourth moment"),
        (lambda m: bowl(m) + m.y[2] + (m.d * m.x) ** 2, stats.t(3), "fourth moment"),
        (squares, stats.t(4.5), None),
        (squares, stats.gamma(0.5), None),
        # Here y[2] follows the tail at a linear cost, or at none.
        (lambda m: bowl(m) + m.y[2] + m.d * m.x, stats.t(3), None),
        (bowl, stats.pareto(1.5), None),
    ],
)
def test_a_tail_that_a_square_follows_needs_four_moments(cost, law, lacks):
    m = base(cost, law)
    if lacks:
        with pytest.raises(smc.ModelError, match=f"'d' has no finite {lacks}.*clip="):
            smc.describe(m)
        smc.random_param(m.d, law, clip=(-100, 100))
    assert "Quadratic terms" in smc.describe(m)
