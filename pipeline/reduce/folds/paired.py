"""A fit that every tie informs, although only some folds get a chain.

The score of all folds is the pseudo-likelihood's over all dyads, plus what each fold's own score
differs from it by. The chains measure that difference, on their folds (`chains.pairing`). Each is
*controlled* at first, and then all run *free* at the mean of their θ, for a Newton step.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.chains.pairing import Anchor
from pipeline.chains.schedule import Phase, Schedule, Stage
from pipeline.matrices import at_least, inverse
from pipeline.reduce import exact, settling
from pipeline.reduce.batch_means import covariance
from pipeline.reduce.draws import Draws, Fit, Window
from pipeline.reduce.folds.errors import with_dependence
from pipeline.reduce.newton import escaped_terms
from pipeline.reduce.pooling import pool
from pipeline.reduce.records import SHARE_OF_TOLERANCE, Pseudolikelihood
from pipeline.reduce.running_off import decay_out_of_range, decays_beyond_limits
from pipeline.reduce.settling import Limits

_CONTROLLED_DRAWS, _FREE_DRAWS = 8, 20
_SWEEPS_A_DRAW, _PAIRING_SWEEPS = 24, 16  # the latter is what pairing a draw costs
_FEWEST_EVENTS = 12  # in the folds used, by which to judge how a statistic mixes
_LEAST_INFORMATION = 0.5  # of the pseudo-likelihood's, in any direction
_SLOPE_ERROR = 0.1  # about this share of a Newton step may be wrong
_USUAL_TOLERANCE = 0.15  # for the error that the folds add, which then widens the rest by 1%
_AFFORDABLE, _MOST_USED = 400e6, 1024  # the former in units of `Start.cost`


class Next(NamedTuple):
    fit: Fit
    schedule: Schedule | None  # None when the fit is final
    used: int  # the folds that are to run it


def anchor_of(found: Pseudolikelihood, n_folds: int) -> Anchor:
    return Anchor(np.array(found.estimate), np.array(found.information) / n_folds)


def first_schedule(own: Draws, theta: np.ndarray) -> Schedule:
    return Schedule(stages=[_stage(own, "equilibrium", theta, _CONTROLLED_DRAWS)])


def decide(own: Draws, found: Pseudolikelihood) -> Next:
    """Give the fit so far and the next schedule, once each fold's chain has finished this one."""
    schedule, used, index = own.schedule, len(own.chains), len(own.schedule.stages) - 1
    is_controlled, stage = schedule.state == "controlled", schedule.stages[-1]
    fit = _read(own, found, own.window(index, skip=0.5 if is_controlled else 0.08))
    assert fit.window
    assert fit.pooled
    if (escaped := escaped_terms(own, index)).any():
        why = f"Left free, the chains ran away from the observed {own.named(escaped)}."
        return Next(fit.judged("not_converged", why), None, used)
    error = np.sqrt(fit.monte_carlo.diagonal())
    if not is_controlled and (beyond := decays_beyond_limits(own, stage, fit, error)).any():
        return Next(fit.judged("not_converged", decay_out_of_range(own, beyond)), None, used)
    limits = _limits(own, fit)
    checks = settling.check(fit.pooled, fit.window.aligned, limits, fit.window.t_ratio)
    faults = settling.faults(own, fit.pooled, fit.window, limits)
    sweeps = schedule.draws * _SWEEPS_A_DRAW
    step = abs(fit.estimate - fit.window.theta.mean(axis=(0, 1)))
    if is_controlled and checks.remembers and sweeps < exact.budget(own) / 8:
        longer = schedule.lengthened(2)
    elif is_controlled:
        draws = max(_FREE_DRAWS, 1.5 * limits.effective / used)
        longer = schedule.then(_stage(own, "free", fit.estimate, draws), state="free")
    elif (_SLOPE_ERROR * step > np.maximum(_added(fit), limits.drift)).any() or checks.off.any():
        faults = faults or ["The last Newton step was too long to be the last."]
        longer = schedule.then(_stage(own, "free", fit.estimate, stage.draws))
    elif faults:
        longer = schedule.lengthened(1.6)
    else:
        return _more_precise(own, fit.judged("converged"), sweeps)
    if sweeps < exact.budget(own):
        return Next(fit.judged("not_converged", *faults), longer, used)
    advice = f"The chains made {sweeps:,} sweeps each."
    return Next(fit.judged("not_converged", *faults, advice), None, used)


def _stage(own: Draws, phase: Phase, theta: np.ndarray, draws: float) -> Stage:
    stage = exact.free_stage(own, theta, draws)
    updates = stage.updates_per_draw * _SWEEPS_A_DRAW
    return stage.model_copy(
        update={"phase": phase, "draws": math.ceil(draws), "updates_per_draw": updates}
    )


