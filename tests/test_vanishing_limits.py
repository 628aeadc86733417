"""Infinite outcomes, against extensive forms that leave the vanished limits out."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import linalg, optimize, stats

import pyomo_smc as smc

INF = np.inf
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def solve(m, **options):
    results = pyo.SolverFactory("smc").solve(m, load_solutions=False, seed=1, **options)
    return results.smc


class Family:
    """``min c.x + E q.y`` with ``low <= T x + W y <= high`` and ``floor <= y <= ceiling``."""

    def __init__(self, seed, rows=5, columns=6, count=40, integer=False):
        rng = np.random.default_rng(seed)
        self.c, self.q = rng.uniform(0.1, 1, 2), rng.normal(size=columns)
        self.T, self.W = rng.normal(size=(rows, 2)), rng.normal(size=(rows, columns))
        self.p, self.integer = rng.dirichlet(np.full(count, 3.0)), integer
        sizes = rng.uniform(1, 5, (count, 2, rows + columns))
        sizes[rng.random(sizes.shape) < 0.3] = INF
        self.low, self.high = -sizes[:, 0], sizes[:, 1]
        # Every y is also in a fixed row, which keeps each scenario bounded.
        self.box = 20

    def model(self):
        m, (rows, columns) = pyo.ConcreteModel(), self.W.shape
        m.low = pyo.Param(range(rows + columns), mutable=True)
        m.high = pyo.Param(range(rows + columns), mutable=True)
        m.x = pyo.Var(range(2), bounds=(-3, 3))
        m.y = pyo.Var(
            range(columns),
            bounds=lambda m, j: (m.low[rows + j], 1e-3 * m.high[rows + j]),
            domain=pyo.Integers if self.integer else pyo.Reals,
        )
        m.row = pyo.Constraint(
            range(rows),
            rule=lambda m, i: (
                m.low[i],
                sum(self.T[i, j] * m.x[j] for j in m.x) + sum(self.W[i, j] * m.y[j] for j in m.y),
                1e-3 * m.high[i],
            ),
        )
        m.box = pyo.Constraint(range(columns), rule=lambda m, j: (-self.box, m.y[j], self.box))
        m.cost = pyo.Objective(
            expr=sum(self.c[j] * m.x[j] for j in m.x) + sum(self.q[j] * m.y[j] for j in m.y)
        )
        smc.first_stage(m.x)
        table = np.hstack([self.low, 1e3 * self.high])
        smc.random_param([m.low, m.high], smc.Scenarios(table, self.p))
        return m

    def optimum(self, x=None, alpha=0.0):
        """The least CVaR, by Rockafellar and Uryasev's columns; at 0 it is the mean."""
        (rows, columns), count = self.W.shape, len(self.p)
        body = np.hstack([np.tile(self.T, (count, 1)), linalg.block_diag(*[self.W] * count)])
        costs = np.hstack([np.tile(self.c, (count, 1)), linalg.block_diag(*[self.q] * count)])
        limits = self.low[:, :rows].ravel(), self.high[:, :rows].ravel()
        ends = ([-3, -3], [3, 3]) if x is None else (x, x)
        lower = [*ends[0], *np.maximum(self.low[:, rows:], -self.box).ravel(), -INF, *[0] * count]
        upper = [*ends[1], *np.minimum(self.high[:, rows:], self.box).ravel(), *[INF] * (count + 1)]
        excess = np.hstack([costs, -np.ones((count, 1)), -np.eye(count)])
        return optimize.milp(
            [*np.zeros(costs.shape[1]), 1, *self.p / (1 - alpha)],
            constraints=[
                optimize.LinearConstraint(np.pad(body, ((0, 0), (0, count + 1))), *limits),
                optimize.LinearConstraint(excess, ub=0),
            ],
            bounds=optimize.Bounds(lower, upper),
            integrality=[0, 0, *[self.integer] * (count * columns), *[0] * (count + 1)],
            options={"mip_rel_gap": 1e-9},
        ).fun


