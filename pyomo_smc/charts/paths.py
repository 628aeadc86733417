"""How a recorded quantity may run over the periods, when a policy is followed."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_smc.analysis.evaluation import Evaluation
from pyomo_smc.arrays import Floats
from pyomo_smc.charts.canvas import BLUE, literal, new_axes, tick
from pyomo_smc.charts.series import Series, series_of
from pyomo_smc.errors import OptionError
from pyomo_smc.modeling.reporting.phrases import figure
from pyomo_smc.sampling.quantile_sketch import Sketch

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_COLOURS = (BLUE, "#c8491d", "#2b8a5c", "#8250a8", "#b8860b", "#4a4f57")


def paths(evaluation: Evaluation, component: Any, ax: "Axes | None" = None) -> "Axes":
    """Plot a recorded component over the periods: its median, and its middle 50% and 90%.

    The quantiles are those of each period on its own, so no single path need follow them.

    Parameters
    ----------
    evaluation
        What ``smc.evaluate(model, policy=..., record=[...])`` returned.
    component
        A recorded Var, Expression or Constraint, or a random Param: whole, or a slice. With a
        second index, each of its values gets a colour, up to six.
    ax
        Where to draw; by default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    OptionError
        If the evaluation has no periods, or the component was not recorded or has none.
    SMCError
        If matplotlib is not installed.
    TypeError
        If ``evaluation`` is not one.
    """
    if not isinstance(evaluation, Evaluation):
        raise TypeError(
            "paths() takes what smc.evaluate(model, policy=..., record=[...]) returns, not a "
            f"{type(evaluation).__name__}."
        )
    table, timeline = evaluation.scenarios, evaluation._timeline
    if timeline is None:
        raise OptionError(
            "paths() needs a model with periods, and this has none. Use smc.plot.distribution."
        )
    every = series_of(component, timeline)
    if len(every) > len(_COLOURS):
        raise OptionError(
            f"That is {len(every)} lines, and paths() draws up to {len(_COLOURS)}. Give a slice, "
            f"such as {every[0].name}."
        )
    ax, weights = new_axes(3.8) if ax is None else ax, table["weight"].to_numpy()
    for series, colour in zip(every, _COLOURS, strict=False):
        columns = [table[label].to_numpy() for label in series.labels]
        quantiles = np.array([_quantiles(column, weights) for column in columns]).T
        _draw(ax, series, quantiles, colour, alone=len(every) == 1)
    notes = ["Median, middle 50% and middle 90%"] if every[1:] else []
    if failed := float(weights[np.isinf(table["objective"])].sum()):
        notes.append(f"{figure(100 * failed, 3)}% of paths fail, and are left out from there on")
    _label(ax, every, timeline.periods, ". ".join(notes))
    return ax


def _quantiles(values: Floats, weights: Floats) -> Floats:
    if not (known := ~np.isnan(values)).any():
        return np.full(len(_SHARES), np.nan)
    return Sketch.of(values[known], weights[known]).quantile(_SHARES)


def _draw(ax: "Axes", series: Series, quantiles: Floats, colour: str, alone: bool) -> None:
    at = np.array(series.periods, dtype=np.float64)
    ax.plot(at, quantiles[2], ".-", color=colour, label="Median" if alone else literal(series.name))
    if len(at) == 1:
        at, quantiles = at + np.array([-0.2, 0.2]), np.repeat(quantiles, 2, axis=1)
    for low, high, alpha, label in ((1, 3, 0.3, "Middle 50%"), (0, 4, 0.14, "Middle 90%")):
        ends, label = (quantiles[low], quantiles[high]), label if alone else ""
        ax.fill_between(at, *ends, color=colour, alpha=alpha, linewidth=0, label=label)


def _label(ax: "Axes", every: list[Series], periods: tuple[str, ...], note: str) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_ylabel(literal(every[0].name if len(every) == 1 else every[0].quantity))
    if every[0].priced:
        ax.set_ylabel(f"Dual of {ax.get_ylabel()}")
    ax.yaxis.set_major_formatter(tick)
    room = max(1, int(9 * ax.bbox.width / ax.figure.dpi / (max(map(len, periods)) + 2)))
    shown = range(0, len(periods), -(-len(periods) // room))
    ax.set_xticks(shown, [literal(periods[at]) for at in shown])
    ax.set_xlabel(f"Period\n{note}" if note else "Period")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize="small")
