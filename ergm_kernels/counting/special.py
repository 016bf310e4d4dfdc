"""Change statistics of the terms that fit none of the three forms.

Each is that of adding a tie to the graph without it, though the graph may hold it: `present` is
then 1. With two modes, `node` is the end in the term's mode and `partner` the other.
"""

import numpy as np

from ergm_kernels import model as rows
from ergm_kernels.compiling.jit import inline, inner, int64
from ergm_kernels.counting.dyads import dyad_value
from ergm_kernels.counting.filtered import filtered_partners
from ergm_kernels.counting.neighbourhoods import (
    cycles_closed,
    neighbour_range,
    tabled_change,
    weighted_degree,
    weighted_triangles,
)
from ergm_kernels.counting.triads import triads_gained
from ergm_kernels.graphs.graph import (
    BOTH,
    IN,
    OUT,
    Graph,
    entry_at,
    list_of,
    position_of,
    tie_between,
)
from ergm_kernels.model import Model


@inner
def add_special_changes(
    graph: Graph, model: Model, scratch: np.ndarray, change: np.ndarray, i: int, j: int, tie: int
) -> None:
    present = tie & OUT
    for row in model.special_rows:
        node, partner = (j, i) if row.modes == IN else (i, j)
        values, kind = model.attributes, row.kind
        if kind == rows.LOOP_TIES:
            value = _loop_ties(graph, i, j)
        elif kind == rows.WEIGHTED_DEGREE:
            value = weighted_degree(graph, model, row, node, present)
        elif i == j:
            value = 0.0
        elif kind == rows.TRIADS:
            value = triads_gained(graph, model, int64(row.number), i, j, tie)
        elif kind >= rows.LIKE_NEIGHBOURS:
            value = tabled_change(graph, model, row, i, j, tie)
        elif kind == rows.FILTERED_PARTNERS:
            value = filtered_partners(graph, model, row, scratch[0], i, j)
        elif kind == rows.CYCLES:
            value = cycles_closed(graph, scratch, int64(row.number), i, j)
        elif kind == rows.WEIGHTED_TRIANGLES:
            value = weighted_triangles(graph, model, row, i, j)
        elif kind == rows.NEIGHBOUR_RANGE:
            value = neighbour_range(graph, model, row, node, partner)
        elif kind == rows.THREE_PATHS:
            value = _three_paths(graph, i, j, present)
        elif kind == rows.LONE_TIES:
            value = _lone_ties(graph, i, j, present)
        elif kind == rows.CYCLE_POWER:
            value = _cycle_power(graph, scratch, i, j, present, row.modes, 1 / row.number)
        elif kind in (rows.MIXED_TRIADS, rows.MIXED_TIES):
            value = _mixed(graph, values, row.column, i, j, present, kind == rows.MIXED_TIES)
        elif kind == rows.LONE_MARK:
            value = _lone_mark_step(graph, values, row.column, node, partner)
        elif kind == rows.LONE_MARK_PATHS:
            value = _lone_mark_paths(graph, values, row.column, node, partner)
        else:
            weight = values[partner, row.third] if kind == rows.WEIGHTED_PATH_SUM else 1.0
            value = weight * _across_partner(graph, model, row, node, partner, present)
        change[row.term] += value


@inline
def _neighbour(graph: Graph, position: int) -> int:
    return entry_at(graph, position) >> 2


@inline
def _degree(graph: Graph, node: int) -> int:
    return int64(graph.nodes[node].count)


@inner
def _loop_ties(graph: Graph, i: int, j: int) -> float:
    if i != j:
        return np.float64(graph.nodes[i].looped * graph.nodes[j].looped)
    total, (start, end) = 0.0, list_of(graph, i)
    for position in range(start, end):
        arcs = 2 if entry_at(graph, position) & BOTH == BOTH else 1
        total += arcs * graph.nodes[_neighbour(graph, position)].looped
    return total


@inner
def _three_paths(graph: Graph, i: int, j: int, present: int) -> float:
    total = float(_degree(graph, i) - present) * (_degree(graph, j) - present)
    for node, other in ((i, j), (j, i)):
        start, end = list_of(graph, node)
        for position in range(start, end):
            neighbour = _neighbour(graph, position)
            total += (neighbour != other) * (_degree(graph, neighbour) - 1)
    return total


@inner
def _lone_ties(graph: Graph, i: int, j: int, present: int) -> float:
    total = np.float64(_degree(graph, i) == present and _degree(graph, j) == present)
    for node, other in ((i, j), (j, i)):
        start, end = list_of(graph, node)
        for position in range(start, end if end - start == 1 + present else start):
            neighbour = _neighbour(graph, position)
            total -= neighbour != other and _degree(graph, neighbour) == 1
    return total


