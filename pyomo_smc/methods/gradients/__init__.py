"""Estimating the gradient, and testing whether it is zero."""
