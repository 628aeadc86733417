"""The call that builds a model for each scenario, and makes one stochastic model of them."""

import gc
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData

from pyomo_smc.arrays import Bools, Floats
from pyomo_smc.errors import FormatError, ModelError, SMCWarning
from pyomo_smc.laws.definitions import Scenarios
from pyomo_smc.laws.entries import Entries
from pyomo_smc.laws.finite import paired, read_probabilities
from pyomo_smc.laws.labels import is_numbering
from pyomo_smc.modeling.annotations import calls
from pyomo_smc.modeling.annotations.chance_marks import chance_marks
from pyomo_smc.modeling.annotations.components import declared, variables
from pyomo_smc.modeling.annotations.kernel_models import refuse_kernel
from pyomo_smc.modeling.annotations.registry import registry_of
from pyomo_smc.modeling.reporting.progress import counting
from pyomo_smc.modeling.scenarios.comparison import Comparison, require_possible
from pyomo_smc.modeling.scenarios.layout import Layout
from pyomo_smc.modeling.scenarios.mpisppy import root_variables, stated_probability
from pyomo_smc.modeling.scenarios.reading import Parts, read_model
from pyomo_smc.modeling.scenarios.rewriting import Rewriting
from pyomo_smc.modeling.scenarios.staging import first_components, read_first_stage


def from_scenarios(
    build: Callable[[Any], Any],
    scenarios: Iterable[Any] | Mapping[Any, Any],
    first_stage: Callable[[Any], Any] | str | Iterable[str] | None = None,
    probabilities: Any = None,
) -> Any:
    """Make a stochastic model from a function that builds a deterministic one.

    The models are compared by their components' names. A term that a scenario lacks is zero
    there, a row that it lacks is slack, and a fixed Var is a pair of bounds.

    Parameters
    ----------
    build
        Returns a new ConcreteModel for one scenario. It may be an mpi-sppy scenario creator.
    scenarios
        What ``build`` is called with: the items of a list, or the values of a dict. The keys, or
        items that are strings or numbers, are the scenarios' names.
    first_stage
        A function from a model to its first-stage Vars or Blocks, or one or more names, in which
        ``*`` stands for any text. By default, what the model itself says, as mpi-sppy's do.
    probabilities
        One for each scenario, in order or in a dict by name. By default, those that mpi-sppy's
        models state, or else all alike.

    Returns
    -------
    ConcreteModel
        The first scenario's model. Each number that differs is an entry of its new random Param
        ``scenario_data``, which holds the first scenario's values.

    Raises
    ------
    ModelError
        If ``build`` fails, or the models differ in their Vars, integrality or sense, or no first
        stage could suit them all. No model has then been changed.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> def build(demand):
    ...     m = pyo.ConcreteModel()
    ...     m.order = pyo.Var(bounds=(0, None))
    ...     m.sales = pyo.Var(bounds=(0, demand))
    ...     m.stock = pyo.Constraint(expr=m.sales <= m.order)
    ...     m.cost = pyo.Objective(expr=2 * m.order - 5 * m.sales)
    ...     return m
    >>> m = from_scenarios(build, [80, 100, 120], first_stage="order")
    >>> list(m.scenario_data)
    ['upper bound of sales']
    """
    items, names, titles = _read_scenarios(scenarios)
    given = read_first_stage(first_stage)
    weights = None if probabilities is None else _read_probabilities(probabilities, names)
    builder = _Builder(build)
    with counting(len(items), "scenarios") as advance:
        with _naming(titles[0]), PauseGC():
            model = builder.built(items[0])
            layout = Layout(model)
            snapshot, parts = read_model(model, layout)
            chosen, levels = _chosen(model, given, layout), _chance_levels(model)
            first = _columns([*chosen, *registry_of(model).first], parts)
        comparison, stated = Comparison(layout, snapshot), [stated_probability(model, len(items))]
        advance()

        def compare(other: Any) -> None:
            snapshot, parts = read_model(other, layout)
            comparison.add(snapshot)
            _require_same_chances(levels, _chance_levels(other))
            stated.append(stated_probability(other, len(items)))
            if root_variables(other) is not None and given is None:
                own = _columns([*_chosen(other, None, layout), *registry_of(other).first], parts)
                _require_same_stage(first, own, layout)

        for item, title in zip(items[1:], titles[1:], strict=True):
            with _naming(title), PauseGC():
                compare(builder.built(item))
                builder.free_last()
            advance()

    if weights is None:
        weights = _read_probabilities(stated, names, "the scenarios, from _mpisppy_probability,")
    differences = comparison.differences()
    require_possible(differences, layout, first, titles, weights > 0)
    with PauseGC():
        if chosen:
            calls.first_stage(chosen)
        rewriting = Rewriting(model, parts, layout, differences)
        rewriting.apply(first)
        outcomes = rewriting.outcomes
        table = pd.DataFrame(np.array(list(outcomes.values())).T, names, list(outcomes))
        calls.random_param(rewriting.param, Scenarios(table, weights))
    return model


