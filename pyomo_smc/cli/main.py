"""The entry point, which turns every way that a command can end into an exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from pyomo_smc.cli import commands
from pyomo_smc.cli.arguments import parse
from pyomo_smc.cli.failures import explanation
from pyomo_smc.cli.streams import tell
from pyomo_smc.errors import ClusterLostError

_COMMANDS = {
    "solve": commands.solve,
    "info": commands.info,
    "convert": commands.convert,
    "compile": commands.compile_all,
}
_UNFINISHED, _BAD_INPUT = 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not cost the user the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _run(argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        tell("interrupted.")
        return _UNFINISHED
    except BrokenPipeError:
        # Python flushes standard output again as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _UNFINISHED
    return status


def _run(argv: Sequence[str] | None) -> int:
    try:
        arguments = parse(argv)
    except SystemExit as end:
        return _BAD_INPUT if end.code else 0
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return 0 if _COMMANDS[arguments.command](arguments) else _UNFINISHED
    except BrokenPipeError:
        raise
    except (Exception, SystemExit) as error:
        words = explanation(error, getattr(arguments, "file", None))
        if words is None:
            raise
        tell(f"error: {words}")
        return _UNFINISHED if isinstance(error, ClusterLostError) else _BAD_INPUT


def _show_warning(message: Warning | str, *_place: object, **_more: object) -> None:
    tell(f"warning: {message}")
