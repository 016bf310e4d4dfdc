"""Keeps as many workers as there is work for, on one of Dask's clusters.

Dask's `scale` never replaces a cancelled job. Its `adapt` does, but waits for ever, without a word,
on jobs that are refused or that die as they start.
"""

import asyncio
import itertools
import sysconfig
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pipeline
from pipeline.cluster.logs import last_lines
from pipeline.config.cluster import ClusterSettings
from pipeline.errors import ClusterError
from pipeline.words import duration

# Each worker has one core, so the libraries' own threads would only fight over it.
ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)
_FALSE_STARTS_ALLOWED = 3
_PAUSE_AFTER_TROUBLE = 120.0
_STARTING_SECONDS_PER_TURN = 0.2


def worker_module(name: str, key_file: Path) -> list[str]:
    """Gives a worker's arguments, from after `python -P -m` up to the scheduler's address."""
    return ["pipeline.cluster.worker", name, str(key_file), "--address"]


def checkout() -> list[str]:
    """Gives the folder that a worker's PYTHONPATH needs, unless this package is installed."""
    root = Path(pipeline.__file__).resolve().parent.parent
    return [] if root == Path(sysconfig.get_path("purelib")).resolve() else [str(root)]


@dataclass(frozen=True)
class Demand:
    wanted: int  # workers that could be busy now
    keep: int  # workers worth holding, busy or not
    task_memory: int


@dataclass
class Member:
    """A worker that was asked for. Its name is never used again."""

    false_starts_before: int
    task_memory: int
    connected: bool = False
    running_since: float | None = None
    is_overdue: bool = False


class Pool(ABC):
    def __init__(self, settings: ClusterSettings, logs: Path, say: Callable[[str], None]) -> None:
        self.cluster: Any = None  # what `make_cluster` gave
        self.members: dict[str, Member] = {}
        self._settings, self._logs, self._say = settings, logs, say
        self._numbers = itertools.count(1)
        self._false_starts = 0
        self._paused_until = 0.0
        self._warned = False

    @abstractmethod
    def make_cluster(self, security: Any, scheduler_options: dict[str, Any]) -> Any:
        """Makes one of Dask's clusters, with no workers yet."""

    @abstractmethod
    def limit(self, task_memory: int) -> int: ...

    @abstractmethod
    def awaited(self) -> str:
        """Says what the workers that have not connected are waiting for."""

    @abstractmethod
    def _ended(self, names: list[str]) -> list[str]:
        """Picks the unconnected workers that are known to have ended, or are overdue."""

    @abstractmethod
    def _describe_end(self, name: str) -> str: ...

    @abstractmethod
    def _next_spec(self, task_memory: int) -> dict[str, Any]:
        """Gives the class and the options of the next worker."""

    def _outgrown(self, member: Member, task_memory: int) -> bool:
        return False

    def _is_overdue(self, name: str, is_running: bool) -> bool:
        """Whether a worker has run too long without connecting. Time in a queue does not count."""
        member, now = self.members[name], time.monotonic()
        member.running_since = (member.running_since or now) if is_running else None
        member.is_overdue = now - (member.running_since or now) > self._settings.connect_timeout
        return member.is_overdue

    def adjust(self, connected: Collection[str], busy: Collection[str], demand: Demand) -> None:
        """Replaces the dead, lets the idle go and starts the missing."""
        self._note_arrivals_and_losses(connected)
        false_start = self._note_false_starts()
        limit = self.limit(demand.task_memory)
        self._shed(min(limit, demand.keep), busy, demand.task_memory)
        if false_start:
            self._carry_on_or_raise(false_start, any(m.connected for m in self.members.values()))
        self.grow(min(limit, demand.wanted), demand.task_memory)

    def grow(self, size: int, task_memory: int) -> None:
        if self.members and time.monotonic() < self._paused_until:
            return
        # A slow scheduler must not keep the workers that are here from their next tasks.
        deadline = time.monotonic() + _STARTING_SECONDS_PER_TURN
        while len(self.members) < size and time.monotonic() < deadline:
            name = f"worker{next(self._numbers)}"
            try:
                self._start(name, task_memory)
            except ClusterError as refusal:
                self._carry_on_or_raise(str(refusal), bool(self.members))
                return
            self.members[name] = Member(self._false_starts, task_memory)

    def release(self) -> None:
        """Stops every worker, even one that was being started when an interrupt came."""
        if self.cluster.worker_spec or self.cluster.workers:
            self._stop(list(self.cluster.worker_spec))
        self.members.clear()

    def _start(self, name: str, task_memory: int) -> None:
        async def start() -> None:
            self.cluster.worker_spec[name] = self._next_spec(task_memory)
            try:
                await self.cluster
            except (ClusterError, OSError):
                await self.cluster.scale_down([name])
                raise

        # Ctrl-C cancels what `sync` awaits. Dask would then forget the job, and submit it again.
        self.cluster.sync(lambda: asyncio.shield(start()))

    def _stop(self, names: list[str]) -> None:
        self.cluster.sync(self.cluster.scale_down, names)

    def _remove(self, names: list[str]) -> None:
        if names:
            self._stop(names)
        for name in names:
            del self.members[name]

    def _note_arrivals_and_losses(self, connected: Collection[str]) -> None:
        for name, member in self.members.items():
            if name in connected and not member.connected:
                member.connected = True
                self._false_starts = 0
        self._remove([n for n, m in self.members.items() if m.connected and n not in connected])

    def _note_false_starts(self) -> str | None:
        """Returns a message once workers and their replacements keep ending unconnected."""
        starting = [name for name, member in self.members.items() if not member.connected]
        ended = self._ended(starting) if starting else []
        if not ended:
            return None
        # Jobs that were cancelled together count once.
        before = max(self.members[name].false_starts_before for name in ended)
        if before >= self._false_starts:
            self._false_starts += 1
        message = max(map(self._false_start_message, ended), key=lambda text: text.count("\n"))
        self._remove(ended)
        return message if self._false_starts >= _FALSE_STARTS_ALLOWED else None

    def _false_start_message(self, name: str) -> str:
        log, fault = self._logs / f"{name}.log", self._describe_end(name)
        if self.members[name].is_overdue:
            fault = (
                f"Workers start, but do not connect in {duration(self._settings.connect_timeout)}. "
                "If they are only slow to start, raise cluster.connect_timeout."
            )
        if lines := last_lines(log) + last_lines(log.with_suffix(".out")):
            return f"{fault} The log {log} ends:{quoted(lines)}"
        return f"{fault} There is nothing in {log}. Every worker must see that folder."

    def _shed(self, size: int, busy: Collection[str], task_memory: int) -> None:
        idle = [name for name in self.members if name not in busy]
        self._remove([name for name in idle if self._outgrown(self.members[name], task_memory)])
        # Those that are still in the queue go first, and of them the last in.
        idle = [name for name in reversed(self.members) if name not in busy]
        idle.sort(key=lambda name: self.members[name].connected)
        self._remove(idle[: max(0, len(self.members) - size)])

    def _carry_on_or_raise(self, trouble: str, others_remain: bool) -> None:
        """End the run only if no worker remains: a cap on jobs or one bad node should not."""
        if not others_remain:
            raise ClusterError(trouble)
        self._paused_until = time.monotonic() + _PAUSE_AFTER_TROUBLE
        if not self._warned:
            self._warned = True
            self._say(f"{trouble}\nGoing on with fewer workers, and asking again now and then.")


def quoted(lines: list[str]) -> str:
    return "".join(f"\n    {line}" for line in lines)
