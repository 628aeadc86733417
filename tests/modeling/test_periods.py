"""Which period each Var and random Param is read into, and what is refused."""

import pickle

import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_smc as smc
from pyomo_smc.formats.mps.extensive import write_extensive
from pyomo_smc.modeling.compiler.compiled import compile_model

DEMAND = smc.Discrete([1, 3])
MONTHS = ["jan", "feb", "mar"]


def balance(m, *index):
    t = index if len(index) > 1 else index[0]
    before = m.stock[m.months.prev(t)] if t != m.months.first() else 0
    return m.stock[t] == before + m.order[t] + m.rush[t] - m.demand[t]


def cost(m):
    return sum(m.order[t] + 0.1 * m.stock[t] + 3 * m.rush[t] for t in m.months)


def shop(months=MONTHS, kind=pyo.ConcreteModel):
    m = kind()
    m.months = pyo.Set(initialize=months)
    m.demand = pyo.Param(m.months, mutable=True)
    m.order = pyo.Var(m.months, domain=pyo.NonNegativeReals)
    m.rush = pyo.Var(m.months, domain=pyo.NonNegativeReals)
    m.stock = pyo.Var(m.months, domain=pyo.NonNegativeReals)
    m.balance = pyo.Constraint(m.months, rule=balance)
    m.cost = pyo.Objective(rule=cost)
    return m


def annotated(months=MONTHS, kind=pyo.ConcreteModel, law=DEMAND):
    m = shop(months, kind)
    smc.stages(m.months, ahead=[m.order])
    smc.random_param(m.demand, law)
    return m


@pytest.fixture
def m():
    return annotated()


def use(m, *components):
    m.uses = pyo.Constraint(expr=sum(v for c in components for v in c.values()) <= 99)


def read(m):
    horizon = compile_model(m).horizon
    names = horizon.program.second.column_names + horizon.distribution.names
    return dict(zip(names, [*horizon.column_stage, *horizon.entry_stage], strict=True))


def of(m, name):
    return [stage for entry, stage in read(m).items() if entry.startswith(name)]


def test_a_set_without_a_name_serves():
    m, weeks = pyo.ConcreteModel(), pyo.RangeSet(2)
    m.demand = pyo.Param(weeks, mutable=True)
    m.sold = pyo.Var(weeks, bounds=lambda m, t: (0, m.demand[t]))
    m.cost = pyo.Objective(expr=-sum(m.sold.values()))
    smc.stages(weeks)
    smc.random_param(m.demand, DEMAND)
    assert of(m, "sold") == of(m.clone(), "sold") == [1, 2]


def test_an_index_gives_the_period_and_ahead_the_one_before(m):
    assert [of(m, name) for name in ("order", "stock", "demand")] == [[0, 1, 2], *[[1, 2, 3]] * 2]
    assert compile_model(m).horizon.periods == tuple(MONTHS)


def test_a_later_call_replaces_ahead(m):
    smc.stages(m.months, ahead=m.rush["feb"])
    assert (of(m, "order"), of(m, "rush")) == ([1, 2, 3], [1, 1, 3])


def test_subsets_products_and_sparse_sets(m):
    m.late = pyo.Set(within=m.months, initialize=MONTHS[1:])
    m.last = pyo.Set(within=m.late, initialize=["mar"])
    m.arcs = pyo.Set(initialize=[("jan", "feb")])
    m.sparse = pyo.Set(within=m.arcs * m.late, initialize=[("jan", "feb", "mar")])
    m.v1, m.v2, m.v3 = pyo.Var(m.last), pyo.Var(m.arcs, m.late, [7]), pyo.Var(m.sparse)
    m.v4 = pyo.Var(m.months - m.late)
    m.loose = pyo.Set(within=pyo.Any * m.months, initialize=[(1, "jan", "feb")], dimen=3)
    m.v5 = pyo.Var(m.loose)
    use(m, m.v1, m.v2, m.v3, m.v4, m.v5)
    assert [of(m, f"v{k}") for k in range(1, 6)] == [[3], [2, 3], [3], [1], [2]]


def test_periods_may_be_pairs():
    m = annotated([(2030, 12), (2031, 1)])
    m.extra = pyo.Var(["a"], m.months)
    use(m, m.extra)
    assert of(m, "extra") == of(m, "demand") == [1, 2]


def test_blocks_give_their_period_to_all_that_they_hold(m):
    m.plant = pyo.Block(["north"], m.months)
    for block in m.plant.values():
        block.price = pyo.Param(mutable=True)
        block.unit = pyo.Block()
        block.unit.run = pyo.Var([1], bounds=(0, block.price))
    use(m, *(block.unit.run for block in m.plant.values()))
    smc.random_param(m.plant[:, :].price, DEMAND)
    smc.stages(m.months, ahead=[m.plant[:, "mar"]])
    found = read(m)
    assert [found[f"plant[north,{t}].unit.run[1]"] for t in MONTHS] == [1, 2, 2]
    assert [found[f"plant[north,{t}].price"] for t in MONTHS] == [1, 2, 3]


