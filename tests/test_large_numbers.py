"""Big Ms, unlimited outcomes and huge integers, against enumeration and closed forms."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats
from scipy.optimize import linprog

import pyomo_smc as smc
from pyomo_smc.problem.scaling import Units

SITES, TOWNS = range(3), range(2)
LINKS = {
    "below": lambda used, gate, big: used <= big * gate,
    "above": lambda used, gate, big: big * gate - used >= 0,
    "shut": lambda used, gate, big: used + big * (1 - gate) <= big,
    "divided": lambda used, gate, big: used / big <= gate,
}


class Depots:
    """Sites with a fee serve towns. The gate is in A, T or W; the first site ships for free."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.size = 10.0 ** rng.integers(-1, 3)
        self.fee, self.price = self.size * rng.uniform(10, 150, 3), rng.uniform(0.2, 1, 3)
        self.freight = rng.uniform(1, 6, (3, 2)) * [[seed % 2], [1], [1]]
        self.demands = self.size * rng.integers(0, 60, (3, 2))
        self.M, self.link = 10.0 ** rng.choice([6, 8, 9, 9]), LINKS[rng.choice(list(LINKS))]

    def model(self, place):
        m = pyo.ConcreteModel()
        m.demand = pyo.Param(TOWNS, mutable=True, initialize=float(self.demands.mean()))
        m.gate = pyo.Var(SITES, domain=pyo.Binary)
        m.stock, m.short = pyo.Var(SITES, bounds=(0, None)), pyo.Var(TOWNS, bounds=(0, None))
        m.flow = pyo.Var(SITES, TOWNS, bounds=(0, None))
        used = [m.stock[i] if place == "A" else sum(m.flow[i, :]) for i in SITES]
        m.link = pyo.Constraint(SITES, rule=lambda m, i: self.link(used[i], m.gate[i], self.M))
        m.held = pyo.Constraint(SITES, rule=lambda m, i: sum(m.flow[i, :]) <= m.stock[i])
        m.meet = pyo.Constraint(
            TOWNS, rule=lambda m, j: sum(m.flow[:, j]) + m.short[j] >= m.demand[j]
        )
        m.cost = pyo.Objective(
            expr=sum(self.fee[i] * m.gate[i] + self.price[i] * m.stock[i] for i in SITES)
            + sum(self.freight[k] * m.flow[k] for k in m.flow)
            + 9 * sum(m.short.values())
        )
        smc.first_stage(m.stock, *([] if place == "W" else [m.gate]))
        smc.random_param(m.demand, smc.Scenarios(self.demands))
        return m

    def optimum(self, place):
        gates = list(product([0, 1], repeat=3))
        if place != "W":
            return min(self._cost([chosen] * 3) for chosen in gates)
        # Without capacities a scenario never needs more sites than there are towns.
        return min(map(self._cost, product([g for g in gates if sum(g) < 3], repeat=3)))

    def _cost(self, gates):
        """The linear program for one choice of gates in each scenario; it has no M."""
        each = np.block([[np.kron(np.eye(3), [1, 1]), np.zeros((3, 2))], [-np.tile(np.eye(2), 4)]])
        rows = np.hstack([np.tile(-np.eye(5, 3), (3, 1)), np.kron(np.eye(3), each)])
        limits = np.hstack([np.zeros((3, 3)), -self.demands]).ravel()
        cost = np.append(self.price, np.tile(np.append(self.freight, [9, 9]) / 3, 3))
        free = [1, 1, 1, *(x for chosen in gates for x in [*np.repeat(chosen, 2), 1, 1])]
        found = linprog(cost, rows, limits, bounds=[(0, None if x else 0) for x in free])
        return found.fun + np.mean(gates, axis=0) @ self.fee


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, threads=1, **options).smc


def check_depots(seed, place, method):
    depots = Depots(seed)
    m, optimum = depots.model(place), depots.optimum(place)
    report = solve(m, method=method, time_limit=20)
    assert report.converged, report.message
    assert report.objective.mean == pytest.approx(optimum, rel=1.1e-4)
    assert report.objective.mean - report.gap <= optimum * (1 + 1e-6)
    for i in SITES:
        used = m.stock[i].value if place == "A" else sum(m.flow[i, j].value for j in TOWNS)
        assert m.gate[i].value == 1 or used <= 1e-6
    assert smc.evaluate(m).objective.mean == pytest.approx(report.objective.mean)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("place", "method"), list(product("AT", ["lshaped", "extensive"])))
def test_a_big_m_on_a_first_stage_gate(seed, place, method):
    check_depots(seed, place, method)


@pytest.mark.parametrize("seed", range(2))
def test_a_big_m_on_a_second_stage_gate(seed):
    check_depots(seed, "W", "extensive")


