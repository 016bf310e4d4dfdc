"""The Dask scheduler: one inside the driver's process, or someone else's."""

import asyncio
import socket
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
import psutil
from distributed import Client, Scheduler, SchedulerPlugin, Security
from distributed.utils import LoopRunner, sync

from pipeline.cluster.dispatch import WorkerInfo
from pipeline.cluster.keys import LOOPBACK, security_from
from pipeline.cluster.signals import uninterrupted
from pipeline.cluster.task import describe
from pipeline.cluster.worker import LEAN
from pipeline.config.cluster import ClusterSettings
from pipeline.errors import ClusterError, InputError, did_you_mean

_ANSWER_SECONDS = 60
_CONFIG = LEAN | {
    # Without the proxy, which would open the workers' pages to anyone on this machine.
    "distributed.scheduler.http.routes": [
        f"distributed.http.{module}"
        for module in ("scheduler.info", "scheduler.json", "health", "statics")
    ],
    # A user's own Dask settings must not end a run whose jobs are waiting in the queue.
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.scheduler.contact-address": None,
    "distributed.scheduler.work-stealing": False,
}


class _Client(Client):
    def __del__(self) -> None:
        """Dask's own would hang the process at exit, if Ctrl-C came while it was connecting."""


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


def listening_host(settings: ClusterSettings) -> str:
    """The one address on which workers reach the driver."""
    if settings.kind == "local":
        return LOOPBACK
    if settings.interface is None:
        try:
            return socket.gethostbyname(socket.gethostname())
        except OSError:
            raise ClusterError(
                f"This machine's name, {socket.gethostname()}, has no address. "
                "Set cluster.interface to the network that the compute nodes share with it."
            ) from None
    hosts = {
        name: address.address
        for name, addresses in psutil.net_if_addrs().items()
        for address in reversed(addresses)
        if address.family == socket.AF_INET
    }
    if settings.interface not in hosts:
        raise InputError(
            f"cluster.interface: this machine has no network {settings.interface!r}, only "
            f"{', '.join(hosts)}.{did_you_mean(settings.interface, hosts)}"
        )
    return hosts[settings.interface]


@contextmanager
def own_scheduler(host: str, key_file: Path, roster: Roster) -> Iterator[tuple[Any, Any]]:
    """A scheduler on a thread of this process, and a client of it."""
    security = security_from(key_file)

    async def start() -> Any:
        with dask.config.set(_CONFIG), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")
            return await Scheduler(
                host=host,
                protocol="tls",
                security=security,
                dashboard=False,  # dashboard.py adds it when it is first visited.
                dashboard_address=f"{LOOPBACK}:8787",
                allowed_failures=0,  # The driver decides what to try again.
                local_directory=str(key_file.parent),
                plugins=[roster],
            )

    with ExitStack() as stack:
        with uninterrupted():
            runner = LoopRunner()
            runner.start()
            stack.callback(runner.stop)
            try:
                scheduler = sync(runner.loop, start)
            except (OSError, RuntimeError) as error:
                reason = describe(error.__cause__ or error)
                raise ClusterError(f"Cannot start a scheduler on {host}. {reason}") from None
            stack.callback(_close, runner.loop, scheduler)
            client = _connect(scheduler.address, security, loop=runner.loop)
            stack.callback(client.close)
            client.scheduler_comm.interval = scheduler.client_comms[client.id].interval = 0
        yield scheduler, client


def _close(loop: Any, scheduler: Any) -> None:
    with suppress(asyncio.TimeoutError):
        sync(loop, scheduler.close, callback_timeout=10)


def connect(settings: ClusterSettings) -> Any:
    """A client of the scheduler at the configured address."""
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
