"""Newton's method for a pseudo-likelihood, on dyads that are few enough to keep in memory."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ergm_kernels.terms.curved import DECAY_LIMITS
from pipeline.matrices import degenerate_terms, inverse
from pipeline.preprocess.model.dyad_scores import Sums

_MOST_STEPS = 60
_LONGEST_STEP, _LONGEST_DECAY_STEP = 3.0, 0.5  # in a typical tie's log-odds, and in a decay
_SHORT_STEP = 0.01  # in those log-odds: an estimate that runs off never takes one
_LOST = 1e6  # an error in those log-odds: so far out, chances round to 1 and the score to 0
_OTHER_DECAYS = 1.0, 3.0
_CLOSE = 0.002  # standard errors
_ROUNDING = 1e-10  # of a log-likelihood, in which one dyad may stand for 10¹²


class Maximum(NamedTuple):
    theta: np.ndarray
    sums: Sums
    exists: bool
    last_step: np.ndarray  # where the estimate runs off to, if it does


def step_from(
    sums: Sums, theta: np.ndarray, scale: np.ndarray, is_decay: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step, cut to a safe length; and the decays that it would take past a limit."""
    step = inverse(sums.information) @ sums.score
    past = is_decay & np.where(step < 0, theta <= DECAY_LIMITS[0], theta >= DECAY_LIMITS[1])
    if past.any():
        step = np.zeros(len(step))
        step[~past] = inverse(sums.information[np.ix_(~past, ~past)]) @ sums.score[~past]
    length = np.where(is_decay, 1 / _LONGEST_DECAY_STEP, scale / _LONGEST_STEP) * abs(step)
    step /= max(length.max(), 1)
    return np.where(is_decay, (theta + step).clip(*DECAY_LIMITS) - theta, step), past


def maximise(
    sums_at: Callable[[np.ndarray], Sums],
    theta: np.ndarray,
    scale: np.ndarray,
    is_decay: np.ndarray,
) -> Maximum:
    """Find the maximum. `scale` is the size of each term's typical change statistic."""
    found = [_climb(sums_at, theta, scale, is_decay)]

    def at_fixed_decays(theta: np.ndarray) -> Sums:
        sums = sums_at(theta)
        held = sums.information * np.outer(~is_decay, ~is_decay) + np.diag(is_decay)
        return sums._replace(score=sums.score * ~is_decay, information=held)

    # A ridge that rises for ever towards a decay of 0 may hide a higher peak.
    for decay in _OTHER_DECAYS if is_decay.any() and not found[0].exists else ():
        other = np.where(is_decay, decay, theta * ~np.roll(is_decay, -1))
        other = _climb(at_fixed_decays, other, scale, is_decay).theta
        found.append(_climb(sums_at, other, scale, is_decay))
    return max(found, key=lambda one: one.sums.log_likelihood)


def _climb(
    sums_at: Callable[[np.ndarray], Sums],
    theta: np.ndarray,
    scale: np.ndarray,
    is_decay: np.ndarray,
) -> Maximum:
    sums, step = sums_at(theta), np.zeros(len(theta))
    for _ in range(_MOST_STEPS):
        if degenerate_terms(sums.information).any():
            break
        if (inverse(sums.information).diagonal() * scale**2 > _LOST**2)[~is_decay].any():
            break
        step, past = step_from(sums, theta, scale, is_decay)
        rise = step @ sums.score
        if abs(rise) < _CLOSE**2 and abs(step * np.where(is_decay, 1, scale)).max() < _SHORT_STEP:
            return Maximum(theta + step, sums, not past.any(), past * theta)
        ahead = sums_at(theta + step)
        # With a decay, the information is not the curvature, so a step may go much too far.
        for _ in range(20):
            rise, later = step @ sums.score, step @ ahead.score
            rounding = 1e-9 + _ROUNDING * abs(sums.log_likelihood)
            if ahead.log_likelihood >= sums.log_likelihood - rounding and later > -rise / 2:
                break
            step *= np.clip(rise / (rise - later), 0.1, 0.7) if later < 0 < rise else 0.5
            ahead = sums_at(theta + step)
        theta, sums = theta + step, ahead
    return Maximum(theta, sums, False, step)
