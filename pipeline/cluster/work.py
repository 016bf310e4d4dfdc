"""Work, and what runs it."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from pipeline.cluster.task import should_stop
from pipeline.files import plain, write_json

Task = Any  # a function of no arguments, or a graph made with `dask.delayed`


class Work(Protocol):
    """A sequence of tasks, of which one runs at a time."""

    @property
    def name(self) -> str: ...

    @property
    def after(self) -> Collection[str]:
        """The names of finished work that it builds on."""

    def next_task(self) -> Task | None:
        """The task to run now, or None when finished. Asking must change nothing."""

    def completed(self, result: Any) -> None:
        """Takes the task's result, in the driver's thread."""


class Unbroken:
    """Marks work that keeps its worker to its end, where other work takes turns."""


@dataclass
class Once:
    """Work of one task. If its result is `kept` in a file, no later command runs it again."""

    name: str
    task: Task
    after: Collection[str] = ()
    kept: Path | None = None
    is_too_late: Callable[[], bool] = bool
    then: Callable[[Any], None] | None = None  # takes the result
    result: Any = None
    is_done: bool = False

    def __post_init__(self) -> None:
        if self.kept:
            with suppress(OSError, ValueError):
                self.result, self.is_done = dict(json.loads(self.kept.read_bytes())), True

    def next_task(self) -> Task | None:
        return None if self.is_done or self.is_too_late() else self.task

    def completed(self, result: Any) -> None:
        if self.kept:
            write_json(self.kept, result := plain(result))
        self.result, self.is_done = result, True
        if self.then:
            self.then(result)


class Executor(ABC):
    @abstractmethod
    def run(
        self,
        work: Iterable[Work],
        *,
        task_memory: int,
        more_to_come: bool = False,
        tick: Callable[[], None] | None = None,
    ) -> dict[str, str]:
        """Runs the sequences to their ends. Returns why any were given up, by name.

        With `more_to_come`, jobs are kept for the next call. `tick` is called now and then.
        """


class InProcess(Executor):
    """One task after another in this thread, which may itself be a worker's."""

    def run(
        self, work: Iterable[Work], *, tick: Callable[[], None] | None = None, **_: Any
    ) -> dict[str, str]:
        for each in work:
            while not should_stop() and (task := each.next_task()) is not None:
                each.completed(task.compute(scheduler="threads") if is_graph(task) else task())
                if tick:
                    tick()
        return {}


def is_graph(task: Task) -> bool:
    return hasattr(task, "__dask_graph__")


def group_of(name: str) -> str:
    """Work is counted by what comes before the first digit of its name."""
    return re.split(r"\d", name, maxsplit=1)[0].rstrip("-_")