def _read(own: Draws, found: Pseudolikelihood, window: Window) -> Fit:
    """A window's Newton step. R-hat is the worse of each term's estimate and statistic."""
    n_folds, used, anchor = own.n_folds, len(window.chains), anchor_of(found, own.n_folds)
    paired_dz = window.trace.paired_dz[..., window.estimated]
    information = _information(anchor.information, window.dz, paired_dz)
    bread = inverse(information)
    excess = paired_dz - anchor.score(window.theta)
    draws = window.theta - excess @ bread
    estimates = draws.mean(axis=1)
    aligned = draws - estimates[:, None] + estimates.mean(axis=0)
    pooled = pool(aligned, aligned=True)
    # One draw's spread stands in for one more fold, so that a few folds give an error too.
    offsets, own_error = estimates - pooled.mean, used * pooled.covariance
    spread = (offsets.T @ offsets + covariance(aligned) + own_error) / used
    between = (1 - used / n_folds) * _positive_part(spread - own_error) / used
    factor = bread @ anchor.information
    t_ratio = excess.mean(axis=(0, 1)) / np.sqrt(information.diagonal())
    fit = Fit(
        pooled.mean,
        with_dependence(n_folds * information, found, n_folds, n_folds),
        "sandwich",
        window=replace(window, paired_t_ratio=t_ratio),
        draws=aligned,
        pooled=pooled,
        n_folds=n_folds,
        sampling=factor @ np.array(found.sampling) @ factor.T,
        between_folds=between,
        fold_estimates=estimates,
        own_variance=bread.diagonal() / n_folds,
    )
    # A statistic that these folds hardly change, or an estimate with no noise, has nothing to mix.
    of_dz, scale = pool(window.dz, aligned=True), own.start.scale[window.estimated]
    is_common = used * anchor.information.diagonal() / scale**2 >= _FEWEST_EVENTS
    is_common &= of_dz.effective_size > 0
    is_noisy = pooled.error > exact.DEFAULT_TOLERANCE / 2 * fit.data_se
    r_hat = np.maximum(np.where(is_common, of_dz.r_hat, 1), np.where(is_noisy, pooled.r_hat, 1))
    effective = np.where(is_common, of_dz.effective_size, draws[..., 0].size)
    return replace(fit, pooled=replace(pooled, r_hat=r_hat, effective_size=effective))


def _information(by_pairs: np.ndarray, dz: np.ndarray, paired_dz: np.ndarray) -> np.ndarray:
    """An average fold's information: the covariance of its statistics.

    Their covariance with the pseudo-likelihood's score is that one's information, which is known
    from all folds. So only their covariance with the paired dz need be measured.
    """
    dz, paired_dz = (values - values.mean(axis=1, keepdims=True) for values in (dz, paired_dz))
    more = np.einsum("cds,cdt->st", dz, paired_dz) / (len(dz) * max(dz.shape[1] - 1, 1))
    return at_least(by_pairs + (more + more.T) / 2, _LEAST_INFORMATION, by_pairs)


def _positive_part(matrix: np.ndarray) -> np.ndarray:
    sizes = np.sqrt(abs(matrix.diagonal())) + 1e-150
    values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
    return (vectors * values.clip(0)) @ vectors.T * np.outer(sizes, sizes)


def _limits(own: Draws, fit: Fit) -> Limits:
    """The checks of any fit on folds, with the drift measured against the error of all folds."""
    assert fit.own_variance is not None
    assert fit.draws is not None
    one_fold = np.sqrt(own.n_folds * fit.own_variance)
    drift = (own.settings.tolerance or _USUAL_TOLERANCE) * fit.data_se
    # The information is known but for a part whose noise shrinks with that of the paired draws.
    measured = min((fit.draws.var(axis=(0, 1)) / one_fold**2).max(), 1.0)
    return exact.limits(own, exact.DEFAULT_TOLERANCE, one_fold, measured)._replace(drift=drift)


def _added(fit: Fit) -> np.ndarray:
    """The error from running only some folds, and those only for a while."""
    assert fit.pooled
    assert fit.between_folds is not None
    return np.sqrt((fit.pooled.covariance + fit.between_folds).diagonal())


def _more_precise(own: Draws, fit: Fit, sweeps: float) -> Next:
    """Give a settled fit more folds, or else longer chains, until it meets the tolerance."""
    assert fit.pooled
    settings, schedule, used = own.settings, own.schedule, len(own.chains)
    wanted = settings.tolerance * SHARE_OF_TOLERANCE if settings.tolerance else _USUAL_TOLERANCE
    most = used if settings.folds_used else min(own.n_folds, _MOST_USED)
    se = fit.data_se
    if not settings.tolerance:
        se = np.sqrt((fit.data_covariance + fit.computing["pairs"]).diagonal())
        cost = (sweeps + _PAIRING_SWEEPS * schedule.draws) * own.start.n_arcs * own.start.cost
        most = min(most, int(_AFFORDABLE / cost))
    if (excess := (_added(fit) / se).max() / wanted) <= 1:
        return Next(fit, None, used)
    if most >= 1.25 * used or (settings.tolerance and most > used):
        return Next(fit, schedule, min(most, math.ceil(used * np.clip(excess**2, 1.25, 4))))
    if not settings.tolerance or (fit.pooled.error / fit.data_se).max() <= wanted:
        return Next(fit, None, used)
    why = "The Monte Carlo error is more than estimation.tolerance allows."
    longer = schedule.lengthened(2) if sweeps < exact.budget(own) else None
    return Next(fit.judged("not_converged", why), longer, used)
