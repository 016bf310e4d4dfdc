"""Change statistics: what adding i→j would add to each statistic, on the graph without that arc."""

import numpy as np

from ergm_kernels.compiling.jit import inline, inner, int64, kernel, prefetch
from ergm_kernels.compiling.references import replacing
from ergm_kernels.compiling.vectors import LANES
from ergm_kernels.counting.dyads import dyad_value
from ergm_kernels.counting.neighbourhoods import tabled_change
from ergm_kernels.counting.partners import (
    add_partner_changes,
    add_partner_changes_both_ways,
    look_up,
    open_pair,
)
from ergm_kernels.counting.special import add_special_changes
from ergm_kernels.counting.triads import triads_gained
from ergm_kernels.counting.workspace import Workspace, new_workspace
from ergm_kernels.graphs.constraints import last_not_above
from ergm_kernels.graphs.graph import (
    IN,
    OUT,
    Graph,
    earlier_tie,
    is_large,
    list_of,
    lists_of,
    tie_between,
    turned,
    with_lists,
)
from ergm_kernels.graphs.layers import response, tie_in
from ergm_kernels.model import (
    ALWAYS,
    IF_OTHER_ZERO,
    LIKE_NEIGHBOURS_EITHER_WAY,
    ROWS,
    SAMPLED,
    TRIADS,
    Model,
)

_FETCHED_AHEAD = 8 * LANES  # entries of each of the next pair's lists
_with_rows = replacing(*ROWS)


@inline
def _clear(change: np.ndarray) -> None:
    for term in range(len(change)):
        change[term] = 0.0


@inline
def set_local_changes(
    graph: Graph, model: Model, change: np.ndarray, i: int, j: int, tie: int
) -> None:
    """Overwrite `change` with the dyad and degree rows, which need only the two ends."""
    _clear(change)
    _add_local_changes(graph, model, change, i, j, tie)


@inline
def _add_local_changes(
    graph: Graph, model: Model, change: np.ndarray, i: int, j: int, tie: int
) -> None:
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
def _add_all_but_partners(
    graph: Graph, model: Model, work: Workspace, i: int, j: int, tie: int
) -> None:
    _add_local_changes(graph, model, work.change, i, j, tie)
    add_special_changes(graph, model, work.scratch, work.change, i, j, tie)


@inner
def set_changes(graph: Graph, model: Model, work: Workspace, i: int, j: int, tie: int) -> None:
    """Fill `work.change` for i→j, given the tie from i to j."""
    _clear(work.change)
    if len(model.layers):
        _add_by_layer(graph, model, work, work.change, i, j, tie, False)
    else:
        _add_changes(graph, model, work, i, j, tie)


@inner
def _set_mutual_part(
    graph: Graph, model: Model, work: Workspace, part: np.ndarray, i: int, j: int, tie: int
) -> None:
    """Fill `part` with what the reverse arc adds to i→j's change."""
    _clear(part)
    if len(model.layers):
        _add_by_layer(graph, model, work, part, i, j, tie, True)
    else:
        _add_mutual_part(graph, model, part, i, j, tie)


@inline
def _add_by_layer(
    graph: Graph,
    model: Model,
    work: Workspace,
    change: np.ndarray,
    i: int,
    j: int,
    tie: int,
    mutual_part: bool,
) -> None:
    """Count each run of terms that share a layer as a plain model of it, and apply the weights."""
    earlier, end = earlier_tie(graph, i, j), 0
    while end < len(change):
        first, layer = end, model.layers[end]
        while end < len(change) and model.layers[end] == layer:
            end += 1
        sign = response(layer, earlier) * (response(layer, earlier >> 1) if mutual_part else 1)
        if sign == 0:
            continue
        own = graph if layer == SAMPLED else with_lists(graph, lists_of(graph, layer))
        rows = (
            model.dyad_rows[_of_terms(model.dyad_rows, first, end)],
            model.degree_rows[_of_terms(model.degree_rows, first, end)],
            model.pair_rows[_of_terms(model.pair_rows, first, end)],
            model.tie_rows[_of_terms(model.tie_rows, first, end)],
            model.special_rows[_of_terms(model.special_rows, first, end)],
        )
        run = _with_rows(model, rows)
        if mutual_part:
            _add_mutual_part(own, run, change, i, j, tie_in(layer, earlier, tie))
        else:
            _add_changes(own, run, work, i, j, tie_in(layer, earlier, tie))
        for term in range(first, end):
            change[term] *= sign * model.weights[model.networks[i], term]


@inline
def _of_terms(rows: np.ndarray, first: int, end: int) -> slice:
    low, high = 0, 0
    for row in rows:
        low, high = low + (row.term < first), high + (row.term < end)
    return slice(low, high)


@inner
def _add_changes(graph: Graph, model: Model, work: Workspace, i: int, j: int, tie: int) -> None:
    _add_all_but_partners(graph, model, work, i, j, tie)
    if i != j and len(model.pair_rows) + len(model.tie_rows):
        add_partner_changes(graph, model, work, i, j, tie, open_pair(graph, work, i, j))


