"""What the README, the docs and the examples show must run."""

import os
import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def by_name(path):
    return path.name


def blocks(page):
    text = page.read_text(encoding="utf-8")
    for block in re.finditer(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        # The padding makes a traceback point at the page's own line.
        yield compile("\n" * text.count("\n", 0, block.start(1)) + block[1], page, "exec")


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)
    headings = re.findall(r"^#+ (.*)", prose.lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", words).replace(" ", "-") for words in headings]


def links(page):
    return re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8"))


def leads_somewhere(link, folder, page=None):
    file, _, anchor = link.partition("#")
    target = folder / file if file else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=by_name)
def test_python_blocks_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    if "from oemof" in page.read_text(encoding="utf-8"):
        pytest.importorskip("oemof.solph")
    if any(link.endswith("tutorial.md#the-bakery") for link in links(page)):
        exec(next(blocks(ROOT / "docs" / "tutorial.md")), namespace)
    for block in blocks(page):
        exec(block, namespace)


@pytest.mark.parametrize("page", PAGES, ids=by_name)
def test_links_find_their_file_and_heading(page):
    assert [link for link in links(page) if not leads_somewhere(link, page.parent, page)] == []


def test_pages_that_the_code_names_exist():
    scripts = [*(ROOT / "pyomo_smc").rglob("*.py"), *(ROOT / "examples").rglob("*.py")]
    code = "".join(script.read_text(encoding="utf-8") for script in scripts)
    named = re.findall(r"docs/[\w/-]+\.md(?:#[\w-]+)?", code)
    assert named
    assert [link for link in named if not leads_somewhere(link, ROOT)] == []


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) <= {ROOT / link for link in links(PAGES[0])}


def test_the_tables_of_the_reference_are_current():
    generator = runpy.run_path(str(ROOT / "docs" / "generate_reference.py"))
    current = generator["REFERENCE"].read_text(encoding="utf-8")
    assert generator["regenerated"]() == current, "Run python docs/generate_reference.py"


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=by_name)
def test_examples_run(example, monkeypatch, capsys):
    if "SMC_HYDRO_DIR" in example.read_text(encoding="utf-8") and not os.getenv("SMC_HYDRO_DIR"):
        pytest.skip("SMC_HYDRO_DIR is not set")
    monkeypatch.setattr(sys, "argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    assert "Expected" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("script", "flags"),
    [("speed.py", ["--effort=0.02", "--repeats=1"]), ("same_sample.py", ["--scenarios=32"])],
)
def test_the_benchmarks_agree_with_their_baselines(script, flags, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", "manpower", "random-costs", "random-W", *flags])
    runpy.run_path(str(ROOT / "examples" / "benchmarks" / script), run_name="__main__")
    assert "| random-W |" in capsys.readouterr().out
