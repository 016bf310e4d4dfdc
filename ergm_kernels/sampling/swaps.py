"""Swaps keep the number of arcs, or degrees: a few toggles that stand or fall together."""

from typing import NamedTuple

import numpy as np

from ergm_kernels.compiling.jit import inline, inner, int64, kernel
from ergm_kernels.compiling.references import pass_by_reference
from ergm_kernels.counting.changes import set_changes, set_local_changes, times_counted
from ergm_kernels.counting.dyads import dyad_value
from ergm_kernels.counting.partners import add_partner_changes, open_pair
from ergm_kernels.counting.special import add_special_changes
from ergm_kernels.counting.workspace import Workspace
from ergm_kernels.graphs.arc_index import arc_index, replace_arc
from ergm_kernels.graphs.constraints import (
    DEGREES,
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
    has_room,
    remove_arc,
)
from ergm_kernels.model import Model
from ergm_kernels.rng import uniform
from ergm_kernels.sampling.chain import Chain
from ergm_kernels.sampling.moves import (
    BY_DEGREE,
    CLOSE_SQUARE,
    CLOSE_TRIANGLE,
    Moves,
    density,
)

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
    """What a chain needs for swaps. All of it follows from the graph and the moves."""

    places: np.ndarray  # see `arc_index`
    degrees: np.ndarray  # (nodes, 2) int32: the arcs that may change, sent and received
    n_free: int  # arcs that may change
    across: np.ndarray  # int64, for each block of the moves: the listed arcs that lie outside it
    rough_weights: np.ndarray  # of the moves, for a density that needs no common neighbours
    proposed: np.ndarray  # one SWAP record
    toggles: np.ndarray  # (8, 3) int64: sender, receiver, and their tie just before the toggle


pass_by_reference(Swaps)


def swaps_for(graph: Graph, moves: Moves, rules: Constraints) -> Swaps:
    index, degrees, n_free = np.zeros(0, np.int32), np.zeros((0, 2), np.int32), 0
    across, weights = np.zeros(len(moves.senders), np.int64), moves.weights.copy()
    if rules.fixed:
        index, degrees = arc_index(graph), np.zeros((len(graph.nodes), 2), np.int32)
        n_free = _count_arcs(graph, moves, rules, degrees, across)
        closing = [CLOSE_TRIANGLE, CLOSE_SQUARE]  # these too draw ends in proportion to degree
        weights[BY_DEGREE], weights[closing] = weights[[BY_DEGREE, *closing]].sum(), 0.0
    proposed, toggles = np.zeros(1, SWAP), np.zeros((8, 3), np.int64)
    return Swaps(index, degrees, n_free, across, weights, proposed, toggles)


@kernel
def _count_arcs(
    graph: Graph, moves: Moves, rules: Constraints, degrees: np.ndarray, across: np.ndarray
) -> int:
    """Fill `degrees` and `across`, and return the number of arcs that may change."""
    total = 0
    for place in range(graph.header[0].fixed, graph.header[0].arcs):
        i, j = int64(graph.arcs[place, 0]), int64(graph.arcs[place, 1])
        for block in range(len(across)):
            across[block] += is_across(moves, block, i, j)
        if is_free(graph, rules, i, j):
            total += 1
            for end in range(2):
                degrees[j if end else i, end] += 1
                degrees[i if end else j, end] += not graph.directed
    return total


@inline
def is_across(moves: Moves, block: int, i: int, j: int) -> bool:
    keys = moves.keys
    is_within = keys[i, block, 0] == keys[j, block, 1]
    return not (is_within or (moves.unordered and keys[j, block, 0] == keys[i, block, 1]))


@inner
def across_after(moves: Moves, swaps: Swaps, block: int) -> int:
    """Count the arcs that would lie outside a block once the proposed swap was made."""
    total = swaps.across[block]
    for step in range(swaps.proposed[0].size):
        i, j, tie = swaps.toggles[step, 0], swaps.toggles[step, 1], swaps.toggles[step, 2]
        total += is_across(moves, block, i, j) * (-1 if tie & OUT else 1)
    return total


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
        chance = density(graph, moves, swaps.rough_weights, work, i, j, without, int64(0))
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
def keep_swap(graph: Graph, moves: Moves, swaps: Swaps) -> None:
    """Bring the flat list and its counts up to date with the lists of neighbours."""
    for block in range(len(swaps.across)):
        swaps.across[block] = across_after(moves, swaps, block)
    toggles, new = swaps.toggles, 0
    for old in range(swaps.proposed[0].size):
        if toggles[old, 2] & OUT:
            while toggles[new, 2] & OUT:
                new += 1
            i, j = toggles[old, 0], toggles[old, 1]
            replace_arc(graph, swaps.places, i, j, toggles[new, 0], toggles[new, 1])
            new += 1
