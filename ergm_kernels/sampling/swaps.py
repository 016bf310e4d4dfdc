"""Proposals that keep the number of arcs, or degrees: a few toggles that stand or fall together.

Most swaps are *led* by a new arc a→d from the mixture of moves. For it, a gives up a uniform arc
a→b, or d one c→d, or anyone any, by what is fixed. If all degrees are, both go, and c→b is added.
The last arc to go would lead the swap back, through the same graphs.

Some directed networks with the same degrees differ by the reversal of a cycle of three arcs, and by
no such swaps (Rao, Jana and Bandyopadhyay 1996). So that is tried where the mixture would delete.
"""

from typing import NamedTuple

import numpy as np

from ergm_kernels.compiling.jit import inline, inner, int64, kernel
from ergm_kernels.compiling.references import pass_by_reference
from ergm_kernels.counting.changes import set_changes, set_local_changes, times_counted
from ergm_kernels.counting.dyads import dyad_value
from ergm_kernels.counting.partners import Workspace, add_partner_changes, open_pair
from ergm_kernels.counting.special import add_special_changes
from ergm_kernels.graphs.arc_index import arc_index, replace_arc
from ergm_kernels.graphs.constraints import (
    DEGREES,
    EDGES,
    OUT_DEGREES,
    Constraints,
    is_free,
    may_toggle,
)
from ergm_kernels.graphs.graph import (
    BOTH,
    IN,
    OUT,
    Graph,
    add_arc,
    earlier_tie,
    entry_at,
    has_room,
    list_of,
    remove_arc,
    tie_between,
)
from ergm_kernels.model import Model
from ergm_kernels.rng import uniform
from ergm_kernels.sampling.chain import Chain
from ergm_kernels.sampling.moves import (
    CLOSE_SQUARE,
    CLOSE_TRIANGLE,
    NO_NODE,
    NOT_OPEN,
    Moves,
    density,
    pick,
)

_REVERSALS = 1 / 16  # of the deletions that the mixture proposes
_TOGETHER = 0.9  # of the swaps that could take two mutual pairs whole, the share that do
_ROUNDING = 1e-10  # what is left of changes that cancel, as a share of the last
_SCREEN_SLACK = 1.0  # of the log-odds, which the terms that the screen cannot see may well undo

SWAP = np.dtype(
    [
        ("size", "i8"),  # toggles
        ("is_led", "i8"),
        ("log_odds", "f8"),  # of proposing the swap back, as far as they are known yet
    ],
    align=True,
)


class Swaps(NamedTuple):
    """What a chain needs for swaps. All of it follows from the graph."""

    places: np.ndarray  # see `arc_index`
    degrees: np.ndarray  # (nodes, 2) int32: the arcs that may change, sent and received
    n_free: int  # arcs that may change
    proposed: np.ndarray  # one SWAP record
    toggles: np.ndarray  # (8, 3) int64: sender, receiver, and their tie just before the toggle


pass_by_reference(Swaps)


def swaps_for(graph: Graph, rules: Constraints) -> Swaps:
    index, degrees, n_free = np.zeros(0, np.int32), np.zeros((0, 2), np.int32), 0
    if rules.fixed:
        index, degrees = arc_index(graph), np.zeros((len(graph.nodes), 2), np.int32)
        n_free = _count_free_arcs(graph, rules, degrees)
    return Swaps(index, degrees, n_free, np.zeros(1, SWAP), np.zeros((8, 3), np.int64))


@kernel
def _count_free_arcs(graph: Graph, rules: Constraints, degrees: np.ndarray) -> int:
    total = 0
    for place in range(graph.header[0].fixed, graph.header[0].arcs):
        i, j = int64(graph.arcs[place, 0]), int64(graph.arcs[place, 1])
        if is_free(graph, rules, i, j):
            total += 1
            for end in range(2):
                degrees[j if end else i, end] += 1
                degrees[i if end else j, end] += not graph.directed
    return total


