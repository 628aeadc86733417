"""Whether a sample's problem has a ray along which its objective falls."""

from dataclasses import dataclass

import numpy as np

from pyomo_smc.arrays import Floats, Ints, distinct
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.proofs import improving_ray, recession_cone
from pyomo_smc.recourse.extensive_form import MAX_SIZE, extensive_form, form_size
from pyomo_smc.runtime.clock import Clock
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Chunk, Sample


def improving_direction(
    design: Design, first: LinearProgram, sample: Sample, clock: Clock
) -> Floats | None:
    """Return the first stage's part of an improving ray of the sample's extensive form.

    Rays do not depend on finite limits, so draws that differ in nothing else count as one. The
    answer is None if there is no ray, or if the form is too large even so.
    """
    program, parts = design.program, []
    for start in sample.starts(design):
        clock.check()
        chunk = sample.chunk(design, start)
        parts.append(_merged(program.recourse.without_limits(chunk.values), chunk.weights))
        if form_size(design, _Weighted.of(parts[-1], chunk.weight_row)) * len(parts) > MAX_SIZE:
            parts = [_merged(*map(np.hstack, zip(*parts, strict=True)))]
            if form_size(design, _Weighted.of(parts[0], chunk.weight_row)) > MAX_SIZE / 2:
                return None
    merged = _Weighted.of(_merged(*map(np.hstack, zip(*parts, strict=True))), chunk.weight_row)
    cone = design.with_second_stage(recession_cone(program.second))
    ray = improving_ray(extensive_form(cone, first, merged), clock)
    return None if ray is None else ray[: first.columns]


def _merged(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    firsts, same = distinct(values.T)
    return values[:, firsts], np.array([np.bincount(same, row) for row in weights])


@dataclass(frozen=True)
class _Weighted(Sample):
    """Given values of the slots, with given weights."""

    values: Floats
    weights: Floats
    weight_row: Ints
    size: int

    @staticmethod
    def of(draws: tuple[Floats, Floats], weight_row: Ints) -> "_Weighted":
        return _Weighted(*draws, weight_row, draws[0].shape[1])

    def chunk(self, design: Design, start: int) -> Chunk:
        span = slice(start, start + design.chunk_size)
        return Chunk(start, self.values[:, span], self.weights[:, span], self.weight_row)