class _Builder:
    """Calls the user's function, and sees to it that its models do not pile up."""

    def __init__(self, build: Any) -> None:
        if not callable(build) or hasattr(build, "ctype"):
            raise ModelError(
                f"from_scenarios was given a {type(build).__name__} to build with. Give a "
                "function that takes one scenario and returns a new ConcreteModel."
            )
        self._build = build
        self._alive: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
        self._last = 0
        self._user_keeps_models = False

    def built(self, item: Any) -> Any:
        """Return one scenario's model."""
        try:
            model = self._build(item)
        except (FormatError, SMCWarning):
            # A warning gets here if the user's filters make it an error, which they then expect.
            raise
        except Exception as error:
            raise ModelError(
                f"the build function raised {type(error).__name__}: {error}. Call it with this "
                "scenario alone to find the cause."
            ) from error
        if not isinstance(model, BlockData) or model.parent_block() is not None:
            refuse_kernel(model)
            what = "None" if model is None else f"a {type(model).__name__}"
            raise ModelError(f"the build function returned {what}. Return a ConcreteModel.")
        if not model.is_constructed():
            raise ModelError("the model is abstract. Return its create_instance(data).")
        if id(model) in self._alive:
            raise ModelError(
                "the build function returned the same model as for an earlier scenario. Build a "
                "new one in each call, or return model.clone()."
            )
        self._last = id(model)
        self._alive[self._last] = model
        return model

    def free_last(self) -> None:
        """Collect the last model, whose cycles outlive its last use.

        Collection was paused while it was built, so it is young, and the rest of the heap is
        seldom searched.
        """
        gc.collect(0)
        if self._last in self._alive and not self._user_keeps_models:
            gc.collect()
            self._user_keeps_models = len(self._alive) > 2


@contextmanager
def _naming(title: str) -> Iterator[None]:
    """Have errors say which scenario they are about."""
    try:
        yield
    except (FormatError, ModelError) as error:
        raise type(error)(f"In {title}: {error}") from error.__cause__


def _read_scenarios(scenarios: Any) -> tuple[list[Any], Any, list[str]]:
    """Return what to build with, the names as an index, and what messages call each."""
    if isinstance(scenarios, str | bytes | set | frozenset) or not isinstance(scenarios, Iterable):
        raise ModelError(
            f"from_scenarios was given the scenarios {scenarios!r}. Give a list or a dict, with "
            "an item for each call of the build function."
        )
    items = list(scenarios.values() if isinstance(scenarios, Mapping) else scenarios)
    names = list(scenarios) if isinstance(scenarios, Mapping) else None
    if isinstance(scenarios, pd.Series) and not is_numbering(scenarios.index):
        names = list(scenarios.index)
    if not items:
        raise ModelError("from_scenarios was given no scenarios. Give at least one.")
    if names or all(isinstance(item, str | Real) for item in items):
        names = names or items
        titles = [f"scenario '{n}'" if isinstance(n, str) else f"scenario {n}" for n in names]
        return items, pd.Index(names, tupleize_cols=False), titles
    return items, pd.RangeIndex(len(items)), [f"scenarios[{at}]" for at in range(len(items))]


def _read_probabilities(given: Any, names: Any, title: str = "the scenarios") -> Floats:
    target, outcomes = Entries(title, [], []), pd.Series(0.0, names)
    if isinstance(given, Mapping):
        given = pd.Series(list(given.values()), pd.Index(list(given), tupleize_cols=False))
    return read_probabilities(paired(given, outcomes, target), np.zeros((len(names), 1)), target)


def _chosen(model: Any, given: Any, layout: Layout) -> list[Any]:
    shared = root_variables(model)
    return shared or [] if given is None else first_components(model, given, layout)


def _columns(components: list[Any], parts: Parts) -> Bools:
    """Mark the columns of first-stage components."""
    chosen = {id(var): var for component in components for var in variables(component)}
    if not chosen:
        raise ModelError(
            "no Var is in the first stage. Name those that are decided before the scenario is "
            'known, as in first_stage=["capacity"] or first_stage=lambda m: [m.capacity].'
        )
    for key in chosen.keys() - map(id, parts.variables):
        raise ModelError(
            f"first-stage Var '{chosen[key].name}' is on another model. Have the first_stage "
            "function return Vars of the model that it is given."
        )
    return np.array([id(var) in chosen for var in parts.variables], dtype=bool)


def _require_same_stage(first: Bools, own: Bools, layout: Layout) -> None:
    for column in np.flatnonzero(first != own)[:1]:
        raise ModelError(
            f"Var '{layout.name(list(layout.columns)[column])}' is in another stage than in the "
            "first scenario. List the same Vars at the ROOT node of every scenario."
        )


def _chance_levels(model: Any) -> set[tuple[str, str, float]]:
    return {
        (component.name, str(index), call.probability)
        for component in declared(model)
        for index, call in chance_marks(component).items()
    }


def _require_same_chances(
    first: set[tuple[str, str, float]], own: set[tuple[str, str, float]]
) -> None:
    for name, _, _ in sorted(first ^ own)[:1]:
        raise ModelError(
            f"Constraint '{name}' is not under the same smc.chance as in the first scenario. Call "
            "smc.chance once, on the model that from_scenarios returns."
        )
