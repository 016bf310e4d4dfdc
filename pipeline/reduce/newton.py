"""A stage at a fixed θ, read as a step of Newton's method.

The draws of the stages just before it count too, if their θ was near. Importance weights take them
to this one's (Geyer and Thompson 1992), so a short step wastes none.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from pipeline.chains.schedule import Schedule, Stage
from pipeline.matrices import at_least, degenerate_terms, inverse
from pipeline.reduce import batch_means as stats
from pipeline.reduce.draws import Draws, Fit, Window
from pipeline.reduce.pooling import Pooled, pool

_LONGEST_STEP, _LONGEST_ON_FOLDS = 2.0, 4.0  # in the metric of the statistics' covariance
LONGEST_REWEIGHTED = 0.6  # likewise; such a step leaves 70% of the effective draws
_BURN_IN = 0.08  # the share of the draws that is left out
_LEAST_OBSERVED = 0.01  # of the information, in any direction; few draws can make it negative


@dataclass(frozen=True)
class Newton:
    fit: Fit
    window: Window
    # R-hat and effective size are of each term's statistic or estimate, whichever is worse.
    pooled: Pooled
    stage: Stage
    theta: np.ndarray
    distance: float  # of the mean statistics from the observed ones, in their covariance's metric
    draws: int  # of each chain, in all the stages that count

    @property
    def effective(self) -> float:
        return float(self.pooled.effective_size.min())

    def stepped(self, share: float = 1.0) -> np.ndarray:
        longest = _LONGEST_ON_FOLDS if self.window.on_folds else _LONGEST_STEP
        share *= min(1.0, longest / max(self.distance, 1e-12))
        return self.theta + share * (self.fit.estimate - self.theta)


def read_step(drawn: Draws, index: int) -> Newton | None:
    """The step that a stage gives, or None if the statistics' covariance cannot be inverted."""
    stages, earlier = drawn.schedule.stages, _stages_near(drawn, index)
    window, stage = drawn.window(index, _BURN_IN, earlier), stages[index]
    if len(window.draws) <= max(drawn.n_estimated, stats.FEWEST_DRAWS):
        return None
    moving = frozen_terms(drawn, window).sum(axis=1) == 0
    if 2 * moving.sum() <= len(moving):
        return None
    stuck = tuple(np.array(window.chains)[~moving].tolist())
    window, theta = window.only(moving), np.array(stage.theta)[drawn.start.estimated]
    if earlier:
        window = replace(window, weights=_weights(drawn.schedule, window, theta))
    dz, mean = window.weighted_dz, window.mean_dz
    spread, of_dz = stats.covariance(window.dz, window.weights), pool(dz, aligned=window.on_folds)
    if imputing := drawn.start.unobserved > 0:
        spread = _observed_information(window.dz, _imputed(window))
    elif window.on_folds:  # aligning took out the Monte Carlo error of each chain's mean
        spread += (len(window.chains) - 1) * of_dz.covariance
    covariance = inverse(spread)
    draws = theta - dz @ covariance
    pooled = pool(draws, aligned=window.on_folds)
    fit = Fit(
        pooled.mean,
        covariance,
        "tapered" if stage.tapered else "fisher",
        window=window,
        draws=draws,
        pooled=pooled,
        stuck_chains=stuck,
    )
    effective = np.minimum(pooled.effective_size, of_dz.effective_size)
    if imputing:  # a draw then varies by more than the estimate does
        effective = np.minimum(effective, covariance.diagonal() / pooled.covariance.diagonal())
    worse = replace(pooled, r_hat=np.maximum(pooled.r_hat, of_dz.r_hat), effective_size=effective)
    length = sum(one.draws for one in stages[index - earlier : index + 1])
    distance = float(np.sqrt(mean @ covariance @ mean))
    return Newton(fit, window, worse, stage, theta, distance, length)


def can_reweight(drawn: Draws) -> bool:
    """Whether a step changes each draw's log-probability by the step times its dz."""
    return not (drawn.start.unobserved or len(drawn.start.curved))


def _stages_near(drawn: Draws, index: int) -> int:
    """How many of the stages just before this one can be reweighted to its θ."""
    stages, first = drawn.schedule.stages, index
    theta = np.array(stages[index].theta)[drawn.start.estimated]
    while can_reweight(drawn) and first and stages[first - 1].phase == stages[index].phase:
        window = drawn.window(first - 1, _BURN_IN)
        if stages[first - 1].restart or not window.draws:
            break
        if _log_weights(window, theta).std() > LONGEST_REWEIGHTED:
            break
        first -= 1
    return index - first


def _log_weights(window: Window, theta: np.ndarray) -> np.ndarray:
    return ((theta - window.theta) * window.dz).sum(axis=2)


def _weights(schedule: Schedule, window: Window, theta: np.ndarray) -> np.ndarray:
    """The draws' importance weights at `theta`. Those of each stage have a mean of 1."""
    ends = np.cumsum([stage.draws for stage in schedule.stages])
    cuts = ends[(ends > window.draws.start) & (ends < window.draws.stop)] - window.draws.start
    parts = np.split(_log_weights(window, theta), cuts, axis=1)
    return np.hstack([softmax(part) * part.size for part in parts])


def _observed_information(dz: np.ndarray, imputed: np.ndarray) -> np.ndarray:
    """The covariance of the free chains' statistics, less that of the imputed networks'."""
    complete = stats.covariance(dz + imputed)
    return at_least(complete - stats.covariance(imputed), _LEAST_OBSERVED, complete)


def _imputed(window: Window) -> np.ndarray:
    return window.aligned.imputing.dz[..., window.estimated]


def frozen_terms(drawn: Draws, window: Window) -> np.ndarray:
    """By chain, the terms that make its covariance singular. Folds count only all together."""
    dz = window.dz + _imputed(window) if drawn.start.unobserved else window.dz
    if window.on_folds:
        return np.tile(degenerate_terms(stats.covariance(dz)), (len(dz), 1))
    return np.array([degenerate_terms(stats.covariance(chain[None])) for chain in dz])


def escaped_terms(drawn: Draws, index: int) -> np.ndarray:
    """The terms that were furthest off when a chain escaped; none if no chain did."""
    window, limit = drawn.window(index, skip=0), drawn.schedule.stages[index].max_deviation
    flagged = window.trace.extra("escaped") > 0
    if limit is None or not flagged.any():
        return np.zeros(drawn.n_estimated, bool)
    chain, draw = np.unravel_index(flagged.argmax(), flagged.shape)
    reach = (abs(window.dz[chain, max(draw - 3, 0) : draw + 1]) / limit).max(axis=0)
    return reach >= 0.7 * reach.max()
