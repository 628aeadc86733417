"""Stand-ins for the four test problems of Zilinskas (2007), whose database is lost.

Each is ``min c.x + E min q.y`` with ``A x = b``, ``T x + W y = h`` and ``x, y >= 0``. The matrices
are dense and the entries of h are independent normals. Only the sizes are the thesis's.
"""

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import pyomo_smc as smc

# Rows and columns of the first stage, then of the second. The first two tasks have one size.
SIZES = {1: (10, 20, 20, 30), 2: (10, 20, 20, 30), 3: (30, 60, 60, 90), 4: (40, 80, 80, 120)}
# For the series method as published: a step multiplier found by trial on task 1, and its widths.
STEP, WIDTHS = 0.6, (0.1, 0.2, 0.5, 1.0)


def build_task(task: int) -> pyo.ConcreteModel:
    """Generate a problem, seeded by its number."""
    rng, (first_rows, first_columns, rows, columns) = np.random.default_rng(task), SIZES[task]
    # Positive entries bound the first stage, and a positive point lies inside it.
    A, inside = rng.uniform(0, 1, (first_rows, first_columns)), rng.uniform(1, 9, first_columns)
    T = rng.normal(size=(rows, first_columns)) / np.sqrt(first_columns)
    # Columns of full rank that sum to zero reach every right-hand side: recourse is complete.
    W = rng.normal(size=(rows, columns))
    W -= W.mean(axis=1, keepdims=True)
    c, q = rng.uniform(1, 2, first_columns), rng.uniform(0.5, 1.5, columns)
    mean = T @ inside + rng.normal(size=rows)

    m = pyo.ConcreteModel(f"task {task}")
    m.x = pyo.Var(range(first_columns), domain=pyo.NonNegativeReals)
    m.y = pyo.Var(range(columns), domain=pyo.NonNegativeReals)
    m.h = pyo.Param(range(rows), mutable=True, initialize=dict(enumerate(mean)))
    x, y = np.array(list(m.x.values()), dtype=object), np.array(list(m.y.values()), dtype=object)
    m.first = pyo.Constraint(range(first_rows), rule=lambda m, i: A[i] @ x == A[i] @ inside)
    m.second = pyo.Constraint(range(rows), rule=lambda m, i: T[i] @ x + W[i] @ y == m.h[i])
    m.cost = pyo.Objective(expr=c @ x + q @ y)
    smc.first_stage(m.x)
    smc.random_param(m.h, stats.norm(mean, 1.0))
    return m
