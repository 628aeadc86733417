"""Whatever state the cache is in, compiled code runs and gives the right answer."""

import errno
from pathlib import Path

import numba
import pytest
from numba.core import caching

from pyomo_smc.lp.kernel.jit import entry_point, is_ready


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Give a function that loads a tiny kernel as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    # Numba would compare its settings with the environment, and keep the folder after the test.
    monkeypatch.setattr(numba.config, "reload_config", lambda: None)
    (source := tmp_path / "tiny.py").write_text("def double(x): return 2 * x")

    def load():
        exec(compile(source.read_text(), source, "exec"), names := {"__name__": __name__})
        return entry_point(names["double"])

    return load


def was_cached(kernel):
    ready = is_ready(kernel)
    assert kernel(21) == 42
    assert bool(kernel.stats.cache_hits) == ready
    return ready


def flipped(data):
    half = len(data) // 2
    return data[:half] + bytes([data[half] ^ 1]) + data[half + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:-50], flipped])
def test_a_damaged_file_is_compiled_again_and_replaced(fresh, damage, suffix, tmp_path):
    assert not was_cached(fresh())
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert not was_cached(fresh())
    assert was_cached(fresh())


def test_a_full_disk_costs_only_the_saving(fresh, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.os, "replace", full)
    assert not was_cached(kernel := fresh())
    assert "No space left" in kernel._cache.failure
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


@pytest.mark.parametrize("chosen_folder", [False, True])
def test_a_read_only_install_uses_the_cache_in_it(fresh, chosen_folder, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(numba.config, "CACHE_DIR", "")
        assert not was_cached(fresh())

    # Permissions would not stop root, who runs many builds.
    def refusing(locator):
        if not Path(locator.get_cache_path()).is_relative_to(tmp_path / "cache"):
            raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refusing)
    if not chosen_folder:
        monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    assert was_cached(fresh())


def test_code_of_another_numba_or_source_is_not_taken_for_compiled(fresh, tmp_path, monkeypatch):
    assert not was_cached(fresh())
    with monkeypatch.context() as patch:
        patch.setattr(numba, "__version__", "0.1")
        assert not is_ready(fresh())
    (tmp_path / "neighbour.py").write_text("CHANGED = True")
    assert not is_ready(fresh())
