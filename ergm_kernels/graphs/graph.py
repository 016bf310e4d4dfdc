"""A sparse graph that can add and remove an arc without allocating.

Each node has one list of neighbours in a shared pool. An entry is `neighbour << 2 | direction`,
and an undirected tie sets both direction bits. Beside the pool lies a flat list of arcs, for
drawing one uniformly, in three parts: fixed arcs, initial arcs that were never removed, the rest.
A loop is in the flat list and in its node's degrees, but in no list of neighbours.

Processes may share the lists of the observed network. Such a list has no room, and is copied to the
pool's end, the overlay, before it is changed.

A series has the lists of its layers in the same pool, and they follow every toggle. They are kept
in ascending order, so that they need no place in a fold's checkpoint.
"""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from ergm_kernels.compiling.jit import inline, inner, int64, kernel, prefetch, uint64
from ergm_kernels.compiling.references import pass_by_reference, replacing
from ergm_kernels.compiling.vectors import LANES, VECTOR_WORDS, first_lane, lanes_equal
from ergm_kernels.graphs.free_pairs import FreePairs
from ergm_kernels.graphs.layers import arcs_of_layer, response
from ergm_kernels.model import BOTH, EARLIER, IN, OUT, UNION

MAX_NODES = 2**30
NON_RESPONDENT = 4
INCOMPLETE = 8  # the node lacks a value that a term needs, which is why its arcs may not change
_MOST_NODES_WITH_BITS = 8192  # 16 MB of them
_OVERLAY = 4_000_000  # entries; a fold of the default size needs under half of them

# 32 bytes, so that one cache miss brings all of a node.
NODE = np.dtype(
    [
        ("start", "i8"),
        ("count", "u4"),  # neighbours, in either direction
        ("room", "u4"),
        ("sent", "u4"),  # out-degree; both are the degree when undirected
        ("received", "u4"),
        # OUT if its outgoing arcs may change, IN if its incoming ones may; and the flags above.
        ("role", "u2"),
        ("looped", "i1"),
        ("second_mode", "u1"),
        ("wave", "i4"),  # of a snowball sample; or its group, where no tie runs between groups
    ]
)
HEADER = np.dtype(
    [(name, "i8") for name in ("arcs", "fixed", "untouched_end", "pool_used", "largest_room")]
)


class Graph(NamedTuple):
    nodes: np.ndarray  # NODE records
    pool: np.ndarray  # uint32
    arcs: np.ndarray  # (capacity, 2) uint32
    header: np.ndarray  # one HEADER record
    # Small graphs only, else empty: (nodes, 2, words) int64, a bit for each arc out and each in.
    bits: np.ndarray
    directed: bool
    shared: np.ndarray = np.zeros(0, NODE)  # the nodes as observed, if their lists are shared
    # The fields of FreePairs; and where each node's exceptions start, if there are any.
    levels: np.ndarray = FreePairs().levels
    open_levels: np.ndarray = FreePairs().open_levels
    exceptions: np.ndarray = FreePairs().exceptions
    exception_starts: np.ndarray = np.zeros(0, np.int64)
    earlier: np.ndarray = np.zeros(0, np.int64)  # see `earlier_keys`
    layer_nodes: np.ndarray = np.zeros((0, 0), NODE)  # by layer, as `nodes`
    layer_bits: np.ndarray = np.zeros((0, 0, 0, 0), np.int64)  # by layer, as `bits`

    @property
    def free(self) -> FreePairs:
        return FreePairs(self.levels, self.open_levels, self.exceptions)

    def are_free(self, pairs: np.ndarray) -> np.ndarray:
        return self.free.holds(pairs, self.nodes["role"])


pass_by_reference(Graph)
with_lists = replacing("nodes", "bits")  # in a kernel, gives a layer as a graph


