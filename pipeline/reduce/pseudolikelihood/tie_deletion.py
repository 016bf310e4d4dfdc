"""The covariance between the dyads' scores as the model has it, by deleting one tie at a time.

Given the rest of the network, a dyad's score has mean zero. So its covariance with the other scores
is its mean product with what its own ties add to them, and only tied dyads count. Coeurjolly and
Rubak (2013) find such a covariance for point processes. It holds only if the model does, but is
much steadier than sums by node where few nodes inform a term.
"""

from dataclasses import replace

import numpy as np

from ergm_kernels.graphs.free_pairs import pairs_of
from ergm_kernels.graphs.graph import arcs_of
from pipeline.preprocess.model.dyad_sample import DyadSample
from pipeline.preprocess.model.dyad_scores import scores_of
from pipeline.preprocess.model.start import Start
from pipeline.reduce.pseudolikelihood.isolates import can_rebuild, is_rare_isolate, without

_WORK, _MOST_WORK = 4e6, 12e6  # in the units of `Start.cost`
_MOST_PAIRS = 500_000  # for one tie
_MOST_DELETED, _FEWEST_DELETED = 250, 100
_STREAM = 2**32 - 3  # no chain has this number


def modelled_covariance(
    sample: DyadSample, start: Start, theta: np.ndarray, bread: np.ndarray
) -> np.ndarray | None:
    """The score's covariance under the model, less rare isolates; None if it is too costly."""
    if not can_rebuild(sample):
        return None
    graph, arcs = sample.graph, arcs_of(sample.graph).astype(np.int32)
    tied, dyad_of_arc = np.unique(np.sort(arcs, axis=1), axis=0, return_inverse=True)
    linked = np.unique(np.r_[tied, np.sort(pairs_of(graph.earlier), axis=1)], axis=0)  # in a layer
    n_pairs = 2 * len(graph.nodes) + np.bincount(linked.ravel())[tied].prod(axis=1)
    work = 2 * n_pairs * start.cost * (1 + graph.directed)
    affordable = _WORK / work.mean()
    if affordable < min(_FEWEST_DELETED, len(tied)):
        return None
    scores = scores_of(sample.evaluated(tied, 1.0), theta, start.estimated)
    rng = np.random.default_rng([sample.seed, _STREAM])
    chosen, weights = _chosen(scores @ bread, min(affordable, _MOST_DELETED), rng)
    # The influential ties may be those between hubs, which cost far more than the mean.
    if work[chosen].sum() > _MOST_WORK or n_pairs[chosen].max(initial=0) > _MOST_PAIRS:
        return None
    total = np.zeros_like(bread)
    for dyad, weight in zip(chosen, weights, strict=True):
        deleted = np.flatnonzero(dyad_of_arc.ravel() == dyad)
        after = replace(sample, graph=without(graph, deleted))
        pairs = _affected(sample, linked, *tied[dyad])
        left = scores_of(after.evaluated(pairs, 1.0), theta, start.estimated)
        for arc in arcs[deleted]:
            for side, node in enumerate(arc):
                if is_rare_isolate(after, theta, node, side):
                    left[(pairs == node).any(axis=1)] = 0
        added = scores_of(sample.evaluated(pairs, 1.0), theta, start.estimated) - left
        total += weight * np.outer(scores[dyad], added.sum(axis=0))
    return (total + total.T) / 2


def _chosen(
    influence: np.ndarray, size: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Dyads and their weights: a systematic sample, in which every term has its share."""
    if len(influence) <= size:
        return np.arange(len(influence)), np.ones(len(influence))
    shares = influence**2 / np.maximum((influence**2).sum(axis=0), np.finfo(float).tiny)
    order = np.lexsort((shares.max(axis=1), shares.argmax(axis=1)))
    importance = shares.mean(axis=1)[order] + 0.25 / len(order)
    chances = np.minimum(size * importance / importance.sum(), 1)
    is_chosen = np.diff(np.floor(np.cumsum(chances) + rng.random()), prepend=0) > 0
    return order[is_chosen], 1 / chances[is_chosen]


def _affected(sample: DyadSample, tied: np.ndarray, i: int, j: int) -> np.ndarray:
    """The other dyads at i or j, and those between a neighbour of each."""
    second = sample.graph.nodes["second_mode"]
    is_other = np.ones(len(second), bool)
    is_other[[i, j]] = False
    near_i, near_j = (np.r_[tied[tied[:, 0] == k, 1], tied[tied[:, 1] == k, 0]] for k in (i, j))
    between = _product(near_i[is_other[near_i]], near_j[is_other[near_j]])
    at_ends = _product(np.unique([i, j]), np.flatnonzero(is_other))
    loops = np.repeat([i, j], 2).reshape(2, 2)[: 2 * (i != j)]
    pairs = np.r_[at_ends, loops, np.unique(np.sort(between, axis=1), axis=0)].astype(np.int32)
    if second.any():
        return np.sort(pairs[second[pairs[:, 0]] != second[pairs[:, 1]]], axis=1)
    return pairs[(pairs[:, 0] != pairs[:, 1]) | sample.rules.loops]


def _product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.c_[np.repeat(first, len(second)), np.tile(second, len(first))]
