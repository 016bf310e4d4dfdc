"""Pairs by the length of their shortest path, from 64 breadth-first searches at a time."""

from typing import NamedTuple

import numpy as np

from ergm_kernels.compiling.jit import inline, kernel, prefetch
from ergm_kernels.summaries.adjacency import Adjacency, Lists
from ergm_kernels.summaries.intervals import Draws, Estimates, estimate
from ergm_kernels.summaries.result import Bin, Distribution, Uncertainty, occupied_bins

EXACT_STEPS = 1_000_000_000  # arcs followed, were the searches made one by one
FEWEST_SOURCES = 1024
UNREACHABLE = "unreachable"

_WIDTH = 64  # searches in a machine word, a bit each
_TOTAL, _SQUARES, _LEAST, _MOST, _SOURCES = range(5)
_LOOK_AHEAD = 8
_GATHER_ADVANTAGE = 8  # about how much less an arc costs in `_gather` than in `_spread`


class _Search(NamedTuple):
    """The searches' working space. Its first three arrays hold a word a node, and are left zero."""

    seen: np.ndarray
    leaving: np.ndarray
    arriving: np.ndarray
    frontier: np.ndarray
    touched: np.ndarray
    visited: np.ndarray
    digits: np.ndarray  # 64 counters side by side: word d holds binary digit d of each
    reached: np.ndarray


