"""Dyadwise shared partners: pairs i, j by their number of two-paths i→a→j."""

import numpy as np

from ergm_kernels.compiling.jit import kernel, prefetch
from ergm_kernels.summaries.adjacency import Adjacency
from ergm_kernels.summaries.intervals import Draws, estimate
from ergm_kernels.summaries.result import Bin, Distribution, Uncertainty, occupied_bins

EXACT_TWO_PATHS = 200_000_000
SAMPLED_TWO_PATHS = 500_000


def dyadwise_shared_partners(
    graph: Adjacency,
    ends: np.ndarray,
    middles: np.ndarray,
    rng: np.random.Generator,
    draws: int | None,
) -> tuple[Distribution, dict[Bin, Uncertainty]]:
    """Count the pairs of `ends` by their shared partners, all of which are among `middles`."""
    pairs = graph.count_pairs(ends)
    paths_through = (graph.predecessors.lengths * graph.successors.lengths)[middles]
    paths = int(paths_through.sum())
    if paths == 0 or (draws is None and paths <= EXACT_TWO_PATHS):
        n = graph.n_nodes
        histogram = np.zeros(graph.successors.lengths.max(initial=0) + 1, np.int64)
        scratch = np.zeros(n, np.int32), np.empty(n + 1, np.int32)
        _count_all(*graph.successors, ends, *scratch, histogram)
        histogram //= graph.orders
        histogram[0] = pairs - histogram.sum()
        return occupied_bins(histogram), {}

    # A pair with k partners is the ends of k two-paths, so its chance to be drawn is known.
    draws = draws or SAMPLED_TWO_PATHS
    partners = _partners_of_random_paths(graph, middles, paths_through, rng, draws)
    bins, hits = np.unique(partners[partners > 0], return_counts=True)
    scale = paths / graph.orders
    weights = np.where(partners > 0, 1 / np.maximum(partners, 1), 0)[:, None]
    weighed = Draws(draws, weights.sum(0), (weights**2).sum(0), weights.min(0), weights.max(0))
    none = estimate(weighed, 1, scale).taken_from(pairs).by_bin([0], pairs)
    counted = Draws(draws, hits, hits, 1.0 * (hits == draws), np.ones(len(bins)))
    some = estimate(counted, 1, scale / bins).by_bin(bins.tolist(), pairs)
    return none[0] | some[0], none[1] | some[1]


def _partners_of_random_paths(
    graph: Adjacency,
    middles: np.ndarray,
    paths_through: np.ndarray,
    rng: np.random.Generator,
    draws: int,
) -> np.ndarray:
    """The shared partners of the ends of uniform two-paths; 0 for a path back to its start."""
    successors, predecessors = graph.successors, graph.predecessors
    up_to = np.cumsum(paths_through)
    path = np.sort(rng.integers(up_to[-1], size=draws))
    index = np.searchsorted(up_to, path, side="right")
    middle = middles[index]
    arriving, leaving = np.divmod(up_to[index] - 1 - path, successors.lengths[middle])
    first = predecessors.nodes[predecessors.start[middle] + arriving].astype(np.int64)
    last = successors.nodes[successors.start[middle] + leaving]
    # Two hubs are costly to compare and are drawn again and again, so do each pair once.
    pairs, pair_of_path = np.unique(first * graph.n_nodes + last, return_inverse=True)
    partners = np.zeros(len(pairs), np.int64)
    _count_between(*successors, *predecessors, *np.divmod(pairs, graph.n_nodes), partners)
    return partners[pair_of_path]


@kernel
def _count_all(
    start: np.ndarray,
    nodes: np.ndarray,
    ends: np.ndarray,
    paths: np.ndarray,
    reached: np.ndarray,
    histogram: np.ndarray,
) -> None:
    for i in ends:
        n_reached = 0
        for ia in range(start[i], start[i + 1]):
            prefetch(nodes, start[nodes[ia]])
        for ia in range(start[i], start[i + 1]):
            for aj in range(start[nodes[ia]], start[nodes[ia] + 1]):
                j = nodes[aj]
                reached[n_reached] = j
                n_reached += paths[j] == 0
                paths[j] += 1
        for index in range(n_reached):
            j = reached[index]
            histogram[paths[j]] += j != i
            paths[j] = 0


@kernel
def _count_between(
    out_start: np.ndarray,
    out_nodes: np.ndarray,
    in_start: np.ndarray,
    in_nodes: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    partners: np.ndarray,
) -> None:
    for pair in range(len(partners)):
        i, j = first[pair], last[pair]
        if i == j:
            continue
        short = out_nodes[out_start[i] : out_start[i + 1]]
        long = in_nodes[in_start[j] : in_start[j + 1]]
        if len(short) > len(long):
            short, long = long, short
        low = 0
        for node in short:
            high = len(long) - 1
            while low < high:
                half = (low + high) >> 1
                if long[half] < node:
                    low = half + 1
                else:
                    high = half
            partners[pair] += long[low] == node
