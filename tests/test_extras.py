"""The command for a missing extra must work wherever, and however, the package was installed."""

import sys

import pytest

import pyomo_smc as smc
from pyomo_smc.extras import import_extra


@pytest.mark.parametrize(
    ("executable", "shown"),
    [
        ("/env/bin/python", "/env/bin/python"),
        (r"C:\My Env\python.exe", r'"C:\My Env\python.exe"'),
        ("", "python"),
    ],
)
def test_the_command_names_the_running_python_and_needs_no_checkout(executable, shown, monkeypatch):
    monkeypatch.setattr(sys, "executable", executable)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(smc.SMCError) as caught:
        import_extra("matplotlib.pyplot", "plot", "Plotting")
    assert str(caught.value) == (
        "Plotting needs matplotlib, from the extra pyomo-smc[plot]. "
        f"Run `{shown} -m pip install matplotlib`."
    )
