"""Dyads of one kind: their ends are alike to the dyad rows and the rules, and so are their ties.

Where pairs are independent, one dyad of each kind stands for all, however large the network.
"""

from typing import NamedTuple

import numpy as np

from ergm_kernels.graphs.constraints import Constraints, inspect_pairs
from ergm_kernels.graphs.free_pairs import keys_of, pairs_of
from ergm_kernels.graphs.graph import BOTH, Graph, arcs_of
from ergm_kernels.model import CONSTANT, COVARIATE, FACTORED, MINUS_TWO, ONE, SELF, Model
from ergm_kernels.sampling.mixture import covariate_pairs
from pipeline.preprocess.network import distinct_keys, in_slices


class Kinds(NamedTuple):
    pairs: np.ndarray  # one of each
    counts: np.ndarray


def node_kinds(graph: Graph, model: Model, terms: np.ndarray) -> np.ndarray:
    """Give one number to the nodes that neither the free pairs nor some `terms` tell apart."""
    rows = [*model.dyad_rows, *model.factor_rows]
    read = {
        row[name]
        for row in rows
        if terms[row["term"]] and row["op"] not in (ONE, MINUS_TWO, SELF, CONSTANT, FACTORED)
        for name in ("column", "second", "third")
    }
    kinds = graph.nodes["role"].astype(np.int64)
    if len(graph.levels):
        kinds = kinds * len(graph.open_levels) + graph.levels
    for column in sorted(read - {row["column"] for row in rows if row["op"] == COVARIATE}):
        kinds = _crossed(kinds, model.attributes[:, column])
    if len(model.weights):
        by_network = np.unique(model.weights[:, terms], axis=0, return_inverse=True)[1]
        kinds = _crossed(kinds, by_network.ravel()[model.networks])
    return kinds


def count_by_kind(
    graph: Graph,
    model: Model,
    rules: Constraints,
    cover: tuple[np.ndarray, np.ndarray],
    most: float,
) -> Kinds | None:
    """Count the dyads within the groups of a `cover`, and those that it lists, if kinds are few."""
    groups, freed = cover
    kinds = _crossed(groups, node_kinds(graph, model, np.ones(len(model.when_empty), bool)))
    cells, named = _Cells(kinds, groups), _named(graph, model, rules)
    loops = np.arange(len(graph.nodes) * rules.loops)
    listed = distinct_keys(np.r_[named[cells.of(named) >= 0], freed, np.c_[loops, loops]])
    if cells.count + len(listed) > most:
        return None
    tied, alone = _tied(graph, rules, cells, listed), pairs_of(listed)
    left = cells.sizes()
    for pairs, counts in (tied, (alone, 1)):
        own = cells.of(pairs)
        np.subtract.at(left, own, counts * (own >= 0))
    untied = np.flatnonzero(left)
    return Kinds(
        np.r_[alone, tied.pairs, _one_untied(graph, rules, cells, untied, listed)],
        np.r_[np.ones(len(alone)), tied.counts, left[untied]],
    )


def _crossed(kinds: np.ndarray, values: np.ndarray) -> np.ndarray:
    codes = np.unique(values, return_inverse=True)[1]
    return np.unique(kinds * np.int64(len(codes)) + codes, return_inverse=True)[1]


class _Cells:
    """Numbers the pairs of node kinds within a group. A group's kinds must be consecutive."""

    def __init__(self, kinds: np.ndarray, groups: np.ndarray) -> None:
        self.kinds, self._nodes = kinds, np.argsort(kinds, kind="stable").astype(np.int32)
        self._sizes = np.bincount(kinds)
        self._first_node = np.cumsum(self._sizes) - self._sizes
        own = groups[self._nodes[self._first_node]]
        self._widths = (np.searchsorted(own, own, "right") - np.arange(len(own))) * (own >= 0)
        self._first_cell = np.cumsum(self._widths) - self._widths
        self.count = int(self._widths.sum())

    def of(self, pairs: np.ndarray) -> np.ndarray:
        """Each pair's cell, or -1 for a loop or a pair that is not within a group."""
        i, j = self.kinds[pairs.T]
        low, gap = np.minimum(i, j), abs(i - j)
        is_within = (gap < self._widths[low]) & (pairs[:, 0] != pairs[:, 1])
        return np.where(is_within, self._first_cell[low] + gap, -1)

    def sizes(self) -> np.ndarray:
        low, high = self._kinds_of(np.arange(self.count))
        return self._sizes[low] * (self._sizes[high] - (low == high)) // (1 + (low == high))

    def members(self, cells: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The pairs at some places in the cells' lists. A list has loops too, and repeats."""
        low, high = self._kinds_of(cells)
        row, column = np.divmod(places, self._sizes[high])
        ends = self._first_node[low] + row % self._sizes[low], self._first_node[high] + column
        return np.sort(self._nodes[np.column_stack(ends)], axis=1)

    def _kinds_of(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low = np.searchsorted(self._first_cell, cells, "right") - 1
        return low, low + cells - self._first_cell[low]


def _named(graph: Graph, model: Model, rules: Constraints) -> np.ndarray:
    """The dyads that some list names, so that each is a kind by itself."""
    in_factors = covariate_pairs(model._replace(dyad_rows=model.factor_rows))
    keys = [graph.exceptions, rules.unobserved, *covariate_pairs(model), *in_factors]
    return np.sort(pairs_of(np.concatenate(keys)), axis=1)


def _is_listed(pairs: np.ndarray, listed: np.ndarray) -> np.ndarray:
    keys = keys_of(pairs)
    return np.searchsorted(listed, keys, "right") > np.searchsorted(listed, keys)


def _tied(graph: Graph, rules: Constraints, cells: _Cells, listed: np.ndarray) -> Kinds:
    """Count the other tied dyads by their cell, and by whether the tie goes up, down or both."""
    counts, examples = np.zeros(3 * cells.count), np.zeros((3 * cells.count, 2), np.int32)
    for part in in_slices(len(arcs_of(graph))):
        arcs = arcs_of(graph)[part].astype(np.int32)
        is_mutual = (inspect_pairs(graph, rules, arcs)[0] == BOTH) & graph.directed
        goes_up = np.less(*cells.kinds[arcs.T]) & graph.directed
        pairs = np.sort(arcs, axis=1)
        own = 3 * cells.of(pairs) + np.where(is_mutual, 2, goes_up)
        kept = (own >= 0) & ~_is_listed(pairs, listed)
        np.add.at(counts, own[kept], 1 / (1 + is_mutual[kept]))
        examples[own[kept]] = pairs[kept]
    return Kinds(examples[counts > 0], counts[counts > 0].astype(np.int64))


def _one_untied(
    graph: Graph, rules: Constraints, cells: _Cells, wanted: np.ndarray, listed: np.ndarray
) -> np.ndarray:
    """Find in each wanted cell a dyad that is neither tied nor listed. There must be one."""
    found, tried = np.full((len(wanted), 2), -1, np.int32), 0
    while len(lacking := np.flatnonzero(found[:, 0] < 0)):
        places = np.tile(np.arange(tried, tried := 2 * tried + 1), len(lacking))
        seeking = np.repeat(lacking, len(places) // len(lacking))
        pairs = cells.members(wanted[seeking], places)
        is_plain = (inspect_pairs(graph, rules, pairs)[0] == 0) & (pairs[:, 0] != pairs[:, 1])
        is_plain &= ~_is_listed(pairs, listed)
        found[seeking[is_plain]] = pairs[is_plain]
    return found
