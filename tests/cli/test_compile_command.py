"""``pyomo-smc compile`` leaves every kernel in the cache, or says why not."""

import sys
from importlib import import_module
from pathlib import Path

from pyomo_smc.cli.main import main
from pyomo_smc.lp import compiling
from pyomo_smc.lp.caching import Cache

PACKAGE = Path(compiling.__file__).parent


def test_every_entry_point_is_built(monkeypatch, capsys):
    asked = set()
    monkeypatch.setattr(compiling.Loader, "load", lambda loader, *_: asked.add(loader._module))
    monkeypatch.setattr(Cache, "holder", lambda _: "there")
    assert main(["compile"]) == 0
    assert capsys.readouterr().out.count("is in 'there'") == 3
    files = {path for path in PACKAGE.rglob("*.py") if "@entry_point" in path.read_text("utf-8")}
    assert {Path(import_module(name).__file__) for name in asked} == files


def test_a_kernel_that_is_not_saved_fails_the_command(monkeypatch, capsys):
    monkeypatch.setattr(compiling.Loader, "load", lambda *_: None)
    monkeypatch.setattr(Cache, "holder", lambda _: None)
    assert main(["compile"]) == 1
    assert "Set NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_it_needs_numba_and_takes_no_file(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "numba", None)
    assert main(["compile"]) == main(["compile", "model.py"]) == 2
    errors = capsys.readouterr().err
    assert "Numba does not import" in errors
    assert "Unexpected argument 'model.py'" in errors
