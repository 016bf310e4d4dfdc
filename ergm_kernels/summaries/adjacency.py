"""Sorted neighbour lists, with the nodes renumbered by rising degree.

Walking only towards higher numbers then never fans out from a hub. The lists do not depend on the
order of the arcs, so neither does a sample drawn from them.
"""

from typing import NamedTuple

import numpy as np

from ergm_kernels.compiling.jit import kernel, prefetch

# How a node is tied to a neighbour. An undirected tie is MUTUAL.
OUT, IN, MUTUAL = 1, 2, 3
_AHEAD = 12  # steps, so that the cache misses of a large network overlap
MAX_NODES = 2**29  # a node and a direction share an int32 while the lists are built


class Lists(NamedTuple):
    """The list of node i is `nodes[start[i] : start[i + 1]]`."""

    start: np.ndarray  # int64
    nodes: np.ndarray  # int32

    @property
    def lengths(self) -> np.ndarray:
        return self.start[1:] - self.start[:-1]


class Adjacency(NamedTuple):
    neighbours: Lists  # tied either way
    direction: np.ndarray  # uint8, beside neighbours.nodes
    successors: Lists
    predecessors: Lists
    original: np.ndarray  # each node's number in the arcs given
    loops: int
    directed: bool
    network: np.ndarray  # of each node. No pair or triad counts that spans two of them

    @property
    def n_nodes(self) -> int:
        return len(self.original)

    @property
    def orders(self) -> int:
        """How many ordered pairs stand for one of this network's pairs."""
        return 1 if self.directed else 2

    def count_pairs(self, nodes: np.ndarray | slice = slice(None)) -> int:
        sizes = np.bincount(self.network[nodes])
        return int(sizes @ (sizes - 1)) // self.orders


def build_adjacency(
    n_nodes: int, arcs: np.ndarray, directed: bool, network_of: np.ndarray
) -> Adjacency:
    # numba would compile once more for a read-only array, so every array is passed as one.
    arcs = np.ascontiguousarray(arcs, np.int32).view()
    arcs.flags.writeable = False
    ends = np.zeros(n_nodes, np.int64)
    loops = _count_ends(arcs, ends)
    original = np.argsort(ends, kind="stable")
    number = np.empty(n_nodes, np.int32)
    number[original] = np.arange(n_nodes)
    start = _starts(ends[original])

    unsorted = np.empty(start[-1], np.int32)
    _scatter(arcs, number, directed, start.copy(), unsorted)
    n_arcs = len(arcs) - loops
    del arcs  # which frees them, if the caller has not kept them
    entries = np.empty_like(unsorted)
    _sort_by_transposing(start, unsorted, start.copy(), entries)
    del unsorted
    direction = np.empty(len(entries), np.uint8)
    _merge_mutual(start, entries, direction)
    entries.resize(start[-1], refcheck=False)
    direction.resize(start[-1], refcheck=False)
    neighbours = Lists(start, entries)

    successors = predecessors = neighbours
    if directed:
        successors, predecessors = (
            _one_way(neighbours, direction, way, n_arcs) for way in (OUT, IN)
        )
    network = network_of[original] if len(network_of) else np.zeros(n_nodes, np.int32)
    return Adjacency(
        neighbours, direction, successors, predecessors, original, loops, directed, network
    )


def _starts(lengths: np.ndarray) -> np.ndarray:
    start = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=start[1:])
    return start


def _one_way(neighbours: Lists, direction: np.ndarray, way: int, n_arcs: int) -> Lists:
    start, nodes = np.zeros_like(neighbours.start), np.empty(n_arcs + 1, np.int32)
    _select(*neighbours, direction, way, start, nodes)
    return Lists(start, nodes[: start[-1]])


@kernel
def _count_ends(arcs: np.ndarray, ends: np.ndarray) -> int:
    loops = 0
    for arc in range(len(arcs)):
        prefetch(ends, arcs[min(arc + 3 * _AHEAD, len(arcs) - 1), 1])
        if arcs[arc, 0] == arcs[arc, 1]:
            loops += 1
        else:
            ends[arcs[arc, 0]] += 1
            ends[arcs[arc, 1]] += 1
    return loops


@kernel
def _scatter(
    arcs: np.ndarray, number: np.ndarray, directed: bool, free: np.ndarray, entries: np.ndarray
) -> None:
    """List each arc at both ends, with its direction as the *other* end sees it."""
    last = len(arcs) - 1
    for arc in range(len(arcs)):
        prefetch(number, arcs[min(arc + 3 * _AHEAD, last), 1])
        prefetch(free, number[arcs[min(arc + 2 * _AHEAD, last), 1]])
        prefetch(entries, free[number[arcs[min(arc + _AHEAD, last), 1]]])
        i, j = number[arcs[arc, 0]], number[arcs[arc, 1]]
        if i != j:
            entries[free[i]] = j << 2 | (IN if directed else MUTUAL)
            entries[free[j]] = i << 2 | (OUT if directed else MUTUAL)
            free[i] += 1
            free[j] += 1


@kernel
def _sort_by_transposing(
    start: np.ndarray, unsorted: np.ndarray, free: np.ndarray, entries: np.ndarray
) -> None:
    last = len(unsorted) - 1
    for i in range(len(start) - 1):
        for slot in range(start[i], start[i + 1]):
            prefetch(free, unsorted[min(slot + 4 * _AHEAD, last)] >> 2)
            prefetch(entries, free[unsorted[min(slot + 2 * _AHEAD, last)] >> 2])
            j = unsorted[slot] >> 2
            entries[free[j]] = i << 2 | unsorted[slot] & MUTUAL
            free[j] += 1


@kernel
def _merge_mutual(start: np.ndarray, entries: np.ndarray, direction: np.ndarray) -> None:
    """In place, leave one entry a neighbour, and move the direction bits to their own array."""
    kept = first = 0
    for i in range(len(start) - 1):
        previous = -1
        for slot in range(first, start[i + 1]):
            j, way = entries[slot] >> 2, entries[slot] & MUTUAL
            if j == previous:
                direction[kept - 1] |= way
            else:
                entries[kept], direction[kept], previous = j, way, j
                kept += 1
        first, start[i + 1] = start[i + 1], kept


@kernel
def _select(
    start: np.ndarray,
    nodes: np.ndarray,
    direction: np.ndarray,
    way: int,
    new_start: np.ndarray,
    new_nodes: np.ndarray,
) -> None:
    """Copy the entries tied `way`. To spare a branch, it writes one place beyond the last."""
    kept = 0
    for i in range(len(start) - 1):
        for slot in range(start[i], start[i + 1]):
            new_nodes[kept] = nodes[slot]
            kept += direction[slot] & way != 0
        new_start[i + 1] = kept
