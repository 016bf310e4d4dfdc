"""How far a run has come, from its folder alone. Nothing is written, and no lock is taken."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from pipeline.chains.schedule import chain_name
from pipeline.cluster.keys import address_file_in
from pipeline.errors import InputError
from pipeline.files import plain
from pipeline.interface.table import columns, format_result
from pipeline.interface.watch.chains import HEADER, ChainStatus, census, chain_status, shortlist
from pipeline.store.folder import RunFolder
from pipeline.store.heartbeat import Heartbeat, read_heartbeat
from pipeline.store.records import FORMAT_VERSION, Latest
from pipeline.words import printable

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
    latest: Mapping[str, Latest | None]  # each chain's last saved draw
    result: dict[str, Any] | None  # as in result.json, final or so far
    final: bool

    @property
    def stage(self) -> str:
        if self.driver:
            return "preparing" if self.driver.preparing else "sampling"
        cut_short = any(chain.state == "stopped" for chain in self.chains)
        has_ended = self.final and self.result and self.result["finished"]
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
        if listed := shortlist(self.chains):
            parts.append(columns(HEADER, [chain.cells() for chain in listed], left=(0, 1, 2)))
            parts += [census(self.chains)] * (len(listed) < len(self.chains))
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
    if driver and driver.dashboard:
        with suppress(OSError):  # only the run's owner may read the token
            driver.dashboard = address_file_in(folder.cluster).read_text()
    if record is None:
        if not folder.heartbeat.is_file():
            folder.require_record()
        return Status(driver, [], {}, None, final=False)
    result = None
    with suppress(InputError):
        result = folder.read_result()
    final = result is not None
    failed = {
        chain_name(chain["chain"] - 1)
        for chain in (result or {}).get("chains", [])
        if chain["status"] == "failed"
    }
    saved = folder.read_state()
    if saved.migrated_stages is None and (driver or not final or saved.latest is None):
        from pipeline.interface.watch.so_far import read_so_far  # slow to import

        saved, result = read_so_far(folder, record, driver, result)
    latest, done = saved.latest or {}, {name: chain.rows for name, chain in saved.chains.items()}
    chains = [chain_status(saved, name, done.get(name, 0), latest[name], driver) for name in latest]
    chains = [replace(one, state="failed") if one.name in failed else one for one in chains]
    return Status(driver, chains, latest, result, final)
