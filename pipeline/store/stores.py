"""Where a run's state is kept: in a folder, or nowhere."""

import numpy as np

from pipeline.chains.checkpoints import Checkpoint, Checkpoints, InFiles
from pipeline.chains.schedule import TraceKind
from pipeline.store.folder import RunFolder
from pipeline.store.own_files import working_files
from pipeline.store.records import Progress, RunRecord, SavedState
from pipeline.store.traces import TraceStore


class Store:
    """The base class keeps only checkpoints, for a run that lives and ends in memory."""

    def __init__(self, checkpoints: Checkpoints) -> None:
        self.checkpoints = checkpoints

    def read_state(self) -> SavedState:
        return SavedState()

    def write_state(self, state: SavedState) -> None:
        pass

    def read_rows(self, name: str, progress: Progress) -> np.ndarray | None:
        """Give a chain's stored rows, or None if they are not what `progress` says."""
        return None

    def write_rows(self, name: str, rows: np.ndarray, first_new: int, kind: TraceKind) -> None:
        pass

    def remove_all_but(self, listed: set[Checkpoint]) -> None:
        """Delete the checkpoints that workers wrote, but whose results never arrived."""


class FolderStore(Store):
    checkpoints: InFiles

    def __init__(self, folder: RunFolder, record: RunRecord, of: RunFolder | None = None) -> None:
        """The prepared network is in the folder `of`, if that is another."""
        own = folder.work / "checkpoints" / record.token
        super().__init__(InFiles((of or folder).prepared, own))
        self.folder, self.traces = folder, TraceStore(folder.traces, record.labels)

    def read_state(self) -> SavedState:
        return self.folder.read_state()

    def write_state(self, state: SavedState) -> None:
        self.folder.write_state(state)

    def read_rows(self, name: str, progress: Progress) -> np.ndarray | None:
        return self.traces.read(name, progress)

    def write_rows(self, name: str, rows: np.ndarray, first_new: int, kind: TraceKind) -> None:
        self.traces.write(name, rows, first_new, kind)

    def remove_all_but(self, listed: set[Checkpoint]) -> None:
        found = set(working_files(self.checkpoints.folder.parent))
        for path in found - set(map(self.checkpoints.path, listed)):
            path.unlink(missing_ok=True)
