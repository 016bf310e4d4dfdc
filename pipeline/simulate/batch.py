"""Many independent tasks on the cluster, each with its result kept so that it runs only once."""

import json
import secrets
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.cluster import open_cluster
from pipeline.config.load import Config
from pipeline.errors import ClusterError
from pipeline.files import plain, write_json
from pipeline.output.console import Messages
from pipeline.store.folder import RunFolder
from pipeline.store.identity import require_same
from pipeline.words import counted, duration

Task = Callable[[], dict[str, Any]]


@dataclass(frozen=True)
class Batch:
    folder: RunFolder
    scratch: Path  # this batch's alone

    def result(self, key: str) -> dict[str, Any] | None:
        try:
            return dict(json.loads((self.scratch / f"{key}.json").read_bytes()))
        except (OSError, ValueError):
            return None

    def run(
        self,
        tasks: Mapping[str, Task],
        config: Config,
        memory: int,
        messages: Messages,
        client: Any,
    ) -> None:
        """Run the tasks, until `max_time` at most. Their results are then in `result`."""
        if not tasks:
            return
        began, said = time.monotonic(), [0.0]
        deadline = began + (config.estimation.max_time or float("inf"))
        work = [
            _Once(f"network{k + 1}", self, key, task, deadline)
            for k, (key, task) in enumerate(tasks.items())
        ]

        def tick() -> None:
            now, done = time.monotonic() - began, sum(once.done for once in work)
            if now > said[0] + min(5 + now / 10, 300):
                said[0] = now
                left = f", about {duration(now * (len(work) - done) / done)} left" if done else ""
                messages.say(f"[{now:5.0f} s] {done} of {counted(len(work), 'network')}{left}")

        with open_cluster(config.cluster, self.folder.cluster, messages.say, client) as cluster:
            given_up = cluster.run(work, task_memory=memory, tick=tick)
        if given_up:
            raise ClusterError(
                f"{counted(len(given_up), 'task')} kept failing: {next(iter(given_up.values()))}. "
                "The rest are saved; the same command tries again."
            )


@dataclass
class _Once:
    name: str
    batch: Batch
    key: str
    task: Task
    deadline: float
    done: bool = False

    def next_task(self) -> Task | None:
        return None if self.done or time.monotonic() > self.deadline else self.task

    def completed(self, result: dict[str, Any]) -> None:
        write_json(self.batch.scratch / f"{self.key}.json", result)
        self.done = True


@contextmanager
def open_batch(
    kind: str, out: Path, identity: Mapping[str, Any], fresh: bool, outputs: tuple[str, ...]
) -> Iterator[Batch]:
    """Lock the folder, and keep its earlier results if they are of the same `identity`."""
    folder, identity = RunFolder(out), plain(identity)
    with folder.locked():
        path = folder.work / kind / "batch.json"
        try:
            stored = json.loads(path.read_bytes())
        except (OSError, ValueError):
            stored = None
        if stored and not fresh:
            require_same(folder.root, stored["identity"], identity)
        else:
            folder.remove(f"work/{kind}", *(outputs if stored else ()))
            stored = {"identity": identity, "token": secrets.token_hex(4)}
            write_json(path, stored)
        yield Batch(folder, path.parent / stored["token"])