def test_stage_and_first_stage_override_the_index(m):
    m.price = pyo.Param(["a", "b"], m.months, mutable=True)
    m.sale = pyo.Var(["a", "b"], m.months, bounds=lambda m, *at: (0, m.price[at]))
    use(m, m.sale)
    smc.random_param(m.price, DEMAND)
    smc.stage("mar", m.sale["a", :], m.order["jan"])
    smc.stage("jan", m.price["b", :], m.demand["feb"])
    smc.first_stage(m.rush["mar"])
    assert of(m, "sale") == [3, 3, 3, 1, 2, 3]
    assert of(m, "price") == [1, 2, 3, 1, 1, 1]
    assert (of(m, "order"), of(m, "demand"), of(m, "rush")) == ([2, 1, 2], [1, 1, 3], [1, 2, 0])


def test_a_slice_reaches_param_entries_without_a_value():
    m = shop()
    smc.stages(m.months)
    smc.stage("jan", m.demand[:])
    smc.random_param(m.demand, DEMAND)
    assert of(m, "demand") == [1, 1, 1]


@pytest.mark.parametrize("law_first", [False, True])
def test_a_list_stands_for_the_set_with_its_members(law_first):
    m = shop()
    calls = [lambda: smc.stages(MONTHS), lambda: smc.random_param(m.demand, DEMAND)]
    for call in calls[:: -1 if law_first else 1]:
        call()
    assert of(m, "order") == of(m.clone(), "demand") == [1, 2, 3]


def test_a_list_serves_a_model_without_indices_and_no_other():
    m, other = shop(), shop([1, 2])
    smc.stages(["now", "later"])
    smc.first_stage(other.order)
    smc.random_param(other.demand, DEMAND)
    assert compile_model(other).horizon is None
    smc.stage("now", m.order)
    smc.stage("later", m.rush, m.stock, m.demand)
    smc.random_param(m.demand, DEMAND)
    assert (of(m, "order"), of(m, "demand")) == ([1, 1, 1], [2, 2, 2])


def test_a_list_does_not_choose_between_two_sets():
    m = shop([1, 2])
    m.sites = pyo.RangeSet(2)
    m.size = pyo.Var(m.sites)
    smc.stages([1, 2], ahead=[m.order])
    smc.random_param(m.demand, DEMAND)
    with pytest.raises(smc.ModelError, match="has no period"):
        read(m)


@pytest.mark.parametrize("kind", [pyo.ConcreteModel, pyo.AbstractModel])
def test_annotations_survive_copies(kind):
    m = annotated(kind=kind)
    smc.stage("mar", m.rush)
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        instance = copy if copy.is_constructed() else copy.create_instance()
        assert (of(instance, "order"), of(instance, "rush")) == ([0, 1, 2], [3, 3, 3])


def test_an_abstract_block_may_be_chosen_ahead():
    def week(block, _):
        block.demand = pyo.Param(mutable=True)
        block.sold = pyo.Var(bounds=(0, block.demand))
        smc.random_param(block.demand, DEMAND)

    m = pyo.AbstractModel()
    m.weeks = pyo.Set()
    m.week = pyo.Block(m.weeks, rule=week)
    m.cost = pyo.Objective(rule=lambda m: -sum(m.week[:].sold))
    smc.stages(m.weeks, ahead=[m.week])
    assert of(m.create_instance({None: {"weeks": {None: [4, 5]}}}), "week") == [0, 1, 1, 2]


def test_annotations_follow_a_model_into_another(m):
    outer = pyo.ConcreteModel()
    outer.a, outer.b = m.clone(), m.clone()
    outer.b.cost.deactivate()
    assert of(outer, "a.order") == of(outer, "b.order") == [0, 1, 2]
    outer.c = annotated(MONTHS[:2])
    with pytest.raises(smc.ModelError, match="different periods"):
        read(outer)


def with_totals(m):
    m.total, m.part = pyo.Var(), pyo.Var()
    m.adds = pyo.Constraint(expr=m.total == 2 * m.part)
    m.halves = pyo.Constraint(expr=2 * m.part == cost(m) + m.demand["jan"] - 2)
    m.cost.expr = m.total
    return m


def test_vars_that_only_add_up_need_no_period(m):
    assert of(with_totals(m), "total") == of(m, "part") == [-1]


