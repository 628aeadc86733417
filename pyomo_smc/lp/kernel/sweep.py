"""The kernel's entry point: many blocks, for many draws."""

import numpy as np
from numpy.typing import NDArray

from pyomo_smc.arrays import Floats, Ints
from pyomo_smc.lp.kernel.bunching import find, remember
from pyomo_smc.lp.kernel.jit import entry_point, inner, merged, shifted, signed, step, thin
from pyomo_smc.lp.kernel.shortcut import shortcut
from pyomo_smc.lp.kernel.simplex import solve
from pyomo_smc.lp.kernel.sketch import draw_sketch
from pyomo_smc.lp.kernel.storage import (
    MAX_BUNCH_SLOTS,
    MAX_BUNCHES,
    Data,
    Layout,
    Sketch,
    Tableau,
    Work,
)
from pyomo_smc.lp.kernel.tableau import extent, rebuild
from pyomo_smc.lp.kernel.vectors import list_nonzeros
from pyomo_smc.lp.parametric import INFINITE, Kind
from pyomo_smc.lp.status import OPTIMAL, UNSETTLED

DRAWS, WARM, COLD = range(3)
_COST, _W = int(Kind.COST), int(Kind.W)
_MAX_REBUILDS = 12
# Shortcuts end, for the rest of a batch, when so many more have failed than succeeded.
_CREDIT = 4


@entry_point
def sweep(
    layout: Layout,
    fixed: Data,
    data: Data,
    central: Tableau,
    sketch: Sketch,
    spare: Tableau,
    work: Work,
    values: Floats,
    weights: Floats,
    weight_row: Ints,
    group: Ints,
    costs: Floats,
    status: NDArray[np.int8],
    duals: Floats,
    primals: Floats,
    task: int,
) -> None:
    """Solve every block for every draw of positive weight.

    ``costs`` and ``status`` get an element for each block and draw. The weighted duals are
    added to the row of ``duals`` for the draw's group, unless ``duals`` has no rows. Likewise
    the columns' values go to the draw's row of ``primals``.

    That is the task ``DRAWS``. The others solve the first draw alone, and leave its optimal
    tableau in ``spare`` and ``sketch``: ``WARM`` from ``central``, and ``COLD`` from the basis
    in ``work``. A second entry point for them would take seconds longer to compile.
    """
    layout, fixed, data, central, spare, work = thin((layout, fixed, data, central, spare, work))
    sketch, bunches = thin(sketch), work.bunches
    for block in range(layout.blocks):
        if task != DRAWS:
            _load(layout, fixed, data, block, values, signed(0))
            _settle(layout, data, block, central, spare, work, task == WARM)
            draw_sketch(layout, data, block, spare, sketch)
            continue
        top, first = layout.row_start[block], layout.slot_start[block]
        slots = layout.slot_start[block + 1] - first
        bunching = slots <= MAX_BUNCH_SLOTS and not (
            layout.random_costs[block] or layout.random_matrix[block] or len(primals)
        )
        rows = layout.row_start[block + 1] - top
        known, lead, credit = signed(0), 0, _CREDIT if sketch.width[block] else 0
        for draw in range(values.shape[1]):
            weight = weights[weight_row[block], draw]
            if weight == 0.0:
                continue
            bunch, usual = -1, bunching
            if bunching:
                for k in range(slots):
                    bunches.point[k] = values[layout.slot_source[first + k], draw]
                    usual &= abs(bunches.point[k]) < INFINITE
            if usual:
                bunch = find(bunches, known, slots)
                lead += 1 if bunch >= 0 else -1
                bunching = lead > -MAX_BUNCHES
            if bunch >= 0:
                costs[block, draw], prices, at = (
                    bunches.height[bunch],
                    bunches.duals,
                    bunch * rows,
                )
            else:
                _load(layout, fixed, data, block, values, draw)
                tableau = central
                if layout.random_matrix[block]:
                    _rebuild_like(layout, data, block, central, work, spare)
                    tableau = spare
                keep = usual and bunching and known < MAX_BUNCHES and draw + 1 < values.shape[1]
                done, pivots = False, signed(0)
                if credit and not keep:
                    done = shortcut(layout, data, block, central, sketch, work)
                    credit += 1 if done else -1
                status[block, draw] = OPTIMAL
                if not done:
                    status[block, draw], pivots = solve(layout, data, block, tableau, work)
                if status[block, draw] != OPTIMAL:
                    continue
                _, left, _, n = extent(layout, block)
                cost = 0.0
                for k in range(list_nonzeros(shifted(work.primal, left), n, 0.0, work.used)):
                    cost += data.cost[left + work.used[k]] * work.primal[left + work.used[k]]
                for j in range(left, left + n if len(primals) else left):
                    primals[draw, layout.column_output[j]] = work.primal[j]
                if not np.isfinite(cost):
                    status[block, draw] = UNSETTLED
                    continue
                costs[block, draw], prices, at = cost, work.dual, layout.columns + top
                if keep:
                    bunches.height[known] = cost
                    remember(layout, data, block, tableau, work, pivots, known)
                    known += 1
            if len(duals):
                _add_duals(layout, block, prices, at, values, draw, weight, duals[group[draw]])


