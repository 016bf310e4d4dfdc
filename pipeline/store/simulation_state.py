"""`work/simulate/state.json`: how far a simulation's chains have safely come."""

from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, Field

from pipeline.files import write_text


class ChainState(BaseModel):
    phase: str = "burn-in"
    proposals: int = 0
    sweeps: float = 0.0
    ties: int | None = None
    networks: int = 0
    is_saved: bool = False  # a checkpoint is named after its proposals
    # Of the statistics, in the last stage of the burn-in.
    mean: list[float] = Field(default_factory=list)
    sd: list[float] = Field(default_factory=list)


class SimulationState(BaseModel):
    asked: int = 0  # networks
    drawn: int = 0
    reason: str = ""  # why the latest command stopped by itself
    chains: dict[str, ChainState] = Field(default_factory=dict)


def state_file(root: Path) -> Path:
    return root / "work" / "simulate" / "state.json"


def heartbeat_file(root: Path) -> Path:
    """A simulation has a heartbeat of its own, since it may share its folder with a fit."""
    return state_file(root).with_name("driver.json")


def read_simulation(root: Path) -> SimulationState | None:
    with suppress(OSError, ValueError):
        return SimulationState.model_validate_json(state_file(root).read_bytes())
    return None


def write_simulation(root: Path, state: SimulationState) -> None:
    write_text(state_file(root), state.model_dump_json(), durable=True)
