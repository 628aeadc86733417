"""What following a policy shows of its cuts, for the method that made them."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.status import INFEASIBLE
from pyomo_smc.multistage.fans import Fan
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.rule import Rule

# More states of one stage mostly repeat the same feasibility cut.
_MOST_FAILURES = 4


@dataclass(frozen=True)
class Visit:
    """A trial state that leaves a node. Stage -1 is the root, which has none."""

    stage: int
    node: int
    state: Floats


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
class Findings:
    """Where a policy needs more cuts.

    Attributes
    ----------
    weak
        Where the cuts are furthest below the cost, from the first stage to the last.
    unbounded
        The stage, node and slots of a draw for which the cuts leave a ray.
    """

    weak: list[Visit] = field(default_factory=list)
    unbounded: tuple[int, int, Floats] | None = None


def failures_in(
    graph: Graph, rule: Rule, stage: int, parents: Ints, states: Floats, fan: Fan
) -> list[Failure]:
    """List a few of the states that lead to an infeasible outcome, the likeliest first."""
    failed, found = np.flatnonzero(fan.solved.status == INFEASIBLE), dict[int, Failure]()
    for draw in failed[np.argsort(-fan.chance[failed], kind="stable")].tolist():
        if (owner := int(fan.owner[draw])) not in found:
            cause = rule.cause(graph, stage, int(fan.node[draw]), int(fan.solved.blamed[draw]))
            visit = Visit(stage - 1, int(parents[owner]), states[owner])
            found[owner] = Failure(visit, fan.part(fan.owner == owner), cause)
        if len(found) == _MOST_FAILURES:
            break
    return list(found.values())


def failure_bound(share: float, paths: int, confidence: float) -> float:
    """Bound the share of paths that fail, at this confidence (Clopper and Pearson 1934)."""
    failed = min(share * paths, paths - 1e-9)
    return float(special.betaincinv(failed + 1, paths - failed, confidence))
