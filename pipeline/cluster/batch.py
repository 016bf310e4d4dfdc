"""Workers as SLURM or PBS jobs, one to a job."""

from __future__ import annotations

import hashlib
import math
import os
import re
import secrets
import shlex
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.cluster.keys import key_file_in
from pipeline.cluster.logs import last_lines
from pipeline.cluster.pool import ONE_THREAD, Member, Pool, checkout, quoted
from pipeline.cluster.queues import QUEUES, Queue
from pipeline.errors import ClusterError

if TYPE_CHECKING:
    from pipeline.config.cluster import ClusterSettings

# Python, Dask and the compiled kernels, before any task.
_WORKER_BYTES = 600_000_000
_MEMORY_MARGIN = 1.25


def job_script(settings: ClusterSettings, folder: Path, task_memory: int) -> str | None:
    """The script of a worker's job, or None if no job would be submitted."""
    if settings.kind == "local":
        return None
    return _script(settings, folder.resolve(), task_memory, "ergm", "worker1", "tls://HOST:PORT")


def _header(settings: ClusterSettings, task_memory: int, job_name: str) -> str:
    from unittest.mock import patch

    import dask

    # The import would write into the user's home folder, and make Ctrl-C exit with status 0.
    with patch("dask.config.ensure_file"), patch("signal.signal"):
        from dask_jobqueue.pbs import PBSJob
        from dask_jobqueue.slurm import SLURMJob

    minutes, seconds = divmod(math.ceil(settings.walltime), 60)
    # A directive that sets the same resource replaces ours; schedulers refuse to have both.
    replaced = {"--mem=": r"--mem\b", "select=": r"\b(select|nodes)="}
    given = " ".join(settings.directives)
    with dask.config.set({f"jobqueue.{settings.kind}.log-directory": None}):
        job = {"slurm": SLURMJob, "pbs": PBSJob}[settings.kind](
            job_name=job_name,
            queue=settings.queue,
            account=settings.account,
            cores=1,
            processes=1,
            memory=int(settings.memory or _WORKER_BYTES + _MEMORY_MARGIN * task_memory),
            walltime=f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}",
            job_extra_directives=list(settings.directives),
            job_directives_skip=[
                ours for ours, theirs in replaced.items() if re.search(theirs, given)
            ],
        )
    return job.job_header


def _script(
    settings: ClusterSettings,
    folder: Path,
    task_memory: int,
    job_name: str,
    worker: str,
    address: str,
) -> str:
    # dask-jobqueue writes only the header: it would put paths into the rest unquoted.
    command = [sys.executable, "-P", "-m", "pipeline.cluster.worker", worker]
    command += [str(key_file_in(folder)), "--address", address]
    lines = [
        # A login shell, because that is where `module` is defined.
        "#!/bin/bash -l" if settings.setup else "#!/bin/bash",
        _header(settings, task_memory, job_name),
        "",
        f"exec >>{shlex.quote(str(folder / 'logs' / f'{worker}.log'))} 2>&1",
        f"cd {shlex.quote(str(Path.cwd()))}",
        *settings.setup,
        "export " + " ".join(f"{name}={value}" for name, value in ONE_THREAD.items()),
        *(
            f'export PYTHONPATH={shlex.quote(root)}"${{PYTHONPATH:+:$PYTHONPATH}}"'
            for root in checkout()
        ),
        f"exec {shlex.join(command)}",
    ]
    return "\n".join(lines) + "\n"


def _name_prefix(folder: Path) -> str:
    """Ties jobs to a folder, so that a copy of a live run's folder does not claim them."""
    return "ergm-" + hashlib.sha256(os.fsencode(folder)).hexdigest()[:4]


def _cancel_all(queue: Queue, job_name: str) -> list[str]:
    """Cancels by name, not by recorded ids, which may since have been given to other jobs."""
    ids = list(queue.jobs(job_name))
    if ids:
        try:
            queue.cancel(ids)
        except ClusterError:
            # qdel fails over a job that has just ended by itself.
            if queue.jobs(job_name):
                raise
    return ids


def cancel_leftovers(folder: Path, say: Callable[[str], None]) -> None:
    """Cancels the jobs of earlier drivers that could not do so themselves."""
    for record in sorted(folder.glob("*.jobs")):
        named = re.fullmatch(f"(slurm|pbs)-({_name_prefix(folder)}[0-9a-f]{{6}})", record.stem)
        if not named:
            continue
        try:
            ids = _cancel_all(QUEUES[named[1]], named[2])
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
        # An empty file, which no crash or full disk can leave half written.
        self._record = folder / f"{settings.kind}-{self._job_name}.jobs"
        self._may_have_jobs = False
        self._address = ""
        self._ids: dict[str, str] = {}
        self._submitted_at = self._polled_at = 0.0
        self._awaited = "their jobs have been submitted"

    def serve(self, address: str) -> None:
        self._address = address

    def limit(self, task_memory: int) -> int:
        return self._settings.workers or sys.maxsize

    def awaited(self) -> str:
        return self._awaited

    def release(self) -> None:
        if not self._may_have_jobs:
            return
        # By name, to catch a job that was submitted just as the driver was interrupted.
        try:
            _cancel_all(self._queue, self._job_name)
            cleared = True
        except ClusterError as error:
            cleared = not self._ids  # Then the same fault has refused every submission.
            if self._ids:
                self._say(f"Jobs named {self._job_name} may be left in the queue. {error}")
        if cleared:
            with suppress(OSError):
                self._record.unlink()
        self.members.clear()
        self._may_have_jobs = False

    def _outgrown(self, member: Member, task_memory: int) -> bool:
        return not self._settings.memory and task_memory > _MEMORY_MARGIN * member.task_memory

    def _start(self, name: str, task_memory: int) -> None:
        script = self._logs / f"{name}.sh"
        script.write_text(
            _script(self._settings, self._folder, task_memory, self._job_name, name, self._address),
            encoding="utf-8",
            errors="surrogateescape",  # Paths need not be UTF-8.
        )
        self._record.touch()
        self._may_have_jobs = True
        try:
            self._ids[name] = self._queue.submit(script, self._job_name)
        except ClusterError as error:
            raise ClusterError(f"The job {script} was not accepted. {error}") from None
        self._submitted_at = time.monotonic()

    def _stop(self, names: list[str]) -> None:
        # Most have ended already, and release() finds any that this misses.
        with suppress(ClusterError):
            self._queue.cancel([self._ids[name] for name in names])

    def _ended(self, names: list[str]) -> list[str]:
        # Soon after a submission, then ever more rarely: the scheduler serves many users.
        pause = min(max((self._polled_at - self._submitted_at) / 2, 1), 60)
        if time.monotonic() < max(self._polled_at, self._submitted_at) + pause:
            return []
        try:
            live = self._queue.jobs(self._job_name)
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
