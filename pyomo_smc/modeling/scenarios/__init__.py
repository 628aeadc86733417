"""One stochastic model from a deterministic model for each scenario."""
