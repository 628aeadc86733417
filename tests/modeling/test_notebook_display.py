"""What a notebook shows of each kind of result."""

from xml.etree import ElementTree

import pyomo.environ as pyo
import pytest

import pyomo_smc as smc

NAME = "<b>&"


def solved(m):
    return pyo.SolverFactory("smc").solve(m).smc


@pytest.mark.parametrize("show", [solved, smc.certify, smc.evaluate, smc.describe])
def test_names_are_shown_as_text(show):
    m = pyo.ConcreteModel()
    m.d = pyo.Param([NAME], mutable=True, initialize=1)
    m.x, m.y = pyo.Var([NAME], bounds=(0, 9), initialize=3), pyo.Var(bounds=(0, None))
    m.cover = pyo.Constraint(expr=m.x[NAME] + m.y >= m.d[NAME])
    m.add_component(NAME, pyo.Objective(expr=m.x[NAME] + 4 * m.y))
    smc.first_stage(m.x)
    smc.random_param(m.d, smc.Discrete([1, 3]))
    page = ElementTree.fromstring(f"<div>{show(m)._repr_html_()}</div>")
    assert page.find("table") is not None
    assert page.find(".//b") is None
    assert NAME in "".join(page.itertext())
