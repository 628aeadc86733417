"""How the solve of one block for one draw can end."""

from pyomo_smc.errors import SMCError
from pyomo_smc.runtime.clock import Stop

OPTIMAL = 0
INFEASIBLE = 1
UNBOUNDED = 2
UNSETTLED = 3

# A violation this small, in scaled units, counts as none. It is HiGHS's own default.
FEASIBILITY = 1e-7


class SolverError(Stop, SMCError):
    """HiGHS failed for good. A run ends with its best decision; elsewhere it is an error."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            "error",
            f"HiGHS could not solve a subproblem ({cause}). The usual cause is numbers of very "
            "different sizes in one constraint or in the objective: replace huge coefficients, "
            "penalties and bounds by realistic ones, or limit a law's range with clip=.",
        )
        self.args = (cause,)

    def __str__(self) -> str:
        return self.message


def improves_for_ever(where: str = "") -> Stop:
    """Return the end of a run whose objective is unbounded. ``where`` begins with a space."""
    return Stop(
        "unbounded",
        f"The expected objective improves without limit{where}. Add the missing bound or "
        "constraint, or check the sign of the costs.",
    )
