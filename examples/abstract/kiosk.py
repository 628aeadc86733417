"""A kiosk stocks several papers on one shelf before it knows the day's demand.

The numbers are in a data file: ``pyomo-smc solve kiosk.py kiosk.dat``.
"""

import pyomo.environ as pyo
from scipy import stats

import pyomo_smc as smc

model = pyo.AbstractModel("kiosk")
model.papers = pyo.Set()
model.shelf = pyo.Param()
model.cost = pyo.Param(model.papers)
model.price = pyo.Param(model.papers)
model.most = pyo.Param(model.papers)
model.demand = pyo.Param(model.papers, mutable=True)

model.order = pyo.Var(model.papers, domain=pyo.NonNegativeReals)
model.sold = pyo.Var(model.papers, bounds=lambda m, p: (0, m.demand[p]))
model.space = pyo.Constraint(rule=lambda m: sum(m.order.values()) <= m.shelf)
model.stock = pyo.Constraint(model.papers, rule=lambda m, p: m.sold[p] <= m.order[p])
model.profit = pyo.Objective(
    rule=lambda m: sum(m.price[p] * m.sold[p] - m.cost[p] * m.order[p] for p in m.papers),
    sense=pyo.maximize,
)

smc.first_stage(model.order)
smc.random_param(model.demand, lambda m, p: stats.uniform(0, m.most[p]))
