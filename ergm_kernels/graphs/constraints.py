"""Which arcs may be added and removed. A proposal that breaks a rule is rejected, not redrawn."""

from typing import NamedTuple

import numpy as np

from ergm_kernels.compiling.jit import inline, inner, int64, kernel, uint64
from ergm_kernels.compiling.references import pass_by_reference
from ergm_kernels.graphs.graph import (
    BOTH,
    IN,
    MAX_NODES,
    NON_RESPONDENT,
    OUT,
    Graph,
    entry_at,
    tie_between,
    turned,
)

EDGES, OUT_DEGREES, IN_DEGREES, DEGREES = 1, 2, 3, 4  # what may be fixed


class Constraints(NamedTuple):
    """The rules on which arcs may change. The graph's own free pairs add to them."""

    max_sent: int = MAX_NODES
    max_received: int = MAX_NODES
    no_mutual: bool = False
    snowball: bool = False
    loops: bool = False
    block_diagonal: bool = False  # ties stay within the nodes' groups
    fixed: int = 0  # if so, every proposal swaps one arc for another
    # Beside the pairs of non-respondents, as sender << 32 | receiver, ascending.
    unobserved: np.ndarray = np.zeros(0, np.int64)
    either_end: bool = False  # without direction, one non-respondent makes a pair unobserved
    # If `restricted`, only the unobserved pairs may change, and those of a fold if it has colours.
    restricted: bool = False
    colours: np.ndarray = np.zeros(0, np.int32)
    n_folds: int = 1
    fold: int = 0


pass_by_reference(Constraints)


@inline
def last_not_above(ascending: np.ndarray, value: float) -> int:
    """The index of the last entry that is not above `value`, or 0 if there is none."""
    low, length = 0, len(ascending)
    while length > 1:
        half = length >> 1
        low += half * (ascending[uint64(low + half)] <= value)
        length -= half
    return low


@inline
def is_unobserved(graph: Graph, rules: Constraints, i: int, j: int) -> bool:
    silent, other = graph.nodes[i].role & NON_RESPONDENT, graph.nodes[j].role & NON_RESPONDENT
    if silent if graph.directed else silent | other if rules.either_end else silent & other:
        return True
    key, listed = i << 32 | j if graph.directed or i < j else j << 32 | i, rules.unobserved
    return len(listed) > 0 and listed[last_not_above(listed, key)] == key


@inline
def _levels_are_open(graph: Graph, i: int, j: int) -> bool:
    """`FreePairs.holds`, for one arc."""
    is_open = graph.open_levels[graph.levels[i], graph.levels[j]]
    if len(graph.exceptions) == 0:
        return is_open
    key, low, high = i << 32 | j, graph.exception_starts[i], graph.exception_starts[i + 1]
    while low < high:
        middle = (low + high) >> 1
        if graph.exceptions[middle] == key:
            return not is_open
        low, high = (middle + 1, high) if graph.exceptions[middle] < key else (low, middle)
    return is_open


@inline
def _is_free_in_model(graph: Graph, rules: Constraints, i: int, j: int) -> bool:
    sender, receiver = graph.nodes[i], graph.nodes[j]
    if (
        not (sender.role & OUT and receiver.role & IN)
        or (rules.snowball and abs(sender.wave - receiver.wave) > 1)
        or (rules.block_diagonal and sender.wave != receiver.wave)
    ):
        return False
    return len(graph.levels) == 0 or _levels_are_open(graph, i, j)


@inline
def is_free(graph: Graph, rules: Constraints, i: int, j: int) -> bool:
    """Whether a chain may ever change i→j. `may_toggle` says whether it may do so now."""
    if rules.restricted and not (
        (len(rules.colours) and (rules.colours[i] + rules.colours[j]) % rules.n_folds == rules.fold)
        or is_unobserved(graph, rules, i, j)
    ):
        return False
    return _is_free_in_model(graph, rules, i, j)


@inline
def _is_within_bounds(graph: Graph, rules: Constraints, i: int, j: int, tie: int) -> bool:
    return tie & OUT != 0 or (
        graph.nodes[i].sent < rules.max_sent and graph.nodes[j].received < rules.max_received
    )


