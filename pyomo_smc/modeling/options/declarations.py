"""Every option, declared once, and the one road by which all of them are validated."""

import math
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pyomo_smc.errors import OptionError
from pyomo_smc.methods.choice import METHODS
from pyomo_smc.methods.gradients.choice import ESTIMATORS
from pyomo_smc.modeling.options import domains
from pyomo_smc.modeling.options.conflicts import refuse_conflicts
from pyomo_smc.modeling.options.domains import Domain, number, one_of, whole_number
from pyomo_smc.run.settings import Settings
from pyomo_smc.sampling.samplers import SAMPLERS


@dataclass(frozen=True)
class Option:
    """An option of ``solve``, which ``evaluate`` shares if ``for_evaluate`` is set."""

    name: str
    domain: Domain
    default: Any
    description: str
    for_evaluate: bool = False

    def validated(self, value: object) -> Any:
        """Return the value converted to its proper type, or raise an OptionError."""
        if value is None and self.default is None:
            return None
        try:
            return self.domain.convert(value)
        except OptionError:
            raise
        except (ValueError, OverflowError):
            raise OptionError(
                f"Option '{self.name}' must be {self.domain.description}, not {value!r}."
            ) from None


_TOLERANCE = number("a finite number, 0 or more", lambda value: 0 <= value < math.inf)
_SECONDS = number("a number of seconds, 0 or more", lambda value: value >= 0)

# fmt: off
DECLARATIONS = (
    Option("method", one_of("auto", *METHODS), "auto",
           "The algorithm that proposes decisions. One certificate judges them all."),
    Option("rel_tol", _TOLERANCE, None,
           "The tolerance as a share of the objective. If neither tolerance is given it is 1e-3, "
           "or 1e-7 for an exact `lshaped` or `extensive` solve (1e-4 with integers).",
           for_evaluate=True),
    Option("abs_tol", _TOLERANCE, None,
           "The tolerance in the objective's units. If both are given, the larger counts.",
           for_evaluate=True),
    Option("confidence", number("at least 0.5 and below 1", lambda value: 0.5 <= value < 1), 0.95,
           "How often the interval and the gap should hold.", for_evaluate=True),
    Option("seed", whole_number(0), 0,
           "One seed gives one result on any number of threads or workers, unless the clock "
           "ends the run.",
           for_evaluate=True),
    Option("sampler", one_of(*SAMPLERS), "sobol",
           "Scrambled Sobol points, Latin hypercubes, antithetic pairs or plain Monte Carlo.",
           for_evaluate=True),
    Option("variance_reduction", one_of("additive", "piecewise", "control"), None,
           "On top of the sampler, in `lshaped`, `evaluate` and `certify`: importance sampling by "
           "an additive or a piecewise-linear approximation of the cost, or the latter as a "
           "control variate. Implies `exact=False`.", for_evaluate=True),
    Option("samples", whole_number(1), None,
           "Use one sample of this size instead of growing it. A solve is still certified on "
           "fresh draws. Implies `exact=False`.", for_evaluate=True),
    Option("exact", domains.SWITCH, None,
           "Enumerate finite laws instead of sampling them. By default this is done up to "
           "10,000 scenarios.", for_evaluate=True),
    Option("groups", whole_number(1), None,
           "The number of scenario groups, and so of cuts per iteration, in `lshaped`."),
    Option("step", number("a finite number above 0", lambda value: 0 < value < math.inf), None,
           "A fixed step multiplier, which runs `series` as it was published."),
    Option("start", one_of("mean_value", "primal_dual"), "mean_value",
           "How the first plan, the best for mean data, is found: in one solve, or by Krishna's "
           "decomposition, whose cuts an exact `lshaped` run keeps where they are valid."),
    Option("gradient", one_of(*ESTIMATORS), "duals",
           "How `series` and `quasigradient` estimate gradients. Any but `duals` makes `auto` "
           "choose `series`."),
    Option("risk", domains.RISK, None,
           "Optimise a blend of the mean and the mean of the worst outcomes.", for_evaluate=True),
    Option("time_limit", _SECONDS, None, "Stop after this long.", for_evaluate=True),
    Option("max_samples", whole_number(1), None,
           "The most scenario solves in all. Default: 2e10 over the second stage's rows plus"
           " columns, kept between 1e5 and 1e9.", for_evaluate=True),
    Option("max_iterations", whole_number(1), None, "Stop after this many iterations."),
    Option("threads", whole_number(1), None,
           "The number of cores to use. By default all, or as many as a container's quota allows.",
           for_evaluate=True),
    Option("executor", domains.CLIENT, None,
           "Solve the second stages on this cluster, in place of this machine's threads.",
           for_evaluate=True),
    Option("tee", domains.DESTINATION, False, "Print a log of the run."),
    Option("logfile", domains.PATH, None, "Write the same log to this file."),
    Option("load_solutions", domains.SWITCH, True, "Write the decision into the model's Vars."),
    Option("warmstart", domains.SWITCH, False, "Start from the values in the first-stage Vars."),
    Option("timelimit", _SECONDS, None, "Pyomo's older name for `time_limit`.", for_evaluate=True),
    Option("report_timing", domains.SWITCH, False, "Print how long each phase took."),
    Option("raise_exception_on_nonoptimal_result", domains.SWITCH, False,
           "Raise Pyomo's `NoOptimalSolutionError` unless the run ends optimal."),
)
# fmt: on

