"""Many independent tasks on the cluster, each with its result kept so that it runs only once."""

import json
import math
import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.cluster.cluster import Cluster, open_cluster
from pipeline.cluster.work import Once, Task, Work
from pipeline.config.load import Config
from pipeline.files import plain, write_json
from pipeline.store.folder import RunFolder
from pipeline.store.identity import require_same
from pipeline.store.records import FORMAT_VERSION
from pipeline.words import counted, duration
from pipeline.workflows.chain import Clock
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.rounds import kept_failing


@dataclass(frozen=True)
class Batch:
    folder: RunFolder
    scratch: Path  # this batch's alone

    def kept(self, key: str) -> Path:
        return self.scratch / f"{key}.json"

    def run(
        self,
        tasks: Mapping[str, Task],
        config: Config,
        memory: int,
        reporter: Reporter,
        client: Any,
    ) -> dict[str, dict[str, Any]]:
        """Give each task's result, unless `max_time` left it undone."""
        clock = Clock(0, config.estimation.max_time)
        work = {
            key: Once(f"network{k + 1}", task, kept=self.kept(key), is_too_late=clock.is_up)
            for k, (key, task) in enumerate(tasks.items())
        }
        undone = [once for once in work.values() if not once.is_done]

        def news(_: Cluster, seconds: float) -> str:
            done = sum(once.is_done for once in undone)
            left = f", about {duration(seconds * (len(undone) / done - 1))} left" if done else ""
            return f"{done} of {counted(len(undone), 'network')}{left}"

        self.execute(undone, config, memory, reporter, client, news)
        return {key: once.result for key, once in work.items() if once.is_done}

    def execute(
        self,
        work: Sequence[Work],
        config: Config,
        memory: int,
        reporter: Reporter,
        client: Any,
        news: Callable[[Cluster, float], str],
        ties: float = math.inf,
    ) -> None:
        """Run what is left of the work. `news` is asked often, and told ever more rarely."""
        began, said = time.monotonic(), 0.0

        def tick() -> None:
            nonlocal said
            text = news(cluster, now := time.monotonic() - began)
            if now > said + min(5 + now / 10, 300):
                said = now
                reporter.say(f"[{now:5.0f} s] {text}")

        if any(each.next_task() for each in work):
            with open_cluster(
                config.cluster, self.folder.cluster, reporter.say, client, ties=ties
            ) as cluster:
                if given_up := cluster.run(work, task_memory=memory, tick=tick):
                    raise kept_failing(given_up)


@contextmanager
def open_batch(
    kind: str,
    out: Path,
    identity: Mapping[str, Any],
    fresh: bool,
    outputs: Sequence[str],
    data: Sequence[Path] | None,
) -> Iterator[Batch]:
    """Lock the folder, and keep its earlier results if they are of the same `identity`."""
    folder, identity = RunFolder(out), plain(identity)
    scratch = f"work/{kind}/"
    with folder.locked([*outputs, scratch], data):
        path = folder.work / kind / "batch.json"
        try:
            stored = json.loads(path.read_bytes())
        except (OSError, ValueError):
            stored = None
        if stored and not fresh:
            require_same(folder.root, stored["identity"], identity)
        else:
            folder.files.remove(scratch, *outputs)
            stored = {"token": secrets.token_hex(4)}
        folder.files.reserve(scratch)
        write_json(path, stored | {"format_version": FORMAT_VERSION, "identity": identity})
        yield Batch(folder, path.parent / stored["token"])
