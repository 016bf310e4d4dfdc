"""Opens a cluster of any kind, and runs work on it."""

from __future__ import annotations

import math
import pickle
import secrets
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urljoin

from pipeline.cluster.batch import BatchPool, cancel_leftovers
from pipeline.cluster.dispatch import Dispatcher, Inbox, Shown, Work, WorkerInfo
from pipeline.cluster.keys import temporary_key
from pipeline.cluster.local import LocalPool
from pipeline.cluster.logs import dask_logging_to
from pipeline.cluster.pool import Demand, Pool
from pipeline.cluster.signals import uninterrupted
from pipeline.errors import InputError, StorageError
from pipeline.interrupts import no_lost_interrupts

if TYPE_CHECKING:
    from pipeline.cluster.dashboard import Dashboard
    from pipeline.cluster.prepare import DriverThreads
    from pipeline.config.cluster import ClusterSettings

_TICK_SECONDS = 0.2
# How long a small round holds on to the jobs of a larger one before it.
_SPARE_SECONDS = 300


class Cluster:
    """Made by `open_cluster`."""

    def __init__(self, settings: ClusterSettings, folder: Path, say: Callable[[str], None]) -> None:
        self.client: Any = None
        self.dashboard: str | None = None
        # For `tick` to read: the sequences that have a task on a worker, and those given up.
        self.running: set[str] = set()
        self.given_up: dict[str, str] = {}
        self._settings, self._folder, self._say = settings, folder, say
        self._inbox, self._shown = Inbox(), Shown()
        self._topic = secrets.token_hex(4)
        self._roster: Callable[[], Mapping[str, WorkerInfo]] = dict
        self._on_progress: Callable[[dict[str, Any]], None] = lambda news: None
        # These are None on someone else's scheduler.
        self._pool: Pool | None = None
        self._pages: Dashboard | None = None
        self._threads: DriverThreads | None = None

    def prepare(self, *delayed: Any) -> tuple[Any, ...]:
        """Computes `dask.delayed` tasks on threads of this process, copying nothing."""
        import dask

        if self._threads is None:
            return dask.compute(*delayed, scheduler="threads")
        return self._threads.compute(delayed)

    def run(
        self,
        work: Iterable[Work],
        *,
        task_memory: int,
        more_to_come: bool = False,
        tick: Callable[[], None] | None = None,
    ) -> dict[str, str]:
        """Runs the sequences side by side to their ends. Returns why any were given up, by name.

        With `more_to_come`, jobs are kept for the next call. `tick` is called a few times a second.
        """
        work = list(work)
        dispatcher = Dispatcher(
            self.client,
            work,
            inbox=self._inbox,
            shown=self._shown,
            topic=self._topic,
            retries=self._settings.retries,
            say=self._say,
        )
        self.given_up = dispatcher.given_up
        notice = WaitingNotice(self._say)
        started = next_tick = time.monotonic()
        try:
            while True:
                workers = self._roster()
                dispatcher.write_off_lost(workers)
                keep = dispatcher.unfinished
                if more_to_come:
                    keep = len(work) - len(dispatcher.given_up)
                    if self._pool and time.monotonic() < started + _SPARE_SECONDS:
                        keep = max(keep, len(self._pool.members))
                demand = Demand(dispatcher.unfinished, keep, task_memory)
                workers = self._provide(workers, dispatcher, demand)
                if not dispatcher.unfinished:
                    logs = f" (logs in {self._folder / 'logs'})" if self._pool else ""
                    return {name: why + logs for name, why in dispatcher.given_up.items()}
                dispatcher.fill(workers, self._settings.workers)
                if time.monotonic() >= next_tick:
                    self.running = dispatcher.running
                    if tick:
                        tick()
                    dispatcher.drop_finished()
                    notice.update(*self._awaited(workers))
                    next_tick = time.monotonic() + _TICK_SECONDS
                if dispatcher.unfinished:
                    self._inbox.handle(timeout=next_tick - time.monotonic())
        finally:
            self.running = set()
            dispatcher.cancel()

    def release(self) -> None:
        """Lets all workers go. A later `run` starts new ones."""
        self._shown.keep_only()
        if self._pool:
            self._pool.release()

    def on_progress(self, callback: Callable[[dict[str, Any]], None]) -> None:
        """Sets what `run` calls, in its own thread, with whatever tasks `report_progress`."""
        self._on_progress = callback

    def add_page(self, route: str, render: Callable[[], str]) -> str | None:
        """Serves HTML beside the dashboard, if that is our own, and returns the page's address.

        `render` is called on another thread at each visit.
        """
        if self._pages is None:
            return None
        self._pages.add_page(route, render)
        return urljoin(self._pages.address, route)

    def _provide(
        self, workers: Mapping[str, WorkerInfo], dispatcher: Dispatcher, demand: Demand
    ) -> Mapping[str, WorkerInfo]:
        """Fits the pool to the demand, and returns the workers that may be given tasks."""
        if self._pool is None:
            return workers
        addresses = dispatcher.busy
        busy = {info.name for address, info in workers.items() if address in addresses}
        with _writing_in(self._folder):
            self._pool.adjust({info.name for info in workers.values()}, busy, demand)
        return {key: info for key, info in workers.items() if info.name in self._pool.members}

    def _awaited(self, workers: Mapping[str, WorkerInfo]) -> tuple[str, str]:
        """What is missing, and why; empty when nothing is."""
        if self._pool is None:
            address = self.client.scheduler.address
            return ("", "") if workers else ("workers", f"the scheduler at {address} has none")
        asked = len(self._pool.members)
        missing = asked - len(workers)
        return (f"{missing} of {asked} workers", self._pool.awaited()) if missing else ("", "")

    def _join(self, stack: ExitStack, client: Any) -> None:
        from pipeline.cluster.scheduler import PolledRoster, connect

        if client is None:
            stack.enter_context(dask_logging_to(self._folder / "dask.log"))
            client = connect(self._settings)
            stack.callback(client.close)
        elif client.status != "running" or client.asynchronous:
            raise InputError("The Dask client must be connected, and not asynchronous.")
        self.client, self._roster = client, PolledRoster(client)
        stack.callback(self.release)
        with suppress(KeyError):
            self.dashboard = client.dashboard_link or None
        if self.dashboard:
            self._say(f"Dashboard: {self.dashboard}")

    def _start(self, stack: ExitStack, preload: Sequence[str]) -> None:
        settings, folder = self._settings, self._folder
        shutil.rmtree(folder / "logs", ignore_errors=True)
        (folder / "logs").mkdir(exist_ok=True)
        key_file = stack.enter_context(temporary_key(folder))
        if settings.kind == "local":
            self._pool = local = LocalPool(settings, folder, self._say, preload)
            stack.callback(self.release)
            local.start_early()
        else:
            self._pool = BatchPool(settings, folder, self._say)

        # Only now, so that the workers import Dask at the same time.
        from pipeline.cluster.dashboard import Dashboard
        from pipeline.cluster.prepare import DriverThreads
        from pipeline.cluster.scheduler import Roster, listening_host, own_scheduler

        stack.enter_context(dask_logging_to(folder / "dask.log"))
        self._roster = roster = Roster(self._inbox.wake)
        host = listening_host(settings)
        scheduler, self.client = stack.enter_context(own_scheduler(host, key_file, roster))
        self._threads = DriverThreads(self.client, key_file, self._shown)
        stack.callback(self._threads.close)
        stack.callback(self.release)  # Workers go before their scheduler does.
        self._pool.serve(scheduler.address)
        self._pages = Dashboard(scheduler)
        self.dashboard = self._pages.address
        self._say(f"Dashboard: {self.dashboard}")
        if settings.kind != "local":
            self._say(f"To see it from your own computer: {self._pages.tunnel()}")

    def _listen_for_progress(self, stack: ExitStack) -> None:
        def relay(event: tuple[float, bytes]) -> None:
            self._inbox.put(lambda: self._on_progress(pickle.loads(event[1])))

        def unsubscribe() -> None:
            if self.client.status == "running":
                self.client.unsubscribe_topic(self._topic)

        self.client.subscribe_topic(self._topic, relay)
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
            due = self._said_at + 30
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
) -> Iterator[Cluster]:
    """A cluster that leaves no job or process behind. One that was already running is left so.

    `folder` takes logs and keys, and must be the caller's alone: jobs recorded there are cancelled.
    Local workers import the modules in `preload` while they wait for their first task.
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
                cluster._start(stack, preload)
        cluster._listen_for_progress(stack)
        try:
            yield cluster
        finally:
            with uninterrupted():
                stack.close()
