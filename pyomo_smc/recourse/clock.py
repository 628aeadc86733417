"""Ending a run early, from wherever it happens to be."""

import math
import time


class Stop(Exception):  # noqa: N818 - it is an outcome, not an error
    """The run cannot go on. ``termination`` names a Pyomo termination condition."""

    def __init__(self, termination: str, message: str) -> None:
        super().__init__(termination, message)
        self.termination, self.message = termination, message


class Clock:
    """The time limit, and the flag that tells other threads to give up."""

    def __init__(self, limit: float | None = None) -> None:
        self._limit = math.inf if limit is None else limit
        self._started = time.monotonic()
        self.cancelled = False

    @property
    def elapsed(self) -> float:
        """Seconds since the run began."""
        return time.monotonic() - self._started

    @property
    def remaining(self) -> float:
        """Seconds until the time limit."""
        return 0.0 if self.cancelled else max(self._limit - self.elapsed, 0.0)

    def check(self) -> None:
        """Raise ``Stop`` if the time is up."""
        if self.remaining == 0.0:
            raise self.expired()

    def expired(self) -> Stop:
        """Return the exception for a run that is out of time."""
        return Stop("maxTimeLimit", f"The time limit of {self._limit:g} s was reached.")