def build_graph(
    n_nodes: int,
    arcs: np.ndarray,
    directed: bool = True,
    roles: np.ndarray | None = None,
    waves: np.ndarray | None = None,
    n_first_mode: int = 0,
    free: FreePairs | None = None,
) -> Graph:
    """A graph of `arcs`, which hold no repeat. Arcs that `roles` or `free` freeze are fixed."""
    nodes = np.zeros(n_nodes, NODE)
    nodes["role"] = BOTH if roles is None else roles
    nodes["wave"] = 0 if waves is None else waves
    nodes["second_mode"][n_first_mode or n_nodes :] = 1
    n_arcs = len(arcs)
    header = np.array([(n_arcs, 0, n_arcs, 0, 0)], HEADER)
    bits = np.zeros((n_nodes, 2, _words_of_bits(n_nodes, arcs)), np.int64)
    bare = Graph(nodes, np.zeros(0, np.uint32), np.zeros((0, 2), np.uint32), header, bits, directed)
    # The flat list is made last, when the memory that linking takes is free again.
    graph = _link(bare, np.require(arcs, np.int32, ["C", "W"]))
    free = free or FreePairs()
    firsts = np.arange((n_nodes + 1) * bool(len(free.exceptions)), dtype=np.int64) << 32
    graph = graph._replace(**free._asdict(), exception_starts=free.exceptions.searchsorted(firsts))
    if roles is not None or len(free.levels):
        movable = free.holds(arcs, roles)
        header["fixed"] = n_fixed = n_arcs - int(movable.sum())
        arcs = arcs[np.argsort(movable, kind="stable")] if n_fixed else arcs
    listed = np.zeros((n_arcs + n_arcs // 16 + 64, 2), np.uint32)
    listed[:n_arcs] = arcs
    return graph._replace(arcs=listed)


def with_arcs(graph: Graph, arcs: np.ndarray) -> Graph:
    """Build a graph of other arcs, on the same nodes and with the same free pairs and layers."""
    nodes, n_first_mode = graph.nodes, int(graph.nodes["second_mode"].argmax())
    roles, waves = nodes["role"], nodes["wave"]
    other = build_graph(len(nodes), arcs, graph.directed, roles, waves, n_first_mode, graph.free)
    return with_layers(other, graph.earlier, len(graph.layer_nodes))


def with_layers(graph: Graph, earlier: np.ndarray, n_layers: int) -> Graph:
    """Give a graph that was just built the lists of its layers."""
    if not n_layers:
        return graph
    nodes, pools = np.tile(graph.nodes, (n_layers, 1)), [graph.pool]
    bits = np.zeros((n_layers, *graph.bits.shape), np.int64)
    for layer in range(n_layers):
        bare = graph._replace(nodes=nodes[layer], pool=graph.pool[:0], bits=bits[layer])
        linked = _link(bare, arcs_of_layer(layer, earlier, arcs_of(graph), graph.directed))
        nodes["start"][layer] += sum(map(len, pools))
        pools.append(linked.pool)
    pool = np.concatenate(pools)
    return repack(graph._replace(pool=pool, earlier=earlier, layer_nodes=nodes, layer_bits=bits))


def _joined(graph: Graph) -> Graph:
    """The graph with its layers' nodes after its own, for what concerns the whole pool."""
    if not len(graph.layer_nodes):
        return graph
    return graph._replace(nodes=np.concatenate([graph.nodes, *graph.layer_nodes]))


def _parted(joined: Graph) -> Graph:
    nodes, layered = np.split(joined.nodes, [len(joined.nodes) - joined.layer_nodes.size])
    return joined._replace(nodes=nodes, layer_nodes=layered.reshape(joined.layer_nodes.shape))


def sorted_arcs(arcs: np.ndarray) -> np.ndarray:
    keys = np.sort(arcs[:, 0].astype(np.int64) << 32 | arcs[:, 1])
    return np.stack([keys >> 32, keys & 0xFFFFFFFF], axis=1).astype(np.int32)


def _link(graph: Graph, arcs: np.ndarray) -> Graph:
    """Give a graph without a pool its lists of neighbours, each in ascending order."""
    arcs = arcs if _is_sorted(arcs) else sorted_arcs(arcs)
    ends, senders = np.zeros(len(graph.nodes), np.int64), np.empty(len(arcs), np.int32)
    _group_senders(arcs, ends, senders)
    _merge(graph, arcs, ends, senders)
    pool, graph.nodes["start"] = _new_pool(graph)
    graph = graph._replace(pool=pool)
    _merge(graph, arcs, ends, senders)
    return graph


def _new_pool(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Give each list room to grow. Returns an empty pool, and where the lists go in it."""
    count = graph.nodes["count"]
    graph.nodes["room"] = room = count + count // 4 + 4
    end = np.cumsum(room, dtype=np.int64)
    used, largest = int(end[-1]), int(room.max())
    graph.header["pool_used"], graph.header["largest_room"] = used, largest
    end -= room
    return np.zeros(used + used // 4 + _spare(graph, largest), np.uint32), end


def _spare(graph: Graph, largest_room: int) -> int:
    """Twice the room that `has_room` asks for."""
    return (8 * largest_room + 4 * LANES) * (1 + len(graph.layer_nodes))


def _words_of_bits(n_nodes: int, arcs: np.ndarray) -> int:
    """The length of a node's row of bits: 0 unless short beside a typical neighbour's list."""
    if n_nodes > _MOST_NODES_WITH_BITS:
        return 0
    words = -(-n_nodes // (64 * VECTOR_WORDS)) * VECTOR_WORDS
    degrees = np.bincount(arcs.ravel().astype(np.int64))
    return words if words == VECTOR_WORDS or words * len(arcs) < (degrees**2).sum() else 0


def with_bits_if_useful(graph: Graph) -> Graph:
    """A graph that has grown dense enough since it was built is built again, with bits."""
    nodes, arcs = graph.nodes, arcs_of(graph)
    if graph.bits.shape[2] or not _words_of_bits(len(nodes), arcs):
        return graph
    return with_arcs(graph, arcs)


def arcs_of(graph: Graph) -> np.ndarray:
    """A view of the arcs, in no useful order."""
    return graph.arcs[: graph.header["arcs"][0]].view(np.int32)


def movable_arcs(graph: Graph) -> np.ndarray:
    """A view of the arcs that may change."""
    return arcs_of(graph)[graph.header["fixed"][0] :]


def sample_of_arcs(graph: Graph, count: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `count` of the arcs that may change, in random order."""
    movable = movable_arcs(graph)
    return movable[rng.choice(len(movable), min(count, len(movable)), replace=False)]


def repack(graph: Graph) -> Graph:
    """Give the graph room to grow, keeping its order. The new graph takes over the old arrays."""
    graph = _joined(graph)
    if not (len(graph.shared) and _repack_overlay(graph)):
        pool, starts = _new_pool(graph)
        _move_lists(graph, pool, starts)
        graph = graph._replace(pool=pool, shared=graph.shared[:0])
    arcs = graph.arcs
    if graph.header["arcs"][0] + 1 >= len(arcs):
        arcs = np.zeros((len(arcs) + len(arcs) // 4 + 64, 2), np.uint32)
        arcs[: len(graph.arcs)] = graph.arcs
    return _parted(graph._replace(arcs=arcs))


def private_copy(graph: Graph) -> Graph:
    """A copy that shares no list, so that arcs can be removed without asking `has_room`."""
    copy = deepcopy(graph._replace(shared=graph.shared[:0]))
    return repack(copy) if len(graph.shared) else copy


def with_shared_lists(graph: Graph) -> Graph:
    """A graph that shares the lists of `graph`, which must be as built, and never writes them."""
    graph = _joined(graph)
    nodes = graph.nodes.copy()
    nodes["room"] = 0
    header = graph.header[0]
    pool = graph.pool[: header["pool_used"] + _OVERLAY + _spare(graph, header["largest_room"])]
    return _parted(graph._replace(nodes=nodes, pool=pool, shared=graph.nodes))


@inline
def has_room(graph: Graph) -> bool:
    """Whether any one pair's arcs can be toggled. If not, `repack`."""
    header = graph.header[0]
    worst_case = header.pool_used + _room_for_pair(graph, header.largest_room)
    return header.arcs + 1 < len(graph.arcs) and worst_case <= len(graph.pool)


@inline
def _room_for_pair(graph: Graph, largest_room: int) -> int:
    return (4 * largest_room + 2 * LANES) * (1 + len(graph.layer_nodes))


@inline
def is_large(graph: Graph) -> bool:
    """Whether the graph is beyond the processor's caches, so that prefetching pays."""
    return len(graph.pool) > 400_000


@inline
def entry_at(graph: Graph, position: int) -> int:
    # An unsigned index spares numba's test for negative ones.
    return int64(graph.pool[uint64(position)])


@inline
def list_of(graph: Graph, node: int) -> tuple[int, int]:
    """Where a node's list starts and ends in the pool."""
    row = graph.nodes[uint64(node)]
    return row.start, row.start + row.count


@inline
def turned(direction: int) -> int:
    """The direction bits as the other end sees them."""
    return (direction & OUT) << 1 | direction >> 1


@inline
def position_of(graph: Graph, node: int, neighbour: int) -> int:
    """Where in the pool `node` lists `neighbour`; -1 if it does not."""
    position, end = list_of(graph, node)
    while position < end:
        found = lanes_equal(graph.pool, position, end - position, neighbour)
        if found:
            return position + first_lane(found)
        position += LANES
    return -1


@inline
def tie_in_bits(graph: Graph, i: int, j: int) -> int:
    row, word = uint64(i), uint64(j >> 6)
    return (
        graph.bits[row, 0, word] >> (j & 63) & 1 | (graph.bits[row, 1, word] >> (j & 63) & 1) << 1
    )


@inline
def tie_between(graph: Graph, i: int, j: int) -> int:
    """OUT if i→j, plus IN if j→i. A loop is OUT."""
    if i == j:
        return int64(graph.nodes[i].looped)
    if graph.bits.shape[2]:
        return tie_in_bits(graph, i, j)
    from_i = graph.nodes[i].count <= graph.nodes[j].count
    position = position_of(graph, i, j) if from_i else position_of(graph, j, i)
    if position < 0:
        return 0
    direction = entry_at(graph, position) & BOTH
    return direction if from_i else turned(direction)


@inline
def add_arc(graph: Graph, i: int, j: int, reciprocated: bool) -> None:
    header = graph.header[0]
    graph.arcs[header.arcs, 0], graph.arcs[header.arcs, 1] = i, j
    header.arcs += 1
    _add_to_lists(graph, i, j, reciprocated)
    if len(graph.layer_nodes):
        _follow_in_layers(graph, i, j)


@inline
def remove_arc(graph: Graph, index: int) -> None:
    """Remove the arc at `index` of the flat list."""
    header, arcs = graph.header[0], graph.arcs
    i, j = int64(arcs[index, 0]), int64(arcs[index, 1])
    if index < header.untouched_end:
        header.untouched_end -= 1
        last = header.untouched_end
        arcs[index, 0], arcs[index, 1] = arcs[last, 0], arcs[last, 1]
        index = last
    header.arcs -= 1
    arcs[index, 0], arcs[index, 1] = arcs[header.arcs, 0], arcs[header.arcs, 1]
    _remove_from_lists(graph, i, j)
    if len(graph.layer_nodes):
        _follow_in_layers(graph, i, j)


@inline
def _add_to_lists(graph: Graph, i: int, j: int, reciprocated: bool) -> None:
    if i == j:
        _set_loop(graph, i, 1)
        return
    direction = OUT if graph.directed else BOTH
    _attach(graph, i, j, direction, reciprocated)
    _attach(graph, j, i, turned(direction), reciprocated)


@inline
def _remove_from_lists(graph: Graph, i: int, j: int) -> None:
    if i == j:
        _set_loop(graph, i, 0)
        return
    direction = OUT if graph.directed else BOTH
    _detach(graph, i, j, direction)
    _detach(graph, j, i, turned(direction))


@inline
def lists_of(graph: Graph, layer: int) -> tuple[np.ndarray, np.ndarray]:
    return graph.layer_nodes[layer], graph.layer_bits[layer]


@inline
def earlier_tie(graph: Graph, i: int, j: int) -> int:
    return _tie_in_earlier(graph, i, j) if len(graph.layer_nodes) else 0


@inner
def _tie_in_earlier(graph: Graph, i: int, j: int) -> int:
    return tie_between(with_lists(graph, lists_of(graph, EARLIER)), i, j)


@inner
def _follow_in_layers(graph: Graph, i: int, j: int) -> None:
    """Toggle i→j in each layer where it depends on the sampled graph."""
    earlier = earlier_tie(graph, i, j)
    for layer in range(UNION, len(graph.layer_nodes)):
        if response(layer, earlier):
            own = with_lists(graph, lists_of(graph, layer))
            tie = tie_between(own, i, j)
            if tie & OUT:
                _remove_from_lists(own, i, j)
            else:
                _add_to_lists(own, i, j, tie != 0)
            _sort_list(own, i)
            _sort_list(own, j)


@inner
def _sort_list(graph: Graph, node: int) -> None:
    """An insertion sort, which takes one pass where one entry is out of place."""
    start, end = list_of(graph, node)
    for position in range(start + 1, end):
        entry, place = entry_at(graph, position), position
        while place > start and entry_at(graph, place - 1) > entry:
            graph.pool[place], graph.pool[place - 1] = graph.pool[place - 1], entry
            place -= 1


@inner
def index_of_arc(graph: Graph, i: int, j: int) -> int:
    """Find i→j in the flat list, by a linear search that only an accepted deletion pays for."""
    for index in range(graph.header[0].fixed, graph.header[0].arcs):
        sender, receiver = graph.arcs[index, 0], graph.arcs[index, 1]
        if (sender == i and receiver == j) or (
            sender == j and receiver == i and not graph.directed
        ):
            return index
    return -1


@inline
def _set_loop(graph: Graph, node: int, looped: int) -> None:
    row = graph.nodes[node]
    row.sent += looped - row.looped
    row.received += looped - row.looped
    row.looped = looped


@inline
def _flip_bits(graph: Graph, node: int, neighbour: int, direction: int) -> None:
    if graph.bits.shape[2]:
        row, word = uint64(node), uint64(neighbour >> 6)
        graph.bits[row, 0, word] ^= (direction & OUT) << (neighbour & 63)
        graph.bits[row, 1, word] ^= (direction >> 1) << (neighbour & 63)


@inline
def _move_to_end(graph: Graph, node: int, source: np.ndarray, start: int) -> None:
    """Give a node's list, which lies in `source`, a new place with room to grow."""
    header, row = graph.header[0], graph.nodes[node]
    for k in range(row.count):
        graph.pool[header.pool_used + k] = source[start + k]
    row.start, row.room = header.pool_used, row.count + row.count // 2 + 4
    header.pool_used += row.room
    header.largest_room = max(header.largest_room, row.room)


@inline
def _attach(graph: Graph, node: int, neighbour: int, direction: int, listed: bool) -> None:
    _flip_bits(graph, node, neighbour, direction)
    row = graph.nodes[node]
    row.sent += direction & OUT
    row.received += direction >> 1
    if row.count >= row.room:
        _move_to_end(graph, node, graph.pool, row.start)
    if listed:
        graph.pool[position_of(graph, node, neighbour)] |= direction
        return
    graph.pool[row.start + row.count] = neighbour << 2 | direction
    row.count += 1


@inline
def _detach(graph: Graph, node: int, neighbour: int, direction: int) -> None:
    _flip_bits(graph, node, neighbour, direction)
    row = graph.nodes[node]
    row.sent -= direction & OUT
    row.received -= direction >> 1
    if row.room == 0:
        _move_to_end(graph, node, graph.pool, row.start)
    position = position_of(graph, node, neighbour)
    entry = entry_at(graph, position) ^ direction
    if entry & BOTH == 0:
        row.count -= 1
        entry = entry_at(graph, row.start + row.count)
    graph.pool[position] = entry


@kernel
def _is_sorted(arcs: np.ndarray) -> bool:
    descents, before = 0, -1
    for index in range(len(arcs)):
        key = int64(arcs[index, 0]) << 32 | arcs[index, 1]
        descents += key < before
        before = key
    return descents == 0


@kernel
def _group_senders(arcs: np.ndarray, ends: np.ndarray, senders: np.ndarray) -> None:
    """A counting sort of the senders by receiver. Node v's come to lie before `ends[v]`."""
    last = len(arcs) - 1
    for index in range(len(arcs)):
        prefetch(ends, int64(arcs[min(index + 32, last), 1]))
        ends[arcs[index, 1]] += 1
    total = 0
    for node in range(len(ends)):
        ends[node], total = total, total + ends[node]
    for index in range(len(arcs)):
        prefetch(ends, int64(arcs[min(index + 32, last), 1]))
        prefetch(senders, ends[arcs[min(index + 16, last), 1]])
        senders[ends[arcs[index, 1]]] = arcs[index, 0]
        ends[arcs[index, 1]] += 1


@kernel
def _merge(graph: Graph, arcs: np.ndarray, ends: np.ndarray, senders: np.ndarray) -> None:
    """Merge each node's receivers and senders into its list. With no pool yet, only count."""
    out, into = 0, 0
    for node in range(len(graph.nodes)):
        row, count, sent, received, looped = graph.nodes[node], 0, 0, 0, 0
        while True:
            sends = out < len(arcs) and arcs[uint64(out), 0] == node
            receiver = int64(arcs[uint64(out), 1]) if sends else MAX_NODES
            sender = int64(senders[uint64(into)]) if into < ends[node] else MAX_NODES
            neighbour = min(receiver, sender)
            if neighbour == MAX_NODES:
                break
            direction = OUT * (receiver == neighbour) + IN * (sender == neighbour)
            out, into = out + (direction & OUT), into + (direction >> 1)
            direction = direction if graph.directed else BOTH
            sent, received = sent + (direction & OUT), received + (direction >> 1)
            if neighbour == node:
                looped = 1
                continue
            if len(graph.pool):
                graph.pool[uint64(row.start + count)] = neighbour << 2 | direction
                _flip_bits(graph, node, neighbour, direction)
            count += 1
        row.count, row.sent, row.received, row.looped = count, sent, received, looped


@kernel
def _move_lists(graph: Graph, pool: np.ndarray, starts: np.ndarray) -> None:
    for node in range(len(graph.nodes)):
        row = graph.nodes[node]
        for k in range(row.count):
            pool[starts[node] + k] = graph.pool[row.start + k]
        row.start = starts[node]


@kernel
def _repack_overlay(graph: Graph) -> bool:
    """Share the lists that are as observed again. False if the rest would crowd the overlay."""
    header, first = graph.header[0], graph.shared[-1].start + graph.shared[-1].room
    needed, largest = 0, header.largest_room
    for node in range(len(graph.nodes)):
        row, observed = graph.nodes[node], graph.shared[node]
        if row.room == 0:
            continue
        is_same = row.count == observed.count
        for k in range(row.count if is_same else 0):
            is_same &= graph.pool[row.start + k] == graph.pool[observed.start + k]
        if is_same:
            row.start, row.room = observed.start, 0
        else:
            needed, largest = needed + 2 * row.count + 4, max(largest, 2 * row.count + 4)
    if first + needed + 2 * _room_for_pair(graph, largest) > len(graph.pool):
        return False
    overlay, header.pool_used = graph.pool[first : header.pool_used].copy(), first
    for node in range(len(graph.nodes)):
        if graph.nodes[node].room:
            _move_to_end(graph, node, overlay, graph.nodes[node].start - first)
    return True
