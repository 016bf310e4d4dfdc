"""Moves that propose only the pairs of one fold.

Closing a triangle at random would seldom hit the fold. But most of the graph is fixed, so the
likely pairs can be listed once, each weighted by its chance of a tie given the fixed part. The
attribute blocks, cut down to the fold, reach all other pairs; those that are free as exceptions
are all listed.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ergm_kernels.compiling.jit import inner, int64, kernel
from ergm_kernels.counting.changes import log_odds
from ergm_kernels.graphs.constraints import Constraints, inspect_pairs
from ergm_kernels.graphs.folds import Fold, partner_colour
from ergm_kernels.graphs.free_pairs import keys_of, pairs_of
from ergm_kernels.graphs.graph import BOTH, OUT, Graph, arcs_of, entry_at, list_of
from ergm_kernels.model import Model
from ergm_kernels.sampling.mixture import Block, covariate_pairs, fitted_weights, freed_pairs
from ergm_kernels.sampling.moves import GROUP, REVERSE, SPAN, UNIFORM, Moves

# For each of the fold's arcs: the two-paths, and the pairs of well-connected nodes, to try.
_TWO_PATHS, _WELL_CONNECTED = 100, 32
_MOST_LISTED = 32  # for each of the fold's arcs
_MOST_ARCS_LISTED_FOR = 50_000  # which bounds the list's memory
_LEAST_ENDS = 0.3  # of all arcs' ends; well-connected nodes that hold fewer are not worth trying
_EVENLY = 0.25  # the freed pairs' least chances in the list, for each of the fold's arcs
_ARCS_FOR_WEIGHTS = 5000
_MOST_ARCS_SEARCHED = 100_000  # for the reverse of an arc, in the flat list
_OWN, _WANTED, _BEFORE = range(3)


class Proposal(NamedTuple):
    """The parts of a fold's moves that are costly to find."""

    listed: np.ndarray
    cumulative: np.ndarray
    weights: np.ndarray  # as in Moves, but with a place for every block that was offered
    mutual: float = 0.0


def blocks_for_fold(empty: Graph, moves: Moves, model: Model) -> list[Block]:
    """The whole network's blocks; and two for the nodes that the fold alone can give a tie."""
    blocks = [Block(*moves.keys[:, block].T) for block in range(len(moves.senders))]
    if len(model.degree_rows):
        alone, anyone = empty.nodes["count"] == 0, blocks[0]
        blocks.append(Block(np.where(alone, anyone.senders, -1), anyone.receivers))
        blocks.append(Block(anyone.senders, np.where(alone, anyone.receivers, -1)))
    return blocks


def likely_pairs(
    empty: Graph, model: Model, rules: Constraints, fold: Fold, theta: np.ndarray, n_arcs: int
) -> tuple[np.ndarray, np.ndarray]:
    """`Moves.listed` and `Moves.cumulative`, for a fold that usually has `n_arcs`."""
    n_arcs = min(max(n_arcs, 20), _MOST_ARCS_LISTED_FOR)
    freed = _freed_in_fold(empty, rules, fold)
    known = (_dyads_in_fold(keys, fold) for keys in (freed, *covariate_pairs(model)))
    pairs = pairs_of(keys := np.unique(np.r_[_candidates(empty, model, fold, n_arcs), *known]))
    chance = expit(log_odds(empty, model, theta, pairs)).ravel()
    if empty.directed:
        keys, pairs = np.r_[keys, keys << 32 | keys >> 32], np.concatenate([pairs, pairs[:, ::-1]])
    ties, allowed = inspect_pairs(empty, rules, np.ascontiguousarray(pairs))
    chance *= allowed & (ties & OUT == 0)
    kept = np.argsort(-chance, kind="stable")[: _MOST_LISTED * n_arcs]
    kept = kept[chance[kept] > 1e-12]
    listed, places = np.unique(np.r_[keys[kept], freed], return_inverse=True)
    evenly = np.full(len(freed), _EVENLY * n_arcs / max(len(freed), 1))
    cumulative = np.r_[0.0, np.cumsum(np.bincount(places, np.r_[chance[kept], evenly]))]
    return listed, cumulative / max(cumulative[-1], 1e-300)


