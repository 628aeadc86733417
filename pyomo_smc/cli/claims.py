"""What a solve claims, in words for a reader who is no statistician."""

import math

from pyomo_smc.modeling.reporting.phrases import figure, known_digits, limit, worst
from pyomo_smc.modeling.reporting.report import Report
from pyomo_smc.sampling.estimate import Estimate

_HEADLINES = {
    "optimal": "This plan is the best possible, to within the accuracy asked for.",
    "infeasible": "No plan was found that works in every outcome.",
    "unbounded": "The model has no best plan: its result can be improved without limit.",
}


def headline(report: Report, periods: bool) -> str:
    """Say in one sentence how far the result can be relied on."""
    if report.termination == "infeasible" and report._chance_lines:
        return "No plan was found that works as often as is required."
    if report.termination in _HEADLINES:
        return _HEADLINES[report.termination]
    if _planless(report, periods):
        return "The search stopped before it found a plan."
    return "This plan has not been shown to be the best. Treat it as provisional."


def claims(report: Report, periods: bool) -> list[str]:
    """List what is known of the plan, and how surely."""
    said = [] if report.converged else [f"Why the search ended: {report.message}"]
    if _planless(report, periods):
        return said
    if periods:
        said.append(
            "The plan is a policy: it says what to decide in each period, from what is known by "
            "then. The figures hold if it is followed to the end."
        )
    if report.infeasible_fraction > 0:
        share = figure(100 * report.infeasible_fraction, 3)
        return [*said, f"The plan cannot be carried out in {share}% of the outcomes tried."]
    if not _known(report.objective) and not (periods and _known(report.expected)):
        return [*said, "The plan has not been checked, so nothing is claimed about its result."]
    return [*said, *_worth(report), *report._chance_lines, *report._notes, *_basis(report)]


def _planless(report: Report, periods: bool) -> bool:
    return report.policy is None if periods else bool(report.decision.isna().any())


def _known(estimate: Estimate) -> bool:
    return math.isfinite(estimate.mean)


def _worth(report: Report) -> list[str]:
    name, risk, measure = report._name, report._risk, "on average"
    said = []
    if _known(report.expected):
        said.append(f"Averaged over the possible outcomes, {name} is {_amount(report.expected)}.")
    if risk and report.cvar:
        tail = f"the {worst(risk)} of outcomes"
        measure = "on that measure"
        said += [
            f"Averaged over {tail}, it is {_amount(report.cvar)}.",
            f"The plan was chosen with {figure(100 * risk.weight, 6)}% of the weight on {tail} "
            f"and the rest on the average. That measure is {_amount(report.objective)}.",
        ]
    elif risk:
        measure = "on that measure"
        value = _amount(report.objective) if _known(report.objective) else "not known"
        said.append(
            f"Each period puts {figure(100 * risk.weight, 6)}% of the weight on the {worst(risk)} "
            f"of what may follow, and the rest on the average. That measure is {value}."
        )
    if not math.isfinite(report.gap):
        return [*said, "How much better another plan could do is not known."]
    margin = f" by more than {limit(report.gap)}" if report.gap else ""
    rival = "plan that is as reliable as required" if report._chance_lines else "plan"
    return [*said, f"No other {rival} does better {measure}{margin}."]


def _basis(report: Report) -> list[str]:
    if report.exact:
        said = ["Every outcome in the model was worked through, so there is no sampling error."]
    else:
        said = [
            "The plan was checked on simulated outcomes that played no part in choosing it. Each "
            f"margin above holds with {figure(100 * report.objective.confidence, 10)}% confidence."
        ]
        if report.infeasible_bound > 0:
            it = "Its chance constraints aside, it" if report._chance_lines else "It"
            said.append(
                f"{it} could be carried out in every one of them. At the same confidence, it fails "
                f"in at most {limit(100 * report.infeasible_bound)}% of all outcomes."
            )
    return [*said, "All of this holds only as far as the model and its probabilities are right."]


def _amount(estimate: Estimate) -> str:
    mean, margin = estimate.mean, estimate.half_width
    if not math.isfinite(margin):
        return f"about {figure(mean, 4)}, with no known margin of error"
    if not margin or not mean:
        return figure(mean, 7) + (f", give or take {limit(margin)}" if margin else "")
    return f"{figure(mean, known_digits(estimate))}, give or take {limit(margin)}"
