"""Shared-partner change statistics, with no table of two-paths.

Every count that toggling i→j changes is a count of paths i–a–b–j that avoid the pair itself,
so it is the same with the arc present or absent. One `walk` finds them, from the near end (the one
with fewer neighbours). In a small graph with many such paths rows of bits are quicker.
"""

import numpy as np

from ergm_kernels.compiling.jit import inline, inner, int64, prefetch, uint64
from ergm_kernels.compiling.vectors import LANES, first_lane, shared_bits
from ergm_kernels.counting.walk import mark, marked_position, maybe_marked, walk
from ergm_kernels.counting.workspace import Workspace
from ergm_kernels.graphs.graph import (
    BOTH,
    IN,
    OUT,
    Graph,
    entry_at,
    is_large,
    list_of,
    tie_in_bits,
    turned,
)
from ergm_kernels.model import (
    OWN,
    PATHS_FROM_I,
    PATHS_TO_J,
    RECEIVERS_WITH_I,
    SENDERS_WITH_J,
    Model,
)

_LOW = 2**32 - 1
_WORDS_A_NEIGHBOUR = 6  # of the near end; rows of bits that are longer lose to the walk
_FAMILIES = (PATHS_TO_J, SENDERS_WITH_J, RECEIVERS_WITH_I, PATHS_FROM_I)  # by side, and then way


@inline
def look_up(model: Model, table: np.void, index: int) -> float:
    return model.tables[uint64(min(table["first"] + index, table["last"]))]


@inline
def near_and_far(graph: Graph, i: int, j: int) -> tuple[int, int, int]:
    """The end with fewer neighbours, the other end, and the side of the first."""
    side = int64(graph.nodes[uint64(j)].count < graph.nodes[uint64(i)].count)
    return i + side * (j - i), j + side * (i - j), side


@inline
def _bits_are_quicker(graph: Graph, near: int) -> bool:
    return 0 < graph.bits.shape[2] <= _WORDS_A_NEIGHBOUR * graph.nodes[uint64(near)].count


@inline
def open_pair(graph: Graph, work: Workspace, i: int, j: int) -> int:
    """List the common neighbours, and return their number. Marks the far end's, for any walk."""
    near, far, side = near_and_far(graph, i, j)
    (start, end), far_start = list_of(graph, near), list_of(graph, far)[0]
    n_common, chunk = 0, start
    # Four-cycles across two modes are always walked.
    if _bits_are_quicker(graph, near) and graph.nodes[i].second_mode == graph.nodes[j].second_mode:
        for position in range(start, end):
            entry, row = entry_at(graph, position), uint64(n_common)
            from_far = tie_in_bits(graph, far, entry >> 2)
            work.common[row, 0] = work.common[row, 1] = n_common
            work.common[row, 2] = (entry & BOTH) << 2 - 2 * side | from_far << 2 * side
            work.common[row, 3] = entry >> 2
            n_common += from_far != 0
        return n_common
    for position in range(start, end if is_large(graph) else start):
        prefetch(graph.nodes, entry_at(graph, position) >> 2)
    mark(graph, work, far)
    while chunk < end:
        hits = maybe_marked(graph, work, chunk, end)
        while hits:
            position = chunk + first_lane(hits)
            hits &= hits - 1
            entry = entry_at(graph, position)
            there = marked_position(graph, work, far, entry >> 2)
            if there >= 0:
                from_near, from_far = entry & BOTH, entry_at(graph, there) & BOTH
                work.common[n_common, side] = position - start
                work.common[n_common, 1 - side] = there - far_start
                work.common[n_common, 2] = from_near << 2 - 2 * side | from_far << 2 * side
                work.common[n_common, 3] = entry >> 2
                n_common += 1
        chunk += LANES
    return n_common


@inline
def _as_counts(direction: int) -> int:
    return (direction & OUT) + ((direction & IN) << 31)


@inline
def _shared_with(graph: Graph, node: int, way: int, other: int, side: int) -> int:
    """Count the w with node→w, or w→node if `way` is 1, that `other` has as the new arc's end."""
    words, directed = graph.bits.shape[2], int64(graph.directed)  # else both rows are alike
    rows = 2 * node + way * directed, 2 * other + (1 - side) * directed
    return shared_bits(graph.bits, rows[0] * words, rows[1] * words, words)


