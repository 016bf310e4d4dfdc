"""The state of a chain or a side run, as every view of a run shows it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from pipeline.chains.schedule import Stage, stage_at
from pipeline.store.heartbeat import Heartbeat
from pipeline.store.records import Latest, Progress, SavedState
from pipeline.words import rounded

HEADER = ("chain", "state", "phase", "draws", "planned", "proposals", "accepted", "distance")
MOST_LISTED = 16
_STATES = ("failed", "diverged", "running", "waiting", "stopped", "done")  # most telling first


@dataclass(frozen=True)
class ChainStatus:
    name: str
    state: str
    phase: str
    draws: int
    planned: int  # draws, so far
    proposals: int
    done: float  # the share of the latest stretch that was planned
    # Of the latest draw, and None before the first.
    acceptance: float | None
    distance: float | None
    rate: float | None  # proposals a second, which only the driver knows
    planned_proposals: int

    def cells(self) -> list[str]:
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
    """Describe a chain. A side run's `draws` and `latest` leave out the rows that it shares."""
    stages = run.own_stages(name)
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
        planned_proposals=_proposals(stages, planned),
    )


def shortlist(chains: Sequence[ChainStatus]) -> Sequence[ChainStatus]:
    """Of too many chains to list, keeps those that are in trouble, then those at work."""
    if len(chains) <= MOST_LISTED:
        return chains
    return sorted(chains, key=lambda chain: _STATES.index(chain.state))[:MOST_LISTED]


def census(chains: Sequence[ChainStatus]) -> str:
    counts = Counter(chain.state for chain in chains)
    by_state = ", ".join(f"{counts[state]:,} {state}" for state in _STATES if counts[state])
    return f"Not all are listed. Of {len(chains):,} chains: {by_state}."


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
