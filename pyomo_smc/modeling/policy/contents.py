"""What a policy file holds under each key. The keys are the format, and must stay as they are."""

import warnings
from typing import Any

from pyomo_smc.errors import SMCWarning
from pyomo_smc.modeling.policy.outline import Outline
from pyomo_smc.modeling.policy.portable import PortableRule, StageCuts
from pyomo_smc.multistage.dynamics.record import Dynamics
from pyomo_smc.problem.risk import CVaR

# The keys of ``Dynamics.arrays`` that are stored, in the order of the file.
_DYNAMICS = (
    "pilot",
    "low",
    "high",
    "mean",
    "anchor",
    "gain",
    "tables",
    "layers",
    "indices",
    "numbers",
)


def contents_of(outline: Outline, rule: PortableRule) -> dict[str, Any]:
    """Return a policy as arrays, and what JSON can hold."""
    dynamics, risk = rule.dynamics.arrays(), rule.risk
    return {
        "model": {
            "objective": outline.objective,
            "sense": outline.sense,
            "periods": list(outline.periods),
            "columns": list(outline.columns),
            "rows": list(outline.rows),
            "entries": list(outline.entries),
            "column_stage": outline.column_stage,
            "entry_stage": outline.entry_stage,
            "integer": outline.integer,
            "probes": outline.probes,
            "fixed_places": outline.fixed_places,
            "fixed": outline.fixed,
            "random_places": outline.random_places,
            "random": outline.random,
        },
        "dynamics": {key: dynamics[key] for key in _DYNAMICS},
        "risk": risk and {"alpha": float(risk.alpha), "weight": float(risk.weight)},
        "stages": [
            {
                "states": list(stage.states),
                "nodes": stage.nodes,
                "slopes": stage.slopes,
                "intercepts": stage.intercepts,
                "heights": stage.heights,
            }
            for stage in rule.stages
        ],
        "valid": rule.valid,
        "causes": [list(cause) for cause in rule.causes],
    }


def from_contents(contents: dict[str, Any]) -> tuple[Outline, PortableRule]:
    """Undo ``contents_of``, once the contents have been validated."""
    model, risk = contents["model"], contents["risk"]
    outline = Outline(
        objective=model["objective"],
        sense=model["sense"],
        periods=model["periods"],
        columns=model["columns"],
        rows=model["rows"],
        entries=model["entries"],
        column_stage=model["column_stage"],
        entry_stage=model["entry_stage"],
        integer=model["integer"],
        probes=model["probes"],
        fixed_places=model["fixed_places"],
        fixed=model["fixed"],
        random_places=model["random_places"],
        random=model["random"],
    )
    stages = [
        StageCuts(one["states"], one["nodes"], one["slopes"], one["intercepts"], one["heights"])
        for one in contents["stages"]
    ]
    # A small alpha was warned of when it was chosen.
    with warnings.catch_warnings(action="ignore", category=SMCWarning):
        risk = risk and CVaR(risk["alpha"], risk["weight"], nested=True)
    dynamics = Dynamics.from_arrays(contents["dynamics"])
    return outline, PortableRule(dynamics, risk, stages, contents["valid"], contents["causes"])
