"""Models that change after they are annotated: the right optimum, a warning or a refusal."""

import copy
import gc
import itertools
import pickle
import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunction
from scipy import stats

import pyomo_smc as smc
from pyomo_smc.modeling.compiler.compiled import compile_model
from shops import (
    DEMANDS,
    PENALISED,
    PLAIN,
    borrow_param,
    clone_block,
    disjoin,
    empty_domain,
    extensive_form,
    grow,
    piecewise,
    redeclare_param,
    redeclare_var,
    relax,
    scale,
    shared,
    shop,
    switched_off,
    total,
    town,
    transfer,
    transform,
    undiscretised,
    unlimited,
)

pytestmark = pytest.mark.filterwarnings("error::pyomo_smc.SMCWarning")


def optimum(m):
    return pyo.SolverFactory("smc").solve(m, threads=1).smc.objective.mean


@pytest.mark.parametrize("duplicate", [clone_block, transfer])
def test_a_copied_block_keeps_its_law_and_stage(duplicate):
    m = town()
    duplicate(m)
    for same in (total(m), m.clone(), copy.deepcopy(m), pickle.loads(pickle.dumps(m))):
        assert optimum(same) == pytest.approx(2 * PLAIN)


def test_a_cloned_block_is_annotated_apart_and_can_leave_its_model():
    m = town()
    m.south = m.north.clone()
    smc.random_param(m.south.demand, smc.Discrete([10]))
    assert optimum(total(m)) == pytest.approx(PLAIN + 30)
    other = pyo.ConcreteModel()
    other.only = pickle.loads(pickle.dumps(m.north.clone()))
    assert optimum(total(other)) == pytest.approx(PLAIN)


def test_two_annotated_models_merge():
    m, other = town(), pyo.ConcreteModel()
    shop(other)
    m.transfer_attributes_from(other)
    assert optimum(total(m)) == pytest.approx(2 * PLAIN)


def test_a_cloned_joint_law_is_drawn_apart_unless_it_is_a_table():
    m = town()
    smc.random_param(m.north.demand, stats.multivariate_normal([100], [[4]]))
    m.south = m.north.clone()
    rng = np.random.default_rng(0)
    draws = compile_model(total(m)).distribution.draw(rng.random((2, 2000)), rng)
    assert np.cov(draws) == pytest.approx(4 * np.eye(2), abs=0.5)
    m = town()
    smc.random_param(m.north.demand, smc.Scenarios([[60], [100]]))
    m.south = m.north.clone()
    with pytest.raises(smc.ModelError, match=r"'north.demand' and 'south.demand' have one"):
        compile_model(total(m))
    smc.random_param([m.north.demand, m.south.demand], smc.Scenarios([[60, 60], [100, 100]]))
    assert optimum(m) == pytest.approx(2 * 200)


def test_a_block_cloned_before_its_abstract_law_is_read_is_refused():
    m = pyo.AbstractModel()
    m.b = pyo.Block()
    m.b.d, m.b.x = pyo.Param(mutable=True, initialize=1), pyo.Var()
    smc.first_stage(m.b.x)
    smc.random_param(m.b.d, smc.Discrete(DEMANDS))
    m = m.create_instance()
    m.c = m.b.clone()
    with pytest.raises(smc.ModelError, match=r"'c.d' has lost the law"):
        compile_model(m)


def test_a_var_declared_again_needs_a_stage_again():
    m = town()
    m.south = m.north.clone()
    redeclare_var(total(m))
    for same in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        with pytest.raises(smc.ModelError, match=r"Var 'north.order' was declared again"):
            compile_model(same)
    smc.first_stage(m.north.order)
    assert optimum(m) == pytest.approx(2 * PLAIN)


def test_a_param_declared_again_needs_a_law_and_new_expressions():
    m = town()
    m.south = m.north.clone()
    redeclare_param(total(m))
    with pytest.raises(smc.ModelError, match=r"Param 'north.demand' was declared again"):
        compile_model(m)
    smc.random_param(m.north.demand, None)
    with pytest.raises(smc.ModelError, match=r"'demand', which is not one of its own"):
        compile_model(m)
    m.north.sold.setub(m.north.demand)
    m.north.profit = 5 * m.north.sold - 2 * m.north.order
    assert optimum(m) == pytest.approx(300 + PLAIN)


def test_a_block_may_be_deleted_but_not_replaced_without_annotations():
    m = town()
    m.south = m.north.clone()
    m.del_component("north")
    assert optimum(total(m)) == pytest.approx(PLAIN)
    m.north = pyo.Block()
    m.north.order = pyo.Var()
    with pytest.raises(smc.ModelError, match=r"'north.order' was declared again"):
        compile_model(m)


def test_a_deleted_first_stage_is_missed():
    m = town()
    m.north.del_component("order")
    with pytest.raises(smc.ModelError, match="no first-stage Var"):
        compile_model(m)


