"""What one driver can keep up with: 64 workers and 1,000 chains, whose tasks only wait.

The workers, the scheduler, the store, the views and `reduce` are real. The draws are noise, and no
checkpoint is written. Workers import this file, so its slow imports are inside the functions.
"""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.cluster.task import report_progress
from pipeline.cluster.work import Once

WORKERS, CHAINS = 64, 1000
_TASK_SECONDS, _CHAIN_SECONDS = 3, 6


def _wait(name: str, seconds: int, first: int, shape: tuple[int, int]) -> np.ndarray:
    """Reports twice a second, as a chain does."""
    rows = np.random.default_rng([first, *name.encode()]).normal(size=shape)
    for k in range(1, 2 * seconds + 1):
        time.sleep(0.5)
        draws = first + len(rows) * k // (2 * seconds)
        report_progress({"name": name, "draws": draws, "rate": 1, "row": rows[0].tolist()})
    return rows


@dataclass
class _WaitingChain:
    name: str
    state: Any
    clock: Any
    after = ()

    def next_task(self) -> Callable[[], np.ndarray] | None:
        (done, width), planned = self.state.rows(self.name).shape, self.state.schedule.draws
        waited = round(_CHAIN_SECONDS * done / planned)
        seconds = min(int(self.clock.seconds()), _CHAIN_SECONDS - waited)
        draws = planned * (waited + seconds) // _CHAIN_SECONDS - done
        return partial(_wait, self.name, seconds, done, (draws, width)) if seconds else None

    def completed(self, result: np.ndarray) -> None:
        from pipeline.chains.segment import SegmentResult

        self.state.add(self.name, SegmentResult(len(self.state.rows(self.name)), result))


def driver_load(out: Path, workers: int = WORKERS, chains: int = CHAINS) -> Iterator[Any]:
    from benchmarks.measure import Row, run_on_folder, run_pipeline
    from benchmarks.small import SCHOOL
    from pipeline.cluster.cluster import open_cluster
    from pipeline.config.cluster import ClusterSettings
    from pipeline.config.estimation import EstimationSettings
    from pipeline.interface.console import Messages
    from pipeline.preprocess.model.start import Start
    from pipeline.reduce import planner
    from pipeline.store.fit_state import FitState
    from pipeline.store.folder import RunFolder
    from pipeline.store.heartbeat import beating
    from pipeline.store.stores import FolderStore
    from pipeline.workflows.chain import Clock

    run_pipeline("run", SCHOOL, out, f"estimation.chains={chains}", "estimation.max_time=0.001")
    folder, spent, clock = RunFolder(out), Counter[str](), Clock(0, None)
    store = FolderStore(folder, record := folder.require_record())
    start = store.checkpoints.shared("start", Start)
    state = FitState(store, record.labels, start, EstimationSettings(chains=chains))
    if not state.schedule.stages:
        state.follow(planner.decide(state.drawn()).schedule or state.schedule)

    def timed(part: str, call: Callable[[], object]) -> None:
        began = time.process_time_ns()  # zarr works on a thread of its own
        call()
        spent[part] += time.process_time_ns() - began

    def tick() -> None:
        heartbeat.preparing, heartbeat.running = False, sorted(cluster.running)
        if state.unsaved:
            began = time.monotonic()
            timed("the store", state.save)
            clock.allow_for(time.monotonic() - began)
        timed("the views", partial(show, state))

    def measured(name: str, work: list[Any], seconds: int) -> Iterator[Row]:
        spent.clear()
        tasks = len(work)
        began, cpu = time.monotonic(), time.process_time()
        if lost := cluster.run(work, task_memory=1, more_to_come=True, tick=tick):
            raise SystemExit(f"Tasks were lost: {lost}")
        least = -(-tasks // workers) * seconds
        yield Row(f"{name}, against no overhead", time.monotonic() - began, least, "s")
        yield Row(
            "  the driver's CPU for each", 1e3 * (time.process_time() - cpu) / tasks, unit="ms"
        )
        yield from (
            Row(f"  of it, {part}", ns / 1e6 / tasks, unit="ms") for part, ns in spent.items()
        )

    with (
        beating(folder.heartbeat) as heartbeat,
        open_cluster(ClusterSettings(workers=workers), folder.cluster, print) as cluster,
        Messages().watching(cluster, heartbeat, str(out)) as show,
    ):
        used: set[int] = set()
        while len(used) < workers:  # until each has started, and has imported this file
            first = [Once(f"start{k}", _process, then=used.add) for k in range(workers)]
            cluster.run(first, task_memory=1, more_to_come=True)
        tasks = [Once(f"pass{k}", partial(time.sleep, _TASK_SECONDS)) for k in range(chains)]
        yield from measured(f"{chains:,} tasks", tasks, _TASK_SECONDS)
        work = [_WaitingChain(name, state, clock) for name in state.unfinished()]
        yield from measured(f"{chains:,} chains", work, _CHAIN_SECONDS)
        state.save()
        yield Row("`status` meanwhile", run_on_folder("status", out).cpu, unit="CPU s")
    timed("reduce", lambda: planner.decide(state.drawn()))
    yield Row(
        f"`reduce`, of {state.schedule.draws} draws a chain", spent["reduce"] / 1e9, unit="CPU s"
    )
    yield Row("files of the traces", sum(path.is_file() for path in folder.traces.rglob("*")))


def _process() -> int:
    time.sleep(1)
    return os.getpid()