# Pyomo's scripts pass these to every solver. They concern solver files, and none is written.
IGNORED = (
    "file_determinism",
    "keepfiles",
    "solnfile",
    "solver_io",
    "suffixes",
    "symbolic_solver_labels",
    "timer",
    "working_dir",
)

_BY_NAME = {option.name: option for option in DECLARATIONS}
_BUNDLES = ("options", "options_string", "solver_options")


@dataclass(frozen=True)
class Options:
    """Validated options: those of the numerical layers, and those that concern Pyomo."""

    settings: Settings
    tee: Any
    logfile: Path | None
    load_solutions: bool
    warmstart: bool
    report_timing: bool
    raise_exception_on_nonoptimal_result: bool


def solve_options(*layers: object) -> Options:
    """Validate and merge mappings or strings of options, later ones overriding earlier ones."""
    values = {option.name: option.default for option in DECLARATIONS}
    for layer in layers:
        values |= _validated(layer)
    refuse_conflicts(values)
    if values["samples"] is not None or values["variance_reduction"] is not None:
        values["exact"] = False
    if values["step"] is not None:
        values["method"] = "series"
    if values["risk"] is not None and values["risk"].weight == 0:
        values["risk"] = None
    if values["time_limit"] == math.inf:
        values["time_limit"] = None
    values["settings"] = Settings(**{f.name: values[f.name] for f in fields(Settings)})
    return Options(**{f.name: values[f.name] for f in fields(Options)})


def evaluate_settings(given: Mapping[str, object], caller: str = "evaluate") -> Settings:
    """Validate the options of ``evaluate``, or of another call that takes the same."""
    allowed = [option.name for option in DECLARATIONS if option.for_evaluate]
    for name in given:
        if name in (*_BY_NAME, *IGNORED, *_BUNDLES) and name not in allowed:
            raise OptionError(
                f"Option '{name}' belongs to a solve. {caller}() takes {', '.join(allowed)}."
            )
        if name not in allowed:
            raise _unknown(name, allowed)
    return solve_options(given).settings


def method_settings(given: Mapping[str, object], caller: str) -> Settings:
    """Validate the options of a call that solves, but neither logs nor writes to the model."""
    numerical = {field.name for field in fields(Settings)} | {"timelimit"}
    for name in given:
        if name in (*_BY_NAME, *IGNORED, *_BUNDLES) and name not in numerical:
            raise OptionError(f"Option '{name}' belongs to a solve, not to {caller}().")
    return solve_options(given).settings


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