@merged
def _settle(
    layout: Layout,
    data: Data,
    block: int,
    origin: Tableau,
    tableau: Tableau,
    work: Work,
    warm: bool,
) -> None:
    if not warm:
        rebuild(layout, data, block, work, tableau)
    for attempt in range(_MAX_REBUILDS):
        status, pivots = solve(layout, data, block, origin if attempt == 0 else tableau, work)
        rebuild(layout, data, block, work, tableau)
        if status != UNSETTLED or (attempt and not pivots):
            break


@step
def _load(layout: Layout, fixed: Data, data: Data, block: int, values: Floats, draw: int) -> None:
    first, last = layout.slot_start[block], layout.slot_start[block + 1]
    for slot in range(first, last):
        target = layout.slot_target[slot]
        if layout.slot_kind[slot] != _W:
            data.lower[target], data.upper[target] = fixed.lower[target], fixed.upper[target]
    for slot in range(first, last):
        target, value = layout.slot_target[slot], values[layout.slot_source[slot], draw]
        if layout.slot_kind[slot] == _W:
            data.w_value[target] = value
        elif layout.slot_kind[slot] == _COST:
            data.cost[target] = value
        elif abs(value) >= INFINITE and fixed.upper_factor[slot] - fixed.lower_factor[slot] == (
            1.0 if value > 0.0 else -1.0
        ):
            if value > 0.0:
                data.upper[target] = np.inf
            else:
                data.lower[target] = -np.inf
        else:
            data.lower[target] += fixed.lower_factor[slot] * value
            data.upper[target] += fixed.upper_factor[slot] * value


@merged
def _rebuild_like(
    layout: Layout, data: Data, block: int, central: Tableau, work: Work, spare: Tableau
) -> None:
    for i in range(layout.row_start[block], layout.row_start[block + 1]):
        work.basis.basic[i] = central.basis.basic[i]
    for j in range(layout.column_start[block], layout.column_start[block + 1]):
        work.basis.nonbasic[j] = central.basis.nonbasic[j]
        work.basis.move[j] = central.basis.move[j]
    rebuild(layout, data, block, work, spare)


@inner
def _add_duals(
    layout: Layout,
    block: int,
    prices: Floats,
    at: int,
    values: Floats,
    draw: int,
    weight: float,
    total: Floats,
) -> None:
    top = layout.row_start[block]
    first_row = layout.columns + top
    for i in range(layout.row_start[block + 1] - top):
        total[layout.row_output[top + i]] += weight * prices[at + i]
    for slot in range(layout.slot_start[block], layout.slot_start[block + 1]):
        if layout.slot_output[slot] >= 0:
            price = prices[at + layout.slot_target[slot] - first_row]
            value = values[layout.slot_source[slot], draw]
            total[layout.slot_output[slot]] += weight * price * value
