"""The plots of the HTML report, as images held in the page itself."""

import base64
import io
import math
import warnings
from collections.abc import Callable
from functools import partial
from html import escape
from types import ModuleType
from typing import Any

from pyomo_smc import plot
from pyomo_smc.analysis.evaluation import evaluate
from pyomo_smc.errors import SMCError
from pyomo_smc.extras import import_extra
from pyomo_smc.modeling.solver.pipeline import Finished
from pyomo_smc.options.declarations import Options

_DRAWS, _MOST_ENUMERATED, _SECONDS = 4096, 10_000, 30.0
_WIDE, _NARROW = 7.0, 3.9


def require_matplotlib() -> ModuleType:
    """Import matplotlib's figures, which need no screen, or say how to install them."""
    return import_extra("matplotlib.figure", "plot", "--report")


def distribution(model: Any, finished: Finished, options: Options) -> str:
    """Evaluate the policy, or the decision in the model, and show its outcomes or say why not."""
    if finished.report.termination == "userInterrupt":
        return "<p>The run was interrupted, so the plan's outcomes were not simulated.</p>"
    policy = finished.report.policy
    scenarios = math.prod(finished.compiled.distribution.outcomes)
    exact = finished.report.exact and scenarios <= _MOST_ENUMERATED
    try:
        evaluation = evaluate(
            model,
            samples=None if exact else _DRAWS,
            seed=options.sampling.seed,
            sampler=options.sampling.sampler,
            risk=None if policy else options.risk,
            policy=policy,
            threads=options.resources.threads,
            executor=options.resources.executor,
            time_limit=_SECONDS,
        )
    except SMCError as error:
        return f"<p>The plan's outcomes could not be simulated. {escape(str(error))}</p>"
    if evaluation._spread is None:
        return "<p>The simulation of the plan's outcomes was cut short.</p>"
    source = (
        "every outcome in the model"
        if exact
        else f"a separate simulation of {_DRAWS:,} outcomes, so its figures are approximate"
    )
    caption = f"Taller bars are likelier results, and red ones the worst. Drawn from {source}."
    draw = partial(plot.distribution, evaluation)
    return _figure(draw, 3.4, f"The distribution of {evaluation._name}", caption)


def convergence(finished: Finished) -> str:
    """Show how the solve converged."""
    caption = (
        "Grey lines are the solver's working figures, and promise nothing. Blue ones were checked. "
        "The gap is the most by which another plan could be better."
    )
    draw = partial(plot.convergence, finished.report)
    return _figure(draw, 6.0, "The estimate, gap and sample size at each iteration", caption)


def _figure(draw: Callable[[Any], object], height: float, title: str, caption: str) -> str:
    # Shrunk to a phone's width, the wide image's lettering would be too small to read.
    wide, narrow = (_image(draw, width, height) for width in (_WIDE, _NARROW))
    return (
        f'<figure><picture><source media="(max-width: 520px)" srcset="{narrow}">'
        f'<img src="{wide}" alt="{escape(title)}"></picture>'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _image(draw: Callable[[Any], object], width: float, height: float) -> str:
    from matplotlib import rc_context

    svg = io.BytesIO()
    style = rc_context({"svg.fonttype": "none", "svg.hashsalt": "smc", "text.usetex": False})
    with style, warnings.catch_warnings():
        # The browser sets the text, and has fonts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = require_matplotlib().Figure(figsize=(width, height), layout="constrained")
        draw(figure.add_subplot())
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
