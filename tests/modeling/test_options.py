import math
from dataclasses import fields

import numpy as np
import pytest

from pyomo_smc.errors import OptionError
from pyomo_smc.modeling.options.declarations import DECLARATIONS, evaluate_settings, solve_options
from pyomo_smc.run.settings import Settings


def test_declarations_cover_the_settings_with_the_same_defaults():
    assert {field.name for field in fields(Settings)} <= {option.name for option in DECLARATIONS}
    assert solve_options().settings == Settings()


@pytest.mark.parametrize(
    "layer",
    [
        {"rel_tol": 1e-4, "max_samples": 1000, "exact": False},
        {"rel_tol": np.float64(1e-4), "max_samples": np.int32(1000), "exact": np.False_},
        {"rel_tol": "1e-4", "max_samples": 1e3, "exact": "False"},
        {"options": {"rel_tol": 1e-4, "max_samples": 1000}, "exact": False},
        "rel_tol=1e-4  max_samples='1e3' exact=false",
    ],
)
def test_every_spelling_gives_the_same_settings(layer):
    settings = solve_options(layer).settings
    assert settings == Settings(rel_tol=1e-4, max_samples=1000, exact=False)
    assert type(settings.max_samples) is int


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "simplex"),
        ("method", None),
        ("rel_tol", -1e-3),
        ("rel_tol", math.nan),
        ("rel_tol", "nan"),
        ("rel_tol", True),
        ("abs_tol", math.inf),
        ("abs_tol", [1]),
        ("confidence", 95),
        ("confidence", 0.05),
        ("seed", -1),
        ("seed", None),
        ("samples", 0),
        ("samples", 2.5),
        ("samples", math.inf),
        ("threads", True),
        ("exact", "maybe"),
        ("exact", 2),
        ("step", 0),
        ("time_limit", "soon"),
        ("logfile", 3),
        ("tee", "loud"),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value):
    with pytest.raises(OptionError, match=f"'{name}' must be"):
        solve_options({name: value})


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("reltol", "rel_tol"), ("Method", "method"), ("max_iter", "max_iterations")],
)
def test_an_unknown_name_gets_the_nearest(typed, meant):
    with pytest.raises(OptionError, match=f"'{typed}'. The nearest is '{meant}'"):
        solve_options({typed: 1})


@pytest.mark.parametrize(
    "layer",
    [
        "samples=10 exact=True",
        "samples=10 max_samples=5",
        "step=1 method=lshaped",
        "groups=2 method=extensive",
        "step=1 groups=2",
        "timelimit=1 time_limit=2",
        "rel_tol",
        "logfile='unclosed",
        {"options": 3},
    ],
)
def test_contradictory_or_unreadable_options_are_refused(layer):
    with pytest.raises(OptionError):
        solve_options(layer)


def test_the_nearest_layer_wins():
    standing = {"seed": 1, "threads": 1, "rel_tol": 0.1, "time_limit": 5}
    given = {"options": {"seed": 2, "threads": 2}, "seed": 3, "timelimit": None}
    expected = Settings(seed=3, threads=2, rel_tol=0.1, time_limit=5)
    assert solve_options(standing, given).settings == expected


def test_implied_settings():
    assert solve_options("samples=10").settings.exact is False
    assert solve_options("step=10").settings.method == "series"
    assert solve_options("time_limit=9", "timelimit=3").settings.time_limit == 3


def test_a_large_seed_keeps_its_digits():
    assert solve_options(f"seed={2**70 + 1}").settings.seed == 2**70 + 1


def test_evaluate_takes_only_its_own_options():
    assert evaluate_settings({"samples": "64"}) == Settings(samples=64, exact=False)
    with pytest.raises(OptionError, match="'method' belongs to a solve"):
        evaluate_settings({"method": "series"})
    with pytest.raises(OptionError, match="nearest is 'samples'"):
        evaluate_settings({"n_samples": 64})
