"""Each network's score and information: from simulated networks, or from the pseudo-likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pipeline.preprocess.model.dyad_sample import DyadSample
from pipeline.preprocess.model.dyad_scores import log_chances_of, scores_of


class Scores(NamedTuple):
    """What each network adds to the equations that a fit solves, over the estimated terms."""

    values: np.ndarray  # (networks, terms)
    information: np.ndarray  # (networks, terms, terms)


def covariances(statistics: np.ndarray) -> np.ndarray:
    """Give each network's covariance, from statistics of the shape (draws, networks, terms)."""
    centred = (statistics - statistics.mean(axis=0)).swapaxes(0, 1)
    return centred.swapaxes(1, 2) @ centred / (len(statistics) - 1)


def of_likelihood(observed: np.ndarray, simulated: np.ndarray) -> Scores:
    """Both are draws of the statistics by network. The observed vary where ties are missing."""
    values = observed.mean(axis=0) - simulated.mean(axis=0)
    return Scores(values, covariances(simulated) - covariances(observed))


def of_pseudolikelihood(
    sample: DyadSample, theta: np.ndarray, estimated: np.ndarray, network_of: np.ndarray
) -> Scores:
    shape = network_of.max() + 1, estimated.sum()
    values, information = np.zeros(shape), np.zeros((*shape, shape[1]))
    for part in sample.parts():
        dyads = part()
        places = network_of[dyads.pairs[:, 0]], np.arange(len(dyads.pairs))
        by_network = csr_array((dyads.weights, places), shape=(shape[0], len(dyads.pairs)))
        values += by_network @ scores_of(dyads, theta, estimated)
        changes = dyads.changes[..., estimated]
        weighted = np.exp(log_chances_of(dyads, theta))[:, 1:, :, None] * changes
        centred = changes - weighted.sum(axis=1, keepdims=True)
        for t in range(shape[1]):
            information[:, t] += by_network @ np.einsum("csd,csdt->dt", weighted[..., t], centred)
    return Scores(values, information)
