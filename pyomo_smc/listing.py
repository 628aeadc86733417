"""Naming several components in a message."""

from collections.abc import Sequence


def listing(names: Sequence[str], most: int = 6) -> str:
    """Quote and join names, cutting a long list short."""
    quoted = [f"'{name}'" for name in names[:most]]
    if len(names) > most:
        quoted.append(f"{len(names) - most:,} more")
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))