@inner
def _cycle_power(
    graph: Graph, scratch: np.ndarray, i: int, j: int, present: int, modes: int, power: float
) -> float:
    """Each path i–a–b–j becomes a four-cycle through its four nodes."""
    gained, gainers, n_gainers, (start, end) = scratch[0], scratch[1], 0, list_of(graph, i)
    for position in range(start, end):
        a = _neighbour(graph, position)
        first, last = list_of(graph, a)
        for onward in range(first, first if a == j else last):
            b = _neighbour(graph, onward)
            if b != i and b != j and tie_between(graph, b, j):
                for node in (i, a, b, j):
                    if gained[node] == 0:
                        gainers[n_gainers] = node
                        n_gainers += 1
                    gained[node] += 1
    total = 0.0
    for k in range(n_gainers):
        node = gainers[k]
        if modes == BOTH or graph.nodes[node].second_mode == (modes == IN):
            before = float(_cycles_through(graph, scratch[2], node) - present * gained[node])
            total += (before + gained[node]) ** power - before**power
        gained[node] = 0
    return total


@inner
def _cycles_through(graph: Graph, paths_to: np.ndarray, node: int) -> int:
    total, (start, end) = 0, list_of(graph, node)
    for counting in (1, 0):  # the second pass clears the counts
        for position in range(start, end):
            first, last = list_of(graph, _neighbour(graph, position))
            for onward in range(first, last):
                other = _neighbour(graph, onward)
                total += counting * (other != node) * paths_to[other]
                paths_to[other] = counting * (paths_to[other] + 1)
    return total


@inline
def _differ(values: np.ndarray, column: int, a: int, b: int) -> bool:
    return abs(values[a, column] - values[b, column]) > 0


@inner
def _mixed_paths(graph: Graph, values: np.ndarray, column: int, source: int, target: int) -> int:
    """Count the paths source→k→target whose k differs from the source."""
    total, (start, end) = 0, list_of(graph, source)
    for position in range(start, end):
        k = _neighbour(graph, position)
        if entry_at(graph, position) & OUT and k != target and _differ(values, column, source, k):
            total += tie_between(graph, k, target) & OUT
    return total


@inner
def _mixed(
    graph: Graph, values: np.ndarray, column: int, i: int, j: int, present: int, once: bool
) -> float:
    """Transitive triads whose source differs from both others; with `once`, arcs that close one."""
    apart, (start, end) = _differ(values, column, i, j), list_of(graph, i)
    total = _mixed_paths(graph, values, column, i, j) if apart else 0
    total = min(total, 1) if once else total
    for position in range(start, end):
        k, from_i = _neighbour(graph, position), entry_at(graph, position)
        if k == j or not _differ(values, column, i, k):
            continue
        from_j = tie_between(graph, j, k)
        if apart and from_i & from_j & OUT:
            total += not once or _mixed_paths(graph, values, column, i, k) == present
        if from_i & from_j & IN and _differ(values, column, j, k):
            total += not once or _mixed_paths(graph, values, column, k, j) == present
    return float(total)


@inner
def _marked(graph: Graph, values: np.ndarray, column: int, node: int, but: int) -> int:
    """How many of a node's neighbours, `but` aside, have the attribute."""
    total, (start, end) = 0, list_of(graph, node)
    for position in range(start, end):
        neighbour = _neighbour(graph, position)
        total += neighbour != but and values[neighbour, column] == 1
    return total


@inner
def _lone_mark_step(
    graph: Graph, values: np.ndarray, column: int, node: int, partner: int
) -> float:
    marked = _marked(graph, values, column, node, partner)
    return values[partner, column] * (1.0 * (marked == 0) - (marked == 1))


@inner
def _lone_marks_around(graph: Graph, values: np.ndarray, column: int, centre: int, but: int) -> int:
    total, (start, end) = 0, list_of(graph, centre)
    for position in range(start, end):
        other = _neighbour(graph, position)
        total += other != but and _marked(graph, values, column, other, but) == 1
    return total


@inner
def _lone_mark_paths(
    graph: Graph, values: np.ndarray, column: int, node: int, partner: int
) -> float:
    marked = _marked(graph, values, column, node, partner)
    after = np.float64(marked + values[partner, column] == 1)
    step, (start, end) = after - (marked == 1), list_of(graph, node)
    total = after * _lone_marks_around(graph, values, column, partner, node)
    for position in range(start, end if step else start):
        centre = _neighbour(graph, position)
        if centre != partner:
            total += step * _lone_marks_around(graph, values, column, centre, node)
    return total


@inline
def _power(count: float, exponent: float) -> float:
    return count**exponent if count > 0 else 0.0


@inner
def _across_partner(
    graph: Graph, model: Model, row: np.void, node: int, partner: int, present: int
) -> float:
    """Sum a row over the two-paths from `node`, through `partner`, to its other neighbours."""
    total, (start, end), exponent = 0.0, list_of(graph, partner), row["number"]
    for position in range(start, end):
        other = _neighbour(graph, position)
        value = 0.0 if other == node else dyad_value(model, row, node, other)
        if value and row["kind"] == rows.PATH_POWER:
            shared, (first, last) = -float(present), list_of(graph, node)
            for onward in range(first, last):
                shared += position_of(graph, other, _neighbour(graph, onward)) >= 0
            value = _power(shared + 1, exponent) - _power(shared, exponent)
        total += value
    if row["kind"] == rows.TIE_POWER:
        return 0.5 * ((total + 1) * _power(total, exponent) - total * _power(total - 1, exponent))
    return total
