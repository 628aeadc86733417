"""A model of a few tiny parts does not wait for the compiler."""

import runpy
from pathlib import Path

import pytest

from pyomo_smc.lp import compiling

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize("name", ["newsvendor", "manpower"])
def test_the_example_never_asks_for_the_kernel(name, monkeypatch):
    asked = []
    monkeypatch.setattr(compiling, "is_compiled", asked.append)
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert not asked
