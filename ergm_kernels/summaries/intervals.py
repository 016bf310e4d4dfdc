"""Totals estimated from independent draws that lie between 0 and a known limit.

Most bins are rare or skewed, and there mean ± 2 standard errors covers far less than 95%. The
interval here is Gaffke's: weigh the draws, and one more at the end of the range, with uniform
Dirichlet weights, and take a quantile of their mean. A beta distribution with that mean's first
two moments gives the quantile. For draws of 0 or 1 this is exactly Clopper and Pearson's interval.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from ergm_kernels.summaries.result import Bin, Distribution, Uncertainty

_ONE_SIDED_LEVEL = 0.975


class Draws(NamedTuple):
    """What n draws gave, as arrays with an entry for each bin."""

    n: int
    total: np.ndarray
    squares: np.ndarray
    least: np.ndarray
    most: np.ndarray


class Estimates(NamedTuple):
    value: np.ndarray
    error: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def taken_from(self, whole: float) -> "Estimates":
        return Estimates(whole - self.value, self.error, whole - self.upper, whole - self.lower)

    def by_bin(self, bins: list[Bin], pairs: int) -> tuple[Distribution, dict[Bin, Uncertainty]]:
        """Label the estimates, and keep them within the number of pairs that exist."""
        value, lower, upper = np.clip([self.value, self.lower, self.upper], 0, pairs).tolist()
        uncertainties = map(Uncertainty, self.error.tolist(), lower, upper)
        return dict(zip(bins, value, strict=True)), dict(zip(bins, uncertainties, strict=True))


def estimate(draws: Draws, limit: float, scale: float | np.ndarray) -> Estimates:
    """Estimate a total as `scale` times the mean of draws that lie in [0, limit]."""
    n, mean = draws.n, draws.total / draws.n
    scatter = np.maximum(draws.squares - n * mean**2, 0)
    error = np.sqrt(scatter / (n * (n - 1)))
    lower = _bound(n, mean, scatter, draws.most, 0)
    upper = _bound(n, mean, scatter, draws.least, limit)
    return Estimates(scale * mean, scale * error, scale * lower, scale * upper)


def _bound(
    n: int, mean: np.ndarray, scatter: np.ndarray, origin: np.ndarray, end: float
) -> np.ndarray:
    """The bound towards `end`, worked out on a scale from the farthest draw (0) to `end` (1)."""
    span = end - origin
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (mean - origin) / span
        centre = (n * share + 1) / (n + 1)
        variance = (scatter / span**2 + (1 - share) ** 2 * n / (n + 1)) / ((n + 1) * (n + 2))
        size = centre * (1 - centre) / variance - 1
        quantile = betaincinv(size * centre, size * (1 - centre), _ONE_SIDED_LEVEL)
    return np.where(span == 0, end, origin + span * quantile)
