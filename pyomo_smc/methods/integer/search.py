"""The one way to minimise a sample's integer problem, for ``lshaped`` and the certificate alike."""

from collections.abc import Callable, Iterator

from pyomo_smc.arrays import Floats
from pyomo_smc.methods.cutting_planes.minimise import Progress
from pyomo_smc.methods.integer.binary.tree import search_tree
from pyomo_smc.methods.integer.bracket import Bracket
from pyomo_smc.methods.integer.ladder import climb
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.sample import Sample


def search(
    run: Run, sample: Sample, start: Floats, slack: Callable[[float], float], keep: bool = False
) -> Iterator[Progress]:
    """Yield the best decision so far, its true cost over the sample, and a bound on the optimum.

    It yields at least once, and ends when the value is within ``slack(value)`` of the bound.
    Until there is a feasible decision the value is infinite. Each yield is one iteration.
    With ``keep`` the decision is wanted for its own sake: it is polished at the end, and the run
    records what an extensive form had found if that is cut short.
    """
    bracket = Bracket(run, sample, start, slack)
    if run.design.program.binary_links:
        yield from search_tree(bracket)
    if not bracket.closed:
        yield from climb(bracket, keep)
