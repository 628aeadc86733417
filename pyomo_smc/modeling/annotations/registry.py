"""What the annotations have said about a model, kept on the model itself."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.block import BlockData

from pyomo_smc.errors import ModelError
from pyomo_smc.laws.entries import Entries
from pyomo_smc.laws.joint.reading import Joint, read_joint
from pyomo_smc.laws.univariate.reading import Marginal, read_each, read_marginals
from pyomo_smc.laws.univariate.scipy_laws import read_family
from pyomo_smc.listing import listed
from pyomo_smc.modeling.annotations.selection import Member, Selection, expand
from pyomo_smc.modeling.annotations.shared_tables import (
    Entry,
    has_indexed_period,
    has_periods,
    is_repeat,
    shared_table_error,
)
from pyomo_smc.modeling.annotations.tags import tag_of
from pyomo_smc.modeling.annotations.versioning import Versioned

# Not Block.private_data(), which Pyomo drops when a Block rule returns a block of its own.
_ATTRIBUTE = "_smc_annotations"


@dataclass(frozen=True)
class Share:
    """One entry's place in a joint law.

    The entries that are drawn together have one ``group``. A cloned Block gets a new one.
    """

    joint: Joint
    position: int
    group: object = None


@dataclass(frozen=True)
class Request:
    """The arguments of one ``random_param`` call."""

    selections: list[Selection]
    law: Any
    clip: tuple[float, float]

    def __deepcopy__(self, memo: dict[int, Any]) -> "Request":
        return replace(self, selections=deepcopy(self.selections, memo))


@dataclass
class Registry(Versioned):
    """A model's annotations.

    Attributes
    ----------
    first, second
        The Vars, entries and Blocks listed for each stage.
    strict
        True once ``second_stage`` has been called.
    laws
        For each Param, a dict from index to law. None marks a law that was removed.
    tables
        The joint laws in force that came from a ``Scenarios`` table, with their targets as code.
    waiting
        Calls on an abstract model, whose index sets are not known yet.
    filled
        The means that were written into Params to which the user gave no value.
    names
        The first-stage components and random Params, by the names they had when annotated.
    """

    first: ComponentSet = field(default_factory=ComponentSet)
    second: ComponentSet = field(default_factory=ComponentSet)
    strict: bool = False
    laws: ComponentMap = field(default_factory=ComponentMap)
    tables: dict[Joint, str] = field(default_factory=dict)
    waiting: list[Request] = field(default_factory=list)
    filled: ComponentMap = field(default_factory=ComponentMap)
    names: dict[str, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        # An instance sheds the rules that it inherited, which may be lambdas and not pickle.
        models = (s.param.model() for request in self.waiting for s in request.selections)
        if all(model is not None and model.is_constructed() for model in models):
            with suppress(ModelError):
                return vars(self.settled())
        return vars(self)

    def settled(self) -> "Registry":
        """Return the registry as it is once the waiting calls are carried out."""
        if not self.waiting:
            return self
        laws = ComponentMap((param, dict(own)) for param, own in self.laws.items())
        settled = replace(self, laws=laws, waiting=[])
        for request in self.waiting:
            if all(s.param.parent_block() is not None for s in request.selections):
                settled.apply(request)
        return settled

    def apply(self, request: Request) -> None:
        """Give entries their laws, or raise before anything has changed."""
        members, target = expand(request.selections, request.clip)
        if not members:
            return
        replaced = self._replaced_joints(members, target)
        tables = {joint: code for joint, code in self.tables.items() if joint not in replaced}
        laws: list[Any]
        if request.law is None:
            laws = [None] * len(members)
        elif (joint := read_joint(request.law, target)) is not None:
            group = object()
            laws = [Share(joint, position, group) for position in range(len(members))]
            if joint.table is not None:
                tables[joint] = listed((s.code for s in request.selections), 8)
                self._refuse_shared_table(joint, members, tables)
        elif _is_rule(request.law, target):
            laws = read_each(list(_ruled(request.law, members, target)), target)
        else:
            laws = read_marginals(request.law, target)
        self.tables = tables
        for member, law in zip(members, laws, strict=True):
            self.laws.setdefault(member.param, self._own(member.param))[member.index] = law

    def _refuse_shared_table(
        self, joint: Joint, members: list[Member], tables: dict[Joint, str]
    ) -> None:
        """Refuse a table's second use, unless that may be for another period."""
        sharing = [other for other in tables if other is not joint and other.shares_table(joint)]
        entries = [(member.param, member.index) for member in members]
        if sharing and has_periods(members[0].param):
            beside = {other for entry in entries for other in self._joints_beside(entry)}
            sharing = [other for other in sharing if other in beside]
        # The periods may be declared later.
        elif sharing and is_repeat(joint, entries, sharing[0], self._entries_of(sharing[0])):
            return
        for other in sharing:
            raise shared_table_error((other.title, joint.title), (tables[other], tables[joint]))

    def _joints_beside(self, entry: Entry) -> Iterator[Joint]:
        """Yield the joint laws of entries with the same Block and index, and so the same period."""
        block, index = entry[0].parent_block(), entry[1]
        for param, own in self.laws.items() if has_indexed_period(entry) else ():
            law = own.get(index) if param.parent_block() is block else None
            if isinstance(law, Share) and has_indexed_period((param, index)):
                yield law.joint

    def _entries_of(self, joint: Joint) -> list[Entry]:
        return [
            (param, index)
            for param, own in self.laws.items()
            for index, law in own.items()
            if isinstance(law, Share) and law.joint is joint
        ]

    def _own(self, param: Any) -> "Laws":
        """Return a Param's laws, which one that was copied or moved here brings in its tag."""
        if param in self.laws:
            own: Laws = self.laws[param]
            return own
        tag = tag_of(param)
        return tag.laws if tag and tag.laws else {}

    def _replaced_joints(self, members: list[Member], target: Entries) -> set[Joint]:
        before = (self._own(member.param).get(member.index) for member in members)
        named = Counter((law.joint, law.group) for law in before if isinstance(law, Share))
        for (joint, group), count in named.items():
            if count < joint.source.width and count < self._living_entries(joint, group):
                raise ModelError(
                    f"The new law of {target.title} would replace only part of the joint law "
                    f"({joint.label}) of {joint.title}. Name all its entries in one call, or "
                    "first remove it by giving them all the law None."
                )
        return {joint for joint, _ in named}

    def _living_entries(self, joint: Joint, group: object) -> int:
        return sum(
            isinstance(law, Share)
            and (law.joint, law.group) == (joint, group)
            and index in param.index_set()
            for param, own in self.laws.items()
            if param.parent_block() is not None
            for index, law in own.items()
        )


Laws = dict[Hashable, Marginal | Share | None]


def registry_of(block: BlockData) -> Registry:
    """Return a block's registry, or a new one that is not yet stored in it."""
    return vars(block).get(_ATTRIBUTE) or Registry()


def registries_of(blocks: Iterable[BlockData]) -> list[Registry]:
    """Return the settled registries of those blocks that have one."""
    return [registry_of(block).settled() for block in blocks if _ATTRIBUTE in vars(block)]


def store(block: BlockData, registry: Registry) -> None:
    """Make ``registry`` that of the block."""
    setattr(block, _ATTRIBUTE, registry)


def _is_rule(law: Any, target: Entries) -> bool:
    return callable(law) and not isinstance(law, type) and read_family(law, target) is None


def _ruled(rule: Any, members: list[Member], target: Entries) -> Iterator[Any]:
    for entry, member in enumerate(members):
        try:
            yield rule(*member.arguments)
        except Exception as error:
            raise target.only(entry).error(
                f"is a rule that raised {type(error).__name__}: {error}. A rule is called as "
                "rule(model, *index) and returns a law. For a function draw(rng, n), use "
                "smc.Simulator(draw)."
            ) from error
