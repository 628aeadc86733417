"""Which blocks depend on which laws, and what follows for sampling and enumeration."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Bools, Floats, Ints
from pyomo_smc.errors import ModelError
from pyomo_smc.laws.distribution import Distribution
from pyomo_smc.lp.blocks import Partition
from pyomo_smc.lp.highs.large_blocks import large_blocks
from pyomo_smc.lp.linear_program import LinearProgram
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.lp.quadratic.blocks import curved_blocks
from pyomo_smc.problem.program import Program
from pyomo_smc.sampling.importance.proposal import Proposal
from pyomo_smc.sampling.integrands import Integrands
from pyomo_smc.sampling.samplers import Sobol, generator

_PILOT_DRAWS, _FEW_SCENARIOS = 64, 1024


class Design:
    """A program with its laws.

    Blocks that depend on the same factors form a family. An expectation of a sum needs no
    joint law, so each family has its own scenarios or weights. With ``joint=True`` all
    blocks form one family, and a draw's costs can be added up.

    Parameters
    ----------
    together
        Sets of rows. The blocks of each set are in one family.
    slack
        Columns that are held at zero, all at once, in each draw that is feasible so. Their blocks
        are in one family too.
    chunk_size
        In place of the usual one.
    """

    def __init__(
        self,
        program: Program,
        distribution: Distribution,
        joint: bool = False,
        together: Sequence[Ints] = (),
        slack: Ints | None = None,
        chunk_size: int | None = None,
    ) -> None:
        self.program, self.distribution = program, distribution
        self.blocks = blocks = program.recourse.blocks
        self.slack = np.zeros(0, dtype=np.int64) if slack is None else slack
        if chunk_size:
            self.chunk_size = chunk_size
        pairs = sparse.coo_array(program.slots.formulas.dependence)
        places = (blocks.slots.owner[pairs.row], distribution.factor_of[pairs.col])
        shape = (len(blocks), len(distribution.factors))
        self.uses = sparse.csr_array((np.ones(pairs.nnz), places), shape=shape)
        self.uses.sum_duplicates()
        numbers: dict[tuple[int, ...], int] = {}
        if joint or not len(blocks):
            numbers[tuple(np.unique(self.uses.indices).tolist())] = 0
            family = [0] * len(blocks)
        else:
            lists = np.split(self.uses.indices, self.uses.indptr[1:-1])
            tied = [
                *(blocks.rows.owner[rows] for rows in together),
                blocks.columns.owner[self.slack],
            ]
            for members in (np.unique(some).tolist() for some in tied if len(some)):
                shared = np.unique(np.concatenate([lists[block] for block in members]))
                for block in members:
                    lists[block] = shared
            family = [numbers.setdefault(tuple(some.tolist()), len(numbers)) for some in lists]
        self.families = tuple(numbers)
        self.family_of: Ints = np.array(family, dtype=np.int64)
        self.family_slots = Partition(self.family_of[blocks.slots.owner], len(numbers))

    @cached_property
    def relaxed(self) -> "Design":
        """The same design and samples, with no second-stage integers and all ``slack`` free."""
        if not np.any(self.program.second.integer) and not len(self.slack):
            return self
        twin = self.with_second_stage(self.program.second.relaxed())
        twin.slack = self.slack[:0]
        return twin

    def with_second_stage(self, second: LinearProgram) -> "Design":
        """Return the design with another second stage of the same pattern, and the same samples."""
        twin = copy(self)
        twin.program = replace(self.program, second=second)
        twin.chunk_size = self.chunk_size
        return twin

    @cached_property
    def proposal(self) -> Proposal:
        """The change of measure that sampling uses."""
        return Proposal(self.distribution, self._family_uses)

    @cached_property
    def _family_uses(self) -> sparse.csr_array:
        starts = np.cumsum([0, *map(len, self.families)])
        factors = np.array([k for family in self.families for k in family], dtype=np.int64)
        shape = (len(self.families), len(self.distribution.factors))
        return sparse.csr_array((np.ones(len(factors)), factors, starts), shape=shape)

    @cached_property
    def block_of_dual(self) -> Ints:
        """The block of each second-stage row, and then of each random entry of T."""
        in_T = self.program.slots.kind == Kind.T
        return np.concatenate([self.blocks.rows.owner, self.blocks.slots.owner[in_T]])

    @cached_property
    def certain_squares(self) -> Bools:
        """Which blocks are curved and alike in all draws, as the first stage's squares are."""
        return curved_blocks(self.program.recourse) & (self.blocks.slots.sizes == 0)

    @cached_property
    def family_scenarios(self) -> list[float]:
        """The number of scenarios of each family."""
        return [
            math.prod(self.distribution.outcomes[k] for k in family) for family in self.families
        ]

    @cached_property
    def endless_families(self) -> Bools:
        """Which families have a law whose outcomes cannot be listed."""
        outcomes = self.distribution.outcomes
        return np.array([any(outcomes[k] == np.inf for k in family) for family in self.families])

    @cached_property
    def listed_scenarios(self) -> float:
        """The most scenarios of any other family."""
        return float(np.max(self.family_scenarios, where=~self.endless_families, initial=1.0))

    @cached_property
    def integrands(self) -> Integrands:
        """The blocks of the endless families, as an exact run integrates them."""
        return Integrands(self)

    @cached_property
    def scenarios(self) -> float:
        """The number of joint scenarios of all the entries that the program uses."""
        return math.prod(self.distribution.outcomes[k] for k in np.unique(self.uses.indices))

    @cached_property
    def families_overlap(self) -> bool:
        """Whether some factor is used by two families, which are then not independent."""
        return sum(map(len, self.families)) > len(np.unique(self.uses.indices))

    @cached_property
    def chunk_size(self) -> int:
        """Draws that are worked on together: some milliseconds' worth, whatever the machine."""
        blocks = self.blocks
        sizes = blocks.rows.sizes + blocks.columns.sizes
        effort = 1 + float(np.sum(sizes * np.where(blocks.slots.sizes <= 12, 0.1, 1.0)))
        effort += len(self.distribution.names) / 2
        least = np.clip(2**13 / sizes.max(initial=1), 16, 256)
        if self.scenarios <= _FEW_SCENARIOS and np.any(large_blocks(self.program.recourse)):
            # Tens of large scenarios must still give every worker its share.
            effort, least = 8 * effort, 1
        return 1 << int(math.log2(np.clip(2**17 / effort, least, 2**14)))

    @cached_property
    def central(self) -> Floats:
        """The slots with every Param at its mean, or their own mean where that is undefined."""
        values = self.program.slots.formulas(self.distribution.mean[:, None])[:, 0]
        if np.all(np.isfinite(values)):
            return values
        return np.where(np.isfinite(values), values, self.pilot.mean(axis=1))

    @cached_property
    def pilot(self) -> Floats:
        """The slots for a few draws that are the same for every seed."""
        return self.redrawn_pilot()

    def redrawn_pilot(self) -> Floats:
        """Draw the pilot anew. It differs from ``pilot`` only if the laws have changed."""
        return self.values(pilot_draws(self.distribution))

    def values(self, draws: Floats) -> Floats:
        """Return the slots for ``(entries, n)`` draws."""
        values = self.program.slots.formulas(draws)
        self.require_finite(np.arange(len(values)), values)
        return values

    def require_finite(self, slots: Ints, values: Floats) -> None:
        """Refuse a formula that is undefined for one of the draws."""
        if math.isfinite(values.sum()):
            return
        row, draw = np.argwhere(~np.isfinite(values))[0]
        slot = int(slots[row])
        raise ModelError(
            f"A random number in {self.place(slot)} came out as {values[row, draw]} for a draw of "
            f"{', '.join(map(repr, self.params([slot])))}. Its expression must be defined for "
            "every value that the law can take: change the law, or limit it with clip=."
        )

    def place(self, slot: int) -> str:
        """Name the constraint or variable in which a slot stands."""
        slots, second = self.program.slots, self.program.second
        if slots.row[slot] >= 0:
            name = second.row_names[slots.row[slot]]
            return f"the objective ({name})" if self._is_helper(name) else f"constraint '{name}'"
        what = "cost" if slots.kind[slot] == Kind.COST else "bound"
        return f"the {what} of '{second.column_names[slots.column[slot]]}'"

    def constraints(self, block: int) -> list[str]:
        """Name the rows of a block that the user wrote."""
        names = (self.program.second.row_names[i] for i in self.blocks.rows[block])
        return [name for name in names if not self._is_helper(name)]

    def _is_helper(self, row: str) -> bool:
        """A row that defines a part of the objective shares a phrase with that part's column."""
        return " " in row and row in self.program.second.column_names

    def params(self, slots: Ints | list[int]) -> list[str]:
        """Name the random entries that some slots depend on."""
        entries = np.unique(self.program.slots.formulas.dependence[slots].indices)
        return [self.distribution.names[entry] for entry in entries]


def pilot_draws(distribution: Distribution) -> Floats:
    """Return a few draws of the entries, which are the same for every seed."""
    points = Sobol((0,), distribution.dimension, _PILOT_DRAWS).points(0, _PILOT_DRAWS)
    return distribution.draw(points, generator((0,)))
