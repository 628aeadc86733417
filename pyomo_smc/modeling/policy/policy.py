"""The decision rule of a model with periods, as users hold it."""

import os
import re
from pathlib import Path
from typing import Any, Literal

from pyomo_smc.atomic import replacing
from pyomo_smc.driver.job import Task
from pyomo_smc.errors import FormatError, ModelError, OptionError
from pyomo_smc.listing import listed, listing
from pyomo_smc.modeling.compiler.compiled import Compiled, compile_model
from pyomo_smc.modeling.policy.applying import apply_rule
from pyomo_smc.modeling.policy.archive import MOST_BYTES, packed, unpacked
from pyomo_smc.modeling.policy.outline import Outline
from pyomo_smc.modeling.policy.portable import PortableRule
from pyomo_smc.multistage.dynamics.record import Dynamics
from pyomo_smc.multistage.graph import Graph
from pyomo_smc.multistage.horizon import Horizon
from pyomo_smc.multistage.rule import Rule


class Policy:
    """What to decide in each period, given what has happened so far.

    It comes from ``results.smc.policy`` or `load_policy`, and holds no Pyomo model. It fits any
    model with the same Vars, constraints and numbers as its own, whatever the laws.
    """

    def __init__(self, outline: Outline, rule: PortableRule) -> None:
        self._outline, self._rule = outline, rule

    def apply(self, model: Any, period: object) -> None:
        """Set a period's Vars, and the next period's ``ahead`` Vars.

        The decision follows from the values now in the earlier Vars and in the random Params up
        to this period. Later Params are not read.

        Parameters
        ----------
        model
            A model that the policy fits.
        period
            One of its periods, or None for what is chosen before the first: the ``first_stage``
            Vars, and the first period's ``ahead`` Vars.

        Raises
        ------
        ModelError
            If the policy does not fit, the period is unknown, a value is missing or no decision
            is feasible. The model is then as it was.
        """
        compiled = compile_model(model)
        apply_rule(compiled, *fitted(self, compiled), period)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy to a file, which `load_policy` of this and any later release reads.

        Raises
        ------
        FormatError
            If the file would pass the limit of 1 GB, and so could not be read.
        OSError
            If the file cannot be written. One that was there is then as it was.
        """
        data = self.__getstate__()
        with replacing(_checked(path, "policy.save")) as file:
            file.buffer.write(data)

    def __getstate__(self) -> bytes:
        # A pickle holds the versioned file, so it opens for as long as that does.
        return packed(self._outline, self._rule)

    def __setstate__(self, state: bytes) -> None:
        self._outline, self._rule = unpacked(state, "The pickled policy")

    def __repr__(self) -> str:
        outline, rule = self._outline, self._rule
        periods, verb = outline.periods, "minimise" if outline.sense == 1 else "maximise"
        span = f"periods {periods[0]} to {periods[-1]}" if periods[1:] else f"period {periods[0]}"
        aim = (
            f"{outline.objective} under {rule.risk}"
            if rule.risk
            else f"expected {outline.objective}"
        )
        if not rule.stages:
            way = "In each period it solves the tree of all that can still happen."
        else:
            cuts = sum(len(stage.nodes) for stage in rule.stages)
            names = (name for stage in rule.stages for name in stage.states)
            states = dict.fromkeys(re.sub(r"\[.*?\]| \(\d+\)$", "", name) for name in names)
            way = f"It values what a period hands on ({listed(states, 8) or 'nothing'}) "
            way += f"by {cuts:,} cut{'' if cuts == 1 else 's'}."
        return f"Policy for {span}, to {verb} {aim}.\n{way}"


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a file that ``policy.save`` wrote. It is no pickle, and reading it runs no code.

    Raises
    ------
    FormatError
        If the file is missing, damaged or over 1 GB, is no policy, or needs a later release.
    """
    file = _checked(path, "load_policy")
    try:
        with file.open("rb") as stream:
            data = stream.read(MOST_BYTES + 1)
    except OSError as error:
        raise FormatError(f"Cannot read the policy '{file}': {error.strerror}.") from None
    return Policy(*unpacked(data, f"'{file}'"))


def horizon_of(compiled: Compiled) -> Horizon:
    """Refuse a model that no policy can be for."""
    if compiled.horizon is None:
        raise ModelError(
            "A policy is for a model with periods, and this has two stages. Call smc.stages on it, "
            "as on the model that the policy came from, or leave the policy out."
        )
    return compiled.horizon


def policy_of(compiled: Compiled, graph: Graph, rule: Rule) -> Policy:
    """Wrap the rule that a solve found."""
    horizon = horizon_of(compiled)
    portable = PortableRule.of(rule, graph)
    return Policy(Outline.of(horizon, compiled.objective.name), portable)


def fitted(policy: Policy, compiled: Compiled) -> tuple[Graph, Rule]:
    """Return a model's graph and the policy's rule on it, or say why the policy does not fit."""
    horizon = horizon_of(compiled)
    if difference := policy._outline.difference(horizon):
        raise ModelError(
            f"The policy does not fit this model: {difference}. Only the laws may differ from the "
            "model that it came from. Undo the change, or solve this model for a new policy."
        )
    graph = Graph.of(horizon, policy._rule.dynamics)
    return graph, policy._rule.on(graph)


def task_for(policy: Policy, compiled: Compiled, kind: Literal["certify", "evaluate"]) -> Task:
    """Return the task of judging a policy under the laws now on a model."""
    graph, rule = fitted(policy, compiled)
    own_laws = not policy._outline.other_laws(graph.horizon)
    if own_laws and kind == "certify":
        own_laws = rule.dynamics.same_as(Dynamics.of(graph.horizon))
    return Task(kind, rule, graph, own_laws)


def starting_rule(policy: Policy | None, compiled: Compiled) -> Rule | None:
    """Return the rule for a solve to go on from, whose cuts hold only under its own laws."""
    if policy is None:
        return None
    graph, rule = fitted(policy, compiled)
    if names := policy._outline.other_laws(graph.horizon):
        raise ModelError(
            f"The policy was made for another law of {listing(names)}, so a solve cannot go on "
            "from it. Solve without policy=. To see how it does under this law, use smc.evaluate."
        )
    return rule


def _checked(path: object, call: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"{call} takes the path of a file, not a {type(path).__name__}.")
    return Path(path)
