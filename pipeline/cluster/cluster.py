"""Opens a cluster of any kind, and runs work on it."""

import math
import pickle
import re
import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from pipeline.cluster import scheduler
from pipeline.cluster.batch import BatchPool, cancel_leftovers
from pipeline.cluster.dashboard import Dashboard
from pipeline.cluster.dispatch import Dispatcher, Inbox
from pipeline.cluster.keys import address_file_in, security_from, temporary_key, write_secret
from pipeline.cluster.local import LocalPool
from pipeline.cluster.logs import dask_logging_to
from pipeline.cluster.pool import Demand, Pool
from pipeline.cluster.scheduler import WorkerInfo
from pipeline.cluster.work import Executor, Work
from pipeline.config.cluster import ClusterSettings
from pipeline.errors import InputError, StorageError
from pipeline.interrupts import no_lost_interrupts, uninterrupted

_TICK_SECONDS = 0.2
_SECONDS_UNTIL_NEW_REASON = 30
# How long a small round holds on to the jobs of a larger one before it.
_SPARE_SECONDS = 300
# Started before the amount of work is known: a large machine need not start one per core.
_EARLY_WORKERS = 4


class Cluster(Executor):
    """Runs work on the workers that `open_cluster` provides."""

    _dispatcher: Dispatcher

    def __init__(self, settings: ClusterSettings, folder: Path, say: Callable[[str], None]) -> None:
        self.client: Any = None
        self.dashboard: str | None = None  # its address, less the token
        self._settings, self._folder, self._say = settings, folder, say
        self._inbox, self._expected = Inbox(), 0
        self._roster: Callable[[], Mapping[str, WorkerInfo]] = dict
        self._on_progress: Callable[[dict[str, Any]], None] = lambda news: None
        # These are None on someone else's scheduler.
        self._pool: Pool | None = None
        self._pages: Dashboard | None = None

    @property
    def is_local(self) -> bool:
        return isinstance(self._pool, LocalPool)

    @property
    def running(self) -> set[str]:
        """The sequences that have a task on a worker."""
        return self._dispatcher.running

    @property
    def given_up(self) -> Mapping[str, str]:
        return self._dispatcher.given_up

    def tally(self) -> dict[str, tuple[int, int]]:
        return self._dispatcher.tally()

    def run(
        self,
        work: Iterable[Work],
        *,
        task_memory: int,
        more_to_come: bool = False,
        tick: Callable[[], None] | None = None,
    ) -> dict[str, str]:
        work, dispatcher, notice = list(work), self._dispatcher, WaitingNotice(self._say)
        dispatcher.begin(work)
        expected, self._expected = self._expected, 0
        started = next_tick = time.monotonic()
        try:
            while True:
                workers = self._roster()
                dispatcher.write_off_lost(workers)
                keep = wanted = dispatcher.unfinished and max(dispatcher.unfinished, expected)
                if more_to_come:
                    keep = max(keep, len(work) - len(dispatcher.given_up))
                    if self._pool and time.monotonic() < started + _SPARE_SECONDS:
                        keep = max(keep, len(self._pool.members))
                workers = self._provide(workers, Demand(wanted, keep, task_memory))
                if not dispatcher.unfinished:
                    logs = f" (logs in {self._folder / 'logs'})" if self._pool else ""
                    return {name: why + logs for name, why in dispatcher.given_up.items()}
                dispatcher.fill(workers, self._settings.workers)
                if time.monotonic() >= next_tick:
                    if tick:
                        tick()
                    dispatcher.drop_finished()
                    notice.update(*self._awaited(workers))
                    next_tick = time.monotonic() + _TICK_SECONDS
                if dispatcher.unfinished:
                    self._inbox.handle(timeout=next_tick - time.monotonic())
        finally:
            dispatcher.cancel()

    def expect(self, sequences: int) -> None:
        """The next `run` also asks for workers for so many later ones, which queue meanwhile."""
        self._expected = min(sequences, _EARLY_WORKERS)

    def release(self) -> None:
        """Lets all workers go. A later `run` starts new ones."""
        self._dispatcher.forget()
        if self._pool:
            self._pool.release()

    def on_progress(self, callback: Callable[[dict[str, Any]], None]) -> None:
        """Sets what `run` calls, in its own thread, with whatever tasks `report_progress`."""
        self._on_progress = callback

    def add_page(self, name: str, render: Callable[[], str]) -> str | None:
        """Serves HTML beside the dashboard, if that is our own, and returns the page's address.

        `render` is called on another thread at each visit.
        """
        if self._pages is None:
            return None
        self._pages.add_page(name, render)
        return self._pages.address(name)

    def _provide(
        self, workers: Mapping[str, WorkerInfo], demand: Demand
    ) -> Mapping[str, WorkerInfo]:
        """Fits the pool to the demand, and returns the workers that may be given tasks."""
        if self._pool is None:
            return workers
        addresses = self._dispatcher.busy
        busy = {info.name for address, info in workers.items() if address in addresses}
        with _writing_in(self._folder):
            self._pool.adjust({info.name for info in workers.values()}, busy, demand)
        return {key: info for key, info in workers.items() if info.name in self._pool.members}

    def _awaited(self, workers: Mapping[str, WorkerInfo]) -> tuple[str, str]:
        """Says which workers are missing and why, or nothing if none is."""
        if self._pool is None:
            address = self.client.scheduler.address
            return ("", "") if workers else ("workers", f"the scheduler at {address} has none")
        asked = len(self._pool.members)
        missing = asked - len(workers)
        return (f"{missing} of {asked} workers", self._pool.awaited()) if missing else ("", "")

    def _join(self, stack: ExitStack, client: Any) -> None:
        address_file_in(self._folder).unlink(missing_ok=True)  # a killed driver's
        if client is None:
            stack.enter_context(dask_logging_to(self._folder / "dask.log"))
            client = scheduler.connect(self._settings)
            stack.callback(client.close)
        elif client.status != "running" or client.asynchronous:
            raise InputError("The Dask client must be connected, and not asynchronous.")
        self.client, self._roster = client, scheduler.PolledRoster(client)
        with suppress(KeyError):
            self.dashboard = client.dashboard_link or None
        if self.dashboard:
            self._say(f"Dashboard: {self.dashboard}")

    def _start(self, stack: ExitStack, preload: Sequence[str], ties: float) -> None:
        settings, folder = self._settings, self._folder
        (folder / "logs").mkdir(exist_ok=True)
        for path in (folder / "logs").iterdir():
            if re.fullmatch(r"worker\d+\.(log|out|sh)", path.name):
                path.unlink()
        key_file = stack.enter_context(temporary_key(folder))
        stack.enter_context(dask_logging_to(folder / "dask.log"))
        self._pool = pool = (
            LocalPool(settings, folder, self._say, preload, ties)
            if settings.kind == "local"
            else BatchPool(settings, folder, self._say)
        )
        if isinstance(pool, LocalPool) and pool.uses_threads:
            stack.enter_context(threadpool_limits(1))  # as in any worker, for the same last bits
        self._roster = roster = scheduler.Roster(self._inbox.wake)
        options = scheduler.scheduler_options(key_file, roster)
        make = partial(pool.make_cluster, security_from(key_file), options)
        pool.cluster, self.client = stack.enter_context(scheduler.running(make))
        self._pages = Dashboard(pool.cluster.scheduler)
        address = self._pages.address()
        self.dashboard = address.partition("?")[0]
        write_secret(address_file_in(folder), address.encode())
        self._say(f"Dashboard: {address}")
        if settings.kind != "local":
            self._say(f"To see it from your own computer: {self._pages.tunnel()}")

    def _dispatch(self, stack: ExitStack) -> None:
        topic, retries = secrets.token_hex(4), self._settings.retries

        def relay(event: tuple[float, bytes]) -> None:
            self._inbox.put(lambda: self._on_progress(pickle.loads(event[1])))

        def unsubscribe() -> None:
            if self.client.status == "running":
                self.client.unsubscribe_topic(topic)

        self._dispatcher = Dispatcher(self.client, self._inbox, topic, retries, self._say)
        stack.callback(self.release)  # Workers go before their scheduler does.
        self.client.subscribe_topic(topic, relay)
        stack.callback(unsubscribe)


