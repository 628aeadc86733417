"""What the README, the docs and the examples show must run."""

import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def by_name(path):
    return path.name


@pytest.mark.parametrize("page", PAGES, ids=by_name)
def test_python_blocks_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in re.finditer(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        # The padding makes a traceback point at the page's own line.
        padding = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(padding + block[1], page, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=by_name)
def test_links_within_the_repository_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=by_name)
def test_links_to_sections_find_their_heading(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)\)", page.read_text(encoding="utf-8"))
    for file, anchor in links:
        text = (page.parent / file if file else page).read_text(encoding="utf-8")
        headings = re.findall(r"^#+ (.*)", text.lower(), re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", words).replace(" ", "-") for words in headings]


def test_the_table_of_options_is_current():
    generator = runpy.run_path(str(ROOT / "docs" / "generate_reference.py"))
    current = generator["REFERENCE"].read_text(encoding="utf-8")
    assert generator["regenerated"]() == current, "Run python docs/generate_reference.py"


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=by_name)
def test_examples_run(example, monkeypatch, capsys):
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
