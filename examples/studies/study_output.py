"""The command line, tables and pictures that several studies share."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def arguments(description: str | None, argv: Sequence[str] | None) -> Namespace:
    """Read ``--quick`` and ``--plots``."""
    parser = ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, as a test")
    parser.add_argument("--plots", metavar="DIR", type=Path, help="save the plots here")
    return parser.parse_args(argv)


def print_table(rows: Iterable[dict[str, object]]) -> None:
    """Print rows in Markdown as they come, under the first one's keys."""
    for number, row in enumerate(rows):
        if number == 0:
            print(f"| {' | '.join(row)} |\n|{'--:|' * len(row)}")
        print(f"| {' | '.join(map(str, row.values()))} |", flush=True)
    print()


@contextmanager
def panels(path: Path, rows: int, columns: int) -> Iterator[list[Any]]:
    """Provide a grid of axes, and save it with a legend on the first."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * columns, 3.2 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    yield axes
    axes[0].legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
