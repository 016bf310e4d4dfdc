"""Workers on the driver's machine, on Dask's `LocalCluster`.

A process takes over a second to import Dask and numba, which is most of a small fit. So for a small
network the first workers are threads of the driver. The kernels do not hold the GIL.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from dask.system import CPU_COUNT
from distributed import LocalCluster, Status
from distributed.deploy.spec import ProcessInterface
from distributed.system import MEMORY_LIMIT

from pipeline.cluster.keys import LOOPBACK, key_file_in
from pipeline.cluster.pool import ONE_THREAD, Pool, checkout, worker_module
from pipeline.cluster.worker import start_worker
from pipeline.config.cluster import ClusterSettings

_MOST_TIES_ON_THREADS, _MOST_THREADS = 100_000, 4
# Linux would else keep freed arrays of up to 32 MB, for each worker.
_THRIFTY = {"MALLOC_MMAP_THRESHOLD_": "5000000", "MALLOC_TRIM_THRESHOLD_": "20000000"}


def usable_cores() -> int:
    """Count the cores that a job was granted, to which many sites do not confine it."""
    names = ("NCPUS", "PBS_NP", "PBS_NUM_PPN", "SLURM_CPUS_ON_NODE")
    granted = [int(value) for name in names if (value := os.environ.get(name, "")).isdecimal()]
    return min([CPU_COUNT, *filter(None, granted)])


class WorkerProcess(ProcessInterface):
    """Replaces Dask's nanny, which reruns a user's script that has no `__main__` guard."""

    def __init__(
        self, scheduler: str, name: str, folder: Path, preload: Sequence[str], **_: Any
    ) -> None:
        super().__init__()
        # -P keeps a folder named "pipeline" in the working directory from being imported.
        self._command = [sys.executable, "-P", "-m", *worker_module(name, key_file_in(folder))]
        self._command += [scheduler, "--preload", *preload]
        self._log = folder / "logs" / f"{name}.log"
        self.process: Any = None

    async def start(self) -> None:
        self.status = Status.failed  # or Dask would try again whenever the cluster changes
        path = os.pathsep.join([*checkout(), *filter(None, [os.environ.get("PYTHONPATH")])])
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=_THRIFTY | os.environ | ONE_THREAD | {"PYTHONPATH": path},
                # Out of reach of the terminal's Ctrl-C, on POSIX and on Windows.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        await super().start()

    async def close(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
        await super().close()


class WorkerThread(ProcessInterface):
    def __init__(self, scheduler: str, name: str, folder: Path, **_: Any) -> None:
        super().__init__()
        self._arguments = scheduler, name, key_file_in(folder)
        self._worker: Any = None

    async def start(self) -> None:
        self.status = Status.failed
        self._worker = await start_worker(*self._arguments, host=LOOPBACK)
        await super().start()

    async def close(self) -> None:
        if self._worker:  # a task that is running sees this, and stops within a moment
            await self._worker.close(nanny=False, executor_wait=False)
        await super().close()


class LocalPool(Pool):
    def __init__(
        self,
        settings: ClusterSettings,
        folder: Path,
        say: Callable[[str], None],
        preload: Sequence[str],
        ties: float,
    ) -> None:
        super().__init__(settings, folder / "logs", say)
        self.uses_threads = ties < _MOST_TIES_ON_THREADS and settings.workers is None
        self.size = settings.workers or usable_cores()
        self._options = {"folder": folder, "preload": preload}
        self._limits: dict[int, int] = {}

    def make_cluster(self, security: Any, scheduler_options: dict[str, Any]) -> LocalCluster:
        return LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            worker_class=WorkerProcess,
            host=LOOPBACK,
            security=security,
            silence_logs=False,
            scheduler_kwargs=scheduler_options,
            **self._options,
        )

    def limit(self, task_memory: int) -> int:
        each = self._settings.memory or max(task_memory, 1)
        if each not in self._limits:
            room = self._room()
            fit = min(self.size, max(1, room // each))
            if fit < self.size and fit not in self._limits.values():
                self._say(
                    f"Using at most {fit} of {self.size} workers: "
                    f"each needs {each / 1e9:.1f} GB, and {room / 1e9:.1f} GB is free."
                )
            self._limits[each] = fit
        return self._limits[each]

    def awaited(self) -> str:
        return f"they are still starting; their logs are in {self._logs}"

    def _next_spec(self, task_memory: int) -> dict[str, Any]:
        on_thread = self.uses_threads and len(self.members) < _MOST_THREADS
        return self.cluster.new_spec | {"cls": WorkerThread if on_thread else WorkerProcess}

    def _processes(self) -> dict[str, subprocess.Popen[bytes]]:
        workers = {name: self.cluster.workers[name] for name in self.members}
        return {name: w.process for name, w in workers.items() if isinstance(w, WorkerProcess)}

    def _room(self) -> int:
        """The workers may use the memory that is free or theirs, within any cgroup's limit."""
        held = 0
        for process in self._processes().values():
            with suppress(psutil.Error):
                held += psutil.Process(process.pid).memory_info().rss
        allowed = MEMORY_LIMIT - psutil.Process().memory_info().rss
        return min(psutil.virtual_memory().available + held, allowed)

    def _ended(self, names: list[str]) -> list[str]:
        return [
            name
            for name, process in self._processes().items()
            if name in names and (process.poll() is not None or self._is_overdue(name, True))
        ]

    def _describe_end(self, name: str) -> str:
        return f"Workers end as they start, with exit code {self._processes()[name].returncode}."
