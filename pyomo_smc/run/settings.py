"""What the numerical layers need to know of the user's options, already validated."""

from dataclasses import dataclass
from typing import Any

from pyomo_smc.problem.risk import CVaR

USUAL_REL_TOL = 1e-3


@dataclass(frozen=True)
class Settings:
    """The options that shape a run. None leaves the choice to the solver."""

    method: str = "auto"
    rel_tol: float | None = None
    abs_tol: float | None = None
    confidence: float = 0.95
    seed: int = 0
    sampler: str = "sobol"
    variance_reduction: str | None = None
    samples: int | None = None
    exact: bool | None = None
    groups: int | None = None
    step: float | None = None
    gradient: str = "duals"
    start: str = "mean_value"
    risk: CVaR | None = None
    time_limit: float | None = None
    max_samples: int | None = None
    max_iterations: int | None = None
    threads: int | None = None
    executor: Any = None
