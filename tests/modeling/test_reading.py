"""Whatever Pyomo's linear writers take is read, against closed forms and plain recurrences."""

import pickle
from math import inf

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.core.base import constraint, objective
from pyomo.core.base.matrix_constraint import MatrixConstraint
from scipy import stats

import pyomo_smc as smc
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.runtime.cluster.pickling import dumps


def newsvendor():
    """Ordering 100 earns 700 / 3."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=100)
    m.off, m.cap = pyo.Param(mutable=True, initialize=0), pyo.Param(mutable=True, initialize=inf)
    m.order, m.shut = pyo.Var(bounds=(0, 200)), pyo.Var()
    m.shut.fix(0)
    m.sold = pyo.Var(bounds=(0, m.demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(expr=5 * m.sold - 2 * m.order, sense=pyo.maximize)
    smc.first_stage(m.order)
    smc.random_param(m.demand, smc.Discrete([60, 100, 150]))
    return m


def optimum(m):
    return pyo.SolverFactory("smc").solve(m, threads=1, method="extensive").smc.objective.mean


def at(program, draw):
    return program.recourse.realised(program.slots.formulas(np.array(draw, float)[:, None])[:, 0])


@pytest.mark.parametrize(
    "zero",
    [
        lambda m: 0 * m.order**2,
        lambda m: pyo.exp(m.sold) * m.off,
        lambda m: m.off * m.order * m.sold,
        lambda m: m.sold * (m.shut * m.order),
        lambda m: m.shut * (m.demand * m.order**2 + m.sold) / 3,
        lambda m: (m.order - m.order) * pyo.log(m.sold),
        lambda m: m.off * m.demand / m.sold,
        lambda m: (m.order * m.sold) ** m.off - 1,
        lambda m: m.sold ** (m.shut + 1) - m.sold / (1 + m.off * m.order),
        lambda m: pyo.Expr_if(m.off * m.sold >= 1, m.sold**2, 0),
        lambda m: pyo.cos(m.off * m.sold) - 1,
    ],
)
def test_a_nonlinear_term_that_is_switched_off_is_dropped(zero):
    m = newsvendor()
    m.profit.expr += zero(m)
    assert optimum(m) == pytest.approx(700 / 3)


def test_a_row_without_limits_may_be_nonlinear():
    m = newsvendor()
    m.idle = pyo.Constraint(expr=m.sold**2 <= m.cap)
    assert optimum(m) == pytest.approx(700 / 3)


def test_an_external_function_of_constants_may_take_text():
    m = newsvendor()
    m.length = pyo.ExternalFunction(lambda text, more: len(text) + more)
    m.shelf = pyo.Constraint(expr=m.order <= m.length("abc", m.off + 87))
    assert optimum(m) == pytest.approx(220)


def limited(law, limit, clip=None):
    m = newsvendor()
    m.share = pyo.Param(mutable=True, initialize=1)
    smc.random_param(m.share, law, clip=clip)
    m.truck = pyo.Constraint(expr=m.sold <= limit(m))
    m.spare = pyo.Var(bounds=(-limit(m), limit(m)))
    m.use = pyo.Constraint(expr=m.spare >= m.sold)
    return compile_model(m).program


@pytest.mark.parametrize(
    ("law", "limit"),
    [
        (smc.Discrete([0.5, 1]), lambda m: m.cap * m.share),
        (stats.uniform(), lambda m: m.cap * (1 - m.share) * m.demand),
        (stats.expon(), lambda m: m.cap / m.share + m.demand),
        (stats.expon(), lambda m: m.cap * (m.share * m.demand)),
        (stats.norm(), lambda m: m.cap * pyo.exp(m.share)),
        (stats.norm(), lambda m: (m.cap + m.share) * (1 + m.share**2)),
        (stats.uniform(-2, 1), lambda m: -m.cap * m.share),
    ],
)
def test_an_infinite_limit_stays_infinite(law, limit):
    second = limited(law, limit).second
    assert second.row_names == ("stock", "use")
    assert (second.lower[1], second.upper[1]) == (-inf, inf)


@pytest.mark.parametrize(
    ("law", "clip"), [(smc.Discrete([0, 1]), None), (stats.norm(9), None), (stats.norm(), (0, 1))]
)
def test_infinity_times_what_may_be_zero_is_refused(law, clip):
    with pytest.raises(smc.ModelError, match="'truck' multiplies infinity"):
        limited(law, lambda m: m.cap * m.share, clip)


CHAINS = {
    "product": lambda s, g: s * (1 + g),
    "shared": lambda s, g: s + g * s,
    "damped": lambda s, g: 0.999 * s + g * s + g,
    "affine": lambda s, g: 0.5 * (s + g) + 0.499 * s,
    "curved": lambda s, g: s + g / (1 + s * s),
}


@pytest.mark.parametrize("step", CHAINS.values(), ids=CHAINS)
def test_a_long_chain_of_params_is_read_in_proportion_to_its_length(step):
    m, length = newsvendor(), 500
    m.g = pyo.Param(range(length), mutable=True, initialize=0)
    smc.random_param(m.g, stats.norm(0, 0.01))
    draw = np.random.default_rng(0).normal(0, 0.01, length)
    price, expected = 5, 5
    for t in range(length):
        price, expected = step(price, m.g[t]), step(expected, draw[t])
    m.profit.set_value(price * m.sold - 2 * m.order)
    program = pickle.loads(dumps(compile_model(m).program))
    assert at(program, [100, *draw])[0].cost[0] == pytest.approx(-expected, rel=1e-10)
    assert sum(len(call.arguments) for call in program.slots.formulas.calls) < 100 * length
    assert program.slots.formulas.dependence.nnz == 1 + length
    assert "cost of sold" in smc.describe(m)


def test_a_long_shared_chain_of_vars_is_read():
    m, length = newsvendor(), 300
    m.put = pyo.Var(range(length))
    stock = m.order
    for t in range(length):
        stock = 0.5 * stock + stock * m.demand / 200 + m.put[t] + 1
    m.keep = pyo.Constraint(expr=pyo.inequality(0, stock, 9))
    second, T = at(compile_model(m).program, [99.8])
    kept = 0.999 ** np.arange(length)[::-1]
    assert second.matrix.toarray()[1, 1:] == pytest.approx(kept)
    assert (T[1, 0], second.row_lower[1]) == pytest.approx((0.999**length, -kept.sum()))
    m.keep.set_value(stock * stock <= 1)
    with pytest.raises(smc.ModelError, match="'keep' is nonlinear"):
        compile_model(m)


@pytest.mark.parametrize("inner", [0, 1])
def test_sums_that_continue_one_another_are_read(inner):
    m, length = newsvendor(), 200
    m.put = pyo.Var(range(length))
    stock = 2 * (m.order + 1)
    for put in m.put.values():
        stock = stock + 0.01 * (stock + put) if inner else stock + 0.01 * stock + put
    m.keep = pyo.Constraint(expr=stock <= 9)
    program = compile_model(m).program
    grown = 1.01 ** np.arange(length)[::-1] * (0.01 if inner else 1)
    assert program.second.matrix.toarray()[1, 1:] == pytest.approx(grown)
    assert program.second.row_upper[1] == pytest.approx(9 - 2 * 1.01**length)


def test_a_shared_chain_can_be_recorded():
    m = newsvendor()
    optimum(m)
    worth = m.sold
    for _ in range(1500):
        worth = worth + worth * m.demand / 1e5
    draws = smc.evaluate(m, record=[worth], threads=1).scenarios
    demand = draws["demand"].to_numpy()
    expected = np.minimum(demand, 100) * (1 + demand / 1e5) ** 1500
    assert draws.iloc[:, 1].to_numpy() == pytest.approx(expected)


def test_rates_pass_back_through_shared_terms():
    m = newsvendor()
    price = m.demand
    for _ in range(50):
        price = price + price * m.demand / 1e4
    m.profit.set_value(price * m.sold)
    formulas, draw = compile_model(m).program.slots.formulas, np.array([[100.0]])
    rates = formulas.matrix[[1]].toarray().T
    slope = rates[0] + formulas.whole_plan.carried_back(draw, rates[1:])[0]
    assert slope == pytest.approx(-(1.01**50 + 0.5 * 1.01**49), rel=1e-5)


def test_templates_are_read_as_they_were_built_and_stay_templates(monkeypatch):
    monkeypatch.setattr(constraint, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(objective, "TEMPLATIZE_OBJECTIVES", True)
    m, price = pyo.ConcreteModel(), 5
    m.I, m.J = pyo.Set(initialize=["a", "b"]), pyo.RangeSet(2)
    m.IJ = pyo.Set(initialize=[(i, j) for i in m.I for j in m.J])
    m.demand = pyo.Param(m.I, mutable=True, initialize=100)
    m.order, m.sold = pyo.Var(m.I, bounds=(0, None)), pyo.Var(m.I, m.J)
    m.stock = pyo.Constraint(m.I, rule=lambda m, i: sum(m.sold[i, j] for j in m.J) <= m.order[i])
    m.half = pyo.Constraint(m.I, m.J, rule=lambda m, i, j: (0, m.sold[i, j], m.demand[i] / 2))
    m.loose = pyo.Constraint(m.IJ, rule=lambda m, i, j: m.sold[i, j] <= 500 * j)
    m.shelf = pyo.Constraint(rule=lambda m: sum(m.order[i] for i in m.I) <= 180)
    m.profit = pyo.Objective(
        rule=lambda m: sum(price * sum(m.sold[i, j] for j in m.J) - 2 * m.order[i] for i in m.I),
        sense=pyo.maximize,
    )
    price = 50
    smc.first_stage(m.order)
    smc.random_param(m.demand, smc.Discrete([60, 100, 150]))
    assert optimum(m) == pytest.approx(440)
    for data in (m.stock["a"], m.half["b", 2], m.loose["a", 1], m.shelf, m.profit):
        assert hasattr(data, "template_expr")


def test_a_matrix_constraint_is_refused():
    m = newsvendor()
    m.shelf = MatrixConstraint(
        [2.0, 1.0], [0, 1], [0, 1, 2], [None, 0], [180, inf], [m.order, m.sold]
    )
    with pytest.raises(smc.ModelError, match=r"'shelf'.*indexed Constraint"):
        compile_model(m)
    m.shelf.deactivate()
    assert optimum(m) == pytest.approx(700 / 3)


def test_an_empty_domain_is_refused():
    m = newsvendor()
    m.some, m.others = pyo.Set(initialize=[1]), pyo.Set(initialize=[2])
    m.order.domain = m.some & m.others
    with pytest.raises(smc.ModelError, match=r"'order'.*empty"):
        compile_model(m)


@pytest.mark.parametrize(
    "call",
    [
        lambda k: smc.first_stage(k.x),
        lambda k: smc.second_stage(k),
        lambda k: smc.random_param(k.p, stats.norm()),
        lambda k: pyo.SolverFactory("smc").solve(k),
        smc.describe,
        smc.evaluate,
    ],
)
def test_a_kernel_model_is_refused(call):
    k = pmo.block()
    k.x, k.p = pmo.variable(), pmo.parameter(1)
    with pytest.raises(smc.ModelError, match=r"pyomo\.kernel.*ConcreteModel"):
        call(k)


def test_piecewise_is_refused_in_sos2_form_with_a_cure_that_works():
    def discounted(**form):
        m = newsvendor()
        m.paid = pyo.Var()
        points = {"pw_pts": [0, 100, 200], "f_rule": [0, 200, 250], "pw_constr_type": "EQ"}
        m.tariff = pyo.Piecewise(m.paid, m.order, **points, **form)
        m.profit.set_value(5 * m.sold - m.paid)
        smc.first_stage(m.paid, m.tariff)
        return m

    with pytest.raises(smc.ModelError, match=r"'tariff'.*pw_repn=\"INC\""):
        compile_model(discounted())
    assert optimum(discounted(pw_repn="INC")) == pytest.approx(5 * 310 / 3 - 225)
