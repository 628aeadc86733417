"""``--report``: one self-contained web page about a solve."""

import platform
import shlex
from argparse import Namespace
from collections.abc import Iterator
from html import escape
from importlib import metadata
from typing import Any

from pyomo_smc.atomic import replacing
from pyomo_smc.cli import pictures, results
from pyomo_smc.cli.arguments import solver_options
from pyomo_smc.cli.claims import claims, headline
from pyomo_smc.cli.streams import PROGRAM
from pyomo_smc.listing import listed
from pyomo_smc.modeling.reporting.html import html_table
from pyomo_smc.modeling.reporting.phrases import counted, figure
from pyomo_smc.modeling.reporting.report import Report
from pyomo_smc.modeling.solver.pipeline import Finished
from pyomo_smc.options.declarations import Options
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.version import __version__

_MOST_ROWS = 25
_LIBRARIES = ("pyomo", "highspy", "numpy", "scipy", "numba", "pandas")
_HEAD = """\
<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2329; background: #fff;
       max-width: 44rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { font-size: 1.15rem; margin: 2rem 0 .5rem; break-after: avoid }
.verdict { padding: .75rem 1rem; font-weight: 600; border-left: 4px solid #c8491d;
           background: #fcf0ea }
.verdict.optimal { border-color: #1f62a8; background: #ebf3fa }
ul { padding-left: 1.2rem }
li { margin: .3rem 0 }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .5rem; border-bottom: 1px solid #dde1e5; vertical-align: top }
td:first-child { min-width: 6rem }
.plan tr > :last-child { text-align: right !important; white-space: nowrap }
figure { margin: 0; break-inside: avoid }
img { width: 100% }
figcaption, .small { font-size: .875rem; color: #535b64 }
pre { white-space: pre-wrap; background: #f3f5f7; padding: .75rem }
summary { cursor: pointer; margin: .5rem 0 }
</style>"""


def write_page(arguments: Namespace, model: Any, finished: Finished, options: Options) -> None:
    """Write the report on a solve whose decision, if there is one, is loaded in the model."""
    page = "\n".join(_parts(arguments, model, finished, options))
    with replacing(arguments.report) as file:
        # A file's name may hold bytes that are not text.
        file.write(page.encode(errors="replace").decode())


def _parts(arguments: Namespace, model: Any, finished: Finished, options: Options) -> Iterator[str]:
    subject = listed([path.name for path in arguments.scenarios or [arguments.file]], most=3)
    report, title = finished.report, escape(f"Planning report: {subject}")
    periods = finished.compiled.horizon is not None
    verdict = escape(headline(report, periods))
    yield f"{_HEAD}\n<title>{title}</title>\n<h1>{title}</h1>"
    yield f'<p class="verdict {escape(report.termination)}">{verdict}</p>'
    yield f"<h2>What is claimed</h2>{_list(claims(report, periods))}"
    if finished.decision is not None:
        yield f'<h2>The plan: what to decide now</h2><div class="plan">{_plan(report)}</div>'
        yield f"<h2>What could happen</h2>{pictures.distribution(model, finished, options)}"
    if len(report.history):
        yield f"<h2>How the search went</h2>{pictures.convergence(finished)}"
    yield f'<h2>The solver\'s summary</h2><div class="small">{_list(results.sentences(report))}'
    yield f"</div><h2>To repeat this run</h2><pre>{escape(_command(arguments, report))}</pre>"
    yield (
        '<div class="small"><p>The same files, versions and type of processor give the same '
        f"result, unless the clock or the user ended the run.</p>{_facts(report, options)}</div>"
    )
    yield "</html>\n"


def _list(sentences: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(sentence)}</li>' for sentence in sentences)}</ul>"


def _plan(report: Report) -> str:
    if report.decision.empty:
        return "<p>Nothing is decided before the first outcome is seen.</p>"
    rows = [(str(name), figure(value, 7)) for name, value in report.decision.items()]
    header = ("Decision", "Value")
    if len(rows) <= _MOST_ROWS:
        return html_table(rows, header)
    used = [row for row in rows if row[1] != "0"]
    return (
        f"{html_table(used[:_MOST_ROWS], header)}<details><summary>All "
        f"{counted(len(rows), 'decision')} ({len(rows) - len(used):,} at 0)</summary>"
        f"{html_table(rows, header)}</details>"
    )


def _command(arguments: Namespace, report: Report) -> str:
    words = [PROGRAM, "solve", *map(str, filter(None, [arguments.file, *arguments.data]))]
    for name in ("scenarios", "first_stage", "probabilities"):
        if values := getattr(arguments, name):
            words += [f"--{name.replace('_', '-')}", *map(str, values)]
    files = {"time": arguments.time, "stoch": arguments.stoch, "policy": arguments.policy}
    for name, value in (files | solver_options(arguments) | {"seed": report.seed}).items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif isinstance(value, CVaR):
            nested = ",nested" if value.nested else ""
            words += [f"--{flag}", f"CVaR({value.alpha},{value.weight}{nested})"]
        elif value is not None:
            words += [f"--{flag}", str(value)]
    return shlex.join(words)


def _facts(report: Report, options: Options) -> str:
    versions = [f"{PROGRAM} {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {_version(name)}" for name in _LIBRARIES]
    return html_table(
        [
            ("Seed", str(report.seed)),
            ("Method", report.method),
            (
                "Sampler",
                "none: every scenario was used" if report.exact else options.sampling.sampler,
            ),
            ("Versions", ", ".join(versions)),
            ("Platform", f"{platform.system()} {platform.machine()}"),
        ]
    )


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"
