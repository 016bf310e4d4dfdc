"""What is said of a fit on folds, and of the pseudo-likelihood."""

from dataclasses import replace

import numpy as np

from pipeline.reduce.draws import Draws, Fit
from pipeline.reduce.pseudolikelihood.errors import as_fit
from pipeline.reduce.records import Pseudolikelihood
from pipeline.reduce.running_off import decay_out_of_range

_REMEDIES = {
    "pairs": "the sampling of untied pairs. Set estimation.tolerance to insist on less",
    "folds": "which folds were used. Raise estimation.folds_used, or set estimation.tolerance",
    "chains": "the chains' noise. Raise estimation.folds_used, or set estimation.tolerance",
}
# In standard errors. It is less than between settled fits, since a true model is seldom given up.
_APART_FROM_ATTEMPT = 2.0


def by_pseudolikelihood(drawn: Draws, found: Pseudolikelihood) -> Fit:
    if not found.exists:
        return Fit.at_start(drawn.start).judged("not_converged", _why_no_maximum(drawn, found))
    fit = as_fit(found)
    error = (np.sqrt(fit.monte_carlo.diagonal()) / fit.data_se).max()
    reason = (
        "The network has too many pairs to use all, so a weighted sample stands for them. That "
        f"adds a Monte Carlo error of up to {error:.2f} standard errors, which they include. Set "
        "estimation.tolerance to insist on less."
    )
    reasons = [reason] * (not found.is_complete)
    if found.purpose.is_likelihood and drawn.settings.closed_form:
        return replace(fit.judged("converged", *reasons), se_method="fisher", n_folds=1)
    judged = fit.judged("mple", *reasons)
    return replace(judged, by_folds=(fit,), differs_by_arc=_differs_by_arc(drawn, found))


def composite(drawn: Draws, fit: Fit, *reasons: str) -> Fit:
    """The final form of a fit whose chains have settled."""
    found = drawn.pseudolikelihood
    assert found
    assert fit.window
    assert fit.n_folds
    # The pseudo-likelihood takes missing ties as absent from other pairs' change statistics.
    by_pairs = [as_fit(found)] * (found.exists and not drawn.start.unobserved)
    moving = fit.differs_from(by_pairs[0] if by_pairs else fit)
    used, is_paired = len(fit.window.chains), fit.between_folds is not None
    folds = f"{fit.n_folds:,} folds" + f", {used} of them used" * (
        used < fit.n_folds and not is_paired
    )
    sentence = (
        f"Report it as a composite likelihood estimate ({folds}), not as maximum likelihood: it "
        "best explains the ties in each random fold of the pairs, given all the other ties."
    )
    of_pairing = _of_pairing(drawn, fit, found) if is_paired else []
    fit = replace(
        fit.judged("composite", sentence, *of_pairing, *reasons),
        by_folds=(*by_pairs, fit),
        differs_by_arc=_differs_by_arc(drawn, found),
    )
    return _with_moving(drawn, fit, moving)


def beside_attempt(drawn: Draws, fit: Fit, attempt: Fit) -> Fit:
    """Keep with a fit the estimate at which the whole network was given up, if there was one."""
    if attempt.window is None or not np.isfinite(attempt.covariance).all():
        return fit
    fit = replace(fit, by_folds=(*fit.by_folds[:-1], attempt, *fit.by_folds[-1:]))
    if fit.verdict == "not_converged":
        return fit
    moving = fit.differs_from(attempt, _APART_FROM_ATTEMPT)
    return _with_moving(drawn, fit, moving if fit.moving is None else moving | fit.moving)


def _with_moving(drawn: Draws, fit: Fit, moving: np.ndarray) -> Fit:
    warning = (
        f"The estimates of {drawn.named(moving)} change with the number of folds by more "
        "than their errors allow. In these respects the model does not describe the network, "
        "so say so, and compare them only with fits on as many folds."
    )
    return replace(fit, moving=moving, warnings=(warning,) * bool(moving.any()))


def _of_pairing(drawn: Draws, fit: Fit, found: Pseudolikelihood) -> list[str]:
    assert fit.window
    se = np.sqrt(fit.covariance.diagonal())
    moved, wider = abs(fit.estimate - found.estimate) / se, se / fit.data_se - 1
    parts = {name: part.diagonal()[wider.argmax()] for name, part in fit.computing.items()}
    return [
        "Every tie informs it, through the pseudo-likelihood. Chains on "
        f"{len(fit.window.chains):,} of the folds measured what that gets wrong, and moved the "
        f"estimates by up to {moved.max():.1f} standard errors "
        f"({drawn.named(moved == moved.max())}).",
        f"The standard errors are up to {wider.max():.0%} wider than the data allow "
        f"({drawn.named(wider == wider.max())}), mostly through "
        f"{_REMEDIES[max(parts, key=parts.__getitem__)]}.",
    ][: 1 + (wider.max() >= 0.005)]


def _differs_by_arc(drawn: Draws, found: Pseudolikelihood) -> np.ndarray | None:
    is_known = found.differs_by_arc and not drawn.start.unobserved
    return np.array(found.differs_by_arc) if is_known else None


def _why_no_maximum(drawn: Draws, found: Pseudolikelihood) -> str:
    start, way = drawn.start, np.array(found.runs_off)
    is_decay = start.is_decay[start.estimated]
    if (is_decay & (way != 0)).any() and not way[~is_decay].any():
        return decay_out_of_range(drawn, way != 0)
    way = abs(way) * np.where(is_decay, 1, start.scale[start.estimated])
    name = "likelihood" if found.purpose.is_likelihood else "pseudo-likelihood"
    return (
        f"The {name} has no finite maximum: some terms predict some ties perfectly. "
        f"Remove or fix one of {drawn.named(way >= 0.1 * way.max())}."
    )
