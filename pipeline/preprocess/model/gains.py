"""What the statistics that add up over pairs would gain if a pair, or two, were tied otherwise.

A sum v·z of such statistics is at its greatest just when no gain g has v·g > 0. So a pass over
the pairs proves that an estimate is infinite. Degree bounds are ignored, which only adds gains.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ergm_kernels.counting.changes import dyad_values
from ergm_kernels.graphs.constraints import (
    DEGREES,
    EDGES,
    IN_DEGREES,
    are_unobserved,
    inspect_pairs,
)
from ergm_kernels.graphs.free_pairs import pairs_of
from ergm_kernels.graphs.graph import BOTH, IN, OUT, Graph, arcs_of, movable_arcs
from ergm_kernels.model import COVARIATE
from ergm_kernels.sampling.mixture import covariate_pairs
from ergm_kernels.terms.forms import Dyad
from pipeline.preprocess.model.dyad_kinds import node_kinds
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.network import in_slices

_MOST_NODES = 1000  # whose pairs are all visited
_PAIRS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Gains:
    """Each row of gains has a column for every term, which is 0 unless the term is dyadic."""

    problem: Problem
    graph: Graph
    untied: bool = False  # every pair stands for an observed, untied one between nodes like its own

    @property
    def terms(self) -> np.ndarray:
        """Which terms' gains are known. A swap of two arcs may also change a mutual pair."""
        return np.array(
            [
                all(
                    isinstance(row, Dyad) and not (row.mutual_only and self.problem.rules.fixed)
                    for row in term.kind.rows
                )
                for term in self.problem.terms
            ]
        )

    def of(self, pairs: np.ndarray, direction: np.ndarray) -> Iterator[np.ndarray]:
        """The gains of some pairs. Under constraints.fixed, those of the swaps best for v·z."""
        given_up = self._least_arcs(direction) if self.problem.rules.fixed else None
        for part in in_slices(len(pairs), _PAIRS_AT_ONCE):
            own = np.ascontiguousarray(pairs[part], np.int32)
            rows = self._of_states(own) if given_up is None else self._of_swaps(own, given_up)
            yield rows[rows.any(axis=1)]

    def examples(self, direction: np.ndarray) -> Iterator[np.ndarray]:
        """The gains of all pairs; in a large network, of the ties and of pairs of every kind."""
        for pairs in (*self._marked_pairs(), _pairs_among(self._nodes_by_kind(direction)[0])):
            yield from self.of(pairs, direction)

    def all(self, direction: np.ndarray) -> Iterator[np.ndarray] | None:
        """Every gain in the terms of `direction`, and perhaps more. None if there are too many."""
        nodes, is_each_kind_twice = self._nodes_by_kind(direction)
        if len(nodes) == len(self.graph.nodes):
            return self.of(_pairs_among(nodes), direction)
        factors = self.problem.model.factor_rows
        is_filtered = (factors["op"][direction[factors["term"]] != 0] == COVARIATE).any()
        if is_filtered or not is_each_kind_twice:  # pairs of one kind may then differ
            return None
        parts = [self.of(pairs, direction) for pairs in self._marked_pairs()]
        parts.append(replace(self, untied=True).of(_pairs_among(nodes), direction))
        return (rows for part in parts for rows in part)

    def _marked_pairs(self) -> Iterator[np.ndarray]:
        """The pairs that differ from others between like nodes: tied, excepted or a covariate's."""
        yield arcs_of(self.graph)
        yield from map(pairs_of, (self.graph.exceptions, *covariate_pairs(self.problem.model)))

    def _nodes_by_kind(self, direction: np.ndarray) -> tuple[np.ndarray, bool]:
        """Some nodes of each kind that the terms tell apart, and whether none was passed over."""
        # The terms fixed at -inf are left out, since a kind's other pairs may not be forbidden.
        kinds = node_kinds(self.graph, self.problem.model, direction != 0)
        order = np.argsort(kinds, kind="stable")
        ranks = np.arange(len(order)) - np.searchsorted(kinds[order], kinds[order])
        chosen = order[np.argsort(ranks, kind="stable")[:_MOST_NODES]]
        return chosen, (ranks < 2).sum() <= _MOST_NODES

    def _values(self, pairs: np.ndarray, mutual_only: bool = False) -> np.ndarray:
        model = self.problem.model
        if self.untied:
            rows = model.dyad_rows[model.dyad_rows["op"] != COVARIATE]
            model = model._replace(dyad_rows=rows, earlier=model.earlier[:0])
        return dyad_values(model, pairs, mutual_only)

    def _ties(self, pairs: np.ndarray) -> np.ndarray:
        return inspect_pairs(self.graph, self.problem.rules, pairs)[0] * (not self.untied)

    def _free_and_hidden(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mark the arcs that may change and were observed, and those that may and were not."""
        rules, (senders, receivers) = self.problem.rules, self.graph.nodes[pairs.T]
        free, may = self.graph.free, (pairs[:, 0] != pairs[:, 1]) | rules.loops
        if self.untied:
            rules = rules._replace(unobserved=rules.unobserved[:0])
            free = free._replace(exceptions=free.exceptions[:0])
        elif rules.snowball or rules.block_diagonal:
            may &= abs(senders["wave"] - receivers["wave"]) <= rules.snowball
        may &= free.holds(pairs, self.graph.nodes["role"])
        hidden = are_unobserved(self.graph, rules, pairs)
        return may & ~hidden, may & hidden

    def _is_forbidden(self, gains: np.ndarray) -> np.ndarray:
        forbidding = np.isinf(self.problem.fixed) & (not self.untied)
        return np.count_nonzero(gains[:, forbidding] > 0, axis=1) > 0

    def _of_states(self, pairs: np.ndarray) -> np.ndarray:
        forward, (free, hidden) = self._values(pairs), self._free_and_hidden(pairs)
        states = {0: 0 * forward, BOTH: forward}
        if self.graph.directed:
            turned = np.ascontiguousarray(pairs[:, ::-1])
            states = {0: 0 * forward, OUT: forward, IN: self._values(turned)}
            if not self.problem.rules.no_mutual:
                states[BOTH] = forward + states[IN] + self._values(pairs, mutual_only=True)
            back = np.array(self._free_and_hidden(turned)) & (pairs[:, 0] != pairs[:, 1])
            free, hidden = OUT * np.array([free, hidden]) + IN * back
        else:
            free, hidden = BOTH * free, BOTH * hidden
        ties, found = self._ties(pairs), []
        for old, before in states.items():  # an unobserved arc may be there or not
            is_so = (ties ^ old) & ~hidden == 0
            for new, after in states.items():
                rows = is_so & ((old ^ new) & ~free == 0) & (old != new)
                found.append(after[rows] - before[rows])
        gains = np.concatenate(found)
        return gains[~self._is_forbidden(gains)]

    def _groups(self, pairs: np.ndarray) -> np.ndarray:
        """Number the arcs' groups: if one end is fixed, an arc replaces one of its group."""
        fixed = self.problem.rules.fixed
        return pairs[:, int(fixed == IN_DEGREES)] * (
            fixed not in (EDGES, DEGREES) and not self.untied
        )

    def _least_arcs(self, direction: np.ndarray) -> np.ndarray:
        """For each group, the arc that adds least to v·z, or -1 twice."""
        arcs = movable_arcs(self.graph)
        model, parts = self.problem.model, in_slices(len(arcs), _PAIRS_AT_ONCE)
        sums = np.concatenate([dyad_values(model, arcs[part], False) @ direction for part in parts])
        arcs = arcs[np.argsort(sums, kind="stable")]
        groups, first = np.unique(self._groups(arcs), return_index=True)
        least = np.full((len(self.graph.nodes), 2), -1, np.int32)
        least[groups] = arcs[first]
        return least

    def _of_swaps(self, pairs: np.ndarray, given_up: np.ndarray) -> np.ndarray:
        old = given_up[self._groups(pairs)]
        is_open = (
            self._free_and_hidden(pairs)[0] & (self._ties(pairs) & OUT == 0) & (old[:, 0] >= 0)
        )
        gains = self._values(pairs[is_open]) - dyad_values(self.problem.model, old[is_open], False)
        return gains[~(self._is_forbidden(gains * self.terms))]


def _pairs_among(nodes: np.ndarray) -> np.ndarray:
    return np.c_[np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes))]
