"""The walk that finds the paths of three ties between the ends of a pair.

We mark the neighbours of the far end, and read the lists of the near end's neighbours once. Nested
loops would end at random, and wait on memory after each mispredicted branch. So those lists are
cut into chunks, and each later step is one flat loop.
"""

import numpy as np

from ergm_kernels.compiling.jit import inline, int64, prefetch, uint64
from ergm_kernels.compiling.vectors import LANES, first_lane, lanes_equal, lanes_stamped
from ergm_kernels.counting.workspace import (
    CHUNKS_AHEAD,
    CHUNKS_AT_ONCE,
    FILTER_MASK,
    PLACES_MASK,
    WORD,
    Workspace,
)
from ergm_kernels.graphs.graph import BOTH, IN, OUT, Graph, entry_at, list_of, position_of

_PLACE_BITS = 24


def _step(side: int, near_to_a: int, a_to_b: int, far_to_b: int) -> tuple[int, int]:
    """What a path adds to the counts of a and to those of b, with the near end on `side`."""
    onward, back = a_to_b & OUT, a_to_b >> 1
    at_a, at_b = onward + (back << 32), back + (onward << 32)
    return at_a * bool(far_to_b & IN >> side), at_b * bool(near_to_a & OUT << side)


_STEPS = np.array([_step(*bits) for bits in np.ndindex(2, 4, 4, 4)]).reshape(2, 64, 2)


@inline
def _place_slot(node: int) -> int:
    return uint64((node ^ (node >> 16) * 40503) & PLACES_MASK)


@inline
def _mark_one(work: Workspace, entry: int, place: int, stamp: int) -> None:
    work.maybe_marked[entry >> 2 & FILTER_MASK] = stamp
    work.marked_at[_place_slot(entry >> 2)] = stamp << _PLACE_BITS | place & (1 << _PLACE_BITS) - 1


@inline
def mark(graph: Graph, work: Workspace, node: int) -> None:
    stamp = work.stamp[0] + 1
    if stamp > 255:
        stamp = 1
        for slot in range(len(work.maybe_marked)):
            work.maybe_marked[slot] = 0
    work.stamp[0] = stamp
    start, end = list_of(graph, node)
    last, a = end - start - 1, 0
    while a <= last:
        # Loads before stores: some processors make a load wait for every earlier store's address.
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        at_a, at_b = entry_at(graph, start + a), entry_at(graph, start + b)
        at_c, at_d = entry_at(graph, start + c), entry_at(graph, start + d)
        _mark_one(work, at_a, a, stamp)
        _mark_one(work, at_b, b, stamp)
        _mark_one(work, at_c, c, stamp)
        _mark_one(work, at_d, d, stamp)
        a += 4


@inline
def maybe_marked(graph: Graph, work: Workspace, position: int, end: int) -> int:
    """A mask of the entries, of the sixteen from `position`, that may be marked."""
    return lanes_stamped(
        graph.pool, position, end - position, work.maybe_marked, FILTER_MASK, work.stamp[0]
    )


@inline
def marked_position(graph: Graph, work: Workspace, marked: int, node: int) -> int:
    """Where in the pool the `marked` node lists `node`; -1 if it does not."""
    noted = int64(work.marked_at[_place_slot(node)])
    if noted >> _PLACE_BITS != work.stamp[0]:
        return -1
    start, end = list_of(graph, marked)
    position = start + (noted & (1 << _PLACE_BITS) - 1)
    if position < end and entry_at(graph, position) >> 2 == node:
        return position
    return position_of(graph, marked, node)


@inline
def walk(
    graph: Graph,
    work: Workspace,
    back: Workspace,
    both_ways: bool,
    near: int,
    far: int,
    side: int,
    n_common: int,
    common_only: bool,
) -> None:
    """Count paths near–a–b–far, with `far` marked. With `common_only`, on the near side alone."""
    start, end = list_of(graph, near)
    n_places, n_chunks = n_common if common_only else end - start, 0
    for k in range(n_places):
        place = int64(work.common[k, side]) if common_only else k
        to_a = entry_at(graph, start + place)
        first, last = list_of(graph, to_a >> 2)
        at_a = place << 2 | (0 if common_only else to_a & BOTH)  # with no tie, b counts nothing
        n_chunks = _cut(graph, work, first, first if to_a >> 2 == far else last, at_a, n_chunks)
        if n_chunks >= CHUNKS_AT_ONCE or k == n_places - 1:
            _filter(graph, work, near, n_chunks)
            n_paths, n_chunks = _list_paths(graph, work, far, n_chunks), 0
            _count_paths(work, work, side, n_paths)
            if both_ways:
                _count_paths(work, back, 1 - side, n_paths)


