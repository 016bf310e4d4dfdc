"""Change statistics: what adding i→j would add to each statistic, on the graph without that arc."""

import numpy as np

from ergm_kernels.compiling.jit import inline, inner, int64, kernel, prefetch
from ergm_kernels.compiling.vectors import LANES
from ergm_kernels.counting.dyads import dyad_value
from ergm_kernels.counting.neighbourhoods import tabled_change
from ergm_kernels.counting.partners import (
    Workspace,
    add_partner_changes,
    add_partner_changes_both_ways,
    look_up,
    new_workspace,
    open_pair,
)
from ergm_kernels.counting.special import add_special_changes
from ergm_kernels.counting.triads import triads_gained
from ergm_kernels.graphs.graph import (
    IN,
    OUT,
    Graph,
    arcs_of,
    is_large,
    list_of,
    remove_arc,
    tie_between,
    turned,
)
from ergm_kernels.model import ALWAYS, IF_OTHER_ZERO, LIKE_NEIGHBOURS_EITHER_WAY, TRIADS, Model

_FETCHED_AHEAD = 8 * LANES  # entries of each of the next pair's lists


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
def _set_all_but_partners(
    graph: Graph, model: Model, work: Workspace, i: int, j: int, tie: int
) -> None:
    set_local_changes(graph, model, work.change, i, j, tie)
    add_special_changes(graph, model, work.scratch, work.change, i, j, tie)


@inner
def set_changes(graph: Graph, model: Model, work: Workspace, i: int, j: int) -> int:
    """Fill `work.change` for i→j, and return the tie from i to j."""
    tie = tie_between(graph, i, j)
    _set_all_but_partners(graph, model, work, i, j, tie)
    if i != j and len(model.pair_rows) + len(model.tie_rows):
        add_partner_changes(graph, model, work, i, j, tie, open_pair(graph, work, i, j))
    return tie


@inner
def _add_mutual_part(
    graph: Graph, model: Model, change: np.ndarray, i: int, j: int, sign: float
) -> None:
    """Add what the reverse arc adds to i→j's change. No longer path or cycle holds both arcs."""
    tie, sender, receiver = tie_between(graph, i, j), graph.nodes[i], graph.nodes[j]
    for row in model.dyad_rows:
        if row.mutual_only:
            change[row.term] += sign * dyad_value(model, row, i, j)
    for row in model.degree_rows:
        degree = receiver.received if row.at_receiver else sender.sent
        other = receiver.sent if row.at_receiver else sender.received
        if row.gate != ALWAYS and other == tie >> 1:  # the reverse opens or shuts the gate
            step = sign * look_up(model, row.step, degree - (tie & OUT))
            change[row.term] += -step if row.gate == IF_OTHER_ZERO else step
    for row in model.special_rows:
        reads_reverse = row.kind == TRIADS or row.kind >= LIKE_NEIGHBOURS_EITHER_WAY
        for back in range(2 if reads_reverse and i != j else 0):
            if row.kind == TRIADS:
                gained = triads_gained(graph, int64(row.number), i, j, back * IN)
            else:
                gained = tabled_change(graph, model, row, i, j, back * IN)
            change[row.term] += sign * (gained if back else -gained)


@inner
def set_changes_of_both_arcs(graph: Graph, model: Model, work: Workspace, i: int, j: int) -> None:
    """Fill `work.change` for i→j and j→i together, of which the graph has both or neither."""
    for turn in range(2):
        tie = set_changes(graph, model, work, j if turn else i, i if turn else j)
        for term in range(len(work.change)):
            work.change[term] += turn * work.first_change[term]
            work.first_change[term] = work.change[term]
    _add_mutual_part(graph, model, work.change, i, j, -1.0 if tie else 1.0)


@kernel
def _changes(
    graph: Graph, model: Model, work: Workspace, pairs: np.ndarray, removing: bool
) -> np.ndarray:
    changes = np.empty((len(pairs), len(work.change)))
    for k in range(len(pairs)):
        set_changes(graph, model, work, int64(pairs[k, 0]), int64(pairs[k, 1]))
        for term in range(len(work.change)):
            changes[k, term] = work.change[term]
        if removing:
            remove_arc(graph, graph.header[0].arcs - 1)
    return changes


