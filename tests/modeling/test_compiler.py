"""The compiled arrays, against Pyomo's own evaluation of the same model."""

import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy import optimize, sparse, stats

from pyomo_smc.errors import ModelError, SMCWarning
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.modeling.annotations.calls import first_stage, random_param
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.runtime.cluster.pickling import dumps


def base():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(mutable=True, initialize=0)
    m.q = pyo.Param(mutable=True, initialize=1)
    m.k = pyo.Param(mutable=True, initialize=0)
    m.x = pyo.Var(bounds=(0, 9))
    m.y = pyo.Var(bounds=(0, 9))
    m.z = pyo.Var()
    m.z.fix(2)
    m.link = pyo.Constraint(expr=m.x + m.y >= m.p + m.q)
    m.cost = pyo.Objective(expr=m.x + 2 * m.y)
    first_stage(m.x)
    random_param([m.p, m.q], stats.uniform(0.5, 1))
    return m


def realised(program, draw):
    return program.recourse.realised(program.slots.formulas(np.array(draw)[:, None])[:, 0])


def named(m):
    m.inner = pyo.Expression(expr=m.p * m.y + m.q)
    return 2 * m.inner + m.q * m.inner


def deep(m):
    stock = m.x
    for _ in range(60):
        stock = 1.01 * stock + m.p * m.y
    return stock


EXPRESSIONS = [
    lambda m: m.p * m.x + m.q * m.y - 3 * m.p,
    lambda m: 4 * (1 + m.p) ** 3 * m.y + 2**m.q,
    lambda m: (m.x + m.p) * m.q / (1 + m.p) - m.y / m.q,
    lambda m: -(m.p * (m.y - m.q * (m.x + 1))),
    lambda m: m.z * m.y * m.p + m.z**2 + pyo.exp(m.z * m.q) * m.x,
    lambda m: pyo.log(m.p) * m.y + pyo.sqrt(m.q) + abs(m.p - m.q) + pyo.atan(m.p) + pyo.ceil(m.q),
    lambda m: pyo.Expr_if(m.p >= 1, m.q, 3) * m.y,
    lambda m: pyo.Expr_if(pyo.inequality(0.6, m.p, m.q), m.x + 1, m.q * m.y),
    lambda m: pyo.Expr_if(m.k == 0, m.y, m.y * m.y),
    lambda m: m.y + m.y * m.p + m.k * m.x + m.y ** (m.k + 1),
    lambda m: (m.p - m.p) * m.y + np.float64(2) * m.x,
    named,
    deep,
]


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_a_row_has_the_value_that_pyomo_gives_it(expression):
    m = base()
    m.row = pyo.Constraint(expr=expression(m) + m.y <= m.q)
    program = pickle.loads(dumps(compile_model(m).program))
    for p, q, x, y in np.random.default_rng(0).uniform(0.5, 1.5, (8, 4)):
        m.p, m.q, m.x, m.y = p, q, x, y
        second, T = realised(program, [p, q])
        slack = second.row_upper - T @ [x] - second.matrix @ [y]
        assert slack[1] == pytest.approx(m.row.uslack())


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_one_scenario_has_the_optimum_that_pyomo_finds(sense):
    m = base()
    m.x.bounds = (m.p / 4, 3 * m.q)
    m.w = pyo.Var(domain=pyo.NonNegativeReals, bounds=(m.p - 1, m.q + 2))
    m.n = pyo.Var(domain=pyo.Binary)
    m.b = pyo.Block()
    m.b.range = pyo.Constraint(expr=(m.p, m.q * m.y + m.w - m.n, 6 * m.q))
    m.b.balance = pyo.Constraint(expr=m.p * m.x + m.w == 2 * m.q + m.n)
    m.off = pyo.Constraint(expr=m.x * m.y >= 100)
    m.off.deactivate()
    m.cost.set_value(m.p * m.x + m.q**2 * m.y - m.w + m.n / 3 + m.p * m.q + 3 * m.q + m.z)
    m.cost.sense = sense
    program = compile_model(m).program
    first = program.first
    for m.p, m.q in [(0.6, 1.4), (1.3, 0.9)]:
        second, T = realised(program, [m.p.value, m.q.value])
        found = optimize.milp(
            np.r_[first.cost, second.cost],
            integrality=np.r_[first.integer, second.integer],
            bounds=(np.r_[first.lower, second.lower], np.r_[first.upper, second.upper]),
            constraints=(sparse.hstack([T, second.matrix]), second.row_lower, second.row_upper),
        )
        pyo.SolverFactory("highs").solve(m)
        assert program.sense * (found.fun + program.constant) == pytest.approx(pyo.value(m.cost))


