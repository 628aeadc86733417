"""Which method solves a multistage model, and which options it refuses."""

import numpy as np

from pyomo_smc.errors import ModelError, OptionError
from pyomo_smc.listing import listing
from pyomo_smc.multistage.cuts import Cuts
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.rule import Rule
from pyomo_smc.multistage.tree import tree_size
from pyomo_smc.options.declarations import Options, Tuning

# Rows, columns and entries of the whole tree. Where paths never rejoin, cuts are seldom shared.
_SMALL_TREE, _SMALL_UNSHARED_TREE, _LARGEST_TREE = 20_000, 1_000_000, 10_000_000


def refuse_two_stage_options(options: Options) -> None:
    """Raise for an option that has no meaning, or none yet, with more than two stages."""
    given = {name: value != getattr(Tuning(), name) for name, value in vars(options.tuning).items()}
    given["variance_reduction"] = options.sampling.variance_reduction is not None
    given["warmstart"] = options.interface.warmstart
    for name in (name for name, changed in given.items() if changed):
        cure = (
            "To go on from an earlier solve, pass policy=." if name == "warmstart" else "Drop it."
        )
        raise OptionError(f"Option '{name}' is for two-stage models, and this has periods. {cure}")
    if options.method not in ("auto", "nested", "extensive"):
        raise OptionError(
            f"method='{options.method}' is for two-stage models, and this has periods. Use "
            "'nested' or 'extensive', or leave the method out."
        )
    if options.risk and not options.risk.nested:
        raise OptionError(
            "With periods, the CVaR of the total cost is not supported. "
            f"smc.CVaR({options.risk.alpha:g}, {options.risk.weight:g}, nested=True) applies it in "
            "each period to all that is still to come, which is more cautious."
        )


def chosen_method(graph: Graph, options: Options, start: Rule | None) -> str:
    """Return ``nested`` or ``extensive``, if that can solve the model."""
    size, method, sampling = tree_size(graph), options.method, options.sampling
    integers = graph.horizon.program.second.integer_names
    if sampling.exact and not _finite(graph):
        raise ModelError(
            "exact=True needs laws with finitely many outcomes, and this model has others. Leave "
            "exact out, and it is solved by sampling."
        )
    if method == "auto":
        unshared = all(
            s.noises == 1 and s.transitions.nnz == s.transitions.shape[1] for s in graph.stages
        )
        small = size <= (_SMALL_UNSHARED_TREE if unshared else _SMALL_TREE)
        wanted = sampling.exact is not False and not isinstance(start, Cuts)
        method = "extensive" if integers or (small and wanted) else "nested"
    if method == "nested" and integers:
        raise ModelError(
            f"method='nested' cannot keep {listing(integers)} integer, and integers are never "
            "relaxed. Use method='extensive', which needs a small tree."
        )
    if method == "extensive" and size > _LARGEST_TREE:
        why = f"{graph.paths:.3g} paths" if _finite(graph) else "a continuous law"
        need = f"Only it can keep {listing(integers)} integer. " if integers else ""
        cure = "Use fewer periods or outcomes" if integers else "Use method='nested'"
        raise ModelError(
            f"method='extensive' needs a small tree, and this model has {why}. {need}{cure}."
        )
    return method


def _finite(graph: Graph) -> bool:
    return all(np.isfinite(stage.noises) for stage in graph.stages)
