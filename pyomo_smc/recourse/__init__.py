"""Second-stage values, subgradients and feasibility cuts for batches of draws."""
