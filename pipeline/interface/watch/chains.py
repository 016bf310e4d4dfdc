"""The state of a chain or a side run, as every view of a run shows it."""

from collections.abc import Sequence
from dataclasses import dataclass

from pipeline.chains.schedule import Stage, stage_at
from pipeline.store.folder import Latest, Progress, SavedState
from pipeline.store.heartbeat import Heartbeat
from pipeline.words import rounded

HEADER = ("chain", "state", "phase", "draws", "planned", "proposals", "accepted", "distance")


@dataclass(frozen=True)
class ChainStatus:
    name: str
    state: str  # running, waiting, done, stopped, diverged or failed
    phase: str
    draws: int
    planned: int  # draws, so far
    proposals: int
    done: float  # the share of the latest stretch that was planned
    # Of the latest draw, and None before the first.
    acceptance: float | None
    distance: float | None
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


def chain_status(
    run: SavedState,
    name: str,
    draws: int,
    latest: Latest | None,
    driver: Heartbeat | None,
    rate: float | None = None,
) -> ChainStatus:
    """`draws` and `latest` are of the chain's own rows."""
    stages = run.schedule.own_stages(name)
    planned, proposals = sum(stage.draws for stage in stages), _proposals(stages, draws)
    finished = bool(stages) and run.chains.get(name, Progress()).rows >= planned
    return ChainStatus(
        name,
        _state(name, run, finished, driver),
        stage_at(stages, draws)[0].phase if stages else "",
        draws,
        planned,
        proposals,
        done=max(1 - (planned - draws) / stages[-1].draws, 0.0) if stages else 0.0,
        acceptance=latest.acceptance if latest else None,
        distance=latest.distance if latest else None,
        rate=rate,
        seconds_left=(_proposals(stages, planned) - proposals) / rate if rate else None,
    )


def _state(name: str, run: SavedState, finished: bool, driver: Heartbeat | None) -> str:
    if run.chains.get(name, Progress()).diverged:
        return "diverged"
    if driver and name in driver.failed:
        return "failed"
    if finished:
        return "done"
    if driver is None:
        return "stopped"
    return "running" if name in driver.running else "waiting"


def _proposals(stages: Sequence[Stage], draws: int) -> int:
    total = 0
    for stage in stages:
        total += min(draws, stage.draws) * stage.interval
        draws = max(draws - stage.draws, 0)
    return total
