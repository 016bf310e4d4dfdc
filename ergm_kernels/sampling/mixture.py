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

from ergm_kernels.counting.partners import new_workspace
from ergm_kernels.graphs.constraints import Constraints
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
) -> Moves:
    """The given moves and the uniform one, with equal weights unless `weights` are given."""
    n_nodes, roles = len(graph.nodes), graph.nodes["role"]
    may_send, may_receive = roles & OUT > 0, roles & IN > 0
    anyone = graph.nodes["wave"].astype(np.int64) * block_diagonal
    blocks = [_within(block, anyone) for block in blocks] if block_diagonal else blocks
    keys = np.empty((n_nodes, len(blocks) + 1, 2), np.int32)
    members: list[np.ndarray] = []
    groups: list[np.ndarray] = []
    spans, used = [], 0
    for index, block in enumerate([Block(anyone, anyone), *blocks]):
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
    if weights is None:
        weights = np.zeros(UNIFORM + len(spans))
        weights[list(structural)] = 1.0
        weights[UNIFORM:] = [count > 0 for _, count in spans]
    unordered = not graph.directed and not two_mode
    n_pairs = int(np.bincount(anyone[may_send], minlength=n_nodes)[anyone[may_receive]].sum())
    n_pairs -= 0 if loops else int((may_send & may_receive).sum())
    return Moves(
        weights / weights.sum(),
        np.concatenate(members),
        np.array(spans, SPAN),
        np.concatenate(groups),
        keys,
        n_pairs // 2 if unordered else n_pairs,
        unordered,
        loops,
    )


def _within(block: Block, groups: np.ndarray) -> Block:
    """Cut a block down to its pairs that lie within one of the groups."""
    labels = np.array(block, np.int64)
    both = np.unique(labels * len(groups) + groups, return_inverse=True)[1].reshape(labels.shape)
    return Block(*np.where(labels < 0, -1, both))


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
        rows = model.dyad_rows[np.isin(model.dyad_rows["op"], ops)]
        return [model.attributes[:, column] for column in np.unique(rows["column"])]

    binary = [v for v in columns(SENDER, RECEIVER, PRODUCT, SUM) if ((v == 0) | (v == 1)).all()]
    categories = columns(MATCH, BOTH_MATCH)
    if len(levels := columns(PRODUCT, CROSS, CROSS_EITHER_WAY)) > 1:  # perhaps of one category
        categories.append(np.where(np.any(levels, axis=0), np.argmax(levels, axis=0), np.nan))
    distances = columns(DISTANCE, GREAT_CIRCLE, LOG_GREAT_CIRCLE, EUCLIDEAN)
    blocks = attribute_blocks(binary, categories, distances)
    blocks += [Block(*2 * [np.arange(len(graph.nodes))])] if rules.loops else []
    build = partial(
        build_moves, graph, structural, loops=rules.loops, block_diagonal=rules.block_diagonal
    )
    moves = _with_covariates(graph, model, build(blocks, two_mode))
    if len(arcs) == 0:
        return moves
    from_list = UNIFORM + len(moves.senders)
    weights = fitted_weights(graph, moves, arcs, (REVERSE, CLOSE_TRIANGLE, UNIFORM, from_list))
    kept = np.flatnonzero(weights[UNIFORM + 1 : from_list])
    weights = np.r_[weights[: UNIFORM + 1], weights[UNIFORM + 1 + kept], weights[from_list:]]
    fitted = build([blocks[k] for k in kept], two_mode, weights)
    return fitted._replace(listed=moves.listed, cumulative=moves.cumulative)


def covariate_pairs(model: Model) -> Iterator[np.ndarray]:
    """For each covariate, the pairs on which it is not 0, as sender << 32 | receiver."""
    n_nodes = len(model.attributes)
    for column in np.unique(model.dyad_rows["column"][model.dyad_rows["op"] == COVARIATE]):
        starts = model.list_starts[int(model.attributes[0, column]) :][: n_nodes + 1]
        items = model.list_items[starts[0] : starts[-1]]
        keys = np.repeat(np.arange(n_nodes), np.diff(starts)) << 32 | items["key"]
        yield keys[items["value"] != 0]


def _with_covariates(graph: Graph, model: Model, moves: Moves) -> Moves:
    """Add a move that proposes the pairs of the sparse covariates, each covariate as often."""
    roles, sparse = graph.nodes["role"], []
    for keys in covariate_pairs(model):
        i, j = keys >> 32, keys & 0xFFFFFFFF
        is_new = i < j if moves.unordered else (i != j) | moves.loops
        keys = keys[is_new & (roles[i] & OUT > 0) & (roles[j] & IN > 0)]
        sparse += [keys] * (0 < len(keys) <= _MOST_LISTED * moves.n_pairs)
    if not sparse:
        return moves
    listed, places = np.unique(np.concatenate(sparse), return_inverse=True)
    sizes = np.array(list(map(len, sparse)))
    cumulative = np.r_[0.0, np.cumsum(np.bincount(places, np.repeat(1 / sizes, sizes)))]
    weights = np.r_[moves.weights, moves.weights.max()]
    return moves._replace(
        weights=weights / weights.sum(), listed=listed, cumulative=cumulative / cumulative[-1]
    )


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
    weights[UNIFORM] = max(weights[UNIFORM], _LEAST_UNIFORM)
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
