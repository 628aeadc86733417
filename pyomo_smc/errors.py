"""The errors and the warning that users can catch."""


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
    """The cluster failed, through no fault of the input. Users catch it as an ``SMCError``."""
