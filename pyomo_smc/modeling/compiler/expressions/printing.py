"""Expressions as text, at a bounded cost."""

from typing import Any

from pyomo.common.numeric_types import native_types

_MOST_PRINTED = 10_000


def printed(node: Any) -> str:
    """Write an expression out, unless its shared or nested terms would make that endless."""
    parts = [node]
    for part in parts:
        if part.__class__ not in native_types and part.is_expression_type():
            parts += part.args
        if len(parts) > _MOST_PRINTED:
            return f"{node.getname()}(...)"
    return str(node)


def shown(node: Any) -> str:
    """Write as much of an expression as fits in a message."""
    text = printed(node)
    return text if len(text) <= 80 else f"{text[:77]}..."
