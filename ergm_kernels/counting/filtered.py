"""Degree and partner rows that see only some of the ties: those on which the row is not 0.

No lists are kept for that part of the graph, so the filter is applied as the lists are read. A
two-mode part is seen as arcs from its first mode to its second.
"""

import numpy as np

from ergm_kernels.compiling.jit import inline, inner, int64
from ergm_kernels.counting.dyads import dyad_value
from ergm_kernels.counting.partners import look_up
from ergm_kernels.graphs.graph import BOTH, IN, OUT, Graph, entry_at, list_of
from ergm_kernels.model import (
    ALWAYS,
    IF_OTHER_ZERO,
    OWN,
    PATHS_FROM_I,
    PATHS_TO_J,
    SENDERS_WITH_J,
    Model,
)


@inline
def _seen(model: Model, row: np.void, node: int, other: int, direction: int) -> int:
    """Those of the `direction` bits, from `node` to `other`, that pass the filter."""
    seen = OUT if direction & OUT and dyad_value(model, row, node, other) else 0
    return seen + (IN if direction & IN and dyad_value(model, row, other, node) else 0)


@inline
def _as_seen(graph: Graph, model: Model, row: np.void, i: int, j: int) -> tuple[int, int]:
    """The sender and the receiver of the new tie, as the row sees it; -1 if it does not."""
    seen = _seen(model, row, i, j, int64(OUT if graph.directed else BOTH))
    return (i, j) if seen & OUT else (j, i) if seen else (-1, -1)


@inner
def filtered_degree(graph: Graph, model: Model, row: np.void, i: int, j: int, tie: int) -> float:
    i, j = _as_seen(graph, model, row, i, j)
    if i < 0:
        return 0.0
    own, gate = int64(row["modes"]), row["third"]
    node, new = (j, i) if own == IN else (i, j)
    wanted, (start, end) = own if gate == ALWAYS else BOTH, list_of(graph, node)
    degree, other = 0, _seen(model, row, i, j, tie & IN * graph.directed)
    for position in range(start, end):
        k = entry_at(graph, position) >> 2
        if k != new:
            seen = _seen(model, row, node, k, entry_at(graph, position) & wanted)
            degree += seen & own != 0
            other += seen & ~own
    if gate != ALWAYS and (other == 0) != (gate == IF_OTHER_ZERO):
        return 0.0
    return look_up(model, model.special_tables[int64(row["number"])]["step"], degree)


@inner
def filtered_partners(
    graph: Graph, model: Model, row: np.void, marks: np.ndarray, i: int, j: int
) -> float:
    """The row's weights lie among the tables, in the shape of a tie row's."""
    i, j = _as_seen(graph, model, row, i, j)
    if i < 0:
        return 0.0
    for side in range(2):  # mark each neighbour with i's direction bits << 2 | j's
        node, (start, end) = j if side else i, list_of(graph, j if side else i)
        for position in range(start, end):
            k = entry_at(graph, position) >> 2
            if k != i and k != j:
                seen = _seen(model, row, node, k, entry_at(graph, position) & BOTH)
                marks[k] |= seen << 2 - 2 * side
    tables, total, own = model.special_tables[int64(row["number"])], 0.0, 0.0
    for side in range(2):
        start, end = list_of(graph, j if side else i)
        for position in range(start, end):
            k = entry_at(graph, position) >> 2
            if marks[k] == 0 or side != (marks[k] >> 2 == 0):  # each is taken on one side
                continue
            weights = int64(row["third"]) + (OWN + 1) * marks[k]
            own += model.tables[weights + OWN]
            for family in range(OWN):
                weight = model.tables[weights + family]
                if weight:
                    count = _partners(graph, model, row, marks, k, family)
                    total += weight * look_up(model, tables["step"], count)
    for side in range(2):
        start, end = list_of(graph, j if side else i)
        for position in range(start, end):
            marks[entry_at(graph, position) >> 2] = 0
    return total + look_up(model, tables["value"], int(own))


@inner
def _partners(
    graph: Graph, model: Model, row: np.void, marks: np.ndarray, node: int, family: int
) -> int:
    """The count of a family at a neighbour of the new arc, without that arc."""
    from_node = int64(IN if family in (SENDERS_WITH_J, PATHS_FROM_I) else OUT)
    from_end = IN if family in (PATHS_TO_J, SENDERS_WITH_J) else OUT << 2
    total, (start, end) = 0, list_of(graph, node)
    for position in range(start, end):
        entry = entry_at(graph, position)
        if marks[entry >> 2] & from_end:
            total += _seen(model, row, node, entry >> 2, entry & from_node) != 0
    return total
