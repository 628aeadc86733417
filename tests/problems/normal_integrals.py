"""Expectations and probabilities under normal laws, found without pyomo_smc."""

from functools import cache

import numpy as np
from scipy import special, stats

# Nodes and weights for the expectation of a smooth function of a standard normal.
NODES = np.linspace(-8, 8, 1601)
WEIGHTS = stats.norm.pdf(NODES) / stats.norm.pdf(NODES).sum()


@cache
def normal_points(dimension):
    points = stats.qmc.Sobol(dimension, seed=7).random_base2(17)
    return special.ndtri(points + 2.0**-32)


def normal_below(levels, correlation):
    """P(z <= levels), with each entry in turn drawn below its level (Genz)."""
    root, size = np.linalg.cholesky(correlation), len(levels)
    uniforms = special.ndtr(normal_points(size - 1))
    shocks, weight = np.zeros((len(uniforms), size)), 1.0
    for i in range(size):
        room = special.ndtr((levels[i] - shocks @ root[i]) / root[i, i])
        weight = weight * room
        if i < size - 1:
            shocks[:, i] = special.ndtri(np.maximum(room * uniforms[:, i], 1e-300))
    return float(np.mean(weight))
