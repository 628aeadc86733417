"""Which method solves a multistage model."""

import numpy as np

from pyomo_smc.errors import ModelError
from pyomo_smc.listing import listing
from pyomo_smc.multistage.cuts import Cuts
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.rule import Rule
from pyomo_smc.multistage.tree import tree_size
from pyomo_smc.options.compatibility import refuse
from pyomo_smc.options.declarations import Options
from pyomo_smc.options.features import Feature, of_options

# Rows, columns and entries of the whole tree. Where paths never rejoin, cuts are seldom shared.
_SMALL_TREE, _SMALL_UNSHARED_TREE, _LARGEST_TREE = 20_000, 1_000_000, 10_000_000


def chosen_method(graph: Graph, options: Options, start: Rule | None) -> str:
    """Return ``nested`` or ``extensive``, if that can solve the model."""
    size, method, sampling = tree_size(graph), options.method, options.sampling
    integers = graph.horizon.program.second.integer_names
    if not _finite(graph):
        refuse(of_options(options) | {Feature.PERIODS: "", Feature.ENDLESS: ""})
    if method == "auto":
        unshared = all(
            s.noises == 1 and s.transitions.nnz == s.transitions.shape[1] for s in graph.stages
        )
        small = size <= (_SMALL_UNSHARED_TREE if unshared else _SMALL_TREE)
        wanted = sampling.exact is not False and not isinstance(start, Cuts)
        method = "extensive" if integers or (small and wanted) else "nested"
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
