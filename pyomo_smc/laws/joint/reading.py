"""Reading the user's joint laws into checked sources."""

import os
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_smc.arrays import Floats
from pyomo_smc.errors import SMCWarning
from pyomo_smc.laws.definitions import Autoregressive, Correlated, Markov, Scenarios, Simulator
from pyomo_smc.laws.distribution import Atoms, Source
from pyomo_smc.laws.entries import Entries
from pyomo_smc.laws.finite import paired, read_probabilities
from pyomo_smc.laws.joint.names import RowNames
from pyomo_smc.laws.joint.process_reading import read_process
from pyomo_smc.laws.joint.sources import CopulaSource, NormalSource, ScenarioSource, SimulatorSource
from pyomo_smc.laws.labels import is_labelled, is_numbering, with_labels
from pyomo_smc.laws.scenario_files.reader import Origin, read_table
from pyomo_smc.laws.univariate.reading import read_marginals, tabulated
from pyomo_smc.laws.univariate.sources import TableSource
from pyomo_smc.listing import listed

_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Joint:
    """One law for all the entries of a target.

    Attributes
    ----------
    label
        The law in a few words, without the clip.
    title
        What messages call its entries.
    table
        The very object that a ``Scenarios`` law was given, or its file's origin, by which a
        second use is known.
    names
        The names of that table's rows, if it has any.
    """

    source: Source
    label: str
    title: str
    clip: tuple[float, float]
    table: object = None
    names: RowNames | None = None

    def __deepcopy__(self, memo: object) -> "Joint":
        return self

    def shares_table(self, other: "Joint") -> bool:
        """Tell whether two ``Scenarios`` laws came from one object, file or sheet."""
        if isinstance(self.table, Origin) and isinstance(other.table, Origin):
            return self.table == other.table
        return self.table is other.table


def read_joint(law: Any, target: Entries) -> Joint | None:
    """Check a joint law against its entries. Return None for any other kind of law."""
    source: Source
    if isinstance(law, Scenarios):
        law, table, labels = _loaded(law, target)
        source, names = _scenarios(law, labels, target)
        label = f"Scenarios({len(law.table):,} rows)"
        return Joint(source, label, target.title, target.clip, table, names)
    if isinstance(law, Correlated):
        marginals = read_marginals(law.marginals, target)
        source = CopulaSource(
            marginals, _correlation(with_labels(law.correlation), target), target.names
        )
        label = f"Correlated({listed(dict.fromkeys(m.label for m in marginals), 2)})"
    elif isinstance(law, Autoregressive | Markov):
        source, label = read_process(law, target)
    elif isinstance(law, Simulator):
        source, label = SimulatorSource(law, target), "Simulator"
    elif type(law).__name__ == "multivariate_normal_frozen":
        source, label = _normal(law, target), "multivariate_normal"
    else:
        return None
    return Joint(source, label, target.title, target.clip)


def _normal(law: Any, target: Entries) -> Source:
    centre, covariance = target.numbers(law.mean, "a mean"), target.numbers(law.cov, "a covariance")
    target.require_width(len(centre), "means")
    if not (np.isfinite(centre).all() and np.isfinite(covariance).all()):
        raise target.error("has a NaN or infinite mean or covariance. Check for missing data.")
    deviation = np.sqrt(np.abs(np.diag(covariance)))
    if (np.abs(covariance - covariance.T) > _TOLERANCE * np.outer(deviation, deviation)).any():
        raise target.error("has a covariance matrix that is not symmetric. Fill in both halves.")
    # SciPy keeps the view that pandas gave it, and such a view is read-only.
    if len(target) > 1 and not law.mean.flags.writeable:
        target.warn(
            "is a multivariate_normal, which drops pandas labels, so it goes by position: "
            f"{listed(target.names)}. To go by label, use smc.Correlated; if the order is right, "
            "pass the mean as a list."
        )
    return NormalSource(centre, covariance, target.clip)


def _loaded(law: Scenarios, target: Entries) -> tuple[Scenarios, object, pd.Index | None]:
    """Return the law with its file read, what tells its table from others, and a file's names."""
    if not isinstance(law.table, str | os.PathLike):
        if law.sheet is not None or law.decimal is not None:
            raise target.error("has sheet= or decimal=, but its table is no file. Leave them out.")
        return law, law.table, None
    if law.decimal not in (None, ".", ","):
        raise target.error(f"has decimal={law.decimal!r}. Give '.' or ','.")
    column = str(law.probabilities) if np.isscalar(law.probabilities) else None
    table = read_table(
        law.table,
        target.names,
        target.labels,
        probabilities=column,
        sheet=law.sheet,
        decimal=law.decimal,
    )
    frame = pd.DataFrame(table.outcomes, columns=list(target.names))
    given = law.probabilities if column is None else table.probabilities
    return Scenarios(frame, given), table.origin, table.names


