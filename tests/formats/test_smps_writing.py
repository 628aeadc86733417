"""Written files hold the same problem, as judged by known optima and by HiGHS."""

from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats
from smps_samples import optimum

import pyomo_smc as smc
from bank import BANK, FINITE
from pyomo_smc.atomic import replacing
from pyomo_smc.formats.mps.extensive import write_extensive
from pyomo_smc.modeling.compiler.compiled import compile_model


def newsvendor(law, demand=lambda d: d, clip=None):
    m = pyo.ConcreteModel()
    m.d = pyo.Param(mutable=True, initialize=20)
    m.order = pyo.Var(bounds=(0, 100))
    m.sold = pyo.Var()
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.demand = pyo.Constraint(expr=m.sold <= demand(m.d))
    m.profit = pyo.Objective(expr=5 * m.sold - 2 * m.order, sense=pyo.maximize)
    smc.first_stage(m.order)
    smc.random_param(m.d, law, clip)
    return m


def awkward():
    """Each Var is best at a limit, which gives the profit term by term.

    The x: 4 * 3. RHS: 2 * E(p) = 4. y: E(p * (p + q)) = 5 + 2 * 0.5 = 6. z: -E(q / p) = -1/3.
    w: E(q) = 0.5. The constant: 7 + E(r) = 12.
    """
    m = pyo.ConcreteModel(name="two words")
    m.p, m.q, m.r = (pyo.Param(mutable=True) for _ in range(3))
    m.x = pyo.Var(["a b", "a_b", "é\n", "x" * 300], domain=pyo.Integers, bounds=(-2, None))
    m.RHS = pyo.Var(bounds=(None, 2))
    m.y, m.z = pyo.Var(bounds=(None, m.p + m.q)), pyo.Var()
    m.w = pyo.Var(bounds=(m.q, m.q))
    m.cap = pyo.Constraint(m.x.index_set(), rule=lambda m, i: (-1, m.x[i], 3.5))
    m.band = pyo.Constraint(expr=(m.q, m.p * m.z, 9))
    terms = sum(m.x.values()) + m.p * m.RHS + m.p * m.y - m.z + m.w + 7 + m.r
    m.profit = pyo.Objective(expr=terms, sense=pyo.maximize)
    smc.first_stage(m.x, m.RHS)
    for param, values in ((m.p, [1, 3]), (m.q, [0, 1]), (m.r, [4, 6])):
        smc.random_param(param, smc.Discrete(values))
    return m


AWKWARD_OPTIMUM = 12 + 4 + 6 - 1 / 3 + 0.5 + 12


def round_trip(model, folder, **options):
    return smc.read_smps(*smc.write_smps(model, folder / "out", **options))


def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    return highs


@pytest.mark.parametrize("name", FINITE)
def test_a_round_trip_keeps_the_optimum(name, tmp_path):
    problem = BANK[name]
    assert optimum(round_trip(problem.build(), tmp_path)) == pytest.approx(problem.rp, rel=1e-6)


def test_awkward_names_and_places(tmp_path):
    again = round_trip(awkward(), tmp_path)
    assert optimum(again) == pytest.approx(AWKWARD_OPTIMUM)
    assert list(again.column)[:2] == ["x[a_b]", "x[a_b]~2"]


def test_a_second_stage_without_columns(tmp_path):
    m = newsvendor(smc.Discrete([10, 20]))
    m.sold.fix(0)
    m.cover = pyo.Constraint(expr=m.order >= m.d)
    assert optimum(round_trip(m, tmp_path)) == pytest.approx(-40)


@pytest.mark.parametrize(
    ("law", "shift", "factor"),
    [
        (stats.norm(20, 3), 1, -2),
        (stats.Normal(mu=20, sigma=3), 0, 1),
        (stats.uniform(5, 3), 1, -2),
        (stats.Uniform(a=5, b=8), 0, 1),
        (stats.lognorm(0.5, scale=3), 0, 2),
        (stats.lognorm(0.5, scale=3), 0, -2),
        (stats.gamma(3, loc=1, scale=2), 1, 2),
        (stats.expon(scale=4), 0, 1),
        (stats.beta(2, 3), 0, 30),
    ],
)
def test_continuous_laws_are_written_exactly(law, shift, factor, tmp_path):
    compiled = compile_model(round_trip(newsvendor(law, lambda d: shift + factor * d), tmp_path))
    levels = np.array([0.1, 0.5, 0.9])
    draws = compiled.distribution.draw(levels[None, :], np.random.default_rng(0))
    quantiles = law.ppf(levels) if hasattr(law, "ppf") else law.icdf(levels)
    written = compiled.program.slots.formulas(draws)[0]
    assert sorted(written) == pytest.approx(sorted(shift + factor * quantiles))


@pytest.mark.parametrize(
    "model",
    [
        lambda: newsvendor(stats.triang(0.5, 10, 20)),
        lambda: newsvendor(stats.norm(20, 3), clip=(18, None)),
        lambda: newsvendor(stats.norm(20, 3), lambda d: d**2),
        lambda: newsvendor(stats.beta(2, 3, loc=1, scale=2)),
    ],
)
def test_other_laws_ask_for_samples(model, tmp_path):
    with pytest.raises(smc.ModelError, match=r"law of 'd'.*samples="):
        smc.write_smps(model(), tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_sample_stands_in_for_such_a_law(tmp_path):
    # Demand u**2 has the 0.6 quantile 0.36, and the profit is 5 times its integral up to 0.6.
    m = newsvendor(stats.uniform(), lambda d: d**2)
    assert optimum(round_trip(m, tmp_path, samples=500)) == pytest.approx(0.36, rel=1e-2)
    assert (tmp_path / "out.sto").read_text().count(" SC ") == 500
    write_extensive(m, tmp_path / "out.mps", samples=500)
    assert by_highs(tmp_path / "out.mps").getObjectiveValue() == pytest.approx(0.36, rel=1e-2)
    with pytest.raises(smc.ModelError, match="samples="):
        write_extensive(m, tmp_path / "out.mps")
    with pytest.raises(smc.OptionError, match="samples"):
        smc.write_smps(m, tmp_path / "out", samples=0)


def test_highs_solves_the_extensive_form(tmp_path):
    write_extensive(awkward(), tmp_path / "out.mps")
    assert by_highs(tmp_path / "out.mps").getObjectiveValue() == pytest.approx(AWKWARD_OPTIMUM)


def test_the_extensive_form_of_the_bakery(tmp_path):
    # 120 loaves earn 300 + 20 * 0.5 - 120, and 40 cakes 400 - 0.25 * 20 * 9 - 160.
    model = smc.read_smps(Path(__file__).parents[2] / "examples" / "smps" / "bakery.cor")
    write_extensive(model, tmp_path / "out.mps")
    highs = by_highs(tmp_path / "out.mps")
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    assert highs.getObjectiveValue() == pytest.approx(190 + 195)
    assert [values[f"SELLCAKE@{s}"] for s in (1, 2, 3)] == pytest.approx([20, 40, 40])


def test_a_failure_leaves_the_old_file(tmp_path):
    def write_half(path):
        with replacing(path) as file:
            file.write("new")
            raise KeyboardInterrupt

    (tmp_path / "old").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half(tmp_path / "old")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
