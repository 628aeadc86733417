"""Write the files that later releases must still open: ``python make.py FOLDER``.

It uses only the public interface, so run it with the release that is to be recorded on the path.
Each release gets a folder of its own, which is never rewritten.
"""

import contextlib
import json
import lzma
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import cloudpickle
import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy import stats

import pyomo_smc as smc

HERE = Path(__file__).parent
GOODS = ["bread", "milk"]
YEARS = {"dry": 4, "mild": 6, "boom": 9}


def within_order(m, good):
    return m.shop.sold[good] <= m.order[good]


def within_demand(m, good):
    return m.shop.sold[good] <= m.demand[good]


def cost(m):
    return sum(m.order[good] + m.office.fee[good] - 3 * m.shop.sold[good] for good in GOODS)


def rule(m, good):
    return stats.uniform(len(good), 10)


def walk(rng, n):
    return 10 + rng.uniform(size=(n, 2)).cumsum(axis=1)


def newsvendor(law, clip=None, kind=pyo.ConcreteModel):
    m = kind()
    m.demand = pyo.Param(GOODS, mutable=True)
    m.order = pyo.Var(GOODS, bounds=(0, 100))
    m.office, m.shop = pyo.Block(concrete=True), pyo.Block(concrete=True)
    m.office.fee = pyo.Var(GOODS, bounds=(1, 2))
    m.shop.sold = pyo.Var(GOODS)
    m.within_order = pyo.Constraint(GOODS, rule=within_order)
    m.within_demand = pyo.Constraint(GOODS, rule=within_demand)
    m.cost = pyo.Objective(rule=cost)
    concrete = kind is pyo.ConcreteModel
    smc.first_stage(m.order[:] if concrete else m.order, m.office)
    smc.second_stage(m.shop)
    smc.random_param(m.demand, law, clip)
    return m


def one_year(year):
    """Build a deterministic model. Only the boom has a higher price, and a row for its shelf."""
    m = pyo.ConcreteModel()
    m.order = pyo.Var(bounds=(0, 100))
    m.sold = pyo.Var(bounds=(0, YEARS[year]))
    m.within_order = pyo.Constraint(expr=m.sold <= m.order)
    if year == "boom":
        m.shelf = pyo.Constraint(expr=m.sold <= 7)
    m.cost = pyo.Objective(expr=m.order - (6 if year == "boom" else 3) * m.sold)
    return m


def in_stock(m, t):
    return m.sold[t] <= m.order[t]


def in_demand(m, t):
    return m.sold[t] <= m.demand[t]


def weekly_cost(m):
    return m.fee + sum(m.order[t] - 3 * m.sold[t] for t in m.weeks)


def weekly(kind):
    m = kind()
    m.weeks = pyo.RangeSet(3)
    m.demand = pyo.Param(m.weeks, mutable=True)
    m.order, m.sold = pyo.Var(m.weeks, bounds=(0, 100)), pyo.Var(m.weeks)
    m.fee = pyo.Var(bounds=(1, 2))
    m.in_stock = pyo.Constraint(m.weeks, rule=in_stock)
    m.in_demand = pyo.Constraint(m.weeks, rule=in_demand)
    m.cost = pyo.Objective(rule=weekly_cost)
    smc.stages(m.weeks, ahead=[m.order])
    smc.stage(2, m.fee)
    smc.random_param(m.demand, laws()["discrete"])
    return m


def enough(m, good):
    return m.order[good] >= m.demand[good]


def reliable(kind):
    m = newsvendor(laws()["discrete"], kind=kind)
    m.enough = pyo.Constraint(GOODS, rule=enough)
    if kind is pyo.ConcreteModel:
        smc.chance(m.enough["milk"], probability=0.9)
        smc.chance(m.enough["bread"], probability=0.6)
    else:
        smc.chance(m.enough, probability=0.6)
    return m


def laws():
    normal = stats.Normal(mu=10, sigma=2)
    return {
        "frozen": stats.gamma([4, 6], scale=2),
        "lattice": stats.poisson(9),
        "histogram": stats.rv_histogram(([1, 3], [5, 10, 15]), density=False),
        "new style": normal,
        "transformed": stats.truncate(normal, 5, 14),
        "mixture": stats.Mixture([normal, stats.Normal(mu=20, sigma=1)], weights=[0.7, 0.3]),
        "dict": {"bread": stats.norm(10, 2), "milk": 7},
        "rule": rule,
        "multivariate": stats.multivariate_normal([10, 12], [[4, 1], [1, 4]]),
        "discrete": smc.Discrete([3, 5, 7], [0.3, 0.4, 0.3]),
        "array": smc.Scenarios(np.array([[4, 9], [6, 7], [8, 8]]), [0.2, 0.5, 0.3]),
        "file": smc.Scenarios("demand.csv"),
        "correlated": smc.Correlated([normal, smc.Discrete([3, 5, 7])], 0.5),
        "simulator": smc.Simulator(walk),
        "autoregressive": smc.Autoregressive([10, 12], 0.5, normal - 10, start=1),
        "markov": smc.Markov([4, 8], [[0.9, 0.1], [0.3, 0.7]], [0.5, 0.5]),
    }


