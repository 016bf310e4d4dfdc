"""Samplers: each says which toggle to try, and how much that choice favours an addition.

The uniforms that choose a proposal are drawn a batch ahead. In a graph beyond the caches, the batch
is then tried out on the present graph, only so that its cache misses overlap.
"""

import numpy as np

from ergm_kernels.compiling.jit import inline, inner, int64, prefetch
from ergm_kernels.compiling.vectors import LANES
from ergm_kernels.counting.partners import near_and_far
from ergm_kernels.counting.workspace import Workspace
from ergm_kernels.graphs.graph import OUT, Graph, entry_at, is_large, list_of, tie_between
from ergm_kernels.model import Model
from ergm_kernels.rng import BATCH, fill_uniform, uniform
from ergm_kernels.sampling.chain import BASIC, FIXED_DENSITY, MIXTURE, Chain
from ergm_kernels.sampling.moves import (
    NO_NODE,
    UNIFORM,
    Moves,
    choose_move,
    density,
    draw_pair,
    pick_steadily,
)

# In place of the index of an arc to delete:
ADD = -1  # add the pair; if the arc exists, that is a rejection
EITHER = -2  # toggle the pair


@inline
def propose(
    graph: Graph, model: Model, moves: Moves, chain: Chain, work: Workspace, sampler: int
) -> tuple[int, int, int]:
    """A sender, a receiver and the arc's index, ADD or EITHER. NO_NODE is a rejection."""
    tally = chain.tally[0]
    if tally.in_batch == 0:
        _draw_batch(graph, model, moves, chain, work, sampler)
    k, tally.in_batch = tally.in_batch, tally.in_batch + 1 & BATCH - 1
    i, j, index = _candidate(graph, moves, chain, sampler, k)
    if sampler == FIXED_DENSITY and not tally.deleting:
        tally.additions_proposed += 1
        if i == NO_NODE or tie_between(graph, i, j) & OUT:
            i, j = _draw_absent_arc(graph, moves, chain.rng)
    return i, j, index


@inline
def _uniforms(chain: Chain, k: int) -> tuple[float, float, float, float]:
    batch, at = chain.batch, (k & BATCH - 1) * 4
    return batch[at], batch[at + 1], batch[at + 2], batch[at + 3]


@inline
def _candidate(
    graph: Graph, moves: Moves, chain: Chain, sampler: int, k: int
) -> tuple[int, int, int]:
    header, u = graph.header[0], _uniforms(chain, k)
    if (
        chain.tally[0].deleting != 0
        if sampler == FIXED_DENSITY
        else u[0] < 0.5 and sampler != BASIC
    ):
        if header.arcs == header.fixed:
            return NO_NODE, NO_NODE, ADD
        index = header.fixed + pick_steadily(u[1], header.arcs - header.fixed)
        return int64(graph.arcs[index, 0]), int64(graph.arcs[index, 1]), index
    move = choose_move(moves, 2.0 * u[0] - 1.0) if sampler == MIXTURE else UNIFORM
    i, j = draw_pair(graph, moves, move, u[1], u[2], u[3])
    return i, j, EITHER if sampler == BASIC else ADD


@inline
def _draw_batch(
    graph: Graph, model: Model, moves: Moves, chain: Chain, work: Workspace, sampler: int
) -> None:
    fill_uniform(chain.rng, chain.batch)
    if is_large(graph):
        _fetch_ahead(graph, model, moves, chain, work.expected, sampler)


@inline
def _fetch_ahead(
    graph: Graph, model: Model, moves: Moves, chain: Chain, pairs: np.ndarray, sampler: int
) -> None:
    """Prefetch what the batch will read, each pass for the next. The chain does not change."""
    for k in range(BATCH):
        prefetch(graph.arcs, 2 * pick_steadily(_uniforms(chain, k)[1], graph.header[0].arcs))
    for k in range(BATCH):
        i, j, _ = _candidate(graph, moves, chain, sampler, k)
        pairs[k, 0], pairs[k, 1] = max(i, 0), max(j, 0)
    columns, keys = model.attributes.shape[1], 2 * moves.keys.shape[1]
    for k in range(2 * BATCH):
        node = pairs[k >> 1, k & 1]
        prefetch(graph.nodes, node)
        prefetch(model.attributes, node * columns)
        prefetch(moves.keys, node * keys)
        for layer in range(len(graph.layer_nodes)):
            prefetch(graph.layer_nodes[layer], node)
    for k in range(2 * BATCH):
        start, end = list_of(graph, pairs[k >> 1, k & 1])
        for position in range(start, end + LANES, LANES):
            prefetch(graph.pool, position)
        for layer in range(len(graph.layer_nodes)):
            prefetch(graph.pool, graph.layer_nodes[layer, pairs[k >> 1, k & 1]].start)
    for k in range(BATCH if len(model.pair_rows) and sampler == MIXTURE else 0):
        start, end = list_of(graph, near_and_far(graph, pairs[k, 0], pairs[k, 1])[0])
        for position in range(start, end):
            prefetch(graph.nodes, entry_at(graph, position) >> 2)


@inline
def _draw_absent_arc(graph: Graph, moves: Moves, rng: np.ndarray) -> tuple[int, int]:
    while graph.header[0].arcs - graph.header[0].fixed < moves.n_pairs:
        i, j = draw_pair(graph, moves, int64(UNIFORM), uniform(rng), uniform(rng), 0.0)
        if i != NO_NODE and not tie_between(graph, i, j) & OUT:
            return i, j
    return NO_NODE, NO_NODE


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


@inner
def hastings_odds_of_both_arcs(
    graph: Graph, moves: Moves, work: Workspace, i: int, j: int, tie: int
) -> float:
    """The Hastings odds of toggling a mutual pair on a fold, where either arc may be drawn."""
    others = graph.header[0].arcs - graph.header[0].fixed - 2 * (tie & OUT)
    total, none = 0.0, int64(0)
    for sender, receiver in ((i, j), (j, i)):
        total += density(graph, moves, moves.weights, work, sender, receiver, none, none)
    return (others + 2) / 2 * total