def test_a_param_of_another_model_may_not_be_random():
    m, other = town(penalty=1), town()
    other.cap = pyo.Param([1], mutable=True, initialize=900)
    m.cap = pyo.Constraint(expr=m.north.order <= other.cap[1])
    assert optimum(m) == pytest.approx(PENALISED)
    m.stray = pyo.Constraint(expr=m.north.sold <= other.north.demand)
    with pytest.raises(smc.ModelError, match=r"'north.demand', which is not one of its own"):
        compile_model(m)
    m.del_component("stray")
    del other
    gc.collect()
    with pytest.warns(smc.SMCWarning, match="no longer exists"):
        compile_model(m)


@pytest.mark.parametrize("target", [lambda p: p, lambda p: p[:], lambda p: pyo.Reference(p)])
def test_new_indices_need_a_law(target):
    grow(m := town(), target)
    with pytest.raises(smc.ModelError, match=r"'fee\[2\]' has no law"):
        compile_model(m)
    smc.random_param(m.fee[2], None)
    assert optimum(m) == pytest.approx(PLAIN + 7)


def test_a_law_for_one_entry_says_nothing_of_new_ones():
    grow(m := town(), lambda p: p[1])
    assert optimum(m) == pytest.approx(PLAIN + 7)


@pytest.mark.parametrize("assigned", [False, True])
def test_a_reference_stands_for_its_entries(assigned):
    m = town()
    m.b = pyo.Block([1, 2], rule=lambda b, i: b.add_component("x", pyo.Var()))
    reference = pyo.Reference(m.b[:].x)
    if assigned:
        m.xs = reference
    smc.first_stage(reference)
    m.c = pyo.Block()
    m.c.transfer_attributes_from(m.b[1].clone())
    names = compile_model(m).program.first.column_names
    assert names == ("north.order", "b[1].x", "b[2].x", "c.x")


def test_a_fixed_var_keeps_its_random_bound():
    m = town()
    m.north.sold.fix(50)
    assert optimum(m) == pytest.approx(150)
    m.north.sold.fix(90)
    assert pyo.SolverFactory("smc").solve(m, threads=1).smc.termination == "infeasible"


@pytest.mark.parametrize("scheme", ["dae.finite_difference", "dae.collocation"])
def test_a_differential_equation_must_be_discretised(scheme):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 4))
    m.use = pyo.Param(mutable=True, initialize=10)
    m.level = pyo.Var(m.t, domain=pyo.NonNegativeReals)
    m.change = DerivativeVar(m.level)
    m.drain = pyo.Constraint(m.t, rule=lambda m, t: m.change[t] == -m.use)
    m.held = Integral(m.t, wrt=m.t, rule=lambda m, t: m.level[t])
    m.cost = pyo.Objective(expr=m.held)
    smc.first_stage(m.level[0])
    smc.random_param(m.use, smc.Discrete([4, 16]))
    with pytest.raises(smc.ModelError, match="'change' is not discretised"):
        compile_model(m)
    transform(m, scheme, nfe=2)
    # The level starts at 64, and is 64 - 2 * 10 on average.
    assert optimum(m) == pytest.approx(4 * 44)


def rental(place):
    m = pyo.ConcreteModel()
    m.need = pyo.Param(mutable=True, initialize=50)
    m.size = pyo.Var(bounds=(0, 200))
    m.rented = pyo.Var(bounds=(0, 150 + m.need if place == "bound" else 200))
    enough = m.size - m.need >= 0 if place == "body" else m.size >= m.need
    m.either = Disjunction(expr=[[enough], [m.rented >= 30]])
    m.cost = pyo.Objective(expr=m.size + 4 * m.rented)
    smc.first_stage(m.size)
    smc.random_param(m.need, smc.Discrete([20, 50, 180], [0.45, 0.45, 0.1]))
    return m


@pytest.mark.parametrize(
    ("place", "name", "options"),
    [
        ("limit", "gdp.bigm", {}),
        ("limit", "gdp.hull", {}),
        ("body", "gdp.bigm", {"bigM": 1000}),
        ("bound", "gdp.bigm", {"bigM": 1000}),
    ],
)
def test_safe_disjunctions_are_solved(place, name, options):
    m = pyo.TransformationFactory(name).create_using(rental(place), **options)
    assert optimum(m) == pytest.approx(50 + 0.1 * 120)


@pytest.mark.parametrize("place", ["body", "bound"])
@pytest.mark.parametrize(
    ("name", "kind"), [("gdp.bigm", smc.SMCWarning), ("gdp.hull", smc.ModelError)]
)
def test_a_value_frozen_in_a_disjunction_is_reported(place, name, kind):
    transform(m := rental(place), name)
    for same in (m, m.clone()):
        with pytest.raises(kind, match=r"Param 'need'.*bigM="):
            compile_model(same)


