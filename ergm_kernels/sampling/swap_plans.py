"""Drawing a swap: which arcs go and come, and the odds of drawing the swap back.

Most swaps are *led* by a new arc a→d from the mixture of moves. For it, a gives up a uniform arc
a→b, or d one c→d, or anyone any, by what is fixed. If all degrees are, both go, and c→b is added.
The last arc to go would lead the swap back, through the same graphs.

Where the mixture would delete, two other kinds are tried if all degrees are fixed:

- Homophily then changes only as arcs across groups come or go in twos. If those are rare, a led
  swap seldom finds two, so they are also drawn directly.
- Some directed networks differ by the reversal of a cycle of three arcs, and by no exchange of two
  (Rao, Jana and Bandyopadhyay 1996).
"""

import numpy as np

from ergm_kernels.compiling.jit import inline, inner, int64
from ergm_kernels.graphs.constraints import DEGREES, EDGES, OUT_DEGREES, Constraints, is_free
from ergm_kernels.graphs.graph import BOTH, IN, OUT, Graph, entry_at, list_of, tie_between
from ergm_kernels.rng import uniform
from ergm_kernels.sampling.moves import NO_NODE, Moves, pick
from ergm_kernels.sampling.swaps import Swaps, across_after, is_across

_ACROSS, _REVERSALS = 1 / 8, 1 / 16  # of the deletions that the mixture proposes
_TRIES = 64  # to find an arc across, which bounds the cost where there are next to none
_TOGETHER = 0.9  # of the swaps that could take two mutual pairs whole, the share that do


@inline
def _listed_arc(graph: Graph, rng: np.ndarray) -> tuple[int, int]:
    header = graph.header[0]
    place = header.fixed + pick(uniform(rng), header.arcs - header.fixed)
    return int64(graph.arcs[place, 0]), int64(graph.arcs[place, 1])


@inner
def _arc_across(graph: Graph, moves: Moves, rng: np.ndarray, block: int) -> tuple[int, int]:
    for _ in range(_TRIES):
        i, j = _listed_arc(graph, rng)
        if is_across(moves, block, i, j):
            return i, j
    return NO_NODE, NO_NODE


@inline
def _partner(
    graph: Graph, rules: Constraints, swaps: Swaps, rng: np.ndarray, node: int, direction: int
) -> int:
    """The other end of a uniform arc that may change, OUT of a node or IN; else NO_NODE."""
    if swaps.degrees[node, direction >> 1] == 0:
        return NO_NODE
    start, end = list_of(graph, node)
    while True:
        entry = entry_at(graph, start + pick(uniform(rng), end - start))
        i, j = (node, entry >> 2) if direction == OUT else (entry >> 2, node)
        if not graph.directed and graph.nodes[i].second_mode:
            i, j = j, i
        if entry & direction and is_free(graph, rules, i, j):
            return entry >> 2


@inline
def _plan(swaps: Swaps, step: int, i: int, j: int, tie: int) -> None:
    swaps.toggles[step, 0], swaps.toggles[step, 1], swaps.toggles[step, 2] = i, j, tie
    swaps.proposed[0].size = step + 1


@inner
def draw_swap(
    graph: Graph,
    moves: Moves,
    rules: Constraints,
    swaps: Swaps,
    rng: np.ndarray,
    i: int,
    j: int,
    is_led: bool,
) -> bool:
    """Plan a swap where the mixture would add the free arc i→j, or else remove it. It may fail."""
    swap = swaps.proposed[0]
    swap.size, swap.is_led, swap.log_odds = 0, is_led, 0.0
    if is_led:
        tie = tie_between(graph, i, j)
        if tie & OUT:
            return False
        if rules.fixed == DEGREES:
            _plan_led_exchange(graph, rules, swaps, rng, i, j, tie)
        else:
            _plan_replacement(graph, rules, swaps, rng, i, j, tie)
    elif rules.fixed == DEGREES:
        kind = uniform(rng)
        if kind < _ACROSS and len(swaps.across) > 1:
            _plan_exchange_across(graph, moves, rules, swaps, rng)
        elif kind > 1 - _REVERSALS and graph.directed:
            k = _partner(graph, rules, swaps, rng, j, int64(OUT))
            _plan_reversal(graph, rules, swaps, i, j, k)
    return swap.size > 0


@inline
def _plan_replacement(
    graph: Graph, rules: Constraints, swaps: Swaps, rng: np.ndarray, i: int, j: int, tie: int
) -> None:
    if swaps.n_free == 0:
        return
    sender, receiver = i, j
    if rules.fixed == OUT_DEGREES:
        receiver = _partner(graph, rules, swaps, rng, i, int64(OUT))
    elif rules.fixed != EDGES:
        sender = _partner(graph, rules, swaps, rng, j, int64(IN))
    while rules.fixed == EDGES:
        sender, receiver = _listed_arc(graph, rng)
        if is_free(graph, rules, sender, receiver):
            break
    if min(sender, receiver) != NO_NODE:
        is_reverse = sender == j and receiver == i
        _plan(swaps, 0, i, j, tie)
        _plan(swaps, 1, sender, receiver, tie_between(graph, sender, receiver) | IN * is_reverse)


