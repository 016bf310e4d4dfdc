"""Computes a graph of tasks in the driver's own process, in sight of the dashboard.

Dask's local scheduler walks the graph and holds the values. A worker inside this process lends
it threads, and is sent only a ticket for each task, so nothing is ever pickled.
"""

import secrets
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from dask.utils import key_split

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
        self._futures: list[Any] = []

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
        self._futures.append(self._client.submit(_redeem, ticket, key=key, workers=[self._address]))
        return outcome

    def forget(self) -> None:
        for future in self._futures:
            _calls.pop(future.key.rpartition("-")[2], None)
            future.release()


def compute_in_threads(delayed: Sequence[Any]) -> tuple[Any, ...]:
    return dask.compute(*delayed, scheduler="threads")


def compute_on_dashboard(delayed: Sequence[Any], client: Any, key_file: Path) -> tuple[Any, ...]:
    address, name = client.scheduler.address, f"driver-{secrets.token_hex(2)}"

    def retire() -> None:
        with uninterrupted():
            threads.forget()
            client.sync(worker.close, executor_wait=False, timeout=2)

    with ExitStack() as stack:
        with uninterrupted():
            try:
                worker = client.sync(start_worker, address, name, key_file, LOOPBACK, _THREADS)
            except (OSError, RuntimeError) as error:
                reason = describe(error.__cause__ or error)
                raise ClusterError(f"Cannot start a worker in the driver. {reason}") from None
            threads = _WorkerThreads(client, worker.address)
            stack.callback(retire)
        callbacks = [(None, None, threads.announce, None, None)]
        return dask.compute(*delayed, scheduler=threads, callbacks=callbacks, chunksize=1)
