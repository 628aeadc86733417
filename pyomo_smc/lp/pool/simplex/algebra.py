"""The matrix, and the inverse of the basis."""

from typing import Any

from llvmlite import ir
from numba import extending, types

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.kernel.jit import inner, shifted, step
from pyomo_smc.lp.pool.simplex.storage import LANES, Work

_SINGULAR, _NOISE, _CANCELLED = 1e-9, 1e-14, 1e-8


def _add_lanes(_: Any, into: Any, given: Any, factor: Any) -> Any:
    """Add a multiple of a few doubles to others. LLVM's own loops are slow on short vectors."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        wide = ir.VectorType(ir.DoubleType(), LANES)
        places = [builder.bitcast(pointer, wide.as_pointer()) for pointer in arguments[:2]]
        old, added = (builder.load(place, align=8) for place in places)
        first = builder.insert_element(wide(None), arguments[2], ir.IntType(32)(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        builder.store(builder.fadd(old, builder.fmul(added, factors)), places[0], align=8)
        return context.get_dummy_value()

    return types.none(into, given, types.float64), generate


add_lanes = extending.intrinsic(_add_lanes)


@inner
def add(into: Floats, given: Floats, factor: float, count: int) -> None:
    """Add a multiple of one vector to another. Both are padded to whole lanes."""
    at = 0
    while at < count:
        add_lanes(shifted(into, at), shifted(given, at), factor)
        at += LANES


@inner
def subtract_rows(w: Work, into: Floats) -> None:
    """Subtract the rows of the matrix, each times its entry in ``duals``."""
    for row in range(w.rows):
        factor = w.duals[row]
        if factor != 0.0:
            for e in range(w.row_start[row], w.row_start[row + 1]):
                into[w.row_variable[e]] -= factor * w.row_entry[e]


@inner
def move(w: Work, j: int, value: float) -> None:
    """Give a variable a new value, and leave the basic ones to ``balance``."""
    change = value - w.value[j]
    w.value[j] = value
    for e in range(w.column_start[j], w.column_start[j + 1]):
        w.residual[w.column_row[e]] += change * w.column_entry[e]


@inner
def balance(w: Work) -> None:
    """Move the basic variables so that no residual is left."""
    for p in range(w.height):
        w.column[p] = 0.0
    for row in range(w.rows):
        if w.residual[row] != 0.0:
            add(w.column, shifted(w.inverse, row * w.height), w.residual[row], w.height)
            w.residual[row] = 0.0
    for p in range(w.rows):
        w.value[w.head[p]] -= w.column[p]


@inner
def express(w: Work, j: int) -> None:
    """Put the inverse times a variable's column in ``column``."""
    for p in range(w.height):
        w.column[p] = 0.0
    for e in range(w.column_start[j], w.column_start[j + 1]):
        add(w.column, shifted(w.inverse, w.column_row[e] * w.height), w.column_entry[e], w.height)


@inner
def exchange(w: Work, p: int, j: int) -> None:
    """Make the variable that was last expressed basic, in position p."""
    scale, length = 1.0 / w.column[p], 0.0
    for q in range(w.height):
        w.overlap[q] = 0.0
    for row in range(w.rows):
        own = shifted(w.inverse, row * w.height)
        factor = own[p] * scale
        if abs(factor) > _NOISE:
            add(w.overlap, own, factor, w.height)
            add(own, w.column, -factor, w.height)
            own[p] = factor
            length += factor * factor
        else:
            own[p] = 0.0
    for q in range(w.rows):
        weight = w.weight[q] + w.column[q] * (w.column[q] * length - 2 * w.overlap[q])
        w.weight[q] = max(weight, _CANCELLED * w.weight[q])
    w.weight[p] = length
    w.position[w.head[p]] = -1
    w.head[p], w.position[j] = j, p
    w.rise[j] = w.fall[j] = 0.0
    w.pivots[0] += 1


@step
def invert(w: Work, wanted: Ints, count: int) -> None:
    """Begin with the activities as the basis, and bring in as many wanted columns as can be."""
    first = w.future + 1
    for j in range(w.variables):
        w.position[j], w.ratio[j] = -1, 0
    for at in range(count):
        w.ratio[wanted[at]] = 1
    for at in range(w.rows * w.height):
        w.inverse[at] = 0.0
    for p in range(w.rows):
        w.head[p], w.position[first + p], w.inverse[p * w.height + p] = first + p, p, -1.0
        w.weight[p] = 1.0
    for j in range(first):
        if w.ratio[j]:
            express(w, j)
            best, largest = -1, _SINGULAR
            for p in range(w.rows):
                if abs(w.column[p]) > largest and not w.ratio[w.head[p]]:
                    best, largest = p, abs(w.column[p])
            if best >= 0:
                exchange(w, best, j)
    w.pivots[0] = 0


@step
def price(w: Work) -> None:
    """Work out the duals from the inverse, and the reduced costs from the original data."""
    for row in range(w.rows):
        w.duals[row] = 0.0
    for p in range(w.rows):
        cost = w.cost[w.head[p]]
        if cost != 0.0:
            for row in range(w.rows):
                w.duals[row] += cost * w.inverse[row * w.height + p]
    for row in range(w.rows):
        if w.position[w.future + 1 + row] >= 0:
            w.duals[row] = 0.0
    for j in range(w.variables):
        w.reduced[j] = w.cost[j]
    subtract_rows(w, w.reduced)


@step
def measure(w: Work) -> None:
    """Work out the residuals from the original data."""
    for row in range(w.rows):
        total = 0.0
        for e in range(w.row_start[row], w.row_start[row + 1]):
            total += w.row_entry[e] * w.value[w.row_variable[e]]
        w.residual[row] = total
