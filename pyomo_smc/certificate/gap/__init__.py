"""Gap estimators: how much worse than the optimum a solution can be."""
