"""Burn-in and spacing from the chains' own traces, and where the chains from empty went.

All are functions of the rows alone, so a resumed simulation plans as an unbroken one does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from pipeline.chains.trace import Trace
from pipeline.reduce.batch_means import FEWEST_DRAWS, effective_size
from pipeline.reduce.pooling import pool
from pipeline.reduce.settling import Limits, check

LIMITS = Limits(r_hat=1.1, effective=50)  # in the second half of the burn-in, over all chains
_CORRELATION_TIMES_APART = 1.5
_MEMORY_LEFT = 0.1  # of the observed ties that a chain will lose, this share may be left


@dataclass(frozen=True)
class Thinning:
    """A burn-in and a spacing, in steps. With no spacing yet, the burn-in is the next to try."""

    burn_in: int
    spacing: int = 0
    remembers: bool = False  # the chains still hold too much of the observed network
    slow: tuple[int, ...] = ()  # the terms that have not settled

    @property
    def settled(self) -> bool:
        return self.spacing > 0 and not self.remembers and not self.slow

    def steps(self, networks: int) -> range:
        """The steps after which a chain's networks are taken."""
        if not self.spacing:
            return range(0)
        return range(self.burn_in + self.spacing, self.end(networks) + 1, self.spacing)

    def end(self, networks: int) -> int:
        return self.burn_in + networks * self.spacing


def thinning(
    traces: Sequence[Trace],
    exploded: Sequence[bool],
    first: int,
    most: int,
    limits: Limits = LIMITS,
) -> Thinning:
    """Double the burn-in from `first` until the chains have settled, or it has reached `most`.

    The traces are of the chains from the observed network.
    """
    length, rows = first, [trace.rows for trace in traces]
    while True:
        if any(len(r) < length and not gone for r, gone in zip(rows, exploded, strict=True)):
            return Thinning(length)
        if not (alive := [r[:length] for r in rows if len(r) >= length]):
            return Thinning(length)
        found = _judge(traces[0].with_rows(np.array(alive)), limits)
        if found.settled:
            return found
        if length >= most:  # no spacing would mend these draws, so they get a cheap one
            return Thinning(length, max(length // 200, 1), found.remembers, found.slow)
        length *= 2


def _judge(trace: Trace, limits: Limits) -> Thinning:
    length = trace.rows.shape[1]
    late = trace.with_rows(trace.rows[:, length // 2 :])
    # A statistic that never moves, such as a forbidden one, has nothing to settle.
    varying = np.flatnonzero(np.ptp(late.dz, axis=(0, 1)) > 1e-9)
    pooled = pool(late.dz[..., varying] if len(varying) else late.dz)
    checks = check(pooled, late, limits)
    slow = varying[checks.slow | checks.apart] if len(varying) else varying
    effective = pooled.effective_size.min() if len(varying) else math.inf
    correlation_time = late.dz[..., 0].size / max(effective, 1.0)

    # Statistics can decorrelate long before the ties do.
    level = checks.mean_left + _MEMORY_LEFT * (1 - checks.mean_left)
    forgetting_time = int(np.argmax(trace.extra("observed_left").mean(axis=0) <= level)) + 1
    spacing = max(math.ceil(_CORRELATION_TIMES_APART * correlation_time), forgetting_time)
    return Thinning(length, spacing, checks.remembers, tuple(slow.tolist()))


class Arrival(NamedTuple):
    state: Literal["arrived", "elsewhere", "moving", "unknown"]
    terms: list[int]  # on which it differs


def arrival(from_empty: np.ndarray, others: Sequence[np.ndarray]) -> Arrival:
    """Compare the later half of dz in a chain from empty with that in the other chains."""
    length = min(map(len, others), default=0)
    if min(length, len(from_empty)) < 8 * FEWEST_DRAWS:
        return Arrival("unknown", [])
    usual = np.array([dz[length // 2 : length] for dz in others])
    own = from_empty[None, len(from_empty) // 2 :]
    spread = usual.std(axis=(0, 1))
    gap = abs(own.mean(axis=(0, 1)) - usual.mean(axis=(0, 1)))
    # If it had arrived, its mean would be as noisy as that of one of the others.
    noise = spread * np.sqrt((1 + usual.size / own.size) / np.maximum(effective_size(usual), 1))
    apart = gap > np.maximum(spread, 4 * noise) + 1e-6
    if not apart.any():
        return Arrival("arrived", [])
    moving = pool(own, longest_batches=True).drifting(0.02 * gap)
    return Arrival(
        "moving" if (moving & apart).any() else "elsewhere", np.flatnonzero(apart).tolist()
    )
