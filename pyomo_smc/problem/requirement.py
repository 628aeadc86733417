"""Rows that must hold together with a given probability."""

from dataclasses import dataclass

from pyomo_smc.arrays import Ints


@dataclass(frozen=True)
class Requirement:
    """One chance constraint of a program.

    Attributes
    ----------
    rows
        Rows of ``program.second``, in rising order. The program still holds them as ordinary rows.
    name
        For messages, such as ``serve``.
    service
        Whether the rows hold second-stage columns. At most one requirement of a program does.
    """

    rows: Ints
    probability: float
    name: str
    service: bool
