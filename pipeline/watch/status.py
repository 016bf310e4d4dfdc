"""How far a run has come, from its folder alone. Nothing is written, and no lock is taken."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from pipeline.chains.plan import chain_name
from pipeline.chains.trace import Trace
from pipeline.config.estimation import EstimationSettings
from pipeline.errors import InputError
from pipeline.files import DamagedFileError, load_record, plain
from pipeline.inference import planner
from pipeline.model.start import Start
from pipeline.output.console import columns
from pipeline.output.table import format_result
from pipeline.run.ledger import Ledger, wanted_tracks
from pipeline.store.folder import FORMAT_VERSION, RunFolder, RunRecord, RunState
from pipeline.store.presence import Presence, read_presence
from pipeline.watch.tracks import HEADER, TrackStatus, track_status
from pipeline.words import printable

_READINGS = 3
_STAGES = {
    "preparing": "The driver is reading and preparing the network",
    "sampling": "The chains are running",
    "finished": "The run has finished",
    "stopped": "The run was stopped before its end; the same `run` command goes on with it",
}


@dataclass(frozen=True)
class Status:
    driver: Presence | None
    tracks: list[TrackStatus]
    latest: Mapping[str, Trace]  # each track's last saved draw
    result: dict[str, Any] | None  # as in result.json, final or so far
    final: bool

    @property
    def stage(self) -> str:
        if self.driver:
            return "preparing" if self.driver.preparing else "sampling"
        cut_short = any(track.state == "stopped" for track in self.tracks)
        return "finished" if self.final and not cut_short else "stopped"

    @property
    def proposals(self) -> int:
        return sum(track.proposals for track in self.tracks)

    def as_json(self) -> dict[str, Any]:
        driver = self.driver
        return plain(
            {
                "format_version": FORMAT_VERSION,
                "stage": self.stage,
                "running": driver is not None,
                "driver": driver and driver.model_dump(include={"host", "pid", "dashboard"}),
                "proposals": self.proposals,
                "chains": [self._chain(track) for track in self.tracks],
                "result": self.result,
            }
        )

    def as_text(self) -> str:
        lines = [f"{_STAGES[self.stage]}."]
        if driver := self.driver:
            lines.append(f"Driver: process {driver.pid} on {driver.host}")
            lines += [f"Dashboard: {driver.dashboard}"] * bool(driver.dashboard)
        lines.append(f"{self.proposals:,} proposals are safely checkpointed.")
        parts = [printable("\n".join(lines))]
        if self.tracks:
            parts.append(columns(HEADER, [track.cells() for track in self.tracks], left=(0, 1, 2)))
        if self.result:
            parts.append("Estimates so far: " * (not self.final) + format_result(self.result))
        return "\n\n".join(parts)

    def _chain(self, track: TrackStatus) -> dict[str, Any]:
        latest = self.latest.get(track.name)
        keys = ("name", "state", "phase", "draws", "planned", "proposals")
        return {key: getattr(track, key) for key in keys} | {
            "theta": latest and latest.theta,
            "stat_diff": latest and latest.dz,
        }


def read_status(folder: RunFolder) -> Status:
    driver, record = read_presence(folder.presence), folder.read_record()
    if record is None:
        if not folder.presence.is_file():
            folder.require_record()
        return Status(driver, [], {}, None, final=False)
    result = None
    with suppress(InputError):
        result = folder.read_result()
    final, settings = result is not None, EstimationSettings(**record.config.get("estimation", {}))
    failed = [c["chain"] - 1 for c in (result or {}).get("chains", []) if c["status"] == "failed"]

    if ledger := _read_ledger(folder, record, settings, patient=driver is not None):
        state, start, chains = ledger.state, ledger.start, len(ledger.chains)
        latest = {name: Trace(rows[-1]) for name, rows in ledger.rows.items() if len(rows)}
        result = result or _so_far(ledger, driver)
    else:
        state, start, latest = folder.read_state(), None, {}
        chains = planner.chain_count(settings, record.network["edges"])
    names = wanted_tracks(state.plan, settings, chains)
    tracks = [
        track_status(state, name, _rows(state, name), latest.get(name), start, driver)
        for name in names
    ]
    for chain in failed:
        if chain < chains:
            tracks[chain] = replace(tracks[chain], state="failed")
    return Status(driver, tracks, latest, result, final)


def _rows(state: RunState, name: str) -> int:
    return state.tracks[name].rows if name in state.tracks else 0


def _read_ledger(
    folder: RunFolder, record: RunRecord, settings: EstimationSettings, patient: bool
) -> Ledger | None:
    """None without the prepared network, as when `work` was deleted to save space."""
    try:
        start = load_record(folder.prepared, "start", Start)
    except DamagedFileError:
        return None
    if len(start.theta) != len(record.labels):  # --fresh has just put another model here
        return None
    ledger = Ledger(folder, record, start, settings)
    for _ in range(_READINGS - 1):
        # A trace that the driver is writing afresh looks damaged for a moment.
        if patient and ledger.damaged:
            time.sleep(0.3)
            ledger = Ledger(folder, record, start, settings)
    return ledger


def _so_far(ledger: Ledger, driver: Presence | None) -> dict[str, Any]:
    lost = driver.failed if driver else []
    ledger.failed = {c: "it kept failing" for c in ledger.chains if chain_name(c) in lost}
    fit = planner.interim(ledger.evidence())
    return ledger.result(fit.unfinished("The run has not finished."))
