"""The account of how a model was read."""

import pyomo.environ as pyo
import pytest
from scipy import stats

from pyomo_smc.laws.definitions import Scenarios
from pyomo_smc.modeling.annotations.calls import first_stage, random_param
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.modeling.reporting.description import describe, stage_names


def shops(count):
    def shop(b, i):
        b.demand = pyo.Param(mutable=True)
        b.sold = pyo.Var(bounds=(None, b.demand))
        b.stock = pyo.Constraint(expr=b.sold <= m.fresh * m.order[i])

    m = pyo.ConcreteModel()
    m.fresh, m.price = pyo.Param(mutable=True), pyo.Param(mutable=True)
    m.order = pyo.Var(range(count), domain=pyo.NonNegativeIntegers)
    m.shop = pyo.Block(range(count), rule=shop)
    m.budget = pyo.Constraint(expr=sum(m.order[:]) <= 500)
    m.profit = pyo.Objective(expr=m.price * sum(m.shop[:].sold), sense=pyo.maximize)
    first_stage(m.order)
    random_param(m.shop[:].demand, stats.uniform(80, 40), clip=(0, None))
    random_param([m.fresh, m.price], Scenarios([[1, 4], [0.5, 6]]))
    return m


@pytest.mark.parametrize(
    "words",
    [
        "maximise the expected value of profit",
        "order (2); 2 integer\n  Constraints: budget",
        "shop[:].sold (2)\n  Constraints: shop[:].stock (2)",
        "shop[1].demand ~ uniform(loc=80, scale=40) clipped to [0, inf], mean 100",
        "upper bound of shop[:].sold",
        "fresh ~ Scenarios(2 rows) jointly, mean 0.75",
        "coefficient of order in shop[:].stock",
        "cost of shop[:].sold",
    ],
)
def test_the_text_tells_stages_laws_and_places(words):
    description = describe(shops(2))
    assert words in str(description)
    assert repr(description) == str(description)


def test_a_large_model_has_a_short_description():
    assert len(str(describe(shops(500)))) < 1500


def test_only_a_split_var_is_named_by_entry():
    m = shops(2)
    assert stage_names(compile_model(m)) == (["order"], ["shop[:].sold"])
    first_stage(m.shop[0].sold)
    assert stage_names(compile_model(m)) == (["order", "shop[0].sold"], ["shop[1].sold"])
