"""How a solve closed in on its answer."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_smc.arrays import Floats
from pyomo_smc.charts.canvas import BLUE, GREY, INK, RED, literal, new_axes, remark, stacked, tick
from pyomo_smc.modeling.reporting.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKERS = 60
# A bound is out of view beyond this many times the spread of the later figures, so that these
# keep a fair share of the panel.
_FARTHEST_BOUND = 4


def convergence(results: Any, ax: "Axes | None" = None) -> "Axes":
    """Plot a solve's objective, bound, gap and sample size against its iterations.

    Dashed lines are figures on the sample that chose the decision, and promise nothing.
    The line of the bound is solid only if it is one on the true optimum.
    The band is the final decision's confidence interval, from fresh draws.

    Parameters
    ----------
    results
        What ``solve`` returned, or its ``smc`` attribute.
    ax
        Where to draw; by default, a new figure. Its room is divided among three panels.

    Returns
    -------
    matplotlib.axes.Axes
        The top panel, which shows the objective. The other two are in ``ax.figure.axes``.

    Raises
    ------
    SMCError
        If matplotlib is not installed.
    TypeError
        If ``results`` does not come from this solver.
    """
    report = getattr(results, "smc", results)
    if not isinstance(report, Report):
        raise TypeError(
            f"convergence() takes the results of the smc solver, not a {type(results).__name__}."
        )
    top, middle, bottom = stacked(new_axes(6.4) if ax is None else ax, (2.2, 1.6, 1))
    _objective(top, report)
    _gap(middle, report)
    _samples(bottom, report)
    bottom.set_xlabel("Iteration")
    bottom.set_xlim(0.5, max(len(report.history), 1) * 1.02 + 0.5)
    bottom.locator_params(axis="x", integer=True, min_n_ticks=1)
    for panel in (top, middle):
        if panel.get_legend_handles_labels()[0]:
            panel.legend(
                loc="lower right",
                bbox_to_anchor=(1, 1),
                ncols=2 if panel is middle else 1,
                frameon=False,
                fontsize="small",
                borderaxespad=0,
                columnspacing=1,
            )
    return top


def _objective(ax: "Axes", report: Report) -> None:
    estimate = report.objective
    ax.set_ylabel(literal(f"{'Risk-weighted' if report._risk else 'Expected'} {report._name}"))
    _working(ax, report, _column(report, "objective"), "Working estimate (not certified)")
    # The history has the half-widths of earlier checks but not their centres, so one band is drawn.
    if math.isfinite(estimate.mean) and math.isfinite(estimate.half_width):
        claim = "exact" if report.exact else f"{100 * estimate.confidence:.10g}% interval"
        ax.axhline(estimate.mean, color=BLUE, label=f"Final decision ({claim})")
        ax.axhspan(estimate.low, estimate.high, color=BLUE, alpha=0.18, linewidth=0)
    _bound(ax, report)
    ax.yaxis.set_major_formatter(tick)
    if not ax.lines:
        remark(ax, f"No estimate ({report.termination})")


def _bound(ax: "Axes", report: Report) -> None:
    """Draw the method's bound, which holds for the true optimum only if no sample stood in."""
    bounds = _column(report, "bound")
    if not len(known := bounds[np.isfinite(bounds)]):
        return
    side = "Lower" if report._sense > 0 else "Upper"
    style, label = "--", f"{side} bound on the working sample (not certified)"
    if report.exact:
        style, label = "-", f"{side} bound on the optimum"
    marker = "." if len(bounds) <= _MOST_MARKERS else ""
    shown = [known[len(known) // 4 :], *(np.asarray(line.get_ydata(), float) for line in ax.lines)]
    ax.plot(_column(report, "iteration"), bounds, marker + style, color=INK, label=label)
    # The first bounds can be so far off that all else would be drawn on one level.
    low, high = np.nanmin(np.concatenate(shown)), np.nanmax(np.concatenate(shown))
    room = _FARTHEST_BOUND * max(high - low, np.nan_to_num(report.objective.half_width, posinf=0))
    if room > 0 and (known.min() < low - room or known.max() > high + room):
        below, above = (1.0, 1 / _FARTHEST_BOUND)[:: report._sense]
        ax.set_ylim(low - below * room, high + above * room)


def _gap(ax: "Axes", report: Report) -> None:
    ax.set_ylabel("Gap")
    distance = np.abs(_column(report, "objective") - _column(report, "bound"))
    _working(ax, report, distance, "Uncertified gap")
    checks = (("gap", "Certified gap", "o", BLUE), ("half_width", "Half-width", "x", INK))
    for name, label, marker, colour in checks:
        values = _column(report, name)
        judged = np.isfinite(values)
        if judged.any() and not (report.exact and name == "half_width"):
            at = _column(report, "iteration")[judged]
            ax.plot(at, values[judged], marker, color=colour, label=label, clip_on=False)
    if not ax.lines:
        remark(ax, "No gap was certified")
        return
    if math.isfinite(report.tolerance):
        ax.axhline(report.tolerance, color=RED, linewidth=1, label="Tolerance")
    shown = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in ax.lines])
    # Gaps fall by orders of magnitude and may reach zero, which a plain log scale cannot show.
    most = float(np.nanmax(shown)) or 1.0
    least = report.tolerance if report.tolerance > 0 else most / 1000
    linear = 10.0 ** math.floor(math.log10(least))
    ax.set_yscale("symlog", linthresh=linear)
    ax.set_ylim(0, 3 * most)
    decades = np.arange(math.log10(linear), math.log10(3 * most))
    ax.set_yticks([0, *10 ** decades[:: len(decades) // 5 + 1]])
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.6g}")


def _samples(ax: "Axes", report: Report) -> None:
    ax.set_ylabel("Scenarios" if report.exact else "Sample size")
    sizes = _column(report, "samples")
    if not len(sizes):
        remark(ax, "No iteration was completed")
        return
    if report.exact and sizes.max() == 1:
        # An integrated law counts as one scenario.
        remark(ax, "No sample was needed")
        return
    marker = "." if len(sizes) <= _MOST_MARKERS else ""
    ax.step(_column(report, "iteration"), sizes, where="mid", color=INK, marker=marker)
    ax.set_yscale("log")
    ax.minorticks_off()
    ax.set_ylim(sizes.min() / 1.5, sizes.max() * 1.5)
    ax.set_yticks(np.unique([sizes.min(), sizes.max()]))
    ax.yaxis.set_major_formatter(tick)


def _working(ax: "Axes", report: Report, values: Floats, label: str) -> None:
    if np.isfinite(values).any():
        marker = "." if len(values) <= _MOST_MARKERS else ""
        ax.plot(_column(report, "iteration"), values, f"{marker}--", color=GREY, label=label)


def _column(report: Report, name: str) -> Floats:
    """Return a column of the history, with NaN wherever it has no finite figure."""
    values = report.history.reindex(columns=[name])[name].to_numpy(dtype=float)
    return np.where(np.isfinite(values), values, np.nan)
