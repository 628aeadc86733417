"""How the solve of one block for one draw can end."""

OPTIMAL = 0
INFEASIBLE = 1
UNBOUNDED = 2
UNSETTLED = 3

# A violation this small, in scaled units, counts as none. It is HiGHS's own default.
FEASIBILITY = 1e-7
