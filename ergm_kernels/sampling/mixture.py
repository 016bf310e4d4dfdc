"""Choosing the default sampler's moves and their weights.

A proposal is accepted most often when its density is proportional to the model's odds of that
arc, and the arcs of a typical network are a sample from just that density. So we find the shares
under which the network's own arcs are most likely, each priced on the graph without it. The
weights are their square roots: a fit waits for its slowest statistic, often that of rare arcs.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ergm_kernels.counting.workspace import new_workspace
from ergm_kernels.graphs.constraints import Constraints
from ergm_kernels.graphs.free_pairs import keys_of, pairs_of
from ergm_kernels.graphs.graph import IN, OUT, Graph
from ergm_kernels.model import (
    BOTH_MATCH,
    COVARIATE,
    CROSS,
    CROSS_EITHER_WAY,
    DISTANCE,
    EUCLIDEAN,
    GREAT_CIRCLE,
    LOG_GREAT_CIRCLE,
    MATCH,
    PRODUCT,
    RECEIVER,
    SENDER,
    SUM,
    Model,
)
from ergm_kernels.sampling.moves import (
    BY_DEGREE,
    CLOSE_SQUARE,
    CLOSE_TRIANGLE,
    GROUP,
    REVERSE,
    SPAN,
    UNIFORM,
    Moves,
    densities,
)

_LEAST_UNIFORM = 0.1  # keeps every arc within reach
_LEAST_SHARE = 0.004  # of a move that is kept, for networks unlike this one
# A mutual pair in a triangle is rebuilt by two moves, and the shares credit only the second.
_LEAST_CLOSING = 0.3
_USEFUL_CREDIT = 0.2  # a block must explain this share of the arcs that it mostly serves
_MOST_LISTED = 0.25  # of all pairs; the other moves reach a covariate that lies on more
_MOST_BINARY = 6  # the rarest attributes, which mix most slowly


class Block(NamedTuple):
    """Pairs whose sender and receiver have the same label. A negative label takes no part."""

    senders: np.ndarray
    receivers: np.ndarray


def build_moves(
    graph: Graph,
    structural: Sequence[int],
    blocks: Sequence[Block],
    two_mode: bool = False,
    weights: np.ndarray | None = None,
    loops: bool = False,
    block_diagonal: bool = False,
    lists: Sequence[np.ndarray] = (),
) -> Moves:
    """The given moves and those that reach every free pair, with equal weights by default.

    One move proposes the freed pairs and the keys in `lists`, each list as often.
    """
    n_nodes, roles = len(graph.nodes), graph.nodes["role"]
    may_send, may_receive = roles & OUT > 0, roles & IN > 0
    anyone = graph.nodes["wave"].astype(np.int64) * block_diagonal
    first = Block(*graph.free.cover(anyone))
    if block_diagonal or len(graph.levels):
        blocks = [_within(block, first) for block in blocks]
    keys = np.empty((n_nodes, len(blocks) + 1, 2), np.int32)
    members: list[np.ndarray] = []
    groups: list[np.ndarray] = []
    spans, used = [], 0
    for index, block in enumerate([first, *blocks]):
        receives = may_receive & (block.receivers >= 0)
        receivers = np.flatnonzero(receives)
        n_labels = int(max(block.senders.max(), block.receivers.max(), 0)) + 1
        narrow = block.receivers[receivers].astype(np.min_scalar_type(n_labels))  # for a radix sort
        receivers = receivers[np.argsort(narrow, kind="stable")]
        sizes = np.bincount(narrow, minlength=n_labels)
        sends = may_send & (block.senders >= 0) & (sizes > 0)[block.senders]
        senders = np.flatnonzero(sends)
        first_key = sum(map(len, groups))
        keys[:, index, 0] = np.where(sends, first_key + block.senders, -1)
        keys[:, index, 1] = np.where(receives, first_key + block.receivers, -2)
        group = np.zeros(n_labels, GROUP)
        group["start"], group["count"] = used + len(senders) + np.cumsum(sizes) - sizes, sizes
        group["density"] = 1.0 / np.maximum(len(senders) * sizes, 1)
        groups.append(group)
        spans.append((used, len(senders)))
        members += [senders.astype(np.uint32), receivers.astype(np.uint32)]
        used += len(senders) + len(receivers)
    listed, cumulative = _listed([freed_pairs(graph, loops, block_diagonal), *lists])
    if weights is None:
        weights = np.zeros(UNIFORM + len(spans) + bool(len(listed)))
        weights[list(structural)] = 1.0
        weights[UNIFORM:] = [count > 0 for _, count in spans] + [True] * bool(len(listed))
        weights[UNIFORM] += not weights.any()  # no pair is free
    return Moves(
        weights / weights.sum(),
        np.concatenate(members),
        np.array(spans, SPAN),
        np.concatenate(groups),
        keys,
        count_free_pairs(graph, loops, block_diagonal),
        not graph.directed and not two_mode,
        loops,
        listed,
        cumulative,
    )


def count_free_pairs(graph: Graph, loops: bool, block_diagonal: bool) -> int:
    groups = graph.nodes["wave"] * block_diagonal
    total = int(graph.free.partners(graph.nodes["role"], groups, groups, loops).sum())
    return total if graph.directed or graph.nodes["second_mode"].any() else total // 2


def freed_pairs(graph: Graph, loops: bool, block_diagonal: bool) -> np.ndarray:
    """The keys of the free pairs that a move on blocks may not reach. A tie is listed once."""
    pairs = graph.free.freed(graph.nodes["role"], graph.nodes["wave"] * block_diagonal, loops)
    return keys_of(pairs if graph.directed else pairs[pairs[:, 0] < pairs[:, 1]])


def _listed(lists: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """`Moves.listed` and `Moves.cumulative`."""
    listed, places = np.unique(np.concatenate(lists), return_inverse=True)
    sizes = np.array(list(map(len, lists)))
    chances = np.bincount(places, np.repeat(1 / np.maximum(sizes, 1), sizes))
    cumulative = np.r_[0.0, np.cumsum(chances)]
    return listed, cumulative / (cumulative[-1] or 1.0)


def _within(block: Block, outer: Block) -> Block:
    """Cut a block down to its pairs that lie within another."""
    labels, groups = np.array(block, np.int64), np.array(outer, np.int64)
    both = np.unique(labels * (groups.max() + 1) + groups, return_inverse=True)[1]
    return Block(*np.where((labels < 0) | (groups < 0), -1, both.reshape(labels.shape)))


def structural_moves(
    *, directed: bool, two_mode: bool, mutual: bool, triangles: bool, pairs: bool, degrees: bool
) -> list[int]:
    """The moves worth trying for a model with rows of these forms."""
    wanted = {
        REVERSE: directed and mutual,
        CLOSE_TRIANGLE: triangles and not two_mode,
        CLOSE_SQUARE: pairs and two_mode,
        BY_DEGREE: degrees or pairs or triangles,
    }
    return [move for move, useful in wanted.items() if useful]


def fitted_moves(graph: Graph, model: Model, arcs: np.ndarray, rules: Constraints) -> Moves:
    """The moves that serve `arcs`, a sample of the graph's movable arcs, with their weights."""
    two_mode = bool(graph.nodes["second_mode"].any())
    structural = structural_moves(
        directed=graph.directed,
        two_mode=two_mode,
        mutual=bool(model.dyad_rows["mutual_only"].any()),
        triangles=len(model.tie_rows) + len(model.special_rows) > 0,
        pairs=len(model.pair_rows) + len(model.special_rows) > 0,
        degrees=len(model.degree_rows) > 0,
    )

    def columns(*ops: int) -> list[np.ndarray]:
        read = [r["column"][np.isin(r["op"], ops)] for r in (model.dyad_rows, model.factor_rows)]
        return [model.attributes[:, column] for column in np.unique(np.concatenate(read))]

    binary = [v for v in columns(SENDER, RECEIVER, PRODUCT, SUM) if ((v == 0) | (v == 1)).all()]
    categories = columns(MATCH, BOTH_MATCH)
    if len(levels := columns(PRODUCT, CROSS, CROSS_EITHER_WAY)) > 1:  # perhaps of one category
        categories.append(np.where(np.any(levels, axis=0), np.argmax(levels, axis=0), np.nan))
    distances = columns(DISTANCE, GREAT_CIRCLE, LOG_GREAT_CIRCLE, EUCLIDEAN)
    if len(table := graph.open_levels) > 1:  # a few nodes may be in all the free pairs
        central = np.asarray(table.all(axis=0) | table.all(axis=1))[graph.levels]
        binary += [central * 1.0] * bool(central.any() and not central.all())
    blocks = attribute_blocks(binary, categories, distances)
    blocks += [Block(*2 * [np.arange(len(graph.nodes))])] if rules.loops else []
    build = partial(
        build_moves,
        graph,
        structural,
        loops=rules.loops,
        block_diagonal=rules.block_diagonal,
        lists=_sparse_covariates(graph, model, rules),
    )
    moves = build(blocks, two_mode)
    if len(arcs) == 0:
        return moves
    from_list = UNIFORM + len(moves.senders)
    weights = fitted_weights(graph, moves, arcs, (REVERSE, CLOSE_TRIANGLE, UNIFORM, from_list))
    kept = np.flatnonzero(weights[UNIFORM + 1 : from_list])
    weights = np.r_[weights[: UNIFORM + 1], weights[UNIFORM + 1 + kept], weights[from_list:]]
    return build([blocks[k] for k in kept], two_mode, weights)


