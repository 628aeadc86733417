"""What the graph carries from stage to stage, how it draws, and which laws it refuses."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from generated_horizons import Case
from pyomo_smc.modeling.compiler.compiled import compile_model
from pyomo_smc.multistage.dynamics.record import Dynamics
from pyomo_smc.multistage.graph import Graph

COIN, BELL = smc.Discrete([-1, 1]), stats.norm(0, 2)
STICKY = [[0.9, 0.1], [0.3, 0.7]]


def store(law, periods=4, price=lambda m, t: 1, clip=None):
    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(periods)
    m.d = pyo.Param(m.t, mutable=True, initialize=10)
    m.buy, m.stock = (pyo.Var(m.t, domain=pyo.NonNegativeReals) for _ in range(2))
    m.flow = pyo.Constraint(
        m.t, rule=lambda m, t: m.stock[t] == (m.stock[t - 1] if t > 1 else 0) + m.buy[t] - m.d[t]
    )
    m.cost = pyo.Objective(expr=sum(price(m, t) * m.buy[t] + m.stock[t] for t in m.t))
    smc.stages(m.t)
    smc.random_param(m.d, law, clip=clip)
    return m


def graph_of(m):
    horizon = compile_model(m).horizon
    return Graph.of(horizon, Dynamics.of(horizon))


def nodes(graph):
    return [stage.transitions.shape[1] for stage in graph.stages]


def last_demand(m, t):
    return m.d[max(t - 1, 1)]


def test_running_costs_are_no_states_but_have_values_and_duals():
    m = store(smc.Discrete([8, 12]))
    m.paid = pyo.Var(m.t, domain=pyo.NonNegativeReals)
    m.books = pyo.Constraint(
        m.t, rule=lambda m, t: m.paid[t] == (m.paid[t - 1] if t > 1 else 0) + 30 * m.buy[t]
    )
    m.cost.set_value(-2 * m.paid[4] - sum(m.stock.values()))
    m.cost.sense = pyo.maximize
    assert graph_of(m).state_names == ((), ("stock[1]",), ("stock[2]",), ("stock[3]",), ())
    policy = pyo.SolverFactory("smc").solve(m).smc.policy
    table = smc.evaluate(m, policy=policy, record=[m.paid, m.books, m.flow]).scenarios
    assert table["paid[2]"].to_numpy() == pytest.approx(30 * (table["d[1]"] + table["d[2]"]))
    assert table["books[2]"].to_numpy() == pytest.approx(-2)
    assert np.abs(table["flow[2]"].to_numpy()) == pytest.approx(60)


def test_a_running_cost_with_a_limit_is_a_state():
    m = store(smc.Discrete([8, 12]))
    m.paid = pyo.Var(m.t, bounds=(0, 100))
    m.books = pyo.Constraint(
        m.t, rule=lambda m, t: m.paid[t] == (m.paid[t - 1] if t > 1 else 0) + m.buy[t]
    )
    assert set(graph_of(m).state_names[2]) == {"stock[2]", "paid[2]"}


def test_a_cumulative_sum_is_warned_of():
    m = store(BELL, periods=12)
    m.quota = pyo.Constraint(m.t, rule=lambda m, t: sum(m.buy[s] for s in range(1, t + 1)) <= 99)
    with pytest.warns(smc.SMCWarning, match=r"quota\[12\].*running total"):
        assert len(graph_of(m).state_names[11]) == 12


@pytest.mark.parametrize("rho", [-0.5, 0.8])
def test_an_autoregressive_entry_is_a_state_whose_noise_has_the_law_of_the_paths(rho):
    graph = graph_of(store(smc.Autoregressive([10, 20, 15, 30], rho, BELL, start=3)))
    assert set(graph.state_names[2]) == {"stock[2]", "d[2]"}
    rng, laws = np.random.default_rng(0), graph.horizon.distribution
    paths = laws.draw(stats.qmc.Sobol(4, seed=1).random(4096).T, rng)
    for stage in pickle.loads(pickle.dumps(graph)).stages[1:]:
        (drawn, ratios), seen = stage.sampled(0, 4096, rng), stage.values(paths)
        mean = drawn @ ratios / 4096
        assert mean == pytest.approx(seen.mean(axis=1), rel=0.01)
        deviation = np.sqrt((drawn - mean[:, None]) ** 2 @ ratios / 4096)
        assert deviation == pytest.approx(seen.std(axis=1), rel=0.01, abs=1e-4)


def test_each_period_draws_from_its_own_law_and_reaches_its_ends():
    laws = [stats.uniform(1, 2), stats.uniform(10, 30), stats.poisson(4), stats.expon(5, 2)]
    graph, rng = graph_of(store(laws)), np.random.default_rng(0)
    for stage, law in zip(graph.stages[1:], laws, strict=True):
        unit = stage.values(np.ones((4, 1)))[0, 0]
        drawn, ratios = stage.sampled(0, 1024, rng)
        assert np.mean(drawn[0] * ratios) / unit == pytest.approx(law.mean(), 0.01)
        low, high = law.support()
        for endless, level in (True, 1 - 1e-9), (False, 0.5):
            ends = [low, high if high < np.inf else law.ppf(level)]
            assert stage.extremes(0, endless)[0] / unit == pytest.approx(ends)


def test_a_chain_has_a_node_for_each_regime_and_finds_the_nearest():
    graph = graph_of(store(smc.Markov([5, 15], STICKY, [1, 0]), periods=40))
    assert (nodes(graph), graph.paths) == ([1, 1] + [2] * 39, 2**39)
    assert graph.stages[9].transitions.toarray() == pytest.approx(np.array(STICKY))
    history = np.tile([9.0, 11.0], (40, 1))
    assert graph.stages[9].locate(history, np.zeros(2, dtype=int)).tolist() == [0, 1]


def test_a_clipped_walk_recombines():
    walk = smc.Autoregressive(10, 1, COIN)
    assert nodes(graph_of(store(walk, periods=30, clip=(-19, 39))))[-2] == 30


def test_an_old_finite_entry_in_a_cost_is_part_of_the_node():
    assert nodes(graph_of(store(smc.Discrete([8, 12]), price=last_demand))) == [1, 2, 4, 4, 2]


def test_a_fan_is_warned_of():
    with pytest.warns(smc.SMCWarning, match="knows the whole future"):
        graph_of(store(smc.Scenarios(np.random.default_rng(0).random((9, 4)))))


@pytest.mark.parametrize(
    ("law", "options", "reason"),
    [
        (smc.Simulator(lambda rng, n: rng.random((n, 4))), {}, "spans several periods"),
        (smc.Correlated(BELL, 0.5), {}, "spans several periods"),
        (BELL, {"price": last_demand}, r"'d\[1\]' is seen in period 1.*cost of 'buy\[2\]'"),
        (smc.Autoregressive(9, 0.5, BELL), {"price": lambda m, t: m.d[t]}, "not convex"),
        (smc.Autoregressive(9, 0.5, BELL), {"clip": (0, None)}, "is clipped"),
    ],
)
def test_what_would_make_the_cuts_invalid_is_refused(law, options, reason):
    with pytest.raises(smc.ModelError, match=reason):
        graph_of(store(law, **options))


def test_a_clip_that_is_never_reached_is_allowed():
    graph = graph_of(store(smc.Autoregressive(9, 0.5, stats.uniform(-1, 2)), clip=(0, None)))
    assert "d[1]" in graph.state_names[1]


def test_a_process_with_two_entries_a_period():
    """Demand is bought as it comes, so the cost is its mean; a process may not run backwards."""
    m = store(smc.Discrete([0]), periods=2)
    m.part = pyo.Param(m.t, ["day", "night"], mutable=True, initialize=1)
    m.serve = pyo.Constraint(m.t, rule=lambda m, t: m.buy[t] >= sum(m.part[t, :]))
    m.cost.set_value(sum(m.buy.values()))
    smc.random_param(m.part, smc.Autoregressive(10, 0.5, smc.Discrete([0, 2]), start=8))
    deviations = 5 + 3.5 + 2.75 + 2.375
    assert pyo.SolverFactory("smc").solve(m).smc.objective.mean == pytest.approx(40 + deviations)
    m.other = pyo.Param(["a", "b"], m.t, mutable=True, initialize=1)
    m.more = pyo.Constraint(m.t, rule=lambda m, t: m.buy[t] >= sum(m.other[:, t]))
    smc.random_param(m.other, smc.Autoregressive(10, 0.5, COIN))
    with pytest.raises(smc.ModelError, match="belongs to an earlier period"):
        graph_of(m)


@pytest.mark.parametrize("method", ["extensive", "nested"])
def test_an_old_limit_may_vanish(method):
    """A unit sells at 1, up to 3 or, every other time, up to the bound of 10."""
    m = store(smc.Discrete([0]), periods=2)
    m.cap = pyo.Param(m.t, mutable=True, initialize=1)
    m.limit = pyo.Constraint(expr=m.buy[2] <= m.cap[1])
    m.buy[2].setub(10)
    m.cost.set_value(-m.buy[2])
    smc.random_param(m.cap[1], smc.Discrete([3, np.inf]))
    report = pyo.SolverFactory("smc").solve(m, method=method).smc
    assert report.objective.mean == pytest.approx(-6.5)


def test_an_infeasible_tree_names_the_period_and_the_row():
    m = store(smc.Discrete([8, 12]))
    m.buy.setub(13)
    m.reserve = pyo.Constraint(expr=0.01 * m.stock[3] >= 0.05)
    report = pyo.SolverFactory("smc").solve(m, method="extensive", load_solutions=False).smc
    assert report.termination == "infeasible"
    assert "in period 3" in report.message
    assert "'reserve'" in report.message or "'flow[3]'" in report.message


def test_a_lookahead_that_other_laws_defeat_says_where():
    """Of 25 units, a demand of 14 leaves too few for one of 12."""
    m = store(smc.Discrete([8, 12]), periods=2)
    m.buy[1].setub(25)
    m.buy[2].setub(0)
    policy = pyo.SolverFactory("smc").solve(m, method="extensive").smc.policy
    smc.random_param(m.d[1], smc.Discrete([8, 14]))
    assert "'flow[2]' cannot hold in period 2" in str(smc.evaluate(m, policy=policy))


@pytest.mark.parametrize("seed", range(9))
def test_dynamics_survive_their_arrays_and_tell_other_laws_apart(seed):
    own, other = (Dynamics.of(compile_model(Case(k).model()).horizon) for k in (seed, seed + 9))
    assert Dynamics.from_arrays(own.arrays()).same_as(own)
    assert not own.same_as(other)
