"""Refusing a model in which one statistic follows from the others.

A sample of the observed network's pairs only suggests that. Other pairs may refute it, and for
terms of degrees or partners so may other networks on the same nodes.
"""

from collections.abc import Iterator

import numpy as np

from ergm_kernels.graphs.constraints import DEGREES
from ergm_kernels.graphs.graph import Graph
from ergm_kernels.sampling.moves import Moves
from pipeline.errors import NoEstimateError
from pipeline.preprocess.model.existence import never_changing
from pipeline.preprocess.model.gains import Gains
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.model.regression import Sample, centred, draw_sample
from pipeline.preprocess.model.swap_sample import changes_elsewhere
from pipeline.words import listing

_MOST_NETWORKS, _FEWEST_NETWORKS, _PAIRS_TRIED = 40, 3, 400_000


def unseen_changes(problem: Problem, graph: Graph, moves: Moves, sample: Sample) -> np.ndarray:
    """Change statistics of a typical size, in each direction that the sample has none in.

    Raises NoEstimateError if nothing can change the statistics in such a direction.
    """
    estimated = np.isnan(problem.fixed)
    changes, labels = centred(sample, problem.rules.fixed).changes, np.array(problem.labels)
    if not len(null := _null_space(root := _root(changes))):
        return null
    unseen, scale = null, abs(changes).max(axis=0, initial=0)
    involved = np.zeros_like(estimated)
    involved[estimated] = null.any(axis=0)
    if len(decays := labels[involved & [term.is_decay for term in problem.terms]]):
        raise NoEstimateError(
            f"{listing(decays)} cannot be estimated: the counts that it weighs are too alike in "
            "this network. Give a decay, and fixed=TRUE."
        )
    for more in _further_changes(problem, graph, moves, sample, involved):
        scale = np.where(scale > 0, scale, abs(more).max(axis=0, initial=0))
        if not len(null := _null_space(root := _root(np.r_[root, more]))):
            return np.linalg.qr((unseen * scale).T)[0].T * scale
    given_degrees = problem.rules.fixed == DEGREES
    if len(still := labels[estimated][~root.any(axis=0)]) and given_degrees:
        raise NoEstimateError(
            f"{listing(still)} cannot be estimated given the degrees: no swap of ties that keeps "
            "them was found to change the statistic. Remove the term."
        )
    if len(still):
        raise never_changing(problem, still)
    raise NoEstimateError(
        f"{listing(labels[estimated][null.any(axis=0)])} are linearly dependent on this "
        f"network: one statistic follows from the others{' and the degrees' * given_degrees}, so "
        "their effects cannot be told apart. Remove one, and check that no attribute is the same "
        "for every node."
    )


def _root(changes: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(np.r_[changes, np.zeros((1, changes.shape[1]))], mode="r"))


def _null_space(root: np.ndarray) -> np.ndarray:
    """A row for each direction of θ that changes no pair's odds."""
    size = np.where(root.any(axis=0), np.linalg.norm(root, axis=0), 1.0)
    _, singular, directions = np.linalg.svd(root / size)
    null = directions[(singular > 1e-7).sum() :]
    return null * (abs(null) > 1e-6) / size


def _further_changes(
    problem: Problem, graph: Graph, moves: Moves, sample: Sample, involved: np.ndarray
) -> Iterator[np.ndarray]:
    estimated, gains = np.isnan(problem.fixed), Gains(problem, graph)
    rng = np.random.default_rng(0)
    if problem.rules.fixed == DEGREES:
        yield from changes_elsewhere(problem, graph, moves)
        return
    if (involved <= gains.terms).all():
        anyhow = rng.normal(size=len(involved)) * involved
        for direction in (anyhow, -anyhow)[: 1 + bool(problem.rules.fixed)]:
            yield from ((rows * involved)[:, estimated] for rows in gains.examples(direction))
        return
    settled = problem.ties.emptied(snowball=False).arcs
    pairs = np.sort(sample.pairs, axis=1) if moves.unordered else sample.pairs
    pairs, first = np.unique(pairs, axis=0, return_index=True)
    is_arc = sample.is_arc[first]
    most_added = min(4 * is_arc.sum() / max((~is_arc).sum(), 1), 1.0)
    for _ in range(np.clip(_PAIRS_TRIED // len(sample.pairs), _FEWEST_NETWORKS, _MOST_NETWORKS)):
        shares = np.where(is_arc, rng.random(), most_added * rng.random() ** 2)
        if len(arcs := pairs[rng.random(len(pairs)) < shares]):
            other = problem.ties._replace(arcs=np.r_[settled, arcs]).graph()
            yield centred(draw_sample(problem, other, moves, arcs), problem.rules.fixed).changes
