"""Writing a model's extensive form as one MPS file."""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.atomic import replacing
from pyomo_smc.errors import ModelError
from pyomo_smc.formats.mps.writer import legal_names, split_rows, with_legal_names, write_mps
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.options.features import Feature
from pyomo_smc.options.reading import solve_options
from pyomo_smc.recourse.extensive_form import MAX_SIZE, extensive_form, form_size
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Drawn, Enumeration, Sample


def write_extensive(
    model: Any, path: str | os.PathLike[str], samples: int | None = None, seed: int = 0
) -> None:
    """Write the extensive form over every scenario, or over a sample of size ``samples``.

    The copy of ``y`` in scenario 3 is called ``y@3``. Parts of the second stage that share no
    row are enumerated apart, so that each numbers its own scenarios.

    Raises
    ------
    ModelError
        If the scenarios cannot be listed and ``samples`` is missing, or the form is too large.
    """
    options = solve_options({"samples": samples, "seed": seed})
    compiled = compile_model(model)
    compiled.require_support(Feature.WRITE_EXTENSIVE)
    program = compiled.program
    design = Design(program, compiled.distribution)
    sample: Sample
    if options.sampling.samples is not None:
        sample = Drawn(
            options.sampling.sampler,
            (options.sampling.seed,),
            options.sampling.samples,
            tilted=False,
        )
        copies = np.full(len(design.blocks), float(sample.size))
    elif math.isfinite(max(design.family_scenarios)):
        sample = Enumeration.of(design)
        copies = np.array(design.family_scenarios, dtype=np.float64)[design.family_of]
    else:
        raise ModelError(
            "The model has too many scenarios to list, or a continuous law. Give the number to "
            "draw with samples= (in a shell, --samples)."
        )
    if (size := form_size(design, sample)) > MAX_SIZE:
        raise ModelError(
            f"The extensive form would have {size:.3g} entries, and the limit is {MAX_SIZE:,}. "
            "Draw fewer scenarios with samples= (in a shell, --samples)."
        )
    first, second, blocks = program.first, program.second, design.blocks
    lp = replace(
        extensive_form(design, first, sample),
        column_names=first.column_names
        + _copied(second.column_names, copies[blocks.columns.owner]),
        row_names=first.row_names + _copied(second.row_names, copies[blocks.rows.owner]),
    )
    lp, _ = split_rows(lp, lp.row_lower > lp.row_upper)
    lp, objective = with_legal_names(lp, compiled.objective.name)
    with replacing(path) as file:
        write_mps(
            file, legal_names([model.name])[0], lp, objective, program.sense, program.constant
        )


def _copied(names: tuple[str, ...], copies: Floats) -> tuple[str, ...]:
    """Name the copies of some rows or columns, scenario by scenario."""
    scenarios, members = np.nonzero(np.arange(copies.max(initial=0))[:, None] < copies)
    legal = legal_names(names)
    return tuple(f"{legal[at]}@{s + 1}" for s, at in zip(scenarios, members, strict=True))
