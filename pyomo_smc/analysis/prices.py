"""Which recorded constraints have a price in each draw, and what the others get."""

import math
import warnings
from collections import defaultdict
from typing import Any

import numpy as np

from pyomo_smc.errors import SMCWarning
from pyomo_smc.listing import listing
from pyomo_smc.modeling.compiler.compiled import Compiled

_FIRST = "a first-stage constraint has one price for all draws, which a solve puts in a dual Suffix"
_INTEGER = "a part of the {} that has integer Vars has no duals"
_INACTIVE = "a constraint that is not active is no part of the problem"


def price_sources(
    compiled: Compiled, constraints: dict[str, Any]
) -> tuple[dict[str, int], dict[str, float]]:
    """Return the second-stage row of some columns, and the one number in each of the others.

    That is zero for a constraint that limits nothing. Otherwise it is NaN, with a warning.
    """
    if not constraints:
        return {}, {}
    program = compiled.program
    blocks = program.recourse.blocks
    whole = np.isin(blocks.rows.owner, blocks.columns.owner[program.second.integer])
    second = {id(constraint): row for row, constraint in enumerate(compiled.second_rows)}
    first = set(map(id, compiled.first_rows))
    integer = _INTEGER.format("second stage" if compiled.horizon is None else "horizon")
    rows, constants, unpriced = {}, {}, defaultdict(list)
    for label, constraint in constraints.items():
        row = second.get(id(constraint))
        if row is not None and not whole[row]:
            rows[label] = row
        elif row is None and id(constraint) not in first and _is_active(constraint):
            constants[label] = 0.0
        else:
            reason = _FIRST if id(constraint) in first else _INACTIVE if row is None else integer
            unpriced[reason].append(label)
            constants[label] = math.nan
    for reason, labels in unpriced.items():
        message = f"The recorded price of {listing(labels)} is NaN, because {reason}."
        warnings.warn(message, SMCWarning, stacklevel=4)
    return rows, constants


def _is_active(component: Any) -> bool:
    while component is not None and component.active:
        component = component.parent_block()
    return component is None
