"""Workers as SLURM or PBS jobs, one to a job: their states, and that none is left behind."""

import hashlib
import os
import re
import secrets
import socket
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Interface
from pathlib import Path
from typing import Any

from pipeline.cluster.pool import Member, Pool, quoted
from pipeline.cluster.queues import QUEUES, Queue
from pipeline.cluster.worker import networks
from pipeline.config.cluster import ClusterSettings
from pipeline.errors import ClusterError, InputError, did_you_mean

# Python, Dask and the compiled kernels, before any task.
_WORKER_BYTES = 600_000_000
_MEMORY_MARGIN = 1.25
_MOST_JOBS = 64  # by default: a thousand short tasks must not become a thousand jobs
_REFUSED_REQUEST = (
    "\nIf the site refuses a line of that script, leave it out, as with "
    'cluster.job_directives_skip = ["--mem"], or for PBS give your own cluster.resource_spec.'
)


def job_script(settings: ClusterSettings, folder: Path, task_memory: int) -> str | None:
    """The script of a worker's job, or None if no job would be submitted."""
    if settings.kind == "local":
        return None
    from pipeline.cluster.jobqueue import CLUSTERS

    options = _job_options(settings, folder.resolve(), "ergm", task_memory)
    options["interface"] = settings.interface
    return CLUSTERS[settings.kind][1]("tls://HOST:PORT", "worker1", **options).job_script()


def _job_options(
    settings: ClusterSettings, folder: Path, name: str, task_memory: int
) -> dict[str, Any]:
    from pipeline.cluster.jobqueue import job_options  # a local run has no use for dask-jobqueue

    memory = int(settings.memory or _WORKER_BYTES + _MEMORY_MARGIN * task_memory)
    return job_options(settings, folder, name, memory)


def _resolved(host: str) -> IPv4Address | None:
    with suppress(OSError, UnicodeError):
        return IPv4Address(socket.gethostbyname(host))
    return None


def listening_host(interface: str | None, queue: Queue, say: Callable[[str], None]) -> str:
    """The one address on which workers reach the driver. Dask's default is every network."""
    own = networks()
    if interface is None:
        if (named := _resolved(socket.gethostname())) and not named.is_loopback:
            return str(named)
        interface = _interface_facing(queue, own)  # Debian and Ubuntu map the name to loopback
        say(f"This machine's name gives no address but loopback. Workers will use {interface}.")
    if interface not in own:
        raise InputError(
            f"cluster.interface: this machine has no network {interface!r}, only "
            f"{', '.join(own)}.{did_you_mean(interface, own)}"
        )
    return str(own[interface].ip)


def _interface_facing(queue: Queue, own: dict[str, IPv4Interface]) -> str:
    nodes: list[IPv4Address | None] = []
    with suppress(ClusterError):
        nodes = [_resolved(name) for name in list(dict.fromkeys(queue.nodes()))[:8]]
    is_alone = bool(nodes) and all(node and node.is_loopback for node in nodes)
    usable = [name for name in own if own[name].is_loopback == is_alone] or list(own)
    shared = [name for name in usable if any(node and node in own[name].network for node in nodes)]
    if shared or len(usable) == 1:
        return (shared or usable)[0]
    raise InputError(
        "This machine's name gives no address but loopback, which no compute node can reach. Add "
        "the network that they share with it to [cluster], as one of:"
        + quoted([f'interface = "{name}"  # {own[name].ip}' for name in usable])
    )


def _name_prefix(folder: Path) -> str:
    """Name jobs after their folder, so that a copy of a live run's folder does not claim them."""
    return "ergm-" + hashlib.sha256(os.fsencode(folder)).hexdigest()[:4]


def _cancel_all(queue: Queue, job_name: str, known: list[str]) -> list[str]:
    ids = list(queue.jobs(job_name, known))
    if ids:
        try:
            queue.cancel(ids)
        except ClusterError:
            if queue.jobs(job_name, ids):
                raise
    return ids


def cancel_leftovers(folder: Path, say: Callable[[str], None]) -> None:
    """Cancels the jobs of earlier drivers that could not do so themselves."""
    for record in sorted(folder.glob("*.jobs")):
        named = re.fullmatch(f"(slurm|pbs)-({_name_prefix(folder)}[0-9a-f]{{6}})", record.stem)
        if not named:
            continue
        try:
            known = re.findall(r"(?m)^\d+\S*$", record.read_text(errors="replace"))
            queue, name = QUEUES[named[1]], named[2]
            # A driver may be killed after it submits a job, and before it records the id.
            ids = _cancel_all(queue, name, list(dict.fromkeys([*known, *queue.jobs(name, [])])))
        except ClusterError as error:
            say(f"An earlier run may have left jobs named {named[2]}. {error}")
            continue
        if ids:
            say(f"Cancelled jobs that an earlier run left behind: {', '.join(ids)}.")
        record.unlink()


