"""The command line, tables and pictures that the studies share."""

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


def print_table(rows: Iterable[dict[str, object]], title: str = "") -> None:
    """Print rows in Markdown as they come, under the first one's keys."""
    if title:
        print(f"{title}\n")
    for number, row in enumerate(rows):
        if number == 0:
            print(f"| {' | '.join(row)} |\n|{'--:|' * len(row)}")
        print(f"| {' | '.join(map(str, row.values()))} |", flush=True)
    print()


@contextmanager
def panels(path: Path, rows: int, columns: int, sharey: bool = False) -> Iterator[list[Any]]:
    """Provide a grid of axes, and save it with the first one's legend underneath."""
    from matplotlib.figure import Figure

    size = min(4 * columns, 12), 2.9 * rows + 0.4
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).flat)
    yield axes
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
