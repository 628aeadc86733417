"""The public policy: a rule for all periods, the model that it fits, and its file."""
