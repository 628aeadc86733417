"""Reading the time file of an SMPS problem, which says where each period begins."""

from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path

from pyomo_smc.formats import memory
from pyomo_smc.formats.mps.reader import Core
from pyomo_smc.formats.mps.records import Records
from pyomo_smc.listing import listing


@dataclass(frozen=True)
class Periods:
    """The periods' names, and the period of each column and row, counted from 0.

    A row's period only says when its random numbers are needed, so two periods have no ``rows``.
    """

    names: list[str]
    columns: dict[str, int]
    rows: dict[str, int]

    @property
    def multistage(self) -> bool:
        """Whether there are more than two."""
        return len(self.names) > 2


@dataclass(frozen=True)
class _Start:
    column: str
    row: str
    line: int


def read_periods(path: Path, core: Core) -> Periods:
    """Read a time file of the implicit or the explicit form."""
    records = Records(
        path, ("PERIODS", "ROWS", "COLUMNS"), core.fixed, core.dollar_names, open_ended=True
    )
    names: list[str] = []
    starts: list[_Start] = []
    columns: dict[str, int] = {}
    rows: dict[str, int] = {}
    for header, fields in records:
        if header:
            continue
        if records.section == "PERIODS":
            if len(fields) >= 3:
                core.require_column(fields[0], records)
                core.require_row(fields[1], records)
                starts.append(_Start(fields[0], fields[1], records.line))
            elif len(fields) == 2:
                raise records.misshapen("a column, a row and a period", fields)
            records.memory.take(memory.ROW)
            names.append(" ".join(fields[2:] or fields))
            if len(names) > 2 and len(set(names)) < len(names):
                raise records.error(f"two of the periods {listing(names)} have the same name.")
        elif len(fields) != 2 or fields[1] not in names:
            raise records.misshapen(f"a name and one of the periods {listing(names)}", fields)
        else:
            is_row, period = records.section == "ROWS", names.index(fields[1])
            (core.require_row if is_row else core.require_column)(fields[0], records)
            before = (rows if is_row else columns).setdefault(fields[0], period)
            if before != period and (not is_row or len(names) > 2):
                raise records.error(
                    f"{'row' if is_row else 'column'} {fields[0]!r} is in both periods "
                    f"{names[before]!r} and {fields[1]!r}."
                )
    if len(names) < 2 and records.unended:
        raise records.truncated("has only one period")
    records.warn_if_unended()
    if len(names) < 2:
        raise records.error(f"a stochastic problem needs two periods or more, not {len(names)}.")
    if len(starts) == len(names) and not columns:
        columns = _columns_from(starts, names, core, records)
        if len(names) > 2:
            rows = _rows_from(starts, names, core, records) | rows
    elif missing := [name for name in core.columns if name not in columns]:
        raise records.error(f"column {listing(missing)} is in no period.")
    elif 0 not in columns.values():
        raise records.error(f"period {names[0]!r} has no columns.")
    if len(names) == 2:
        return Periods(names, columns, {})
    for name, row in core.rows.items():
        if name not in rows:
            rows[name] = max((columns[column] for column in row.coefficients), default=0)
    return Periods(names, columns, rows)


def _columns_from(
    starts: list[_Start], names: list[str], core: Core, records: Records
) -> dict[str, int]:
    place = {name: at for at, name in enumerate(core.columns)}
    begins = [place[start.column] for start in starts]
    for k in range(1, len(starts)):
        if begins[k] <= begins[k - 1]:
            raise records.error(
                f"period {names[k - 1]!r} has no columns, or they do not come before those of "
                f"{names[k]!r} in the core file.",
                starts[k].line,
            )
    return {name: bisect_right(begins, at, 1) - 1 for name, at in place.items()}


def _rows_from(
    starts: list[_Start], names: list[str], core: Core, records: Records
) -> dict[str, int]:
    place = {name: at for at, name in enumerate(core.rows)}
    # The first period often names the objective, wherever that stands.
    begins = [0, *(place[start.row] for start in starts[1:])]
    for k in range(1, len(starts)):
        if begins[k] < begins[k - 1]:
            raise records.error(
                f"period {names[k]!r} begins at row {starts[k].row!r}, which comes before the "
                f"rows of {names[k - 1]!r} in the core file.",
                starts[k].line,
            )
    return {name: bisect_right(begins, at) - 1 for name, at in place.items()}
