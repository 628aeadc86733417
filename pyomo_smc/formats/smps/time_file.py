"""Reading the time file of an SMPS problem, which says where each period begins."""

from pathlib import Path

from pyomo_smc.formats.mps.reader import Core
from pyomo_smc.formats.mps.records import Records
from pyomo_smc.listing import listing


def read_first_stage(path: Path, core: Core) -> list[str]:
    """Return the first period's columns. Rows take their stage from what they contain."""
    records = Records(path, ("PERIODS", "ROWS", "COLUMNS"), core.fixed, core.dollar_names)
    periods: list[str] = []
    starts: list[str] = []
    assigned: dict[str, str] = {}
    for header, fields in records:
        if header:
            continue
        if records.section == "PERIODS":
            if len(fields) >= 3:
                core.require_column(fields[0], records)
                core.require_row(fields[1], records)
                starts.append(fields[0])
            elif len(fields) == 2:
                raise records.misshapen("a column, a row and a period", fields)
            periods.append(" ".join(fields[2:] or fields))
            if len(periods) > 2:
                raise records.error(
                    f"the periods {listing(periods)} make three stages or more, "
                    "but only two-stage problems are supported."
                )
        elif len(fields) != 2 or fields[1] not in periods:
            raise records.misshapen(f"a name and one of the periods {listing(periods)}", fields)
        elif records.section == "ROWS":
            core.require_row(fields[0], records)
        else:
            core.require_column(fields[0], records)
            if assigned.setdefault(*fields) != fields[1]:
                raise records.error(f"column {fields[0]!r} is in both periods.")
    if len(periods) < 2:
        raise records.error(f"a two-stage problem needs two periods, not {len(periods)}.")
    names = list(core.columns)
    if len(starts) == 2 and not assigned:
        begin, end = map(names.index, starts)
        first = names[:end] if begin < end else []
    elif missing := [name for name in names if name not in assigned]:
        raise records.error(f"column {listing(missing)} is in no period.")
    else:
        first = [name for name in names if assigned[name] == periods[0]]
    if not first:
        raise records.error(
            f"period {periods[0]!r} has no columns, or they do not come first in the core file."
        )
    return first