@inner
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
    graph: Graph, rules: Constraints, swaps: Swaps, rng: np.ndarray, i: int, j: int, is_led: bool
) -> bool:
    """Plan a swap that adds the free arc i→j if it `is_led`, and else removes it. It may fail."""
    swap = swaps.proposed[0]
    swap.size, swap.is_led, swap.log_odds = 0, is_led, 0.0
    if is_led:
        tie = tie_between(graph, i, j)
        if tie & OUT:
            return False
        if rules.fixed == DEGREES:
            _plan_exchange(graph, rules, swaps, rng, i, j, tie)
        else:
            _plan_replacement(graph, rules, swaps, rng, i, j, tie)
    elif rules.fixed == DEGREES and graph.directed and uniform(rng) < _REVERSALS:
        _plan_reversal(graph, rules, swaps, i, j, _partner(graph, rules, swaps, rng, j, int64(OUT)))
    return swap.size > 0


@inline
def _plan_replacement(
    graph: Graph, rules: Constraints, swaps: Swaps, rng: np.ndarray, i: int, j: int, tie: int
) -> None:
    if swaps.n_free == 0:
        return
    header, sender, receiver = graph.header[0], i, j
    if rules.fixed == OUT_DEGREES:
        receiver = _partner(graph, rules, swaps, rng, i, int64(OUT))
    elif rules.fixed != EDGES:
        sender = _partner(graph, rules, swaps, rng, j, int64(IN))
    while rules.fixed == EDGES:
        place = header.fixed + pick(uniform(rng), header.arcs - header.fixed)
        sender, receiver = int64(graph.arcs[place, 0]), int64(graph.arcs[place, 1])
        if is_free(graph, rules, sender, receiver):
            break
    if min(sender, receiver) != NO_NODE:
        is_reverse = sender == j and receiver == i
        _plan(swaps, 0, i, j, tie)
        _plan(swaps, 1, sender, receiver, tie_between(graph, sender, receiver) | IN * is_reverse)


@inline
def _plan_exchange(
    graph: Graph, rules: Constraints, swaps: Swaps, rng: np.ndarray, a: int, d: int, ad: int
) -> None:
    """Turn some a→b and c→d into a→d and c→b. A coin says which of the old arcs goes last."""
    b = _partner(graph, rules, swaps, rng, a, int64(OUT))
    c = _partner(graph, rules, swaps, rng, d, int64(IN))
    if min(b, c) == NO_NODE or b == c or not is_free(graph, rules, c, b):
        return
    cb = tie_between(graph, c, b)
    if (ad | cb) & (BOTH if rules.no_mutual else OUT):
        return
    swap, ab, cd, at_sender = swaps.proposed[0], int64(BOTH), int64(BOTH), uniform(rng) < 0.5
    if graph.directed:
        ab, cd = tie_between(graph, a, b), tie_between(graph, c, d)
    end, now, then = (1, d, b) if at_sender else (0, a, c)
    swap.log_odds = np.log(swaps.degrees[now, end] / swaps.degrees[then, end])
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


@inner
def rough_log_odds(
    graph: Graph, model: Model, moves: Moves, chain: Chain, swaps: Swaps, work: Workspace
) -> float:
    """Guess a swap's log-odds from the ends of its arcs alone, given all the degrees.

    The swap back has minus this guess. So accepting by it first, and then by what it left out,
    keeps the distribution (Christen and Fox 2005).
    """
    swap, total = swaps.proposed[0], 0.0
    for step in range(swap.size):
        i, j, tie = swaps.toggles[step, 0], swaps.toggles[step, 1], swaps.toggles[step, 2]
        earlier = earlier_tie(graph, i, j)
        for row in model.dyad_rows:
            times = times_counted(model, row, i, earlier, tie & IN)
            if times:
                gain = times * chain.terms[row.term].theta * dyad_value(model, row, i, j)
                total += -gain if tie & OUT else gain
    # Homophily and reciprocity mix most slowly, so drop half the swaps that leave them alone.
    if abs(total) < _ROUNDING and uniform(chain.rng) < 0.5:
        return -np.inf
    odds = 1.0
    for step in range(0, swap.size * swap.is_led, swap.size - 1):
        i, j, tie = swaps.toggles[step, 0], swaps.toggles[step, 1], swaps.toggles[step, 2]
        without = tie & IN * graph.directed
        chance = density(graph, moves, moves.weights, work, i, j, without, int64(NOT_OPEN))
        odds *= chance if step else 1 / chance
    total += swap.log_odds + np.log(odds)
    return max(total - _SCREEN_SLACK, 0.0) + min(total + _SCREEN_SLACK, 0.0)


