"""How far a run has come, from its folder alone. Nothing is written, and no lock is taken."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from pipeline.chains.schedule import chain_name
from pipeline.chains.trace import Trace
from pipeline.config.estimation import EstimationSettings
from pipeline.errors import InputError
from pipeline.files import DamagedFileError, load_record, plain
from pipeline.interface.console import columns
from pipeline.interface.table import format_result
from pipeline.interface.watch.chains import HEADER, ChainStatus, chain_status
from pipeline.preprocess.model.start import Start
from pipeline.reduce import planner
from pipeline.store.fit_state import FitState, wanted_chains
from pipeline.store.folder import FORMAT_VERSION, RunFolder, RunRecord
from pipeline.store.heartbeat import Heartbeat, read_heartbeat
from pipeline.store.stores import FolderStore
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
    driver: Heartbeat | None
    chains: list[ChainStatus]
    latest: Mapping[str, Trace]  # each chain's last saved draw
    result: dict[str, Any] | None  # as in result.json, final or so far
    final: bool

    @property
    def stage(self) -> str:
        if self.driver:
            return "preparing" if self.driver.preparing else "sampling"
        cut_short = any(chain.state == "stopped" for chain in self.chains)
        has_ended = self.final and self.result and self.result.get("finished", True)
        return "finished" if has_ended and not cut_short else "stopped"

    @property
    def proposals(self) -> int:
        return sum(chain.proposals for chain in self.chains)

    def as_json(self) -> dict[str, Any]:
        driver = self.driver
        return plain(
            {
                "format_version": FORMAT_VERSION,
                "stage": self.stage,
                "running": driver is not None,
                "driver": driver and driver.model_dump(include={"host", "pid", "dashboard"}),
                "proposals": self.proposals,
                "chains": [self._chain(chain) for chain in self.chains],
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
        if self.chains:
            parts.append(columns(HEADER, [chain.cells() for chain in self.chains], left=(0, 1, 2)))
        if self.result:
            parts.append("Estimates so far: " * (not self.final) + format_result(self.result))
        return "\n\n".join(parts)

    def _chain(self, chain: ChainStatus) -> dict[str, Any]:
        latest = self.latest.get(chain.name)
        keys = ("name", "state", "phase", "draws", "planned", "proposals")
        return {key: getattr(chain, key) for key in keys} | {
            "theta": latest and latest.theta,
            "stat_diff": latest and latest.dz,
        }


def read_status(folder: RunFolder) -> Status:
    driver, record = read_heartbeat(folder.heartbeat), folder.read_record()
    if record is None:
        if not folder.heartbeat.is_file():
            folder.require_record()
        return Status(driver, [], {}, None, final=False)
    result = None
    with suppress(InputError):
        result = folder.read_result()
    final, settings = result is not None, EstimationSettings(**record.config.get("estimation", {}))
    failed = [c["chain"] - 1 for c in (result or {}).get("chains", []) if c["status"] == "failed"]

    if state := _read_state(folder, record, settings, patient=driver is not None):
        saved, start, n_chains = state.saved, state.start, len(state.chains)
        latest = {name: Trace(rows[-1]) for name in saved.chains if len(rows := state.rows(name))}
        result = result or _so_far(state, record, driver)
    else:
        saved, start, latest = folder.read_state(), None, {}
        n_chains = planner.chain_count(settings, record.network["edges"])
    done = {name: progress.rows for name, progress in saved.chains.items()}
    chains = [
        chain_status(saved, name, done.get(name, 0), latest.get(name), start, driver)
        for name in wanted_chains(saved.schedule, settings, n_chains)
    ]
    for chain in failed:
        if chain < n_chains:
            chains[chain] = replace(chains[chain], state="failed")
    return Status(driver, chains, latest, result, final)


def _read_state(
    folder: RunFolder, record: RunRecord, settings: EstimationSettings, patient: bool
) -> FitState | None:
    """None without the prepared network, as when `work` was deleted to save space."""
    try:
        start = load_record(folder.prepared, "start", Start)
    except DamagedFileError:
        return None
    if len(start.theta) != len(record.labels):  # --fresh has just put another model here
        return None
    state = FitState(FolderStore(folder, record), record.labels, start, settings)
    for _ in range(_READINGS - 1):
        # A trace that the driver is writing afresh looks damaged for a moment.
        if patient and state.damaged:
            time.sleep(0.3)
            state = FitState(FolderStore(folder, record), record.labels, start, settings)
    return state


def _so_far(state: FitState, record: RunRecord, driver: Heartbeat | None) -> dict[str, Any]:
    lost = driver.failed if driver else []
    state.failed = {c: "it kept failing" for c in state.chains if chain_name(c) in lost}
    fit = planner.interim(state.drawn())
    return state.result(record, fit.unfinished("The run has not finished."))
