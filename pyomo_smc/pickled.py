"""The paths by which pickles name this package's classes and functions, wherever their files are.

A pickle names what is public as ``pyomo_smc.Name``, and the rest as ``pyomo_smc.pickled.Name``.
So this module must never move. Whatever a model or a result comes to hold is added to it. What is
renamed keeps its old name in ``_FORMER``, under ``"pickled"``. ``tests/stored`` holds all this.
"""

import sys
from collections.abc import Iterable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType
from typing import Any

from pyomo_smc.analysis.bounds import Bounds, bounds
from pyomo_smc.analysis.certification import certify
from pyomo_smc.analysis.evaluation import Evaluation, evaluate
from pyomo_smc.analysis.optimality_test import OptimalityTest, optimality_test
from pyomo_smc.analysis.recording import Timeline
from pyomo_smc.analysis.value_of_information import ValueOfInformation, value_of_information
from pyomo_smc.charts.convergence import convergence
from pyomo_smc.charts.distribution import distribution
from pyomo_smc.charts.paths import paths
from pyomo_smc.driver.answer import Figures
from pyomo_smc.errors import (
    ClusterLostError,
    FormatError,
    ModelError,
    OptionError,
    SMCError,
    SMCWarning,
)
from pyomo_smc.formats.smps.exact_laws import InexpressibleError
from pyomo_smc.formats.smps.reader import read_smps
from pyomo_smc.formats.smps.writer import write_smps
from pyomo_smc.inference.bounds import Side
from pyomo_smc.laws.definitions import (
    Autoregressive,
    Correlated,
    Discrete,
    Markov,
    Scenarios,
    Simulator,
)
from pyomo_smc.laws.distribution import Atoms
from pyomo_smc.laws.entries import Entries
from pyomo_smc.laws.finite import Guide
from pyomo_smc.laws.joint.autoregressive import AutoregressiveSource
from pyomo_smc.laws.joint.markov import MarkovSource
from pyomo_smc.laws.joint.names import RowNames
from pyomo_smc.laws.joint.process import PathSource
from pyomo_smc.laws.joint.reading import Joint
from pyomo_smc.laws.joint.sources import CopulaSource, NormalSource, ScenarioSource, SimulatorSource
from pyomo_smc.laws.pickling import PicklableNormal
from pyomo_smc.laws.scenario_files.reader import Origin
from pyomo_smc.laws.univariate.families import Classic, Modern
from pyomo_smc.laws.univariate.reading import Marginal
from pyomo_smc.laws.univariate.sources import QuantileSource, TableSource
from pyomo_smc.modeling.annotations.calls import first_stage, random_param, second_stage
from pyomo_smc.modeling.annotations.chance_marks import ChanceCall
from pyomo_smc.modeling.annotations.registry import Registry, Request, Share
from pyomo_smc.modeling.annotations.selection import Selection
from pyomo_smc.modeling.annotations.tags import Tag
from pyomo_smc.modeling.annotations.versioning import blank_record
from pyomo_smc.modeling.policy.policy import Policy
from pyomo_smc.modeling.reporting.description import Description, describe
from pyomo_smc.modeling.reporting.report import Report
from pyomo_smc.modeling.solver.legacy import LegacyResults, LegacySolver, Solutions
from pyomo_smc.modeling.solver.plugin import Loader
from pyomo_smc.problem.risk import CVaR
from pyomo_smc.sampling.estimate import Estimate
from pyomo_smc.sampling.quantile_sketch import Sketch

_NEW: tuple[Any, ...] = (
    Autoregressive,
    AutoregressiveSource,
    ChanceCall,
    Markov,
    MarkovSource,
    PathSource,
    Policy,
    RowNames,
    Tag,
    Timeline,
    blank_record,
    paths,
)

# Paths that older pickles use. A pair is an old name and what now bears it.
_FORMER: dict[str, tuple[Any, ...]] = {
    "analysis.bounding": (Bounds, bounds),
    "analysis.certification": (certify,),
    "analysis.evaluation": (Evaluation, evaluate),
    "analysis.optimality": (OptimalityTest, optimality_test),
    "analysis.value": (ValueOfInformation, value_of_information),
    "charts.convergence": (convergence,),
    "charts.distribution": (distribution,),
    "errors": (ClusterLostError, FormatError, ModelError, OptionError, SMCError, SMCWarning),
    "formats.exact_laws": (InexpressibleError,),
    "formats.smps_reader": (read_smps,),
    "formats.smps_writer": (write_smps,),
    "inference.answer": (("Appraisal", Figures),),
    "inference.bracket": (Side,),
    "inference.estimate": (Estimate,),
    "modeling.annotations": (first_stage, random_param, second_stage),
    "modeling.description": (Description, describe),
    "modeling.legacy": (LegacyResults, LegacySolver, ("_Solutions", Solutions)),
    "modeling.plugin": (("_Loader", Loader),),
    "modeling.registry": (Registry, Request, Share),
    "modeling.report": (Report,),
    "modeling.targets": (Selection,),
    "problem.risk": (CVaR,),
    "sampling.distribution": (Atoms,),
    "sampling.families": (Classic, Modern),
    "sampling.independent": (QuantileSource, TableSource),
    "sampling.joint": (CopulaSource, NormalSource, ScenarioSource, SimulatorSource),
    "sampling.joint_laws": (Joint,),
    "sampling.laws": (Correlated, Discrete, Scenarios, Simulator),
    "sampling.marginals": (Marginal,),
    "sampling.pickling": (("_Normal", PicklableNormal),),
    "sampling.sketch": (Sketch,),
    "sampling.tables": (Guide,),
    "sampling.target": (("Target", Entries),),
    "tables.reader": (Origin,),
}


def fix_paths(public: Iterable[Any]) -> None:
    """Give the classes and functions their lasting paths, and answer for the former ones."""
    for thing in _NEW:
        thing.__module__ = __name__
    for path, things in _FORMER.items():
        module = _module(f"pyomo_smc.{path}")
        for item in things:
            name, thing = item if isinstance(item, tuple) else (item.__name__, item)
            vars(module).setdefault(name, thing)
            thing.__module__ = __name__
    for thing in filter(callable, public):
        thing.__module__ = "pyomo_smc"


def _module(path: str) -> ModuleType:
    """Return a module, or if its file is gone, an empty one that ``import`` will find."""
    try:
        return import_module(path)
    except ModuleNotFoundError:
        _module(path.rpartition(".")[0])
        return sys.modules.setdefault(path, module_from_spec(ModuleSpec(path, None)))
