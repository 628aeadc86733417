"""The one way to minimise a sample's integer problem, for ``lshaped`` and the certificate alike."""

from collections.abc import Callable, Iterator

from pyomo_smc.arrays import Floats
from pyomo_smc.methods.cutting_planes.minimise import Progress
from pyomo_smc.methods.direct_solve import require_room, solve_whole
from pyomo_smc.run.state import Run
from pyomo_smc.sampling.sample import Sample


def search(
    run: Run, sample: Sample, start: Floats, slack: Callable[[float], float]
) -> Iterator[Progress]:
    """Yield the best decision so far, its true cost over the sample, and a bound on the optimum.

    It yields at least once, and ends when the value is within ``slack(value)`` of the bound.
    Until there is a feasible decision the value is infinite. Each yield is one iteration.
    """
    require_room(run, sample)
    yield solve_whole(run, sample, 0.9 if run.exact else 0.1)
