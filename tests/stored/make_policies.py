"""Writes a policy file of each kind: python tests/stored/make_policies.py tests/stored/policiesN"""

import sys
from pathlib import Path

import pyomo.environ as pyo

import pyomo_smc as smc

# With holding cost 1 and backlog cost 1.5, it is best to order up to the 60% quantile of demand.
LEVEL, COST_OF_A_MONTH = 20, 0.3 * 10 * 1 + 0.3 * 10 * 1.5
DEMAND = smc.Discrete([10, 20, 30], [0.3, 0.4, 0.3])

KINDS = {
    "cuts": ("nested", DEMAND),
    "tree": ("extensive", DEMAND),
    "markov": ("nested", smc.Markov([10, 30], [[0.9, 0.1], [0.2, 0.8]], [0.5, 0.5])),
    "autoregressive": ("nested", smc.Autoregressive(20, 0.5, smc.Discrete([-4, 4]))),
}
# The chain stocks for the high regime at first, which costs 10, and then for the last one
# seen, which costs 3 after a low month and 4 after a high one. Month 2 is low with chance 0.55.
# The process stocks for the higher of its two outcomes, and holds 8 half of the time.
OPTIMA = {
    "cuts": 3 * COST_OF_A_MONTH,
    "tree": 3 * COST_OF_A_MONTH,
    "markov": 10 + (0.5 * 3 + 0.5 * 4) + (0.55 * 3 + 0.45 * 4),
    "autoregressive": 3 * 4,
}


def shop(law=DEMAND, months=3, holding=1.0, backwards=False):
    m = pyo.ConcreteModel()
    m.months = pyo.RangeSet(months)
    m.demand = pyo.Param(m.months, mutable=True)
    for name in ("order", "held", "owed")[:: -1 if backwards else 1]:
        m.add_component(name, pyo.Var(m.months, bounds=(-100 if name == "order" else 0, 100)))
    m.stock = pyo.Expression(m.months, rule=lambda m, t: m.held[t] - m.owed[t])

    @m.Constraint(m.months)
    def balance(m, t):
        return m.stock[t] - (m.stock[t - 1] if t > 1 else 0) - m.order[t] == -m.demand[t]

    m.cost = pyo.Objective(expr=sum(holding * m.held[t] + 1.5 * m.owed[t] for t in m.months))
    smc.stages(m.months, ahead=[m.order])
    smc.random_param(m.demand, law)
    return m


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, threads=1, **options).smc


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    for kind, (method, law) in KINDS.items():
        solve(shop(law), method=method).policy.save(folder / f"{kind}.policy")
