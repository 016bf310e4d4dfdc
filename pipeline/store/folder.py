"""The layout of a run folder, its lock, and the two records that say what is in it.

Only the driver that holds the lock writes the records and the traces. Workers write checkpoints,
under names that count for nothing until `state.json` lists them.
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, Field

from pipeline.chains.schedule import AS_STORED, Schedule, TraceKind
from pipeline.errors import InputError, StorageError
from pipeline.files import PARTIAL, RESULTS, storing, write_json, write_text
from pipeline.reduce.pseudolikelihood.record import Pseudolikelihood

if TYPE_CHECKING:
    from pipeline.config.load import Config

FORMAT_VERSION = 2
Stored = TypeVar("Stored", bound=BaseModel)

# The groups of traces.zarr that are written with the result.
VIEWS = ("posterior", "sample_stats", "warmup_posterior", "warmup_sample_stats")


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
    # Folders that bear a result's name but were here first, and so are never deleted.
    foreign: list[str] = Field(default_factory=list)


def stored_config(config: "Config") -> dict[str, Any]:
    """Keys for `RunRecord.config`, which validate again wherever the folder is read."""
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

    schedule: Schedule = Schedule()
    # Kept, since what is planned on folds must not depend on one machine's last bits.
    pseudolikelihood: Pseudolikelihood | None = None
    chains: dict[str, Progress] = Field(default_factory=dict)
    # Of each chain of a fit that has ended, so that `status` need not read the traces.
    latest: dict[str, Latest | None] | None = None


class RunFolder:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self.traces = self.root / "traces.zarr"
        self.work = self.root / "work"
        self.prepared = self.work / "prepared.npz"
        self.cluster = self.work / "cluster"
        self.heartbeat = self.work / "driver.json"

    @contextmanager
    def locked(self) -> Iterator[None]:
        from pipeline.store.lock import lock_held  # slow to import, and `status` takes no lock

        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"{self.root} is a file. Give --out a folder.")
        created = [path for path in (self.root, *self.root.parents) if not path.exists()]
        try:
            with lock_held(self.work / "lock", self.heartbeat):
                yield
        except InputError:
            if created and list(self.root.iterdir()) == [self.work]:
                shutil.rmtree(self.work, ignore_errors=True)
                with suppress(OSError):
                    for path in created:
                        path.rmdir()
            raise

    def read_record(self) -> RunRecord | None:
        return self._read("run.json", RunRecord)

    def require_record(self) -> RunRecord:
        if (record := self.read_record()) is None:
            raise InputError(f"{self.root} is not a run's folder: it has no run.json.")
        return record

    def write_record(self, record: RunRecord) -> None:
        write_json(self.root / "run.json", record.model_dump(), durable=True)

    def read_state(self) -> SavedState:
        return self._read("state.json", SavedState) or SavedState()

    def write_state(self, state: SavedState) -> None:
        write_text(self.root / "state.json", state.model_dump_json(by_alias=True), durable=True)

    def read_result(self) -> dict[str, Any]:
        self.require_record()
        try:
            return dict(json.loads((self.root / "result.json").read_bytes()))
        except (OSError, ValueError):
            raise InputError(
                f"The run in {self.root} has no result yet. Finish it with the command `run`."
            ) from None

    def discard_results(self) -> None:
        foreign = self.foreign_folders()
        ours = [name for name in RESULTS if name not in foreign]
        self.remove(*ours, *(f"traces.zarr/{name}" for name in VIEWS))

    def discard_results_unlike(self, result: dict[str, Any]) -> None:
        """Fewer chains, say, change the estimates without any sampling, and so outdate `gof`."""
        with suppress(InputError):
            if self.read_result().get("estimates") != result["estimates"]:
                self.discard_results()

    def foreign_folders(self) -> list[str]:
        """Folders such as `figures` that the user had here before any run."""
        with suppress(InputError, StorageError):
            if record := self.read_record():
                return record.foreign
        return [name for name in RESULTS if (self.root / name).is_dir()]

    def discard_run(self) -> None:
        """Remove what a run wrote, and nothing else."""
        self.discard_results()
        self.remove("state.json", "traces.zarr", "work/checkpoints", "work/prepared.npz")
        self.remove("work/criteria", "run.json")

    def remove(self, *names: str) -> None:
        for path in (self.root / name for name in names):
            with storing(path):
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                else:
                    path.unlink(missing_ok=True)

    def remove_partial_files(self) -> None:
        for pattern in (f"*.????????{PARTIAL}", f"work/*{PARTIAL}", f"traces.zarr/**/*{PARTIAL}"):
            for path in self.root.glob(pattern):
                path.unlink(missing_ok=True)

    def _read(self, name: str, kind: type[Stored]) -> Stored | None:
        path = self.root / name
        try:
            keys = json.loads(path.read_bytes())
            if keys.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
                raise InputError(f"{path} was written by a later version. Upgrade ergm-pipeline.")
            return kind.model_validate(keys)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError, AttributeError, TypeError):
            raise StorageError(f"{path} cannot be read. Start again with --fresh.") from None
