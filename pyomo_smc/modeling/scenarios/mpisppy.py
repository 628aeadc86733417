"""What a scenario creator written for mpi-sppy leaves on its models."""

from typing import Any

from pyomo_smc.errors import ModelError


def root_variables(model: Any) -> list[Any] | None:
    """Return the Vars that all scenarios share, or None for a model without a scenario tree."""
    nodes = getattr(model, "_mpisppy_node_list", None)
    if not nodes:
        return None
    if len(nodes) > 1:
        raise ModelError(
            f"the mpi-sppy scenario tree has {len(nodes) + 1} stages, but from_scenarios makes "
            "two-stage models. Leave only the ROOT node in _mpisppy_node_list, if all later "
            "decisions may see the whole scenario."
        )
    (root,) = nodes
    # mpi-sppy's own extensive form does not tie its surrogates.
    surrogates = set(map(id, getattr(root, "surrogate_vardatas", ())))
    shared = [*root.nonant_vardata_list, *getattr(root, "nonant_ef_suppl_vardata_list", ())]
    return [var for var in shared if id(var) not in surrogates]


def stated_probability(model: Any, count: int) -> Any:
    """Return the probability that one of ``count`` models states. By default all are alike."""
    stated = getattr(model, "_mpisppy_probability", None)
    return (
        1 / count if stated is None or (isinstance(stated, str) and stated == "uniform") else stated
    )
