"""Every univariate law of SciPy, old style and new, as the demand of a newsvendor.

Each must give the right answer or a ModelError, within the time limit and 4 GB (Unix). The
answer is checked against the integral of SciPy's CDF, which the solver does not draw from.
"""

import re
import resource
import time
import warnings
from argparse import ArgumentParser
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import integrate, stats
from scipy.stats._distr_params import distcont, distdiscrete

import pyomo_smc as smc
from study_output import print_table

PRICE, COST = 5.0, 2.0
TIME_LIMIT, MEMORY = 5.0, 4 * 10**9
AWKWARD = [
    ("pareto", (1.5,)),
    ("pareto", (0.8,)),
    ("invweibull", (0.8,)),
    ("invweibull", (1.5,)),
    ("zipf", (3.5,)),
    ("zipf", (2.5,)),
    ("yulesimon", (3,)),
    ("logser", (0.9999,)),
]


def laws() -> Iterator[tuple[str, Any, Any]]:
    """Yield each law's name, the law, and the object whose CDF checks it."""
    for name, shapes in [*distcont, *distdiscrete, *AWKWARD]:
        if isinstance(name, str):
            family = getattr(stats, name)
            yield f"{name}{tuple(shapes)}", family(*shapes), family(*shapes)
            names = (family.shapes or "").replace(",", " ").split()
            with suppress(NotImplementedError):  # SciPy cannot convert a few.
                modern = stats.make_distribution(family)(**dict(zip(names, shapes, strict=True)))
                yield f"new {name}{tuple(shapes)}", modern, family(*shapes)
    normal, uniform = stats.Normal(mu=3, sigma=1), stats.Uniform(a=0, b=1)
    gamma, pareto = stats.make_distribution(stats.gamma), stats.make_distribution(stats.pareto)
    for name, law in {
        "Normal": normal,
        "Uniform": uniform,
        "Binomial": stats.Binomial(n=20, p=0.3),
        **({"Logistic": stats.Logistic()} if hasattr(stats, "Logistic") else {}),
        "Mixture": stats.Mixture([normal, stats.Normal(mu=9, sigma=2)], weights=[0.7, 0.3]),
        "truncate": stats.truncate(normal, 2, 6),
        "order_statistic": stats.order_statistic(normal, r=2, n=5),
        "exp": stats.exp(normal),
        "log": stats.log(gamma(a=2)),
        "abs": stats.abs(normal),
        "square": normal**2,
        "shifted": 10 * gamma(a=2) + 5,
        "mirrored": 20 - gamma(a=2),
        "scaled pareto": 10 * pareto(b=1.5),
        "reciprocal": 1 / uniform,
    }.items():
        yield f"new {name}", law, law


def newsvendor(law: Any) -> pyo.ConcreteModel:
    """Return the model, whose order and sales may be negative, as some laws' demands are."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True)
    m.order = pyo.Var()
    m.sold = pyo.Var(bounds=(None, m.demand))
    m.stock = pyo.Constraint(expr=m.sold <= m.order)
    m.profit = pyo.Objective(expr=PRICE * m.sold - COST * m.order, sense=pyo.maximize)
    smc.first_stage(m.order)
    smc.random_param(m.demand, law)
    return m


def quantile(law: Any, share: float) -> float:
    """Return SciPy's own quantile."""
    return float(law.icdf(share) if hasattr(law, "icdf") else law.ppf(share))


def profit(law: Any, order: float) -> float:
    """Return the expected profit, from E min(order, demand) = order - the CDF's integral."""
    low = quantile(law, 1e-9)
    if isinstance(getattr(law, "dist", law), stats.rv_discrete | stats.Binomial):
        points = np.arange(low, np.floor(order) + 1)
        unsold = law.pmf(points) @ (order - points)
    else:
        cuts = [quantile(law, share) for share in (1e-6, 1e-3, 0.1)]
        unsold = integrate.quad(law.cdf, low, order, points=cuts, epsabs=1e-7, epsrel=1e-7)[0]
    return float(PRICE * (order - unsold) - COST * order)


def trial(law: Any, reference: Any) -> tuple[str, str]:
    """Return the verdict on one law, and its grounds."""
    try:
        m = newsvendor(law)
        spread = quantile(reference, 0.9) - quantile(reference, 0.1) or 1.0
        start = time.process_time()
        solver = pyo.SolverFactory("smc")
        report = solver.solve(m, threads=1, time_limit=TIME_LIMIT, abs_tol=0.01 * spread).smc
    except smc.ModelError as error:
        return "refused", re.sub(r"^The law of Param 'demand' (is .*?, which )?", "", str(error))[
            :90
        ]
    if (spent := time.process_time() - start) > TIME_LIMIT + 1:
        return "late", f"{spent:.1f} s"
    if m.order.value is None:
        return "no plan", str(report)[:60]
    true, best = profit(reference, m.order.value), profit(reference, quantile(reference, 0.6))
    # Three half-widths, so that hundreds of 95% intervals raise no false alarm.
    room = 3 * report.objective.half_width + 1e-5 * spread
    right = abs(report.objective.mean - true) <= room and best - true <= 0.02 * spread + room
    verdict = "right" if report.objective.half_width <= 0.01 * spread else "right, but cut short"
    return verdict if right else "wrong", f"{report.objective.mean:.6g} for {true:.6g} ({best:.6g})"


def main(argv: Sequence[str] | None = None) -> None:
    """Print the laws that were not simply solved, and the counts."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="try only the laws whose names hold one of these")
    words = parser.parse_args(argv).words or [""]
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    warnings.simplefilter("ignore")
    counts: Counter[str] = Counter()

    def rows() -> Iterator[dict[str, object]]:
        for name, law, reference in laws():
            if any(word in name for word in words):
                verdict, grounds = trial(law, reference)
                counts[verdict] += 1
                if verdict != "right":
                    yield {"law": name[:50], "verdict": verdict, "grounds": grounds}

    print_table(rows())
    print(", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()))
    raise SystemExit(bool(set(counts) - {"right", "right, but cut short", "refused"}))


if __name__ == "__main__":
    main()
