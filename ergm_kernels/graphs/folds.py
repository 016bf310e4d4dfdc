"""A graph in which only one fold of the pairs may change.

Every node has a random colour, and a pair's fold is the sum of its two colours, modulo the number
of folds. So a node's partners in a fold are the nodes of one colour. A fold's graph has every arc
in its lists of neighbours, but only the fold's own in its flat list.
"""

from typing import NamedTuple

import numpy as np

from ergm_kernels.compiling.jit import inline, int64, kernel, uint64
from ergm_kernels.compiling.references import pass_by_reference
from ergm_kernels.graphs.constraints import IN_DEGREES, OUT_DEGREES, Constraints
from ergm_kernels.graphs.graph import (
    OUT,
    Graph,
    add_arc,
    entry_at,
    has_room,
    list_of,
    movable_arcs,
    remove_arc,
    repack,
    tie_between,
)

_COLOUR_STREAM = 2**32 - 1  # no chain has this number


class Fold(NamedTuple):
    colours: np.ndarray  # int32, by node
    n_folds: int
    number: int  # from 0

    def holds(self, pairs: np.ndarray) -> np.ndarray:
        return self.colours[pairs].sum(axis=1) % self.n_folds == self.number


pass_by_reference(Fold)


class FoldState(NamedTuple):
    """All that a chain on a fold changes in its graph, down to the order."""

    arcs: np.ndarray
    n_untouched: int
    lists: np.ndarray  # of the arcs' ends, one after another


def fold_of(n_nodes: int, seed: int, n_folds: int, number: int) -> Fold:
    """Colour the nodes evenly. Fold f of K is made of folds f, f + K, … of 2K, 3K, …"""
    # Raw bits, since numpy may change its shuffle from one version to the next.
    bits = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(_COLOUR_STREAM,)))
    ranks = np.sort(bits.random_raw(n_nodes) >> 30 << 30 | np.arange(n_nodes, dtype=np.uint64))
    return Fold(((ranks & 2**30 - 1) % n_folds).astype(np.int32), n_folds, number)


@inline
def partner_colour(fold: Fold, node: int) -> int:
    colour = fold.number - fold.colours[node]
    return colour + fold.n_folds * (colour < 0)


def empty_fold(graph: Graph, fold: Fold) -> tuple[Graph, np.ndarray]:
    """Take out the fold's arcs that may change. Returns what is left, and those arcs.

    It takes over the graph's arrays, and does not read its flat list.
    """
    arcs = arcs_in(graph, fold)
    movable = graph.are_free(arcs)
    listed = np.zeros((len(arcs) + len(arcs) // 2 + 64, 2), np.uint32)
    listed[: len(arcs)] = np.r_[arcs[~movable], arcs[movable]]
    graph, header = graph._replace(arcs=listed), graph.header
    header["arcs"] = len(arcs)
    header["fixed"] = header["untouched_end"] = (~movable).sum()
    while not _remove_movable_arcs(graph):
        graph = repack(graph)
    return graph, arcs[movable]


def fill_fold(graph: Graph, arcs: np.ndarray) -> Graph:
    """Give an empty fold its first arcs."""
    done = 0
    while (done := done + _add_arcs(graph, arcs[done:])) < len(arcs):
        graph = repack(graph)
    graph.header["untouched_end"] = graph.header["arcs"]
    return graph


def state_of_fold(graph: Graph) -> FoldState:
    header = graph.header[0]
    arcs, untouched = movable_arcs(graph), int(header["untouched_end"] - header["fixed"])
    return FoldState(arcs, untouched, graph.pool[_places_of_lists(graph, arcs)])


def restore_fold(graph: Graph, state: FoldState) -> Graph:
    """Fill an empty fold. Its entries follow the fixed ones in each list, which never move."""
    graph = fill_fold(graph, state.arcs)
    graph.header["untouched_end"] = graph.header["fixed"] + state.n_untouched
    graph.pool[_places_of_lists(graph, state.arcs)] = state.lists
    return graph


def arcs_in(graph: Graph, fold: Fold | None = None) -> np.ndarray:
    """The arcs of a fold, or of the whole graph, read from the lists of neighbours."""
    fold = fold or Fold(np.zeros(len(graph.nodes), np.int32), 1, 0)
    # Pages that are never touched cost nothing.
    arcs = np.empty((int(graph.nodes["sent"].sum()) + 1, 2), np.int32)
    return arcs[: _list_arcs(graph, fold, fold.colours.astype(np.uint8), arcs)]


def _places_of_lists(graph: Graph, arcs: np.ndarray) -> np.ndarray:
    ends = graph.nodes[np.unique(arcs)]
    count = ends["count"].astype(np.int64)
    return np.repeat(ends["start"] - np.cumsum(count) + count, count) + np.arange(count.sum())


@kernel
def _list_arcs(graph: Graph, fold: Fold, low_bytes: np.ndarray, arcs: np.ndarray) -> int:
    """List a fold's arcs. The colours' `low_bytes` are read first, since they fit the cache."""
    found = 0
    for i in range(len(graph.nodes)):
        wanted, (start, end) = partner_colour(fold, i), list_of(graph, i)
        if graph.nodes[i].looped and fold.colours[i] == wanted:
            arcs[found, 0], arcs[found, 1] = i, i
            found += 1
        for position in range(start, end):
            j = entry_at(graph, position) >> 2
            if low_bytes[uint64(j)] == wanted & 255 and fold.colours[j] == wanted:
                arcs[found, 0], arcs[found, 1] = i, j
                found += entry_at(graph, position) & OUT if graph.directed else i < j
    return found


@kernel
def _remove_movable_arcs(graph: Graph) -> bool:
    """Remove the arcs that may change, or return False where the graph needs room first."""
    for index in range(graph.header[0].arcs - 1, graph.header[0].fixed - 1, -1):
        if not has_room(graph):
            return False
        remove_arc(graph, index)
    return True


@kernel
def _add_arcs(graph: Graph, arcs: np.ndarray) -> int:
    """Add the arcs while there is room, and return how many were added."""
    for k in range(len(arcs)):
        if not has_room(graph):
            return k
        i, j = int64(arcs[k, 0]), int64(arcs[k, 1])
        add_arc(graph, i, j, tie_between(graph, i, j) != 0)
    return len(arcs)


def degrees_and_partners(graph: Graph, rules: Constraints) -> tuple[np.ndarray, np.ndarray]:
    """Under fixed degrees, each node's arcs that may change, and how many partners it may have."""
    nodes, end = graph.nodes, int(rules.fixed == IN_DEGREES)
    colours = rules.colours if len(rules.colours) else np.zeros(len(nodes), np.int32)
    fold = Fold(colours, rules.n_folds, rules.fold)
    first = nodes["wave"].astype(np.int64) * rules.block_diagonal * fold.n_folds
    own, wanted = first + colours, first + (fold.number - colours) % fold.n_folds
    partners = graph.free.partners(nodes["role"], own, wanted, rules.loops, end)
    arcs = movable_arcs(graph)
    return np.bincount(arcs[fold.holds(arcs), end], minlength=len(nodes)), partners


def arcs_without_a_swap(graph: Graph, rules: Constraints) -> int:
    """With fixed degrees, count the arcs of nodes that are tied to every partner open to them."""
    if rules.fixed not in (OUT_DEGREES, IN_DEGREES):
        return 0
    degrees, partners = degrees_and_partners(graph, rules)
    return int(degrees[degrees == partners].sum())
