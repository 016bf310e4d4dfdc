"""The two records that say what is in a run folder: `run.json` and `state.json`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, Field

from pipeline.chains.schedule import AS_STORED, Schedule, Stage, TraceKind
from pipeline.config.network import NetworkSettings
from pipeline.reduce.records import Pseudolikelihood

if TYPE_CHECKING:
    import numpy as np

    from pipeline.chains.trace import Trace
    from pipeline.config.load import Config

FORMAT_VERSION = 3


class RunRecord(BaseModel):
    """`run.json`: what is being fitted."""

    format_version: int = FORMAT_VERSION
    token: str  # random; keeps the workers of a discarded run out of this one's checkpoints
    identity: dict[str, Any]  # what must not change when the run goes on
    config: dict[str, Any]  # of the latest invocation, with absolute paths
    labels: list[str]
    observed: list[float] | None  # a large network's may be missing until there is a result
    network: dict[str, Any]
    warnings: list[str]

    @property
    def data_files(self) -> list[Path]:
        return NetworkSettings.model_validate(self.config.get("network", {})).data_files


def stored_config(config: "Config") -> dict[str, Any]:
    """Give the keys of `RunRecord.config`, which validate again wherever the folder is read."""
    # A profile's keys are among the section's own, and its file may not last.
    keys = config.model_dump(exclude_unset=True, exclude={"cluster": {"profile"}})
    return dict(json.loads(json.dumps(keys, default=str), parse_constant=_NOT_IN_JSON.get))


_NOT_IN_JSON = {"NaN": "nan", "Infinity": "inf", "-Infinity": "-inf"}


class Latest(BaseModel):
    """A chain's latest draw."""

    model_config = AS_STORED

    theta: list[float]
    dz: list[float]
    acceptance: float
    distance: float  # the largest |dz|, in rough standard deviations

    @staticmethod
    def of(row: "Trace", information: "np.ndarray", estimated: "np.ndarray") -> "Latest":
        return Latest(
            theta=row.theta.tolist(),
            dz=row.dz.tolist(),
            acceptance=float(row.extra("acceptance_rate")),
            distance=abs(row.dz[estimated] / information.diagonal() ** 0.5).max(),
        )


class Progress(BaseModel):
    """How far a chain or a side run has come."""

    model_config = AS_STORED

    rows: int = 0  # of its own trace
    kind: TraceKind = "plain"
    checksum: int = 0  # CRC-32 of those rows
    checkpoints: list[int] = Field(default_factory=list)  # by draw, the latest last
    seconds: float = 0.0  # of sampling
    diverged: str = ""
    summaries: dict[int, Any] = Field(default_factory=dict)  # of networks on its way, by draw


class SavedState(BaseModel):
    """`state.json`: the schedule, and how much of it is safely done."""

    model_config = AS_STORED

    format_version: int = FORMAT_VERSION
    schedule: Schedule = Schedule()
    # Kept, since what is planned on folds must not depend on one machine's last bits.
    pseudolikelihood: Pseudolikelihood | None = None
    chains: dict[str, Progress] = Field(default_factory=dict)
    # Of each chain of a fit that has ended, so that `status` need not read the traces.
    latest: dict[str, Latest | None] | None = None
    # In place of the schedule, what each chain of a migrated run went through. No planner sees it.
    migrated_stages: dict[str, list[Stage]] | None = None

    def own_stages(self, name: str) -> list[Stage]:
        return (self.migrated_stages or {}).get(name) or self.schedule.own_stages(name)
