"""The Dask scheduler: one inside the driver's process, or someone else's."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import dask
from distributed import Client, SchedulerPlugin, Security, core

from pipeline.cluster.keys import LOOPBACK
from pipeline.cluster.task import describe
from pipeline.cluster.worker import LEAN
from pipeline.config.cluster import ClusterSettings
from pipeline.errors import ClusterError, InputError
from pipeline.interrupts import uninterrupted

_ANSWER_SECONDS = 60
_CONFIG = LEAN | {
    "distributed.scheduler.http.routes": [],  # until dashboard.py guards them
    # A user's own Dask settings must not end a run whose jobs are waiting in the queue.
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.contact-address": None,
    "distributed.scheduler.work-stealing": False,
}


class WorkerInfo(NamedTuple):
    name: str
    threads: int


class _Client(Client):
    def __del__(self) -> None:
        """Dask's finaliser would hang the process at exit, if Ctrl-C came while connecting."""


class Roster(SchedulerPlugin):
    """The workers of our own scheduler, by address."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self._workers: dict[str, WorkerInfo] = {}
        self._changed = changed

    def __call__(self) -> dict[str, WorkerInfo]:
        return self._workers

    # The dictionary is replaced, never changed, because another thread reads it.
    def add_worker(self, scheduler: Any, worker: str) -> None:
        state = scheduler.workers[worker]
        scheduler.stream_comms[worker].interval = 0  # Batching would delay each task.
        self._workers = self._workers | {worker: WorkerInfo(str(state.name), state.nthreads)}
        self._changed()

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self._workers = {key: info for key, info in self._workers.items() if key != worker}
        self._changed()


class PolledRoster:
    """The workers of someone else's scheduler, by address."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._address = client.scheduler.address
        self._workers: dict[str, WorkerInfo] = {}
        self._expires = 0.0

    def __call__(self) -> dict[str, WorkerInfo]:
        if time.monotonic() > self._expires or self._client.status != "running":
            self._workers = {
                address: WorkerInfo(str(worker["name"]), worker["nthreads"])
                for address, worker in self._ask().items()
            }
            self._expires = time.monotonic() + 0.5
        return self._workers

    def _ask(self) -> dict[str, Any]:
        client = self._client
        if client.status == "running":
            with suppress(OSError, RuntimeError):
                identity = client.sync(client.scheduler.identity, callback_timeout=_ANSWER_SECONDS)
                return identity["workers"]
        raise ClusterError(f"Lost the connection to the scheduler at {self._address}.")


def scheduler_options(key_file: Path, roster: Roster) -> dict[str, Any]:
    return {
        "dashboard": False,
        "dashboard_address": f"{LOOPBACK}:8787",  # Dask's default is every network.
        "allowed_failures": 0,  # The driver decides what to try again.
        "local_directory": str(key_file.parent),
        "plugins": [roster],
    }


@contextmanager
def running(make_cluster: Callable[[], Any]) -> Iterator[tuple[Any, Any]]:
    """Gives one of Dask's clusters, with its scheduler on a thread here, and a client of it."""
    with ExitStack() as stack:
        with uninterrupted():
            try:
                with dask.config.set(_CONFIG), warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Port .* is already in use")
                    cluster = make_cluster()
            except (OSError, RuntimeError) as error:
                raise ClusterError(f"Cannot start a scheduler. {error}") from None
            stack.callback(_close, cluster)
            scheduler = cluster.scheduler
            client = _connect(scheduler.address, cluster.security, loop=cluster.loop)
            stack.callback(client.close)
            client.scheduler_comm.interval = scheduler.client_comms[client.id].interval = 0
        yield cluster, client


def _close(cluster: Any) -> None:
    with suppress(TimeoutError):
        cluster.close(timeout=10)
    # Dask caches a fact about each handler for good, and with it every scheduler and worker.
    core._expects_comm.cache_clear()


def connect(settings: ClusterSettings) -> Any:
    files = {
        "tls_ca_file": settings.tls_ca_file,
        "tls_client_cert": settings.tls_cert,
        "tls_client_key": settings.tls_key,
    }
    for path in files.values():
        if path and not path.is_file():
            raise InputError(f"The TLS file {path} does not exist.")
    security = Security(**{key: str(path) for key, path in files.items() if path})
    if str(settings.address).startswith("tls://") and not security.tls_client_cert:
        raise InputError("A tls:// address needs cluster.tls_ca_file, tls_cert and tls_key.")
    return _connect(str(settings.address), security)


def _connect(address: str, security: Any, **options: Any) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mismatched versions")
            return _Client(address, security=security, set_as_default=False, **options)
    except (OSError, ValueError) as error:
        reason = describe(error.__cause__ or error)
        raise ClusterError(f"Cannot connect to the scheduler at {address}. {reason}") from None
