"""A stage at a fixed θ, read as a step of Newton's method."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.chains.schedule import Stage
from pipeline.matrices import at_least, degenerate_terms, inverse
from pipeline.reduce import batch_means as stats
from pipeline.reduce.draws import Draws, Fit, Window
from pipeline.reduce.pooling import Pooled, pool

_LONGEST_STEP, _LONGEST_ON_FOLDS = 2.0, 4.0  # in the metric of the statistics' covariance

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

    @property
    def effective(self) -> float:
        return float(self.pooled.effective_size.min())

    def stepped(self, share: float = 1.0) -> np.ndarray:
        longest = _LONGEST_ON_FOLDS if self.window.on_folds else _LONGEST_STEP
        share *= min(1.0, longest / max(self.distance, 1e-12))
        return self.theta + share * (self.fit.estimate - self.theta)


def read_step(drawn: Draws, index: int) -> Newton | None:
    """The step that a stage gives, or None if the statistics' covariance cannot be inverted."""
    window, stage = drawn.window(index, skip=0.08), drawn.schedule.stages[index]
    if len(window.draws) <= max(drawn.n_estimated, stats.FEWEST_DRAWS):
        return None
    moving = frozen_terms(drawn, window).sum(axis=1) == 0
    if 2 * moving.sum() <= len(moving):
        return None
    stuck = tuple(np.array(window.chains)[~moving].tolist())
    window = window.only(moving)
    spread, of_dz = stats.covariance(window.dz), pool(window.dz, aligned=window.on_folds)
    if imputing := drawn.start.unobserved > 0:
        spread = _observed_information(window.dz, _imputed(window))
    elif window.on_folds:  # aligning took out the Monte Carlo error of each chain's mean
        spread += (len(window.chains) - 1) * of_dz.covariance
    covariance, theta = inverse(spread), np.array(stage.theta)[drawn.start.estimated]
    draws = theta - window.dz @ covariance
    pooled, mean = pool(draws, aligned=window.on_folds), window.dz.mean(axis=(0, 1))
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
    return Newton(fit, window, worse, stage, theta, float(np.sqrt(mean @ covariance @ mean)))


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
