"""Ways to propose a new arc, and the density of each. The default sampler draws from a mixture."""

from typing import NamedTuple

import numpy as np

from ergm_kernels.compiling.jit import inline, int64, kernel, uint64
from ergm_kernels.compiling.references import pass_by_reference
from ergm_kernels.counting.partners import near_and_far, open_pair
from ergm_kernels.counting.walk import marked_position
from ergm_kernels.counting.workspace import Workspace
from ergm_kernels.graphs.constraints import last_not_above
from ergm_kernels.graphs.graph import BOTH, IN, OUT, Graph, entry_at, list_of, tie_between
from ergm_kernels.rng import uniform

REVERSE = 0  # reverse a uniform arc
CLOSE_TRIANGLE = 1  # a uniform arc, turned either way, is (i, a); j is a uniform neighbour of a
CLOSE_SQUARE = 2  # two modes: a uniform tie is (b, a); i is a neighbour of a, and j one of b
BY_DEGREE = 3  # the sender of one uniform arc and the receiver of another
# From here on, blocks: a uniform sender from a list, and a uniform receiver from the sender's
# group. The first block holds every pair that may change. On a fold, or with a sparse covariate,
# one more move follows the blocks: a pair from a weighted list.
UNIFORM = 4
NO_NODE = -1

SPAN = np.dtype([("start", "i8"), ("count", "i8")])
GROUP = np.dtype([("start", "i8"), ("count", "i8"), ("density", "f8")])


class Moves(NamedTuple):
    weights: np.ndarray  # by move; they sum to 1
    members: np.ndarray  # uint32 nodes, which the spans below point into
    senders: np.ndarray  # a SPAN for each block
    groups: np.ndarray  # a GROUP of receivers for each group of each block
    # (nodes, blocks, 2) int32: the group a node sends to, or -1; the group it is in, or -2.
    keys: np.ndarray
    n_pairs: int  # in the first block, less loops unless `loops`; unordered when `unordered`
    unordered: bool  # undirected and one-mode: (i, j) and (j, i) propose the same tie
    loops: bool  # blocks may propose them
    listed: np.ndarray = np.zeros(0, np.int64)  # sender << 32 | receiver, ascending
    cumulative: np.ndarray = np.zeros(1)  # their chances, summed from 0 to 1
    mutual: float = 0.0  # on a fold, the share of proposals that toggle both arcs of a pair


pass_by_reference(Moves)


@inline
def pick(u: float, count: int) -> int:
    return int(u * count)


@inline
def pick_steadily(u: float, count: int) -> int:
    """Pick uniformly below `count`, so that a small change in a large count seldom moves it."""
    if count < 2**16:
        return pick(u, count)
    spare = 1024 - (count & 1023)
    place = u * (count + spare)
    return int(place) if place < count else min(pick((place - count) / spare, count), count - 1)


@inline
def choose_move(moves: Moves, u: float) -> int:
    move, below = 0, 0.0
    for k in range(len(moves.weights) - 1):
        below += moves.weights[k]
        move += u >= below
    return move


@inline
def _end_of_arc(graph: Graph, slot: int) -> int:
    """Slots 2k and 2k + 1 are the sender and the receiver of arc k."""
    return int64(graph.arcs[uint64(slot >> 1), slot & 1])


@inline
def _neighbour(graph: Graph, node: int, u: float) -> int:
    row = graph.nodes[node]
    return entry_at(graph, row.start + pick(u, row.count)) >> 2


@inline
def draw_pair(
    graph: Graph, moves: Moves, move: int, first: float, second: float, third: float
) -> tuple[int, int]:
    """The arc that a move proposes from three uniforms, or NO_NODE twice."""
    if move == UNIFORM + len(moves.senders):
        if len(moves.listed) == 0:
            return NO_NODE, NO_NODE
        key = moves.listed[last_not_above(moves.cumulative, first)]
        i, j = key >> 32, key & 0xFFFFFFFF
    elif move >= UNIFORM:
        senders = moves.senders[move - UNIFORM]
        if senders.count == 0:
            return NO_NODE, NO_NODE
        i = int64(moves.members[senders.start + pick(first, senders.count)])
        group = moves.groups[moves.keys[i, move - UNIFORM, 0]]
        j = int64(moves.members[group.start + pick(second, group.count)])
    else:
        i, j = _draw_from_arcs(graph, moves, move, first, second, third)
    return (i, j) if i != j or (moves.loops and move >= UNIFORM) else (NO_NODE, NO_NODE)


