"""Taking out the columns that a writer adds to say what its format cannot.

A writer adds one only where the data call for it, so two exports of one model may differ in them.
"""

import re
from collections import Counter
from math import inf, isinf

from pyomo_smc.formats.mps.reader import Core

# Pyomo's, PuLP's and Gurobi's stand-ins for a number: the value, and the row that may fix it.
_CONSTANTS = {
    "ONE_VAR_CONSTANT": (1.0, "c_e_ONE_VAR_CONSTANT"),
    "__dummy": (0.0, "_dummy"),
    "Constant": (1.0, None),
}
_GLPK_SLACK = re.compile(r"~r_\d+")
# Gurobi and CPLEX put this before the name of a row to name its slack.
_SLACK_PREFIX = "Rg"


def remove_helper_columns(core: Core) -> None:
    """Turn stand-ins for numbers into constants, and the slacks of ranges into limits."""
    for name, (value, fixing) in _CONSTANTS.items():
        if name in core.columns and len(core.columns) > 1:
            _remove_constant(core, name, value, fixing)
    slacks = {n for n in core.columns if n.startswith(_SLACK_PREFIX) or _GLPK_SLACK.fullmatch(n)}
    if slacks:
        places = [(n, r) for r, row in core.rows.items() for n in row.coefficients if n in slacks]
        uses = Counter(name for name, _ in places)
        for name, row in places:
            if uses[name] == 1 and (name == _SLACK_PREFIX + row or name[0] == "~"):
                _remove_slack(core, name, row)


def _remove_constant(core: Core, name: str, value: float, fixing: str | None) -> None:
    column = core.columns[name]
    rows = [key for key, row in core.rows.items() if name in row.coefficients]
    # A user may have chosen Gurobi's plain name, but its own column is only in the objective.
    if column.semicontinuous or (fixing is None and rows != [core.objective]):
        return
    if fixing in rows and _is_equation(core, fixing) and column.lower <= value <= column.upper:
        if core.rows[fixing].coefficients != {name: 1.0} or core.rhs.get(fixing, 0.0) != value:
            return
        rows.remove(fixing)
        del core.rows[fixing]
    elif not column.lower == value == column.upper:
        return
    del core.columns[name]
    for key in rows:
        constant = core.rows[key].coefficients.pop(name) * value
        core.rhs[key] = core.rhs.get(key, 0.0) - constant
        if key in core.ceilings:
            core.ceilings[key] -= constant


def _remove_slack(core: Core, name: str, key: str) -> None:
    column, row = core.columns[name], core.rows[key]
    sign = row.coefficients[name]
    if not _is_equation(core, key) or abs(sign) != 1 or len(core.columns) == 1:
        return
    if column.integer or column.semicontinuous or column.lower > column.upper:
        return
    del core.columns[name], row.coefficients[name]
    rhs = core.rhs.get(key, 0.0)
    lower, upper = sorted(rhs - sign * bound for bound in (column.lower, column.upper))
    row.kind = "L" if isinf(lower) else "E" if lower == upper else "G"
    core.rhs[key] = upper if row.kind == "L" else lower
    if row.kind == "G" and upper < inf:
        core.ceilings[key] = upper


def _is_equation(core: Core, key: str) -> bool:
    return core.rows[key].kind == "E" and key not in core.ranges
