"""The errors and the warning that users can catch."""

from typing import Any


class SMCError(Exception):
    """Base class of every error that pyomo-smc raises on purpose."""


class ModelError(SMCError):
    """A model, a law or an annotation cannot be used as it stands."""


class FormatError(SMCError):
    """A file cannot be read as it stands."""


class OptionError(SMCError, ValueError):
    """An option is unknown, or its value is not allowed."""


class SMCWarning(UserWarning):
    """Something is probably not what the user meant, but the work can go on."""


class ClusterLostError(SMCError):
    """The cluster failed, through no fault of the input. Users catch it as an ``SMCError``.

    Attributes
    ----------
    answer
        What a solve had found so far, if anything.
    decision
        Its first-stage values by the names of the Vars; empty if there are none.
    policy
        With periods, its policy.
    """

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.answer: Any = None
        self.policy: Any = None
        self.decision: dict[str, float] = {}
