"""Telling a settled estimate from one that only looks so.

If the observed statistics lie on the edge of those that networks can have, the estimate is
infinite. Far enough out, nearly every simulated network is on that edge too, and so passes every
check of the chains. But none ever lies beyond it, as some must at a finite estimate.
"""

import numpy as np

from ergm_kernels.terms.curved import DECAY_LIMITS
from pipeline.chains.schedule import Stage
from pipeline.preprocess.model.existence import extreme_direction, rows_against, to_infinity
from pipeline.reduce.draws import Draws, Fit

_ON_THE_EDGE = 1e-7  # of a statistic's range in the draws
_MOST_LEVEL = 0.9  # of the draws, with missing ties
_LEAST_WEIGHT = 0.01
_FIRST_ROWS, _MOST_ROUNDS = 500, 20


def why_no_estimate(drawn: Draws, fit: Fit) -> str | None:
    """Why a fit whose chains have settled is no estimate all the same, if it is not."""
    if fit.window is None:
        return None
    start = drawn.start
    dz = fit.window.trace.dz[..., start.estimated].reshape(-1, drawn.n_estimated)
    # An imputed network may lie beyond the edge, but then so seldom that no estimate rests on it.
    level = (abs(dz) <= _ON_THE_EDGE * abs(dz).max(axis=0)).mean(axis=0)
    if start.unobserved and (idle := level > _MOST_LEVEL).any():
        return (
            f"The simulated and the imputed networks hardly ever differ in {drawn.named(idle)}, so "
            "the observed pairs give no finite estimate. Remove or fix that."
        )
    if (direction := _edge(dz)) is None:
        return None
    return (
        f"The fit is sending {to_infinity(np.array(drawn.labels)[start.estimated], direction)}: "
        "no simulated network went beyond the observed one that way, so there is no finite "
        "estimate. Remove or fix one of these terms."
    )


def decays_beyond_limits(drawn: Draws, stage: Stage, fit: Fit, error: np.ndarray) -> np.ndarray:
    """The decays that a stage held at a limit, and that its estimate is clearly beyond."""
    is_at_limit = drawn.start.is_decay & np.isin(np.array(stage.theta), DECAY_LIMITS)
    excess = abs(fit.estimate - fit.estimate.clip(*DECAY_LIMITS))
    return is_at_limit[drawn.start.estimated] & (excess > 3 * error)


def decay_out_of_range(drawn: Draws, decays: np.ndarray) -> str:
    return (
        f"The data would take {drawn.named(decays)} outside the range from {DECAY_LIMITS[0]:g} "
        f"to {DECAY_LIMITS[1]:g}, so it has no estimate. Give a decay, and fixed=TRUE."
    )


def _edge(dz: np.ndarray) -> np.ndarray | None:
    """A direction in which most draws are level with the observed network, and none is beyond."""
    dz = dz / np.maximum(abs(dz).max(axis=0), 1e-300)
    # The draws weighted by these residuals sum to 0. If all are positive, 0 is inside the draws.
    if (1 - dz @ np.linalg.lstsq(dz, np.ones(len(dz)))[0]).min() > _LEAST_WEIGHT:
        return None
    rows = dz[:: len(dz) // _FIRST_ROWS + 1]
    for _ in range(_MOST_ROUNDS):
        if (direction := extreme_direction(rows, dz.sum(axis=0))) is None:
            break
        if (excess := dz @ direction).max() < _ON_THE_EDGE:
            return direction if (abs(excess) < _ON_THE_EDGE).mean() > 0.5 else None
        rows = np.r_[rows, rows_against(dz, direction)]
    return None
