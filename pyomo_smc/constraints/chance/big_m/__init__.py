"""The problem of a sample as a MIP, with a binary for each scenario of each requirement."""
