"""A problem's sizes, as ``info`` prints them."""

import math

import numpy as np

from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.listing import listed
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.modeling.compiler.compiled import Compiled
from pyomo_smc.modeling.reporting.chances import demanded
from pyomo_smc.modeling.reporting.description import squared_names, stage_names
from pyomo_smc.modeling.reporting.phrases import counted
from pyomo_smc.multistage.horizon import Horizon

_MOST_DIGITS = 12


def overview(compiled: Compiled) -> str:
    """List the stages' sizes, the random entries and the number of scenarios."""
    program, distribution = compiled.program, compiled.distribution
    first, second = stage_names(compiled)
    rows = sum(row is not None for row in compiled.second_rows)
    later = _size(program.second, len(compiled.second_vars), rows)
    if compiled.horizon is None:
        blocks = len(program.recourse.blocks)
        sizes = {
            "First stage": _size(program.first, len(compiled.first_vars), program.first.rows),
            "Second stage": later,
            "Independent blocks": f"{blocks:,} in the second stage, before presolve",
        }
    else:
        sizes = _periods(compiled.horizon) | {"Whole horizon": later}
    facts = {
        "Objective": f"{'minimise' if program.sense == 1 else 'maximise'} "
        f"the expected value of {compiled.objective.name}",
        **sizes,
        "Random entries": f"{len(distribution.names):,}",
        "Scenarios": _scenarios(distribution),
        "Decided now": listed(first, most=8) or "nothing",
        "Decided later": listed(second, most=8) or "nothing",
    }
    if compiled.squared:
        facts["Quadratic in"] = squared_names(compiled)
    if compiled.chances:
        facts["Chance constraints"] = f"\n{'':<20}".join(demanded(compiled.chances))
    return "\n".join(f"{label:<20}{fact}" for label, fact in facts.items())


def _periods(horizon: Horizon) -> dict[str, str]:
    names, stage = horizon.periods, horizon.column_stage
    counts = np.bincount(stage[stage > 0], minlength=horizon.stages)[1:]
    fewest = f"{counts.min():,} to " if counts.min() < counts.max() else ""
    return {
        "Periods": f"{len(names):,}, from {names[0]} to {names[-1]}",
        "In a period": fewest + counted(int(counts.max()), "variable"),
    }


def _size(stage: LinearProgram, variables: int, constraints: int) -> str:
    integers = f" ({stage.integer.sum():,} integer)" if stage.integer.any() else ""
    return f"{counted(variables, 'variable')}{integers}, {counted(constraints, 'constraint')}"


def _scenarios(distribution: Distribution) -> str:
    counts = distribution.outcomes
    if math.inf in counts:
        return "not a finite list, so they are sampled"
    # The product itself can be too large for a float.
    digits = sum(map(math.log10, counts))
    if digits < _MOST_DIGITS:
        return f"{math.prod(counts):,.0f}"
    leading, carry = f"{10 ** (digits % 1):.1e}".split("e")
    return f"about {leading}e{int(digits) + int(carry)}"