@inner
def _add_mutual_part(
    graph: Graph, model: Model, change: np.ndarray, i: int, j: int, tie: int
) -> None:
    """Only these rows read the reverse arc, since no longer path or cycle holds both arcs."""
    sender, receiver = graph.nodes[i], graph.nodes[j]
    for row in model.dyad_rows:
        if row.mutual_only:
            change[row.term] += dyad_value(model, row, i, j)
    for row in model.degree_rows:
        degree = receiver.received if row.at_receiver else sender.sent
        other = receiver.sent if row.at_receiver else sender.received
        if row.gate != ALWAYS and other == tie >> 1:  # the reverse opens or shuts the gate
            step = look_up(model, row.step, degree - (tie & OUT))
            change[row.term] += -step if row.gate == IF_OTHER_ZERO else step
    for row in model.special_rows:
        reads_reverse = row.kind == TRIADS or row.kind >= LIKE_NEIGHBOURS_EITHER_WAY
        for back in range(2 if reads_reverse and i != j else 0):
            if row.kind == TRIADS:
                gained = triads_gained(graph, model, int64(row.number), i, j, back * IN)
            else:
                gained = tabled_change(graph, model, row, i, j, back * IN)
            change[row.term] += gained if back else -gained


@inline
def _set_changes_both_ways(
    graph: Graph, model: Model, work: Workspace, back: Workspace, i: int, j: int, tie: int
) -> None:
    if i == j or len(model.layers):
        set_changes(graph, model, work, i, j, tie)
        set_changes(graph, model, back, j, i, tie if i == j else turned(tie))
        return
    _clear(work.change)
    _clear(back.change)
    _add_all_but_partners(graph, model, work, i, j, tie)
    _add_all_but_partners(graph, model, back, j, i, turned(tie))
    if len(model.pair_rows) + len(model.tie_rows):
        add_partner_changes_both_ways(graph, model, work, back, i, j, tie)


@inner
def set_changes_of_both_arcs(
    graph: Graph, model: Model, work: Workspace, back: Workspace, i: int, j: int, tie: int
) -> None:
    """Fill `work.change` for i→j and j→i together, of which the graph has both or neither."""
    mutual, sign = work.first_change, -1.0 if tie else 1.0
    _set_mutual_part(graph, model, work, mutual, i, j, tie)
    _set_changes_both_ways(graph, model, work, back, i, j, tie)
    for term in range(len(mutual)):
        work.change[term] = sign * mutual[term] + work.change[term] + back.change[term]


@kernel
def change_statistics(graph: Graph, model: Model, work: Workspace, pairs: np.ndarray) -> np.ndarray:
    """A row of change statistics for each (sender, receiver) of `pairs`, an int32 array."""
    changes = np.empty((len(pairs), len(work.change)))
    for k in range(len(pairs)):
        i, j = int64(pairs[k, 0]), int64(pairs[k, 1])
        set_changes(graph, model, work, i, j, tie_between(graph, i, j))
        for term in range(len(work.change)):
            changes[k, term] = work.change[term]
    return changes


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
    mutual = np.zeros(len(work.change))
    for k in range(len(pairs)):
        i, j, last = int64(pairs[k, 0]), int64(pairs[k, 1]), len(pairs) - 1
        for side in range(2 if is_large(graph) else 0):
            prefetch(graph.nodes, int64(pairs[min(k + 2, last), side]))
            start, end = list_of(graph, int64(pairs[min(k + 1, last), side]))
            for position in range(start, min(end, start + _FETCHED_AHEAD), LANES):
                prefetch(graph.pool, position)
        tie = tie_between(graph, i, j)
        _set_changes_both_ways(graph, model, work, back, i, j, tie)
        if as_states:
            _set_mutual_part(graph, model, work, mutual, i, j, tie)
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


@inline
def times_counted(model: Model, row: np.void, i: int, earlier: int, reverse: int) -> float:
    """How often an arc from i counts a dyad row's value, beside this `reverse`: IN or 0."""
    if len(model.layers) == 0:
        return np.float64(reverse >> 1 >= row["mutual_only"])
    layer, weight = model.layers[row["term"]], model.weights[model.networks[i], row["term"]]
    is_counted = tie_in(layer, earlier, reverse) >> 1 >= row["mutual_only"]
    return is_counted * response(layer, earlier) * weight


@inner
def _was_tied(model: Model, i: int, j: int) -> bool:
    key, earlier = i << 32 | j, model.earlier
    return len(earlier) > 0 and earlier[last_not_above(earlier, key)] == key


@kernel
def dyad_values(model: Model, pairs: np.ndarray, mutual_only: bool) -> np.ndarray:
    """What the dyad rows give each pair's arc without its reverse, or what that adds to it."""
    values = np.zeros((len(pairs), len(model.when_empty)))
    for k in range(len(pairs)):
        i, j = int64(pairs[k, 0]), int64(pairs[k, 1])
        earlier = OUT * _was_tied(model, i, j) + IN * (i != j and _was_tied(model, j, i))
        for row in model.dyad_rows:
            times = times_counted(model, row, i, earlier, int64(0))
            if mutual_only:
                times = times_counted(model, row, i, earlier, int64(IN)) - times
            if times:
                values[k, row.term] += times * dyad_value(model, row, i, j)
    return values
