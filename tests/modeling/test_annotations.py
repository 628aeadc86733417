"""What the annotation calls accept, refuse and remember."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import stats

from pyomo_smc.errors import ModelError
from pyomo_smc.laws.definitions import Discrete, Scenarios
from pyomo_smc.modeling.annotations.calls import first_stage, random_param, second_stage
from pyomo_smc.modeling.compiler.compiled import compile_model


def cover(m, i):
    return m.x[i] + m.y[i] >= m.d[i] + m.e


def cost(m):
    return sum(m.x[i] + 2 * m.y[i] for i in m.I)


def build(kind=pyo.ConcreteModel, ordered=True):
    m = kind()
    m.I = pyo.Set(initialize=["b", "a", "c"], ordered=ordered)
    m.d = pyo.Param(m.I, mutable=True)
    m.e = pyo.Param(mutable=True, initialize=0)
    m.x = pyo.Var(m.I, domain=pyo.NonNegativeReals)
    m.y = pyo.Var(m.I, domain=pyo.NonNegativeReals)
    m.cover = pyo.Constraint(m.I, rule=cover)
    m.cost = pyo.Objective(rule=cost)
    first_stage(m.x)
    return m


def means(m):
    distribution = compile_model(m).distribution
    return dict(zip(distribution.names, distribution.mean, strict=True))


MEANS = {"d[b]": 1, "d[a]": 2, "d[c]": 3}
LAWS = {
    "array": stats.norm([1, 2, 3], 1),
    "new style": stats.Normal(mu=[1, 2, 3], sigma=1),
    "Series": stats.norm(pd.Series({"a": 2, "b": 1, "c": 3}), 1),
    "dict": {"a": stats.poisson(2), "b": Discrete([0, 2]), "c": stats.Normal(mu=3, sigma=1)},
    "rule": lambda m, i: stats.norm(m.I.ord(i), 1),
    "joint": stats.multivariate_normal([1, 2, 3]),
    "table": Scenarios(pd.DataFrame({"c": [2, 4], "d[a]": [2, 2], "b": [0, 2]})),
}


@pytest.mark.parametrize("kind", [pyo.ConcreteModel, pyo.AbstractModel])
@pytest.mark.parametrize("law", LAWS)
def test_laws_reach_their_entries_and_survive_copies(law, kind):
    m = build(kind)
    random_param(m.d, LAWS[law])
    m = m.create_instance()
    for copy in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        assert means(copy) == pytest.approx(MEANS)
        assert compile_model(copy).first_vars[0] is copy.x["b"]


def test_a_pickled_abstract_model_keeps_a_new_style_normal():
    m = build(pyo.AbstractModel)
    random_param(m.d, LAWS["new style"])
    assert means(pickle.loads(pickle.dumps(m)).create_instance()) == MEANS


def test_later_calls_win_from_abstract_model_to_build_action_to_instance():
    m = build(pyo.AbstractModel)
    random_param(m.d, stats.norm(1, 1))
    m.action = pyo.BuildAction(rule=lambda m: random_param([m.d["a"], m.d["c"]], stats.norm(2, 1)))
    instance = m.create_instance()
    random_param(instance.d["c"], stats.norm(3, 1))
    assert means(instance) == MEANS
    assert means(m.create_instance())["d[c]"] == 2


def test_a_clone_is_annotated_apart_from_its_original():
    m = build()
    random_param(m.d, LAWS["array"])
    random_param(m.clone().d, stats.norm(9, 1))
    assert means(m) == MEANS


def test_none_removes_a_law():
    m = build()
    random_param([m.d, m.e], stats.norm(5, 1))
    random_param(m.e, None)
    assert list(means(m)) == list(MEANS)


def grid():
    m = pyo.ConcreteModel()
    m.d = pyo.Param([1, 2], ["a", "b", "c"], mutable=True)
    m.x = pyo.Var()
    first_stage(m.x)
    return m


def grid_means(m):
    m.cost = pyo.Objective(expr=m.x + sum(m.d[i] for i in m.d.index_set()))
    return list(means(m).values())


def test_a_slice_reaches_entries_without_values():
    m = grid()
    random_param(m.d[1, :], stats.norm([1, 2, 3], 1))
    random_param(m.d[2, :], stats.norm(pd.Series({"c": 6, "a": 4, "b": 5}), 1))
    assert len(m.d) == 0
    assert grid_means(m) == [1, 2, 3, 4, 5, 6]


def test_two_dimensional_parameters_follow_the_index_sets():
    table = pd.DataFrame([[6, 4, 5], [3, 1, 2]], index=[2, 1], columns=["c", "a", "b"])
    for loc in (table, [[1, 2, 3], [4, 5, 6]]):
        m = grid()
        random_param(m.d, stats.norm(loc, 1))
        assert grid_means(m) == [1, 2, 3, 4, 5, 6]
    with pytest.raises(ModelError, match="Transpose"):
        random_param(m.d, stats.norm(np.ones((3, 2)), 1))


def part(b, t=0):
    b.d = pyo.Param(mutable=True)
    b.x = pyo.Var(bounds=(b.d, None))
    return b


def test_slices_references_and_blocks():
    m = pyo.ConcreteModel()
    m.b = pyo.Block([1, 2], rule=part)
    m.cost = pyo.Objective(expr=sum(m.b[:].x))
    first_stage(m.b[1])
    for target in (m.b[:].d, pyo.Reference(m.b[:].d)):
        random_param(target, {2: stats.norm(20, 1), 1: stats.norm(10, 1)})
        assert means(m) == {"b[1].d": 10, "b[2].d": 20}
    assert compile_model(m).program.first.column_names == ("b[1].x",)


@pytest.mark.parametrize("way", ["rule", "attached model", "attached block", "returned"])
def test_a_block_may_annotate_itself(way):
    def annotated(b):
        part(b)
        first_stage(b.x)
        random_param(b.d, stats.norm(4, 1))
        return b

    m = pyo.ConcreteModel()
    if way == "rule":
        m.b = pyo.Block(rule=annotated)
    elif way == "returned":
        m.b = pyo.Block(rule=lambda b: annotated(pyo.ConcreteModel()))
    else:
        m.b = annotated(pyo.ConcreteModel() if "model" in way else pyo.Block(concrete=True))
    m.cost = pyo.Objective(expr=m.b.x)
    assert means(m) == means(m.clone()) == {"b.d": 4}


def test_an_unordered_set_takes_labels_but_not_positions():
    m = build(ordered=False)
    for law in (LAWS["array"], LAWS["joint"], Scenarios([[1, 2, 3]])):
        with pytest.raises(ModelError, match="unordered"):
            random_param(m.d, law)
    random_param(m.d, LAWS["Series"])
    assert means(m) == MEANS


def test_a_product_with_a_range_is_ordered():
    m = build()
    m.table = pyo.Param(m.I, range(2), mutable=True)
    m.more = pyo.Constraint(m.I, range(2), rule=lambda m, i, k: m.y[i] >= m.table[i, k])
    m.d.store_values(1)
    random_param(m.table, stats.norm(np.arange(6).reshape(3, 2), 1))
    assert means(m)["table[a,1]"] == 3


def test_one_table_in_two_calls_shows_the_list_form():
    m, table = build(), np.array([[1.0], [3.0]])
    random_param(m.d, stats.norm())
    random_param(m.e, Scenarios(table))
    random_param(m.e, Scenarios(table))
    with pytest.raises(ModelError, match=r"random_param\(\[m.e, m.d\['a'\]\]"):
        random_param(m.clone().d["a"], Scenarios(table))
    random_param(m.d["a"], Scenarios(table.copy()))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: random_param(m.frozen, stats.norm()), "'frozen' is not mutable"),
        (lambda m: random_param(m.frozen[:], stats.norm()), "'frozen' is not mutable"),
        (lambda m: random_param(m.frozen[1], stats.norm()), "mutable=True"),
        (lambda m: random_param(m.x, stats.norm()), "'x', which is not a Param"),
        (lambda m: random_param(2 * m.e, stats.norm()), "not a Param"),
        (lambda m: random_param([], stats.norm()), "empty"),
        (lambda m: random_param([m.d, m.d["a"]], stats.norm()), r"d\[a\] twice"),
        (lambda m: random_param([m.e, build().d], stats.norm()), "another model"),
        (lambda m: random_param(m.d["a"], stats.norm()), "part of the joint law"),
        (lambda m: random_param(m.d["a"], None), "part of the joint law"),
        (lambda m: random_param([m.e, m.d], stats.norm([0, 0, 0, np.nan])), r"d\[c\]"),
        (lambda m: random_param(m.d, lambda m: stats.norm()), "rule that raised TypeError"),
        (lambda m: random_param(m.e, stats.norm(m.e, 1)), "'e'"),
        (lambda m: random_param(m.e, stats.norm(), clip=(2, 1)), "clip="),
        (lambda m: random_param(m.e, stats.norm(), clip=0), "clip="),
        (lambda m: first_stage(m.y, m.cover), "'cover', which is not a Var"),
        (lambda m: first_stage(), "no Var"),
        (lambda m: second_stage(m.y, m.x["a"]), r"'x\[a\]' is listed in both"),
    ],
)
def test_a_refused_call_changes_nothing(call, words):
    m = build()
    m.frozen = pyo.Param([1], initialize=3)
    random_param(m.d, LAWS["joint"])
    with pytest.raises(ModelError, match=words):
        call(m)
    assert means(m) == MEANS
    assert compile_model(m).program.first.columns == 3


def test_second_stage_makes_the_lists_exhaustive():
    m = build()
    random_param(m.d, stats.norm())
    second_stage(m.y["a"], m.y["b"])
    with pytest.raises(ModelError, match=r"'y\[c\]' is in neither"):
        compile_model(m)
    second_stage(m.y["c"])
    assert compile_model(m).program.second.columns == 3


def test_an_ordinary_solver_is_not_disturbed():
    m = build()
    m.d.store_values(4)
    random_param(m.d, LAWS["table"])
    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(m.cost) == pytest.approx(12)
