"""How far a simulation has come, from its folder alone."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.interface.table import columns
from pipeline.interface.watch.chains import MOST_LISTED
from pipeline.store.heartbeat import Heartbeat, read_heartbeat
from pipeline.store.records import FORMAT_VERSION
from pipeline.store.simulation_state import SimulationState, heartbeat_file, read_simulation
from pipeline.words import counted, printable, rounded

_STAGES = {
    "sampling": "The simulation is running",
    "finished": "The simulation has finished",
    "stopped": "The simulation was stopped before its end",
}


@dataclass(frozen=True)
class SimulationStatus:
    driver: Heartbeat | None
    state: SimulationState

    @property
    def stage(self) -> str:
        has_ended = self.state.drawn == self.state.asked and not self.state.reason
        return "sampling" if self.driver else "finished" if has_ended else "stopped"

    @property
    def proposals(self) -> int:
        return sum(chain.proposals for chain in self.state.chains.values())

    def as_json(self) -> dict[str, Any]:
        driver, state = self.driver, self.state
        shown = {"phase", "sweeps", "proposals", "ties", "networks"}
        return {
            "format_version": FORMAT_VERSION,
            "stage": self.stage,
            "running": driver is not None,
            "driver": driver and driver.model_dump(include={"host", "pid", "dashboard"}),
            "proposals": self.proposals,
            "networks": state.drawn,
            "planned": state.asked,
            "reason": state.reason or None,
            "chains": [{"name": k} | c.model_dump(include=shown) for k, c in state.chains.items()],
        }

    def as_text(self) -> str:
        state, running = self.state, self.driver.running if self.driver else []
        lines = [f"{_STAGES[self.stage]}."]
        if self.driver:
            lines.append(f"Driver: process {self.driver.pid} on {self.driver.host}")
        elif self.stage == "stopped":
            lines.append(state.reason or "The same `simulate` command goes on with it.")
        lines.append(
            f"It has drawn {state.drawn:,} of {counted(state.asked, 'network')}, and "
            f"{self.proposals:,} proposals are safely checkpointed."
        )
        rows = [
            (
                name,
                c.phase,
                f"{c.sweeps:,.0f}",
                rounded(c.proposals),
                f"{c.ties:,}",
                str(c.networks),
            )
            for name, c in sorted(state.chains.items(), key=lambda item: item[0] not in running)
            if c.ties is not None
        ]
        header = ("chain", "phase", "sweeps", "proposals", "ties", "networks")
        parts = [printable("\n".join(lines))]
        parts += [columns(header, rows[:MOST_LISTED], left=(0, 1))] * bool(rows)
        parts += [f"Not all of the {len(rows):,} chains are listed."] * (len(rows) > MOST_LISTED)
        return "\n\n".join(parts)


def simulation_status(root: Path) -> SimulationStatus | None:
    """Find the simulation in a folder, or in the one that `simulate` makes within a run's."""
    found = [
        SimulationStatus(read_heartbeat(heartbeat_file(folder)), state)
        for folder in (root, root / "simulated")
        if (state := read_simulation(folder))
    ]
    return max(found, key=lambda status: status.driver is not None, default=None)