def newsvendor(law, domain=pyo.NonNegativeReals, form="bound"):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=100)
    m.order = pyo.Var(domain=domain)
    m.sold = pyo.Var(bounds=(0, m.demand if form == "bound" else None))
    if form == "row":
        m.market = pyo.Constraint(expr=m.sold <= m.demand)
    if form == "equality":
        m.lost = pyo.Var(bounds=(0, None))
        m.market = pyo.Constraint(expr=m.sold + m.lost == m.demand)
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(expr=4 * m.sold - 2 * m.order, sense=pyo.maximize)
    smc.first_stage(m.order)
    smc.random_param(m.demand, law)
    return m


@pytest.mark.parametrize("huge", [1e12, 1e15, 1e19, 1e20, 1e30])
@pytest.mark.parametrize("form", ["bound", "row"])
@pytest.mark.parametrize("method", ["lshaped", "extensive"])
def test_an_unlimited_outcome(huge, form, method):
    m = newsvendor(smc.Discrete([30, 90, huge]), form=form)
    report = solve(m, method=method)
    assert report.converged, report.message
    assert report.objective.mean == pytest.approx(4 * (30 + 90 + 90) / 3 - 2 * 90)
    assert m.order.value == pytest.approx(90)


@pytest.mark.parametrize("huge", [1e10, 1e12, 1e19])
@pytest.mark.parametrize("law", [smc.Discrete([30, 90, 200]), None])
@pytest.mark.parametrize("method", ["lshaped", "extensive"])
def test_limits_that_are_unlimited_in_every_outcome(huge, law, method):
    unlimited = smc.Discrete([huge, 2 * huge])
    m = newsvendor(law or unlimited)
    m.capacity = pyo.Param(SITES, mutable=True, initialize=huge)
    m.through = pyo.Constraint(SITES, rule=lambda m, i: m.sold <= m.capacity[i])
    m.shelf = pyo.Constraint(expr=m.sold <= 90)
    smc.random_param(m.capacity, unlimited)
    report = solve(m, method=method)
    assert report.converged, report.message
    assert report.objective.mean == pytest.approx(100 if law else 180)


def test_a_vast_random_coefficient_is_named():
    m = newsvendor(smc.Discrete([1, 2, 1e20]), form="none")
    m.grade = pyo.Constraint(expr=m.sold <= m.demand * m.order - 5)
    m.sold.setub(60)
    report = solve(m)
    assert report.termination == "error"
    assert "'grade' has a random coefficient that reaches 1e+20" in report.message


def test_a_huge_integer_far_from_the_mean_value_plan_is_not_unbounded():
    m = newsvendor(smc.Discrete([-3e8, 3e8]), pyo.NonNegativeIntegers, form="row")
    m.sold.setlb(None)
    m.profit.expr += m.order
    report = solve(m, method="lshaped")
    assert report.converged, report.message
    assert m.order.value == pytest.approx(3e8, rel=2e-4)


@pytest.mark.parametrize("size", [1e6, 1e8, 1e10, 1e12])
@pytest.mark.parametrize("method", ["lshaped", "extensive"])
def test_an_integer_that_counts_millions(size, method):
    m = newsvendor(smc.Discrete([size, 2 * size + 0.5, 7 * size]), pyo.NonNegativeIntegers)
    report = solve(m, method=method)
    assert report.converged, report.message
    assert report.objective.mean == pytest.approx(8 * size / 3, rel=1e-4)
    assert m.order.value == round(m.order.value)


def test_a_huge_integer_under_a_continuous_law():
    m = newsvendor(stats.triang(0, scale=1e9), pyo.NonNegativeIntegers)
    report = solve(m)

    def profit(order):
        return 4e9 * (1 - (1 - order / 1e9) ** 3) / 3 - 2 * order

    assert report.converged
    assert profit(1e9 * (1 - 0.5**0.5)) - profit(m.order.value) <= report.gap + 1


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
@pytest.mark.parametrize("fee", [30, 150])
def test_a_big_m_under_a_continuous_law(domain, fee):
    m = newsvendor(stats.uniform(0, 100), domain)
    m.gate = pyo.Var(domain=pyo.Binary)
    m.link = pyo.Constraint(expr=m.order <= 1e9 * m.gate)
    m.profit.expr -= fee * m.gate
    smc.first_stage(m.gate)
    report = solve(m, abs_tol=0.05)
    assert report.converged
    # The median, 50, earns 4 * 37.5 - 100.
    assert report.objective.mean == pytest.approx(max(50 - fee, 0), abs=0.1)
    assert m.order.value <= 1e9 * m.gate.value
    assert smc.certify(m, abs_tol=0.2).converged


def test_a_decision_that_breaks_a_row_is_withheld(monkeypatch):
    monkeypatch.setattr(Units, "decision", lambda self, scaled: np.ones(len(scaled)) * 7)
    m = newsvendor(smc.Discrete([30, 90]))
    m.room = pyo.Constraint(expr=m.order <= 5)
    report = solve(m)
    assert report.termination == "error"
    assert "'room'" in report.message
    assert m.order.value is None
    assert np.isnan(report.objective.mean)
