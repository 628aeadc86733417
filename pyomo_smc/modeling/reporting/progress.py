"""A progress bar that appears only when a person is watching a long run."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo_smc.modeling.reporting import phrases
from pyomo_smc.run.monitor import Monitor

PATIENCE = 2.0
"""The seconds that pass before the bar appears."""


class ProgressBar(Monitor):
    """Counts scenario solves on standard error, and passes every event on to a log."""

    def __init__(self, log: Monitor) -> None:
        self._log = log
        self._began = time.monotonic()
        self._bar: Any = None
        self._status = ""

    def started(self, method: str, exact: bool, blocks: int) -> None:
        self._log.started(method, exact, blocks)

    def iterated(self, row: Mapping[str, float | str]) -> None:
        self._log.iterated(row)
        self._show(int(row["scenario_solves"]))

    def judged(self, objective: float, half_width: float, gap: float, tolerance: float) -> None:
        self._log.judged(objective, half_width, gap, tolerance)
        self._status = (
            f"+/- {phrases.limit(half_width)}, gap {phrases.limit(gap)}, "
            f"tolerance {phrases.figure(tolerance, 3)}"
        )

    def advanced(self, scenario_solves: int) -> None:
        self._log.advanced(scenario_solves)
        self._show(scenario_solves)

    def paused(self, reason: str) -> None:
        self._log.paused(reason)
        if self._bar is None:
            sys.stderr.write(f"smc: {reason}\n")
            sys.stderr.flush()
        else:
            self._bar.write(f"smc: {reason}", file=sys.stderr)

    def close(self) -> None:
        """Erase the bar."""
        if self._bar is not None:
            self._bar.close()

    def _show(self, solves: int) -> None:
        if self._bar is None:
            if time.monotonic() - self._began < PATIENCE:
                return
            from tqdm import tqdm

            self._bar = tqdm(
                desc="smc", unit=" solves", unit_scale=True, initial=solves, leave=False, miniters=0
            )
        self._bar.set_postfix_str(self._status, refresh=False)
        self._bar.update(solves - self._bar.n)


@contextmanager
def with_progress(log: Monitor) -> Iterator[Monitor]:
    """Add a progress bar to a log, on a terminal or in a notebook."""
    if not _watched():
        yield log
        return
    progress = ProgressBar(log)
    try:
        yield progress
    finally:
        progress.close()


@contextmanager
def counting(total: int, unit: str) -> Iterator[Callable[[], object]]:
    """Give a function to call after each step, which draws a bar if the steps take long."""
    if not _watched():
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc="smc", total=total, unit=f" {unit}", delay=PATIENCE, leave=False) as bar:
        yield bar.update


def _watched() -> bool:
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
