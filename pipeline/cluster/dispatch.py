"""Hands each free worker thread the next task, and tries again after failures."""

import asyncio
import itertools
import pickle
import queue
import secrets
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import cloudpickle

from pipeline.cluster.task import Outcome, describe, execute

_LOST = "its worker died, or its job was cancelled or ran out of time or memory"
_SHOWN_TASKS, _SHOWN_BYTES = 200, 20_000_000  # by worker

_Fetched = tuple[Outcome, int]  # and its size in bytes


class Work(Protocol):
    """A sequence of tasks, of which one runs at a time."""

    @property
    def name(self) -> str: ...

    def next_task(self) -> Callable[[], Any] | None:
        """The task to run now, or None when finished. Asking must change nothing."""

    def completed(self, result: Any) -> None:
        """Takes the task's result, in the driver's thread."""


class WorkerInfo(NamedTuple):
    name: str
    threads: int


@dataclass
class _Sequence:
    work: Work
    failures: int = 0
    address: str = ""
    future: Any = None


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


class Shown:
    """Holds the latest results, because the dashboard's bars count only tasks that are held."""

    def __init__(self) -> None:
        self._held: dict[str, deque[tuple[Any, int]]] = defaultdict(deque)

    def add(self, address: str, future: Any, size: int) -> None:
        held = self._held[address]
        held.append((future, size))
        while len(held) > _SHOWN_TASKS or sum(size for _, size in held) > _SHOWN_BYTES:
            held.popleft()

    def keep_only(self, addresses: Collection[str] = ()) -> None:
        """Dask would want to compute again what a lost worker held."""
        for address in self._held.keys() - addresses:
            del self._held[address]


class Dispatcher:
    """Each task is tied to a thread that is free, so a dead worker takes down only what it ran."""

    def __init__(
        self,
        client: Any,
        work: Iterable[Work],
        *,
        inbox: Inbox,
        shown: Shown,
        topic: str,
        retries: int,
        say: Callable[[str], None],
    ) -> None:
        self._client, self._inbox, self._topic = client, inbox, topic
        self._shown, self._retries, self._say = shown, retries, say
        self._waiting = deque(_Sequence(each) for each in work if each.next_task() is not None)
        self._flying: dict[Future[_Fetched], _Sequence] = {}
        self._keys = (f"{number}.{secrets.token_hex(8)}" for number in itertools.count(1))
        self._last_told: dict[str, float] = {}
        self.given_up: dict[str, str] = {}

    @property
    def unfinished(self) -> int:
        return len(self._waiting) + len(self._flying)

    @property
    def running(self) -> set[str]:
        return {sequence.work.name for sequence in self._flying.values()}

    @property
    def busy(self) -> Counter[str]:
        return Counter(sequence.address for sequence in self._flying.values())

    def write_off_lost(self, workers: Mapping[str, WorkerInfo]) -> None:
        self._shown.keep_only(workers.keys())
        for fetch, sequence in list(self._flying.items()):
            if sequence.address not in workers and not fetch.done():
                del self._flying[fetch]
                self._failed(sequence, _LOST)

    def fill(self, workers: Mapping[str, WorkerInfo], limit: int | None) -> None:
        free = Counter({address: info.threads for address, info in workers.items()}) - self.busy
        while self._waiting and free and (limit is None or len(self._flying) < limit):
            sequence = self._waiting.popleft()
            if (task := sequence.work.next_task()) is None:
                continue
            # The worker it had last may still hold its data.
            address = sequence.address
            if address not in free:
                address = max(free, key=free.__getitem__)
            free -= Counter([address])
            self._submit(sequence, task, address)

    def drop_finished(self) -> None:
        """A sequence can finish while it waits, as when time runs out."""
        while self._waiting and self._waiting[0].work.next_task() is None:
            self._waiting.popleft()

    def cancel(self) -> None:
        while self._flying:
            self._flying.popitem()[1].future.release()

    def _submit(self, sequence: _Sequence, task: Callable[[], Any], address: str) -> None:
        # The dashboard groups tasks by what comes before the first hyphen.
        key = f"{sequence.work.name.replace('-', '_')}-{next(self._keys)}"
        sequence.address = address
        sequence.future = self._client.submit(
            execute, cloudpickle.dumps(task), key, self._topic, key=key, workers=[address]
        )
        fetch = asyncio.run_coroutine_threadsafe(
            self._fetch(sequence.future), self._client.loop.asyncio_loop
        )
        self._flying[fetch] = sequence
        fetch.add_done_callback(lambda _: self._inbox.put(lambda: self._landed(fetch)))

    async def _fetch(self, future: Any) -> _Fetched:
        # Not future.result(): it would block for ever if the worker died holding the result.
        from distributed import KilledWorker

        try:
            pickled = await self._client.gather(future, asynchronous=True)
            return pickle.loads(pickled), len(pickled)
        except KilledWorker:
            return Outcome(failure=_LOST), 0
        except Exception as error:
            return Outcome(failure=describe(error)), 0

    def _landed(self, fetch: Future[_Fetched]) -> None:
        sequence = self._flying.pop(fetch, None)
        if sequence is None:
            return
        outcome, size = (Outcome(failure="cancelled"), 0) if fetch.cancelled() else fetch.result()
        if outcome.error is not None:
            raise outcome.error
        if outcome.failure is not None:
            self._failed(sequence, outcome.failure)
            return
        self._shown.add(sequence.address, sequence.future, size)
        sequence.future = None
        sequence.failures = 0
        sequence.work.completed(outcome.result)
        if sequence.work.next_task() is not None:
            self._waiting.append(sequence)

    def _failed(self, sequence: _Sequence, why: str) -> None:
        sequence.future.release()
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