@inline
def _set_chunk(work: Workspace, index: int, position: int, entries: int, at_a: int) -> None:
    chunk = work.chunks[uint64(index)]
    chunk.position, chunk.entries, chunk.at_a = position, entries, at_a


@inline
def _cut(graph: Graph, work: Workspace, first: int, last: int, at_a: int, n_chunks: int) -> int:
    """Append a list's chunks, four at a time, and return the new number."""
    prefetch(graph.pool, first)
    index, position = n_chunks, first
    while position < last:
        _set_chunk(work, index, position, last - position, at_a)
        _set_chunk(work, index + 1, position + LANES, last - position - LANES, at_a)
        _set_chunk(work, index + 2, position + 2 * LANES, last - position - 2 * LANES, at_a)
        _set_chunk(work, index + 3, position + 3 * LANES, last - position - 3 * LANES, at_a)
        index, position = index + 4, position + 4 * LANES
    return n_chunks + (last - first + LANES - 1) // LANES


@inline
def _filter(graph: Graph, work: Workspace, near: int, n_chunks: int) -> None:
    """Set the bits of `work.hits` for the chunks' entries that may be marked."""
    for index in range(min(n_chunks, CHUNKS_AHEAD)):
        prefetch(graph.pool, work.chunks[uint64(index)].position + LANES - 1)
    word = 0
    for index in range(n_chunks):
        prefetch(graph.pool, work.chunks[uint64(index + CHUNKS_AHEAD)].position + LANES - 1)
        chunk, shift = work.chunks[uint64(index)], index * LANES % WORD
        hits = maybe_marked(graph, work, chunk.position, chunk.position + chunk.entries)
        # If the pair is tied, `near` is marked, and is in every one of these lists.
        hits &= ~lanes_equal(graph.pool, chunk.position, LANES, near)
        word = word * (shift > 0) | hits << shift
        work.hits[uint64(index * LANES // WORD)] = word


@inline
def _list_paths(graph: Graph, work: Workspace, far: int, n_chunks: int) -> int:
    """List a path for each hit, and return their number. That of a false hit has no tie to b."""
    (far_start, far_end), n_paths = list_of(graph, far), 0
    stamp, n_far = work.stamp[0] << _PLACE_BITS, min(far_end - far_start, 1 << _PLACE_BITS)
    for first in range(0, n_chunks * LANES, WORD):
        hits = work.hits[uint64(first // WORD)]
        while hits:
            bit, hits = first + first_lane(hits), hits & hits - 1
            chunk = work.chunks[uint64(bit // LANES)]
            at_a, to_b = chunk.at_a, entry_at(graph, chunk.position + bit % LANES)
            there = int64(work.marked_at[_place_slot(to_b >> 2)]) ^ stamp
            place = there * (there < n_far)
            from_far = entry_at(graph, far_start + place)
            # Whether another node has its slot, in one test, since two would be mispredicted.
            if (from_far ^ to_b) >> 2 > there >> _PLACE_BITS << 32:
                place = max(marked_position(graph, work, far, to_b >> 2) - far_start, 0)
                from_far = entry_at(graph, far_start + place)
            path, n_paths = work.paths[uint64(n_paths)], n_paths + 1
            ties = (to_b & BOTH) * (from_far >> 2 == to_b >> 2) << 2 | from_far & BOTH
            path.at_a, path.b, path.ties = at_a, place, ties
    return n_paths


@inline
def _count_paths(work: Workspace, own: Workspace, side: int, n_paths: int) -> None:
    """Add the listed paths to the counts in `own`, whose arc has the near end on this `side`."""
    near, far = uint64(side), uint64(1 - side)
    n_near, n_far, steps = own.n_counted[near], own.n_counted[far], _STEPS[near]
    total, last = 0, uint64(0)  # the paths through one a come together
    for k in range(n_paths):
        path = work.paths[uint64(k)]
        a, b = uint64(path.at_a >> 2), uint64(path.b)
        ties = uint64((path.at_a & BOTH) << 4 | path.ties)
        at_a, at_b = steps[ties, 0], steps[ties, 1]
        before_a, before_b = total * (a == last), own.counts[far, b]
        total, last = before_a + at_a, a
        own.counts[near, a], own.counts[far, b] = total, before_b + at_b
        own.counted[near, uint64(n_near)], own.counted[far, uint64(n_far)] = a, b
        n_near += (before_a == 0) & (at_a != 0)
        n_far += (before_b == 0) & (at_b != 0)
    own.n_counted[near], own.n_counted[far] = n_near, n_far
