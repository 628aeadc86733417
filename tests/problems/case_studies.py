"""The examples, with their data typed afresh so that a slip in either copy shows."""

from functools import partial
from itertools import combinations

import numpy as np

import manpower
import newsvendor
import power_plant
from problems.reference import Problem, named, normal_excess, normal_expectation, vector

PLANTS = ("gas", "coal", "nuclear", "hydro")
MIX = np.array([[-0.6, 1, 0], [0, -0.2, 1]])


def dual_vertices(W, cost):
    """Every vertex of the dual of min {cost.y : W y >= needs, y >= 0}."""
    sides, limits = np.vstack([W.T, -np.eye(len(W))]), np.append(cost, np.zeros(len(W)))
    choices = (list(tight) for tight in combinations(range(len(sides)), len(W)))
    regular = (tight for tight in choices if abs(np.linalg.det(sides[tight])) > 1e-9)
    points = (np.linalg.solve(sides[tight], limits[tight]) for tight in regular)
    return np.array([point for point in points if np.all(sides @ point <= limits + 1e-9)])


MONTH_DUALS = dual_vertices(
    np.vstack([np.ones(6), -np.hstack([MIX, MIX]), -np.eye(3, 6)]),
    [9.59, 6.18, 4.69, 11.70, 9.95, 5.78],
)


def newsvendor_profit(decision):
    order = decision["order"]
    return 5 * (100 - normal_excess(100, 20, order)) - 2 * order


def manpower_cost(eta, decision):
    x = vector(decision, "regular", (1, 2, 3))
    attendance = (8943, 8917, 8948, 9086, 9032, 8842, 8513, 8798, 8871, 9043, 8606, 8341)
    means = (11975, 11740, 12169, 13132, 13525, 12598, 13503, 14168, 12602, 11807, 11334, 10410)

    def month(present, demand):
        needs = [demand - present * x.sum(), *(MIX @ x), *(-0.2 * present * x)]
        best = MONTH_DUALS[np.argmax(MONTH_DUALS @ needs)]
        return best @ needs, best[0]

    return x @ [7.03, 4.53, 3.44] + sum(
        normal_expectation(partial(month, present / 10_000), mean, np.sqrt(eta * mean))
        for present, mean in zip(attendance, means, strict=True)
    )


def power_plant_cost(variant, decision):
    """Plants run in order of cost, so each GW beyond a plant's limit pays the next step up."""
    x = vector(decision, "capacity", PLANTS)
    limits = np.cumsum([0, *x[::-1]])
    steps = np.diff([0, 0.40, 1.40, 2.44, 3.92, 15.0]) / 100
    hours = np.array([490, 730, 2190, 3260, 2090])

    def year(demand, deviation):
        return hours @ normal_excess(demand[:, None], deviation, limits) @ steps

    if variant == "stated":
        demand = np.array([26.0, 21.5, 17.3, 13.9, 11.1])
        running = year(demand, 0.5) * sum(1.01**k for k in range(15))
    else:
        demand = np.array([10, 8.4, 6.7, 5.4, 4.3])
        factors = (0.99, 1.01, 1.03, 1.05, 1.07)
        running = sum(year(demand * factor**k, 0) for factor in factors for k in range(15)) / 5
    return x @ [110, 180, 450, 950] + running


# The best order is the 3/5 quantile of demand.
NEWSVENDOR = Problem(
    "newsvendor",
    newsvendor.build_model,
    newsvendor_profit,
    rp=261.365747,
    optimum={"order": 105.066942},
    finite=False,
    maximise=True,
    ws=300,
    ev=300,
    eev=260.105772,
)

MANPOWER = [
    Problem(
        f"manpower-{eta}",
        partial(manpower.build_model, eta),
        partial(manpower_cost, eta),
        rp=rp,
        optimum=named("regular", x),
        finite=eta == 0,
        ev=95131.435,
        eev={0: 95131.435, 10: 96876.2}.get(eta),
    )
    for eta, rp, x in [
        (0, 95131.435, (9362.6, 5617.56, 1123.512)),
        (1, 95437.020, (9328.8, 5597.28, 1079.4)),
        (10, 96853.191, (9373.7, 5624.2, 1031.4)),
        (20, 97830.906, (9412.9, 5637.7, 1022.5)),
        (30, 98641.038, (9452.7, 5649.2, 1028.9)),
    ]
]

POWER_PLANT = [
    Problem(
        f"power-plant-{variant}",
        partial(power_plant.build_model, variant),
        partial(power_plant_cost, variant),
        rp=rp,
        optimum=named("capacity", x, PLANTS),
        finite=variant == "growth",
    )
    for variant, rp, x in [
        ("stated", 39069.752, (4.639779, 7.453057, 10.480936, 3.612266)),
        ("growth", 16933.150914, (4.6608, 4.573185, 4.684424, 5.0)),
    ]
]
