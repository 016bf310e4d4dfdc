"""The pseudo-likelihood of some dyads, with its score and information."""

import operator
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ergm_kernels.counting.chances import log_chances
from ergm_kernels.counting.statistics import add_to_ends
from pipeline.preprocess.model.dyad_sample import Dyads

# Stands for minus infinity in the kernels, where 0 × infinity would be NaN.
FORBIDDING = -1e100
_MOST_SUMS_BY_NODE = 2**16  # numbers, over all terms
_FEWEST_BUCKETS = 4096


class Sums(NamedTuple):
    """What some dyads add to the pseudo-likelihood at one θ. Those of separate dyads add up."""

    log_likelihood: float
    score: np.ndarray
    information: np.ndarray
    own: np.ndarray  # each dyad's score with itself
    overcount: np.ndarray  # what of that is in the squares of `by_node`
    sampling: np.ndarray  # the score's variance from taking a sample
    # The scores summed by node. Many nodes share a row, each with a random sign, which leaves the
    # sum of the rows' squares unbiased and within about 2%.
    by_node: np.ndarray
    unobserved: float = 0.0  # the arcs that were summed over

    @staticmethod
    def empty(n_terms: int, n_nodes: int) -> "Sums":
        rows = min(n_nodes, max(_MOST_SUMS_BY_NODE // n_terms, _FEWEST_BUCKETS))
        square = np.zeros((n_terms, n_terms))
        return Sums(
            0.0, np.zeros(n_terms), square, square, square, square, np.zeros((rows, n_terms))
        )

    @property
    def shared(self) -> np.ndarray:
        """The covariance between the scores of dyads that share a node."""
        return self.by_node.T @ self.by_node - self.overcount

    def plus(self, other: "Sums") -> "Sums":
        return Sums(*map(operator.add, self, other))


def people_of(pairs: np.ndarray, person_of: np.ndarray) -> np.ndarray:
    """Number the pairs' ends for sums by node, in which a person's waves count together."""
    return person_of[pairs] if len(person_of) else pairs


def summed(
    parts: Iterable[Dyads],
    theta: np.ndarray,
    estimated: np.ndarray,
    n_nodes: int,
    person_of: np.ndarray,
) -> Sums:
    total = Sums.empty(int(estimated.sum()), n_nodes)
    rows = len(total.by_node)
    signed = np.zeros((2, *total.by_node.shape))
    for dyads in parts:
        sums, scores = dyad_scores(dyads, theta, estimated)
        ends = people_of(dyads.pairs, person_of)
        ends = ends if rows == n_nodes else _scattered(ends, 2 * rows)
        add_to_ends(signed.reshape(2 * rows, -1), ends, scores * dyads.weights[:, None])
        total = total._replace(by_node=np.zeros(1)).plus(sums)
    return total._replace(by_node=signed[0] - signed[1])


def _scattered(nodes: np.ndarray, size: int) -> np.ndarray:
    """A hash of each node, below `size`. The constants are SplitMix64's."""
    bits = nodes.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    return ((bits >> np.uint64(32)) % np.uint64(size)).astype(np.int32)


def dyad_scores(dyads: Dyads, theta: np.ndarray, estimated: np.ndarray) -> tuple[Sums, np.ndarray]:
    """The dyads' sums, but for those by node; and each dyad's score."""
    weights, (logs, scores, information) = dyads.weights, _moments(dyads, theta, estimated)
    unobserved = 0.0
    if dyads.unobserved is not None:
        # What was seen has the chance of the whole dyad, over that of the rest given what was seen.
        states = np.arange(dyads.possible.shape[1])[:, None]
        agrees = (states ^ (states[1:] * dyads.observed[0]).sum(axis=0)) & ~dyads.unobserved == 0
        rest = _moments(dyads._replace(possible=dyads.possible & agrees), theta, estimated)
        logs, scores, information = logs - rest[0], scores - rest[1], information - rest[2]
        unobserved = float(weights @ np.bitwise_count(dyads.unobserved))
    # A dyad that is drawn twice meets itself in its nodes' sums.
    ends = 2 - (dyads.pairs[:, 0] == dyads.pairs[:, 1])
    sums = Sums(
        float(logs @ weights),
        weights @ scores,
        information,
        _squares(scores, weights),
        _squares(scores, ends * weights * (weights + dyads.drawn)),
        _squares(scores, dyads.weight_variances),
        np.zeros(1),
        unobserved,
    )
    return sums, scores


def _moments(
    dyads: Dyads, theta: np.ndarray, estimated: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each dyad's log-chance and its score, and the information of them all."""
    logs = log_chances_of(dyads, theta)
    changes = dyads.changes if estimated.all() else dyads.changes[..., estimated]
    chances = np.exp(logs[:, 1:])
    means = np.einsum("csd,csdt->cdt", chances, changes)
    information = _squares(changes - means[:, None], chances * dyads.weights)
    information += _squares(means, np.exp(logs[:, 0]) * dyads.weights)
    as_observed = np.concatenate([~dyads.observed.any(axis=1, keepdims=True), dyads.observed], 1)
    scores = _scores(dyads.observed - chances, changes)
    return logs.sum(axis=(0, 1), where=as_observed), scores, information


def _squares(values: np.ndarray, by_dyad: np.ndarray) -> np.ndarray:
    rows = (values * np.sqrt(by_dyad)[..., None]).reshape(-1, values.shape[-1])
    return rows.T @ rows


def scores_of(dyads: Dyads, theta: np.ndarray, estimated: np.ndarray) -> np.ndarray:
    """The unweighted score of each dyad."""
    chances = np.exp(log_chances_of(dyads, theta)[:, 1:])
    return _scores(dyads.observed - chances, dyads.changes)[:, estimated]


def _scores(residuals: np.ndarray, changes: np.ndarray) -> np.ndarray:
    return np.einsum("csd,csdt->dt", residuals, changes)


def log_chances_of(dyads: Dyads, theta: np.ndarray) -> np.ndarray:
    """The log of each state's chance, in the order of `dyads.possible`."""
    forbidding, possible = theta <= FORBIDDING, dyads.possible
    if forbidding.any():
        forbidden = dyads.changes @ forbidding.astype(float)
        as_observed = (forbidden * dyads.observed).sum(axis=1, keepdims=True)
        possible = possible & (np.pad(forbidden, ((0, 0), (1, 0), (0, 0))) <= as_observed)
    changes, possible = map(np.ascontiguousarray, (dyads.changes, possible))
    return log_chances(changes, possible, np.where(forbidding, 0.0, theta))
