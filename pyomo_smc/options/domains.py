"""The kinds of value that an option can take, whether typed in Python or given as text."""

import logging
import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_smc.errors import OptionError
from pyomo_smc.extras import import_extra
from pyomo_smc.problem.risk import CVaR


@dataclass(frozen=True)
class Domain:
    """A description of what is allowed, and a conversion that raises ValueError for the rest."""

    description: str
    convert: Callable[[Any], Any]


def one_of(*choices: str) -> Domain:
    """Allow only these words."""

    def convert(value: object) -> str:
        if not isinstance(value, str) or value not in choices:
            raise ValueError
        return value

    return Domain("one of " + ", ".join(f'"{choice}"' for choice in choices), convert)


def number(description: str, allowed: Callable[[float], bool]) -> Domain:
    """Allow the numbers that pass a test."""

    def convert(value: object) -> float:
        converted = _real(value)
        if not allowed(converted):
            raise ValueError
        return converted

    return Domain(description, convert)


def whole_number(least: int) -> Domain:
    """Allow whole numbers from ``least`` up, also when written as ``1e6``."""

    def convert(value: object) -> int:
        converted = _real(value)
        if not converted.is_integer() or converted < least:
            raise ValueError
        # A large seed would lose digits on its way through a float.
        if isinstance(value, Integral) or (isinstance(value, str) and value.isdigit()):
            return int(value)
        return int(converted)

    return Domain(f"a whole number, {least} or more", convert)


def _real(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise ValueError
    converted = float(value)
    if math.isnan(converted):
        raise ValueError
    return converted


def _switch(value: object) -> bool:
    if isinstance(value, np.bool_ | Integral | str):
        word = str(value).lower()
        if word in ("true", "yes", "1"):
            return True
        if word in ("false", "no", "0"):
            return False
    raise ValueError


def _destination(value: object) -> object:
    if isinstance(value, list | tuple):
        return [_destination(member) for member in value]
    if isinstance(value, logging.Logger) or hasattr(value, "write"):
        return value
    return value is not None and _switch(value)


def _path(value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ValueError
    return Path(value)


def _risk(value: object) -> CVaR:
    if isinstance(value, str) and (match := re.fullmatch(r"(?i)cvar\((.*)\)", value.strip())):
        numbers = match[1].split(",")
        nested = bool(re.fullmatch(r"(?i)\s*nested(\s*=\s*true)?\s*", numbers[-1]))
        if 1 <= len(numbers := numbers[: len(numbers) - nested]) <= 2:
            alpha, weight, *_ = *map(float, numbers), 1.0
            return CVaR(alpha, weight, nested)
    if not isinstance(value, CVaR):
        raise ValueError
    return value


def _client(value: Any) -> Any:
    distributed = import_extra("distributed", "dask", "Option 'executor'", OptionError)
    if not isinstance(value, distributed.Client):
        raise ValueError
    if value.asynchronous or value.status != "running":
        state = "asynchronous" if value.asynchronous else value.status
        raise OptionError(f"Option 'executor' is a Client that is {state}. Connect a new one.")
    return value


def _policy(value: object) -> object:
    # Its class belongs to a higher layer.
    if not (hasattr(value, "apply") and hasattr(value, "save")):
        raise ValueError
    return value


POLICY = Domain("a policy, from `results.smc.policy` or `smc.load_policy(path)`", _policy)
CLIENT = Domain("a `dask.distributed.Client`", _client)
RISK = Domain('an `smc.CVaR`, or text such as "CVaR(0.95,0.5)"', _risk)
SWITCH = Domain("True or False", _switch)
DESTINATION = Domain("True, False, a text stream or a logger", _destination)
PATH = Domain("a path", _path)
