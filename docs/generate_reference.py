"""Rewrite the tables in reference.md from the options' declarations and the table of refusals."""

import re
from pathlib import Path

from pyomo_smc.options.compatibility import REFUSALS
from pyomo_smc.options.declarations import DECLARATIONS, IGNORED
from pyomo_smc.options.features import Feature

REFERENCE = Path(__file__).with_name("reference.md")

# Each heading, with the names of the features that it stands for.
KINDS = {
    "Integer first stage": "INTEGER_PLAN",
    "Integer recourse": "INTEGER_RECOURSE",
    "Quadratic": "QUADRATIC",
    "Periods": "PERIODS",
    "Chance": "CHANCE",
}
COLUMNS = {"Linear": "", **KINDS, "Integrated": "EXACT ENDLESS"}
MODELS = {**KINDS, "Finite laws": "", "Continuous laws": "ENDLESS", "`Simulator`": "ENDLESS"}
OPTIONS = {
    '`method="lshaped"`': "LSHAPED",
    '`method="extensive"`': "EXTENSIVE",
    '`method="series"`': "SERIES",
    '`method="quasigradient"`': "QUASIGRADIENT",
    '`method="nested"`': "NESTED",
    "`samples`": "SAMPLES",
    "`variance_reduction`": "REDUCTION",
    "`risk`": "RISK",
    "`groups`": "GROUPS",
    "`step`": "STEP",
    "`gradient`": "GRADIENT",
    '`start="primal_dual"`': "START",
    "`warmstart`": "WARMSTART",
    "`dual`": "",
}
CALLS = {
    "`evaluate`": "EVALUATE",
    "`certify`": "OPTIMISING",
    "`value_of_information`": "VALUE_OF_INFORMATION",
    "`optimality_test`": "OPTIMALITY_TEST",
    "`bounds`": "BOUNDS",
    "`write_smps`": "WRITE_SMPS",
    "`from_scenarios`": "",
}
LINKS = {
    "Integer first stage": "how-to/integers.md",
    "Integer recourse": "how-to/integers.md",
    "Quadratic": "how-to/quadratic.md",
    "Periods": "#periods",
    "Chance": "#chance-constraints",
    "Integrated": "how-to/exact.md",
}

# The cells that features alone do not decide: they depend on a size or on the model's fine
# structure, leave a figure out, or do not apply. Each has its word and its footnote.
REMARKS = {
    ("Integer recourse", "Quadratic"): (
        "no",
        "It works if no constraints tie the squares to the integer Vars, and `risk` is not used.",
    ),
    **{
        (kind, "Periods"): (
            "yes",
            "It needs finite laws, and a scenario tree that is small enough to solve whole.",
        )
        for kind in ("Integer first stage", "Integer recourse")
    },
    ("Quadratic", "Integrated"): (
        "no",
        "It works if the squares are in the first stage, or in parts with finite laws.",
    ),
    ("`Simulator`", "Periods"): ("yes", "Each period needs a `Simulator` of its own."),
    ("`Simulator`", "Integrated"): ("no", ""),
    ('`method="extensive"`', "Periods"): (
        "yes",
        "It needs finite laws, and a scenario tree that is small enough to solve whole.",
    ),
    ("`certify`", "Periods"): (
        "yes",
        "It takes [`policy=`](#policies), and `risk` only under the policy's own finite laws.",
    ),
    ("`from_scenarios`", "Periods"): (
        "no",
        "It works once `smc.stage` has given each entry of `scenario_data` a period.",
    ),
    ("`bounds`", "Integer recourse"): ("blank", ""),
    **{("`dual`", kind): ("blank", "") for kind in KINDS if kind != "Quadratic"},
    **{(kind, other): ("", "") for kind in KINDS for other in (kind, "Linear")},
    **{
        (row, "Integrated"): ("", "")
        for row in (
            "Finite laws",
            "`optimality_test`",
            "`bounds`",
            "`write_smps`",
            "`from_scenarios`",
        )
    },
}


def cell(row: str, column: str) -> tuple[str, list[str]]:
    """Return a cell's word and its footnotes."""
    names = f"{(MODELS | OPTIONS | CALLS)[row]} {COLUMNS[column]}"
    pair = {Feature[name] for name in names.split()}
    present = set(pair)
    if row not in CALLS:
        present.add(Feature.OPTIMISING)
    if Feature.PERIODS not in pair:
        present.add(Feature.TWO_STAGES)
    word = "no" if any(present.issuperset(each.features) for each in REFUSALS) else "yes"
    word, remark = REMARKS.get((row, column)) or REMARKS.get((column, row)) or (word, "")
    notes = [remark, *(each.note for each in REFUSALS if set(each.features[:2]) == pair)]
    return word, list(dict.fromkeys(filter(None, notes)))


def support(rows: dict[str, str]) -> list[str]:
    """Return the lines of a table with these rows, and of its footnotes."""
    headings = [f"[{name}]({LINKS[name]})" if name in LINKS else name for name in COLUMNS]
    lines = [f"| | {' | '.join(headings)} |", "|---" * (1 + len(COLUMNS)) + "|"]
    numbers: dict[str, int] = {}
    for row in rows:
        line = f"| {row} |"
        for column in COLUMNS:
            word, notes = cell(row, column)
            marks = ", ".join(str(numbers.setdefault(note, len(numbers) + 1)) for note in notes)
            line += f" {word} ({marks}) |" if marks else f" {word} |" if word else " |"
        lines.append(line)
    return [*lines, "", *(f"{number}. {note}" for note, number in numbers.items())]


def options() -> list[str]:
    """Return the lines of the table of options."""
    lines = ["| Option | Values | Default | In `evaluate` | Meaning |", "|---|---|---|---|---|"]
    lines += [
        f"| `{option.name}` | {option.domain.description} | `{option.default!r}` "
        f"| {'yes' if option.for_evaluate else 'no'} | {option.description} |"
        for option in DECLARATIONS
    ]
    ignored = ", ".join(f"`{name}`" for name in IGNORED)
    return [*lines, "", f"These Pyomo keywords are accepted and ignored: {ignored}."]


def regenerated() -> str:
    """Return the page with current tables between its markers."""
    tables = {"models": support(MODELS), "methods": support(OPTIONS | CALLS), "options": options()}
    page = REFERENCE.read_text(encoding="utf-8")
    for name, lines in tables.items():
        before, begin, _, end, after = re.split(f"(<!-- {name}: (?:begin|end) -->\n)", page)
        page = before + begin + "\n".join(lines) + "\n" + end + after
    return page


if __name__ == "__main__":
    REFERENCE.write_text(regenerated(), encoding="utf-8")
