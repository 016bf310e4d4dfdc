"""Workers as child processes of the driver."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from pipeline.cluster.keys import key_file_in
from pipeline.cluster.logs import last_lines
from pipeline.cluster.pool import ONE_THREAD, Pool, checkout, quoted

if TYPE_CHECKING:
    from pipeline.config.cluster import ClusterSettings

# Started before the amount of work is known: a large machine need not start one per core.
_EARLY_WORKERS = 4


class LocalPool(Pool):
    def __init__(
        self,
        settings: ClusterSettings,
        folder: Path,
        say: Callable[[str], None],
        preload: Sequence[str],
    ) -> None:
        from dask.system import CPU_COUNT

        super().__init__(folder / "logs", say)
        self._size = settings.workers or CPU_COUNT
        self._memory = settings.memory
        self._arguments = [str(key_file_in(folder)), "--preload", *preload]
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._address: str | None = None
        self._limits: dict[int, int] = {}

    def start_early(self) -> None:
        self.grow(min(self._size, _EARLY_WORKERS), task_memory=0)

    def serve(self, address: str) -> None:
        self._address = address
        for process in self._processes.values():
            self._tell_address(process)

    def limit(self, task_memory: int) -> int:
        each = self._memory or max(task_memory, 1)
        if each not in self._limits:
            room = self._room()
            fit = min(self._size, max(1, room // each))
            if fit < self._size and fit not in self._limits.values():
                self._say(
                    f"Using at most {fit} of {self._size} workers: "
                    f"each needs {each / 1e9:.1f} GB, and {room / 1e9:.1f} GB is free."
                )
            self._limits[each] = fit
        return self._limits[each]

    def awaited(self) -> str:
        return f"they are still starting; their logs are in {self._logs}"

    def _room(self) -> int:
        """Memory for the workers: what is free and what they hold, within any cgroup's limit."""
        from distributed.system import MEMORY_LIMIT

        held = 0
        for process in self._processes.values():
            with suppress(psutil.Error):
                held += psutil.Process(process.pid).memory_info().rss
        allowed = MEMORY_LIMIT - psutil.Process().memory_info().rss
        return min(psutil.virtual_memory().available + held, allowed)

    def _start(self, name: str, task_memory: int) -> None:
        # -P keeps a folder named "pipeline" in the working directory from being imported.
        command = [sys.executable, "-P", "-m", "pipeline.cluster.worker", name, *self._arguments]
        path = os.pathsep.join([*checkout(), *filter(None, [os.environ.get("PYTHONPATH")])])
        with self.log_file(name).open("wb") as log:
            self._processes[name] = process = subprocess.Popen(
                command,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=os.environ | ONE_THREAD | {"PYTHONPATH": path},
                # Out of reach of the terminal's Ctrl-C, on POSIX and on Windows.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        self._tell_address(process)

    def _tell_address(self, process: subprocess.Popen[bytes]) -> None:
        if self._address and process.stdin:
            with suppress(OSError):  # A worker that has died is found by _ended.
                process.stdin.write(f"{self._address}\n".encode())

    def release(self) -> None:
        super().release()
        # An interrupt can fall between starting a process and enrolling it.
        self._stop(list(self._processes))

    def _stop(self, names: list[str]) -> None:
        processes = [self._processes.pop(name) for name in names if name in self._processes]
        for process in processes:
            process.kill()
        for process in processes:
            process.communicate()

    def _ended(self, names: list[str]) -> list[str]:
        return [name for name in names if self._processes[name].poll() is not None]

    def _false_start_message(self, name: str) -> str:
        code, log = self._processes[name].returncode, self.log_file(name)
        return f"Workers end as they start, with exit code {code}. See {log}" + quoted(
            last_lines(log)
        )
