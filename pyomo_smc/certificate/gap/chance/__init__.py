"""Bounds on the optimum under chance constraints."""
