"""Every option, declared once, as a field of the group that its readers are handed.

None leaves a choice to the solver, which makes it in ``methods.choice``.
"""

# ruff: noqa: RUF009

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from pyomo_smc.errors import OptionError
from pyomo_smc.options import domains
from pyomo_smc.options.domains import Domain, number, one_of, whole_number
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.sampling.samplers import SAMPLERS

USUAL_REL_TOL = 1e-3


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


def _option(domain: Domain, default: Any, description: str, for_evaluate: bool = False) -> Any:
    return field(default=default, metadata={"option": (domain, default, description, for_evaluate)})


# An option that ``evaluate`` takes too.
_shared = partial(_option, for_evaluate=True)


# fmt: off
@dataclass(frozen=True)
class Accuracy:
    """How good an answer must be."""

    rel_tol: float | None = _shared(
        _TOLERANCE, None,
        "The tolerance as a share of the objective. If neither tolerance is given it is 1e-3, "
        "or 1e-7 for an exact `lshaped` or `extensive` solve (1e-4 with integers). With chance "
        "constraints it is 1e-2 in a sampled solve, and 1e-4 in an exact one.")
    abs_tol: float | None = _shared(
        _TOLERANCE, None,
        "The tolerance in the objective's units. If both are given, the larger counts.")
    confidence: float = _shared(
        number("at least 0.5 and below 1", lambda value: 0.5 <= value < 1), 0.95,
        "How often the interval and the gap should hold.")

    def tolerance(self, objective: float) -> float:
        """The tolerance for this objective, both in the user's units."""
        return max((self.rel_tol or 0.0) * abs(objective), self.abs_tol or 0.0)


@dataclass(frozen=True)
class Sampling:
    """Where the scenarios come from."""

    seed: int = _shared(
        whole_number(0), 0,
        "One seed gives one result on any number of threads or workers, unless the clock "
        "ends the run.")
    sampler: str = _shared(
        one_of(*SAMPLERS), "sobol",
        "Scrambled Sobol points, Latin hypercubes, antithetic pairs or plain Monte Carlo.")
    variance_reduction: str | None = _shared(
        one_of("additive", "piecewise", "control"), None,
        "On top of the sampler, in `lshaped`, `evaluate` and `certify`: importance sampling by "
        "an additive or a piecewise-linear approximation of the cost, or the latter as a "
        "control variate. Implies `exact=False`.")
    samples: int | None = _shared(
        whole_number(1), None,
        "Use one sample of this size instead of growing it. A solve is still certified on "
        "fresh draws. Implies `exact=False`.")
    exact: bool | None = _shared(
        domains.SWITCH, None,
        "Enumerate finite laws instead of sampling them. By default this is done up to "
        "10,000 scenarios. `True` also [integrates](how-to/exact.md) other laws, or says which "
        "part of the model prevents that.")


@dataclass(frozen=True)
class Tuning:
    """The methods' own options."""

    groups: int | None = _option(
        whole_number(1), None,
        "The number of scenario groups, and so of cuts per iteration, in `lshaped`.")
    step: float | None = _option(
        number("a finite number above 0", lambda value: 0 < value < math.inf), None,
        "A fixed step multiplier, which runs `series` as it was published.")
    start: str = _option(
        one_of("mean_value", "primal_dual"), "mean_value",
        "How the first plan, the best for mean data, is found: in one solve, or by Krishna's "
        "decomposition, whose cuts an exact `lshaped` run keeps where they are valid.")
    gradient: str = _option(
        one_of("duals", "differences", "spsa", "likelihood_ratio"), "duals",
        "How `series` and `quasigradient` estimate gradients. Any but `duals` makes `auto` "
        "choose `series`.")


@dataclass(frozen=True)
class Budgets:
    """What a run may spend."""

    time_limit: float | None = _shared(_SECONDS, None, "Stop after this long.")
    max_samples: int | None = _shared(
        whole_number(1), None,
        "The most scenario solves in all. Default: 2e10 over the second stage's rows plus"
        " columns, kept between 1e5 and 1e9.")
    max_iterations: int | None = _option(whole_number(1), None, "Stop after this many iterations.")


@dataclass(frozen=True)
class Resources:
    """Where the second stages are solved."""

    threads: int | None = _shared(
        whole_number(1), None,
        "The number of cores to use. By default all, or as many as a container's quota allows.")
    executor: Any = _shared(
        domains.CLIENT, None,
        "Solve the second stages on this cluster, in place of this machine's threads.")


@dataclass(frozen=True)
class Interface:
    """Pyomo's usual options and the policy, which nothing below the model's layer reads."""

    tee: Any = _option(domains.DESTINATION, False, "Print a log of the run.")
    logfile: Path | None = _option(domains.PATH, None, "Write the same log to this file.")
    load_solutions: bool = _option(
        domains.SWITCH, True, "Write the decision into the model's Vars.")
    warmstart: bool = _option(
        domains.SWITCH, False, "Start from the values in the first-stage Vars.")
    policy: Any = _shared(
        domains.POLICY, None,
        "With periods: the policy that a solve goes on from, or that `evaluate` follows.")
    timelimit: float | None = _shared(_SECONDS, None, "Pyomo's older name for `time_limit`.")
    report_timing: bool = _option(domains.SWITCH, False, "Print how long each phase took.")
    raise_exception_on_nonoptimal_result: bool = _option(
        domains.SWITCH, False,
        "Raise Pyomo's `NoOptimalSolutionError` unless the run ends optimal.")


@dataclass(frozen=True)
class Options:
    """All options of a call, in the order of the manual."""

    method: str = _option(
        one_of("auto", "series", "lshaped", "extensive", "quasigradient", "nested"), "auto",
        "The algorithm that proposes decisions. One certificate judges them all.")
    accuracy: Accuracy = field(default_factory=Accuracy)
    sampling: Sampling = field(default_factory=Sampling)
    tuning: Tuning = field(default_factory=Tuning)
    risk: CVaR | None = _shared(
        domains.RISK, None,
        "Optimise a blend of the mean and the mean of the worst outcomes.")
    budgets: Budgets = field(default_factory=Budgets)
    resources: Resources = field(default_factory=Resources)
    interface: Interface = field(default_factory=Interface)

    def changed(self, **values: Any) -> Self:
        """Return a copy with other values for these options, whichever groups they are in."""
        groups = {}
        for name, group in vars(self).items():
            if name not in _UNGROUPED:
                own = {key: values.pop(key) for key in vars(group) if key in values}
                groups[name] = replace(group, **own)
        return replace(self, **groups, **values)
# fmt: on


def declared(group: Any) -> Iterator[Option]:
    """Yield the options of a group, and of the groups in it."""
    for member in fields(group):
        if member.metadata:
            yield Option(member.name, *member.metadata["option"])
        else:
            yield from declared(member.type)


DECLARATIONS = tuple(declared(Options))
_UNGROUPED = {member.name for member in fields(Options) if member.metadata}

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
