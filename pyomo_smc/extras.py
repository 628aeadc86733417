"""Importing what only an optional extra installs."""

import sys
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
            f"{purpose} needs {package}, from the extra pyomo-smc[{extra}]. "
            f"Run `{_install_command(package)}`{otherwise and f', or {otherwise}'}."
        ) from cause


def _install_command(package: str) -> str:
    """Name this interpreter, since the pip on the PATH may belong to another environment."""
    python = sys.executable or "python"
    quoted = f'"{python}"' if " " in python else python
    return f"{quoted} -m pip install {package}"
