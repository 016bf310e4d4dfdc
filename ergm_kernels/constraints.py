"""Which arcs may be added and removed. A proposal that breaks a rule is rejected, not redrawn."""

from typing import NamedTuple

import numpy as np

from ergm_kernels.graph import BOTH, IN, MAX_NODES, OUT, Graph, entry_at, tie_between, turned
from ergm_kernels.jit import inline, inner, int64, kernel


class Constraints(NamedTuple):
    """Beside these, each node's role in the graph says whose arcs may change at all."""

    max_sent: int = MAX_NODES
    max_received: int = MAX_NODES
    no_mutual: bool = False
    snowball: bool = False
    loops: bool = False


@inline
def may_toggle(graph: Graph, rules: Constraints, i: int, j: int, tie: int) -> bool:
    sender, receiver = graph.nodes[i], graph.nodes[j]
    if not (sender.role & OUT and receiver.role & IN):
        return False
    if tie & OUT:
        unties = tie != BOTH or not graph.directed
        return not (rules.snowball and unties and _is_last_link_inwards(graph, i, j))
    return not (
        sender.sent >= rules.max_sent
        or receiver.received >= rules.max_received
        or (rules.no_mutual and tie != 0)
        or (rules.snowball and abs(sender.wave - receiver.wave) > 1)
    )


@inner
def may_toggle_reverse_too(graph: Graph, rules: Constraints, i: int, j: int, tie: int) -> bool:
    return i != j and tie in (0, BOTH) and may_toggle(graph, rules, j, i, tie ^ IN)


@inner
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
    """Each pair's tie, and whether its arc may be toggled."""
    ties, allowed = np.empty(len(pairs), np.int64), np.empty(len(pairs), np.bool_)
    for k in range(len(pairs)):
        i, j = int64(pairs[k, 0]), int64(pairs[k, 1])
        ties[k] = tie_between(graph, i, j)
        allowed[k] = (i != j or rules.loops) and may_toggle(graph, rules, i, j, ties[k])
    return ties, allowed


@kernel
def possible_states(
    graph: Graph, rules: Constraints, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's tie, and which of the four ties it may have, given the rest of the graph."""
    ties, possible = np.empty(len(pairs), np.int64), np.empty((BOTH + 1, len(pairs)), np.bool_)
    by_arc = Constraints(rules.max_sent, rules.max_received, False, False, rules.loops)
    for k in range(len(pairs)):
        i, j = int64(pairs[k, 0]), int64(pairs[k, 1])
        ties[k] = tie = tie_between(graph, i, j)
        free = OUT * may_toggle(graph, by_arc, i, j, tie)
        if not graph.directed:
            free *= BOTH
        elif i != j:
            free += IN * may_toggle(graph, by_arc, j, i, turned(tie))
        if rules.snowball and abs(graph.nodes[i].wave - graph.nodes[j].wave) > 1:
            free = 0
        for state in range(BOTH + 1):
            possible[state, k] = (state ^ tie) & ~free == 0 and (
                graph.directed or state in (0, BOTH)
            )
        possible[BOTH, k] &= not rules.no_mutual
        possible[0, k] &= not (rules.snowball and tie and _is_last_link_inwards(graph, i, j))
    return ties, possible
