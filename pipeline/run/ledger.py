"""A run's plan and traces, in memory and in its folder."""

from pathlib import Path
from typing import Any

import numpy as np

from pipeline.chains.plan import Leg, Plan, chain_name
from pipeline.chains.segment import SegmentResult, checkpoint_path
from pipeline.config.estimation import EstimationSettings
from pipeline.inference.evidence import Evidence, Fit
from pipeline.inference.losses import describe_divergence, with_losses
from pipeline.inference.planner import chain_count, may_use_folds
from pipeline.model.start import Start
from pipeline.output.result import build_result
from pipeline.store.folder import RunFolder, RunRecord, TrackState
from pipeline.store.traces import TraceStore, checksum

_CHECKPOINTS_KEPT = 2


def wanted_tracks(plan: Plan, settings: EstimationSettings, n_chains: int) -> list[str]:
    """A folder may also hold work that was planned for other settings."""
    whole = [*map(chain_name, range(n_chains)), *plan.branches] if n_chains else []
    return whole + list(plan.fold_chains) * may_use_folds(settings)


class Ledger:
    """Reading one changes nothing on disk. A *track* is any chain or branch, by name."""

    def __init__(
        self, folder: RunFolder, record: RunRecord, start: Start, settings: EstimationSettings
    ) -> None:
        self.folder, self.record, self.start, self.settings = folder, record, start, settings
        self.chains = range(chain_count(settings, start.n_arcs))
        self.state = folder.read_state()
        self.store = TraceStore(folder.traces, record.labels)
        self.failed: dict[int, str] = {}  # chains given up in this invocation
        self.damaged: list[str] = []  # tracks whose stored rows were not usable
        self.rows: dict[str, np.ndarray] = {}
        self.unsaved = False
        self._first_unwritten: dict[str, int] = {}  # by track, the row
        self._superseded: set[Path] = set()  # checkpoints that the saved state may still list
        plan = self.state.plan
        for name in [*map(chain_name, self.chains), *plan.branches, *plan.fold_chains]:
            self._load(name)

    def track(self, name: str) -> TrackState:
        if name not in self.rows:
            self._load(name)
        return self.state.tracks[name]

    def legs(self, name: str) -> list[Leg]:
        return self.state.plan.legs_of(name)

    def fork(self, name: str) -> int:
        return self.state.plan.fork(name)

    def is_finished(self, name: str) -> bool:
        track = self.track(name)
        planned = sum(leg.draws for leg in self.state.plan.own_legs(name))
        return bool(track.diverged) or track.rows >= planned

    def unfinished(self) -> list[str]:
        failed = set(map(chain_name, self.failed))
        names = wanted_tracks(self.state.plan, self.settings, len(self.chains))
        return [name for name in names if name not in failed and not self.is_finished(name)]

    def diverged(self) -> dict[int, str]:
        reasons = {chain: self.track(chain_name(chain)).diverged for chain in self.chains}
        return {chain: why for chain, why in reasons.items() if why}

    def evidence(self) -> Evidence:
        out, plan = {*self.failed, *self.diverged()}, self.state.plan
        lost = {name: self.track(name).diverged for name in [*plan.branches, *plan.fold_chains]}
        return Evidence(
            self.record.labels,
            self.start,
            self.settings,
            plan,
            {chain: self.rows[chain_name(chain)] for chain in self.chains if chain not in out},
            {name: self.rows[name] for name in lost},
            {name: why for name, why in lost.items() if why},
            2 * len(self.diverged()) > len(self.chains),
        )

    def result(self, fit: Fit) -> dict[str, Any]:
        """The contents of result.json."""
        fit = with_losses(fit, len(self.chains), self.diverged(), self.failed)
        evidence, whole = self.evidence().behind(fit), fit.n_folds == 1
        names = [
            chain_name(k, evidence.n_folds) for k in (self.chains if whole else evidence.chains)
        ]
        tracks, rows = [self.track(name) for name in names], [self.rows[name] for name in names]
        return build_result(self.record, evidence, fit, tracks, rows, self.failed if whole else {})

    def follow(self, plan: Plan) -> None:
        self.state.plan, self.unsaved = plan, True

    def add(self, name: str, result: SegmentResult) -> None:
        """Take in a segment. Nothing is written until `save`, so the next task need not wait."""
        track, fork = self.track(name), self.fork(name)
        kept = max(result.first_draw - fork, 0)
        new = result.rows[max(fork - result.first_draw, 0) :]
        rows = self.rows[name] = np.concatenate([self.rows[name][:kept], new])
        track.checksum = checksum(new, track.checksum) if kept == track.rows else checksum(rows)
        track.rows = len(rows)
        track.seconds += result.sampling_seconds
        before = self._checkpoints_of(name)
        if result.divergence:
            track.diverged = describe_divergence(result.divergence, self.record.labels)
            track.checkpoints = []
        else:
            draws = result.first_draw + len(result.rows)
            track.checkpoints = [*track.checkpoints, draws][-_CHECKPOINTS_KEPT:]
        self._superseded = (self._superseded | before) - self._checkpoints_of(name)
        self._first_unwritten[name] = min(kept, self._first_unwritten.get(name, kept))
        self.unsaved = True

    def save(self) -> None:
        """The rows first, then the state that makes them count, and only then any deleting."""
        for name, first in self._first_unwritten.items():
            self.store.write(name, self.rows[name], first)
        self.folder.write_state(self.state)
        for path in self._superseded:
            path.unlink(missing_ok=True)
        self._first_unwritten, self._superseded, self.unsaved = {}, set(), False

    def prune(self, finished: bool = False) -> None:
        """Delete the checkpoints that count for nothing; call it while no task runs.

        When `finished`, so do the branches', and all but the last of each fold's.
        """
        if finished:
            for name in self.state.plan.branches:
                self.track(name).checkpoints = []
            for name in self.state.plan.fold_chains:
                del self.track(name).checkpoints[:-1]
            self.save()
        listed = self._superseded.union(*map(self._checkpoints_of, self.state.tracks))
        for path in set(self.folder.checkpoints(self.record).parent.glob("*/*")) - listed:
            path.unlink(missing_ok=True)

    def _checkpoints_of(self, name: str) -> set[Path]:
        folder = self.folder.checkpoints(self.record)
        return {checkpoint_path(folder, name, n) for n in self.state.tracks[name].checkpoints}

    def _load(self, name: str) -> None:
        rows = self.store.read(name, self.state.tracks.setdefault(name, TrackState()))
        if rows is None:
            self.damaged.append(name)
            self.state.tracks[name] = TrackState()
            rows = self.store.read(name, TrackState())
        assert rows is not None
        self.rows[name] = rows
