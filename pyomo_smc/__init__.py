"""Two-stage stochastic linear programming for Pyomo, with certified answers."""
