"""Connecting to the cluster that ``--scheduler`` names."""

import logging
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from pyomo_smc.errors import OptionError
from pyomo_smc.extras import import_extra


def connected(address: str | None) -> AbstractContextManager[Any]:
    """Provide a Dask client, or None without an address."""
    if address is None:
        return nullcontext()
    distributed = import_extra("distributed", "dask", "--scheduler", OptionError)
    # Dask logs a lost connection with tracebacks, and the command says it in a sentence.
    for name in ("distributed", "asyncio", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(
            f"Cannot reach a Dask scheduler at '{address}': {error}. Give the address that "
            "'dask scheduler' prints when it starts, such as tcp://HOST:8786."
        ) from error
