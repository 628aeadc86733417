"""What a model that was read from a file holds, as plain numbers."""

from math import inf

from pyomo.repn import generate_standard_repn

import pyomo_smc as smc


def read_text(folder, text, name="model.lp"):
    (folder / name).write_text(text, encoding="utf-8")
    return smc.read_lp(folder / name)


def linear(expression):
    repn = generate_standard_repn(expression)
    names = [var.index() for var in repn.linear_vars]
    return dict(zip(names, repn.linear_coefs, strict=True)), repn.constant


def limits(data):
    return -inf if data.lb is None else data.lb, inf if data.ub is None else data.ub


def rows(m):
    return {name: (linear(row.body)[0], *limits(row)) for name, row in m.row.items()}


def columns(m):
    return {name: (*limits(var), var.is_integer()) for name, var in m.column.items()}
