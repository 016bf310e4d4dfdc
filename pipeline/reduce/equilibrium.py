"""The controller's phase: θ moves so as to hold the statistics at the observed ones."""

import numpy as np

from pipeline.chains.schedule import Phase, Stage
from pipeline.matrices import degenerate_terms, inverse
from pipeline.reduce.batch_means import FEWEST_DRAWS, covariance
from pipeline.reduce.draws import Draws, Fit, Window
from pipeline.reduce.pooling import pool

SHORTEST_HORIZON = 1000
BOUND_DRAWS_A_TERM = 20


def controller_stage(
    phase: Phase, proposals: float, horizon: float, interval: float, **rest: object
) -> Stage:
    horizon = max(horizon, SHORTEST_HORIZON)
    between = int(np.clip(horizon / 64, 16, 1000))
    updates = max(round(interval / between), 1)
    draws = max(round(proposals / (between * updates)), 4 * FEWEST_DRAWS)
    sizes = {"draws": draws, "update_interval": between, "updates_per_draw": updates}
    return Stage.model_validate({"phase": phase, "horizon": float(horizon), **sizes, **rest})


def mean_theta(drawn: Draws, stage: int) -> Fit | None:
    """The mean of θ over the second half of a stage, with the regression's covariance."""
    window = drawn.window(stage, skip=0.5)
    if len(window.draws) < FEWEST_DRAWS:
        return None
    pooled = pool(window.theta, longest_batches=True)
    spread = inverse(drawn.start.information)
    return Fit(
        pooled.mean, spread, "pseudolikelihood", window=window, draws=window.theta, pooled=pooled
    )


def covariance_bound(window: Window) -> np.ndarray | None:
    """An upper bound on the estimate's covariance: the controller only narrows the statistics."""
    chains, n, terms = window.dz.shape
    if chains * n < BOUND_DRAWS_A_TERM * terms:
        return None
    # A lag behind drifting θ would widen dz, and so narrow the bound.
    time = np.linspace(-1, 1, n)[None, :, None]
    centred = window.dz - window.dz.mean(axis=1, keepdims=True)
    slope = (centred * time).sum(axis=1, keepdims=True) / (time**2).sum()
    spread = covariance(centred - slope * time)
    return None if degenerate_terms(spread).any() else inverse(spread)
