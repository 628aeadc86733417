"""Which variance reduction a model admits, and applying it to a run's samples."""

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import ModelError
from pyomo_smc.listing import listing
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.powers_of_two import power_of_two
from pyomo_smc.recourse.variance_reduction.additive import Additive
from pyomo_smc.recourse.variance_reduction.control import Controlled
from pyomo_smc.recourse.variance_reduction.importance import Resampled
from pyomo_smc.recourse.variance_reduction.piecewise import Piecewise
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import LEAST_TILTED, Drawn, Kept, Sample

_PILOT = 256
_LEAST_RATIO, _MOST_RATIO = 8, 64


class Reducer:
    """Improves samples for use near a decision. Without the option it changes nothing."""

    def __init__(self, run: Run) -> None:
        self._run, self._technique = run, run.sampling.variance_reduction
        self._fits: dict[bytes, Additive | Piecewise] = {}

    def sample(self, decision: Floats, size: int) -> Sample:
        """Return a sample to optimise over, starting from a decision."""
        if self._technique is None:
            return self._run.sample(size)
        return Kept(self.improved(decision, self._run.draw(size, tilted=size >= LEAST_TILTED)))

    def improved(self, decision: Floats, drawn: Sample) -> Sample:
        """Return a sample to solve in place of a fresh one, with its size and replicates."""
        if self._technique is None or not isinstance(drawn, Drawn):
            return drawn
        fit, ratio = self._fit(decision), _ratio(self._run.design)
        shape = drawn.size, drawn.replicates
        cheap = self._run.draw(ratio * drawn.size, drawn.replicates, drawn.tilted)
        if self._technique == "control" and isinstance(fit, Piecewise):
            return Controlled(drawn, cheap, ratio, fit, *shape)
        return Resampled(cheap, ratio, fit, *shape)

    def _fit(self, decision: Floats) -> Additive | Piecewise:
        run, key = self._run, decision.tobytes()
        if key not in self._fits:
            self._fits = {
                key: Additive.fitted(run.oracle, decision)
                if self._technique == "additive"
                else Piecewise.fitted(run.oracle, decision, run.draw(_PILOT))
            }
        return self._fits[key]


def require_reducible(design: Design, technique: str | None) -> None:
    """Refuse a technique whose approximation does not exist for this model."""
    program, laws = design.program, design.distribution
    if technique == "additive":
        for k in np.unique(design.uses.indices):
            if len(entries := laws.factors[k].entries) > 1:
                raise ModelError(
                    "variance_reduction='additive' varies one independent entry at a time, but "
                    f"{listing([laws.names[entry] for entry in entries])} are drawn jointly. "
                    "Use 'piecewise' or 'control', or leave the option out."
                )
    elif technique is not None:
        need = f"variance_reduction='{technique}' reuses the duals of one draw for others"
        cure = "Use 'additive', or leave the option out."
        if len(slots := np.flatnonzero(np.isin(program.slots.kind, [Kind.COST, Kind.W]))):
            raise ModelError(
                f"{need}, which needs fixed costs and fixed coefficients of second-stage Vars. "
                f"In {design.place(int(slots[0]))} one depends on "
                f"{listing(design.params(slots[:1]))}. {cure}"
            )


def _ratio(design: Design) -> int:
    """Cheap draws for each solved one: more, the larger the blocks."""
    largest = (design.blocks.rows.sizes + design.blocks.columns.sizes).max(initial=0)
    return int(np.clip(power_of_two(largest / 8), _LEAST_RATIO, _MOST_RATIO))