@inner
def _add_rows_by_bits(
    graph: Graph, model: Model, work: Workspace, i: int, j: int, tie: int, n_common: int
) -> None:
    """Do what `walk` and `_add_rows` do, but find only the counts that some row reads."""
    present = tie & OUT
    for row in model.pair_rows:
        total = 0.0
        for family in range(4):
            side, way = family >> 1, family & 1
            weight = row.weight[_FAMILIES[family]]
            if weight == 0:
                continue
            end, other = (j, i) if side else (i, j)
            (start, last), found = list_of(graph, end), 0
            for position in range(start, last):  # with no branch, which would be mispredicted
                entry = entry_at(graph, position)
                work.counted[0, uint64(found)] = entry >> 2
                found += (entry & IN >> way != 0) & (entry >> 2 != other)
            for k in range(found):
                count = _shared_with(graph, int64(work.counted[0, k]), way, other, side)
                total += weight * look_up(model, row.step, count - present)
        work.change[row.term] += total
    for side in range(2 if len(model.tie_rows) else 0):
        other, work.n_counted[side] = i if side else j, n_common
        for k in range(n_common):
            work.counted[side, k] = place = work.common[k, side]
            node, direction = int64(work.common[k, 3]), int64(work.common[k, 2]) >> 2 - 2 * side
            low = high = _shared_with(graph, node, int64(0), other, side)
            if graph.directed:
                high = _shared_with(graph, node, int64(1), other, side)
            itself = present * _as_counts(turned(direction & BOTH))
            work.counts[side, place] = low + (high << 32) - itself
    _add_tie_rows(model, work, n_common)


@inline
def _family_sizes(graph: Graph, i: int, j: int, tie: int) -> tuple[int, int, int, int]:
    sender, receiver, forward, back = graph.nodes[i], graph.nodes[j], tie & OUT, tie >> 1
    return (
        sender.received - sender.looped - back,
        sender.sent - sender.looped - forward,
        receiver.sent - receiver.looped - back,
        receiver.received - receiver.looped - forward,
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
    """Add the partner rows to `work.change`, after `open_pair`."""
    _add_changes(graph, model, work, work, False, i, j, tie, n_common)


@inline
def add_partner_changes_both_ways(
    graph: Graph, model: Model, work: Workspace, back: Workspace, i: int, j: int, tie: int
) -> None:
    """Add those of i→j to `work.change`, and those of j→i to `back.change`, in one walk."""
    n_common = open_pair(graph, work, i, j)
    for k in range(n_common):
        back.common[k, 0], back.common[k, 1] = work.common[k, 1], work.common[k, 0]
        back.common[k, 2] = int64(work.common[k, 2]) >> 2 | (int64(work.common[k, 2]) & BOTH) << 2
        back.common[k, 3] = work.common[k, 3]
    _add_changes(graph, model, work, back, True, i, j, tie, n_common)


@inline
def _add_changes(
    graph: Graph,
    model: Model,
    work: Workspace,
    back: Workspace,
    both_ways: bool,  # a constant in each caller, so the sampler's walk pays nothing for it
    i: int,
    j: int,
    tie: int,
    n_common: int,
) -> None:
    common_only = len(model.pair_rows) == 0
    near, far, side = near_and_far(graph, i, j)
    if common_only and (n_common == 0 or len(model.tie_rows) == 0):
        return
    if _bits_are_quicker(graph, near):
        _add_rows_by_bits(graph, model, work, i, j, tie, n_common)
        if both_ways:
            _add_rows_by_bits(graph, model, back, j, i, turned(tie), n_common)
        return
    for turn in range(2 if common_only else 1):
        if turn:
            near, far, side = far, near, 1 - side
            mark(graph, work, far)
        walk(graph, work, back, both_ways, near, far, side, n_common, common_only)
    _add_rows(graph, model, work, i, j, tie, n_common)
    if both_ways:
        _add_rows(graph, model, back, j, i, turned(tie), n_common)


@inline
def _add_rows(
    graph: Graph, model: Model, work: Workspace, i: int, j: int, tie: int, n_common: int
) -> None:
    _add_pair_rows(graph, model, work, i, j, tie)
    _add_tie_rows(model, work, n_common)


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
    """Add the rows that read only the common neighbours' counts, and then clear all the counts."""
    for row in model.tie_rows[: len(model.tie_rows) * (n_common > 0)]:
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
    for side in range(2):
        for k in range(work.n_counted[side]):
            work.counts[side, work.counted[side, k]] = 0
        work.n_counted[side] = 0
