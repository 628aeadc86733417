"""The extensive form of a problem with periods: one program over its whole tree."""

from functools import partial

from pyomo_smc.lp import status
from pyomo_smc.multistage.lookahead import Lookahead
from pyomo_smc.multistage.rule import Rule
from pyomo_smc.multistage.tree import solve_tree
from pyomo_smc.run.exchange import Candidate, Proposals
from pyomo_smc.run.state import Run
from pyomo_smc.runtime.clock import Stop


def propose(run: Run) -> Proposals[Rule]:
    """Yield the rule that solves the rest of the tree at each step."""
    graph, risk, paths = run.graph, run.options.risk, int(run.graph.paths)
    # The solve gives its own figures, so no time is kept back for them.
    run.clock.release()
    tree = solve_tree(graph, risk, partial(run.tolerance, exact=True), run.clock)
    if tree.status == status.INFEASIBLE:
        return Stop("infeasible", tree.message)
    if tree.status == status.UNBOUNDED:
        return status.improves_for_ever()
    run.scenario_solves = paths
    run.log(paths, tree.value, bound=run.units.objective(tree.bound))
    rule = Lookahead(graph.dynamics, risk, tuple(tree.opening))
    yield Candidate(rule, paths, tree.bound, value=tree.value, last=True)
    return run.clock.expired()