def geodesic_distances(
    graph: Adjacency,
    component: np.ndarray,
    rng: np.random.Generator,
    draws: int | None,
    fewest_sources: int | None,
) -> tuple[Distribution, dict[Bin, Uncertainty]]:
    """Count the pairs at each distance. `component` numbers each node's weak component."""
    pairs, out_degree = graph.count_pairs(), graph.successors.lengths
    n_arcs = len(graph.successors.nodes)
    senders = np.flatnonzero(out_degree)
    steps = np.bincount(component, out_degree)[component[senders]].sum()
    if draws is None and steps > EXACT_STEPS:
        affordable = max(fewest_sources or FEWEST_SOURCES, int(len(senders) * EXACT_STEPS / steps))
        draws = affordable if affordable < len(senders) else None

    if draws is None or n_arcs == 0:
        histogram = _search(graph, senders)[:, _TOTAL].astype(np.int64) // graph.orders
        unreachable, histogram[0] = pairs - int(histogram[0]), 0
        return occupied_bins(histogram) | {UNREACHABLE: unreachable}, {}

    tally = _search(graph, rng.choice(senders, draws))
    tally[tally[:, _SOURCES] < draws, _LEAST] = 0
    sizes = np.bincount(component)

    def estimates(distances: slice) -> Estimates:
        found = Draws(draws, *tally[distances, :_SOURCES].T)
        return estimate(found, sizes.max() - 1, len(senders) / graph.orders)

    counts, sampled = estimates(slice(2, None)).by_bin(list(range(2, len(tally))), pairs)
    counts = {1: n_arcs // graph.orders} | counts
    if not graph.directed:
        return counts | {UNREACHABLE: pairs - int(sizes @ (sizes - 1)) // 2}, sampled
    apart = estimates(slice(1)).taken_from(pairs).by_bin([UNREACHABLE], pairs)
    return counts | apart[0], sampled | apart[1]


def _search(graph: Adjacency, sources: np.ndarray) -> np.ndarray:
    """Tally the sources' counts of nodes at each distance; in row 0, at any distance."""
    n = graph.n_nodes
    space = _Search(
        *np.zeros((3, n), np.int64),
        *np.empty((3, n + 1), np.int32),
        *np.zeros((2, _WIDTH), np.int64),
    )
    tally = np.zeros((n + 1, 5))
    longest = _search_all(graph.successors, graph.predecessors, sources, space, tally)
    return tally[: longest + 1]


@inline
def _record(tally: np.ndarray, distance: int, count: int) -> None:
    if tally[distance, _SOURCES] == 0 or count < tally[distance, _LEAST]:
        tally[distance, _LEAST] = count
    if count > tally[distance, _MOST]:
        tally[distance, _MOST] = count
    tally[distance, _TOTAL] += count
    tally[distance, _SQUARES] += count * count
    tally[distance, _SOURCES] += 1


@inline
def _spread(successors: Lists, space: _Search, n_frontier: int) -> int:
    """Pass the frontier's searches along its arcs. Returns how many nodes they touch."""
    start, nodes = successors
    n_touched = 0
    for index in range(n_frontier):
        if index + 2 * _LOOK_AHEAD < n_frontier:
            prefetch(start, space.frontier[index + 2 * _LOOK_AHEAD])
            prefetch(nodes, start[space.frontier[index + _LOOK_AHEAD]])
        i = space.frontier[index]
        searches = space.leaving[i]
        for slot in range(start[i], start[i + 1]):
            j = nodes[slot]
            space.touched[n_touched] = j
            n_touched += space.arriving[j] == 0
            space.arriving[j] |= searches
    return n_touched


@inline
def _gather(predecessors: Lists, space: _Search, all_searches: int) -> int:
    """Pull the frontier's searches from each node's predecessors, reading the network in order."""
    start, nodes = predecessors
    n_touched, ahead, last = 0, np.uint64(4 * _LOOK_AHEAD), np.uint64(len(nodes) - 1)
    for j in range(len(start) - 1):
        if space.seen[j] != all_searches:
            searches = 0
            for slot in range(np.uint64(start[j]), np.uint64(start[j + 1])):
                prefetch(space.leaving, nodes[min(slot + ahead, last)])
                searches |= space.leaving[np.uint32(nodes[slot])]  # unsigned: no wrap-around test
            space.arriving[j], space.touched[n_touched] = searches, j
            n_touched += searches != 0
    return n_touched


@inline
def _count_one(digits: np.ndarray, searches: int) -> int:
    """Add one to the counter of each of these searches. Returns how many digits it used."""
    digit = 0
    while searches:
        digits[digit], searches = digits[digit] ^ searches, digits[digit] & searches
        digit += 1
    return digit


@inline
def _record_level(space: _Search, n_digits: int, tally: np.ndarray, distance: int) -> None:
    for bit in range(_WIDTH):
        count = 0
        for digit in range(n_digits):
            count |= (space.digits[digit] >> bit & 1) << digit
        if count:
            _record(tally, distance, count)
            space.reached[bit] += count
    for digit in range(n_digits):
        space.digits[digit] = 0


@kernel
def _search_all(
    successors: Lists, predecessors: Lists, sources: np.ndarray, space: _Search, tally: np.ndarray
) -> int:
    """Search from each source, and return the longest distance met."""
    longest, whole = 0, len(successors.start) + len(successors.nodes)
    for first in range(0, len(sources), _WIDTH):
        width = min(_WIDTH, len(sources) - first)
        n_frontier = all_searches = 0
        for bit in range(width):
            i = sources[first + bit]
            space.frontier[n_frontier] = space.visited[n_frontier] = i
            n_frontier += space.seen[i] == 0
            space.seen[i] |= 1 << bit
            space.leaving[i] |= 1 << bit
            all_searches |= 1 << bit

        n_visited, distance = n_frontier, 0
        while n_frontier:
            arcs = 0
            for i in space.frontier[:n_frontier]:
                arcs += successors.start[i + 1] - successors.start[i]
            if arcs * _GATHER_ADVANTAGE > whole:
                n_touched = _gather(predecessors, space, all_searches)
            else:
                n_touched = _spread(successors, space, n_frontier)
            for i in space.frontier[:n_frontier]:
                space.leaving[i] = 0

            n_frontier = n_digits = 0
            for index in range(n_touched):
                j = space.touched[index]
                new = space.arriving[j] & ~space.seen[j]
                space.arriving[j] = 0
                if new:
                    space.frontier[n_frontier] = space.visited[n_visited] = j
                    n_frontier += 1
                    n_visited += space.seen[j] == 0
                    space.seen[j] |= new
                    space.leaving[j] = new
                    n_digits = max(n_digits, _count_one(space.digits, new))
            distance += n_frontier > 0
            _record_level(space, n_digits, tally, distance)
        longest = max(longest, distance)

        for index in range(n_visited):
            space.seen[space.visited[index]] = 0
        for bit in range(width):
            _record(tally, 0, space.reached[bit])
            space.reached[bit] = 0
    return longest
