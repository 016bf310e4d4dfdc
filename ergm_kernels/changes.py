"""Change statistics: what adding i→j would add to each statistic, on the graph without that arc."""

import numpy as np

from ergm_kernels.dyads import dyad_value
from ergm_kernels.graph import IN, OUT, Graph, tie_between
from ergm_kernels.jit import inline, inner, int64, kernel
from ergm_kernels.model import ALWAYS, IF_OTHER_ZERO, Model
from ergm_kernels.partners import Workspace, add_partner_changes, look_up, open_pair
from ergm_kernels.special import add_special_changes


@inline
def set_local_changes(
    graph: Graph, model: Model, change: np.ndarray, i: int, j: int, tie: int
) -> None:
    """Overwrite `change` with the dyad and degree rows, which need only the two ends."""
    for term in range(len(change)):
        change[term] = 0.0
    reciprocated = (tie & IN) >> 1
    for row in model.dyad_rows:
        change[row.term] += dyad_value(model, row, i, j) * (reciprocated >= row.mutual_only)
    sender, receiver, present = graph.nodes[i], graph.nodes[j], tie & OUT
    # A loop counts as leaving its node first, and then arriving.
    both_ways, loop = present * (not graph.directed or i == j), int64(i == j)
    for row in model.degree_rows:
        degree = receiver.received if row.at_receiver else sender.sent
        other = (receiver.sent + loop if row.at_receiver else int64(sender.received)) - both_ways
        if row.gate == ALWAYS or (other == 0) == (row.gate == IF_OTHER_ZERO):
            change[row.term] += look_up(model, row.step, degree - present)


@inner
def set_changes(graph: Graph, model: Model, work: Workspace, i: int, j: int) -> int:
    """Fill `work.change` for i→j, and return the tie from i to j."""
    tie = tie_between(graph, i, j)
    set_local_changes(graph, model, work.change, i, j, tie)
    add_special_changes(graph, model, work.scratch, work.change, i, j, tie)
    if i != j and len(model.pair_rows) + len(model.tie_rows):
        add_partner_changes(graph, model, work, i, j, tie, open_pair(graph, work, i, j))
    return tie


@kernel
def change_statistics(graph: Graph, model: Model, work: Workspace, pairs: np.ndarray) -> np.ndarray:
    """A row of change statistics for each (sender, receiver) of `pairs`, an int32 array."""
    changes = np.empty((len(pairs), len(work.change)))
    for k in range(len(pairs)):
        set_changes(graph, model, work, int64(pairs[k, 0]), int64(pairs[k, 1]))
        for term in range(len(work.change)):
            changes[k, term] = work.change[term]
    return changes


@kernel
def dyad_values(model: Model, pairs: np.ndarray, mutual_only: bool) -> np.ndarray:
    """For each pair, what the plain dyad rows give its arc, or the mutual-only rows the pair."""
    values = np.zeros((len(pairs), len(model.when_empty)))
    for k in range(len(pairs)):
        for row in model.dyad_rows:
            if row.mutual_only == mutual_only:
                i, j = int64(pairs[k, 0]), int64(pairs[k, 1])
                values[k, row.term] += dyad_value(model, row, i, j)
    return values
