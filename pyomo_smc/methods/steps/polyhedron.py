"""Feasible directions in a polyhedron (Zilinskas 2007, eq. 11 to 14)."""

import numpy as np
from scipy import linalg, optimize

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.lp.linear_program import LinearProgram

ACTIVE = 1e-9


class Polyhedron:
    """``normals @ x <= limits``, within the equalities whose null space ``tangent`` spans.

    It is stated for ``x = units * column``, and each normal has length 1 there.
    """

    def __init__(self, stage: LinearProgram, units: Floats | None = None) -> None:
        matrix = np.vstack([np.eye(stage.columns), stage.matrix.toarray()])
        matrix = matrix if units is None else matrix / units
        length = np.linalg.norm(matrix, axis=1)
        kept = length > 0
        matrix = matrix[kept] / length[kept, None]
        lower = np.concatenate([stage.lower, stage.row_lower])[kept] / length[kept]
        upper = np.concatenate([stage.upper, stage.row_upper])[kept] / length[kept]
        equal = lower == upper
        below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        self.normals = np.vstack([-matrix[below], matrix[above]])
        self.limits = np.concatenate([-lower[below], upper[above]])
        self.tangent = _null_space(matrix[equal])

    def slack(self, point: Floats) -> Floats:
        """Return the distance to each face."""
        slack: Floats = np.maximum(self.limits - self.normals @ point, 0.0)
        return slack

    def touching(self, point: Floats) -> Bools:
        """Return the faces that the point lies on."""
        return self.slack(point) <= ACTIVE * (1.0 + np.abs(self.normals) @ np.abs(point))

    def longest_step(self, point: Floats, direction: Floats) -> float:
        """Return the largest multiple of the direction that stays inside."""
        speed = self.normals @ direction
        closing = speed > 1e-10 * np.linalg.norm(direction)
        return float((self.slack(point)[closing] / speed[closing]).min(initial=np.inf))

    def project(self, gradient: Floats, near: Bools) -> tuple[Floats, Floats]:
        """Project on the cone of directions whose negatives push into no ``near`` face.

        Returns the projection, and a basis of the directions that no pressed face blocks.
        """
        faces, inside = self.normals[near] @ self.tangent, gradient @ self.tangent
        if not faces.size:
            return self.tangent @ inside, self.tangent
        pressure = _nnls(faces.T, -inside)
        free = self.tangent @ _null_space(faces[pressure > 0])
        return free @ (gradient @ free), free

    def nearest_step(self, point: Floats, step: Floats) -> Floats:
        """Return the step closest to one along the equalities that keeps the point inside."""
        if self.longest_step(point, step) >= 1.0:
            return step
        # The correction solves a least-distance problem (Lawson and Hanson 1974, chapter 23).
        size = float(np.linalg.norm(step))
        needs = (self.normals @ step - self.slack(point)) / size
        near = needs > -1.0
        system = np.vstack([-(self.normals[near] @ self.tangent).T, needs[near]])
        target = np.eye(len(system))[-1]
        # On degenerate faces the faster solver can return a wrong answer without complaint.
        for solve in (_nnls, _bvls):
            residual = system @ solve(system, target) - target
            if residual[-1] < -1e-12:
                nearest = step - size * self.tangent @ residual[:-1] / residual[-1]
                if np.all(self.normals @ nearest - self.slack(point) <= 1e-11 * size):
                    return nearest
        return np.zeros_like(step)

    def descent(self, point: Floats, root: Floats, gradients: Floats, errors: Floats) -> Floats:
        """Return the step that is best for the highest of some cuts, in a given metric.

        It minimises ``max(gradients @ d - errors) + |z|^2 / 2`` for ``d = root @ z``. With
        one gradient this is the projection of eq. 14, where a face counts as near if the step
        would reach it, and the step may close what is left of the distance. With gradients
        from both sides of a kink it follows their shortest convex combination.
        """
        slopes, faces = gradients @ root, self.normals @ root
        size = float(np.linalg.norm(slopes[errors.argmin()]))
        if size == 0.0:
            return np.zeros_like(point)
        # A least-distance problem in (z, w), where the highest cut is 2 w - 4, solved as in
        # Lawson and Hanson (1974, chapter 23). The curvature in w only shortens the step.
        sides = np.block(
            [[-slopes / size, np.full((len(slopes), 1), 2.0)], [-faces, np.zeros((len(faces), 1))]]
        )
        needs = np.concatenate([4.0 - errors / size**2, -self.slack(point) / size])
        length = np.linalg.norm(sides, axis=1)
        reachable = (length > 1e-12 * np.linalg.norm(root)) & (needs > -3.0 * length)
        system = np.vstack([sides[reachable].T, needs[reachable]]) / length[reachable]
        target = np.eye(len(system))[-1]
        room = self.slack(point) + 1e-10 * (1.0 + np.abs(self.normals) @ np.abs(point))
        step: Floats = np.zeros_like(point)
        for solve in (_nnls, _bvls):
            residual = system @ solve(system, target) - target
            if residual[-1] > -1e-12:
                return np.zeros_like(point)
            step = root @ (-size * residual[:-2] / residual[-1])
            if np.all(self.normals @ step <= room):
                return step
        return step * min(self.longest_step(point, step), 1.0)


def _null_space(matrix: Floats) -> Floats:
    basis: Floats = linalg.null_space(matrix, 1e-10) if matrix.size else np.eye(matrix.shape[1])
    return basis


def _nnls(matrix: Floats, target: Floats) -> Floats:
    try:
        solution: Floats = optimize.nnls(matrix, target, maxiter=30 * max(matrix.shape))[0]
    except RuntimeError:  # It cycles on some degenerate systems.
        solution = _bvls(matrix, target)
    return solution


def _bvls(matrix: Floats, target: Floats) -> Floats:
    return optimize.lsq_linear(matrix, target, (0.0, np.inf), method="bvls").x