def models():
    with contextlib.chdir(HERE):
        made = {name: newsvendor(law) for name, law in laws().items()}
        made["named rows"] = newsvendor(smc.Scenarios("years.csv", [0.5, 0.3, 0.2]))
    made["from scenarios"] = smc.from_scenarios(one_year, list(YEARS), first_stage="order")
    for name in ("new style", "rule", "correlated", "simulator"):
        made[f"abstract {name}"] = newsvendor(laws()[name], kind=pyo.AbstractModel)
    made["instance"] = made["abstract rule"].create_instance()
    made["clipped"] = newsvendor(stats.norm(10, 5), clip=(8, 11))
    made["periods"] = weekly(pyo.ConcreteModel)
    made["abstract periods"] = weekly(pyo.AbstractModel)
    made["chances"] = reliable(pyo.ConcreteModel)
    made["abstract chances"] = reliable(pyo.AbstractModel)
    made["solved"] = newsvendor(laws()["discrete"])
    made["solved"].dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(made["solved"])
    return made


def solve(m, **options):
    return pyo.SolverFactory("smc").solve(m, threads=1, **options)


def figures(m):
    """Return the first stage, and the optimum with how far off it may be."""
    report = solve(m.clone() if m.is_constructed() else m.create_instance(), rel_tol=0.01).smc
    return {
        "first stage": list(report.decision.index),
        "optimum": report.objective.mean,
        "slack": 2 * (report.objective.half_width + report.gap) + 1e-9,
    }


def values():
    m, risk = newsvendor(laws()["discrete"]), smc.CVaR(0.8, 0.5)
    return {
        "classic": solve(m),
        "unloaded": solve(m, load_solutions=False, risk=risk),
        "contrib": SolverFactory("smc").solve(m),
        "periods": solve(weekly(pyo.ConcreteModel)),
        "chances": solve(reliable(pyo.ConcreteModel)),
        "solver": pyo.SolverFactory("smc"),
        "evaluation": smc.evaluate(m, record=[m.shop.sold], risk=risk),
        "laws": [laws()[name] for name in ("discrete", "array", "file")],
        "public": {name: getattr(smc, name) for name in smc.__all__ if name != "plot"},
        "errors": [getattr(smc, name)("why") for name in smc.__all__ if name.endswith("Error")],
        "printed": [
            risk,
            smc.Estimate(1.0, 0.5),
            smc.describe(m),
            smc.certify(m),
            smc.optimality_test(m),
            smc.bounds(m),
            smc.value_of_information(m),
        ],
    }


def command(core):
    program = "import sys; from pyomo_smc.cli.main import main; sys.exit(main())"
    arguments = [sys.executable, "-c", program, "solve", str(core), "--json", "--threads=1"]
    return subprocess.run(arguments, capture_output=True, check=True, text=True).stdout


def write(folder):
    folder.mkdir(exist_ok=True)
    made = models()
    for name in ("discrete", "array", "rule"):
        smc.write_smps(made[name], folder / name)
        made[f"smps {name}"] = smc.read_smps(folder / f"{name}.cor")
    (folder / "command.json").write_text(command(folder / "discrete.cor"))
    (folder / "figures.json").write_text(
        json.dumps({name: figures(m) for name, m in made.items()}) + "\n"
    )
    closure = newsvendor(smc.Simulator(lambda rng, n: 10 + rng.uniform(size=(n, 2)).cumsum(axis=1)))
    for name, data in {
        "models": pickle.dumps(made),
        "values": pickle.dumps(values()),
        "cloudpickle": cloudpickle.dumps(closure),
    }.items():
        (folder / f"{name}.pickle.xz").write_bytes(lzma.compress(data))


if __name__ == "__main__":
    # The pickles must name the rules as make.rule, and not as __main__.rule.
    import make

    warnings.simplefilter("ignore", smc.SMCWarning)
    make.write(Path(sys.argv[1]).resolve())
