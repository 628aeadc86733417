"""The limit on memory, against what Python allocates."""

import tracemalloc

import pytest
from lp_contents import read_text
from smps_samples import read

import pyomo_smc as smc
from pyomo_smc.formats import memory

# Just beyond a size at which dicts grow, so that they are at their emptiest.
MANY = range(2800)
FILES = {
    "columns.lp": "min\n" + "+".join(f"x{i}" for i in MANY) + "\nst\nend",
    "rows.lp": "min\n x\nst\n" + "1 <= x <= 2\n" * len(MANY) + "end",
    "terms.lp": "min\n x\nst\n" + ("+".join(f"2x{i}" for i in range(43)) + ">1\n") * 200 + "end",
    "columns.mps": "ROWS\n N c\nCOLUMNS\n" + "".join(f" x{i} c 1\n" for i in MANY) + "ENDATA",
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_refused_if_it_would_pass_the_limit(name, tmp_path, monkeypatch):
    read_text(tmp_path, FILES[name], name)
    tracemalloc.start()
    try:
        smc.read_lp(tmp_path / name)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(memory, "MAX_MEMORY", 3 * peak)
    smc.read_lp(tmp_path / name)
    monkeypatch.setattr(memory, "MAX_MEMORY", peak)
    with pytest.raises(smc.FormatError, match=rf"{name}, line \d+: .*GB of memory"):
        smc.read_lp(tmp_path / name)


def test_outcomes_count_too(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "MAX_MEMORY", 100_000)
    with pytest.raises(smc.FormatError, match=r"sto, line \d+: .*GB of memory"):
        read(tmp_path, laws="INDEP DISCRETE\n" + " RHS DEMAND 1 LATER 0.001\n" * 1000)
