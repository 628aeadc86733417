"""How far from optimal a decision is, whoever made it."""

from typing import Any

from pyomo_smc.analysis.job import job_of, task_of
from pyomo_smc.driver import certification
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.modeling.reporting.report import Report
from pyomo_smc.modeling.solver.chances import answer_by_call
from pyomo_smc.options.reading import evaluate_options


def certify(model: Any, **options: object) -> Report:
    """Bound how much worse than the optimum the decision now in the first-stage Vars is.

    With periods, do so for ``policy=``, under the laws now on the model. The model is not changed.

    Parameters
    ----------
    model
        An annotated concrete model whose first-stage Vars all have values, or one with periods.
    **options
        The options of `evaluate`, except ``record``.

    Returns
    -------
    Report
        The same findings as ``results.smc``, among them ``objective`` and ``gap``. Its
        ``termination`` is ``"optimal"`` if both are within the tolerance, ``"feasible"`` if
        not, and ``"infeasible"`` if the second stage can have no solution with this decision
        or it misses the probability of a chance constraint.

    Raises
    ------
    ModelError
        If the model cannot be read, a first-stage Var has no value, or the values break a
        first-stage constraint.
    OptionError
        If an option is unknown, has a bad value or belongs to a solve.
    """
    chosen = evaluate_options(options, "certify")
    compiled = compile_model(model, chosen.sampling.exact)
    task = task_of(compiled, chosen, "certify")
    with job_of(compiled, chosen) as job:
        answer = answer_by_call(compiled, certification.certify(job, task))
    return Report(compiled, answer, chosen.risk, chosen.sampling.seed, chosen.interface.policy)
