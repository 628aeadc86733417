"""How the kernel is compiled."""

from numba.core import caching

from pyomo_smc.lp.kernel.jit import entry_point, is_ready


def test_code_compiles_where_no_cache_can_be_written(monkeypatch):
    def read_only(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", read_only)
    double = entry_point(lambda x: 2 * x)
    assert not is_ready(double)
    assert double(21) == 42
    assert is_ready(double)
