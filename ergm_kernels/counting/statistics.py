"""The statistics of a whole graph."""

import numpy as np

from ergm_kernels.compiling.jit import int64, kernel, prefetch
from ergm_kernels.counting.changes import set_changes
from ergm_kernels.counting.dyads import dyad_value
from ergm_kernels.counting.partner_census import KINDS, MOST_NEIGHBOURS, partner_census
from ergm_kernels.counting.partners import near_and_far
from ergm_kernels.counting.workspace import Workspace, new_workspace
from ergm_kernels.graphs.folds import arcs_in
from ergm_kernels.graphs.graph import (
    BOTH,
    Graph,
    arcs_of,
    build_graph,
    entry_at,
    list_of,
    private_copy,
    remove_arc,
    tie_between,
)
from ergm_kernels.graphs.layers import arcs_of_layer
from ergm_kernels.model import (
    IF_OTHER_POSITIVE,
    IF_OTHER_ZERO,
    OWN,
    PATHS_TO_J,
    RECEIVERS_WITH_I,
    ROWS,
    SENDERS_WITH_J,
    Model,
)

_ARCS_REMOVED_AT_ONCE = 10_000
_ARCS_AT_ONCE = 256  # whose attributes stay in the cache from one row to the next


def statistics(graph: Graph, model: Model) -> np.ndarray:
    """Each term's statistic, in one pass over the two-paths where that is possible."""
    largest = int(graph.nodes["count"].max())
    uses_partners = len(model.pair_rows) + len(model.tie_rows) > 0
    unusual = len(model.special_rows) + len(model.layers) > 0 or graph.nodes["looped"].any()
    if unusual or not graph.directed or (uses_partners and largest > MOST_NEIGHBOURS):
        return statistics_by_removal(graph, model)
    total = model.when_empty + _dyad_statistics(graph, model) + _degree_statistics(graph, model)
    return total + _partner_statistics(graph, model) if uses_partners else total


def statistics_by_removal(graph: Graph, model: Model) -> np.ndarray:
    """Sum the change statistics while taking a copy apart: right for any term, at a walk an arc."""
    return model.when_empty + _added_by_ties(graph, model).sum(axis=0)


def statistics_by_network(graph: Graph, model: Model) -> np.ndarray:
    """Each network's share of each statistic, for a model of several networks."""
    return model.each_when_empty + _added_by_ties(graph, model)


def _added_by_ties(graph: Graph, model: Model) -> np.ndarray:
    """By network and term. The layers are built anew, so the graph need not have them."""
    totals = np.zeros((max(len(model.sizes), 1), len(model.when_empty)))
    if not len(model.layers):
        _take_apart(private_copy(graph), model, totals)
        return totals
    arcs, n_first_mode = arcs_in(graph), int(graph.nodes["second_mode"].argmax())
    for layer in np.unique(model.layers):
        own = arcs_of_layer(layer, model.earlier, arcs, graph.directed)
        rows = {name: getattr(model, name) for name in ROWS}
        rows = {name: every[model.layers[every["term"]] == layer] for name, every in rows.items()}
        plain = build_graph(len(graph.nodes), own, graph.directed, n_first_mode=n_first_mode)
        _take_apart(plain, model._replace(layers=model.layers[:0], **rows), totals)
    return totals * model.weights


def _take_apart(graph: Graph, model: Model, totals: np.ndarray) -> None:
    work = new_workspace(len(graph.nodes), len(model.when_empty))
    while len(arcs_of(graph)):
        _remove_last_arcs(graph, model, work, totals)


@kernel
def _remove_last_arcs(graph: Graph, model: Model, work: Workspace, totals: np.ndarray) -> None:
    """Add the change statistics of each arc, as it goes, to its network's totals."""
    for _ in range(min(graph.header[0].arcs, _ARCS_REMOVED_AT_ONCE)):
        last = graph.header[0].arcs - 1
        i, j = int64(graph.arcs[last, 0]), int64(graph.arcs[last, 1])
        set_changes(graph, model, work, i, j, tie_between(graph, i, j))
        for term in range(len(work.change)):
            totals[model.networks[i] if len(model.networks) else 0, term] += work.change[term]
        remove_arc(graph, last)


