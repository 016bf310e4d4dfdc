"""A chain or a branch as a sequence of tasks for the cluster."""

import math
import time
from collections.abc import Callable
from functools import partial

from pipeline.chains.plan import chain_name
from pipeline.chains.segment import Segment, SegmentResult, checkpoint_path, run_segment
from pipeline.run.ledger import Ledger


class Clock:
    """How long the next segment may last."""

    def __init__(self, n_arcs: int, max_time: float | None) -> None:
        limit = max_time or math.inf
        self._deadline = time.monotonic() + limit
        # Long beside a checkpoint's cost, and short enough for every chain to get a turn.
        self._usual = min(max(3.0, 2e-6 * n_arcs), max(limit / 3, 0.2))

    def seconds(self) -> float:
        return min(self._usual, self._deadline - time.monotonic())

    @property
    def is_up(self) -> bool:
        return self.seconds() <= 0


class Track:
    def __init__(
        self, name: str, ledger: Ledger, clock: Clock, warn: Callable[[str], None]
    ) -> None:
        self.name = name
        self._ledger, self._clock, self._warn = ledger, clock, warn
        branch = ledger.state.plan.branches.get(name)
        self._fold = ledger.state.plan.fold_chains.get(name)
        numbers = {chain_name(chain): chain for chain in ledger.chains}
        self._chain = branch.chain if branch else self._fold.number if self._fold else numbers[name]
        self._fork = branch.fork if branch else None
        self._sent_from: tuple[str, int] | None = None

    def next_task(self) -> Callable[[], SegmentResult] | None:
        ledger = self._ledger
        if ledger.is_finished(self.name) or self._clock.is_up:
            return None
        folder = ledger.folder.checkpoints(ledger.record)
        self._sent_from = resume = self._latest_checkpoint()
        segment = Segment(
            name=self.name,
            chain=self._chain,
            seed=ledger.settings.seed,
            paper=ledger.settings.paper,
            legs=ledger.legs(self.name),
            fork=self._fork,
            prepared=ledger.folder.prepared,
            checkpoint=checkpoint_path(folder, *resume) if resume else None,
            folder=folder,
            seconds=self._clock.seconds(),
            fold=self._fold,
        )
        return partial(run_segment, segment)

    def completed(self, result: SegmentResult) -> None:
        if result.damaged and self._sent_from:
            owner, draws = self._sent_from
            track = self._ledger.track(owner)
            track.checkpoints = [other for other in track.checkpoints if other != draws]
            self._warn(f"A checkpoint of {owner} is damaged or gone; its draws are made again.")
        elif len(result.rows) or result.divergence:
            self._ledger.add(self.name, result)

    def _latest_checkpoint(self) -> tuple[str, int] | None:
        """Whose it is, and its draw. A branch that has none starts from its chain's."""
        if own := self._ledger.track(self.name).checkpoints:
            return self.name, own[-1]
        if self._fork is None:
            return None
        parent = chain_name(self._chain)
        shared = [draws for draws in self._ledger.track(parent).checkpoints if draws <= self._fork]
        return (parent, shared[-1]) if shared else None
