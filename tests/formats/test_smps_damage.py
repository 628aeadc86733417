"""Bad input gets a FormatError that says where and why."""

import gzip
import random
from contextlib import suppress

import pytest
from smps_samples import (
    BLOCKS,
    CORE,
    EXPLICIT_TIME,
    INDEP,
    SCENARIOS,
    TIME,
    extended,
    optimum,
    read,
    stoch,
)

import pyomo_smc as smc
from pyomo_smc.formats.smps import stoch_file


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"core": ""}, "cor: the file is empty"),
        ({"core": CORE.removesuffix("ENDATA\n")}, "cor, line 13: .*truncated"),
        ({"core": CORE.replace("2.0", "2,0")}, "cor, line 8: '2,0' is not a number"),
        ({"core": CORE.replace("2.0", "nan")}, "cor, line 8: 'nan' is not a number"),
        ({"core": CORE.replace("2.0", "1e30")}, "cor, line 8: '1e30' is infinite"),
        ({"core": CORE.replace(" L  STOCK\n", "")}, "cor, line 8: row 'STOCK' is not"),
        ({"core": CORE.replace(" N  COST", " L  COST")}, "no objective row"),
        ({"core": CORE.replace("RHS\n", " SELL COST 1\nRHS\n")}, "line 12: .*second value"),
        ({"core": extended("QUADOBJ\n SELL SELL 1\n")}, "cor, line 14: .*quadratic"),
        ({"core": CORE + "NAME Q\nQMATRIX\n SELL SELL 1\nENDATA\n"}, "line 16: .*quadratic"),
        ({"core": extended("EXTRAS\n")}, "cor, line 14: 'EXTRAS' is not a known section"),
        ({"core": extended("BOUNDS\n UP B SOLD 1\n")}, "cor, line 15: column 'SOLD'"),
        ({"core": "*" * 20_000}, "cor, line 1: the line is longer"),
        (
            {"time": extended(" SELL DEMAND LAST\n", TIME)},
            "tim, line 5: period 'LATER' has no columns",
        ),
        ({"time": TIME.replace("SELL", "ORDER")}, "'NOW' has no columns"),
        ({"time": EXPLICIT_TIME.replace(" SELL LATER\n", "")}, "'SELL' is in no period"),
        ({"laws": "CHANCE\n G C DEMAND 0.9\n"}, "sto, line 2: .*chance constraints"),
        ({"laws": "BLOCKS MVNORMAL\n"}, "sto, line 2: BLOCKS MVNORMAL is not supported"),
        ({"laws": INDEP.replace("RHS ", "SOLD")}, "sto, line 3: 'SOLD' is neither"),
        ({"laws": INDEP.replace("0.4", "0.3")}, "sto, line 3: .*add up to 0.9,"),
        ({"laws": INDEP.replace("0.4", "-0.4")}, "sto, line 4: the probability -0.4"),
        ({"laws": INDEP + BLOCKS}, "sto, line 8: 'RHS DEMAND' already has a law, from line 3"),
        ({"laws": SCENARIOS.replace("D C", "D Z")}, "sto, line 7: the parent 'Z'"),
        ({"laws": "INDEP NORMAL\n RHS DEMAND 1 -1\n"}, "sto, line 3: .*variance of 0 or more"),
        ({"encode": lambda text: gzip.compress(text.encode())[:-9]}, "cor: .*cannot be read"),
    ],
)
def test_errors_give_file_line_and_cause(files, message, tmp_path):
    with pytest.raises(smc.FormatError, match=message):
        read(tmp_path, **files)


def test_missing_files(tmp_path):
    with pytest.raises(smc.FormatError, match="no such core file"):
        smc.read_smps(tmp_path / "news.cor")
    read(tmp_path)
    (tmp_path / "news.sto").rename(tmp_path / "news-16.sto")
    with pytest.raises(smc.FormatError, match=r"'news\.sto' is missing.*'news-16\.sto'"):
        smc.read_smps(tmp_path / "news.cor")


def test_the_size_limit_counts_decompressed_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr("pyomo_smc.formats.text.MAX_BYTES", 5000)
    with pytest.raises(smc.FormatError, match="limit of 5,000 bytes"):
        read(tmp_path, CORE + "\n" * 10_000, encode=lambda text: gzip.compress(text.encode()))


