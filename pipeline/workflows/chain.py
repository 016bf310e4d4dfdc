"""A chain as a sequence of tasks, each of which goes on from its latest checkpoint."""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

from pipeline.chains.checkpoints import Checkpoint
from pipeline.chains.schedule import chain_name
from pipeline.chains.segment import Segment, SegmentResult, run_segment
from pipeline.cluster.task import should_stop
from pipeline.store.state import RunState


class Clock:
    """How long the next segment may last."""

    def __init__(self, n_arcs: int, max_time: float | None) -> None:
        limit = max_time or math.inf
        self._deadline = time.monotonic() + limit
        # Long beside a checkpoint's cost, and short enough for every chain to get a turn.
        self._usual, self._longest = max(3.0, 2e-6 * n_arcs), max(limit / 3, 0.2)

    def allow_for(self, saving: float) -> None:
        """The driver hands out no task while it saves, so slow saves call for fewer segments."""
        self._usual = max(self._usual, min(5 * saving, 60))

    def seconds(self) -> float:
        return min(self._usual, self._longest, self._deadline - time.monotonic())

    def is_up(self) -> bool:
        return self.seconds() <= 0 or should_stop()


@dataclass
class Chain:
    segment: Segment  # all but its checkpoint and seconds
    state: RunState
    clock: Clock
    warn: Callable[[str], None]
    after: Collection[str] = ()
    _sent_from: Checkpoint | None = None

    @property
    def name(self) -> str:
        return self.segment.name

    def next_task(self) -> Callable[[], SegmentResult] | None:
        if self.state.is_finished(self.name) or self.clock.is_up():
            return None
        self._sent_from, seconds = self._latest_checkpoint(), self.clock.seconds()
        return partial(
            run_segment, replace(self.segment, checkpoint=self._sent_from, seconds=seconds)
        )

    def completed(self, result: SegmentResult) -> None:
        if result.damaged and self._sent_from:
            owner, draws = self._sent_from
            progress = self.state.progress(owner)
            progress.checkpoints = [other for other in progress.checkpoints if other != draws]
            self.warn(f"A checkpoint of {owner} is damaged or gone; its draws are made again.")
        elif len(result.rows) or result.divergence:
            self.state.add(self.name, result)

    def _latest_checkpoint(self) -> Checkpoint | None:
        """The checkpoint to go on from. A side run that has none starts from its chain's."""
        if own := self.state.progress(self.name).checkpoints:
            return Checkpoint(self.name, own[-1])
        if not (fork := self.state.schedule.fork(self.name)):
            return None
        parent = chain_name(self.segment.chain)
        shared = [draws for draws in self.state.progress(parent).checkpoints if draws <= fork]
        return Checkpoint(parent, shared[-1]) if shared else None
