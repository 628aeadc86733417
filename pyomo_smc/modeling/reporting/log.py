"""The ``tee=True`` log: a header, a narrow table and a summary."""

from collections.abc import Mapping, Sequence
from typing import TextIO

from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.modeling.compiler.compiled import Compiled
from pyomo_smc.modeling.reporting import phrases
from pyomo_smc.modeling.reporting.chances import demanded
from pyomo_smc.modeling.reporting.report import Report
from pyomo_smc.options.declarations import Sampling
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.run.monitor import Monitor
from pyomo_smc.version import __version__

# History column, heading, width and format.
_COLUMNS = (
    ("iteration", "iteration", 10, ",.0f"),
    ("samples", "samples", 13, ",.0f"),
    ("objective", "objective", 19, ".9g"),
    ("scenario_solves", "scenario solves", 19, ",.0f"),
    ("seconds", "seconds", 11, ".2f"),
)
_POLICY_COLUMNS = (
    ("iteration", "iteration", 10, ",.0f"),
    ("objective", "policy", 18, ".9g"),
    ("bound", "bound", 18, ".9g"),
    ("scenario_solves", "stage solves", 16, ",.0f"),
    ("seconds", "seconds", 10, ".2f"),
)
_RULE = "-" * sum(width for _, _, width, _ in _COLUMNS)


class Log(Monitor):
    """Writes each event of a solve to some streams as it happens."""

    def __init__(
        self, streams: Sequence[TextIO], compiled: Compiled, risk: CVaR | None, sampling: Sampling
    ) -> None:
        self._streams, self._sampling = streams, sampling
        program, self._staged = compiled.program, compiled.horizon is not None
        endless = float("inf") in compiled.distribution.outcomes
        self._exactly = "enumerated or integrated" if endless else "enumerated"
        self._columns = _POLICY_COLUMNS if self._staged else _COLUMNS
        sizes = (
            [
                f"  periods        : {len(compiled.periods):,}",
                f"  all periods    : {_size(program.second)}",
            ]
            if self._staged
            else [
                f"  first stage    : {_size(program.first)}",
                f"  second stage   : {_size(program.second)}",
            ]
        )
        sense = "minimise" if program.sense == 1 else "maximise"
        goal = "the risk-adjusted" if risk else "the expectation of"
        blend = [f"  risk           : {phrases.blend(risk)}"] if risk else []
        self._write(
            _RULE,
            f"pyomo-smc {__version__}".center(len(_RULE)).rstrip(),
            _RULE,
            f"  objective      : {sense} {goal} {compiled.objective.name}",
            *blend,
            *sizes,
            *(f"  chance         : {line}" for line in demanded(compiled.chances)),
            f"  random entries : {len(compiled.distribution.names):,}",
        )

    def started(self, method: str, exact: bool, blocks: int) -> None:
        sampled = f"sampled ({self._sampling.sampler}, seed {self._sampling.seed})"
        paths = "finitely many" if exact else sampled
        self._write(
            *([] if self._staged else [f"  blocks         : {blocks:,}"]),
            f"  method         : {method}",
            f"  paths          : {paths}"
            if self._staged
            else f"  scenarios      : {self._exactly if exact else sampled}",
            _RULE,
            "".join(heading.rjust(width) for _, heading, width, _ in self._columns),
            _RULE,
        )

    def iterated(self, row: Mapping[str, float | str]) -> None:
        cells = ((format(row[key], form), width) for key, _, width, form in self._columns)
        self._write("".join(("-" if text == "nan" else text).rjust(width) for text, width in cells))

    def judged(self, objective: float, half_width: float, gap: float, tolerance: float) -> None:
        self._write(
            f"  check: {objective:.9g} +/- {phrases.limit(half_width)}, "
            f"gap {phrases.limit(gap)}, tolerance {phrases.figure(tolerance, 3)}"
        )

    def paused(self, reason: str) -> None:
        self._write(f"  {reason}")

    def finished(self, report: Report) -> None:
        """Close the table with the result."""
        self._write(_RULE, str(report), _RULE)

    def _write(self, *lines: str) -> None:
        for stream in self._streams:
            stream.write("\n".join(lines) + "\n")
            stream.flush()


def _size(stage: LinearProgram) -> str:
    integers = int(stage.integer.sum())
    columns = phrases.counted(stage.columns, "column")
    rows = phrases.counted(stage.rows, "row")
    return f"{columns} ({integers:,} integer), {rows}" if integers else f"{columns}, {rows}"
