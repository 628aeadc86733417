"""Sorting each law into noise, an autoregressive state or nodes, and refusing what is none."""

import warnings

import numpy as np
from scipy import sparse

from pyomo_smc.arrays import Ints
from pyomo_smc.errors import ModelError, SMCWarning
from pyomo_smc.laws.distribution import Factor
from pyomo_smc.laws.joint.autoregressive import AutoregressiveSource
from pyomo_smc.laws.joint.markov import MarkovSource
from pyomo_smc.listing import listed
from pyomo_smc.lp.parametric import Kind
from pyomo_smc.multistage.dynamics.chains import process_layers, tree_layers
from pyomo_smc.multistage.dynamics.nodes import Layer
from pyomo_smc.multistage.dynamics.noise import Table, innovations, process_of
from pyomo_smc.multistage.splitting.draft import Draft

_MOST_ARCS, _FAN = 4_000_000, 0.8


class Sorting:
    """The parts of ``Dynamics``, for the laws of a draft's horizon."""

    def __init__(self, draft: Draft) -> None:
        self._draft, self._horizon = draft, draft.horizon
        laws, pieces = draft.horizon.distribution, draft.pieces
        self.anchor, self.gain = np.full(len(laws.names), -1), np.zeros(len(laws.names))
        self.tables: list[Table] = []
        self.layers: list[Layer] = []
        self._arcs = np.ones(draft.horizon.stages)

        # A term in a limit can be carried as a state from where it is seen, unless it is infinite.
        uses = draft.uses.tocsr()[pieces["term"]].tocoo()
        infinite = np.bincount(uses.row, laws.unlimited[uses.col], len(pieces)) > 0
        in_limit = pieces["kind"] < Kind.COST
        needed = np.where(in_limit & ~infinite, draft.seen[pieces["term"]], draft.piece_stages())
        self._until = draft.horizon.entry_stage.copy()
        np.maximum.at(self._until, uses.col, needed[uses.row])
        # For each entry, a piece that needs it last, and one in which it is not affine.
        self._last_use, self._curved = np.full((2, len(laws.names)), -1)
        last = needed[uses.row] == self._until[uses.col]
        self._last_use[uses.col[last]] = uses.row[last]
        curved = (~in_limit | (pieces["term"] >= len(laws.names)))[uses.row]
        self._curved[uses.col[curved]] = uses.row[curved]
        for factor in laws.factors:
            self._sort(factor)

    def _sort(self, factor: Factor) -> None:
        entries, process = factor.entries, process_of(factor.source)
        stages, until = self._horizon.entry_stage[entries], self._until[entries]
        if stages.min() == until.max():
            self.tables += [Table(entries, factor.atoms)] if factor.atoms else []
        elif isinstance(process, MarkovSource | AutoregressiveSource):
            self._sort_process(process, entries, stages, until)
        elif factor.atoms:
            self._add(layers := tree_layers(factor.atoms, entries, stages, until), entries)
            self._warn_of_fan(layers, entries, stages)
        elif np.ptp(stages):
            raise ModelError(
                f"The law of {self._names(entries)} spans several periods, and does not say how "
                "the later values depend on the earlier ones. Use smc.Autoregressive, smc.Markov "
                "or a Scenarios tree; if the periods are independent, give each its own law."
            )
        else:
            raise self._forgotten(entries[until.argmax()])

    def _sort_process(
        self, process: MarkovSource | AutoregressiveSource, entries: Ints, stages: Ints, until: Ints
    ) -> None:
        names = self._names(entries)
        for back in np.flatnonzero(np.diff(stages) < 0)[:1]:
            first, second = (self._names(entries[[k]]) for k in (back, back + 1))
            raise ModelError(
                f"The law of {names} runs along its entries in their order, but {second} follows "
                f"{first} and belongs to an earlier period. Give each series a law of its own, as "
                "in smc.random_param(m.demand[product, :], ...)."
            )
        if isinstance(process, MarkovSource):
            refusal = ModelError(
                f"The Markov law of {names} has too many histories that must be told apart. Give "
                "its regimes different values in each period and the law one entry a period, and "
                "use no entry in a cost or coefficient of a much later period."
            )
        elif (obstacle := self._obstacle(process, entries, stages, until)) is None:
            return self._add_lags(process, entries, stages)
        elif process.noise.finite:
            refusal = ModelError(f"{obstacle} As a tree, it has too many paths.")
        else:
            raise obstacle
        if (layers := process_layers(process, entries, stages, until)) is None:
            raise refusal
        return self._add(layers, entries)

    def _obstacle(
        self, process: AutoregressiveSource, entries: Ints, stages: Ints, until: Ints
    ) -> ModelError | None:
        """Say why the process cannot be a state of a linear program."""
        if process.rho == 0 or not np.ptp(stages):
            late = entries[until > stages]
            return self._forgotten(late[0]) if len(late) else None
        for entry in entries[self._curved[entries] >= 0][:1]:
            return ModelError(
                f"Param {self._names(np.array([entry]))} has an Autoregressive law, and stands in "
                f"{self._place(self._curved[entry])}. The cost to come is then not convex in it, "
                "and no bound would hold. Use smc.Markov for it, or keep it to sums in limits and "
                "bounds."
            )
        parts = process.trend, process.rho, process.noise, process.start
        free = AutoregressiveSource(*parts, (-np.inf, np.inf), "noise")
        if np.any(free.low < process.clip[0]) or np.any(free.high > process.clip[1]):
            return ModelError(
                f"The Autoregressive law of {self._names(entries)} is clipped, so the next value "
                "is not linear in the last, and no bound would hold. Drop clip=, limit the noise "
                "so that the clip is never reached, or use smc.Markov."
            )
        return None

    def _add_lags(self, process: AutoregressiveSource, entries: Ints, stages: Ints) -> None:
        for own, fresh in innovations(process, stages):
            if own[0] and process.rho:
                self.anchor[entries[own]] = entries[own[0] - 1]
                self.gain[entries[own]] = process.rho ** np.arange(1.0, len(own) + 1)
            if atoms := fresh.paths():
                self.tables.append(Table(entries[own], atoms))

    def _add(self, layers: list[Layer], entries: Ints) -> None:
        if (after := layers[-1].stage + 1) < self._horizon.stages:
            merge = sparse.csr_array(np.ones((layers[-1].transitions.shape[1], 1)))
            layers = [*layers, Layer(after, entries[:0], np.zeros((0, 1)), merge)]
        for layer in layers:
            self._arcs[layer.stage] *= layer.transitions.nnz
            if self._arcs[layer.stage] > max(_MOST_ARCS, layer.transitions.nnz):
                raise ModelError(
                    f"With the law of {self._names(entries)}, the regimes, branches and remembered "
                    f"outcomes {self._horizon.when(layer.stage)} combine in more than "
                    f"{_MOST_ARCS:,} ways. Use fewer of them, or fewer old Params in later costs "
                    "and coefficients."
                )
        self.layers += layers

    def _warn_of_fan(self, layers: list[Layer], entries: Ints, stages: Ints) -> None:
        laws, sizes = self._horizon.distribution, [one.transitions.shape[1] for one in layers]
        first = next((one for one in layers if one.transitions.shape[1] > 1), layers[-1])
        later = entries[stages > first.stage]
        if first.values.shape[1] > _FAN * sizes[-1] and np.any(laws.low[later] < laws.high[later]):
            warnings.warn(
                f"The {sizes[-1]:,} paths of the Scenarios table of {self._names(entries)} part "
                f"{self._horizon.when(first.stage)} and hardly branch again. From then on the "
                "policy knows the whole future, so its cost is too optimistic. Give a tree whose "
                "paths share their beginnings, a law for each period, smc.Markov or "
                "smc.Autoregressive. To try a policy on these paths, use smc.evaluate.",
                SMCWarning,
                stacklevel=2,
            )

    def _forgotten(self, entry: int) -> ModelError:
        horizon = self._horizon
        return ModelError(
            f"Param {self._names(np.array([entry]))} is seen "
            f"{horizon.when(horizon.entry_stage[entry])}, and stands in "
            f"{self._place(self._last_use[entry])} {horizon.when(self._until[entry])}. The cost "
            "to come is then not convex in it, so it can be remembered only if it has few "
            "outcomes. Give it a smc.Discrete or smc.Markov law, or move it with smc.stage."
        )

    def _place(self, number: int) -> str:
        draft, piece = self._draft, self._draft.pieces[number]
        if piece["kind"] < Kind.COST:
            return str(draft.term_names(piece["term"][None])[0]) + " that is not linear"
        what = "the cost" if piece["kind"] == Kind.COST else "a coefficient"
        return f"{what} of '{draft.columns['name'][piece['column']]}'"

    def _names(self, entries: Ints) -> str:
        return listed((f"'{self._horizon.distribution.names[k]}'" for k in entries), most=3)
