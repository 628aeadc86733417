"""Writing a linear program as free MPS, which keeps to the fixed columns where it can."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import inf
from typing import TextIO

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Ints
from pyomo_smc.lp.linear_program import LinearProgram

# Other solvers stop at 255 characters, and a name may still get a suffix.
_LONGEST_NAME = 200
_RESERVED = frozenset(
    {"RHS", "RNG", "BND", "BL", "SC", "LO", "UP", "FX", "ROWS", "COLUMNS", "PERIODS", "ENDATA"}
)


def legal_names(names: Iterable[str]) -> list[str]:
    """Return distinct names without spaces or quotes, each as near to its original as can be."""
    plain = [_plain(name) for name in names]
    taken, given = set(plain), set[str]()
    repeats: Counter[str] = Counter()
    for at, name in enumerate(plain):
        if name in given:
            while plain[at] in taken:
                repeats[name] += 1
                plain[at] = f"{name}~{repeats[name] + 1}"
            taken.add(plain[at])
        given.add(name)
    return plain


def _plain(name: str) -> str:
    if not name.isprintable():
        name = "".join(letter if letter.isprintable() else "_" for letter in name)
    name = re.sub(r"""['"]""", "", name).replace(" ", "_")[:_LONGEST_NAME]
    return f"_{name}" if name[:1] in ("", "*", "$") or name.upper() in _RESERVED else name


def split_rows(stage: LinearProgram, chosen: Bools) -> tuple[LinearProgram, Ints]:
    """Turn each chosen row into a lower and an upper one, and say where each row came from."""
    source = np.repeat(np.arange(stage.rows), 1 + chosen)
    upper = np.diff(source, prepend=-1) == 0
    lower = chosen[source] & ~upper
    suffixes = np.select([lower, upper], [".lower", ".upper"], "").tolist()
    split = replace(
        stage,
        matrix=stage.matrix[source],
        row_lower=np.where(upper, -inf, stage.row_lower[source]),
        row_upper=np.where(lower, inf, stage.row_upper[source]),
        row_names=tuple(stage.row_names[i] + end for i, end in zip(source, suffixes, strict=True)),
    )
    return split, source


def with_legal_names(stage: LinearProgram, objective: str) -> tuple[LinearProgram, str]:
    """Return the stage and the objective row's name as a file can hold them."""
    *rows, objective = legal_names([*stage.row_names, objective])
    columns = legal_names(stage.column_names)
    return replace(stage, column_names=tuple(columns), row_names=tuple(rows)), objective


def line(code: str, first: str, second: str = "", *rest: str | float) -> str:
    """Lay out a data line, whose last three fields are a number, a name and a number."""
    value, name, last = (f if isinstance(f, str) else _number(f) for f in (*rest, "", "", "")[:3])
    text = f" {code:<2} {first:<8}  {second:<8}  {value:>12}   {name:<8}  {last:>12}"
    return text.rstrip() + "\n"


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def write_mps(
    file: TextIO, title: str, lp: LinearProgram, objective: str, sense: int, constant: float
) -> None:
    """Write a program with legal names, whose objective is ``sense * (cost.x + constant)``.

    Zero costs, right-hand sides and stored entries are written too, since some readers let a
    stoch file change only what the core file holds. No row's limits may cross.
    """
    rows = [
        (name, *_row_form(low, high))
        for name, low, high in zip(
            lp.row_names, lp.row_lower.tolist(), lp.row_upper.tolist(), strict=True
        )
    ]
    file.write(f"NAME          {title}\n" + ("OBJSENSE\n    MAX\n" if sense < 0 else ""))
    file.write("ROWS\n" + line("N", objective))
    file.writelines(line(kind, name) for name, kind, _, _ in rows)
    file.write("COLUMNS\n")
    file.writelines(_columns(lp, objective, sense))
    file.write("RHS\n" + (line("", "RHS", objective, -sense * constant) if constant else ""))
    file.writelines(line("", "RHS", name, rhs) for name, _, rhs, _ in rows)
    if ranges := [line("", "RNG", name, width) for name, _, _, width in rows if width]:
        file.writelines(["RANGES\n", *ranges])
    if bounds := list(_bounds(lp)):
        file.writelines(["BOUNDS\n", *bounds])
    file.write("ENDATA\n")


def _row_form(low: float, high: float) -> tuple[str, float, float]:
    """Return a row's type, right-hand side and range. The smaller limit keeps all its digits."""
    if low == high:
        return "E", low, 0.0
    width = high - low if high - low < inf else 0.0
    return ("G", low, width) if abs(low) <= abs(high) else ("L", high, width)


def _columns(lp: LinearProgram, objective: str, sense: int) -> Iterator[str]:
    matrix, marked = sparse.csc_array(lp.matrix), False
    starts, rows, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    for at, name in enumerate(lp.column_names):
        if lp.integer[at] != marked:
            marked = not marked
            yield line("", "MARKER", "'MARKER'", "", "'INTORG'" if marked else "'INTEND'")
        yield line("", name, objective, sense * lp.cost[at])
        for entry in range(starts[at], starts[at + 1]):
            yield line("", name, lp.row_names[rows[entry]], values[entry])
    if marked:
        yield line("", "MARKER", "'MARKER'", "", "'INTEND'")


def _bounds(lp: LinearProgram) -> Iterator[str]:
    """State whatever readers disagree on: an integer's upper bound, and 0 under a negative one."""
    for name, low, high, integer in zip(
        lp.column_names, lp.lower.tolist(), lp.upper.tolist(), lp.integer.tolist(), strict=True
    ):
        if low == high:
            yield line("FX", "BND", name, low)
        elif (low, high) == (-inf, inf):
            yield line("FR", "BND", name)
        else:
            if low == -inf:
                yield line("MI", "BND", name)
            elif low != 0 or high < 0:
                yield line("LO", "BND", name, low)
            if high < inf:
                yield line("UP", "BND", name, high)
            elif integer:
                yield line("PL", "BND", name)
