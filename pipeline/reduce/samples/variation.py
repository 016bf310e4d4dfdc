"""The test of whether an effect varies between networks, by the score for its variance among them.

Within each network, a term's residual is first cleared of what the other terms' residuals explain.
So an effect that varies does not make its neighbours seem to.
"""

import numpy as np

from pipeline.reduce.ranks import share_as_odd, standardised
from pipeline.reduce.samples.scores import covariances

_RIDGE = 1e-9  # for the statistics that cannot change in a network, or only together
_OWN_SHARE = 1e-5  # of a statistic's variance, below which the others determine it


def tests_of_variation(statistics: np.ndarray) -> dict[int, dict[str, float]]:
    """Test each term, from statistics of the shape (samples, networks, terms), the observed first.

    A term has no test unless two networks can each tell it from the terms before it.
    """
    # Cube roots even out the skew.
    scores = {t: standardised(np.cbrt(own)) for t, own in _scores(statistics).items()}
    oddest = np.max([np.full(len(statistics), -np.inf), *scores.values()], axis=0)
    return {
        t: {"p": share_as_odd(own, own[0]), "adjusted_p": share_as_odd(oddest, own[0])}
        for t, own in scores.items()
    }


def _scores(statistics: np.ndarray) -> dict[int, np.ndarray]:
    residuals = statistics - statistics.mean(axis=0)
    residuals = residuals / np.maximum(np.sqrt((residuals**2).mean(axis=(0, 1))), 1e-6)
    covariance = covariances(residuals)
    # A Newton step for each sample, since the observed one has had its own.
    steps = residuals.sum(axis=1) @ np.linalg.pinv(covariance.sum(axis=0), hermitian=True)
    residuals -= np.einsum("kst,dt->dks", covariance, steps)

    variances = covariance.diagonal(axis1=1, axis2=2)
    covariance = covariance + _RIDGE * np.eye(len(steps.T))
    least = _OWN_SHARE * variances + 100 * _RIDGE
    # A network's size times a term, say, is that term again in each network.
    is_new = np.linalg.cholesky(covariance).diagonal(axis1=1, axis2=2) ** 2 > least
    kept = np.flatnonzero(is_new.any(axis=0))
    precision = np.linalg.inv(covariance[:, kept[:, None], kept])
    own_variances = 1 / precision.diagonal(axis1=1, axis2=2)
    informs = own_variances > least[:, kept]
    own = np.einsum("dks,kst->dkt", residuals[..., kept], precision) * own_variances
    scores = ((own * informs) ** 2).sum(axis=1)
    return {int(t): scores[:, k] for k, t in enumerate(kept) if informs[:, k].sum() > 1}
