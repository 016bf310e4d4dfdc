"""How many pairs, and how many arcs, of a directed graph have each number of shared partners.

In a sparse graph most two-paths are the only one between their ends. For each node u, a small
table finds the v > u that may be reached twice, or are tied to u. Only those are counted exactly,
and the number of the others follows from the degrees.
"""

import numpy as np

from ergm_kernels.compiling.jit import inline, int64, kernel, prefetch, uint64
from ergm_kernels.compiling.vectors import LANES, first_lane, lanes_stamped
from ergm_kernels.graphs.graph import (
    BOTH,
    IN,
    OUT,
    Graph,
    arcs_of,
    build_graph,
    entry_at,
    list_of,
    turned,
)

MOST_NEIGHBOURS = 2**16 - 1  # a pair's four counts share 64 bits
# The kinds of partner w of a pair (u, v), as direction bits: u's to w << 2 | v's to w.
KINDS = (OUT << 2 | IN, IN << 2 | OUT, IN << 2 | IN, OUT << 2 | OUT)
_SLOTS = 2**17 - 1
_SMALL = 3  # four counts up to this make a pattern of 8 bits, which is quicker to tally
_LARGE_BITS = ~sum(_SMALL << 16 * kind for kind in range(4))


def partner_census(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Count the pairs and the arcs of a graph without loops, by kind and number of partners.

    The first two kinds of pair are one kind in its two orders, and only their sum has a meaning.
    Pairs with no partner are not counted.
    """
    if not _lists_ascend(graph):
        graph = build_graph(len(graph.nodes), arcs_of(graph))
    sent, received, count = (graph.nodes[k].astype(np.int64) for k in ("sent", "received", "count"))
    pairs, ties = np.zeros((2, len(KINDS), max(count.max(), _SMALL) + 1), np.int64)
    patterns = np.zeros((_SMALL + 1) ** 4, np.int64)
    # By a two-path's direction bits, in which v's are as w sees them.
    as_seen = [bits & 12 | (bits & OUT) << 1 | (bits & IN) >> 1 for bits in range(16)]
    steps = [sum((b & kind == kind) << 16 * k for k, kind in enumerate(KINDS)) for b in as_seen]
    # numpy's large arrays get large pages, and numba's do not. Untouched ones cost nothing.
    rests = np.stack([graph.nodes["start"], graph.nodes["start"] + count], axis=1)
    counts, paths = np.zeros(len(count), np.int64), np.zeros(count.sum(), np.int64)
    _count(graph, np.array(steps), rests, counts, paths, patterns, pairs, ties)
    for kind in range(len(KINDS)):
        np.add.at(pairs[kind], np.arange(len(patterns)) >> 2 * kind & _SMALL, patterns)
    counted = pairs @ np.arange(pairs.shape[1])
    pairs[0, 1] += sent @ received - (sent + received - count).sum() - counted[:2].sum()
    pairs[2, 1] += sent @ (sent - 1) // 2 - counted[2]
    pairs[3, 1] += received @ (received - 1) // 2 - counted[3]
    pairs[:, 0] = 0
    return pairs, ties


@kernel
def _lists_ascend(graph: Graph) -> bool:
    for node in range(len(graph.nodes)):
        start, end = list_of(graph, node)
        for position in range(start + 1, end):
            if entry_at(graph, position) < entry_at(graph, position - 1):
                return False
    return True


@kernel
def _count(
    graph: Graph,
    steps: np.ndarray,
    rests: np.ndarray,
    counts: np.ndarray,
    paths: np.ndarray,
    patterns: np.ndarray,
    pairs: np.ndarray,
    ties: np.ndarray,
) -> None:
    """Tally each node u's pairs. `rests` spans the part of each list that lies beyond u."""
    seen, once = np.zeros(_SLOTS + 1, np.uint8), 0
    for u in range(len(graph.nodes)):
        once += 2  # a stamp; one more means twice
        if once > 254:
            seen[:], once = 0, 2
        _see_paths(graph, rests, seen, once, u)
        n_paths = _list_paths(graph, rests, seen, once + 1, u, counts, paths)
        for k in range(n_paths):
            counts[uint64(paths[k] >> 4)] += steps[paths[k] & 15]
        start, end = list_of(graph, u)
        for position in range(start, end):
            v, direction = entry_at(graph, position) >> 2, entry_at(graph, position) & BOTH
            for kind in range(4 if v > u else 0):
                count = counts[v] >> 16 * kind & MOST_NEIGHBOURS
                ties[kind, count] += direction & OUT
                ties[kind ^ 1 if kind < 2 else kind, count] += turned(direction) & OUT
        for k in range(n_paths):
            v = uint64(paths[k] >> 4)
            paths[k], counts[v] = counts[v], 0
        for k in range(n_paths):
            packed = paths[k]
            if packed & _LARGE_BITS:
                for kind in range(4):
                    pairs[kind, packed >> 16 * kind & MOST_NEIGHBOURS] += 1
            else:
                patterns[(packed | packed >> 14 | packed >> 28 | packed >> 42) & 255] += 1


@inline
def _slot(graph: Graph, position: int) -> int:
    return uint64(entry_at(graph, position) >> 2 & _SLOTS)


@inline
def _see_paths(graph: Graph, rests: np.ndarray, seen: np.ndarray, once: int, u: int) -> None:
    ahead, ahead_end = list_of(graph, min(u + 2, len(graph.nodes) - 1))
    for position in range(ahead, ahead_end):
        prefetch(rests, 2 * (entry_at(graph, position) >> 2))
    start, end = list_of(graph, u)
    for position in range(start, end):
        seen[_slot(graph, position)] = once
    for position in range(start, end):
        w = uint64(entry_at(graph, position) >> 2)
        if position + 4 < end:
            _fetch_rest(graph, rests, position + 4)
        rests[w, 0] += 1
        for k in range(rests[w, 0], rests[w, 1], 4):
            # Loads before stores, as in partners._mark. What lies beyond the end does no harm.
            a, b = _slot(graph, k), _slot(graph, k + 1)
            c, d = _slot(graph, k + 2), _slot(graph, k + 3)
            seen[a] = once + (seen[a] >= once)
            seen[b] = once + (seen[b] >= once)
            seen[c] = once + (seen[c] >= once)
            seen[d] = once + (seen[d] >= once)
    start, end = list_of(graph, min(u + 1, len(graph.nodes) - 1))
    for position in range(start, min(start + 4, end)):
        _fetch_rest(graph, rests, position)


@inline
def _fetch_rest(graph: Graph, rests: np.ndarray, position: int) -> None:
    w = uint64(entry_at(graph, position) >> 2)
    for onward in range(rests[w, 0], rests[w, 1] + LANES, LANES):
        prefetch(graph.pool, onward)


@inline
def _list_paths(
    graph: Graph,
    rests: np.ndarray,
    seen: np.ndarray,
    twice: int,
    u: int,
    counts: np.ndarray,
    paths: np.ndarray,
) -> int:
    """List the two-paths that need counting, as v << 4 | direction bits, and return how many."""
    n_paths, (start, end) = 0, list_of(graph, u)
    for position in range(start, end):
        w, from_u = uint64(entry_at(graph, position) >> 2), entry_at(graph, position) & BOTH
        last = int64(rests[w, 1])
        for chunk in range(rests[w, 0], last, LANES):
            hits = lanes_stamped(graph.pool, chunk, last - chunk, seen, _SLOTS, twice)
            while hits:
                entry = entry_at(graph, chunk + first_lane(hits))
                hits &= hits - 1
                prefetch(counts, entry >> 2)
                paths[uint64(n_paths)] = entry >> 2 << 4 | from_u << 2 | entry & BOTH
                n_paths += 1
    return n_paths
