"""Writing an annotated model as the three files of an SMPS problem."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_smc.atomic import replacing
from pyomo_smc.errors import ModelError
from pyomo_smc.formats.mps.writer import legal_names, line, write_mps
from pyomo_smc.formats.smps.exact_laws import FiniteSlots, InexpressibleError, NamedSlot, exact_laws
from pyomo_smc.formats.smps.layout import Layout, lay_out, signs, written_formulas
from pyomo_smc.formats.smps.positions import BOUND_KINDS, Position
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.options.features import Feature
from pyomo_smc.options.reading import solve_options
from pyomo_smc.sampling.design import Design
from pyomo_smc.sampling.sample import Drawn

_PERIODS = ("STAGE1", "STAGE2")


def write_smps(
    model: Any, stem: str | os.PathLike[str], samples: int | None = None, seed: int = 0
) -> tuple[Path, Path, Path]:
    """Write a model in SMPS format, exactly if the format can express its law.

    No file is replaced until all three are complete.

    Parameters
    ----------
    model
        An annotated model, which is left as it is.
    stem
        The path to which ``.cor``, ``.tim`` and ``.sto`` are added.
    samples
        The number of equally likely scenarios to draw if SMPS cannot express the law. It has
        no effect otherwise.
    seed
        The seed of that sample.

    Returns
    -------
    tuple of Path
        The core, time and stoch files, in the order that `read_smps` takes them.

    Raises
    ------
    ModelError
        If the model could not be solved as it stands, or needs ``samples`` and has none.
    """
    options = solve_options({"samples": samples, "seed": seed})
    compiled = compile_model(model)
    compiled.require_support(Feature.WRITE_SMPS)
    program = compiled.program
    if not program.first.columns:
        raise ModelError("SMPS needs a first-stage Var. List one with smc.first_stage(...).")
    design = Design(program, compiled.distribution)
    laws, sample = [], None
    try:
        laws = exact_laws(compiled, design)
    except InexpressibleError as error:
        if options.sampling.samples is None:
            raise ModelError(str(error)) from None
        sample = Drawn(
            options.sampling.sampler,
            (options.sampling.seed,),
            options.sampling.samples,
            tilted=False,
        )
    central = signs(program) * design.central
    # A row that is free in the core file would have no limit for the stoch file to replace.
    central[program.recourse.vanished(central) & (program.slots.row >= 0)] = 0.0
    for law in laws:
        if isinstance(law, NamedSlot) and law.mode != "REPLACE":
            central[[law.slot, program.twin_slots[law.slot]]] = law.base
    layout = lay_out(program, central, compiled.objective.name)

    (title,) = legal_names([model.name])
    paths = Path(f"{stem}.cor"), Path(f"{stem}.tim"), Path(f"{stem}.sto")
    with replacing(paths[0]) as core, replacing(paths[1]) as time, replacing(paths[2]) as stoch:
        write_mps(core, title, layout.lp, layout.objective, program.sense, program.constant)
        time.write(f"TIME          {title}\nPERIODS       IMPLICIT\n")
        for (column, row), period in zip(layout.starts, _PERIODS, strict=True):
            time.write(line("", column, row, "", period))
        stoch.write(f"STOCH         {title}\n")
        stoch.writelines(
            _sections(laws, layout) if sample is None else _scenarios(sample, design, layout)
        )
        for file in (time, stoch):
            file.write("ENDATA\n")
        for file in (core, time, stoch):
            file.flush()
    return paths


def _entry(position: Position, *rest: str | float) -> str:
    if position.kind in BOUND_KINDS:
        return line(position.kind, "BND", position.column, *rest)
    return line("", position.kind or position.column, position.row, *rest)


def _sections(laws: list[FiniteSlots | NamedSlot], layout: Layout) -> Iterator[str]:
    sections: dict[str, list[Iterator[str]]] = {}
    for number, law in enumerate(laws, start=1):
        if isinstance(law, NamedSlot):
            header = f"INDEP         {law.law:<24} {law.mode}".removesuffix("REPLACE").rstrip()
            (position,), (a, b) = layout.positions[law.slot], law.numbers
            lines = iter([_entry(position, a, _PERIODS[1], b)])
        elif len(law.slots) == len(layout.positions[law.slots[0]]) == 1:
            header, lines = "INDEP         DISCRETE", _independent(law, layout)
        else:
            header, lines = "BLOCKS        DISCRETE", _block(f"BLOCK{number}", law, layout)
        sections.setdefault(header, []).append(lines)
    for header, parts in sections.items():
        yield header + "\n"
        for lines in parts:
            yield from lines


def _independent(law: FiniteSlots, layout: Layout) -> Iterator[str]:
    (position,) = layout.positions[law.slots[0]]
    for value, probability in zip(law.values[0], law.probabilities, strict=True):
        yield _entry(position, value, _PERIODS[1], probability)


def _block(name: str, law: FiniteSlots, layout: Layout) -> Iterator[str]:
    starts = _line_starts([layout.positions[slot] for slot in law.slots])
    for values, probability in zip(law.values.T, law.probabilities, strict=True):
        yield line("BL", name, _PERIODS[1], probability)
        yield from _outcome(starts, values.tolist())


def _scenarios(sample: Drawn, design: Design, layout: Layout) -> Iterator[str]:
    yield "SCENARIOS     DISCRETE\n"
    formulas, starts = written_formulas(design.program), _line_starts(layout.positions)
    for start in sample.starts(design):
        values = formulas(sample.draws(design, start)[0])
        design.require_finite(np.arange(len(values)), values)
        for number, outcome in enumerate(values.T, start=start + 1):
            yield line("SC", f"S{number}", "ROOT", 1 / sample.size, _PERIODS[1])
            yield from _outcome(starts, outcome.tolist())


def _line_starts(positions: list[list[Position]]) -> list[tuple[int, str]]:
    """Lay out each position's names once for all outcomes, beside the position of its value."""
    return [(at, _entry(p).rstrip().ljust(22)) for at, own in enumerate(positions) for p in own]


def _outcome(starts: list[tuple[int, str]], values: list[float]) -> Iterator[str]:
    return (f"{start}  {values[at]!r:>12}\n" for at, start in starts)
