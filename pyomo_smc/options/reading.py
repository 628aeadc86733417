"""The one road by which whatever a user gives becomes validated options."""

import math
import shlex
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from pyomo_smc.errors import OptionError
from pyomo_smc.options.compatibility import refuse
from pyomo_smc.options.declarations import DECLARATIONS, IGNORED, Interface, Options, declared
from pyomo_smc.options.features import of_options

_BY_NAME = {option.name: option for option in DECLARATIONS}
_BUNDLES = ("options", "options_string", "solver_options")


def solve_options(*layers: object) -> Options:
    """Validate and merge mappings or strings of options, later ones overriding earlier ones."""
    values: dict[str, Any] = {}
    for layer in layers:
        values |= _validated(layer)
    if values.get("risk") is not None and values["risk"].weight == 0:
        values["risk"] = None
    if values.get("time_limit") == math.inf:
        values["time_limit"] = None
    options = Options().changed(**values)
    refuse(of_options(options))
    samples, budget = options.sampling.samples, options.budgets.max_samples
    if samples is not None and budget is not None and samples > budget:
        raise OptionError(f"samples={samples} exceeds max_samples={budget}. Drop one of them.")
    return options


def evaluate_options(given: Mapping[str, object], caller: str = "evaluate") -> Options:
    """Validate the options of ``evaluate``, or of another call that takes the same."""
    allowed = [option.name for option in DECLARATIONS if option.for_evaluate]
    for name in given:
        if name in (*_BY_NAME, *IGNORED, *_BUNDLES) and name not in allowed:
            raise OptionError(
                f"Option '{name}' belongs to a solve. {caller}() takes {', '.join(allowed)}."
            )
        if name not in allowed:
            raise _unknown(name, allowed)
    return solve_options(given)


def method_options(given: Mapping[str, object], caller: str) -> Options:
    """Validate the options of a call that solves, but neither logs nor writes to the model."""
    refused = [option.name for option in declared(Interface) if not option.for_evaluate]
    for name in given:
        if name in (*refused, *IGNORED, *_BUNDLES):
            raise OptionError(f"Option '{name}' belongs to a solve, not to {caller}().")
    return solve_options(given)


def as_mapping(options: object) -> dict[str, Any]:
    """Read a mapping, or a string such as ``"method=lshaped rel_tol=1e-4"``."""
    if options is None:
        return {}
    if isinstance(options, Mapping):
        return dict(options.items())
    if not isinstance(options, str):
        raise OptionError(f"Give options as a dict or a string, not as {options!r}.")
    form = f"Cannot read the options {options!r}. Write them as 'method=lshaped rel_tol=1e-4'."
    lexer = shlex.shlex(options, posix=True)
    # A backslash or a hash may be part of a path.
    lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", ""
    try:
        return dict(word.split("=", 1) for word in lexer)
    except ValueError:
        raise OptionError(form) from None


def _validated(layer: object) -> dict[str, Any]:
    given = as_mapping(layer)
    bundled: dict[str, Any] = {}
    for name in _BUNDLES:
        bundled |= _validated(given.pop(name)) if name in given else {}
    values = {}
    for name, value in given.items():
        if name in _BY_NAME:
            values[name] = _BY_NAME[name].validated(value)
        elif name not in IGNORED:
            raise _unknown(name, list(_BY_NAME))
    seconds = values.pop("timelimit", None)
    if seconds is not None:
        if values.get("time_limit") not in (None, seconds):
            raise OptionError("'timelimit' and 'time_limit' are one option. Give only one of them.")
        values["time_limit"] = seconds
    return bundled | values


def _unknown(name: object, valid: list[str]) -> OptionError:
    nearest = get_close_matches(str(name).lower(), valid, n=1, cutoff=0)[0]
    return OptionError(
        f"There is no option {name!r}. The nearest is '{nearest}'. "
        f"The options are {', '.join(valid)}."
    )
