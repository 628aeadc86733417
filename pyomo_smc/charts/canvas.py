"""The axes, colours and lettering that the plots share."""

from typing import TYPE_CHECKING

from pyomo_smc.extras import import_extra
from pyomo_smc.modeling.reporting import phrases

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, PALE, RED, GREY, INK = "#1f62a8", "#8fb8de", "#c8491d", "#858b93", "#1d2329"


def new_axes(height: float) -> "Axes":
    """Open a figure of this height in inches."""
    pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(figsize=(7, height), layout="constrained")[1]


def stacked(ax: "Axes", heights: tuple[float, ...]) -> list["Axes"]:
    """Divide the room of ``ax`` among panels with one x axis. It becomes the top one itself."""
    figure, room = ax.figure, ax.get_subplotspec()
    if room is None:
        box = ax.get_position()
        room = figure.add_gridspec(left=box.x0, right=box.x1, bottom=box.y0, top=box.y1)[0]
    # A layout engine makes room for the panels' legends by itself.
    spacing = None if figure.get_layout_engine() else 0.6
    grid = room.subgridspec(len(heights), 1, height_ratios=heights, hspace=spacing)
    ax.set_subplotspec(grid[0])
    panels = [ax, *(figure.add_subplot(grid[k], sharex=ax) for k in range(1, len(heights)))]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelbottom=panel is panels[-1])
    return panels


def literal(text: str) -> str:
    """Keep matplotlib from reading what lies between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def tick(value: float, _position: float | None = None) -> str:
    """Write a tick in full, since an offset in the corner is easily overlooked."""
    return phrases.figure(round(value, 14), 11)


def remark(ax: "Axes", words: str) -> None:
    """Say why a panel is empty."""
    ax.text(0.5, 0.5, words, transform=ax.transAxes, ha="center", va="center", color=GREY)
    ax.set_yticks([])
