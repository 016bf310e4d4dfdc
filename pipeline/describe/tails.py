"""Is the tail of a degree distribution a power law, or log-normal?

The method is Clauset, Shalizi and Newman's (2009); docs/degree-tails.md describes it.
"""

from dataclasses import asdict, dataclass
from math import erfc, sqrt
from typing import Any, Literal, NamedTuple

import numpy as np

from ergm_kernels.summaries.tail_laws import (
    LOG_NORMAL,
    POWER_LAW,
    Law,
    best_tail,
    log_probabilities,
    parameters,
)

_FEWEST_TAIL_DEGREES = 5
# A log-normal costs far more to fit, so it tries one x_min in each band of this ratio.
_LOG_NORMAL_SPACING = 1.15
# Where a bootstrap's tail may fall, above x_min: every integer to 5,000, then steps of 0.02%.
_OFFSETS = np.unique(np.floor(np.exp(np.arange(0, 28, 2e-4)))) - 1
_CURVE_POINTS = 100
_ATTEMPTS_PER_BOOTSTRAP = 20
_SIGNIFICANT = 0.1
# A log-normal can come as near as it likes to a power law. Vuong's z then divides next to nothing
# by next to nothing, and may be large, so the ratio itself must amount to something too.
_TELLING_LOG_RATIO = 2.0


@dataclass(frozen=True)
class Curve:
    """The share of the nodes of positive degree that have at least each degree."""

    degrees: list[int]
    shares: list[float]


@dataclass(frozen=True)
class LawFit:
    parameters: dict[str, float]  # alpha; or mu and sigma
    x_min: int
    n_tail: int
    ks_distance: float
    p_value: float | None  # small when the law does not fit; None without bootstraps
    bootstraps: int  # how many the p-value rests on
    curve: Curve  # from x_min on, to be drawn over the empirical curve


@dataclass(frozen=True)
class Comparison:
    """Vuong's test, with both laws fitted from the power law's x_min."""

    log_likelihood_ratio: float  # positive favours the power law
    z: float
    p_value: float  # two-sided
    favours: Literal["power_law", "log_normal", "neither"]


@dataclass(frozen=True)
class TailFit:
    n_positive: int
    empirical: Curve
    power_law: LawFit
    log_normal: LawFit
    comparison: Comparison

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


class _Sample(NamedTuple):
    degrees: np.ndarray  # distinct, positive and rising
    counts: np.ndarray
    min_tail: int

    @property
    def at_least(self) -> np.ndarray:
        return np.cumsum(self.counts[::-1])[::-1]


class _Tail(NamedTuple):
    start: int  # x_min's index in the sample
    law: Law
    distance: float


def fit_tail(
    degrees: np.ndarray, *, seed: int, bootstraps: int = 200, min_tail: int = 50
) -> TailFit | None:
    """Fit both laws to the nodes' degrees, leaving out those of 0.

    A tail holds at least `min_tail` nodes and 5 distinct degrees. Returns None if none does.
    """
    degrees = np.asarray(degrees)
    distinct, counts = np.unique(degrees[degrees > 0], return_counts=True)
    sample = _Sample(distinct.astype(float), counts.astype(float), min_tail)
    power_law, log_normal = _choose_tail(POWER_LAW, sample), _choose_tail(LOG_NORMAL, sample)
    if power_law is None or log_normal is None:
        return None
    rng, n = np.random.default_rng(seed), int(counts.sum())
    return TailFit(
        n_positive=n,
        empirical=Curve(distinct.tolist(), (sample.at_least / n).tolist()),
        power_law=_assess(POWER_LAW, sample, power_law, rng, bootstraps),
        log_normal=_assess(LOG_NORMAL, sample, log_normal, rng, bootstraps),
        comparison=_compare(sample, power_law),
    )


def _choose_tail(family: int, sample: _Sample) -> _Tail | None:
    starts = np.flatnonzero(sample.at_least >= sample.min_tail)
    starts = starts[len(sample.degrees) - starts >= _FEWEST_TAIL_DEGREES]
    if len(starts) == 0:
        return None
    if family == LOG_NORMAL:
        band = np.floor(np.log(sample.degrees[starts]) / np.log(_LOG_NORMAL_SPACING))
        starts = starts[np.diff(band, prepend=-1) > 0]
    return _Tail(*best_tail(family, sample.degrees, sample.counts, starts))


def _assess(
    family: int, sample: _Sample, tail: _Tail, rng: np.random.Generator, bootstraps: int
) -> LawFit:
    x_min, at_least = sample.degrees[tail.start], sample.at_least
    distances = _bootstrap_distances(family, sample, tail, rng, bootstraps)
    as_far = sum(distance >= tail.distance for distance in distances)
    degrees = np.unique(np.geomspace(x_min, sample.degrees[-1], _CURVE_POINTS).round())
    shares = np.exp(log_probabilities(family, tail.law, degrees)[1])
    return LawFit(
        parameters=parameters(family, tail.law),
        x_min=int(x_min),
        n_tail=int(at_least[tail.start]),
        ks_distance=tail.distance,
        p_value=(as_far + 1) / (len(distances) + 1) if distances else None,
        bootstraps=len(distances),
        curve=Curve(
            degrees.astype(int).tolist(), (shares * at_least[tail.start] / at_least[0]).tolist()
        ),
    )


def _bootstrap_distances(
    family: int, sample: _Sample, tail: _Tail, rng: np.random.Generator, bootstraps: int
) -> list[float]:
    """Draw samples like the data below x_min and from the law above it, and fit each afresh."""
    n, n_tail = sample.at_least[[0, tail.start]]
    above = sample.degrees[tail.start] + _OFFSETS
    onwards = np.exp(log_probabilities(family, tail.law, above)[1])
    onwards = onwards[n_tail * onwards > 1e-9]  # the last degree kept takes what is beyond
    degrees = np.concatenate([sample.degrees[: tail.start], above[: len(onwards)]])
    weights = np.concatenate([sample.counts[: tail.start], -n_tail * np.diff(onwards, append=0)])
    chances = weights.clip(0) / weights.clip(0).sum()

    distances: list[float] = []
    for _ in range(bootstraps * _ATTEMPTS_PER_BOOTSTRAP):
        counts = rng.multinomial(int(n), chances)
        drawn = np.flatnonzero(counts)
        peer = _Sample(degrees[drawn], counts[drawn].astype(float), sample.min_tail)
        # The data had enough distinct degrees to be fitted, so their peers must too.
        if refitted := _choose_tail(family, peer):
            distances.append(refitted.distance)
        if len(distances) == bootstraps:
            break
    return distances


def _compare(sample: _Sample, power_law: _Tail) -> Comparison:
    _, log_normal, _ = best_tail(
        LOG_NORMAL, sample.degrees, sample.counts, np.array([power_law.start])
    )
    degrees, counts = sample.degrees[power_law.start :], sample.counts[power_law.start :]
    ratios = (
        log_probabilities(POWER_LAW, power_law.law, degrees)[0]
        - log_probabilities(LOG_NORMAL, log_normal, degrees)[0]
    )
    total = float(counts @ ratios)
    z = total / sqrt(counts @ (ratios - total / counts.sum()) ** 2)
    p_value = erfc(abs(z) / sqrt(2))
    if p_value > _SIGNIFICANT or abs(total) < _TELLING_LOG_RATIO:
        return Comparison(total, z, p_value, "neither")
    return Comparison(total, z, p_value, "power_law" if total > 0 else "log_normal")
