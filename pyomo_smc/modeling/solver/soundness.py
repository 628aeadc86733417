"""The last check of an answer, in the user's own units and names."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_smc.driver.answer import Answer
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.modeling.solver.writeback import broken_row
from pyomo_smc.problem.program import Program
from pyomo_smc.sampling.design import pilot_draws
from pyomo_smc.sampling.estimate import Estimate

_WIDE, _VAST = 1e6, 1e12


def checked(program: Program, distribution: Distribution, answer: Answer) -> Answer:
    """Withdraw a decision that breaks a first-stage row, and name the likely cause of trouble."""
    first = program.first
    decision = answer.decision if first.rows else None
    if decision is not None and (breach := broken_row(first, decision)):
        unknown = Estimate(np.nan, np.inf, answer.figures.objective.confidence)
        return replace(
            answer,
            termination="error",
            message=f"The decision found breaks Constraint '{first.row_names[breach[0]]}', whose "
            f"terms add up to {breach[1]}. Its numbers differ too much in size for the solver's "
            "precision: replace huge coefficients and bounds by realistic ones.",
            decision=None,
            figures=replace(
                answer.figures, objective=unknown, expected=None, cvar=None, notes=(), chances=()
            ),
            gap=np.inf,
            prices=None,
            chance_prices=(),
        )
    if answer.termination == "error" and (vast := _vast_outcome(program, distribution)):
        return replace(answer, message=answer.message + vast)
    if answer.termination in ("error", "feasible", "maxTimeLimit"):
        return replace(answer, message=answer.message + _widest_row(program))
    return answer


def _vast_outcome(program: Program, distribution: Distribution) -> str:
    """A sentence on the row whose random coefficient can be vast, if there is one."""
    slots = program.slots
    sizes = np.nan_to_num(np.abs(slots.formulas(pilot_draws(distribution)))).max(axis=1)
    sizes *= np.isin(slots.kind, [Kind.T, Kind.W])
    if sizes.max(initial=0.0) < _VAST:
        return ""
    name = program.second.row_names[slots.row[sizes.argmax()]]
    return f" Constraint '{name}' has a random coefficient that reaches {sizes.max():g}."


def _widest_row(program: Program) -> str:
    """A sentence on the row with the largest M, if there is one."""
    first, second = program.first, program.second
    entries = sparse.block_array([[first.matrix, None], [program.T, second.matrix]], format="coo")
    entries.eliminate_zeros()
    sizes, smallest = np.abs(entries.data), np.full(entries.shape[0], np.inf)
    np.minimum.at(smallest, entries.row, sizes)
    ratios = sizes / smallest[entries.row] * np.append(first.integer, second.integer)[entries.col]
    if ratios.max(initial=0.0) < _WIDE:
        return ""
    at = ratios.argmax()
    return (
        f" Constraint '{(first.row_names + second.row_names)[entries.row[at]]}' has a coefficient "
        f"of {sizes[at]:g} on an integer Var. The smallest value that is large enough solves "
        "faster and more surely."
    )
