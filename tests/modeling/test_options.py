import math
import re

import numpy as np
import pytest

from pyomo_smc.errors import OptionError
from pyomo_smc.methods.choice import METHODS
from pyomo_smc.methods.gradients.choice import ESTIMATORS
from pyomo_smc.options.declarations import DECLARATIONS, Options, Sampling
from pyomo_smc.options.reading import evaluate_options, solve_options


def test_every_declared_choice_has_its_code():
    listed = {
        option.name: re.findall('"(.*?)"', option.domain.description) for option in DECLARATIONS
    }
    assert listed["method"] == ["auto", *METHODS, "nested"]
    assert listed["gradient"] == list(ESTIMATORS)


def test_a_change_reaches_its_group_and_no_other():
    assert Options().changed(seed=3, method="series") == Options(
        "series", sampling=Sampling(seed=3)
    )
    with pytest.raises(TypeError, match="sede"):
        Options().changed(sede=3)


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
    options = solve_options(layer)
    assert options == Options().changed(rel_tol=1e-4, max_samples=1000, exact=False)
    assert type(options.budgets.max_samples) is int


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
    expected = Options().changed(seed=3, threads=2, rel_tol=0.1, time_limit=5)
    assert solve_options(standing, given) == expected


def test_the_older_name_of_the_time_limit_overrides_the_newer():
    assert solve_options("time_limit=9", "timelimit=3").budgets.time_limit == 3


def test_a_large_seed_keeps_its_digits():
    assert solve_options(f"seed={2**70 + 1}").sampling.seed == 2**70 + 1


def test_evaluate_takes_only_its_own_options():
    assert evaluate_options({"samples": "64"}) == Options().changed(samples=64)
    with pytest.raises(OptionError, match="'method' belongs to a solve"):
        evaluate_options({"method": "series"})
    with pytest.raises(OptionError, match="nearest is 'samples'"):
        evaluate_options({"n_samples": 64})
