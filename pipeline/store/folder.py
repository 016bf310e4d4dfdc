"""The layout of a run folder, and opening it to read or to write.

Only the driver that holds the lock writes the records and the traces. Workers write checkpoints,
under names that count for nothing until `state.json` lists them.
"""

import json
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from pydantic import BaseModel

from pipeline.errors import InputError, PipelineError, StorageError
from pipeline.files import json_text, rename, replacing, storing, write_text
from pipeline.privacy import OWNER, Audience
from pipeline.store.layout import (
    FIGURES,
    FOLDERS,
    GOF,
    GOF_FIGURES,
    LOCK,
    RESULTS,
    SAMPLE,
    VIEWS,
    WORKING,
)
from pipeline.store.own_files import OwnFiles, remove_working_files
from pipeline.store.records import FORMAT_VERSION, RunRecord, SavedState

Stored = TypeVar("Stored", bound=BaseModel)


class RunFolder:
    """Reading changes nothing, whatever the format. Taking the lock migrates an older folder."""

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self.files = OwnFiles(self.root)
        self.traces = self.root / "traces.zarr"
        self.work = self.root / "work"
        self.cluster = self.work / "cluster"
        self.heartbeat = self.work / "driver.json"

    @property
    def prepared(self) -> Path:
        path = self.work / "prepared.npz"
        return _migration().readable_network(path) if self._is_older() else path

    def require_free(self, outputs: Sequence[str], data: Sequence[Path] = ()) -> None:
        """Refuse if a file of the user's is in the way of the `outputs`."""
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"{self.root} is a file. Give --out a folder.")
        is_used = any(
            (self.root / name).exists() for name in ("run.json", "work", "description.json")
        )
        if self._is_older() or (is_used and not self.files.record.exists()):
            with storing(self.files.record):
                _migration().recognise_files(self.files)
        self.files.require_free(outputs, data)

    @contextmanager
    def opened(self, outputs: Sequence[str], data: Sequence[Path] | None) -> Iterator[OwnFiles]:
        """Get ready to write the `outputs`. Without `data`, the network was in memory."""
        self.require_free(outputs, data or ())
        created = [path for path in (self.root, *self.root.parents) if not path.exists()]
        places = [self.root, *(self.root / name for name in FOLDERS)]
        self.files.begin(OWNER if data is None else Audience.of([*data, *self.sources()], places))
        try:
            yield self.files
        except InputError:
            if created and set(self.root.iterdir()) <= {self.work, self.files.record}:
                shutil.rmtree(self.root, ignore_errors=True)
                with suppress(OSError):
                    for path in created[1:]:
                        path.rmdir()
            raise
        finally:
            self.files.restrict()

    @contextmanager
    def locked(
        self, outputs: Sequence[str] = (), data: Sequence[Path] | None = ()
    ) -> Iterator[None]:
        """Get ready to write the `outputs`, and keep every other such command out."""
        from pipeline.store.lock import lock_held  # slow to import, and `status` takes no lock

        with self.opened([*outputs, *LOCK], data) as files:
            files.reserve(*LOCK)
            with lock_held(self.work / "lock", self.work / "lock.json"):
                with storing(self.root):
                    files.tidy(but=LOCK)
                    if self._is_older() or any(self.work.glob("*/batch.json")):
                        _migration().migrate(files)
                yield

    def sources(self) -> list[Path]:
        """List the files that say who may read whatever else is made from this folder."""
        paths = [self.files.record]
        with suppress(PipelineError, ValueError):
            paths += [self.root / "run.json", *self.require_record().data_files]
        return paths

    def report_files(self, with_gof: bool = False) -> list[str]:
        with_gof = with_gof or (self.root / "gof" / "result.json").is_file()
        return ["report.html", *FIGURES, *GOF_FIGURES * with_gof]

    def copy_to(self, other: Path) -> None:
        """Copy the whole folder, and let nobody read the copy who cannot read the original."""
        audience = Audience.of(self.sources(), [other])
        other.parent.mkdir(parents=True, exist_ok=True)
        for place, _, names in os.walk(self.root, followlinks=True):
            for path in (Path(place, name) for name in names):
                with replacing(other / path.relative_to(self.root), audience) as file:
                    Audience.of([path], [other]).restrict(Path(file.name))
                    with path.open("rb") as original:
                        shutil.copyfileobj(original, file)

    def read_record(self) -> RunRecord | None:
        return self._read("run.json", RunRecord)

    def require_record(self) -> RunRecord:
        if (record := self.read_record()) is None:
            raise InputError(f"{self.root} is not a run's folder: it has no run.json.")
        return record

    def write_record(self, record: RunRecord) -> None:
        self._write("run.json", json_text(record.model_dump()))

    def read_state(self) -> SavedState:
        return self._read("state.json", SavedState) or SavedState()

    def write_state(self, state: SavedState) -> None:
        self._write("state.json", state.model_dump_json())

    def read_result(self) -> dict[str, Any]:
        self.require_record()
        with suppress(OSError, ValueError, KeyError, TypeError):
            if (result := self._keys("result.json"))["estimates"]:
                return result
        raise InputError(
            f"The run in {self.root} has no result yet. Finish it with the command `run`."
        )

    def discard_results(self) -> None:
        self.files.remove(*RESULTS, "figures/*", *GOF)
        with storing(self.traces):
            for name in VIEWS:
                remove_working_files(self.traces / name)

    def discard_results_unlike(self, result: dict[str, Any]) -> None:
        """Delete the results of other estimates, as after fewer chains were asked for."""
        with suppress(InputError):
            if self.read_result()["estimates"] != result["estimates"]:
                self.discard_results()

    def discard_run(self) -> None:
        """Delete the run's work and results. A record that cannot be read is kept."""
        for name, read in (("state.json", self.read_state), ("run.json", self.read_record)):
            try:
                read()
            except PipelineError:
                with storing(self.root / name):
                    rename(self.root / name, self.root / f"{name}.{secrets.token_hex(2)}.unread")
        self.discard_results()
        self.files.remove("work/criteria/", SAMPLE, *WORKING)

    def discard_migrated_chains(self) -> None:
        self.discard_results()
        with storing(self.traces):
            _migration().set_traces_aside(self.traces)
        self.write_state(SavedState())

    def _write(self, name: str, text: str) -> None:
        write_text(self.root / name, text, self.files.audience, durable=True)

    def _is_older(self) -> bool:
        with suppress(OSError, ValueError, KeyError, TypeError):
            keys = json.loads((self.root / "run.json").read_bytes())
            return bool(keys["token"] and keys["format_version"] < FORMAT_VERSION)
        return False

    def _keys(self, name: str) -> dict[str, Any]:
        path = self.root / name
        keys = dict(json.loads(path.read_bytes()))
        if (version := keys.get("format_version", 0)) > FORMAT_VERSION:
            raise InputError(f"{path} was written by a later version. Upgrade ergm-pipeline.")
        return keys if version == FORMAT_VERSION else _migration().converted(path, keys)

    def _read(self, name: str, kind: type[Stored]) -> Stored | None:
        try:
            return kind.model_validate(self._keys(name))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except PermissionError as error:
            raise StorageError(f"Cannot read {self.root / name}: {error.strerror}.") from None
        except (OSError, ValueError, KeyError, AttributeError, TypeError):
            raise StorageError(
                f"{self.root / name} cannot be read. If it is a run's, start again with --fresh."
            ) from None


def _migration() -> ModuleType:
    from pipeline.store import migration  # slow to import, and seldom needed

    return migration