def _table(model: Model, place: np.void, length: int) -> np.ndarray:
    return model.tables[np.minimum(place["first"] + np.arange(length), place["last"])]


def _degree_statistics(graph: Graph, model: Model) -> np.ndarray:
    """Sum the degree rows, as if each node had sent all its arcs before it received any."""
    sent, received = graph.nodes["sent"], graph.nodes["received"]
    total = np.zeros(len(model.when_empty))
    for row in model.degree_rows:
        degrees, other = (received, sent) if row["at_receiver"] else (sent, np.zeros_like(sent))
        if row["gate"] in (IF_OTHER_ZERO, IF_OTHER_POSITIVE):
            degrees = degrees[(other == 0) == (row["gate"] == IF_OTHER_ZERO)]
        nodes = np.bincount(degrees, minlength=1)[1:]
        total[row["term"]] += nodes @ np.cumsum(_table(model, row["step"], len(nodes)))
    return total


def _partner_statistics(graph: Graph, model: Model) -> np.ndarray:
    pairs, ties = partner_census(graph)
    total, length = np.zeros(len(model.when_empty)), pairs.shape[1]
    for row in model.pair_rows:
        weights = row["weight"][[PATHS_TO_J, PATHS_TO_J, SENDERS_WITH_J, RECEIVERS_WITH_I]]
        values = np.cumsum(_table(model, row["step"], length - 1))
        total[row["term"]] += weights @ pairs[:, 1:] @ values
    for row in model.tie_rows:
        total[row["term"]] += row["weight"][KINDS, OWN] @ ties @ _table(model, row["value"], length)
    return total


@kernel
def _dyad_statistics(graph: Graph, model: Model) -> np.ndarray:
    total, arcs, n_arcs = np.zeros(len(model.when_empty)), graph.arcs, graph.header[0].arcs
    for first in range(0, n_arcs, _ARCS_AT_ONCE):
        last = min(first + _ARCS_AT_ONCE, n_arcs)
        for k in range(first, last):
            prefetch(model.attributes, int64(arcs[k, 1]) * model.attributes.shape[1])
        for row in model.dyad_rows:
            part = 0.0
            for k in range(first, first if row.mutual_only else last):
                part += dyad_value(model, row, int64(arcs[k, 0]), int64(arcs[k, 1]))
            total[row.term] += part
    for row in model.dyad_rows:
        for i in range(len(graph.nodes) if row.mutual_only else 0):
            start, end = list_of(graph, i)
            for position in range(start, end):
                j, direction = entry_at(graph, position) >> 2, entry_at(graph, position) & BOTH
                total[row.term] += ((direction == BOTH) & (j < i)) * dyad_value(model, row, i, j)
    return total


def two_paths_walked(graph: Graph, arcs: np.ndarray) -> float:
    """The mean number of two-paths from an arc's end of lower degree: what a toggle costs."""
    return float(_two_paths_from_near_ends(graph, arcs) / max(len(arcs), 1))


@kernel
def _two_paths_from_near_ends(graph: Graph, arcs: np.ndarray) -> int:
    total = 0
    for k in range(len(arcs)):
        start, end = list_of(graph, near_and_far(graph, int64(arcs[k, 0]), int64(arcs[k, 1]))[0])
        for position in range(start, end):
            total += graph.nodes[entry_at(graph, position) >> 2].count
    return total


@kernel
def add_to_ends(by_node: np.ndarray, pairs: np.ndarray, values: np.ndarray) -> None:
    """Add each pair's row of values to the rows of its two nodes; a loop's only once."""
    for k in range(len(pairs)):
        for end in range(1 + (pairs[k, 0] != pairs[k, 1])):
            for column in range(values.shape[1]):
                by_node[pairs[k, end], column] += values[k, column]
