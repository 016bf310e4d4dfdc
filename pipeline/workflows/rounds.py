"""Rounds of sampling: the chains finish the schedule, and `reduce` makes the next one."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from pipeline.chains.segment import Segment
from pipeline.cluster.work import Executor, Once, Task, Work
from pipeline.errors import ClusterError
from pipeline.store.state import RunState
from pipeline.words import counted
from pipeline.workflows.chain import Chain, Clock
from pipeline.workflows.reporter import Reporter

PREPARE = "prepare"  # the name of the work that writes the prepared network


class Rounds(ABC):
    def __init__(
        self, state: RunState, executor: Executor, memory: int, clock: Clock, reporter: Reporter
    ) -> None:
        self.state, self.clock, self.reporter = state, clock, reporter
        self._executor, self._memory = executor, memory

    @abstractmethod
    def segment(self, name: str) -> Segment: ...

    @abstractmethod
    def reduction(self) -> Task:
        """The task that judges the draws so far, and depends on nothing else."""

    @abstractmethod
    def follow(self, reduced: Any) -> bool:
        """Take up the result of `reduction`. False if it is the last."""

    def other_work(self) -> list[Work]:
        """The work to run beside the next round's chains."""
        return []

    def leave_out(self, given_up: Mapping[str, str]) -> Mapping[str, str]:
        """Do without what work was given up, if possible, and return the rest."""
        return given_up

    def memory(self) -> int:
        """The bytes that each worker needs in this round."""
        return self._memory

    def tick(self) -> None:
        if self.state.unsaved:
            began = time.monotonic()
            self.state.save()
            self.clock.allow_for(time.monotonic() - began)

    def run(self) -> bool:
        """Run rounds to the end of the schedule. Returns False if time ran out first."""
        state, before, has_ended = self.state, [PREPARE], False
        while not has_ended:
            if not state.unfinished():
                reduce = Once("reduce", self.reduction(), after=before)
                self.execute([reduce])
                has_ended = reduce.is_done and not self.follow(reduce.result)
            if has_ended or self.clock.is_up():
                break
            state.prune()
            work = self.other_work() + [
                Chain(self.segment(name), state, self.clock, self.reporter.warn, [PREPARE])
                for name in state.unfinished()
            ]
            self.execute(work)
            before = [each.name for each in work]
        state.save()
        state.prune()
        return has_ended

    def execute(self, work: Sequence[Work]) -> None:
        lost = self._executor.run(
            work, task_memory=self.memory(), more_to_come=True, tick=self.tick
        )
        if lost := dict(self.leave_out(lost)):
            self.state.save()
            raise kept_failing(lost)


def kept_failing(given_up: Mapping[str, str]) -> ClusterError:
    lines = [f"  {name}: {why}" for name, why in list(given_up.items())[:10]]
    return ClusterError(
        "\n".join([f"{counted(len(given_up), 'task')} kept failing:", *lines])
        + "\nSaved work is kept; the same command tries again."
    )
