"""Importing what only an optional extra installs."""

from importlib import import_module
from types import ModuleType

from pyomo_smc.errors import SMCError


def import_extra(
    module: str, extra: str, purpose: str, error: type[SMCError] = SMCError, otherwise: str = ""
) -> ModuleType:
    """Import a module, or say how to install it and what can be done ``otherwise``."""
    try:
        return import_module(module)
    except ImportError as cause:
        package = module.partition(".")[0]
        raise error(
            f'{purpose} needs {package}. Run pip install ".[{extra}]" in the pyomo-smc folder, '
            f"or pip install {package}{otherwise and f', or {otherwise}'}."
        ) from cause
