"""The Monte Carlo sample-series method."""
