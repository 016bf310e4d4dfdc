"""Hands each free worker thread the next task, and tries again after failures.

Dask's own retries blame every task that waits on a dead worker, and count a job's walltime against
a healthy chain. So each task is tied to a thread that is free, and only the driver tries again.
"""

import asyncio
import errno
import queue
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import dask
from distributed import KilledWorker

from pipeline.cluster.scheduler import WorkerInfo
from pipeline.cluster.task import describe, execute
from pipeline.cluster.work import Task, Unbroken, Work, group_of, is_graph
from pipeline.errors import PipelineError, StorageError

_LOST = "its worker died, or its job was cancelled or ran out of time or memory"
_MOST_HELD = 200
# Dask's pages draw a bar for each name, and copy each result that a task is shown to build on.
_MOST_SHOWN = 16


@dataclass
class _Sequence:
    work: Work
    failures: int = 0
    address: str = ""
    future: Any = None
    inputs: list[Any] = field(default_factory=list)  # the futures that `future` depends on


class Inbox:
    """Calls that other threads leave for the driver's thread."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def put(self, call: Callable[[], None]) -> None:
        self._calls.put(call)

    def wake(self) -> None:
        self.put(lambda: None)

    def handle(self, timeout: float) -> None:
        """Waits for a call, then makes all that have come."""
        try:
            first = self._calls.get(timeout=max(timeout, 0))
        except queue.Empty:
            return
        first()
        for _ in range(self._calls.qsize()):
            self._calls.get()()


class Dispatcher:
    def __init__(
        self, client: Any, inbox: Inbox, topic: str, retries: int, say: Callable[[str], None]
    ) -> None:
        self._client, self._inbox, self._topic = client, inbox, topic
        self._retries, self._say = retries, say
        self._waiting: deque[_Sequence] = deque()
        self._flying: dict[Future[Any], _Sequence] = {}
        # By name, the latest finished task: for others to depend on, and the dashboard to show.
        self._held: dict[str, Any] = {}
        self._last_told: dict[str, float] = {}
        self._sizes: Counter[str] = Counter()  # of the groups of work
        self.given_up: dict[str, str] = {}

    def begin(self, work: Sequence[Work]) -> None:
        self._sizes = Counter(group_of(each.name) for each in work)
        self._waiting = deque(_Sequence(each) for each in work if each.next_task() is not None)
        self.given_up = {}

    @property
    def unfinished(self) -> int:
        return len(self._waiting) + len(self._flying)

    @property
    def running(self) -> set[str]:
        return {sequence.work.name for sequence in self._flying.values()}

    @property
    def busy(self) -> Counter[str]:
        return Counter(sequence.address for sequence in self._flying.values())

    def tally(self) -> dict[str, tuple[int, int]]:
        """Counts, for each group of the present work, the sequences that have ended and all."""
        left = Counter(group_of(s.work.name) for s in (*self._waiting, *self._flying.values()))
        return {group: (size - left[group], size) for group, size in self._sizes.items()}

    def write_off_lost(self, workers: Mapping[str, WorkerInfo]) -> None:
        """Fail the tasks of lost workers, and send again those that only lost an input."""
        self._held = {name: f for name, f in self._held.items() if f.status == "finished"}
        for fetch, sequence in list(self._flying.items()):
            if fetch.done():
                continue
            if sequence.address not in workers:
                self._failed(self._withdrawn(fetch), _LOST)
            elif any(future.status != "finished" for future in sequence.inputs):
                self._waiting.appendleft(self._withdrawn(fetch))

    def fill(self, workers: Mapping[str, WorkerInfo], limit: int | None) -> None:
        free = Counter({address: info.threads for address, info in workers.items()}) - self.busy
        while self._waiting and free and (limit is None or len(self._flying) < limit):
            sequence = self._waiting.popleft()
            if (task := sequence.work.next_task()) is None:
                continue
            if sequence.address not in free:
                sequence.address = max(free, key=free.__getitem__)
            free -= Counter([sequence.address])
            self._submit(sequence, task)

    def drop_finished(self) -> None:
        """Drop the sequences that finished while they waited, as when time runs out."""
        while self._waiting and self._waiting[0].work.next_task() is None:
            self._waiting.popleft()

    def cancel(self) -> None:
        self._waiting.clear()
        for fetch in list(self._flying):
            self._withdrawn(fetch)

    def forget(self) -> None:
        self._held = {}

    def _submit(self, sequence: _Sequence, task: Task) -> None:
        client, here = self._client, [sequence.address]
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            if is_graph(task):  # all on one worker, so that no network is sent to another
                sequence.future = client.compute(task, optimize_graph=False, workers=here)
            else:
                name, group = sequence.work.name, group_of(sequence.work.name)
                # The dashboard groups tasks by what comes before the first hyphen.
                shown = name if self._sizes[group] <= _MOST_SHOWN else group
                key = f"{shown.replace('-', '_')}-0{secrets.token_hex(8)}"
                held = [self._held[n] for n in sequence.work.after if n in self._held]
                sequence.inputs = held[-_MOST_SHOWN:]
                arguments = cloudpickle.dumps(task), key, self._topic, *sequence.inputs
                sequence.future = client.submit(execute, *arguments, key=key, workers=here)
        # Not future.result(): it would block for ever if the worker died holding the result.
        fetch = asyncio.run_coroutine_threadsafe(
            self._gather(sequence.future), client.loop.asyncio_loop
        )
        self._flying[fetch] = sequence
        fetch.add_done_callback(lambda _: self._inbox.put(lambda: self._landed(fetch)))

    async def _gather(self, future: Any) -> Any:
        return await self._client.gather(future, asynchronous=True)

    def _withdrawn(self, fetch: Future[Any]) -> _Sequence:
        sequence = self._flying.pop(fetch)
        sequence.future.release()
        sequence.future, sequence.inputs = None, []
        return sequence

    def _landed(self, fetch: Future[Any]) -> None:
        if fetch not in self._flying:
            return
        try:
            result = fetch.result()
        except PipelineError:
            raise
        except Exception as error:
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise StorageError(f"The disk is full: {error}") from None
            why = _LOST if isinstance(error, KilledWorker) else describe(error)
            self._failed(self._withdrawn(fetch), why)
            return
        sequence = self._flying.pop(fetch)
        for name in filter(self._held.__contains__, [*sequence.work.after, sequence.work.name]):
            self._held[name] = self._held.pop(name)  # what is in use goes last
        self._held[sequence.work.name] = sequence.future
        if len(self._held) > _MOST_HELD:
            del self._held[next(iter(self._held))]
        sequence.future, sequence.inputs, sequence.failures = None, [], 0
        sequence.work.completed(result)
        if sequence.work.next_task() is not None:
            place = 0 if isinstance(sequence.work, Unbroken) else len(self._waiting)
            self._waiting.insert(place, sequence)

    def _failed(self, sequence: _Sequence, why: str) -> None:
        sequence.failures += 1
        name = sequence.work.name
        if sequence.failures > self._retries:
            times = "once" if sequence.failures == 1 else f"{sequence.failures} times in a row"
            self.given_up[name] = f"failed {times}: {why}"
            self._say(f"Giving up on {name}, which {self.given_up[name]}.")
            return
        self._waiting.append(sequence)
        # One fault often strikes many sequences at once.
        now = time.monotonic()
        if now > self._last_told.get(why, -60) + 10:
            self._last_told[why] = now
            self._say(f"Trying {name} again: {why}")
