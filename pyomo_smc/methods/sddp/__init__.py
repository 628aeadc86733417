"""Nested decomposition with sampled paths: stochastic dual dynamic programming."""
