"""The standard errors of a fit on folds."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from pipeline.matrices import inverse
from pipeline.reduce.draws import Draws, Fit
from pipeline.reduce.pseudolikelihood.isolates import with_expected_isolates
from pipeline.reduce.records import Pseudolikelihood
from pipeline.reduce.sandwich import sandwich


def with_dependence(
    information: np.ndarray, found: Pseudolikelihood, n_folds: int, used: int
) -> np.ndarray:
    """The covariance of an estimate from some folds, whose own informations have this sum."""
    by_pairs, shared, modelled = with_expected_isolates(found, n_folds)
    # A fold's score is about this multiple of the whole pseudo-likelihood's, pair for pair.
    factor = information @ inverse(by_pairs)
    # Dependence within a fold is in its information already. The rest runs between the folds.
    between = [factor @ one @ factor.T for one in (shared, modelled) if one is not None]
    return sandwich(information, *(information + (1 - 1 / used) * one for one in between))


def pooled_over_folds(drawn: Draws, fit: Fit, n_folds: int) -> Fit:
    """Turn a fit with the covariance of a typical fold's estimate into the pooled one."""
    found = drawn.pseudolikelihood
    assert found
    if fit.window is None or fit.pooled is None:
        return replace(Fit.at_start(drawn.start), reasons=fit.reasons, n_folds=n_folds)
    used = len(fit.window.chains)
    offsets = fit.window.trace.dz[..., drawn.start.estimated].mean(axis=1)
    estimates = fit.estimate - (offsets - offsets.mean(axis=0)) @ fit.data_covariance
    fit = replace(fit, n_folds=n_folds, fold_estimates=estimates)
    if not found.exists:  # a mean varies no more than one of its parts, however they depend
        return replace(fit, se_method="upper_bound")
    covariance = with_dependence(used * inverse(fit.data_covariance), found, n_folds, used)
    assert fit.pooled
    excess = np.zeros(len(covariance))
    if used > 1 and np.any(
        found.shared
    ):  # hubs can make folds differ by more than the model allows
        expected = fit.data_covariance.diagonal() + used * fit.pooled.covariance.diagonal()
        spread = estimates.var(axis=0, ddof=1)
        apart = spread > expected * chdtri(used - 1, 0.05) / (used - 1)
        excess = apart * (spread - expected) / used
    stretch = np.sqrt(1 + excess / covariance.diagonal())
    return replace(
        fit,
        data_covariance=covariance * np.outer(stretch, stretch),
        se_method="sandwich",
        own_variance=fit.data_covariance.diagonal() / used + excess,
    )
