"""Computes a graph of tasks in the driver's own process, in sight of the dashboard.

Dask's local scheduler walks the graph and holds the values. A worker inside this process lends
it threads, and is sent only a ticket for each task, so nothing is ever pickled.
"""

import secrets
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from dask.utils import key_split

from pipeline.cluster.dispatch import Shown
from pipeline.cluster.keys import LOOPBACK
from pipeline.cluster.signals import uninterrupted
from pipeline.cluster.task import describe
from pipeline.cluster.worker import start_worker
from pipeline.errors import ClusterError

_THREADS = max(2, min(CPU_COUNT, 8))
_calls: dict[str, Callable[[], None]] = {}


def _redeem(ticket: str) -> None:
    if call := _calls.pop(ticket, None):
        call()


class _WorkerThreads(Executor):
    _max_workers = _THREADS  # Dask reads this.

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._names: deque[str] = deque()
        self.futures: list[Any] = []

    def announce(self, key: Any, *_: Any) -> None:
        self._names.append(key_split(key))

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        outcome: Future[Any] = Future()

        def call() -> None:
            try:
                outcome.set_result(function(*args, **kwargs))
            except BaseException as error:
                outcome.set_exception(error)

        ticket = secrets.token_hex(16)
        _calls[ticket] = call
        key = f"{self._names.popleft()}-{ticket}"
        self.futures.append(self._client.submit(_redeem, ticket, key=key, workers=[self._address]))
        return outcome

    def forget(self) -> None:
        for future in self.futures:
            _calls.pop(future.key.rpartition("-")[2], None)
            future.release()


class DriverThreads:
    """The worker inside the driver. It starts when first needed, and stays for later graphs."""

    def __init__(self, client: Any, key_file: Path, shown: Shown) -> None:
        self._client, self._key_file, self._shown = client, key_file, shown
        self._worker: Any = None

    def compute(self, delayed: Sequence[Any]) -> tuple[Any, ...]:
        # The scheduler drops a worker that was silent for minutes, as in a suspended laptop.
        if self._worker is None or self._worker.status.name != "running":
            self._start()
        threads = _WorkerThreads(self._client, self._worker.address)
        callbacks = [(None, None, threads.announce, None, None)]
        try:
            values = dask.compute(*delayed, scheduler=threads, callbacks=callbacks, chunksize=1)
        except BaseException:
            with uninterrupted():
                threads.forget()
            raise
        for future in threads.futures:
            self._shown.add(self._worker.address, future, 0)
        return values

    def close(self) -> None:
        if self._worker is not None:
            self._client.sync(self._worker.close, executor_wait=False, timeout=2)

    def _start(self) -> None:
        address, name = self._client.scheduler.address, f"driver-{secrets.token_hex(2)}"
        with uninterrupted():
            try:
                self._worker = self._client.sync(
                    start_worker, address, name, self._key_file, LOOPBACK, _THREADS
                )
            except (OSError, RuntimeError) as error:
                reason = describe(error.__cause__ or error)
                raise ClusterError(f"Cannot start a worker in the driver. {reason}") from None
            self._worker.batched_stream.interval = 0  # Batching would delay each task.
