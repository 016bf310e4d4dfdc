"""What the swaps that a chain would propose do to the statistics, whatever θ is."""

from typing import NamedTuple

import numpy as np

from ergm_kernels.compiling.jit import int64, kernel
from ergm_kernels.counting.workspace import Workspace, new_workspace
from ergm_kernels.graphs.constraints import Constraints, is_free
from ergm_kernels.graphs.graph import Graph, has_room, private_copy, repack
from ergm_kernels.model import Model
from ergm_kernels.rng import random_state
from ergm_kernels.sampling.chain import MIXTURE, Chain, new_chain
from ergm_kernels.sampling.moves import Moves
from ergm_kernels.sampling.proposals import ADD, propose
from ergm_kernels.sampling.swap_plans import draw_swap
from ergm_kernels.sampling.swaps import Swaps, keep_swap, make_swap, swaps_for, undo_swap

_NEGLIGIBLE = 0.01


class Survey(NamedTuple):
    """A row for each proposal that the constraints allow."""

    added: np.ndarray  # the first new arc
    log_odds: np.ndarray  # of proposing the swap back
    changes: np.ndarray


def survey(
    graph: Graph,
    model: Model,
    moves: Moves,
    rules: Constraints,
    rng: np.ndarray,
    proposals: int,
    keep: bool = False,
) -> tuple[Graph, Survey]:
    """Try out proposals, and undo each unless told to `keep` all. It takes over the graph."""
    n_terms = len(model.when_empty)
    chain, work = new_chain(np.zeros(n_terms), rng), new_workspace(len(graph.nodes), n_terms)
    rows, swaps, found = np.empty((proposals, n_terms + 3)), swaps_for(graph, moves, rules), 0
    while proposals:
        done, new = _survey(
            graph, model, moves, rules, chain, swaps, work, proposals, keep, rows[found:]
        )
        proposals, found = proposals - done, found + new
        graph = repack(graph) if proposals else graph
    return graph, Survey(rows[:found, :2].astype(np.int32), rows[:found, 2], rows[:found, 3:])


@kernel
def _survey(
    graph: Graph,
    model: Model,
    moves: Moves,
    rules: Constraints,
    chain: Chain,
    swaps: Swaps,
    work: Workspace,
    proposals: int,
    keep: bool,
    rows: np.ndarray,
) -> tuple[int, int]:
    swap, found = swaps.proposed[0], 0
    for done in range(proposals):
        if not has_room(graph):
            return done, found
        i, j, index = propose(graph, model, moves, chain, work, int64(MIXTURE))
        if i < 0 or j < 0 or not is_free(graph, rules, i, j):
            continue
        if not draw_swap(graph, moves, rules, swaps, chain.rng, i, j, index == ADD):
            continue
        is_made = make_swap(graph, model, moves, rules, swaps, work)
        if is_made:
            rows[found, 0], rows[found, 1] = swaps.toggles[0, 0], swaps.toggles[0, 1]
            rows[found, 2] = swap.log_odds
            for t in range(len(work.first_change)):
                rows[found, 3 + t] = work.first_change[t]
            found += 1
        if is_made and keep:
            keep_swap(graph, moves, swaps)
        else:
            undo_swap(graph, swaps)
    return proposals, found


def forced_arcs(graph: Graph, model: Model, moves: Moves, rules: Constraints) -> int:
    """Count the free arcs that every network with these degrees has, if they are over 1% of all.

    They are those that a walk which takes every swap never removes. `graph` must be as observed.
    """
    graph, rng = private_copy(graph), random_state(0)
    n_free = swaps_for(graph, moves, rules).n_free
    header, rows = graph.header[0], ("pair_rows", "tie_rows", "special_rows")
    model = model._replace(**{name: getattr(model, name)[:0] for name in rows})
    listed = header["arcs"] - header["fixed"]
    left, before = n_free, n_free + 1
    while _NEGLIGIBLE * n_free < left < before:
        graph = survey(graph, model, moves, rules, rng, max(4 * listed, 100_000), keep=True)[0]
        left, before = n_free - (header["arcs"] - header["untouched_end"]), left
    return int(left) * (left == before)