@inline
def may_toggle(graph: Graph, rules: Constraints, i: int, j: int, tie: int) -> bool:
    """Whether the other ties allow the free arc i→j to be toggled."""
    if tie & OUT:
        unties = tie != BOTH or not graph.directed
        return not (rules.snowball and unties and _is_last_link_inwards(graph, i, j))
    return _is_within_bounds(graph, rules, i, j, tie) and not (rules.no_mutual and tie != 0)


@inner
def may_toggle_reverse_too(graph: Graph, rules: Constraints, i: int, j: int, tie: int) -> bool:
    if i == j or tie not in (0, BOTH):
        return False
    return _is_free_in_model(graph, rules, j, i) and may_toggle(graph, rules, j, i, tie ^ IN)


@inline
def _is_last_link_inwards(graph: Graph, i: int, j: int) -> bool:
    """Whether this tie is all that brought one of its ends into the snowball sample."""
    inward, outward = (i, j) if graph.nodes[i].wave < graph.nodes[j].wave else (j, i)
    row = graph.nodes[outward]
    if graph.nodes[inward].wave == row.wave:
        return False
    for position in range(row.start, row.start + row.count):
        neighbour = entry_at(graph, position) >> 2
        if neighbour != inward and graph.nodes[neighbour].wave < row.wave:
            return False
    return True


@kernel
def inspect_pairs(
    graph: Graph, rules: Constraints, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's tie, and whether its arc was observed and may be toggled."""
    ties, allowed = np.empty(len(pairs), np.int64), np.empty(len(pairs), np.bool_)
    for k in range(len(pairs)):
        i, j = int64(pairs[k, 0]), int64(pairs[k, 1])
        ties[k] = tie_between(graph, i, j)
        allowed[k] = (i != j or rules.loops) and may_toggle(graph, rules, i, j, ties[k])
        allowed[k] &= _is_open(graph, rules, i, j, ties[k])
    return ties, allowed


@kernel
def are_unobserved(graph: Graph, rules: Constraints, pairs: np.ndarray) -> np.ndarray:
    found = np.empty(len(pairs), np.bool_)
    for k in range(len(pairs)):
        found[k] = is_unobserved(graph, rules, int64(pairs[k, 0]), int64(pairs[k, 1]))
    return found


@inner
def _is_open(graph: Graph, rules: Constraints, i: int, j: int, tie: int) -> bool:
    """Whether i→j was observed and may be toggled, whatever becomes of its reverse."""
    return (
        _is_free_in_model(graph, rules, i, j)
        and _is_within_bounds(graph, rules, i, j, tie)
        and not is_unobserved(graph, rules, i, j)
    )


@kernel
def possible_states(
    graph: Graph, rules: Constraints, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's tie, and which of the four ties it may have, given the rest of the graph."""
    ties, possible = np.empty(len(pairs), np.int64), np.empty((BOTH + 1, len(pairs)), np.bool_)
    for k in range(len(pairs)):
        i, j = int64(pairs[k, 0]), int64(pairs[k, 1])
        ties[k] = tie = tie_between(graph, i, j)
        free = OUT * _is_open(graph, rules, i, j, tie)
        if not graph.directed:
            free *= BOTH
        elif i != j:
            free += IN * _is_open(graph, rules, j, i, turned(tie))
        for state in range(BOTH + 1):
            possible[state, k] = (state ^ tie) & ~free == 0 and (
                graph.directed or state in (0, BOTH)
            )
        possible[BOTH, k] &= not rules.no_mutual
        possible[0, k] &= not (rules.snowball and tie and _is_last_link_inwards(graph, i, j))
    return ties, possible


def all_observed(graph: Graph, rules: Constraints) -> tuple[Graph, Constraints]:
    """The graph and the rules as they would be if the unobserved pairs were known to be untied."""
    nodes = graph.nodes.copy()
    nodes["role"] &= BOTH
    return graph._replace(nodes=nodes), rules._replace(unobserved=rules.unobserved[:0])