SHAPES = {
    "vertices": {"rows": 1, "columns": 2},
    "highs": {"count": 12},
    "kernel": {"count": 120},
    "bunches": {"rows": 2, "columns": 4, "count": 120},
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", ["lshaped", "extensive"])
@pytest.mark.parametrize("alpha", [0.0, 0.8])
def test_exact_solves(shape, method, alpha):
    family = Family(3, **SHAPES[shape])
    risk = smc.CVaR(alpha) if alpha else None
    report = solve(family.model(), method=method, risk=risk, rel_tol=1e-7)
    assert report.termination == "optimal"
    assert report.objective.mean == pytest.approx(family.optimum(alpha=alpha), rel=1e-6)


def test_integer_recourse():
    family = Family(4, rows=2, columns=3, count=4, integer=True)
    report = solve(family.model(), rel_tol=1e-7)
    assert report.objective.mean == pytest.approx(family.optimum(), rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [{}, {"start": "primal_dual"}, {"method": "series"}, {"method": "quasigradient"}],
    ids=str,
)
def test_sampled_solves(options):
    family = Family(5, rows=3, columns=4, count=100)
    report = solve(family.model(), exact=False, rel_tol=0.02, **options)
    assert report.termination == "optimal"
    value = family.optimum(report.decision.to_numpy())
    assert value == pytest.approx(report.objective.mean, abs=2 * report.objective.half_width)
    assert value - family.optimum() <= 0.02 * abs(value)


def test_analyses_and_files(tmp_path):
    family = Family(6, rows=3, columns=4, count=8)
    m, best = family.model(), family.optimum()
    pyo.SolverFactory("smc").solve(m, rel_tol=1e-8)
    assert (m.low[0].value, m.high[0].value) == (-INF, INF)
    assert "mean inf" in str(smc.describe(m))
    table = smc.evaluate(m, record=[]).scenarios
    assert table["low[0]"].tolist() == family.low[:, 0].tolist()
    assert table["objective"] @ table["weight"] == pytest.approx(best)
    assert smc.bounds(m).low == pytest.approx(best) == smc.bounds(m).high
    assert -INF < smc.bounds(m, cells=2).low <= best
    worth = smc.value_of_information(m)
    assert worth.rp.mean == pytest.approx(best, rel=1e-3)
    assert worth.ws.mean <= best
    copy = smc.read_smps(*smc.write_smps(m, tmp_path / "model"))
    assert solve(copy, rel_tol=1e-8).objective.mean == pytest.approx(best)


def market(law, form="row", stock=True):
    """Buy at 1 and sell at 3, up to a demand that may be unlimited."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, within=pyo.NonNegativeReals)
    m.order, m.sold = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, None))
    if form == "row":
        m.market = pyo.Constraint(expr=1e25 * m.sold <= 1e25 * m.demand)
    elif form == "lower":
        m.market = pyo.Constraint(expr=5 - m.sold >= 5 - m.demand)
    else:
        m.sold.setub(m.demand)
    if stock:
        m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(expr=3 * m.sold - m.order, sense=pyo.maximize)
    smc.first_stage(m.order)
    smc.random_param(m.demand, law)
    return m


@pytest.mark.parametrize("form", ["row", "lower", "bound"])
@pytest.mark.parametrize("reduction", [None, "additive", "piecewise", "control"])
def test_a_newsvendor(form, reduction):
    m = market(smc.Discrete([10, 20, INF], [0.3, 0.3, 0.4]), form)
    report = solve(m, exact=False, variance_reduction=reduction)
    assert report.objective.mean == pytest.approx(3 * (3 + 6 + 40) - 100, rel=0.02)


def test_bounds_close_in_on_independent_laws():
    m = market(smc.Discrete([*range(1, 100), INF]))
    best = max(3 * np.minimum(np.arange(1, 101), x).mean() - x for x in range(101))
    found = smc.bounds(m, cells=16)
    assert best - 2 < found.low <= best + 1e-9
    assert best - 1e-9 <= found.high < best + 2


@pytest.mark.parametrize("chance", [0.5, 1e-30])
@pytest.mark.parametrize("form", ["row", "bound"])
@pytest.mark.parametrize(
    "options", [{"method": "lshaped"}, {"method": "extensive"}, {"exact": False}]
)
def test_an_unbounded_scenario(chance, form, options):
    m = market(smc.Discrete([10, INF], [1 - chance, chance]), form, stock=False)
    assert solve(m, **options).termination == "unbounded"


@pytest.mark.parametrize("options", [{}, {"exact": False}, {"start": "primal_dual"}], ids=str)
def test_only_the_mean_value_problem_is_unbounded(options):
    m = pyo.ConcreteModel()
    m.cap = pyo.Param([0, 1], mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 1)), pyo.Var()
    m.limit = pyo.Constraint([0, 1], rule=lambda m, i: m.y <= m.cap[i] + 2 * m.x)
    m.cost = pyo.Objective(expr=m.x - m.y)
    smc.first_stage(m.x)
    smc.random_param(m.cap, smc.Scenarios([[INF, 4], [6, INF]]))
    assert solve(m, **options).objective.mean == pytest.approx(-6, rel=0.01)
    worth = smc.value_of_information(m)
    assert (worth.ev.mean, worth.rp.mean) == (-INF, pytest.approx(-6))


@pytest.mark.parametrize("exact", [True, False])
def test_feasibility_cuts_reach_the_rare_finite_outcome(exact):
    m = pyo.ConcreteModel()
    m.room, m.extra = pyo.Param(mutable=True), pyo.Param(mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, None))
    m.fits = pyo.Constraint(expr=m.x + m.y <= m.room + m.extra)
    m.cost = pyo.Objective(expr=m.y - m.x)
    smc.first_stage(m.x)
    smc.random_param(m.room, smc.Discrete([5, 30, 40, INF], [1e-9, 0.1, 0.1, 0.8 - 1e-9]))
    smc.random_param(m.extra, smc.Discrete([2, 3, INF], [1e-9, 0.3, 0.7 - 1e-9]))
    assert solve(m, exact=exact).objective.mean == pytest.approx(-7)


def test_beside_a_continuous_law():
    m = market(smc.Discrete([0, INF]), stock=False)
    m.crop = pyo.Param(mutable=True)
    m.stock = pyo.Constraint(expr=m.sold <= m.crop * m.order)
    smc.random_param(m.crop, stats.uniform(0.5, 1))
    assert solve(m).objective.mean == pytest.approx(50, rel=0.02)


@pytest.mark.parametrize(
    ("extra", "place"),
    [
        (lambda m: m.sold == m.demand, "Constraint 'extra'"),
        (lambda m: m.sold >= m.demand, "Constraint 'extra'"),
        (lambda m: m.sold <= 5 - m.demand, "Constraint 'extra'"),
        (lambda m: m.demand * m.sold <= 5, "Constraint 'extra'"),
        (lambda m: m.sold <= m.demand * m.order, "Constraint 'extra'"),
        (lambda m: m.sold >= m.demand**2, "Constraint 'extra'"),
        (lambda m: m.profit.set_value(m.demand * m.sold), "cost of 'sold'"),
        (lambda m: m.profit.set_value(m.sold + m.demand), "objective constant"),
        (lambda m: m.sold.setlb(m.demand), "bound of 'sold'"),
    ],
)
def test_elsewhere_it_is_refused(extra, place):
    m = market(smc.Discrete([10, INF], [1, 1e-30]))
    if (relation := extra(m)) is not None:
        m.extra = pyo.Constraint(expr=relation)
    with pytest.raises(smc.ModelError, match=f"{place}.* when demand = inf. An infinite outcome"):
        solve(m)
