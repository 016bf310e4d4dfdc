"""Whether chains have settled. Each route, and `gof`, sets its own limits on the same checks."""

from typing import NamedTuple

import numpy as np

from pipeline.chains.trace import Trace
from pipeline.reduce.draws import Draws, Window
from pipeline.reduce.pooling import Pooled, pool

# Chains that never once removed more of their arcs than this have not left the observed network.
_MOST_UNTOUCHED = 0.1
_NEGLIGIBLE_FALL = 0.02  # in the share of the observed arcs left


class Limits(NamedTuple):
    """What chains must meet, for all terms or for each. The defaults let anything pass."""

    drift: np.ndarray | float = np.inf
    r_hat: float = np.inf
    t_ratio: float = np.inf
    error: np.ndarray | float = np.inf  # Monte Carlo
    effective: float = 0.0  # the fewest draws


class Checks(NamedTuple):
    """The terms that fail each limit, and what the chains retain of the observed network."""

    drifting: np.ndarray
    apart: np.ndarray
    off: np.ndarray
    rough: np.ndarray
    slow: np.ndarray
    remembers: bool
    mean_left: float  # the share of the observed arcs left, over all the draws
    untouched: float  # the share never removed, in the chain with the most


def check(pooled: Pooled, trace: Trace, limits: Limits, t_ratio: np.ndarray | float = 0) -> Checks:
    left = pool(trace.extra("observed_left")[..., None], longest_batches=True)
    falling = left.drifting(_NEGLIGIBLE_FALL)[0] and left.drift[0] < 0
    untouched = float(trace.extra("untouched")[:, -1].max())
    return Checks(
        pooled.drifting(limits.drift),
        pooled.r_hat > limits.r_hat,
        np.abs(t_ratio) > limits.t_ratio,
        pooled.error > limits.error,
        pooled.effective_size < limits.effective,
        bool(falling or untouched > _MOST_UNTOUCHED),
        left.mean[0],
        untouched,
    )


def faults(drawn: Draws, pooled: Pooled, window: Window, limits: Limits) -> list[str]:
    """A sentence for each check that a fit's window fails."""
    failed, found = check(pooled, window.aligned, limits, window.t_ratio), []
    if failed.drifting.any():
        found.append(f"The estimates of {drawn.named(failed.drifting)} are still drifting.")
    if failed.apart.any():
        worst = pooled.r_hat.max()
        found.append(f"The chains disagree on {drawn.named(failed.apart)} (R-hat {worst:.2f}).")
    if failed.off.any():
        found.append(
            f"The simulated networks miss the observed {drawn.named(failed.off)} "
            f"(|t-ratio| up to {abs(window.t_ratio).max():.2f}, against {limits.t_ratio:g})."
        )
    if failed.rough.any():
        found.append(
            f"The Monte Carlo error of {drawn.named(failed.rough)} is up to "
            f"{(pooled.error / limits.error).max():.2f} times what the tolerance allows."
        )
    elif failed.slow.any():
        fewest = pooled.effective_size.min()
        found.append(f"Only {fewest:.0f} effective draws are behind the standard errors.")
    if failed.remembers:
        found.append(
            "The chains have not forgotten the observed network: they hold "
            f"{window.observed_left.mean():.0%} of its arcs and have never touched "
            f"{failed.untouched:.0%}, so the estimates may yet move."
        )
    return found
