"""One step of the sample-series method, for a gradient that is right only on average.

Such a gradient is no cut and tells nothing of curvature. It gives the direction, and the
sample's own costs give the length.
"""

import numpy as np

from pyomo_smc.methods.cutting_planes.minimise import require_bounded
from pyomo_smc.methods.series.line_search import Point
from pyomo_smc.methods.steps.polyhedron import Polyhedron
from pyomo_smc.methods.steps.projection import Projection
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.sample import Sample

_FIRST_LENGTH, _TRIALS = 0.1, 12


class NoisyLineSearch:
    """Follows the projected gradient for as long as the cost over the sample falls."""

    def __init__(self, run: Run) -> None:
        self._run, self._length = run, _FIRST_LENGTH

    @property
    def polyhedron(self) -> Polyhedron:
        """The allowed decisions."""
        return Polyhedron(self._run.region.stage)

    def step(self, sample: Sample, here: Point, negligible: float) -> Point:
        """Return a better point, or the same one. Either has the gradient of ``here``."""
        projection = Projection(self._run, here.decision)
        direction = projection.downhill(here.decision, here.gradient)
        if not direction.any():
            return here
        direction /= np.linalg.norm(direction)
        best, length = here, 4 * self._length
        factor = 2.0
        for trial in range(_TRIALS):
            decision = projection.moved(here.decision, length * direction)
            value = self._run.cost_of(decision, sample)
            if value < best.value:
                best, self._length = Point(decision, value, here.gradient), length
                require_bounded(self._run, decision, sample)
            elif best is not here or abs(value - here.value) <= negligible / 8:
                break
            elif trial == 0:
                factor = 0.5
            length *= factor
        return best

    def widen(self) -> None:
        """Forget how short the steps have become."""
        self._length = max(self._length, _FIRST_LENGTH)
