"""Change statistics of the special rows that read a node's neighbours, or a longer cycle.

Each is that of adding i→j to the graph without it. None reads the tie between i and j from the
graph, so that `tie` can say whether j→i is there. A row's `modes` names the end that it is about.
"""

import numpy as np

from ergm_kernels import model as rows
from ergm_kernels.compiling.jit import inline, inner, int64
from ergm_kernels.counting.dyads import dyad_value
from ergm_kernels.counting.filtered import filtered_degree
from ergm_kernels.counting.partners import look_up
from ergm_kernels.graphs.graph import BOTH, IN, OUT, Graph, entry_at, list_of, tie_between
from ergm_kernels.model import Model


@inner
def weighted_degree(graph: Graph, model: Model, row: np.void, node: int, present: int) -> float:
    degree = graph.nodes[node].received if row["modes"] == IN else graph.nodes[node].sent
    step = look_up(model, model.special_tables[int64(row["number"])]["step"], degree - present)
    return step * dyad_value(model, row, node, node)


@inner
def weighted_triangles(graph: Graph, model: Model, row: np.void, i: int, j: int) -> float:
    """Sum, over the triangles that i→j closes, the product of the row's values on their sides."""
    own, shapes = dyad_value(model, row, i, j), int64(row["number"])
    total, (start, end) = 0.0, list_of(graph, i)
    for position in range(start, end if own else start):
        k, from_i = entry_at(graph, position) >> 2, entry_at(graph, position) & BOTH
        from_j = tie_between(graph, j, k) if k != j else 0
        sends, receives = from_i & OUT, from_i >> 1
        transitive = (sends + receives) * (from_j >> 1) + sends * (from_j & OUT)
        count = transitive * (shapes & rows.TRANSITIVE) + receives * (from_j & OUT) * (shapes >> 1)
        if count:
            total += count * dyad_value(model, row, i, k) * dyad_value(model, row, j, k)
    return own * total


@inner
def neighbour_range(graph: Graph, model: Model, row: np.void, node: int, new: int) -> float:
    """How much `new` widens the range of an attribute among a node's neighbours."""
    low, high, (start, end) = np.inf, -np.inf, list_of(graph, node)
    for position in range(start, end):
        entry = entry_at(graph, position)
        value = model.attributes[entry >> 2, row["column"]]
        if entry & row["modes"] and entry >> 2 != new and not np.isnan(value):
            low, high = min(low, value), max(high, value)
    value = model.attributes[new, row["column"]]
    return 0.0 if low > high or np.isnan(value) else max(low - value, value - high, 0.0)


@inner
def tabled_change(graph: Graph, model: Model, row: np.void, i: int, j: int, tie: int) -> float:
    """The change in a row that looks up its table by some of the neighbours or partners."""
    if row["kind"] == rows.FILTERED_DEGREE:
        return filtered_degree(graph, model, row, i, j, tie)
    tables = model.special_tables[int64(row["number"])]
    if row["kind"] >= rows.MUTUAL_PARTNERS_OF_ARCS:
        return _mutual_partners(graph, model, row["kind"], tables, i, j, tie)
    node, new = (j, i) if row["modes"] == IN else (i, j)
    weight, level = dyad_value(model, row, node, new), model.attributes[new, row["third"]]
    if weight == 0 or np.isnan(level):
        return 0.0
    either_way = row["kind"] == rows.LIKE_NEIGHBOURS_EITHER_WAY
    directions = BOTH if either_way else int64(row["modes"])
    alike, (start, end) = int64(either_way and tie & IN != 0), list_of(graph, node)
    for position in range(start, end):
        entry = entry_at(graph, position)
        if entry & directions and entry >> 2 != new:
            alike += model.attributes[entry >> 2, row["third"]] == level
    return weight * look_up(model, tables["step"], alike)


@inline
def _times_counted(kind: int, direction: int) -> int:
    """How often a statistic counts a pair of nodes that has these direction bits."""
    if kind == rows.MUTUAL_PARTNERS_OF_ARCS:
        return (direction & OUT) + (direction >> 1)
    return 2 * (kind == rows.MUTUAL_PARTNERS_OF_PAIRS or direction == BOTH)


@inner
def _mutual_partners(
    graph: Graph, model: Model, kind: int, tables: np.void, i: int, j: int, tie: int
) -> float:
    back = tie & IN
    more = _times_counted(kind, back | OUT) - _times_counted(kind, back)
    total = more * look_up(model, tables["value"], _shared(graph, i, j, -1)) if more else 0.0
    for side in range(2 if back else 0):  # each end becomes a partner of the other's pairs
        node, middle = (j, i) if side else (i, j)
        start, end = list_of(graph, middle)
        for position in range(start, end):
            k = entry_at(graph, position) >> 2
            if k != node and entry_at(graph, position) & BOTH == BOTH:
                times = _times_counted(kind, tie_between(graph, node, k))
                if times:
                    total += times * look_up(model, tables["step"], _shared(graph, node, k, middle))
    return total


@inner
def _shared(graph: Graph, a: int, b: int, but: int) -> int:
    """Count the nodes, `but` aside, that have a mutual tie with both a and b."""
    total, (start, end) = 0, list_of(graph, a)
    for position in range(start, end):
        k = entry_at(graph, position) >> 2
        if entry_at(graph, position) & BOTH == BOTH and k != b and k != but:
            total += tie_between(graph, b, k) == BOTH
    return total


@inner
def cycles_closed(graph: Graph, scratch: np.ndarray, length: int, i: int, j: int) -> float:
    """Count the cycles of `length` nodes, four or more, that i→j closes: a depth-first search."""
    if length > len(graph.nodes):
        return 0.0
    on_path, path, tried = scratch[0], scratch[1], scratch[2]
    on_path[i], on_path[j], path[0] = 1, 1, j
    total, depth = 0, 0
    while depth >= 0:
        start, end = list_of(graph, path[depth])
        if depth == length - 4:
            total += _three_steps_back(graph, on_path, path[depth], i)
        elif start + tried[depth] < end:
            entry = entry_at(graph, start + tried[depth])
            tried[depth] += 1
            if entry & OUT and not on_path[entry >> 2]:
                depth += 1
                path[depth], on_path[entry >> 2] = entry >> 2, 1
            continue
        on_path[path[depth]], tried[depth] = 0, 0
        depth -= 1
    on_path[i] = 0
    return float(total)


@inline
def _three_steps_back(graph: Graph, on_path: np.ndarray, node: int, target: int) -> int:
    total, (start, end) = 0, list_of(graph, node)
    for position in range(start, end):
        a = entry_at(graph, position) >> 2
        if entry_at(graph, position) & OUT and not on_path[a]:
            first, last = list_of(graph, a)
            for onward in range(first, last):
                b = entry_at(graph, onward) >> 2
                if entry_at(graph, onward) & OUT and not on_path[b]:
                    total += tie_between(graph, b, target) & OUT
    return total
