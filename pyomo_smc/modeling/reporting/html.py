"""Tables for notebooks and web pages."""

from collections.abc import Sequence
from html import escape


def html_table(rows: Sequence[Sequence[str]], header: Sequence[str] = ()) -> str:
    """Write rows of text as an HTML table, escaping every cell."""
    head = f"<thead>{_row('th', header)}</thead>" if header else ""
    return f"<table>{head}<tbody>{''.join(_row('td', row) for row in rows)}</tbody></table>"


def _row(tag: str, cells: Sequence[str]) -> str:
    joined = "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{joined}</tr>"
