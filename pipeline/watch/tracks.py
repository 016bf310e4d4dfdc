"""The state of a chain or a branch, as every view of a run shows it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.chains.plan import Leg, leg_at
from pipeline.chains.trace import Trace
from pipeline.model.start import Start
from pipeline.store.folder import RunState, TrackState
from pipeline.store.presence import Presence
from pipeline.words import rounded

HEADER = ("chain", "state", "phase", "draws", "planned", "proposals", "accepted", "distance")


@dataclass(frozen=True)
class TrackStatus:
    name: str
    state: str  # running, waiting, done, stopped, diverged or failed
    phase: str
    draws: int
    planned: int  # draws, so far
    proposals: int
    done: float  # the share of the latest stretch that was planned
    # Of the latest draw, and None before the first.
    acceptance: float | None
    distance: float | None  # the largest |dz|, in rough standard deviations
    # Known only to the driver.
    rate: float | None  # proposals a second
    seconds_left: float | None  # of the work planned so far

    def cells(self) -> list[str]:
        """Under `HEADER`."""
        return [
            self.name,
            self.state,
            self.phase,
            f"{self.draws:,}",
            f"{self.planned:,}",
            rounded(self.proposals),
            "" if self.acceptance is None else f"{self.acceptance:.0%}",
            "" if self.distance is None else f"{self.distance:.1f}",
        ]


def track_status(
    run: RunState,
    name: str,
    draws: int,
    latest: Trace | None,
    start: Start | None,
    driver: Presence | None,
    rate: float | None = None,
) -> TrackStatus:
    """`draws` and `latest` are of the track's own rows."""
    legs = run.plan.own_legs(name)
    planned, proposals = sum(leg.draws for leg in legs), _proposals(legs, draws)
    distance = None
    if latest is not None and start is not None:
        fold = run.plan.fold_chains.get(name)
        spread = np.sqrt(start.information.diagonal() / (fold.n_folds if fold else 1))
        distance = float(abs(latest.dz[start.estimated] / spread).max())
    finished = bool(legs) and run.tracks.get(name, TrackState()).rows >= planned
    return TrackStatus(
        name,
        _state(name, run, finished, driver),
        leg_at(legs, draws)[0].phase if legs else "",
        draws,
        planned,
        proposals,
        done=max(1 - (planned - draws) / legs[-1].draws, 0.0) if legs else 0.0,
        acceptance=None if latest is None else float(latest.extra("acceptance_rate")),
        distance=distance,
        rate=rate,
        seconds_left=(_proposals(legs, planned) - proposals) / rate if rate else None,
    )


def _state(name: str, run: RunState, finished: bool, driver: Presence | None) -> str:
    if run.tracks.get(name, TrackState()).diverged:
        return "diverged"
    if driver and name in driver.failed:
        return "failed"
    if finished:
        return "done"
    if driver is None:
        return "stopped"
    return "running" if name in driver.running else "waiting"


def _proposals(legs: Sequence[Leg], draws: int) -> int:
    total = 0
    for leg in legs:
        total += min(draws, leg.draws) * leg.interval
        draws = max(draws - leg.draws, 0)
    return total