class WaitingNotice:
    """Says what is awaited: soon, then when the reason changes, and otherwise ever more rarely."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._since = self._said_at = math.inf
        self._reason = ""

    def update(self, what: str, why: str) -> None:
        now = time.monotonic()
        if not what:
            self._since = self._said_at = math.inf
            return
        self._since = min(self._since, now)
        if self._said_at == math.inf:
            due = self._since + 5
        elif why != self._reason:
            due = self._said_at + _SECONDS_UNTIL_NEW_REASON
        else:
            due = self._said_at + min(max(self._said_at - self._since, 120), 3600)
        if now >= due:
            self._said_at, self._reason = now, why
            self._say(f"Waiting for {what}: {why}.")


@contextmanager
def _writing_in(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(f"Cannot start workers from {folder}: {error}") from None


@contextmanager
def open_cluster(
    settings: ClusterSettings,
    folder: Path,
    say: Callable[[str], None],
    client: Any = None,
    *,
    preload: Sequence[str] = (),
    ties: float = math.inf,
) -> Iterator[Cluster]:
    """A cluster that leaves no job or process behind. One that was already running is left so.

    `folder` takes logs and keys, and must be the caller's alone: jobs recorded there are cancelled.
    Local workers import the modules in `preload` while they wait for their first task. `ties` is
    the network's rough size: for a small one, workers are threads of this process.
    """
    folder = folder.resolve()
    cluster = Cluster(settings, folder, say)
    with no_lost_interrupts(), ExitStack() as stack:
        with _writing_in(folder):
            folder.mkdir(parents=True, exist_ok=True)
            cancel_leftovers(folder, say)
            if client is not None or settings.address:
                cluster._join(stack, client)
            else:
                cluster._start(stack, preload, ties)
        cluster._dispatch(stack)
        try:
            # A process takes long to start, and a thread can wait until it has work.
            if isinstance(pool := cluster._pool, LocalPool) and not pool.uses_threads:
                with _writing_in(folder):
                    pool.grow(min(pool.size, _EARLY_WORKERS), task_memory=0)
            yield cluster
        finally:
            with uninterrupted():
                stack.close()