def test_inherited_outcomes_count_towards_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(stoch_file, "MAX_NUMBERS", 8)
    with pytest.raises(smc.FormatError, match="hold 9 numbers"):
        read(tmp_path, laws=BLOCKS)


WORDS = "RHS BL SC UP FX BV N E COST SELL ORDER RNG ADD BOUNDS ENDATA 'MARKER' 0 -1 1e30 1e-320 inf"
CONTINUOUS = "".join(
    f"INDEP {law}\n {place} 1 LATER 2\n"
    for law, place in (
        ("NORMAL ADD", "RHS DEMAND"),
        ("UNIFORM", "UP B SELL"),
        ("GAMMA MULTIPLY", "SELL COST"),
        ("LOGNORM", "RNG CAP"),
        ("BETA", "SELL STOCK"),
    )
)


def damaged(text, rng):
    lines = text.splitlines()
    at, action = rng.randrange(len(lines)), rng.randrange(6)
    if action == 0:
        lines.insert(rng.randrange(len(lines)), lines[at])
    elif action == 1:
        del lines[at]
    elif action == 2:
        return text[: rng.randrange(1, len(text))] + "\n"
    elif action == 3:
        spot = rng.randrange(len(text))
        return text[:spot] + chr(rng.randrange(256)) + text[spot + 1 :]
    else:
        fields = lines[at].split() or [""]
        fields[rng.randrange(len(fields))] = rng.choice(["", *WORDS.split()])
        lines[at] = rng.choice(["", " "]) + " ".join(fields)
    return "\n".join(lines) + "\n"


@pytest.mark.filterwarnings("ignore::pyomo_smc.SMCWarning")
@pytest.mark.parametrize("seed", range(4))
def test_damaged_files_give_a_model_or_a_format_error(seed, tmp_path):
    rng = random.Random(seed)
    core = extended("RANGES\n RNG CAP 99\nBOUNDS\n UP B SELL 50\n LI B ORDER 1\n")
    paths = [tmp_path / name for name in ("core", "time", "stoch")]
    for _ in range(400):
        laws = rng.choice([INDEP, BLOCKS, SCENARIOS, CONTINUOUS])
        texts = [core, rng.choice([TIME, EXPLICIT_TIME]), stoch(laws)]
        at = rng.randrange(3)
        texts[at] = damaged(texts[at], rng)
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text.encode("latin-1"))
        with suppress(smc.FormatError):
            assert smc.read_smps(*paths).nobjectives() == 1


def read_unended(folder, suffix, laws, cut=0):
    """Read the newsvendor once one file has lost its ENDATA and some more characters."""
    read(folder, laws=laws)
    path = folder / f"news.{suffix}"
    text = path.read_text().removesuffix("ENDATA\n")
    path.write_text(text[: len(text) - cut])
    return smc.read_smps(folder / "news.cor")


@pytest.mark.parametrize(
    ("suffix", "laws"), [("tim", INDEP), ("sto", INDEP), ("sto", BLOCKS), ("sto", SCENARIOS)]
)
def test_a_whole_file_may_lack_endata(suffix, laws, tmp_path):
    with pytest.warns(smc.SMCWarning, match=f"{suffix}, line .*without ENDATA"):
        assert optimum(read_unended(tmp_path, suffix, laws)) == pytest.approx(-45)


@pytest.mark.parametrize(
    ("suffix", "laws"), [("tim", INDEP), ("sto", INDEP), ("sto", BLOCKS), ("sto", SCENARIOS)]
)
def test_a_file_that_has_lost_more_is_refused(suffix, laws, tmp_path):
    for cut in range(1, len(TIME if suffix == "tim" else laws) - len("ENDATA\n")):
        with pytest.raises(smc.FormatError):
            read_unended(tmp_path, suffix, laws, cut)


def test_probabilities_are_not_rescaled_without_endata(tmp_path):
    with pytest.raises(smc.FormatError, match=r"add up to 0\.99, .*truncated"):
        read_unended(tmp_path, "sto", INDEP.replace("0.4", "0.39"))
