"""A schedule, and the rows and checkpoints of its chains. A chain may be a side run or a fold's."""

from collections.abc import Sequence

import numpy as np

from pipeline.chains.checkpoints import Checkpoint
from pipeline.chains.schedule import Schedule
from pipeline.chains.segment import SegmentResult
from pipeline.chains.trace import Trace
from pipeline.reduce.losses import describe_divergence
from pipeline.store.records import Progress
from pipeline.store.stores import Store
from pipeline.store.traces import checksum

_CHECKPOINTS_KEPT = 2


class RunState:
    """A run's schedule and the progress of its chains. Making one changes nothing stored."""

    def __init__(self, store: Store, labels: Sequence[str]) -> None:
        self.store, self.labels, self.saved = store, list(labels), store.read_state()
        self.damaged: list[str] = []  # chains whose stored rows were not usable
        self.unsaved = False
        self._rows: dict[str, np.ndarray] = {}
        self._first_unwritten: dict[str, int] = {}  # by chain, the row
        self._superseded: set[Checkpoint] = set()  # which the stored state may still list
        for name, progress in list(self.saved.chains.items()):
            if progress.rows and (rows := store.read_rows(name, progress)) is not None:
                self._rows[name] = rows
            elif progress.rows:
                self.damaged.append(name)
                self.forget(name)

    @property
    def schedule(self) -> Schedule:
        return self.saved.schedule

    def progress(self, name: str) -> Progress:
        return self.saved.chains.setdefault(name, Progress())

    def rows(self, name: str) -> np.ndarray:
        return self._rows.get(name, np.empty((0, Trace.width(len(self.labels)))))

    def is_finished(self, name: str) -> bool:
        progress = self.progress(name)
        planned = sum(stage.draws for stage in self.schedule.own_stages(name))
        return bool(progress.diverged) or progress.rows >= planned

    def unfinished(self) -> list[str]:
        return [name for name in self.schedule.side_runs if not self.is_finished(name)]

    def follow(self, schedule: Schedule) -> None:
        self.saved.schedule, self.unsaved = schedule, True

    def forget(self, name: str) -> None:
        self.saved.chains[name] = Progress()
        self._rows.pop(name, None)

    def add(self, name: str, result: SegmentResult) -> None:
        """Take in a segment. Nothing is written until `save`, so the next task need not wait."""
        progress, fork = self.progress(name), self.schedule.fork(name)
        kept = max(result.first_draw - fork, 0)
        new = result.rows[max(fork - result.first_draw, 0) :]
        rows = self._rows[name] = np.concatenate([self.rows(name)[:kept], new]) if kept else new
        is_appended = kept == progress.rows
        progress.checksum = checksum(new, progress.checksum) if is_appended else checksum(rows)
        progress.rows, progress.kind = len(rows), result.kind
        progress.seconds += result.sampling_seconds
        progress.summaries |= result.summaries
        before = self._checkpoints_of(name)
        if result.divergence:
            progress.diverged = describe_divergence(result.divergence, self.labels)
            progress.checkpoints = []
        else:
            draws = result.first_draw + len(result.rows)
            progress.checkpoints = [*progress.checkpoints, draws][-_CHECKPOINTS_KEPT:]
        self._superseded = (self._superseded | before) - self._checkpoints_of(name)
        self._first_unwritten[name] = min(kept, self._first_unwritten.get(name, kept))
        self.unsaved = True

    def save(self) -> None:
        """Write the rows, then the state that makes them count, and only then delete anything."""
        for name, first in self._first_unwritten.items():
            self.store.write_rows(name, self._rows[name], first, self.progress(name).kind)
        self.store.write_state(self.saved)
        self.store.checkpoints.remove(self._superseded)
        self._first_unwritten, self._superseded, self.unsaved = {}, set(), False

    def prune(self) -> None:
        """Delete the checkpoints that count for nothing; call it while no task runs."""
        listed = self._superseded.union(*map(self._checkpoints_of, self.saved.chains))
        self.store.remove_all_but(listed)

    def _checkpoints_of(self, name: str) -> set[Checkpoint]:
        return {Checkpoint(name, draws) for draws in self.progress(name).checkpoints}
