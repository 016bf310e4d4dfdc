"""The controller's phase: θ moves so as to hold the statistics at the observed ones."""

import numpy as np

from pipeline.chains.plan import Leg, Phase
from pipeline.inference.batch_means import FEWEST_DRAWS, covariance, degenerate_terms, inverse
from pipeline.inference.evidence import Evidence, Fit, Window
from pipeline.inference.forgetting import forgetting
from pipeline.inference.pooling import pool

SHORTEST_HORIZON = 1000


def controller_leg(
    phase: Phase, proposals: float, horizon: float, interval: float, **rest: object
) -> Leg:
    horizon = max(horizon, SHORTEST_HORIZON)
    block = int(np.clip(horizon / 64, 16, 1000))
    blocks_per_draw = max(round(interval / block), 1)
    draws = max(round(proposals / (block * blocks_per_draw)), 4 * FEWEST_DRAWS)
    sizes = {"draws": draws, "block": block, "blocks_per_draw": blocks_per_draw}
    return Leg.model_validate({"phase": phase, "horizon": float(horizon), **sizes, **rest})


def mean_theta(evidence: Evidence, leg: int) -> Fit | None:
    """The mean of θ over the second half of a leg, with the regression's covariance."""
    window = evidence.window(leg, skip=0.5)
    if len(window.draws) < FEWEST_DRAWS:
        return None
    pooled = pool(window.theta, longest_batches=True)
    fisher = inverse(evidence.start.information)
    return Fit(
        pooled.mean, fisher, "pseudolikelihood", window=window, draws=window.theta, pooled=pooled
    )


def covariance_bound(window: Window) -> np.ndarray | None:
    """An upper bound on the estimate's covariance: the controller only narrows the statistics."""
    chains, n, terms = window.dz.shape
    if chains * n < 20 * terms:
        return None
    # A lag behind drifting θ would widen dz, and so narrow the bound.
    time = np.linspace(-1, 1, n)[None, :, None]
    centred = window.dz - window.dz.mean(axis=1, keepdims=True)
    slope = (centred * time).sum(axis=1, keepdims=True) / (time**2).sum()
    spread = covariance(centred - slope * time)
    return None if degenerate_terms(spread).any() else inverse(spread)


def memory_complaint(window: Window) -> str | None:
    """A sentence, if the chains are still in the course of forgetting the observed network."""
    memory = forgetting(window.aligned)
    if not memory.remembers:
        return None
    held = window.observed_left.mean()
    return (
        f"The chains have not forgotten the observed network: they hold {held:.0%} of "
        f"its arcs and have never touched {memory.untouched:.0%}, so θ may yet move."
    )
