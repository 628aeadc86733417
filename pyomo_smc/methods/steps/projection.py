"""Projected gradient steps, in a metric that no choice of units changes."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Floats
from pyomo_smc.methods.steps.polyhedron import Polyhedron
from pyomo_smc.run.feasibility.region import tidy
from pyomo_smc.run.state import Run

_MAX_DAMPING = 30.0


class Projection:
    """The decisions allowed so far, with each column measured by its size at a centre.

    Steps are damped in the directions in which earlier ``gradients``, one to a row, have varied
    most. Those run across the kinks, and the way to the optimum runs along them.
    """

    def __init__(self, run: Run, centre: Floats, gradients: Floats | None = None) -> None:
        self._first, stage = run.first, run.region.stage
        size = np.maximum(np.abs(centre), 0.1 * float(np.abs(centre).max(initial=1.0)))
        self._root = np.diag(size)
        if gradients is not None and np.ptp(gradients, axis=0).any():
            spread = (gradients - gradients.mean(axis=0)) * size
            variances, axes = np.linalg.eigh(spread.T @ spread)
            damping = np.sqrt(1 + _MAX_DAMPING**2 * np.abs(variances) / variances.max())
            self._root = self._root @ axes * (damping.min() / damping)
        self._inverse, endless = np.linalg.inv(self._root), np.full(stage.columns, np.inf)
        self._polyhedron = Polyhedron(
            replace(
                stage,
                lower=-endless,
                upper=endless,
                matrix=sparse.csr_array(np.vstack([self._root, stage.matrix @ self._root])),
                row_lower=np.concatenate([stage.lower, stage.row_lower]),
                row_upper=np.concatenate([stage.upper, stage.row_upper]),
            )
        )

    def downhill(self, decision: Floats, gradient: Floats) -> Floats:
        """Return the steepest feasible direction, in this metric."""
        polyhedron, slope = self._polyhedron, gradient @ self._root
        direction = -polyhedron.project(slope, polyhedron.touching(self._inverse @ decision))[0]
        return direction * (np.linalg.norm(direction) > 1e-10 * np.linalg.norm(slope))

    def moved(self, decision: Floats, step: Floats) -> Floats:
        """Return the allowed decision nearest to where a step in this metric leads."""
        step = self._polyhedron.nearest_step(self._inverse @ decision, step)
        return tidy(self._first, decision + self._root @ step)

    def distance(self, one: Floats, other: Floats) -> float:
        """Return how far apart two decisions are."""
        return float(np.linalg.norm(self._inverse @ (one - other)))