@inline
def _draw_from_arcs(
    graph: Graph, moves: Moves, move: int, first: float, second: float, third: float
) -> tuple[int, int]:
    n_arcs = graph.header[0].arcs
    if n_arcs == 0:
        return 0, 0
    slot = 2 * pick_steadily(first, n_arcs)
    if move == CLOSE_TRIANGLE:
        slot += third < 0.5
        i, middle = _end_of_arc(graph, slot), _end_of_arc(graph, slot ^ 1)
        return i, i if i == middle else _neighbour(graph, middle, second)
    if move == BY_DEGREE:
        other, ends = 2 * pick_steadily(second, n_arcs), pick(third, 4) if moves.unordered else 2
        return _end_of_arc(graph, slot + (ends & 1)), _end_of_arc(graph, other + (ends >> 1))
    sender, receiver = _end_of_arc(graph, slot), _end_of_arc(graph, slot + 1)
    if move == REVERSE:
        return receiver, sender
    return _neighbour(graph, receiver, second), _neighbour(graph, sender, third)


@inline
def density(
    graph: Graph,
    moves: Moves,
    weights: np.ndarray,
    work: Workspace,
    i: int,
    j: int,
    tie: int,
    n_common: int,
) -> float:
    """The chance that a mixture with `weights` proposes i→j, on the graph without that arc."""
    total = 0.0
    for block in range(len(moves.senders)):
        key = moves.keys[i, block, 0]
        same = key == moves.keys[j, block, 1]
        total += same * weights[UNIFORM + block] * moves.groups[uint64(max(key, 0))].density
        if moves.unordered:
            key = moves.keys[j, block, 0]
            same = key == moves.keys[i, block, 1]
            total += same * weights[UNIFORM + block] * moves.groups[max(key, 0)].density
    if len(moves.listed):
        wanted = j << 32 | i if moves.unordered and j < i else i << 32 | j
        at = last_not_above(moves.listed, wanted)
        if moves.listed[at] == wanted:
            total += weights[-1] * (moves.cumulative[at + 1] - moves.cumulative[at])
    present = tie & OUT
    n_arcs = graph.header[0].arcs - present
    if n_arcs == 0 or i == j:
        return total
    per_arc, closing = 1.0 / n_arcs, 0.0
    for k in range(n_common):
        # Undirected, the two orders of the pair count as the two arcs of a mutual one would.
        ways = 2 if work.common[k, 2] >> 2 == BOTH else 1
        closing += ways / graph.nodes[work.common[k, 3]].count
    ends = float(graph.nodes[i].sent - present) * (graph.nodes[j].received - present)
    structural = (
        weights[REVERSE] * ((tie & IN) >> 1)
        + weights[CLOSE_TRIANGLE] * closing * 0.5
        + weights[BY_DEGREE] * ends * per_arc * (0.5 if moves.unordered else 1.0)
    )
    if weights[CLOSE_SQUARE]:
        structural += weights[CLOSE_SQUARE] * _squares_closed(graph, work, i, j)
    return total + structural * per_arc


@inline
def _squares_closed(graph: Graph, work: Workspace, i: int, j: int) -> float:
    """The sum over paths i–a–b–j of 1 / (neighbours of a × neighbours of b), in an open pair."""
    near, far, _ = near_and_far(graph, i, j)
    total, (start, end) = 0.0, list_of(graph, near)
    for position in range(start, end):
        a = entry_at(graph, position) >> 2
        first, last = list_of(graph, a)
        for onward in range(first, first if a == far else last):
            b = entry_at(graph, onward) >> 2
            if b != near and marked_position(graph, work, far, b) >= 0:
                total += 1.0 / ((last - first) * float(graph.nodes[b].count))
    return total


@kernel
def draw_pairs(graph: Graph, moves: Moves, rng: np.ndarray, count: int) -> np.ndarray:
    """The pairs that `count` draws from the mixture propose, among them arcs that exist."""
    pairs, found = np.empty((count, 2), np.int32), 0
    for _ in range(count):
        move = choose_move(moves, uniform(rng))
        i, j = draw_pair(graph, moves, move, uniform(rng), uniform(rng), uniform(rng))
        pairs[found, 0], pairs[found, 1] = i, j
        found += i != NO_NODE
    return pairs[:found]


@kernel
def densities(
    graph: Graph, moves: Moves, mixtures: np.ndarray, work: Workspace, pairs: np.ndarray
) -> np.ndarray:
    """The density of each pair under each row of weights in `mixtures`."""
    result = np.empty((len(pairs), len(mixtures)))
    for k in range(len(pairs)):
        i, j = int64(pairs[k, 0]), int64(pairs[k, 1])
        tie, n_common = tie_between(graph, i, j), open_pair(graph, work, i, j)
        for mixture in range(len(mixtures)):
            result[k, mixture] = density(graph, moves, mixtures[mixture], work, i, j, tie, n_common)
    return result
