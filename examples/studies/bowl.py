"""The test function of Sakalauskas and Zilinskas (2006, section 3), and its gradient estimators.

F(x) = E f(x + d y) for a standard normal y and f(z) = sum of a z^2 + b (1 - cos c z). By symmetry
its minimum is at zero. It is no LP, so the estimators are written out here, each giving a row for
each row of y.
"""

import numpy as np

from pyomo_smc.arrays import Floats

DEVIATION, DELTA = 0.5, 1e-4


class Bowl:
    """One instance, with coefficients from the published ranges."""

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._a, self._b, self._c = rng.uniform([2, 1, -0.5], [5, 2, 0.5], (dimension, 3)).T

    def analytic(self, x: Floats, y: Floats) -> Floats:
        """Eq. 11, which is what duals give for an LP."""
        z = x + DEVIATION * y
        return 2 * self._a * z + self._b * self._c * np.sin(self._c * z)

    def differences(self, x: Floats, y: Floats) -> Floats:
        """Eq. 12. A step in one variable changes only its own term."""
        z = x + DEVIATION * y
        return (self._terms(z + DELTA) - self._terms(z)) / DELTA

    def spsa(self, x: Floats, y: Floats) -> Floats:
        """Eq. 13, times the signs."""
        signs = self._rng.choice([-1.0, 1.0], y.shape)
        return self._quotient(x + DEVIATION * y, signs) * signs

    def spsa_as_printed(self, x: Floats, y: Floats) -> Floats:
        """Eq. 13 as it stands: one number, whose mean is zero at every x."""
        signs = self._rng.choice([-1.0, 1.0], y.shape)
        return self._quotient(x + DEVIATION * y, signs)

    def likelihood_ratio(self, x: Floats, y: Floats) -> Floats:
        """Eq. 14."""
        return (self._value(x + DEVIATION * y) - self._value(x)) * y / DEVIATION

    def _terms(self, z: Floats) -> Floats:
        return self._a * z * z + self._b * (1 - np.cos(self._c * z))

    def _value(self, z: Floats) -> Floats:
        return self._terms(z).sum(axis=-1, keepdims=True)

    def _quotient(self, z: Floats, signs: Floats) -> Floats:
        return (self._value(z + DELTA * signs) - self._value(z - DELTA * signs)) / (2 * DELTA)