@inline
def _plan_led_exchange(
    graph: Graph, rules: Constraints, swaps: Swaps, rng: np.ndarray, a: int, d: int, ad: int
) -> None:
    """Give up some a→b and c→d for a→d. A coin says which of the old arcs goes last."""
    b = _partner(graph, rules, swaps, rng, a, int64(OUT))
    c = _partner(graph, rules, swaps, rng, d, int64(IN))
    if min(b, c) != NO_NODE:
        at_sender = uniform(rng) < 0.5
        end, now, then = (1, d, b) if at_sender else (0, a, c)
        swaps.proposed[0].log_odds = np.log(swaps.degrees[now, end] / swaps.degrees[then, end])
        _plan_exchange(graph, rules, swaps, rng, (a, b, c, d), ad, at_sender)


@inner
def _plan_exchange_across(
    graph: Graph, moves: Moves, rules: Constraints, swaps: Swaps, rng: np.ndarray
) -> None:
    """Exchange the ends of two arcs that lie outside a block, or of any two that then will."""
    # The first block holds every free pair.
    block, removes = 1 + pick(uniform(rng), len(swaps.across) - 1), uniform(rng) < 0.5
    a, b = _arc_across(graph, moves, rng, block) if removes else _listed_arc(graph, rng)
    c, d = _arc_across(graph, moves, rng, block) if removes else _listed_arc(graph, rng)
    if min(a, c) == NO_NODE:
        return
    if moves.unordered and uniform(rng) < 0.5:
        c, d = d, c
    if not (removes or (is_across(moves, block, a, d) and is_across(moves, block, c, b))):
        return
    for i, j in ((a, b), (c, d), (a, d)):
        if i == j or not is_free(graph, rules, i, j):
            return
    _plan_exchange(graph, rules, swaps, rng, (a, b, c, d), tie_between(graph, a, d), removes)
    swap, before, after = swaps.proposed[0], swaps.across[block], across_after(moves, swaps, block)
    if after == before:
        swap.size = 0
        return
    share = (before if removes else after) / (graph.header[0].arcs - graph.header[0].fixed)
    favour = (1 - (1 - share) ** _TRIES) / share  # of `_arc_across`, over a uniform draw
    swap.log_odds += np.log(favour) * (-2 if removes else 2)


@inner
def _plan_exchange(
    graph: Graph,
    rules: Constraints,
    swaps: Swaps,
    rng: np.ndarray,
    ends: tuple[int, int, int, int],
    ad: int,
    at_sender: bool,
) -> None:
    """Turn a→b and c→d into a→d and c→b, of which all but the last are known to be free."""
    a, b, c, d = ends
    if b == c or not is_free(graph, rules, c, b):
        return
    cb = tie_between(graph, c, b)
    if (ad | cb) & (BOTH if rules.no_mutual else OUT):
        return
    swap, ab, cd = swaps.proposed[0], int64(BOTH), int64(BOTH)
    if graph.directed:
        ab, cd = tie_between(graph, a, b), tie_between(graph, c, d)
    # Else a mutual pair could move only by way of single arcs, which may be very unlikely.
    together = graph.directed and ab == cd == BOTH and ad == cb == 0
    if together and uniform(rng) >= _TOGETHER:
        together, swap.log_odds = False, swap.log_odds - np.log(1 - _TOGETHER)
    elif ab == cd == OUT and ad == cb == IN:
        swap.log_odds += np.log(1 - _TOGETHER)
    first, last = ((c, d, cd), (a, b, ab)) if at_sender else ((a, b, ab), (c, d, cd))
    pairs = ((a, d, ad), first, (c, b, cb), last)
    for step in range(4):
        i, j, tie = pairs[step]
        if not together:
            _plan(swaps, step, i, j, tie)
        elif is_free(graph, rules, j, i):
            i, j = (j, i) if tie else (i, j)
            _plan(swaps, 2 * step, i, j, tie)
            _plan(swaps, 2 * step + 1, j, i, tie ^ IN)
        else:
            swap.size = 0
            return


@inline
def _plan_reversal(graph: Graph, rules: Constraints, swaps: Swaps, a: int, b: int, c: int) -> None:
    if c in (NO_NODE, a):
        return
    arcs = ((c, a), (a, b), (b, c))
    for step in range(3):
        i, j = arcs[step]
        is_single = tie_between(graph, i, j) == OUT
        if not (is_single and is_free(graph, rules, i, j) and is_free(graph, rules, j, i)):
            swaps.proposed[0].size = 0
            return
        _plan(swaps, 2 * step, j, i, IN)
        _plan(swaps, 2 * step + 1, i, j, BOTH)
