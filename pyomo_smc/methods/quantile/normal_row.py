"""A requirement of one row whose numbers are jointly normal. Its quantile needs no draws."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pyomo_smc.arrays import Floats
from pyomo_smc.constraints.chance.lone_rows import Cone, LoneRows
from pyomo_smc.constraints.chance.problem import ChanceProblem


@dataclass(frozen=True)
class NormalRow:
    """The row as a cone, and the deviation that its violation is divided by."""

    cone: Cone
    deviation: float

    def level(self, x: Floats, tail: float) -> float:
        """The violation that is exceeded with probability ``tail``."""
        return float(self._tangent(x, tail) @ np.append(x, 1.0))

    def slope(self, x: Floats, tail: float) -> Floats:
        """The gradient of ``level``."""
        return self._tangent(x, tail)[:-1]

    def scatter(self, x: Floats) -> Floats:
        """A matrix whose Gram matrix is the coefficients' covariance, given the violation."""
        spread = self.cone.spread[np.diff(self.cone.spread.indptr) > 0].toarray()
        scores = spread @ np.append(x, 1.0)
        scores /= np.linalg.norm(scores) or 1.0
        given: Floats = (spread - np.outer(scores, scores @ spread))[:, :-1] / self.deviation
        return given

    def _tangent(self, x: Floats, tail: float) -> Floats:
        score = -float(special.ndtri(min(tail, 1 - 1e-9)))
        return replace(self.cone, score=score).cut(x) / self.deviation


def normal_rows(problem: ChanceProblem) -> dict[int, NormalRow]:
    """Return the requirements that are such a row, by their number."""
    found = {}
    for k, (each, sides) in enumerate(zip(problem.requirements, problem.sides, strict=True)):
        if sides and len(sides) == 1 and (cone := LoneRows(problem.design, each).whole):
            found[k] = NormalRow(cone, float(problem.deviation[each.rows[0]]))
    return found
