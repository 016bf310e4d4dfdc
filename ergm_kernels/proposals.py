"""Samplers: each says which toggle to try, and how much that choice favours an addition."""

import numpy as np

from ergm_kernels.chain import BASIC, FIXED_DENSITY, MIXTURE, Chain
from ergm_kernels.graph import OUT, Graph, tie_between
from ergm_kernels.jit import inline, inner
from ergm_kernels.moves import UNIFORM, Moves, choose_move, density, draw_pair, pick
from ergm_kernels.partners import Workspace
from ergm_kernels.rng import uniform

# In place of the index of an arc to delete:
ADD = -1  # add the pair; if the arc exists, that is a rejection
EITHER = -2  # toggle the pair


@inline
def propose(graph: Graph, moves: Moves, chain: Chain, sampler: int) -> tuple[int, int, int]:
    """A sender, a receiver and the arc's index, ADD or EITHER. Equal ends are a rejection."""
    header, tally, u = graph.header[0], chain.tally[0], uniform(chain.rng)
    deleting = tally.deleting != 0 if sampler == FIXED_DENSITY else u < 0.5 and sampler != BASIC
    if deleting:
        if header.arcs == header.fixed:
            return 0, 0, ADD
        index = header.fixed + pick(uniform(chain.rng), header.arcs - header.fixed)
        return np.int64(graph.arcs[index, 0]), np.int64(graph.arcs[index, 1]), index
    if sampler == FIXED_DENSITY:
        tally.additions_proposed += 1
        i, j = _draw_absent_arc(graph, moves, chain.rng)
    else:
        move = choose_move(moves, 2.0 * u - 1.0) if sampler == MIXTURE else UNIFORM
        i, j = draw_pair(graph, moves, move, chain.rng)
    return i, j, EITHER if sampler == BASIC else ADD


@inner
def _draw_absent_arc(graph: Graph, moves: Moves, rng: np.ndarray) -> tuple[int, int]:
    while graph.header[0].arcs - graph.header[0].fixed < moves.n_pairs:
        i, j = draw_pair(graph, moves, np.int64(UNIFORM), rng)
        if i != j and not tie_between(graph, i, j) & OUT:
            return i, j
    return 0, 0


@inline
def hastings_odds(
    graph: Graph,
    moves: Moves,
    sampler: int,
    work: Workspace,
    i: int,
    j: int,
    tie: int,
    n_common: int,
) -> float:
    """The chance of proposing to add i→j, over that of then proposing to delete it."""
    if sampler == BASIC:
        return 1.0
    others = graph.header[0].arcs - graph.header[0].fixed - (tie & OUT)
    if sampler == MIXTURE:
        return (others + 1) * density(graph, moves, moves.weights, work, i, j, tie, n_common)
    if sampler == FIXED_DENSITY:
        return (others + 1) / (moves.n_pairs - others)
    return (others + 1) * moves.groups[0].density * (2.0 if moves.unordered else 1.0)
