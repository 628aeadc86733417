"""How a run tells the outside world what it is doing."""

from collections.abc import Mapping


class Monitor:
    """Ignores every event. Logs and progress bars override what they need.

    Events arrive on the thread that started the run, in the user's units and sense.
    """

    def started(self, method: str, exact: bool, blocks: int) -> None:
        """The method is chosen, and the second stage split into independent blocks."""

    def iterated(self, row: Mapping[str, float | str]) -> None:
        """An iteration ended with this row of the history.

        Every row has ``iteration``, ``samples``, ``objective``, ``scenario_solves`` and
        ``seconds``. Methods add their own columns.
        """

    def judged(self, objective: float, half_width: float, gap: float, tolerance: float) -> None:
        """The certificate judged the latest decision on fresh draws."""

    def advanced(self, scenario_solves: int) -> None:
        """Another chunk of draws is done; the argument is the total so far."""

    def paused(self, reason: str) -> None:
        """Something slow is about to happen once, for the reason given in a sentence."""
