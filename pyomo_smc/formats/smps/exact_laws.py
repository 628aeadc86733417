"""The laws of a program's slots in the terms of a stoch file, where it has terms for them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.formats.smps.layout import shared_slots, written_formulas, written_slots
from pyomo_smc.laws.univariate.families import Classic
from pyomo_smc.laws.univariate.reading import Marginal
from pyomo_smc.listing import listing
from pyomo_smc.modeling.annotations.registry import Share
from pyomo_smc.modeling.compiler.compiled import Compiled
from pyomo_smc.problem.formulas import Formulas
from pyomo_smc.sampling.design import Design

# Independent laws that meet in one place multiply into a block of at most this many outcomes.
MAX_PRODUCT = 100_000


class InexpressibleError(ModelError):
    """SMPS cannot state the model's law exactly."""


@dataclass(frozen=True)
class FiniteSlots:
    """The values of some slots, with a column for each outcome."""

    slots: Ints
    values: Floats
    probabilities: Floats


@dataclass(frozen=True)
class NamedSlot:
    """A slot's continuous law. Under ADD and MULTIPLY, the core file must hold ``base``."""

    slot: int
    law: str
    numbers: tuple[float, float]
    mode: str = "REPLACE"
    base: float = math.nan


def exact_laws(compiled: Compiled, design: Design) -> list[FiniteSlots | NamedSlot]:
    """Return independent laws that cover the slots of a file, or raise InexpressibleError."""
    program, distribution = compiled.program, compiled.distribution
    formulas, shared = written_formulas(program), set(shared_slots(program).tolist())
    laws: list[FiniteSlots | NamedSlot] = []
    for slots, factors in _independent_parts(design):
        count = math.prod(design.distribution.outcomes[k] for k in factors)
        if count < math.inf and (len(factors) == 1 or count <= MAX_PRODUCT):
            laws.append(_table(design, formulas, slots, factors))
            continue
        entries = [entry for k in factors for entry in distribution.factors[k].entries]
        if count < math.inf:
            reason = f"together they have more than {MAX_PRODUCT:,} outcomes"
        elif len(slots) > 1 or slots[0] in shared:
            reason = "only a finite law can feed several places"
        elif (named := _named(compiled, formulas, int(slots[0]))) is None:
            reason = f"it has no name for the law that results in {design.place(slots[0])}"
        else:
            laws.append(named)
            continue
        raise InexpressibleError(
            f"SMPS cannot express the law of {listing([distribution.names[e] for e in entries])}: "
            f"{reason}. Give the number of scenarios to draw with samples= (in a shell, --samples)."
        )
    return laws


def _independent_parts(design: Design) -> list[tuple[Ints, list[int]]]:
    """Group the written slots, each group with the factors on which it alone depends."""
    slots = written_slots(design.program)
    pairs = sparse.coo_array(design.program.slots.formulas.dependence[slots])
    factors = design.distribution.factor_of[pairs.col]
    size = len(slots) + len(design.distribution.factors)
    graph = sparse.csr_array((np.ones(pairs.nnz), (pairs.row, len(slots) + factors)), (size, size))
    labels = connected_components(graph, directed=False)[1].tolist()
    parts: dict[int, tuple[list[int], list[int]]] = {}
    for slot, label in zip(slots.tolist(), labels, strict=False):
        parts.setdefault(label, ([], []))[0].append(slot)
    for factor in np.unique(factors).tolist():
        parts[labels[len(slots) + factor]][1].append(factor)
    return [(np.array(own), used) for own, used in parts.values()]


def _table(design: Design, formulas: Formulas, slots: Ints, factors: list[int]) -> FiniteSlots:
    count = int(math.prod(design.distribution.outcomes[k] for k in factors))
    draws, probabilities = design.distribution.scenarios(factors, 0, count)
    values = formulas.some(slots, draws, count)
    design.require_finite(slots, values)
    return FiniteSlots(slots, values, probabilities)


def _named(compiled: Compiled, formulas: Formulas, slot: int) -> NamedSlot | None:
    """Write a slot as ``shift + factor * Z`` for a standard Z, and find SMPS's name for that."""
    matrix, shift, terms = formulas.matrix, float(formulas.offset[slot]), []
    for at in range(matrix.indptr[slot], matrix.indptr[slot + 1]):
        entry, weight = matrix.indices[at], float(matrix.data[at])
        if entry >= formulas.entry_count or (form := _standard(compiled.laws[entry])) is None:
            return None
        name, (*shapes, loc, scale) = form
        shift += weight * loc
        terms.append((name, shapes, weight * scale))
    if all(name == "norm" for name, _, _ in terms):
        return NamedSlot(slot, "NORMAL", (shift, sum(factor**2 for _, _, factor in terms)))
    if len(terms) > 1:
        return None
    name, shapes, factor = terms[0]
    if name == "uniform":
        return NamedSlot(slot, "UNIFORM", (min(shift, shift + factor), max(shift, shift + factor)))
    if name == "beta":
        law, numbers = "BETA", (shapes[0], shapes[1])
    elif name == "lognorm" and factor:
        law, numbers = "LOGNORM", (math.log(abs(factor)), shapes[0] ** 2)
    elif name in ("gamma", "expon") and factor:
        law, numbers = "GAMMA", (abs(factor), shapes[0] if shapes else 1.0)
    else:
        return None
    left = factor if name == "beta" else math.copysign(1.0, factor)
    if left == 1:
        return (
            NamedSlot(slot, law, numbers, "ADD", shift) if shift else NamedSlot(slot, law, numbers)
        )
    return None if shift else NamedSlot(slot, law, numbers, "MULTIPLY", left)


def _standard(law: Marginal | Share) -> tuple[str, tuple[float, ...]] | None:
    """Return the SciPy name, shapes, location and scale of a continuous law that no clip cuts."""
    if isinstance(law, Share) or not isinstance(family := law.family, Classic):
        return None
    if family.discrete or family.custom is not None:
        return None
    low, high = family.summary(np.array([law.parameters]))[2:, 0].tolist()
    return None if low < law.clip[0] or high > law.clip[1] else (family.name, law.parameters)