def test_a_set_bound_frozen_by_the_hull_is_reported():
    m = rental("limit")
    m.rented.setub(m.need)
    transform(m, "gdp.hull")
    with pytest.raises(smc.SMCWarning, match=r"'rented' is the current value of random Param"):
        compile_model(m)


@pytest.mark.parametrize(
    ("limit", "kind"),
    [("bound", smc.ModelError), ("rule", smc.ModelError), ("set", smc.ModelError)],
)
def test_a_bound_frozen_by_scaling_is_reported(limit, kind):
    scale(m := town(limit=limit, penalty=1))
    with pytest.raises(kind, match=r"scale_model.*'north.sold'"):
        compile_model(m)


def test_scaling_keeps_random_constraints_and_renamed_stages():
    m = town(limit="row", penalty=1)
    m.scaling_factor = pyo.Suffix()
    m.scaling_factor[m.north.sold] = 0.1
    scaled = pyo.TransformationFactory("core.scale_model").create_using(m)
    assert optimum(scaled) == pytest.approx(PENALISED)


@pytest.mark.parametrize(
    ("limit", "change"),
    [
        ("bound", fbbt),
        ("rule", fbbt),
        ("row", fbbt),
        ("bound", relax),
        ("rule", relax),
        ("set", fbbt),
        ("set", relax),
    ],
)
def test_a_bound_taken_from_current_values_is_reported(limit, change):
    change(m := town(limit=limit, penalty=1, domain=pyo.Integers))
    with pytest.raises(smc.SMCWarning, match=r"upper bound of Var 'north.sold' is now the number"):
        compile_model(m)


def test_a_bound_set_after_the_law_and_then_scaled_is_reported():
    m = town(limit="none", penalty=1)
    m.north.sold.setub(m.north.demand)
    scale(m)
    with pytest.raises(smc.SMCWarning, match=r"scale_model.*'north.sold'"):
        compile_model(m)


@pytest.mark.parametrize(
    "presolve",
    [
        lambda m: fbbt(m, deactivate_satisfied_constraints=True),
        lambda m: transform(m, "contrib.constraints_to_var_bounds"),
    ],
)
def test_a_random_constraint_turned_into_a_bound_is_reported(presolve):
    presolve(m := town(limit="row", penalty=1))
    with pytest.raises(smc.SMCWarning, match=r"'north.market' is deactivated"):
        compile_model(m)


def test_bounds_that_the_user_chose_are_not_reported():
    m = town(limit="row", now=400)
    assert optimum(m) == pytest.approx(PLAIN)
    for limit in ("row", "bound"):
        m = town(limit=limit, penalty=1)
        m.north.sold.setub(50)
        assert optimum(m) == pytest.approx(6 * 50 - 100 - 310 / 3)


COPIES = [
    lambda m: m,
    lambda m: m.clone(),
    copy.deepcopy,
    lambda m: pickle.loads(pickle.dumps(m)),
]
# None of these alters what a shop is meant to earn.
HARMLESS = [
    clone_block,
    transfer,
    relax,
    switched_off,
    unlimited,
    shared,
    disjoin("gdp.bigm", bigM=1000),
]
HARMFUL = [
    redeclare_var,
    redeclare_param,
    borrow_param,
    grow,
    undiscretised,
    disjoin("gdp.bigm"),
    disjoin("gdp.hull"),
    scale,
    fbbt,
    empty_domain,
    piecewise,
]


@pytest.mark.parametrize("seed", range(4))
def test_a_changed_model_is_solved_rightly_or_reported(seed):
    rng = np.random.default_rng(seed)
    for last in [None, None, None, *HARMFUL]:
        data = {
            "demands": rng.integers(20, 300, 3).tolist(),
            "price": rng.uniform(3, 9),
            "penalty": rng.uniform(0.5, 2),
        }
        limit = rng.choice(["bound", "rule", "row", "set"])
        m = town(limit=limit, now=int(rng.integers(20, 300)), **data)
        shops = 1
        for change in itertools.compress(HARMLESS, rng.random(len(HARMLESS)) < 0.4):
            # Pyomo's own transformations cannot take all of these.
            if last is None or change in (clone_block, transfer, relax):
                change(m)
                shops += change in (clone_block, transfer)
                m = rng.choice(COPIES)(total(m))
        if last is not None:
            last(m)
        with warnings.catch_warnings():
            warnings.simplefilter("error", smc.SMCWarning)
            try:
                # Pyomo cannot pickle a DerivativeVar or a Piecewise.
                found = optimum(m if last in (undiscretised, piecewise) else rng.choice(COPIES)(m))
            except (smc.ModelError, smc.SMCWarning):
                assert last is not None
                continue
        assert found == pytest.approx(shops * extensive_form(**data), rel=1e-5, abs=1e-4), last