def fitted_proposal(
    graph: Graph,
    whole: Moves,
    blocks: list[Block],
    fold: Fold,
    likely: tuple[np.ndarray, np.ndarray],
    arcs: np.ndarray,
) -> Proposal:
    """Weight a fold's moves so that they are likely to propose `arcs`, the fold's own."""
    weights = np.r_[np.zeros(UNIFORM), np.ones(len(blocks)), len(likely[0]) > 0]
    weights[REVERSE] = whole.weights[REVERSE] > 0
    if len(arcs):
        offered = fold_moves(whole, blocks, fold, Proposal(*likely, weights))
        kept = [REVERSE, *range(UNIFORM, UNIFORM + len(whole.senders)), len(weights) - 1]
        arcs = np.ascontiguousarray(arcs[:: len(arcs) // _ARCS_FOR_WEIGHTS + 1])
        weights = fitted_weights(graph, offered, arcs, kept)
    ties = inspect_pairs(graph, Constraints(), arcs)[0]
    # Else a mutual pair could go only by way of a single arc, which may be very unlikely.
    together = weights[REVERSE] > 0 and 0 < len(arcs_of(graph)) <= _MOST_ARCS_SEARCHED
    return Proposal(*likely, weights, together * (ties == BOTH).sum() / (2 * len(ties) + 1))


def fold_moves(whole: Moves, blocks: list[Block], fold: Fold, proposal: Proposal) -> Moves:
    n_nodes, weights = len(fold.colours), proposal.weights
    used = np.flatnonzero(weights[UNIFORM:-1])
    keys = np.full((n_nodes, len(used), 2), -1, np.int32)
    keys[..., 1] = -2
    members = np.empty(2 * n_nodes * len(used), np.uint32)
    groups, spans = np.empty(n_nodes * len(used) + 1, GROUP), np.zeros(len(used), SPAN)
    groups[0], filled = (0, 0, 0.0), np.array([0, 1])
    for place, block in enumerate(blocks[k] for k in used):
        senders, receivers = (np.ascontiguousarray(labels, np.int32) for labels in block)
        spans[place] = _cut_block(senders, receivers, fold, keys, place, members, groups, filled)
    weights = np.r_[weights[:UNIFORM], weights[UNIFORM + used], weights[-1]]
    return whole._replace(
        weights=weights / weights.sum(),
        members=members[: filled[0]],
        senders=spans,
        groups=groups[: filled[1]],
        keys=keys,
        listed=proposal.listed,
        cumulative=proposal.cumulative,
        mutual=float(proposal.mutual),
    )


def uniform_moves(graph: Graph, rules: Constraints, whole: Moves, fold: Fold) -> Moves:
    """Moves that propose the fold's free pairs with no regard to the model."""
    freed = _freed_in_fold(graph, rules, fold)
    cumulative = np.linspace(0, 1, len(freed) + 1)
    proposal = Proposal(freed, cumulative, np.r_[np.zeros(UNIFORM), 1.0, 0.0])
    moves = fold_moves(whole, [Block(*whole.keys[:, 0].T)], fold, proposal)
    in_block = moves.groups["count"][moves.keys[:, 0, 0].clip(0)].sum() / (1 + whole.unordered)
    moves.weights[UNIFORM:] = np.array([in_block, len(freed)]) / max(in_block + len(freed), 1)
    return moves


def _freed_in_fold(graph: Graph, rules: Constraints, fold: Fold) -> np.ndarray:
    keys = freed_pairs(graph, rules.loops, rules.block_diagonal)
    return keys[fold.holds(pairs_of(keys))]


def _candidates(empty: Graph, model: Model, fold: Fold, n_arcs: int) -> np.ndarray:
    """Pairs of the fold as keys, the lower node first, and some more than once."""
    degrees, whole = empty.nodes["count"].astype(np.int64), n_arcs * fold.n_folds
    top = np.argsort(-degrees, kind="stable")[: int(np.sqrt(2 * _WELL_CONNECTED * whole))]
    if degrees[top].sum() < _LEAST_ENDS * degrees.sum():
        top = top[:0]
    largest = 0  # of the two-paths' middle nodes: one through a hub says little
    if len(model.tie_rows) + len(model.special_rows) and not empty.nodes["second_mode"].any():
        nodes = np.bincount(degrees)
        paths = np.cumsum(nodes * np.arange(len(nodes)) ** 2 / 2)
        largest = int(np.searchsorted(paths, _TWO_PATHS * whole))
    room = np.empty(2 * (_TWO_PATHS + _WELL_CONNECTED) * n_arcs, np.int64)
    return room[: _list_pairs(empty, fold, top, largest, room)]


def _dyads_in_fold(keys: np.ndarray, fold: Fold) -> np.ndarray:
    """Those of the pairs that are in the fold, as keys with the lower node first."""
    pairs = pairs_of(keys)
    return keys_of(np.sort(pairs[fold.holds(pairs) & (pairs[:, 0] != pairs[:, 1])], axis=1))


@kernel
def _list_pairs(graph: Graph, fold: Fold, top: np.ndarray, largest: int, room: np.ndarray) -> int:
    """The fold's pairs among `top`, and among the neighbours of each node up to that degree."""
    first, links = np.full(fold.n_folds, -1), np.empty((len(graph.nodes), 3), np.int64)
    found = _pairs_among(top, fold, first, links, room, int64(0))
    around = np.empty(largest + 1, np.int64)
    for middle in range(len(graph.nodes)):
        start, end = list_of(graph, middle)
        if end - start <= largest:
            for position in range(start, end):
                around[position - start] = entry_at(graph, position) >> 2
            found = _pairs_among(around[: end - start], fold, first, links, room, found)
    return found


@inner
def _pairs_among(
    nodes: np.ndarray,
    fold: Fold,
    first: np.ndarray,
    links: np.ndarray,
    room: np.ndarray,
    found: int,
) -> int:
    """List the fold's pairs of `nodes`. `first` and `links` chain the places of each colour."""
    for place in range(len(nodes)):  # by themselves, so that their cache misses overlap
        links[place, _OWN] = fold.colours[nodes[place]]
        links[place, _WANTED] = partner_colour(fold, nodes[place])
    for place in range(len(nodes)):
        node, other, colour = nodes[place], first[links[place, _WANTED]], links[place, _OWN]
        while other >= 0 and found < len(room):
            room[found] = min(node, nodes[other]) << 32 | max(node, nodes[other])
            found, other = found + 1, links[other, _BEFORE]
        links[place, _BEFORE], first[colour] = first[colour], place
    for place in range(len(nodes)):
        first[links[place, _OWN]] = -1
    return found


@kernel
def _by_label(labels: np.ndarray, n_labels: int) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort of the nodes that have a label, and where each label starts."""
    starts = np.zeros(n_labels + 2, np.int64)
    for label in labels:
        if label >= 0:
            starts[label + 2] += 1
    for label in range(n_labels):
        starts[label + 2] += starts[label + 1]
    nodes = np.empty(starts[-1], np.int32)
    for node in range(len(labels)):
        if labels[node] >= 0:
            nodes[starts[labels[node] + 1]] = node
            starts[labels[node] + 1] += 1
    return nodes, starts


@kernel
def _cut_block(
    sender_labels: np.ndarray,
    receiver_labels: np.ndarray,
    fold: Fold,
    keys: np.ndarray,
    block: int,
    members: np.ndarray,
    groups: np.ndarray,
    filled: np.ndarray,
) -> tuple[int, int]:
    """Split each group of a block by colour. Returns the senders' span.

    `filled` counts the members and the groups in use.
    """
    n_labels = 0
    for i in range(len(keys)):
        n_labels = max(n_labels, sender_labels[i] + 1, receiver_labels[i] + 1)
    senders, sender_starts = _by_label(sender_labels, n_labels)
    receivers, receiver_starts = _by_label(receiver_labels, n_labels)
    span, n_senders, first_group = filled[0], 0, filled[1]
    filled[0] += len(senders)
    sizes, group_of = np.zeros(fold.n_folds, np.int64), np.zeros(fold.n_folds, np.int64)
    is_wanted = np.zeros(fold.n_folds, np.bool_)  # with many folds, most groups have no sender
    for label in range(n_labels):
        own = receivers[receiver_starts[label] : receiver_starts[label + 1]]
        sending = senders[sender_starts[label] : sender_starts[label + 1]]
        for node in sending:
            is_wanted[partner_colour(fold, node)] = True
        for node in own:
            sizes[fold.colours[node]] += 1
        for node in own:
            colour = fold.colours[node]
            if not is_wanted[colour]:
                continue
            if not group_of[colour]:
                group_of[colour], new = filled[1], groups[filled[1]]
                new["start"], new["count"] = filled[0], 0
                filled[0] += sizes[colour]
                filled[1] += 1
            group = groups[group_of[colour]]
            members[group["start"] + group["count"]], keys[node, block, 1] = node, group_of[colour]
            group["count"] += 1
        for node in sending:
            wanted = partner_colour(fold, node)
            key, is_wanted[wanted] = group_of[wanted], False
            if key:
                members[span + n_senders], keys[node, block, 0] = node, key
                n_senders += 1
        for node in own:
            sizes[fold.colours[node]] = group_of[fold.colours[node]] = 0
    for split in groups[first_group : filled[1]]:
        split["density"] = 1.0 / max(n_senders * split["count"], 1)
    return span, n_senders