def change_statistics(graph: Graph, model: Model, work: Workspace, pairs: np.ndarray) -> np.ndarray:
    """A row of change statistics for each (sender, receiver) of `pairs`, an int32 array."""
    return _changes(graph, model, work, pairs, False)


def remove_last_arcs(graph: Graph, model: Model, work: Workspace, most: int) -> np.ndarray:
    """Take arcs off the end of the flat list. Returns the change statistics of each as it went."""
    return _changes(graph, model, work, arcs_of(graph)[: -most - 1 : -1].copy(), True)


def log_odds(graph: Graph, model: Model, theta: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The log-odds of each pair's arc given the rest of the graph; row 1 has any reverses'."""
    work = new_workspace(len(graph.nodes), len(theta))

    def of_part(part: np.ndarray) -> np.ndarray:
        # Not a matrix product, whose last bits may depend on the number of threads.
        if not graph.directed:
            return np.einsum("pt,t->p", change_statistics(graph, model, work, part), theta)[None]
        states = states_of_dyads(graph, model, part)
        forward, back, both = (np.einsum("pt,t->p", state, theta) for state in states)
        either = np.logaddexp([forward, back], both) - np.logaddexp(0, [back, forward])
        return np.where(part[:, 0] == part[:, 1], forward, either)

    return np.hstack([of_part(part) for part in np.array_split(pairs, len(pairs) // 20_000 + 1)])


@kernel
def _both_ways(
    graph: Graph, model: Model, work: Workspace, back: Workspace, pairs: np.ndarray, as_states: bool
) -> np.ndarray:
    changes = np.empty((2 + as_states, len(pairs), len(work.change)))
    mutual = work.first_change
    for k in range(len(pairs)):
        i, j, last = int64(pairs[k, 0]), int64(pairs[k, 1]), len(pairs) - 1
        for side in range(2 if is_large(graph) else 0):
            prefetch(graph.nodes, int64(pairs[min(k + 2, last), side]))
            start, end = list_of(graph, int64(pairs[min(k + 1, last), side]))
            for position in range(start, min(end, start + _FETCHED_AHEAD), LANES):
                prefetch(graph.pool, position)
        tie = tie_between(graph, i, j)
        _set_all_but_partners(graph, model, work, i, j, tie)
        _set_all_but_partners(graph, model, back, j, i, tie if i == j else turned(tie))
        if i != j and len(model.pair_rows) + len(model.tie_rows):
            add_partner_changes_both_ways(graph, model, work, back, i, j, tie)
        for term in range(len(mutual)):
            mutual[term] = 0.0
        if as_states:
            _add_mutual_part(graph, model, mutual, i, j, 1.0)
        for term in range(len(mutual)):
            changes[0, k, term] = work.change[term] - mutual[term] * (tie >> 1)
            changes[1, k, term] = back.change[term] - mutual[term] * (tie & OUT)
            if as_states:
                changes[2, k, term] = changes[0, k, term] + changes[1, k, term] + mutual[term]
    return changes


def states_of_dyads(graph: Graph, model: Model, pairs: np.ndarray) -> np.ndarray:
    """The statistics of directed pairs with i→j, with j→i and with both, less those with none."""
    return _both_ways(graph, model, *_two_workspaces(graph, model), pairs, True)


def changes_both_ways(graph: Graph, model: Model, pairs: np.ndarray) -> np.ndarray:
    """The change statistics of each directed pair's i→j, and then those of its j→i."""
    return _both_ways(graph, model, *_two_workspaces(graph, model), pairs, False)


def _two_workspaces(graph: Graph, model: Model) -> tuple[Workspace, Workspace]:
    size = len(graph.nodes), len(model.when_empty)
    return new_workspace(*size), new_workspace(*size)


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
