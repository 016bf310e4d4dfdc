"""What is said of a fit on folds, and of the pseudo-likelihood."""

from dataclasses import replace

import numpy as np

from pipeline.reduce.batch_means import inverse
from pipeline.reduce.draws import Draws, Fit
from pipeline.reduce.pseudolikelihood.isolates import with_expected_isolates
from pipeline.reduce.pseudolikelihood.record import Pseudolikelihood
from pipeline.reduce.sandwich import sandwich

_MOVED = 3.0  # standard errors


def by_pseudolikelihood(drawn: Draws, found: Pseudolikelihood) -> Fit:
    if not found.exists:
        reason = (
            "The pseudo-likelihood has no finite maximum: some terms predict some ties perfectly. "
            "Remove or fix one of the terms that the warnings name, or the rarest one."
        )
        return Fit.at_start(drawn.start).judged("not_converged", reason)
    variances = [found.own + one for one in with_expected_isolates(found)[1:] if one is not None]
    covariance = sandwich(np.array(found.information), *variances)
    sampling = np.array(found.sampling)
    fit = Fit(np.array(found.estimate), covariance, "sandwich", n_folds=None, sampling=sampling)
    fit = replace(fit, own_variance=inverse(np.array(found.information)).diagonal())
    error = np.sqrt(sampling.diagonal() / covariance.diagonal()).max()
    reason = (
        "The network has too many pairs to use all, so a weighted sample stands for them. That "
        f"adds a Monte Carlo error of up to {error:.2f} standard errors, which they include. Set "
        "estimation.tolerance to insist on less."
    )
    return replace(fit.judged("mple", *[reason] * (not found.complete)), by_folds=(fit,))


def composite(drawn: Draws, settled: list[Fit], *reasons: str) -> Fit:
    fit, found = settled[-1], drawn.pseudolikelihood
    assert found
    assert fit.window
    assert fit.n_folds
    # The pseudo-likelihood takes missing ties as absent from other pairs' change statistics.
    by_pairs = () if drawn.start.unobserved else by_pseudolikelihood(drawn, found).by_folds
    by_folds = (*by_pairs, *settled)
    moving = np.any([apart(fit, other) for other in by_folds], axis=0)
    used, warnings = len(fit.window.chains), []
    folds = f"{fit.n_folds:,} folds" + f", {used} of them used" * (used < fit.n_folds)
    sentence = (
        f"Report it as a composite likelihood estimate ({folds}), not as maximum likelihood: it "
        "best explains the ties in each random fold of the pairs, given all the other ties."
    )
    if moving.any():
        warnings.append(
            f"The estimates of {drawn.named(moving)} change with the number of folds by more "
            "than their errors allow. In these respects the model does not describe the network, "
            "so say so, and compare them only with fits on as many folds."
        )
    fit = fit.judged("composite", sentence, *reasons)
    return replace(fit, by_folds=by_folds, moving=moving, warnings=tuple(warnings))


def apart(fit: Fit, other: Fit) -> np.ndarray:
    """The two share their data, so their difference varies no more than the vaguer one does."""
    variance = np.maximum(fit.comparison_variance, other.comparison_variance)
    return abs(fit.estimate - other.estimate) > _MOVED * np.sqrt(variance)
