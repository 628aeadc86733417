"""Manpower planning and power plant investment (Zilinskas 2007, Tables 5, 6 and 10).

The thesis gives no step multiplier, so the series method chooses its own steps. It uses independent
draws, as published. The draw ratio is all scenario solves, the certificate's included, over those
that evaluating the final plan to the same width takes.
"""

import runpy
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import pyomo_smc as smc
from study_output import arguments, panels, print_table

MANPOWER, POWER = (
    runpy.run_path(str(Path(__file__).parents[1] / f"{name}.py"))
    for name in ("manpower", "power_plant")
)
PLANS = {0: "94,899 at 9222, 5533, 1106", 1: "94,899 at 9222, 5533, 1106"}
PLANS[10] = "96,832 at 9376, 5616, 1106"
RATIOS = {10: {50: 16.1, 100: 10.7, 200: 10.9}, 30: {50: 21.4, 100: 21.3, 200: 20.2}}
# The thesis's width; five growth rates are enumerated, and their flat optimum needs a narrow one.
WIDTHS = {"stated": 58, "growth": 0.02}
PILOT, STYLES = 2**16, (".-", "s--", "x:")


def solve(m: pyo.ConcreteModel, width: float) -> Any:
    """Solve until the interval is this wide."""
    results = pyo.SolverFactory("smc").solve(
        m, method="series", sampler="mc", abs_tol=width / 2, threads=1
    )
    pyo.assert_optimal_termination(results)
    return results.smc


def summary(report: Any, digits: int) -> str:
    """Give the cost and the plan."""
    plan = ", ".join(f"{value:.{digits}f}" for value in report.decision)
    return f"{report.objective.mean:,.0f} +/- {report.objective.half_width:.0f} at {plan}"


def main(argv: Sequence[str] | None = None) -> None:
    """Print the three tables, and draw the manpower runs."""
    options, rows, histories = arguments(__doc__, argv), [], {}
    cases = [(0, 100), (1, 100), *((eta, width) for eta in RATIOS for width in RATIOS[eta])]
    for eta, width in [(10, 200)] if options.quick else cases:
        report = solve(m := MANPOWER["build_model"](eta), width)
        # The width falls with the square root of the number of independent draws.
        pilot = smc.evaluate(m, sampler="mc", samples=PILOT, seed=1, threads=1)
        final = PILOT * (2 * pilot.objective.half_width / width) ** 2
        rows.append(
            {
                "eta": eta,
                "Width": width,
                "Cost and plan": summary(report, 0),
                "Published": PLANS.get(eta, "") if width == 100 else "",
                "Draw ratio": f"{report.scenario_solves / final:.1f}" if eta else "",
                "Published ratio": RATIOS.get(eta, {}).get(width, ""),
            }
        )
        if eta == 10:
            histories[width] = report.history
    print_table(rows)
    print_table(
        {
            "Power plant": variant,
            "Cost and plan": summary(solve(POWER["build_model"](variant), WIDTHS[variant]), 2),
            "Published": f"{cost} at {', '.join(f'{size:.2f}' for size in plan.values())}",
        }
        for variant, (plan, cost) in POWER["PUBLISHED"].items()
        if variant == "growth" or not options.quick
    )
    if options.plots:
        with panels(options.plots / "manpower-series.png", 1, 3) as axes:
            for ax, column in zip(axes, ("objective", "width", "samples"), strict=True):
                for (width, history), style in zip(histories.items(), STYLES, strict=False):
                    ax.plot(history["iteration"], history[column], style, label=f"width {width}")
                ax.set(title="Manpower, eta 10", xlabel="Iteration", ylabel=column.capitalize())


if __name__ == "__main__":
    main()
