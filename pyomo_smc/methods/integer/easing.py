"""Which way each link, a first-stage column that the second stage sees, eases that stage."""

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Sample


def easing(design: Design, sample: Sample) -> tuple[Bools, Floats]:
    """Mark the links that are not fixed, and give each column a way.

    That is 1 for a link of which more tightens no row in any draw, -1 for one of which less does
    not, and 0 for any other column.
    """
    program = design.program
    first, second, slots = program.first, program.second, program.slots
    T, random = sparse.coo_array(program.T), slots.kind == Kind.T
    least, most = np.zeros((2, int(random.sum())))
    for start in sample.starts(design) if random.any() else ():
        values = sample.chunk(design, start).values[random]
        least, most = np.minimum(least, values.min(axis=1)), np.maximum(most, values.max(axis=1))
    row, column = np.append(T.row, slots.row[random]), np.append(T.col, slots.column[random])
    falls, rises = np.append(T.data, least) < 0, np.append(T.data, most) > 0
    # A random limit stands as a zero, and so counts as finite.
    floor, ceiling = np.isfinite(second.row_lower)[row], np.isfinite(second.row_upper)[row]
    # The higher a risk measure's level, the less of a cost is excess.
    floor |= np.isin(row, program.auxiliary.rows)
    more_hurts, less_hurts = (
        (np.bincount(column, harm, first.columns) > 0) & (first.lower < first.upper)
        for harm in ((rises & ceiling) | (falls & floor), (rises & floor) | (falls & ceiling))
    )
    return more_hurts | less_hurts, less_hurts - more_hurts.astype(float)