@pytest.mark.parametrize(("prices", "idle"), [([0, 2], True), ([-1, 2], False)])
def test_their_bounds_must_follow_from_those_of_their_terms(m, prices, idle):
    m.price = pyo.Param(m.months, mutable=True)
    smc.random_param(m.price, smc.Discrete(prices))
    with_totals(m).halves.set_value(m.part == m.price["feb"] * m.rush["feb"] + m.demand["jan"] ** 2)
    m.total.setlb(2)
    if idle:
        assert of(m, "total") == [-1]
        m.total.setlb(2.1)
    with pytest.raises(smc.ModelError, match=r"'total' has no period.*take away its bounds"):
        read(m)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda m: m.part.setub(4),
        lambda m: setattr(m.part, "domain", pyo.Integers),
        lambda m: m.add_component("cap", pyo.Constraint(expr=m.part <= 4)),
        lambda m: m.add_component("pin", pyo.Constraint(expr=m.part == m.stock["feb"])),
        lambda m: m.halves.deactivate(),
        lambda m: m.halves.set_value(m.part >= cost(m)),
    ],
)
def test_a_var_that_decides_or_constrains_needs_one(m, spoil):
    spoil(with_totals(m))
    with pytest.raises(smc.ModelError, match=r"'(part|total)' has no period.*smc\.stage\("):
        read(m)


def test_a_set_that_only_looks_like_the_periods_gives_none(m):
    m.copy = pyo.Set(initialize=m.months)
    m.extra = pyo.Var(m.copy)
    use(m, m.extra)
    with pytest.raises(smc.ModelError, match=r"Var 'extra\[jan\]' has no period.*within="):
        read(m)


def test_a_random_param_needs_a_period(m):
    m.limit = pyo.Param(mutable=True)
    m.stock["mar"].setub(m.limit)
    smc.random_param(m.limit, DEMAND)
    with pytest.raises(smc.ModelError, match=r"Param 'limit' has no period.*smc\.stage"):
        read(m)


def test_two_periods_are_refused_until_one_is_stated(m):
    m.ship = pyo.Var(m.months, m.months)
    use(m, m.ship)
    with pytest.raises(smc.ModelError, match=r"'ship\[jan,feb\]' has two periods.*smc\.stage"):
        read(m)
    for t in MONTHS:
        smc.stage(t, m.ship[t, :])
    assert of(m, "ship") == [1, 1, 1, 2, 2, 2, 3, 3, 3]


def redeclare_order(m):
    m.del_component(m.order)
    m.order = pyo.Var(m.months)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: smc.stage("may", m.rush), "period 'may', but the periods are 'jan'"),
        (lambda m: (smc.stage("jan", m.rush), smc.stage("feb", m.rush["feb"])), "two periods"),
        (lambda m: (smc.stage("jan", m.rush), smc.first_stage(m.rush)), "first_stage, and also"),
        (redeclare_order, "'order' was declared again"),
    ],
)
def test_contradictions_are_refused(m, change, words):
    change(m)
    with pytest.raises(smc.ModelError, match=words):
        read(m)


def test_stage_needs_stages():
    m = shop()
    smc.first_stage(m.order)
    smc.random_param(m.demand, DEMAND)
    smc.stage("jan", m.rush)
    with pytest.raises(smc.ModelError, match="the model has no periods"):
        read(m)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: smc.stages(3), "as its periods"),
        (lambda m: smc.stages({1, 2}), "as its periods"),
        (lambda m: smc.stages(m.order), "'order' as its periods"),
        (lambda m: smc.stages([]), "no periods"),
        (lambda m: smc.stages([1, 1]), "twice"),
        (lambda m: smc.stages(pyo.Reals), "has no order"),
        (lambda m: smc.stages(m.months, ahead=[m.demand]), "takes Vars and Blocks"),
        (lambda m: smc.stages(m.months, ahead=[shop().order]), "another model"),
        (lambda m: smc.stage("jan", m.rush, m.balance), "Constraints get their period"),
        (lambda m: smc.stage("jan", m.balance[:]), "a slice that holds no Var"),
        (lambda m: smc.stage(m.rush, m.stock), "as its period"),
        (lambda m: smc.stage("jan"), "no component"),
        (lambda m: smc.stage("feb", m.rush, m.stock["mar"]), "two periods, 'mar' and 'feb'"),
    ],
)
def test_a_bad_call_changes_nothing(m, call, words):
    smc.stage("mar", m.stock["mar"])
    before = read(m)
    with pytest.raises(smc.ModelError, match=words):
        call(m)
    assert read(m) == before


@pytest.mark.parametrize("call", [smc.bounds, smc.optimality_test, smc.value_of_information])
def test_two_stage_analyses_refuse_periods(m, call):
    with pytest.raises(smc.ModelError, match=f"{call.__name__} is for two-stage models"):
        call(m)


@pytest.mark.parametrize("write", [smc.write_smps, write_extensive])
def test_writers_refuse_periods_and_leave_no_file(m, write, tmp_path):
    with pytest.raises(smc.ModelError, match="is for two-stage models"):
        write(m, tmp_path / "shop")
    assert not list(tmp_path.iterdir())


def test_only_what_is_chosen_later_can_follow_a_heavy_tail():
    m = annotated(law=stats.pareto(1.5))
    m.cost.expr = sum(m.rush.values())
    with pytest.raises(smc.ModelError, match="no finite variance"):
        read(m)
    smc.stages(m.months)
    assert of(m, "order") == [1, 2, 3]
