"""A model of shops with a known optimum, and changes to make after it is annotated."""

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from scipy import optimize

import pyomo_smc as smc

DEMANDS = [60, 100, 150]
# By hand: order 150 for 5 * 310 / 3 - 300 with the penalty, or 100 for 5 * 260 / 3 - 200 without.
PLAIN, PENALISED = 700 / 3, 650 / 3


def transform(m, name, **options):
    pyo.TransformationFactory(name).apply_to(m, **options)


def demand_bound(b, *index):
    return 0, b.demand


def shop(b, limit="bound", penalty=0, demands=DEMANDS, price=5, now=100, domain=pyo.Reals):
    b.demand = pyo.Param(mutable=True, initialize=now)
    b.order = pyo.Var(bounds=(0, 500))
    bounds = {"bound": (0, b.demand), "rule": demand_bound}.get(limit, (0, 400))
    b.sold = pyo.Var(bounds=bounds, domain=domain)
    if limit == "row":
        b.market = pyo.Constraint(expr=b.sold <= b.demand)
    if limit == "set":
        b.sold.setub(b.demand)
    b.stock = pyo.Constraint(expr=b.sold <= b.order)
    b.profit = pyo.Expression(expr=price * b.sold - 2 * b.order - penalty * (b.demand - b.sold))
    smc.first_stage(b.order)
    smc.random_param(b.demand, smc.Discrete(demands))


def total(m):
    m.del_component("total")
    shops = [b for b in m.block_data_objects() if b.component("profit") is not None]
    m.total = pyo.Objective(expr=sum(b.profit for b in shops), sense=pyo.maximize)
    return m


def town(**options):
    m = pyo.ConcreteModel()
    m.north = pyo.Block()
    shop(m.north, **options)
    return total(m)


def clone_block(m):
    m.add_component(f"clone{len(list(m.component_objects()))}", m.north.clone())


def transfer(m):
    m.add_component(f"copy{len(list(m.component_objects()))}", other := pyo.Block([1]))
    other[1].transfer_attributes_from(m.north.clone())


def redeclare_var(m):
    b = m.north
    b.del_component("order")
    b.order = pyo.Var(bounds=(0, 500))
    old = {id(v): b.order for v in pyo.expr.identify_variables(b.profit) if v.model() is None}
    for user in (b.stock, b.profit):
        user.set_value(pyo.expr.replace_expressions(user.expr, old))


def redeclare_param(m):
    m.north.del_component("demand")
    m.north.demand = pyo.Param(mutable=True, initialize=100)


def grow(m, target=lambda p: p):
    m.days = pyo.Set(initialize=[1])
    m.fee = pyo.Param(m.days, mutable=True, default=7)
    smc.random_param(target(m.fee), smc.Discrete([-1, 1]))
    m.days.add(2)
    m.north.profit = m.north.profit.expr + m.fee[1] + m.fee[2]


def scale(m):
    m.del_component("scaling_factor")
    m.scaling_factor = pyo.Suffix()
    m.scaling_factor[m.north.sold] = 0.1
    transform(m, "core.scale_model", rename=False)


def relax(m):
    transform(m, "core.relax_integer_vars")


def extensive_form(demands, price, penalty):
    """Return one shop's expected profit. The columns are the order and each outcome's sales."""
    n = len(demands)
    costs = [2, *[-(price + penalty) / n] * n]
    rows = np.hstack([-np.ones((n, 1)), np.eye(n)])
    bounds = [(0, 500), *((0, demand) for demand in demands)]
    best = optimize.linprog(costs, rows, np.zeros(n), bounds=bounds)
    return -best.fun - penalty * np.mean(demands)


def borrow_param(m):
    m.original = [m.clone()]
    m.north.sold.setub(m.original[0].north.demand)


def disjoin(name, **options):
    def change(m):
        b = m.north
        m.either = Disjunction(expr=[[b.order - b.demand >= 0], [b.order - b.demand <= 0]])
        transform(m, name, **options)

    return change


def undiscretised(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t)
    m.change = DerivativeVar(m.level)


def switched_off(m):
    m.off = pyo.Param(mutable=True, initialize=0)
    m.north.profit = m.north.profit.expr + m.off * m.north.sold**2


def unlimited(m):
    m.cap = pyo.Param(mutable=True, initialize=np.inf)
    m.truck = pyo.Constraint(expr=m.north.sold <= m.cap * m.north.demand)


def shared(m):
    level = m.north.sold
    for _ in range(8):
        level = pyo.Expression(expr=0.5 * level + 0.5 * level)
        m.add_component(f"level{len(list(m.component_objects()))}", level)
    m.restock = pyo.Constraint(expr=level <= m.north.order)


def empty_domain(m):
    m.none = pyo.Var(domain=pyo.Set(initialize=[]))
    m.uses = pyo.Constraint(expr=m.none <= m.north.order)


def piecewise(m):
    m.fee = pyo.Var()
    points = {"pw_pts": [0, 100, 500], "f_rule": [0, 50, 60], "pw_constr_type": "EQ"}
    m.curve = pyo.Piecewise(m.fee, m.north.order, **points)
