"""Shared-partner change statistics, with no table of two-paths.

Every count that toggling i→j changes is a count of paths i–a–b–j that avoid the pair itself,
so it is the same with the arc present or absent. We mark the neighbours of the far end (the one
with more of them) and walk the lists of the near end's neighbours once.
"""

from typing import NamedTuple

import numpy as np

from ergm_kernels.graph import BOTH, IN, OUT, Graph, entry_at, turned
from ergm_kernels.jit import inline, prefetch
from ergm_kernels.model import (
    OWN,
    PATHS_FROM_I,
    PATHS_TO_J,
    RECEIVERS_WITH_I,
    SENDERS_WITH_J,
    Model,
)

_FILTER_MASK = 2**14 - 1  # small enough to stay in the first-level cache
_HITS_AT_ONCE = 1024
_LOW = 2**32 - 1
_LINE = 16  # pool entries in a cache line


class Workspace(NamedTuple):
    """Scratch arrays. Side 0 is the sender's list of neighbours, side 1 the receiver's."""

    maybe_marked: np.ndarray  # uint8, by the low bits of a node's number
    marked_at: np.ndarray  # uint32 by node: its place in the marked list, if it is in it
    common: np.ndarray  # (nodes, 3) uint32: place on side 0, on side 1, and direction bits
    hits: np.ndarray  # int64: place in the near list << 32 | entry
    # (2, nodes) by side and place. For that neighbour v, two counts of the w joined to the
    # other end as the new arc would be: those with v→w, and, 32 bits up, those with w→v.
    counts: np.ndarray
    counted: np.ndarray  # (2, nodes + 1) uint32: the places whose counts are not zero
    n_counted: np.ndarray  # (2,) int64
    change: np.ndarray  # (terms,) the change statistics of adding the arc


def new_workspace(n_nodes: int, n_terms: int) -> Workspace:
    # Sized for a node joined to all others; pages that are never touched cost nothing.
    return Workspace(
        np.zeros(_FILTER_MASK + 1, np.uint8),
        np.zeros(n_nodes, np.uint32),
        np.zeros((n_nodes, 3), np.uint32),
        np.zeros(n_nodes + _HITS_AT_ONCE + 1, np.int64),
        np.zeros((2, n_nodes), np.int64),
        np.zeros((2, n_nodes + 1), np.uint32),
        np.zeros(2, np.int64),
        np.zeros(n_terms),
    )


@inline
def look_up(model: Model, table: np.void, index: int) -> float:
    return model.tables[np.uint64(min(table["first"] + index, table["last"]))]


@inline
def _mark(graph: Graph, work: Workspace, node: int) -> None:
    row = graph.nodes[node]
    for place in range(row.count):
        neighbour = entry_at(graph, row.start + place) >> 2
        work.maybe_marked[neighbour & _FILTER_MASK] = 1
        work.marked_at[neighbour] = place


@inline
def _unmark(graph: Graph, work: Workspace, node: int) -> None:
    row = graph.nodes[node]
    for position in range(row.start, row.start + row.count):
        work.maybe_marked[entry_at(graph, position) >> 2 & _FILTER_MASK] = 0


@inline
def _marked_direction(graph: Graph, work: Workspace, marked: int, node: int) -> int:
    """The direction bits from `marked` to `node`. Stale places are caught here, not cleared."""
    row, place = graph.nodes[marked], work.marked_at[node]
    if place >= row.count:
        return 0
    entry = entry_at(graph, row.start + place)
    return entry & BOTH if entry >> 2 == node else 0


@inline
def _near_side(graph: Graph, i: int, j: int) -> int:
    return 1 if graph.nodes[j].count < graph.nodes[i].count else 0


