"""Workers and joining, against a resident that has nothing to do with an LP."""

from contextlib import closing

import pytest

from pyomo_smc.runtime.clock import Clock
from pyomo_smc.runtime.joining import summaries
from pyomo_smc.runtime.workers import local_workers


class Text(str):
    def joined(self, later):
        return Text(f"({self}{later})")


def letter(start, alphabet, clock):
    return Text(alphabet[start])


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("span", [1, 2, 4])
def test_parts_are_joined_in_one_tree_however_they_are_shared_out(threads, span):
    spent, jobs = [], [(lambda _: letter, starts) for starts in (range(7), range(2, 5))]
    with closing(local_workers("abcdefg", Clock(), threads)) as workers:
        workers.span = lambda _: span
        assert list(summaries(workers, jobs, spent.append)) == ["(((ab)(cd))((ef)g))", "((cd)e)"]
    assert sum(spent) == 10
