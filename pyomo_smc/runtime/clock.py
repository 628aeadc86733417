"""Ending a run early, from wherever it happens to be."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from copy import copy
from typing import TypeVar

Result = TypeVar("Result")

_POLL = 0.05


class Stop(Exception):  # noqa: N818 - it is an outcome, not an error
    """The run cannot go on. ``termination`` names a Pyomo termination condition."""

    def __init__(self, termination: str, message: str) -> None:
        super().__init__(termination, message)
        self.termination, self.message = termination, message


class Clock:
    """The time limit, and the flag that tells other threads to give up.

    Attributes
    ----------
    needed
        Given the limit and the time gone, the seconds to keep back until ``release``.
    """

    def __init__(self, limit: float | None = None) -> None:
        self._limit = math.inf if limit is None else limit
        self._started, self._allowed, self._reserve = time.monotonic(), self._limit, 0.0
        self.cancelled = False
        self.needed: Callable[[float, float], float] | None = None

    @property
    def elapsed(self) -> float:
        """Seconds since the run began."""
        return time.monotonic() - self._started

    @property
    def remaining(self) -> float:
        """Seconds until the time limit."""
        if self.cancelled:
            return 0.0
        elapsed, reserve, needed = self.elapsed, self._reserve, self.needed
        if needed and math.isfinite(self._allowed):
            reserve = max(reserve, needed(self._allowed, elapsed))
        return max(self._allowed - reserve - elapsed, 0.0)

    def portion(self, share: float) -> "Clock":
        """Return a clock for a part of the run, with a share of the time that remains."""
        part = copy(self)
        part._allowed = self.elapsed + share * self.remaining
        return part

    def hold_back(self) -> None:
        """Expire a little early, until ``release``, to leave time for winding up."""
        if math.isfinite(self._allowed):
            self._reserve = min(max(0.1 * self._allowed, 1.0), 0.25 * self._allowed)

    def release(self) -> None:
        """Allow the time that was held back."""
        self._reserve, self.needed = 0.0, None

    def shorten(self, seconds: float) -> None:
        """Expire within this many seconds from now."""
        self._allowed = min(self._allowed, self.elapsed + seconds)

    def check(self) -> None:
        """Raise ``Stop`` if the time is up."""
        if self.remaining == 0.0:
            raise self.expired()

    def watched(self, items: Iterable[Result]) -> Iterator[Result]:
        """Yield the items, and check the time after each."""
        for item in items:
            self.check()
            yield item

    def wait_for(self, future: Future[Result]) -> Result:
        """Return another thread's result, unless the time limit or Ctrl-C comes first."""
        while not wait([future], _POLL).done:
            self.check()
        return future.result()

    def expired(self) -> Stop:
        """Return the exception for a run that is out of time."""
        return Stop("maxTimeLimit", f"The time limit of {self._limit:g} s was reached.")


def aside(work: Callable[[], Result], daemon: bool = False) -> Future[Result]:
    """Begin on another thread something that cannot watch the clock.

    Only mere waiting may be a ``daemon``: an interpreter that exits under native code can crash.
    """
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="smc-aside", daemon=daemon).start()
    return future
