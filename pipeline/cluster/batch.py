"""Workers as SLURM or PBS jobs, one to a job: their states, and that none is left behind."""

import hashlib
import os
import re
import secrets
import socket
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline.cluster.logs import last_lines
from pipeline.cluster.pool import Member, Pool, quoted
from pipeline.cluster.queues import QUEUES, Queue
from pipeline.cluster.worker import networks
from pipeline.config.cluster import ClusterSettings
from pipeline.errors import ClusterError, InputError, did_you_mean

# Python, Dask and the compiled kernels, before any task.
_WORKER_BYTES = 600_000_000
_MEMORY_MARGIN = 1.25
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


def _listening_host(interface: str | None) -> str:
    """The one address on which workers reach the driver. Dask's default is every network."""
    if interface is None:
        try:
            return socket.gethostbyname(socket.gethostname())
        except OSError:
            raise ClusterError(
                f"This machine's name, {socket.gethostname()}, has no address. "
                "Set cluster.interface to the network that the compute nodes share with it."
            ) from None
    if interface not in (hosts := networks()):
        raise InputError(
            f"cluster.interface: this machine has no network {interface!r}, only "
            f"{', '.join(hosts)}.{did_you_mean(interface, hosts)}"
        )
    return hosts[interface]


def _name_prefix(folder: Path) -> str:
    """Ties jobs to a folder, so that a copy of a live run's folder does not claim them."""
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
            ids = _cancel_all(QUEUES[named[1]], named[2], known)
        except ClusterError as error:
            say(f"An earlier run may have left jobs named {named[2]}. {error}")
            continue
        if ids:
            say(f"Cancelled jobs that an earlier run left behind: {', '.join(ids)}.")
        record.unlink()


class BatchPool(Pool):
    def __init__(self, settings: ClusterSettings, folder: Path, say: Callable[[str], None]) -> None:
        super().__init__(folder / "logs", say)
        self._settings, self._folder = settings, folder
        self._queue = QUEUES[settings.kind]
        self._job_name = _name_prefix(folder) + secrets.token_hex(3)  # PBS allows 15 characters.
        # Its name is what counts; the ids in it save PBS a search.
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
        reached = {key: site[key] for key in ("port", "contact_address") if key in site}
        cluster_class, job_class = CLUSTERS[kind]
        return cluster_class(
            job_cls=job_class,
            security=security,
            silence_logs=False,
            interface=interface,
            scheduler_options=scheduler_options | reached | {"host": host or _listening_host(own)},
            **self._worker_options(0),
        )

    def limit(self, task_memory: int) -> int:
        return self._settings.workers or sys.maxsize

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

    def _worker_options(self, task_memory: int) -> dict[str, Any]:
        return _job_options(self._settings, self._folder, self._job_name, task_memory)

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
        return [name for name in names if self._ids[name] not in live]

    def _false_start_message(self, name: str) -> str:
        log = self.log_file(name)
        lines = last_lines(log) + last_lines(log.with_suffix(".out"))
        message = f"Jobs end before their workers connect. Job {self._ids[name]}"
        if lines:
            return f"{message} wrote in {log}:{quoted(lines)}"
        return (
            f"{message} wrote nothing in {log}. "
            "It may have been cancelled, or the compute nodes may not see that folder."
        )
