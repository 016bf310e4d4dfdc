"""dask-jobqueue's clusters and jobs, changed where a default is unsafe for a run.

What the model file leaves open comes from the user's `jobqueue.yaml`.
"""

import asyncio
import math
import os
import re
import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Status

from pipeline.cluster.keys import key_file_in
from pipeline.cluster.pool import ONE_THREAD, checkout, quoted, worker_module
from pipeline.cluster.queues import QUEUES, call, is_torque
from pipeline.config.cluster import ClusterSettings
from pipeline.errors import ClusterError

# Its import sets a handler that makes Ctrl-C exit with status 0, and fails off the main thread.
_set_handler, signal.signal = signal.signal, lambda *_: None
try:
    from dask_jobqueue import PBSCluster, SLURMCluster
    from dask_jobqueue.core import Job
    from dask_jobqueue.pbs import PBSJob, pbs_format_bytes_ceil
    from dask_jobqueue.slurm import SLURMJob, slurm_format_bytes_ceil
finally:
    signal.signal = _set_handler

# A directive that sets the same resource replaces ours; schedulers refuse to have both.
_REPLACED = {"--mem=": r"--mem\b", "select=": r"\b(select|nodes)=", "nodes=": r"\b(select|nodes)="}

_PLACING = {"account": "-A", "partition": "-p", "qos": "-q", "constraint": "-C", "clusters": "-M"}
_PLACING |= {"reservation": "", "wckey": "", "export": ""}


class _WorkerJob(Job):
    """Quotes every path, keeps its script and log in the run folder, and never waits for ever."""

    def __init__(
        self,
        scheduler: str,
        name: str,
        folder: Path,
        job_script_prologue: list[str],
        **options: Any,
    ) -> None:
        self._script, self._queue = folder / "logs" / f"{name}.sh", QUEUES[self.config_name]
        prologue = [
            f"exec >>{shlex.quote(str(self._script.with_suffix('.log')))} 2>&1",
            f"cd {shlex.quote(str(Path.cwd()))}",
            *job_script_prologue,
            "export " + " ".join(f"{variable}={value}" for variable, value in ONE_THREAD.items()),
            *(
                f'export PYTHONPATH={shlex.quote(root)}"${{PYTHONPATH:+:$PYTHONPATH}}"'
                for root in checkout()
            ),
        ]
        super().__init__(
            scheduler,
            name=name,
            job_script_prologue=prologue,
            worker_command=shlex.join(worker_module(name, key_file_in(folder))),
            **options | {"security": None},  # its options for the key would be unquoted
        )
        self.job_id_regexp = self._queue.id_pattern

    @contextmanager
    def job_file(self) -> Iterator[Path]:
        # Paths need not be UTF-8.
        self._script.write_text(self.job_script(), encoding="utf-8", errors="surrogateescape")
        yield self._script

    async def start(self) -> None:
        self.status = Status.failed  # or Dask would submit it again whenever the cluster changes
        try:
            await super().start()
        except ClusterError as error:
            raise ClusterError(f"The job {self._script} was not accepted. {error}") from None

    async def _submit_job(self, script: Path) -> str:
        output = f"{script.stem}.out"
        if self.log_directory:
            output = os.path.join(self.log_directory, f"{self.job_name}-{output}")
        # SLURM reads these characters as patterns, even in the working directory's name. The
        # script redirects its own output, so only the scheduler's remarks are lost.
        if re.search(r"[%\\]", str(script.parent / output)):
            output = os.devnull
        options = self._queue.submit_options(self.job_name, output)
        command = self.submit_command, *options, script.name
        answer = await asyncio.to_thread(call, *command, cwd=script.parent)
        if not re.search(self.job_id_regexp, answer):
            raise ClusterError(f"Its answer holds no job id:{quoted(answer.strip().splitlines())}")
        return answer

    async def close(self) -> None:
        if self.job_id:
            with suppress(ClusterError):  # the pool looks again at the end
                await asyncio.to_thread(self._queue.cancel, [self.job_id])
        self.status = Status.closed


class _SlurmJob(_WorkerJob, SLURMJob):
    def job_script(self) -> str:
        """Write the script. sbatch is not given the user's variables, so they fill gaps here."""
        lines, given = [], {"SBATCH_CLUSTERS": os.environ.get("SLURM_CLUSTERS", ""), **os.environ}
        for name, short in _PLACING.items():
            is_set = re.search(rf"\s(--{name}\b|{short or '(?!)'})", self.job_header)
            if (value := given.get(f"SBATCH_{name.upper()}", "").split()) and not is_set:
                lines.append(f"#SBATCH --{name}={shlex.quote(' '.join(value))}")
        return super().job_script().replace("\n#SBATCH", "\n".join(["", *lines, "#SBATCH"]), 1)


class _PbsJob(_WorkerJob, PBSJob):
    pass


CLUSTERS: dict[str, tuple[Any, Any]] = {
    "slurm": (SLURMCluster, _SlurmJob),
    "pbs": (PBSCluster, _PbsJob),
}


def site_setting(kind: str, key: str) -> Any:
    """What the user's Dask configuration gives a key. None if it leaves dask-jobqueue's default."""
    key, defaults = f"jobqueue.{kind}.{key}", dask.config.merge(*dask.config.defaults)
    value = dask.config.get(key, None)
    is_default = value == dask.config.get(key, None, config=defaults)
    return dask.config.get(key, None, config=dask.config.collect()) if is_default else value


def job_options(settings: ClusterSettings, folder: Path, name: str, memory: int) -> dict[str, Any]:
    """A job has one core and one worker, whatever `jobqueue.yaml` says of whole nodes."""

    def site(key: str) -> Any:
        return site_setting(settings.kind, key)

    directives = list(
        settings.directives or site("job-extra-directives") or site("job-extra") or ()
    )
    prologue = list(settings.setup or site("job-script-prologue") or site("env-extra") or ())
    skipped = list(settings.job_directives_skip or site("job-directives-skip") or ())
    skipped += [
        ours for ours, theirs in _REPLACED.items() if re.search(theirs, " ".join(directives))
    ]
    # dask-jobqueue's lines for the log directory are unquoted, so the command line names it.
    skipped += ["#SBATCH -e ", "#SBATCH -o ", "#PBS -e ", "#PBS -o "]
    logs = site("log-directory")
    minutes, seconds = divmod(math.ceil(settings.walltime), 60)
    walltime = None if "walltime" in settings.model_fields_set else site("walltime")
    options = {
        "folder": folder,
        "job_name": name,
        "log_directory": str(Path(logs).expanduser().absolute()) if logs else None,
        "queue": settings.queue,
        "account": settings.account,
        "cores": 1,
        "processes": 1,
        "memory": memory,
        "walltime": walltime or f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}",
        "job_extra_directives": directives,
        "job_directives_skip": skipped,
        "job_script_prologue": prologue,
        # A login shell, because that is where `module` is defined.
        "shebang": site("shebang") or ("#!/bin/bash -l" if prologue else "#!/bin/bash"),
        "python": f"exec {site('python') or shlex.quote(sys.executable)} -P",
    }
    if settings.kind == "slurm":
        return options | {"job_mem": slurm_format_bytes_ceil(memory) if settings.memory else None}
    resources = settings.resource_spec or (None if settings.memory else site("resource-spec"))
    one_core = "nodes=1:ppn=1,mem=" if is_torque() else "select=1:ncpus=1:mem="
    return options | {"resource_spec": resources or one_core + pbs_format_bytes_ceil(memory)}