def test_rows_take_their_stage_from_what_they_hold():
    m = base()
    m.budget = pyo.Constraint(expr=m.x + m.k * m.y <= 5)
    m.always = pyo.Constraint(expr=m.x >= m.p)
    m.harmless = pyo.Constraint(expr=m.z <= 2 - 1e-9)
    m.broken = pyo.Constraint(expr=m.z >= 3)
    m.x.setub(10 * m.q)
    compiled = compile_model(m)
    assert [row.name for row in compiled.first_rows] == ["budget", "broken"]
    assert compiled.program.first.row_lower[1] == 1
    assert compiled.program.second.row_names == ("link", "always", "upper bound of x")
    assert compiled.program.second.matrix.nnz == 1


def test_a_random_equality_has_two_slots_and_zeros_behind_them():
    m = base()
    m.link.set_value(m.x + (2 + m.q) * m.y == 5 + m.p)
    program = compile_model(m).program
    assert list(program.slots.kind) == [Kind.ROW_LOWER, Kind.ROW_UPPER, Kind.W]
    assert list(program.slots.formulas.offset) == [5, 5, 2]
    second = program.second
    assert (second.row_lower[0], second.row_upper[0], second.matrix.nnz) == (0, 0, 0)


def test_affine_parts_stay_in_the_matrix_and_equal_terms_are_shared():
    m = base()
    m.rows = pyo.Constraint([2, 3], rule=lambda m, i: m.y >= i * (1 + m.p) ** 4 + m.q / i)
    formulas = compile_model(m).program.slots.formulas
    assert formulas.matrix.toarray()[1:] == pytest.approx(np.array([[0, 1 / 2, 2], [0, 1 / 3, 3]]))


def test_a_domain_that_never_binds_leaves_a_bound_affine():
    m = base()
    m.y.domain, m.y.bounds = pyo.NonNegativeReals, (m.p, None)
    assert compile_model(m).program.slots.formulas.terms == ()


def test_a_random_constant_gets_a_column_for_each_entry():
    m = base()
    m.cost.set_value(m.x + m.y + 2 * m.p + 3 * m.q + 7)
    program = compile_model(m).program
    second, _ = realised(program, [1.0, 10.0])
    assert list(second.lower[1:]) == list(second.upper[1:]) == [2, 30]
    assert program.constant == 7


def test_fixed_and_unused_first_stage_vars_stay_columns():
    m = base()
    m.spare, m.idle = pyo.Var(domain=pyo.Binary), pyo.Var()
    first_stage(m.spare, m.z)
    program = compile_model(m).program
    assert program.first.column_names == ("x", "z", "spare")
    assert (list(program.first.lower), list(program.first.upper)) == ([0, 2, 0], [9, 2, 1])
    assert program.second.column_names == ("y",)


def test_names_are_pyomos():
    m = base()
    m.b = pyo.Block(["a b", 2.5])
    m.b["a b"].v = pyo.Var([(1, "x,y"), (2, "3"), (-1, "it's")])
    m.b[2.5].v = pyo.Var(["1", 1, None])
    first_stage(m.b)
    compiled = compile_model(m)
    assert list(compiled.program.first.column_names) == [var.name for var in compiled.first_vars]


def test_an_expression_may_be_deeper_than_pythons_stack():
    m = base()
    stock = m.y
    for _ in range(3000):
        stock = 1.001 * (stock + 0 * m.k)
    m.link.set_value(stock >= m.p + m.q)
    assert compile_model(m).program.second.matrix[0, 0] == pytest.approx(1.001**3000)