def _scenarios(
    law: Scenarios, labels: pd.Index | None, target: Entries
) -> tuple[Source, RowNames | None]:
    table, given = with_labels(law.table), law.probabilities
    if is_labelled(table) and table.ndim == 2:
        table, given = _columns(table, given, target)
    elif isinstance(given, str):
        raise target.error(
            f"takes its probabilities from column {given!r}, but its table has no column names. "
            "Give a DataFrame, or the probabilities themselves."
        )
    rows = target.numbers(table, "a table")
    if rows.ndim == 1 and len(target) == 1:
        rows = rows[:, None]
    if rows.ndim != 2:
        raise target.error(
            f"has a table of shape {rows.shape}. Give a row for each scenario and a column for "
            f"each of the {len(target)} entries."
        )
    if not is_labelled(table):
        target.require_width(rows.shape[1], "columns")
    probabilities = read_probabilities(paired(given, table, target), rows, target)
    possible = probabilities > 0
    values = np.clip(rows[possible].T, *target.clip, order="C")
    source: Source
    if len(target) == 1:
        source = TableSource([tabulated(rows[:, 0], probabilities, target.clip)])
        outcomes = np.unique(values[0], return_inverse=True)[1]
    else:
        source = ScenarioSource(Atoms(values, probabilities[possible]))
        outcomes = np.arange(values.shape[1])
    if is_labelled(table) and not is_numbering(table.index):
        labels = table.index
    if labels is None:
        return source, None
    return source, RowNames(labels[possible], probabilities[possible], outcomes)


def _columns(frame: Any, given: Any, target: Entries) -> tuple[Any, Any]:
    """Return a DataFrame's columns in the entries' order, and its probabilities."""
    if np.isscalar(given):
        if given not in frame.columns:
            raise target.error(
                f"takes its probabilities from column {given!r}, which its table does not have. "
                f"Name one of {listed(map(repr, frame.columns), 8)}."
            )
        frame, given = frame.drop(columns=given), frame[given]
    positions = target.positions(frame.columns, "column", spare=True)
    spare = frame.iloc[:, np.setdiff1d(np.arange(frame.shape[1]), positions)]
    if len(ignored := spare.select_dtypes("number").columns):
        warnings.warn(
            f"The Scenarios table of {target.title} has columns that fit no entry and are "
            f"ignored: {listed(map(repr, ignored))}. Drop them, list their Params in the same "
            "call, or name one as probabilities=.",
            SMCWarning,
            stacklevel=2,
        )
    return frame.iloc[:, positions], given


def _correlation(given: Any, target: Entries) -> Floats:
    matrix, width = target.numbers(given, "a correlation"), len(target)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(width, dtype=bool), 1.0, matrix)
    elif is_labelled(given) and matrix.ndim == 2:
        rows = target.positions(given.index, "correlation row")
        matrix = matrix[np.ix_(rows, target.positions(given.columns, "correlation column"))]
    elif matrix.shape == (width, width):
        target.require_order()
    else:
        raise target.error(
            f"has a correlation matrix of shape {matrix.shape}. Give one of shape "
            f"({width}, {width}), with a row and a column for each entry."
        )
    if not (np.abs(matrix) <= 1 + _TOLERANCE).all():
        fault = "has entries that are NaN or outside [-1, 1]. Give correlations, not covariances."
    elif (np.abs(np.diag(matrix) - 1) > _TOLERANCE).any():
        fault = "does not have ones on its diagonal. Give correlations, not covariances."
    elif (np.abs(matrix - matrix.T) > _TOLERANCE).any():
        fault = "is not symmetric. Fill in both halves alike."
    elif (smallest := np.linalg.eigvalsh(matrix)[0]) < -_TOLERANCE * width:
        fault = (
            f"is not positive semidefinite (it has the eigenvalue {smallest:.3g}), so that no "
            "law has these correlations. Move them closer to zero."
        )
    else:
        return matrix
    raise target.error(f"has a correlation matrix that {fault}")