@inline
def open_pair(graph: Graph, work: Workspace, i: int, j: int) -> tuple[int, int]:
    """List the common neighbours. Returns the tie from i to j, and their number.

    Call `close_pair` before the graph changes.
    """
    side = _near_side(graph, i, j)
    near, far = (j, i) if side else (i, j)
    _mark(graph, work, far)
    row, tie, n_common = graph.nodes[near], 0, 0
    for place in range(row.count):
        entry = entry_at(graph, row.start + place)
        neighbour = entry >> 2
        prefetch(graph.nodes, neighbour)
        tie = entry & BOTH if neighbour == far else tie
        if work.maybe_marked[neighbour & _FILTER_MASK]:
            from_far = _marked_direction(graph, work, far, neighbour)
            if from_far:
                from_near = entry & BOTH
                work.common[n_common, side] = place
                work.common[n_common, 1 - side] = work.marked_at[neighbour]
                work.common[n_common, 2] = (
                    from_far << 2 | from_near if side else from_near << 2 | from_far
                )
                n_common += 1
    return (turned(tie) if side else tie), n_common


@inline
def close_pair(graph: Graph, work: Workspace, i: int, j: int) -> None:
    _unmark(graph, work, i if _near_side(graph, i, j) else j)


@inline
def _add_count(work: Workspace, side: int, place: int, direction: int) -> None:
    before = work.counts[side, place]
    work.counts[side, place] = before + (direction & OUT) + ((direction & IN) << 31)
    work.counted[side, work.n_counted[side]] = place
    work.n_counted[side] += (before == 0) & (direction != 0)


@inline
def _walk(
    graph: Graph, work: Workspace, near: int, far: int, side: int, n_common: int, common_only: bool
) -> None:
    """Count paths near–a–b–far, with `far` marked. With `common_only`, on the near side alone."""
    start = graph.nodes[near].start
    n_places = n_common if common_only else np.int64(graph.nodes[near].count)
    near_needs, far_needs = (IN, OUT) if side else (OUT, IN)
    for k in range(n_places):
        place = np.int64(work.common[k, side]) if common_only else k
        row = graph.nodes[entry_at(graph, start + place) >> 2]
        prefetch(graph.pool, row.start)
        prefetch(graph.pool, row.start + _LINE)
    k = 0
    while k < n_places:
        # Gather first and sort out later: a branch on each entry would mispredict.
        n_hits = 0
        while k < n_places and n_hits < _HITS_AT_ONCE:
            place = np.int64(work.common[k, side]) if common_only else k
            k += 1
            a = entry_at(graph, start + place) >> 2
            row = graph.nodes[a]
            for position in range(row.start, row.start + (0 if a == far else row.count)):
                entry = entry_at(graph, position)
                work.hits[np.uint64(n_hits)] = place << 32 | entry
                n_hits += work.maybe_marked[entry >> 2 & _FILTER_MASK]
        for hit in range(n_hits):
            place, entry = work.hits[hit] >> 32, work.hits[hit] & _LOW
            b, from_a = entry >> 2, entry & BOTH
            from_far = _marked_direction(graph, work, far, b)
            if from_far == 0 or b == near:
                continue
            _add_count(work, side, place, from_a if from_far & far_needs else 0)
            if not common_only:
                joined = entry_at(graph, start + place) & near_needs
                _add_count(work, 1 - side, work.marked_at[b], turned(from_a) if joined else 0)


@inline
def _family_sizes(graph: Graph, i: int, j: int, tie: int) -> tuple[int, int, int, int]:
    sender, receiver, forward, back = graph.nodes[i], graph.nodes[j], tie & OUT, tie >> 1
    return (
        sender.received - back,
        sender.sent - forward,
        receiver.sent - back,
        receiver.received - forward,
    )


@inline
def _pairs_reached(row: np.void, sizes: tuple[int, int, int, int]) -> float:
    weight = row["weight"]
    return weight[0] * sizes[0] + weight[1] * sizes[1] + weight[2] * sizes[2] + weight[3] * sizes[3]


