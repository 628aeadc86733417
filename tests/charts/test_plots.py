"""What the plots draw, against figures worked out by hand."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import pyomo_smc as smc

DEMAND = smc.Discrete([10, 20, 30], [0.02, 0.38, 0.6])


def newsvendor(law=DEMAND, order=30, sense=pyo.maximize):
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=20)
    m.order = pyo.Var(bounds=(0, None), initialize=order)
    m.sold = pyo.Var(bounds=(None, m.demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.add_component("$^$", pyo.Objective(expr=int(sense) * (2 * m.order - 5 * m.sold), sense=sense))
    smc.first_stage(m.order)
    smc.random_param(m.demand, law)
    return m


@pytest.fixture
def ax():
    return Figure().add_subplot()


def lines(ax, label):
    return [line for line in ax.lines if line.get_label().startswith(label)]


def bars(container):
    return np.array([(bar.get_center()[0], bar.get_height()) for bar in container])


@pytest.mark.parametrize("method", ["series", "lshaped", "extensive"])
def test_convergence_shows_the_history_and_the_certificate(method, ax):
    results = pyo.SolverFactory("smc").solve(newsvendor(stats.norm(100, 20)), method=method)
    report = results.smc
    assert smc.plot.convergence(results, ax=ax) is ax
    top, gap, size = ax.figure.axes
    assert list(lines(top, "Working")[0].get_ydata()) == list(report.history["objective"])
    [band] = top.patches
    assert (band.get_y(), band.get_height()) == pytest.approx(
        (report.objective.low, 2 * report.objective.half_width)
    )
    assert list(lines(gap, "Certified")[0].get_ydata()) == list(report.history["gap"].dropna())
    assert list(size.lines[0].get_ydata()) == list(report.history["samples"])


@pytest.mark.parametrize(("sense", "side"), [(pyo.maximize, "Upper"), (pyo.minimize, "Lower")])
def test_an_exact_bound_closes_in_on_the_optimum_from_its_side(sense, side, ax):
    results = pyo.SolverFactory("smc").solve(newsvendor(sense=sense), method="lshaped")
    [line] = lines(smc.plot.convergence(results, ax), f"{side} bound on the optimum")
    profits = -int(sense) * line.get_ydata()
    # An order of 20 or of 30 earns 5 * (0.2 + 19.6) - 40 = 59, or 5 * 25.8 - 60 = 69.
    assert np.nanmin(profits) == pytest.approx(profits[-1]) == pytest.approx(69)


def test_the_bound_of_a_sampled_policy_is_drawn_and_not_called_certain(ax):
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(3)
    m.demand = pyo.Param(m.T, mutable=True)
    m.order, m.stock = (pyo.Var(m.T, bounds=(0, None)) for _ in range(2))
    m.keep = pyo.Constraint(
        m.T,
        rule=lambda m, t: m.stock[t] == (m.stock[t - 1] if t > 1 else 0) + m.order[t] - m.demand[t],
    )
    m.cost = pyo.Objective(expr=sum(t * m.order[t] for t in m.T))
    smc.stages(m.T)
    smc.random_param(m.demand, stats.uniform(5, 5))
    report = pyo.SolverFactory("smc").solve(m, threads=1, rel_tol=0.05).smc
    [line] = lines(smc.plot.convergence(report, ax), "Lower bound")
    assert "not certified" in line.get_label()
    assert list(line.get_ydata()) == list(report.history["bound"])


def test_an_integrated_law_is_not_shown_as_one_scenario(ax):
    results = pyo.SolverFactory("smc").solve(newsvendor(stats.norm(100, 20)), exact=True)
    size = smc.plot.convergence(results, ax=ax).figure.axes[-1]
    assert [text.get_text() for text in size.texts] == ["No sample was needed"]


def test_a_run_without_a_certificate_has_no_band():
    report = pyo.SolverFactory("smc").solve(newsvendor(), time_limit=0).smc
    ax = smc.plot.convergence(report, Figure().add_axes((0.1, 0.1, 0.8, 0.8)))
    assert not any(panel.lines or panel.patches for panel in ax.figure.axes)


def test_each_plot_opens_a_figure_and_takes_dollar_signs_literally():
    m = newsvendor()
    results = pyo.SolverFactory("smc").solve(m)
    for ax in (smc.plot.convergence(results), smc.plot.distribution({"$_$": smc.evaluate(m)})):
        ax.figure.draw_without_rendering()
        pyplot.close(ax.figure)


@pytest.mark.parametrize(("sense", "sign"), [(pyo.maximize, 1), (pyo.minimize, -1)])
def test_the_worst_share_splits_an_outcome_on_the_bad_side(sense, sign, ax):
    smc.plot.distribution(smc.evaluate(newsvendor(sense=sense)), ax)
    whole, tail = (bars(container)[::sign] for container in ax.containers)
    assert whole[:, 0] == pytest.approx(sign * np.array([-10, 40, 90]))
    assert whole[:, 1] == pytest.approx([0.02, 0.38, 0.6])
    assert tail[:, 1] == pytest.approx([0.02, 0.03, 0])
    assert [line.get_xdata()[0] for line in lines(ax, "Mean")] == pytest.approx(
        [69 * sign, 20 * sign]
    )


def test_an_integrated_mean_is_exact_and_its_tail_is_not(ax):
    smc.plot.distribution(smc.evaluate(newsvendor(stats.uniform(10, 20)), exact=True), ax)
    assert ax.texts[0].get_text() == "Mean 40; mean of worst 5%: \N{ALMOST EQUAL TO} -7.5"


def test_several_plans_get_a_row_each_and_the_tail_of_their_risk(ax):
    risk = smc.CVaR(0.9)
    smc.plot.distribution([smc.evaluate(newsvendor(order=x), risk=risk) for x in (10, 30)], ax)
    assert [text.get_text() for text in ax.texts] == [
        "Plan 1\nMean 30; mean of worst 10%: 30",
        "Plan 2\nMean 69; mean of worst 10%: 30",
    ]


def test_a_heavy_tail_does_not_squeeze_the_rest_into_one_bar(ax):
    m = newsvendor(stats.t(3, 100, 5), order=100)
    smc.plot.distribution(smc.evaluate(m, samples=4096), ax)
    assert 0.99 < bars(ax.containers[0])[:, 1].sum() < 1
    assert ax.get_xlim()[0] > -200
    assert "off the axis" in ax.texts[0].get_text()


def test_bins_and_ticks_are_round_and_the_width_is_stated(ax):
    # The profit is uniform from -187 to 183, so a bin of 10 holds 1/37 of it.
    m = newsvendor(stats.uniform(2.6, 74), order=100)
    smc.plot.distribution(smc.evaluate(m, samples=4096), ax)
    centres, heights = bars(ax.containers[0]).T
    assert centres == pytest.approx(np.arange(-185, 190, 10))
    assert heights[1:-1] == pytest.approx(1 / 37, abs=0.005)
    assert ax.get_ylabel() == "Probability per bin of 10"
    assert [label.get_text() for label in ax.get_yticklabels()] == ["0%", "1%", "2%", "3%"]


def test_evenly_spaced_outcomes_fill_the_bins_evenly(ax):
    smc.plot.distribution(smc.evaluate(newsvendor(smc.Discrete(range(70)), order=100)), ax)
    assert bars(ax.containers[0])[:, 1] == pytest.approx([2 / 70] * 35)


@pytest.mark.parametrize(("least", "share"), [(15, 2), (35, 100)])
def test_infeasible_outcomes_are_stated_and_leave_no_mean(least, share, ax):
    m = newsvendor()
    m.contract = pyo.Constraint(expr=m.sold >= least)
    smc.plot.distribution(smc.evaluate(m), ax)
    assert ax.texts[0].get_text() == f"{share}% of outcomes are infeasible"
    assert not lines(ax, "Mean")


@pytest.mark.parametrize("given", [[], "plan", None])
def test_other_arguments_are_refused(given):
    with pytest.raises(TypeError, match=r"smc\.evaluate"):
        smc.plot.distribution(given)
    with pytest.raises(TypeError, match="results of the smc solver"):
        smc.plot.convergence(given)


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(smc.SMCError, match="-m pip install matplotlib`"):
        smc.plot.distribution(smc.evaluate(newsvendor()))


def test_importing_the_package_leaves_matplotlib_alone():
    code = "import sys, pyomo_smc.cli.main; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
    plots = [name for name in dir(smc.plot) if name[0] != "_"]
    assert plots == ["convergence", "distribution", "paths"]
