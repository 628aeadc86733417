"""Variance reduction by a cheap approximation of the second-stage cost (Krishna 1993, ch. 2)."""
