"""Where a segment finds the prepared network, and leaves its checkpoint: files, or memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ergm_kernels.graphs.constraints import Constraints
from ergm_kernels.graphs.graph import Graph, with_shared_lists
from ergm_kernels.model import Model
from ergm_kernels.sampling.moves import Moves
from pipeline.arrays import Record, is_mapped, load_record, save_records
from pipeline.errors import StorageError
from pipeline.files import DamagedFileError
from pipeline.preprocess.model.start import Prepared, Start


class Checkpoint(NamedTuple):
    name: str  # of the chain
    draws: int


class Checkpoints(ABC):
    """Keeps the prepared network and the checkpoints. A caller may change whatever it loads."""

    @abstractmethod
    def shared(self, name: str, kind: type[Record], mapped: bool = False, **unread: Any) -> Record:
        """A record of the prepared network. See `load_record`."""

    @abstractmethod
    def load(self, checkpoint: Checkpoint, name: str, kind: type[Record]) -> Record:
        """Read one record of a checkpoint, or raise DamagedFileError."""

    @abstractmethod
    def save(self, checkpoint: Checkpoint, **records: Any) -> None: ...

    @abstractmethod
    def remove(self, checkpoints: Iterable[Checkpoint]) -> None: ...

    def prepared(self, for_fold: bool = False) -> Prepared:
        kinds = {"model": Model, "moves": Moves, "rules": Constraints, "start": Start}
        return Prepared(*(self.shared(name, kind, for_fold) for name, kind in kinds.items()))

    def graph(self, for_fold: bool = False) -> Graph:
        """The observed graph. A fold changes few of its lists, and has its own list of arcs."""
        if not for_fold:
            return self.shared("graph", Graph)
        graph = self.neighbours()
        return with_shared_lists(graph) if is_mapped(graph.pool) else graph

    def neighbours(self) -> Graph:
        """The observed graph without its flat list of arcs, to be read but not changed."""
        return self.shared("graph", Graph, mapped=True, arcs=np.zeros((0, 2), np.uint32))


@dataclass(frozen=True)
class InFiles(Checkpoints):
    prepared_file: Path
    folder: Path

    def path(self, checkpoint: Checkpoint) -> Path:
        return self.folder / f"{checkpoint.name}-{checkpoint.draws}.npz"

    def shared(self, name: str, kind: type[Record], mapped: bool = False, **unread: Any) -> Record:
        try:
            return load_record(self.prepared_file, name, kind, mapped, **unread)
        except DamagedFileError as error:
            raise StorageError(
                f"Cannot read {error}. Every worker must see the run folder at this path; if they "
                "do, the command `run` rebuilds it."
            ) from None

    def load(self, checkpoint: Checkpoint, name: str, kind: type[Record]) -> Record:
        return load_record(self.path(checkpoint), name, kind)

    def save(self, checkpoint: Checkpoint, **records: Any) -> None:
        save_records(self.path(checkpoint), **records)

    def remove(self, checkpoints: Iterable[Checkpoint]) -> None:
        for checkpoint in checkpoints:
            self.path(checkpoint).unlink(missing_ok=True)


class InMemory(Checkpoints):
    def __init__(self, **shared: Any) -> None:
        self._shared = shared
        self._saved: dict[Checkpoint, dict[str, Any]] = {}

    def shared(self, name: str, kind: type[Record], mapped: bool = False, **unread: Any) -> Record:
        return deepcopy(self._shared[name])

    def load(self, checkpoint: Checkpoint, name: str, kind: type[Record]) -> Record:
        return deepcopy(self._saved[checkpoint][name])

    def save(self, checkpoint: Checkpoint, **records: Any) -> None:
        self._saved[checkpoint] = records

    def remove(self, checkpoints: Iterable[Checkpoint]) -> None:
        for checkpoint in checkpoints:
            del self._saved[checkpoint]
