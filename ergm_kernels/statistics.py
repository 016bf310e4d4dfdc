"""The statistics of a whole graph."""

from copy import deepcopy

import numpy as np

from ergm_kernels.changes import set_changes, set_local_changes
from ergm_kernels.graph import BOTH, IN, OUT, Graph, entry_at, remove_arc, turned
from ergm_kernels.jit import int64, kernel, prefetch, uint64
from ergm_kernels.model import OWN, PATHS_TO_J, RECEIVERS_WITH_I, SENDERS_WITH_J, Model
from ergm_kernels.partners import Workspace, new_workspace

_FIELD = 2**16 - 1  # a pair's four counts share 64 bits
# The kinds of partner w of a pair (u, v), as direction bits: u's to w << 2 | v's to w.
_KINDS = (OUT << 2 | IN, IN << 2 | OUT, IN << 2 | IN, OUT << 2 | OUT)


def statistics(graph: Graph, model: Model) -> np.ndarray:
    """Each term's statistic, in one pass over the two-paths where that is possible."""
    largest = int(graph.nodes["count"].max())
    uses_partners = len(model.pair_rows) + len(model.tie_rows) > 0
    unusual = len(model.special_rows) > 0 or graph.nodes["looped"].any()
    if unusual or not graph.directed or (uses_partners and largest > _FIELD):
        return statistics_by_removal(graph, model)
    growing = graph._replace(nodes=np.zeros_like(graph.nodes))
    total = model.when_empty + _sum_local_changes(graph, growing, model)
    return total + _partner_statistics(graph, model, largest) if uses_partners else total


def statistics_by_removal(graph: Graph, model: Model) -> np.ndarray:
    """Sum the change statistics while taking a copy apart: right for any term, at a walk an arc."""
    work = new_workspace(len(graph.nodes), len(model.when_empty))
    return model.when_empty + _take_apart(deepcopy(graph), model, work)


def _partner_statistics(graph: Graph, model: Model, largest: int) -> np.ndarray:
    increments = np.array(
        [
            sum((bits & kind == kind) << 16 * k for k, kind in enumerate(_KINDS))
            for bits in range(16)
        ]
    )
    pairs, ties = np.zeros((2, len(_KINDS), largest + 1), np.int64)
    _count_partners(graph, increments, pairs, ties)

    def table(place: np.void) -> np.ndarray:
        return model.tables[np.minimum(place["first"] + np.arange(largest + 1), place["last"])]

    total = np.zeros(len(model.when_empty))
    for row in model.pair_rows:
        weights = row["weight"][[PATHS_TO_J, PATHS_TO_J, SENDERS_WITH_J, RECEIVERS_WITH_I]]
        total[row["term"]] += weights @ pairs[:, 1:] @ np.cumsum(table(row["step"]))[:-1]
    for row in model.tie_rows:
        total[row["term"]] += row["weight"][_KINDS, OWN] @ ties @ table(row["value"])
    return total


@kernel
def _take_apart(graph: Graph, model: Model, work: Workspace) -> np.ndarray:
    total = np.zeros(len(work.change))
    for index in range(graph.header[0].arcs - 1, -1, -1):
        i, j = int64(graph.arcs[index, 0]), int64(graph.arcs[index, 1])
        set_changes(graph, model, work, i, j)
        for t in range(len(total)):
            total[t] += work.change[t]
        remove_arc(graph, index)
    return total


@kernel
def _sum_local_changes(graph: Graph, growing: Graph, model: Model) -> np.ndarray:
    """Add the arcs one by one to `growing`, of which only the degrees are kept."""
    total, change = np.zeros(len(model.when_empty)), np.zeros(len(model.when_empty))
    for i in range(len(graph.nodes)):
        row = graph.nodes[i]
        for position in range(row.start, row.start + row.count):
            prefetch(growing.nodes, entry_at(graph, position) >> 2)
            prefetch(model.attributes, (entry_at(graph, position) >> 2) * model.attributes.shape[1])
        for position in range(row.start, row.start + row.count):
            j, direction = entry_at(graph, position) >> 2, entry_at(graph, position) & BOTH
            if direction & OUT:
                set_local_changes(growing, model, change, i, j, direction & IN if j < i else 0)
                growing.nodes[i].sent += 1
                growing.nodes[j].received += 1
                for t in range(len(total)):
                    total[t] += change[t]
    return total


@kernel
def _count_partners(
    graph: Graph, increments: np.ndarray, pairs: np.ndarray, ties: np.ndarray
) -> None:
    """Tabulate pairs u < v, and arcs, by their number of partners of each kind."""
    nodes, n_nodes = graph.nodes, len(graph.nodes)
    # Transposing sorts the lists, so that the v > u of a list are all those after u.
    cursor, end, total = np.empty(n_nodes, np.int64), np.empty(n_nodes, np.int64), 0
    for u in range(n_nodes):
        cursor[u] = end[u] = total
        total += nodes[u].count
    ordered = np.empty(total, np.uint32)
    for u in range(n_nodes):
        for position in range(nodes[u].start, nodes[u].start + nodes[u].count):
            entry = entry_at(graph, position)
            ordered[end[entry >> 2]] = u << 2 | entry & BOTH  # as u sees the tie
            end[entry >> 2] += 1
    counts, reached = np.zeros(n_nodes, np.int64), np.empty(n_nodes + 1, np.uint32)
    lone = np.zeros(16, np.int64)
    for u in range(n_nodes):
        first, last, n_reached = nodes[u].start, nodes[u].start + nodes[u].count, 0
        for position in range(first, last):
            w = entry_at(graph, position) >> 2
            cursor[w] += 1
            prefetch(ordered, cursor[w])
            prefetch(ordered, cursor[w] + 16)
        for position in range(first, last):
            w, from_u = entry_at(graph, position) >> 2, entry_at(graph, position) & BOTH
            for onward in range(cursor[w], end[w]):
                entry = ordered[uint64(onward)]
                before = counts[entry >> 2]
                counts[entry >> 2] = before + increments[from_u << 2 | entry & BOTH]
                reached[uint64(n_reached)] = entry >> 2
                n_reached += before == 0
        for position in range(first, last):
            v, direction = entry_at(graph, position) >> 2, entry_at(graph, position) & BOTH
            for kind in range(4 if v > u else 0):
                count = counts[v] >> 16 * kind & _FIELD
                ties[kind, count] += direction & OUT
                ties[kind ^ 1 if kind < 2 else kind, count] += turned(direction) & OUT
        for k in range(n_reached):
            packed = counts[reached[k]]
            counts[reached[k]] = 0
            if packed & ~0x0001000100010001 == 0:  # most pairs: tally the pattern, unpack later
                lone[(packed | packed >> 15 | packed >> 30 | packed >> 45) & 15] += 1
                continue
            for kind in range(4):
                pairs[kind, packed >> 16 * kind & _FIELD] += 1
    for pattern in range(1, 16):
        for kind in range(4 if lone[pattern] else 0):
            pairs[kind, pattern >> kind & 1] += lone[pattern]
