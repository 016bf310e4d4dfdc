"""The pseudo-likelihood of some dyads, with its score and information."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import log_softmax

from pipeline.preprocess.model.dyad_sample import Dyads
from pipeline.preprocess.model.start import FORBIDDING


@dataclass
class Sums:
    """Over the dyads, at one θ."""

    log_likelihood: float
    score: np.ndarray
    information: np.ndarray
    own: np.ndarray  # each dyad's score with itself
    shared: np.ndarray  # with those of the dyads that share a node
    sampling: np.ndarray  # the score's variance from taking a sample

    @staticmethod
    def empty(n_terms: int) -> "Sums":
        return Sums(0.0, np.zeros(n_terms), *np.zeros((4, n_terms, n_terms)))


def dyad_scores(
    part: Callable[[], Dyads], theta: np.ndarray, estimated: np.ndarray
) -> tuple[Sums, np.ndarray, np.ndarray]:
    """Also the dyads and their weighted scores. `shared` is what the sums by node overcount."""
    dyads = part()
    weights, log_chances = dyads.weights, log_chances_of(dyads, theta)
    changes = dyads.changes if estimated.all() else dyads.changes[..., estimated]
    chances = np.exp(log_chances[:, 1:])
    scores = _scores(dyads.observed - chances, changes)
    information = np.zeros((changes.shape[-1], changes.shape[-1]))
    for chance, change in zip(chances, changes, strict=True):
        for a, b in combinations_with_replacement(range(len(chance)), 2):
            covariance = weights * chance[a] * ((a == b) - chance[b])
            product = (change[a].T * covariance) @ change[b]
            information += product if a == b else product + product.T
    as_observed = np.concatenate([~dyads.observed.any(axis=1, keepdims=True), dyads.observed], 1)

    def squares(by_dyad: np.ndarray) -> np.ndarray:
        return (scores.T * by_dyad) @ scores

    # A dyad that is drawn twice meets itself in its nodes' sums.
    ends = 2 - (dyads.pairs[:, 0] == dyads.pairs[:, 1])
    sums = Sums(
        float(log_chances.sum(axis=(0, 1), where=as_observed) @ weights),
        weights @ scores,
        information,
        squares(weights),
        -squares(ends * weights * (weights + dyads.drawn)),
        squares(weights * (weights - (not dyads.drawn))),
    )
    return sums, dyads.pairs, scores * weights[:, None]


def scores_of(dyads: Dyads, theta: np.ndarray, estimated: np.ndarray) -> np.ndarray:
    """A row for each dyad, unweighted."""
    chances = np.exp(log_chances_of(dyads, theta)[:, 1:])
    return _scores(dyads.observed - chances, dyads.changes)[:, estimated]


def _scores(residuals: np.ndarray, changes: np.ndarray) -> np.ndarray:
    return np.einsum("csd,csdt->dt", residuals, changes)


def log_chances_of(dyads: Dyads, theta: np.ndarray) -> np.ndarray:
    """Of each state, as `dyads.possible` has them."""
    forbidding, possible = theta <= FORBIDDING, dyads.possible
    with_no_arc = ((0, 0), (1, 0), (0, 0))
    odds = np.pad(dyads.changes @ np.where(forbidding, 0.0, theta), with_no_arc)
    if forbidding.any():
        forbidden = dyads.changes @ forbidding.astype(float)
        as_observed = (forbidden * dyads.observed).sum(axis=1, keepdims=True)
        possible = possible & (np.pad(forbidden, with_no_arc) <= as_observed)
    return log_softmax(np.where(possible, odds, -np.inf), axis=1)