@inner
def make_swap(
    graph: Graph, model: Model, moves: Moves, rules: Constraints, swaps: Swaps, work: Workspace
) -> bool:
    """Make the toggles in the lists of neighbours, and sum their changes in `work.first_change`.

    Either `keep_swap` or `undo_swap` must follow. False means that a rule stopped it part-way.
    """
    swap, change, total = swaps.proposed[0], work.change, work.first_change
    closes = moves.weights[CLOSE_TRIANGLE] + moves.weights[CLOSE_SQUARE] > 0
    uses_partners, odds = len(model.pair_rows) + len(model.tie_rows) > 0 or closes, 1.0
    for t in range(len(total)):
        total[t] = 0.0
    for step in range(swap.size):
        i, j, tie = swaps.toggles[step, 0], swaps.toggles[step, 1], swaps.toggles[step, 2]
        # Fixed degrees leave only the rule on mutual pairs, which the plan has kept.
        is_allowed = rules.fixed == DEGREES or may_toggle(graph, rules, i, j, tie)
        if not (is_allowed and has_room(graph)):
            swap.size = step
            return False
        has_partners = uses_partners and i != j
        n_common = open_pair(graph, work, i, j) if has_partners else 0
        if swap.is_led and step in (0, swap.size - 1):
            chance = density(graph, moves, moves.weights, work, i, j, tie, n_common)
            odds *= chance if step else 1 / chance
        if len(model.layers):
            set_changes(graph, model, work, i, j, tie)
        else:
            set_local_changes(graph, model, change, i, j, tie)
            if len(model.special_rows):
                add_special_changes(graph, model, work.scratch, change, i, j, tie)
            if has_partners:
                add_partner_changes(graph, model, work, i, j, tie, n_common)
        for t in range(len(total)):
            total[t] += -change[t] if tie & OUT else change[t]
            total[t] *= abs(total[t]) > _ROUNDING * abs(change[t])
        _toggle_on_trial(graph, i, j, tie)
    swap.log_odds += np.log(odds)
    return True


@inner
def undo_swap(graph: Graph, swaps: Swaps) -> None:
    toggled = OUT if graph.directed else BOTH
    for step in range(swaps.proposed[0].size - 1, -1, -1):
        i, j, tie = swaps.toggles[step, 0], swaps.toggles[step, 1], swaps.toggles[step, 2]
        _toggle_on_trial(graph, i, j, tie ^ toggled)


@inner
def _toggle_on_trial(graph: Graph, i: int, j: int, tie: int) -> None:
    """Use only the flat list's spare end, where each removal follows an addition."""
    if tie & OUT:
        last = graph.header[0].arcs - 1
        graph.arcs[last, 0], graph.arcs[last, 1] = i, j
        remove_arc(graph, last)
    else:
        add_arc(graph, i, j, tie != 0)


@inner
def keep_swap(graph: Graph, swaps: Swaps) -> None:
    """Bring the flat list up to date with the lists of neighbours."""
    toggles, new = swaps.toggles, 0
    for old in range(swaps.proposed[0].size):
        if toggles[old, 2] & OUT:
            while toggles[new, 2] & OUT:
                new += 1
            i, j = toggles[old, 0], toggles[old, 1]
            replace_arc(graph, swaps.places, i, j, toggles[new, 0], toggles[new, 1])
            new += 1
