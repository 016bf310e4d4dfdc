"""One estimate from several chains, by inverse-variance weighting, with its Monte Carlo error."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from pipeline.matrices import degenerate_terms, inverse
from pipeline.reduce.batch_means import (
    batch_count,
    batch_means,
    covariance,
    effective_size,
    fewest_batches,
    split_r_hat,
)

_BATCHES_A_TERM = 5  # what inverting one chain's own covariance needs


@dataclass(frozen=True)
class Pooled:
    mean: np.ndarray
    covariance: np.ndarray  # Monte Carlo error only, with any drift and disagreement counted in
    chain_means: np.ndarray
    chain_errors: np.ndarray
    weights: np.ndarray  # a matrix for each chain, by which its means make up `mean`
    effective_size: np.ndarray
    r_hat: np.ndarray
    drift: np.ndarray  # the second half's mean less the first's
    drift_error: np.ndarray
    widened: np.ndarray  # the terms on which chains differ by more than their errors allow

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    def drifting(self, negligible: np.ndarray | float) -> np.ndarray:
        return abs(self.drift) > np.maximum(3 * self.drift_error, negligible)


def pool(draws: np.ndarray, longest_batches: bool = False, aligned: bool = False) -> Pooled:
    """Pool (chains, draws, terms) values, each of which estimates the same vector.

    Chains that were `aligned` to one mean count equally, and have each lost a degree of freedom.
    """
    chains, _, terms = draws.shape
    count = fewest_batches(draws) if longest_batches else batch_count(draws)
    batches = batch_means(draws, count)
    chain_means = draws.mean(axis=1)
    own = np.array([covariance(chain[None]) for chain in batches]) / count
    lost = (chains * count - 1) / (chains * (count - 1)) if aligned else 1.0
    shares = _equal(own) if aligned else _shares(own, full=count >= _BATCHES_A_TERM * terms)
    mean = np.einsum("cts,cs->t", shares, chain_means - chain_means[0]) + chain_means[0]
    # The chains run under one schedule, so all have one true error; the weights are noise to it.
    error = np.einsum("cts,su,cvu->tv", shares, covariance(batches) / count, shares) * lost

    variance = np.maximum(error.diagonal(), 1e-300)
    between = chain_means.var(axis=0, ddof=1) / chains if chains > 1 else np.zeros(terms)
    within = np.einsum("ctt->t", own) / chains**2
    limit = chdtri(chains - 1, 0.01 / terms) / (chains - 1) if chains > 1 else np.inf
    widened = between > limit * np.maximum(within, 1e-300)
    variance_wanted = np.where(widened, np.maximum(between, variance), variance)

    if longest_batches:  # even these may be correlated, which pairs of them would show
        paired = batch_means(draws, count // 2).var(axis=(0, 1), ddof=1) / (chains * count / 2)
        variance_wanted = np.maximum(variance_wanted, paired)

    early, late = batches[:, : count // 2], batches[:, count // 2 :]
    drift = late.mean(axis=(0, 1)) - early.mean(axis=(0, 1))
    noise = early.var(axis=(0, 1), ddof=1) + late.var(axis=(0, 1), ddof=1)
    drift_variance = noise / (chains * count / 2) * lost
    variance_wanted += np.maximum(drift**2 - 9 * drift_variance, 0)

    stretch = np.sqrt(variance_wanted / variance)
    return Pooled(
        mean,
        error * np.outer(stretch, stretch),
        chain_means,
        np.sqrt(np.einsum("ctt->ct", own)),
        shares,
        effective_size(draws, count) / lost,
        split_r_hat(draws, aligned),
        drift,
        np.sqrt(drift_variance),
        widened,
    )


def _equal(own: np.ndarray) -> np.ndarray:
    chains, terms, _ = own.shape
    return np.tile(np.eye(terms) / chains, (chains, 1, 1))


def _shares(own: np.ndarray, full: bool) -> np.ndarray:
    """Matrix weights that sum to the identity, from each chain's Monte Carlo covariance."""
    own = own if full else own * np.eye(own.shape[1])
    shared = own.mean(axis=0)
    if degenerate_terms(shared).any():
        return _equal(own)
    # Shrinking towards the shared covariance keeps a stuck chain, whose own is tiny, from taking
    # all the weight.
    weights = np.array([inverse(0.25 * one + 0.75 * shared) for one in own])
    return inverse(weights.sum(axis=0)) @ weights
