"""A solve's result for a person, for a program and for a spreadsheet."""

import csv
import json
import math
from pathlib import Path

from pyomo_smc.atomic import replacing
from pyomo_smc.modeling.reporting import phrases
from pyomo_smc.modeling.reporting.report import Report
from pyomo_smc.sampling.estimate import Estimate

_MOST_ROWS = 40
_DIGITS = 7
_FORMULA_STARTS = ("=", "+", "-", "@")


def sentences(report: Report) -> list[str]:
    """Give the report's sentences, but for a caution to those who hold the model in Python."""
    return [line for line in str(report).splitlines() if not line.startswith("value(")]


def summary(report: Report) -> str:
    """Give the report's sentences, and the decision as a table."""
    lines = sentences(report)
    decision = report.decision.dropna()
    if decision.empty:
        return "\n".join(lines)
    shown = decision if len(decision) <= _MOST_ROWS else decision[decision != 0].head(_MOST_ROWS)
    rows = [(str(name), phrases.figure(value, _DIGITS)) for name, value in shown.items()]
    width = max((len(name) + len(value) for name, value in rows), default=0) + 2
    lines += ["", "Decision:", *(f"  {name}{value:>{width - len(name)}}" for name, value in rows)]
    if rest := len(decision) - len(shown):
        lines.append(
            f"  ... and {rest:,} more, of which {(decision == 0).sum():,} are 0. "
            "--output and --json give them all."
        )
    return "\n".join(lines)


def as_json(report: Report) -> str:
    """Give one JSON object, with null for every number that is not finite."""
    findings: dict[str, object] = {
        "termination": report.termination,
        "objective": _parts(report.objective),
        "gap": _finite(report.gap),
        "decision": {name: _finite(value) for name, value in report.decision.items()},
        "method": report.method,
        "exact": bool(report.exact),
        "seed": report.seed,
    }
    if report.chances:
        calls = zip(report._levels, report.chances, report.chance_prices, strict=True)
        findings["chances"] = [
            {"name": name, "required": level, **_parts(estimate), "price": _finite(price)}
            for (name, level), estimate, price in calls
        ]
    return json.dumps(findings, indent=2, allow_nan=False)


def write_plan(report: Report, path: Path) -> None:
    """Write the decision as CSV, with a row for each first-stage Var."""
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["variable", "value"])
        writer.writerows((_as_text(str(name)), value) for name, value in report.decision.items())


def _parts(estimate: Estimate) -> dict[str, float | None]:
    return {part: _finite(getattr(estimate, part)) for part in ("mean", "low", "high")}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name
