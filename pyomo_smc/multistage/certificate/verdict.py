"""What has been shown of a rule."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from pyomo_smc.arrays import Floats
from pyomo_smc.lp.status import INFEASIBLE
from pyomo_smc.methods.sddp.training import Visit
from pyomo_smc.multistage.cuts import Cuts
from pyomo_smc.multistage.fans import Fan
from pyomo_smc.multistage.graph import Graph

_MOST_FAILURES = 4


@dataclass(frozen=True)
class Failure:
    """A state, the outcomes after it of which one is infeasible, and the stage and row to blame."""

    visit: Visit
    fan: Fan
    cause: tuple[int, int]

    @property
    def likely(self) -> bool:
        """Whether a drawn outcome failed, and not only a corner of the support."""
        return bool(np.any(self.fan.chance[self.fan.solved.status == INFEASIBLE] > 0))


@dataclass(frozen=True)
class Verdict:
    """A rule's cost, in scaled units. It is infinite if a share of the paths has ``failed``.

    Attributes
    ----------
    mean
        Under the rule's risk measure if it is ``exact``, and otherwise the plain mean.
    weak
        Where the cuts are furthest below the cost, from the first stage to the last.
    unbounded
        The stage, node and slots of a draw for which the cuts leave a ray.
    """

    mean: float
    half_width: float
    paths: int
    exact: bool
    failed: float = 0.0
    failures: list[Failure] = field(default_factory=list)
    weak: list[Visit] = field(default_factory=list)
    expected: float = np.nan
    unbounded: tuple[int, int, Floats] | None = None


def failures_in(
    graph: Graph, cuts: Cuts, stage: int, parents: np.ndarray, states: Floats, fan: Fan
) -> list[Failure]:
    """List a few of the states that lead to an infeasible outcome, the likeliest first."""
    failed, found = np.flatnonzero(fan.solved.status == INFEASIBLE), dict[int, Failure]()
    for draw in failed[np.argsort(-fan.chance[failed], kind="stable")].tolist():
        if (owner := int(fan.owner[draw])) not in found:
            cause = cuts.cause(graph, stage, int(fan.node[draw]), int(fan.solved.blamed[draw]))
            visit = Visit(stage - 1, int(parents[owner]), states[owner])
            found[owner] = Failure(visit, fan.part(fan.owner == owner), cause)
        if len(found) == _MOST_FAILURES:
            break
    return list(found.values())


def unseen_share(verdict: Verdict, confidence: float) -> float:
    """Return an upper confidence bound on the share of paths that fail (Clopper and Pearson)."""
    if verdict.exact:
        return verdict.failed
    failed = min(verdict.failed * verdict.paths, verdict.paths - 1e-9)
    return float(special.betaincinv(failed + 1, verdict.paths - failed, confidence))