def covariate_pairs(model: Model) -> Iterator[np.ndarray]:
    """The keys of the pairs on which each covariate is not 0. The wave before counts as one."""
    yield from [model.earlier] * bool(len(model.earlier))
    n_nodes = len(model.attributes)
    for column in np.unique(model.dyad_rows["column"][model.dyad_rows["op"] == COVARIATE]):
        starts = model.list_starts[int(model.attributes[0, column]) :][: n_nodes + 1]
        items = model.list_items[starts[0] : starts[-1]]
        keys = np.repeat(np.arange(n_nodes), np.diff(starts)) << 32 | items["key"]
        yield keys[items["value"] != 0]


def _sparse_covariates(graph: Graph, model: Model, rules: Constraints) -> list[np.ndarray]:
    """The free pairs of each covariate that lies on few of them."""
    sparse = []
    for keys in covariate_pairs(model):
        i, j = (pairs := pairs_of(keys)).T
        keys = keys[graph.are_free(pairs) & ((i != j) | rules.loops if graph.directed else i < j)]
        n_pairs = count_free_pairs(graph, rules.loops, rules.block_diagonal)
        sparse += [keys] * (0 < len(keys) <= _MOST_LISTED * n_pairs)
    return sparse


def fitted_weights(graph: Graph, moves: Moves, arcs: np.ndarray, kept: Sequence[int]) -> np.ndarray:
    """New weights for the moves that have any. Those not `kept` get none unless they are useful."""
    offered = np.flatnonzero(moves.weights)
    work = new_workspace(len(graph.nodes), 0)
    density = densities(graph, moves, np.eye(len(moves.weights))[offered], work, arcs)
    fit = np.full(len(offered), 1 / len(offered))
    for _ in range(60):
        fit *= (density / (density @ fit)[:, None]).mean(axis=0)
    credit = density * fit / (density @ fit)[:, None]
    useful = (credit**2).sum(axis=0) > _USEFUL_CREDIT * np.maximum(credit.sum(axis=0), 1.0)
    useful |= np.isin(offered, kept)
    weights = np.zeros(len(moves.weights))
    weights[offered] = useful * np.sqrt(np.maximum(fit, _LEAST_SHARE))
    weights /= weights.sum()
    weights[UNIFORM] = max(weights[UNIFORM], _LEAST_UNIFORM * (UNIFORM in offered))
    if weights[REVERSE] and weights[CLOSE_TRIANGLE]:
        weights[CLOSE_TRIANGLE] = max(
            weights[CLOSE_TRIANGLE], min(weights[REVERSE], _LEAST_CLOSING)
        )
    return weights


def attribute_blocks(
    binary: Sequence[np.ndarray], categories: Sequence[np.ndarray], distances: Sequence[np.ndarray]
) -> list[Block]:
    """Blocks to try for binary attributes, those that match, and those whose difference counts."""
    blocks = []
    for values in sorted(binary, key=np.var)[:_MOST_BINARY]:
        rare = np.where(values == (values.mean() <= 0.5), 0, -1)
        anyone = np.zeros_like(rare)
        blocks += [Block(rare, rare), Block(rare, anyone), Block(anyone, rare)]
    labels = [np.nan_to_num(values, nan=-1).astype(np.int64) for values in categories]
    finest = max(labels, key=np.max, default=None)
    for values in distances:
        known = ~np.isnan(values)
        cuts = np.quantile(values[known], np.linspace(0, 1, 9)[1:-1]) if known.any() else []
        bins = np.where(known, np.searchsorted(cuts, values), -1)
        labels.append(bins)
        if finest is not None:
            labels.append(np.where(known & (finest >= 0), finest * 8 + bins, -1))
    return blocks + [Block(label, label) for label in labels]
