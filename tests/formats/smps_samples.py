"""A newsvendor in SMPS, to be varied by replacing pieces of its text.

Ordering costs 2 and selling earns 5. Demand is 10, 20 or 30 with probabilities 0.3, 0.4 and
0.3, so the best order is 20, at an expected cost of 40 - 5 * 17 = -45.
"""

import pyomo.environ as pyo

import pyomo_smc as smc

CORE = """\
NAME          NEWS
ROWS
 N  COST
 L  CAP
 L  STOCK
 L  DEMAND
COLUMNS
    ORDER     COST               2.0   CAP                1.0
    ORDER     STOCK             -1.0
    SELL      COST              -5.0   STOCK              1.0
    SELL      DEMAND             1.0
RHS
    RHS       CAP              100.0   DEMAND            20.0
ENDATA
"""
TIME = """\
TIME          NEWS
PERIODS
    ORDER     CAP                      NOW
    SELL      STOCK                    LATER
ENDATA
"""
EXPLICIT_TIME = """\
TIME NEWS
PERIODS EXPLICIT
 NOW
 LATER
ROWS
 CAP NOW
 STOCK LATER
 DEMAND LATER
COLUMNS
 SELL LATER
 ORDER NOW
ENDATA
"""
INDEP = """\
INDEP         DISCRETE
    RHS       DEMAND            10.0   LATER              0.3
    RHS       DEMAND            20.0   LATER              0.4
    RHS       DEMAND            30.0   LATER              0.3
"""
BLOCKS = """\
BLOCKS DISCRETE
 BL B LATER 0.3
 RHS DEMAND 10 CAP 100
 SELL COST -5
 BL B LATER 0.4
 RHS DEMAND 20
 BL B 0.3
 RHS DEMAND 30
"""
SCENARIOS = """\
SCENARIOS DISCRETE
 SC A 'ROOT' 0.1 NOW
 RHS DEMAND 10
 SC B ROOT 0.4 LATER
 SC C A 0.2 LATER
 SC D C 0.3 LATER
 RHS DEMAND 30
"""


def stoch(sections):
    return f"STOCH         NEWS\n{sections}ENDATA\n"


def extended(sections, core=CORE):
    return core.replace("ENDATA", f"{sections}ENDATA")


def read(folder, core=CORE, time=TIME, laws=INDEP, encode=str.encode):
    for suffix, text in (("cor", core), ("tim", time), ("sto", stoch(laws))):
        (folder / f"news.{suffix}").write_bytes(encode(text))
    return smc.read_smps(folder / "news.cor")


def solved(model):
    report = pyo.SolverFactory("smc").solve(model, exact=True).smc
    assert report.converged
    return report


def optimum(model):
    return solved(model).objective.mean
