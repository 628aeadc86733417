"""Loading a model from a ``.py`` file by the conventions of ``pyomo solve``."""

import sys
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.fileutils import import_file
from pyomo.environ import DataPortal, Model

from pyomo_smc.errors import FormatError, ModelError, SMCError
from pyomo_smc.listing import listing
from pyomo_smc.modeling.solver.legacy import LegacySolver


def load_model(path: Path, data: Sequence[Path]) -> Any:
    """Run a model file, and return its model, built with the data if it is abstract."""
    options = LegacySolver().config_block()
    options.model.filename = str(path)
    options.data.files = [str(file) for file in data]
    # The model's code may change the working directory.
    data = [file.absolute() for file in data]

    module = _imported(path)
    if hasattr(module, "pyomo_preprocess"):
        module.pyomo_preprocess(options=options)
    model = instance = _model(module, path, options)
    if not model.is_constructed():
        portal = DataPortal()
        if hasattr(module, "pyomo_create_dataportal"):
            portal = module.pyomo_create_dataportal(options=options, model=model)
        instance = _instance(model, portal, path, data)
    elif data:
        raise ModelError(
            f"The model in '{path}' is concrete, so '{data[0].name}' would be ignored. "
            "Leave the data file out, or use an AbstractModel."
        )
    if hasattr(module, "pyomo_modify_instance"):
        module.pyomo_modify_instance(options=options, model=model, instance=instance)
    # No worker of a cluster could import this module. Without it, its functions travel whole.
    sys.modules.pop(module.__name__, None)
    return instance


def _imported(path: Path) -> ModuleType:
    try:
        return import_file(str(path), clear_cache=True)
    except SyntaxError as error:
        if error.lineno:
            raise
        raise FormatError(f"'{path}' is not Python source: {error.msg}.") from error


def _model(module: ModuleType, path: Path, options: Any) -> Any:
    names = {id(value): name for name, value in vars(module).items() if isinstance(value, Model)}
    found = list(names.values())
    if hasattr(module, "pyomo_create_model"):
        found.append("pyomo_create_model")
    if not found:
        raise ModelError(
            f"'{path}' defines no model. Assign one at the top level, as in 'model = ...', or "
            "return it from a function pyomo_create_model(options, model_options)."
        )
    if len(found) > 1:
        raise ModelError(
            f"'{path}' defines several models: {listing(found)}. Keep one at the top level."
        )
    if names:
        return getattr(module, found[0])
    try:
        model = module.pyomo_create_model(options=Bunch(**options), model_options=Bunch())
    except TypeError as error:
        if error.__traceback__ and error.__traceback__.tb_next:
            raise
        raise ModelError(
            f"In '{path}', declare the function as pyomo_create_model(options, model_options)."
        ) from error
    if not isinstance(model, Model):
        raise ModelError(f"In '{path}', pyomo_create_model returns {model!r} and not a model.")
    return model


def _instance(model: Any, portal: Any, path: Path, data: Sequence[Path]) -> Any:
    # Pyomo reports bad data with errors of every kind.
    for file in data:
        try:
            portal.load(filename=str(file), model=model)
        except Exception as error:
            raise FormatError(f"Cannot read the data in '{file.name}': {error}") from error
    try:
        return model.create_instance(portal)
    except SMCError:
        raise
    except Exception as error:
        given = f"from {listing([file.name for file in data])}" if data else "without a data file"
        cause = f"Cannot build the model in '{path}' {given}. {type(error).__name__}: {error}"
        # The original traceback holds the line of the rule that failed.
        raise ModelError(cause).with_traceback(error.__traceback__) from None