@inline
def partner_gain_bound(
    graph: Graph,
    model: Model,
    work: Workspace,
    i: int,
    j: int,
    tie: int,
    n_common: int,
    slope: np.ndarray,
    sign: float,
) -> float:
    """An upper bound on sign × slope · (the partner rows' change), found without the walk."""
    bound, sizes = 0.0, _family_sizes(graph, i, j, tie)
    for row in model.pair_rows:
        gain = sign * slope[row.term] * _pairs_reached(row, sizes)
        bound += max(gain * row.least_step, gain * row.greatest_step)
    if n_common:
        for row in model.tie_rows:
            reached, own = 0.0, 0.0
            for k in range(n_common):
                weight = row.weight[work.common[k, 2]]
                reached += weight[0] + weight[1] + weight[2] + weight[3]
                own += weight[OWN]
            gain = sign * slope[row.term]
            bound += gain * look_up(model, row.value, int(own))
            bound += reached * max(gain * row.least_step, gain * row.greatest_step)
    return bound


@inline
def add_partner_changes(
    graph: Graph, model: Model, work: Workspace, i: int, j: int, tie: int, n_common: int
) -> None:
    """Add the partner rows to `work.change`, and close the pair that `open_pair` opened."""
    common_only = len(model.pair_rows) == 0
    side = _near_side(graph, i, j)
    near, far = (j, i) if side else (i, j)
    if common_only and (n_common == 0 or len(model.tie_rows) == 0):
        _unmark(graph, work, far)
        return
    for turn in range(2 if common_only else 1):
        if turn:
            near, far, side = far, near, 1 - side
            _mark(graph, work, far)
        _walk(graph, work, near, far, side, n_common, common_only)
        _unmark(graph, work, far)
    _add_pair_rows(graph, model, work, i, j, tie)
    if n_common:
        _add_tie_rows(model, work, n_common)
    for side in range(2):
        for k in range(work.n_counted[side]):
            work.counts[side, work.counted[side, k]] = 0
        work.n_counted[side] = 0


@inline
def _add_pair_rows(graph: Graph, model: Model, work: Workspace, i: int, j: int, tie: int) -> None:
    sizes = _family_sizes(graph, i, j, tie)
    for row in model.pair_rows:
        # Most pairs have no partner yet: price all as such, then correct the others.
        first = look_up(model, row.step, 0)
        total = first * _pairs_reached(row, sizes)
        for side in range(2):
            start = graph.nodes[j if side else i].start
            if_in = row.weight[RECEIVERS_WITH_I if side else PATHS_TO_J]
            if_out = row.weight[PATHS_FROM_I if side else SENDERS_WITH_J]
            for k in range(work.n_counted[side] if if_in + if_out else 0):
                place = work.counted[side, k]
                direction, counts = entry_at(graph, start + place) & BOTH, work.counts[side, place]
                outward = look_up(model, row.step, counts & _LOW) - first
                inward = look_up(model, row.step, counts >> 32) - first
                total += if_in * (direction >> 1) * outward + if_out * (direction & OUT) * inward
        work.change[row.term] += total


@inline
def _add_tie_rows(model: Model, work: Workspace, n_common: int) -> None:
    for row in model.tie_rows:
        total, own = 0.0, 0.0
        for k in range(n_common):
            at_i, at_j = work.counts[0, work.common[k, 0]], work.counts[1, work.common[k, 1]]
            weight = row.weight[work.common[k, 2]]
            own += weight[OWN]
            total += (
                weight[PATHS_TO_J] * look_up(model, row.step, at_i & _LOW)
                + weight[SENDERS_WITH_J] * look_up(model, row.step, at_i >> 32)
                + weight[PATHS_FROM_I] * look_up(model, row.step, at_j >> 32)
                + weight[RECEIVERS_WITH_I] * look_up(model, row.step, at_j & _LOW)
            )
        work.change[row.term] += total + look_up(model, row.value, int(own))