class BatchPool(Pool):
    def __init__(self, settings: ClusterSettings, folder: Path, say: Callable[[str], None]) -> None:
        super().__init__(settings, folder / "logs", say)
        self._folder = folder
        self._queue = QUEUES[settings.kind]
        self._job_name = _name_prefix(folder) + secrets.token_hex(3)  # PBS allows 15 characters.
        # Its name is what counts; the ids in it find jobs that moved to another server.
        self._record = folder / f"{settings.kind}-{self._job_name}.jobs"
        self._may_have_jobs = False
        self._ids: dict[str, str] = {}
        self._submitted_at = self._polled_at = 0.0
        self._awaited = "their jobs have been submitted"

    def make_cluster(self, security: Any, scheduler_options: dict[str, Any]) -> Any:
        from pipeline.cluster.jobqueue import CLUSTERS, site_setting

        kind, interface = self._settings.kind, self._settings.interface
        site = site_setting(kind, "scheduler-options") or {}
        site = {key.replace("-", "_"): value for key, value in site.items()}
        host = None if interface else site.get("host")
        own = interface or site.get("interface") or site_setting(kind, "interface")
        reached = {"host": host or listening_host(own, self._queue, self._say)}
        reached |= {key: site[key] for key in ("port", "contact_address") if key in site}
        cluster_class, job_class = CLUSTERS[kind]
        return cluster_class(
            job_cls=job_class,
            security=security,
            silence_logs=False,
            interface=interface,
            scheduler_options=scheduler_options | reached,
            **_job_options(self._settings, self._folder, self._job_name, 0),
        )

    def limit(self, task_memory: int) -> int:
        return self._settings.workers or _MOST_JOBS

    def awaited(self) -> str:
        return self._awaited

    def release(self) -> None:
        if not self._may_have_jobs:
            return
        self.cluster.sync(self.cluster.scale_down, [])  # waits for a submission under way
        for name, job in self.cluster.workers.items():
            if job.job_id:
                self._ids[name], job.job_id = job.job_id, None  # one command cancels all
        try:
            _cancel_all(self._queue, self._job_name, list(self._ids.values()))
            cleared = True
        except ClusterError as error:
            cleared = not self._ids  # Then the same fault has refused every submission.
            if self._ids:
                self._say(f"Jobs named {self._job_name} may be left in the queue. {error}")
        if cleared:
            with suppress(OSError):
                self._record.unlink()
        super().release()
        self._may_have_jobs = False

    def _outgrown(self, member: Member, task_memory: int) -> bool:
        return not self._settings.memory and task_memory > _MEMORY_MARGIN * member.task_memory

    def _next_spec(self, task_memory: int) -> dict[str, Any]:
        usual = self.cluster.new_spec
        options = _job_options(self._settings, self._folder, self._job_name, task_memory)
        return usual | {"options": usual["options"] | options}

    def _start(self, name: str, task_memory: int) -> None:
        self._record.touch()
        self._may_have_jobs = True
        try:
            super()._start(name, task_memory)
        except ClusterError as error:
            about_request = re.search(r"(?i)\bmem|select|resource", str(error).partition("\n")[2])
            raise ClusterError(f"{error}{_REFUSED_REQUEST * bool(about_request)}") from None
        self._ids[name], self._submitted_at = self.cluster.workers[name].job_id, time.monotonic()
        with self._record.open("a") as record:
            print(self._ids[name], file=record)

    def _ended(self, names: list[str]) -> list[str]:
        # Soon after a submission, then ever more rarely: the scheduler serves many users.
        pause = min(max((self._polled_at - self._submitted_at) / 2, 1), 60)
        if time.monotonic() < max(self._polled_at, self._submitted_at) + pause:
            return []
        try:
            live = self._queue.jobs(self._job_name, [self._ids[name] for name in names])
        except ClusterError as error:
            self._awaited = f"the state of their jobs is unknown. {error}".removesuffix(".")
            return []
        finally:
            self._polled_at = time.monotonic()
        reasons = Counter(live[self._ids[name]] for name in names if self._ids[name] in live)
        if reasons:
            self._awaited = "; ".join(
                f"{count} in the queue ({reason})"
                if reason
                else f"{count} running but not yet connected (logs in {self._logs})"
                for reason, count in reasons.most_common()
            )
        jobs = {name: self._ids[name] for name in names}
        return [
            name
            for name, job in jobs.items()
            if job not in live or self._is_overdue(name, is_running=live[job] is None)
        ]

    def _describe_end(self, name: str) -> str:
        return f"Jobs such as {self._ids[name]} end, or are cancelled, before workers connect."
