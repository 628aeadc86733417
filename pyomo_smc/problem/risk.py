"""How much the worst outcomes count."""

import warnings
from dataclasses import dataclass
from numbers import Real

from pyomo_smc.errors import OptionError, SMCWarning
from pyomo_smc.risk_measures.base import RiskMeasure
from pyomo_smc.risk_measures.expectation import Expectation
from pyomo_smc.risk_measures.mean_cvar import MeanCVaR


@dataclass(frozen=True)
class CVaR:
    """Optimise ``(1 - weight) * mean + weight * (mean of the worst 1 - alpha share)``.

    Parameters
    ----------
    alpha
        0.95 means the worst 5% of outcomes: the highest costs, or the lowest profits.
    weight
        From 0, the plain mean, to 1, the worst share alone.
    nested
        For a model with periods: in each period, apply it to all the cost that is still to come,
        itself measured in this way. With two stages that makes no difference.

    Examples
    --------
    >>> CVaR(0.95, weight=0.5)
    CVaR(alpha=0.95, weight=0.5)
    """

    alpha: float
    weight: float = 1.0
    nested: bool = False

    def __repr__(self) -> str:
        nested = ", nested=True" if self.nested else ""
        return f"CVaR(alpha={self.alpha!r}, weight={self.weight!r}{nested})"

    def __post_init__(self) -> None:
        for name, value in (("alpha", self.alpha), ("weight", self.weight)):
            if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= value <= 1:
                raise OptionError(f"CVaR's {name} must be a number from 0 to 1, not {value!r}.")
        if not isinstance(self.nested, bool):
            raise OptionError(f"CVaR's nested must be True or False, not {self.nested!r}.")
        if self.alpha == 1:
            raise OptionError("CVaR's alpha must be below 1. For the worst 1% it is 0.99.")
        if self.alpha < 0.5:
            warnings.warn(
                f"CVaR(alpha={self.alpha:g}) is the mean of the worst {100 * (1 - self.alpha):g}% "
                f"of outcomes. For the worst {100 * self.alpha:g}%, use alpha={1 - self.alpha:g}.",
                SMCWarning,
                stacklevel=3,
            )


def measure_of(risk: CVaR | None) -> RiskMeasure:
    """Return the risk measure that the option ``risk`` asks for."""
    return Expectation() if risk is None else MeanCVaR(risk.alpha, risk.weight)
