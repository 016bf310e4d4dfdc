"""A run's plan and traces, in memory and in its folder."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.chains.plan import Leg, chain_name
from pipeline.chains.segment import SegmentResult, checkpoint_path
from pipeline.config.estimation import EstimationSettings
from pipeline.inference.evidence import Evidence, Fit
from pipeline.inference.losses import describe_divergence, with_losses
from pipeline.inference.planner import chain_count
from pipeline.model.start import Start
from pipeline.output.result import build_result
from pipeline.store.folder import RunFolder, RunRecord, TrackState
from pipeline.store.traces import TraceStore, checksum

_CHECKPOINTS_KEPT = 2


class Ledger:
    """Reading one changes nothing on disk. A *track* is a chain or a branch, by name."""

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
        for name in [*map(chain_name, self.chains), *self.state.plan.branches]:
            self._load(name)

    def track(self, name: str) -> TrackState:
        if name not in self.rows:
            self._load(name)
        return self.state.tracks[name]

    def legs(self, name: str) -> list[Leg]:
        plan = self.state.plan
        return plan.legs_of(plan.branches[name]) if name in plan.branches else plan.legs

    def fork(self, name: str) -> int:
        """The draw at which a track's own rows begin."""
        branches = self.state.plan.branches
        return branches[name].fork if name in branches else 0

    def is_finished(self, name: str) -> bool:
        track = self.track(name)
        planned = sum(leg.draws for leg in self.legs(name)) - self.fork(name)
        return bool(track.diverged) or track.rows >= planned

    def unfinished(self) -> list[str]:
        chains = [chain_name(chain) for chain in self.chains if chain not in self.failed]
        return [name for name in [*chains, *self.state.plan.branches] if not self.is_finished(name)]

    def diverged(self) -> dict[int, str]:
        reasons = {chain: self.track(chain_name(chain)).diverged for chain in self.chains}
        return {chain: why for chain, why in reasons.items() if why}

    def evidence(self) -> Evidence:
        out, plan = {*self.failed, *self.diverged()}, self.state.plan
        lost = {name: self.track(name).diverged for name in plan.branches}
        return Evidence(
            self.record.labels,
            self.start,
            self.settings,
            plan,
            {chain: self.rows[chain_name(chain)] for chain in self.chains if chain not in out},
            {name: self.rows[name] for name in plan.branches},
            {name: why for name, why in lost.items() if why},
        )

    def result(self, fit: Fit) -> dict[str, Any]:
        """The contents of result.json."""
        names = [chain_name(chain) for chain in self.chains]
        fit = with_losses(fit, len(names), self.diverged(), self.failed)
        tracks, rows = [self.track(name) for name in names], [self.rows[name] for name in names]
        return build_result(self.record, self.evidence(), fit, tracks, rows, self.failed)

    def save(self) -> None:
        self.folder.write_state(self.state)

    def add(self, name: str, result: SegmentResult) -> None:
        """Record a segment: its rows first, then the state that makes them count."""
        track, fork = self.track(name), self.fork(name)
        kept = max(result.first_draw - fork, 0)
        new = result.rows[max(fork - result.first_draw, 0) :]
        rows = self.rows[name] = np.concatenate([self.rows[name][:kept], new])
        self.store.write(name, rows, kept)
        track.checksum = checksum(new, track.checksum) if kept == track.rows else checksum(rows)
        track.rows = len(rows)
        track.seconds += result.sampling_seconds
        before = track.checkpoints
        if result.divergence:
            track.diverged = describe_divergence(result.divergence, self.record.labels)
            track.checkpoints = []
        else:
            track.checkpoints = [*before, result.first_draw + len(result.rows)][-_CHECKPOINTS_KEPT:]
        self.save()
        for draws in set(before) - set(track.checkpoints):
            checkpoint_path(self.folder.checkpoints(self.record), name, draws).unlink(
                missing_ok=True
            )

    def prune(self, finished: bool = False) -> None:
        """Delete the checkpoints that the state does not list; when `finished`, the branches' too."""
        if finished:
            for name, track in self.state.tracks.items():
                track.checkpoints = [] if name in self.state.plan.branches else track.checkpoints
            self.save()
        folder = self.folder.checkpoints(self.record)
        tracks: Mapping[str, TrackState] = self.state.tracks
        listed = {
            checkpoint_path(folder, name, draws)
            for name, track in tracks.items()
            for draws in track.checkpoints
        }
        for path in set(folder.parent.glob("*/*")) - listed:
            path.unlink(missing_ok=True)

    def _load(self, name: str) -> None:
        rows = self.store.read(name, self.state.tracks.setdefault(name, TrackState()))
        if rows is None:
            self.damaged.append(name)
            self.state.tracks[name] = TrackState()
            rows = self.store.read(name, TrackState())
        assert rows is not None
        self.rows[name] = rows