def test_a_transformed_disjunction_is_read():
    m = base()
    m.either = Disjunction(expr=[[m.y <= 1], [m.y >= 2]])
    with pytest.raises(ModelError, match=r"'either.*gdp\.bigm"):
        compile_model(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert compile_model(m).program.second.integer.sum() == 2


def test_the_model_is_unchanged_and_threads_do_not_interfere():
    def text(m):
        m.pprint(stream := io.StringIO())
        return stream.getvalue()

    models = [base() for _ in range(8)]
    for k, m in enumerate(models):
        m.rows = pyo.Constraint(range(100), rule=lambda m, i, k=k: k * m.x + m.p * m.y >= i)
    before = text(models[0])
    with ThreadPoolExecutor(2) as pool:
        totals = [compiled.program.T.sum() for compiled in pool.map(compile_model, models)]
    assert totals == [1 + 100 * k for k in range(8)]
    assert text(models[0]) == before


def test_an_unused_random_param_is_reported():
    m = base()
    m.link.set_value(m.x + m.y >= m.p + pyo.value(m.q))
    with pytest.warns(SMCWarning, match="'q' appears nowhere"):
        compile_model(m)
    m.link.deactivate()
    with pytest.raises(ModelError, match="'p', 'q' appears nowhere"):
        compile_model(m)


def row(expression):
    return lambda m: m.add_component("bad", pyo.Constraint(expr=expression(m)))


def fresh(m, component):
    m.new = component
    return component


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (row(lambda m: m.x * m.y <= 1), "'bad' is nonlinear"),
        (row(lambda m: (m.p * m.x) ** 2 <= 1), "'bad' is nonlinear"),
        (row(lambda m: (m.p * m.x) * m.y <= 1), "'bad' is nonlinear"),
        (row(lambda m: m.p / m.y <= 1), "'bad' is nonlinear"),
        (row(lambda m: pyo.Expr_if(m.y >= 1, 1, 2) <= m.x), "'bad' is nonlinear"),
        (row(lambda m: pyo.inequality(m.x, m.y, 3)), "'bad' has a Var in a bound"),
        (row(lambda m: m.y / m.k <= 1), "'bad' divides by zero"),
        (row(lambda m: m.y >= pyo.sqrt(m.p - 0.6)), "'bad' is nan when p = 0.5"),
        (row(lambda m: m.y * float("nan") <= 1), "'y' in Constraint 'bad' is nan"),
        (row(lambda m: m.y >= m.k + float("inf")), "'bad' is inf"),
        (row(lambda m: m.y >= fresh(m, pyo.Param(mutable=True))), "'new', which has no value"),
        (row(lambda m: m.y >= fresh(pyo.ConcreteModel(), pyo.Var())), "not one of its own"),
        (row(lambda m: m.y >= fresh(m, pyo.Var(domain=[1, 5]))), "'new' has the domain"),
        (lambda m: m.y.fix(), "fixed Var 'y', which has no value"),
        (lambda m: m.cost.set_value(abs(m.y)), "Objective 'cost' is nonlinear"),
        (lambda m: m.cost.deactivate(), "no active objective"),
        (lambda m: fresh(m, pyo.Objective(expr=m.x)), "'cost', 'new'"),
        (lambda m: random_param([m.p, m.q], None), "no random Param"),
        (
            lambda m: m.add_component("s", pyo.SOSConstraint(var=fresh(m, pyo.Var([1, 2])), sos=1)),
            "SOSConstraint 's'",
        ),
        (
            lambda m: m.add_component("l", pyo.LogicalConstraint(expr=~fresh(m, pyo.BooleanVar()))),
            "LogicalConstraint 'l'",
        ),
    ],
)
def test_what_is_no_two_stage_linear_program_is_refused(spoil, words):
    m = base()
    spoil(m)
    with pytest.raises(ModelError, match=words):
        compile_model(m)


def test_a_model_must_be_concrete_and_annotated():
    with pytest.raises(ModelError, match="create_instance"):
        compile_model(pyo.AbstractModel())
    m = pyo.ConcreteModel()
    with pytest.raises(ModelError, match="no annotations"):
        compile_model(m)
    random_param(fresh(m, pyo.Param(mutable=True)), stats.norm())
    with pytest.raises(ModelError, match="no first-stage Var"):
        compile_model(m)
