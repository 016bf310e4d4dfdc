"""The test of whether an effect varies between networks, by the score for its variance among them.

Within each network, a term's residual is first cleared of what the other terms' residuals explain.
So an effect that varies does not make its neighbours seem to.
"""

from collections.abc import Callable

import numpy as np

from pipeline.reduce.ranks import share_as_odd, standardised
from pipeline.reduce.samples.scores import covariances

_RIDGE = 1e-9  # for the statistics that cannot change in a network, or only together
_OWN_SHARE = 1e-5  # of a statistic's variance, below which the others determine it
_NUMBERS_AT_ONCE = 1_000_000


def variation_tests(
    statistics: np.ndarray, rng: np.random.Generator, mixtures: int = 999
) -> dict[int, dict[str, float]]:
    """Test each term, from statistics of the shape (draws, networks, terms), the observed first.

    The networks are independent, so any mixture of their draws is a sample too. The observed one is
    ranked among those. A term has no test unless two networks can tell it from the terms before it.
    """
    residuals = statistics - statistics.mean(axis=0)
    residuals = residuals / np.maximum(np.sqrt((residuals**2).mean(axis=(0, 1))), 1e-6)
    (n_draws, n_networks, _), (tested, score) = residuals.shape, _scoring(covariances(residuals))
    picks = rng.integers(n_draws, size=(1 + mixtures, n_networks))
    picks[0] = 0
    parts = np.array_split(picks, len(picks) * residuals[0].size // _NUMBERS_AT_ONCE + 1)
    found = np.concatenate([score(residuals[part, np.arange(n_networks)]) for part in parts])
    scores = [standardised(np.cbrt(own)) for own in found.T]  # cube roots even out the skew
    oddest = np.max([np.full(len(picks), -np.inf), *scores], axis=0)
    return {
        t: {"p": share_as_odd(own, own[0]), "adjusted_p": share_as_odd(oddest, own[0])}
        for t, own in zip(tested.tolist(), scores, strict=True)
    }


def _scoring(covariance: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """Give the terms that can be tested, and what scores each of them in some samples."""
    least = _OWN_SHARE * covariance.diagonal(axis1=1, axis2=2) + 100 * _RIDGE
    ridged = covariance + _RIDGE * np.eye(covariance.shape[1])
    # A network's size times a term, say, is that term again in each network.
    is_new = np.linalg.cholesky(ridged).diagonal(axis1=1, axis2=2) ** 2 > least
    kept = np.flatnonzero(is_new.any(axis=0))
    precision = np.linalg.inv(ridged[:, kept[:, None], kept])
    own_variances = 1 / precision.diagonal(axis1=1, axis2=2)
    informs = own_variances > least[:, kept]
    is_tested = informs.sum(axis=0) > 1
    clearing = (precision * (own_variances * informs)[:, None])[..., is_tested]
    shares = np.linalg.pinv(covariance.sum(axis=0), hermitian=True) @ covariance

    def score(residuals: np.ndarray) -> np.ndarray:
        # A Newton step for each sample, since the observed one has had its own.
        refitted = residuals.swapaxes(0, 1) - residuals.sum(axis=1) @ shares
        return np.asarray(((refitted[..., kept] @ clearing) ** 2).sum(axis=0))

    return kept[is_tested], score
