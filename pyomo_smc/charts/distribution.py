"""What one plan, or each of several, may turn out to cost or earn."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_smc.analysis.evaluation import Evaluation
from pyomo_smc.arrays import Floats
from pyomo_smc.charts.canvas import INK, PALE, RED, literal, new_axes, tick
from pyomo_smc.charts.outcomes import Outcomes, common_edges, round_number
from pyomo_smc.modeling.reporting.phrases import figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 40
_USUAL_ALPHA = 0.95
# The height of a plan's row over that of the tallest bar. The rest is for its caption.
_HEADROOM = 1.75


def distribution(
    evaluation: Evaluation | Sequence[Evaluation] | Mapping[Any, Evaluation],
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the distribution of a plan's objective, with its mean and its worst outcomes marked.

    The worst share is that of the first evaluation made with ``risk=``, or else 5%. A caption
    gives the probability of what is not drawn: infeasible outcomes, and a heavy tail's far end.

    Parameters
    ----------
    evaluation
        What ``smc.evaluate`` returned, or a list of those, or a dict of them by name.
        Several plans get a row each, on the same scales.
    ax
        Where to draw; by default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    SMCError
        If matplotlib is not installed.
    TypeError
        If anything but one or more evaluations is given.
    """
    named = _named(evaluation)
    evaluations = [each for _, each in named]
    share = 1 - next((each._risk.alpha for each in evaluations if each._risk), _USUAL_ALPHA)
    plans = [Outcomes.of(each, share) for each in evaluations]
    edges = common_edges(plans, _BINS)
    tallest = max(plan.bars(edges)[1].max(initial=0) for plan in plans) or 1.0
    pitch, worst = _HEADROOM * tallest, f"worst {_percent(share)}"

    ax = new_axes(max(3.6, 1 + 1.15 * len(plans))) if ax is None else ax
    floors = np.asarray(pitch * np.arange(len(plans))[::-1], dtype=np.float64)
    for (name, _), plan, floor in zip(named, plans, floors, strict=True):
        _draw(ax, plan, edges, floor, tallest, worst)
        caption = _caption(plan, edges, worst)
        ax.annotate(
            literal(f"{name}\n{caption}" if name else caption),
            (0.01, floor + 1.13 * tallest),
            xycoords=("axes fraction", "data"),
            va="bottom",
            fontsize=9,
        )
    ax.set_ylim(0, pitch * len(plans) if len(plans) > 1 else 1.4 * tallest)
    margin = np.ptp(edges) / 25
    ax.set_xlim(edges[0] - margin, edges[-1] + margin)
    _label(ax, evaluations, floors, tallest)
    bins = (
        ""
        if all(plan.discrete for plan in plans)
        else f" per bin of {figure(edges[1] - edges[0], 3)}"
    )
    ax.set_ylabel(f"Probability{bins}")
    if not any(len(plan.values) for plan in plans):
        ax.set(xticks=[], yticks=[])
    return ax


def _named(given: object) -> list[tuple[str, Evaluation]]:
    if isinstance(given, Mapping):
        named = [(str(name), each) for name, each in given.items()]
    elif isinstance(given, Sequence):
        named = [(f"Plan {number}", each) for number, each in enumerate(given, 1)]
    else:
        named = [("", given)]
    if not named or not all(isinstance(each, Evaluation) for _, each in named):
        raise TypeError(
            "distribution() takes what smc.evaluate(model) returns, or a list or dict of "
            "one or more of those."
        )
    return named


def _draw(
    ax: "Axes", plan: Outcomes, edges: Floats, floor: float, tallest: float, worst: str
) -> None:
    ax.axhline(floor, color=INK, linewidth=0.6)
    if not len(plan.values):
        return
    centres, whole, tail = plan.bars(edges)
    width = (edges[1] - edges[0]) * (0.7 if plan.discrete else 1)
    ax.bar(centres, whole, width, bottom=floor, color=PALE)
    if tail.any():
        ax.bar(centres, tail, width, bottom=floor, color=RED, label=worst.capitalize())
    marks = ((plan.mean, "-", "Mean"), (plan.tail_mean, ":", f"Mean of {worst}"))
    for value, style, label in marks:
        if math.isfinite(value):
            ax.plot([value, value], [floor, floor + 1.08 * tallest], style, color=INK, label=label)


def _caption(plan: Outcomes, edges: Floats, worst: str) -> str:
    if plan.infeasible:
        words = f"{_percent(plan.infeasible)} of outcomes are infeasible"
    elif not len(plan.values):
        words = "No outcomes: the evaluation was cut short"
    elif not math.isfinite(plan.mean):
        words = "The mean is not finite"
    else:
        # Enough digits to tell apart the ends of the axis, and two more.
        digits = 3 + max(0, round(math.log10(np.abs(edges).max() / np.ptp(edges))))
        mean, tail_mean = (
            ("" if exact else "\N{ALMOST EQUAL TO} ") + figure(value, digits)
            for value, exact in ((plan.mean, plan.exact), (plan.tail_mean, plan.exact_tail))
        )
        words = f"Mean {mean}; mean of {worst}: {tail_mean}"
    if beyond := plan.beyond(edges):
        words += f"; {_percent(beyond, 2) if beyond >= 1e-4 else '<0.01%'} off the axis"
    return words


def _label(ax: "Axes", evaluations: list[Evaluation], floors: Floats, tallest: float) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel(literal(", ".join(dict.fromkeys(each._name for each in evaluations))))
    ax.xaxis.set_major_formatter(tick)
    room = max(4, int(ax.bbox.width / ax.figure.dpi * 1.2))
    ax.locator_params(axis="x", nbins=room, steps=[1, 2, 5, 10])
    step = round_number(tallest / (4 if len(floors) == 1 else 2))
    levels = np.arange(0, 1.1 * tallest, step)
    ax.set_yticks(
        np.add.outer(floors, levels).ravel(), [_percent(level) for level in levels] * len(floors)
    )
    handles, labels = ax.get_legend_handles_labels()
    if keys := dict(zip(labels, handles, strict=True)):
        ax.legend(
            keys.values(),
            keys.keys(),
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=3,
            frameon=False,
            fontsize="small",
            columnspacing=1,
            handlelength=1.4,
        )


def _percent(share: float, digits: int = 3) -> str:
    return f"{figure(100 * share, digits)}%"
