"""Naming several components in a message."""

from collections.abc import Iterable, Sequence


def listed(items: Iterable[object], most: int = 4) -> str:
    """Join the first few items with commas, and count the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def listing(names: Sequence[str]) -> str:
    """Join quoted names."""
    return listed((f"'{name}'" for name in names), most=6)
