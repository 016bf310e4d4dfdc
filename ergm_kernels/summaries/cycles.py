"""Exact counts of triangles and four-cycles, by Chiba and Nishizeki's ordering by degree.

Each costs at most the sum, over ties, of the smaller of the two ends' degrees.
"""

from typing import NamedTuple

import numpy as np

from ergm_kernels.compiling.jit import inline, kernel, prefetch, uint64
from ergm_kernels.summaries.adjacency import IN, OUT, Adjacency

_FILTER_MASK = 2**14 - 1  # small enough to stay in the first-level cache


class Triangles(NamedTuple):
    by_directions: np.ndarray  # (4, 4, 4): of i < j < k, by the directions of ij, ik and jk
    by_node: np.ndarray
    arcs_by_partners: np.ndarray  # arcs i→j by their number of two-paths i→k→j


def count_triangles(graph: Adjacency) -> Triangles:
    n, (start, nodes) = graph.n_nodes, graph.neighbours
    most = int(graph.neighbours.lengths.max(initial=0))
    found = Triangles(
        np.zeros((4, 4, 4), np.int64), np.zeros(n, np.int64), np.zeros(most + 1, np.int64)
    )
    higher, place = np.empty(n, np.int64), np.zeros(n, np.int32)
    partners = np.zeros(len(nodes), np.uint16 if most < 2**16 else np.int32)
    _list_triangles(start, nodes, graph.direction, higher, place, partners, *found)
    return found


def four_cycle_closure(graph: Adjacency) -> float:
    """The share of the three-paths of a two-mode network that a tie closes."""
    cycles, three_paths = _count_four_cycles(*graph.neighbours, np.zeros(graph.n_nodes, np.int32))
    return 4 * cycles / three_paths if three_paths else 0.0


@inline
def _credit(partners: np.ndarray, tie: int, from_lower: int, from_higher: int) -> None:
    """Count a partner of a tie, given the directions from the tie's two ends to the partner."""
    partners[2 * tie] += (from_lower & OUT != 0) & (from_higher & IN != 0)
    partners[2 * tie + 1] += (from_higher & OUT != 0) & (from_lower & IN != 0)


@inline
def _reverse(direction: int) -> int:
    return (direction & OUT) << 1 | direction >> 1


@kernel
def _list_triangles(
    start: np.ndarray,
    nodes: np.ndarray,
    direction: np.ndarray,
    higher: np.ndarray,
    place: np.ndarray,
    partners: np.ndarray,
    by_directions: np.ndarray,
    by_node: np.ndarray,
    arcs_by_partners: np.ndarray,
) -> None:
    n = len(start) - 1
    # A node's higher neighbours are in the slots from higher[i] on. Ties are numbered in that
    # order, so the tie in a slot is slot - skipped[i]; `partners` has two counts for each.
    skipped = np.empty(n, np.int64)
    lower_slots = 0
    for i in range(n):
        slot = start[i]
        while slot < start[i + 1] and nodes[slot] < i:
            slot += 1
        lower_slots += slot - start[i]
        higher[i], skipped[i] = slot, lower_slots

    maybe_placed, likely = np.zeros(_FILTER_MASK + 1, np.bool_), np.empty(n + 1, np.int64)
    for i in range(n):
        following = min(i + 1, n - 1)
        for slot in range(higher[following], start[following + 1]):
            j = nodes[slot]
            for array in (higher, start, skipped, by_node):
                prefetch(array, j)
            prefetch(place, j)
        for ij in range(higher[i], start[i + 1]):
            j = nodes[ij]
            place[j], maybe_placed[j & _FILTER_MASK] = ij - higher[i] + 1, True
            prefetch(nodes, higher[j])
            prefetch(nodes, start[j + 1] - 1)
            prefetch(direction, higher[j])
            prefetch(partners, 2 * (higher[j] - skipped[j]))
        for ij in range(higher[i], start[i + 1] - 1):
            j = nodes[ij]
            n_likely = 0
            for jk in range(higher[j], start[j + 1]):  # with no branch to mispredict
                likely[uint64(n_likely)] = jk
                n_likely += maybe_placed[uint64(nodes[uint64(jk)] & _FILTER_MASK)]
            for jk in likely[:n_likely]:
                k = nodes[uint64(jk)]
                if place[uint64(k)]:
                    ik = higher[i] + place[k] - 1
                    i_j, i_k, j_k = direction[ij], direction[ik], direction[jk]
                    by_directions[i_j, i_k, j_k] += 1
                    by_node[i] += 1
                    by_node[j] += 1
                    by_node[k] += 1
                    _credit(partners, ij - skipped[i], i_k, j_k)
                    _credit(partners, ik - skipped[i], i_j, _reverse(j_k))
                    _credit(partners, jk - skipped[j], _reverse(i_j), _reverse(i_k))
        # Every triangle on these ties has its lowest node at i or before, so they are complete.
        for ij in range(higher[i], start[i + 1]):
            place[nodes[ij]], maybe_placed[nodes[ij] & _FILTER_MASK] = 0, False
            tie = ij - skipped[i]
            arcs_by_partners[partners[2 * tie]] += direction[ij] & OUT != 0
            arcs_by_partners[partners[2 * tie + 1]] += direction[ij] & IN != 0


@kernel
def _count_four_cycles(start: np.ndarray, nodes: np.ndarray, paths: np.ndarray) -> tuple[int, int]:
    """Find each cycle at its highest node i, as a pair of paths i–j–k."""
    cycles = three_paths = 0
    for i in range(len(start) - 1):
        for counting in (True, False):  # the second walk clears `paths`
            for ij in range(start[i], start[i + 1]):
                j = nodes[ij]
                if j > i:
                    break
                if counting:
                    three_paths += (start[i + 1] - start[i] - 1) * (start[j + 1] - start[j] - 1)
                for jk in range(start[j], start[j + 1]):
                    k = nodes[jk]
                    if k >= i:
                        break
                    if counting:
                        cycles += paths[k]
                        paths[k] += 1
                    else:
                        paths[k] = 0
    return cycles, three_paths
