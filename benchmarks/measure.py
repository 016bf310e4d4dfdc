"""What the benchmarks share: a row of results, and a command run under watch."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from pipeline.store.folder import RunFolder
from pipeline.store.heartbeat import read_heartbeat

ROOT = Path(__file__).resolve().parent.parent


class Row(NamedTuple):
    work: str
    ours: float
    other: float | None = None  # the peer's figure, or ours at the smaller size
    unit: str = ""


@dataclass
class Watched:
    """What a command used: CPU seconds of its whole tree of processes, and resident bytes.

    Mapped files, which the processes share, count once in the whole and not at all in a child's.
    """

    seconds: float = 0.0
    cpu: float = 0.0
    most_memory: int = 0
    most_memory_of_child: int = 0
    cpu_until_running: float | None = None
    seconds_until_running: float | None = None
    cpu_by_process: dict[int, float] = field(default_factory=dict)


def watch(command: Sequence[object], log: Path, chains: int = 0) -> Watched:
    """Run a command in the log's folder. With `chains`, note when that many are on workers."""
    found, began = Watched(), time.monotonic()
    with log.open("wb") as output:
        process = psutil.Popen(
            list(map(str, command)), cwd=log.parent, stdout=output, stderr=subprocess.STDOUT
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                look(found, process)
            if chains and found.cpu_until_running is None:
                driver = read_heartbeat(RunFolder(log.parent).heartbeat)
                if driver and len(driver.running) >= chains:
                    found.cpu_until_running = found.cpu
                    found.seconds_until_running = time.monotonic() - began
            time.sleep(min(0.02 + (time.monotonic() - began) / 500, 0.25))
    if process.returncode not in (0, 3):  # 3 is a run that max_time cut short
        raise SystemExit(f"A command failed with status {process.returncode}; see {log}")
    found.seconds = time.monotonic() - began
    return found


def look(found: Watched, process: psutil.Process) -> None:
    tree = [process, *process.children(recursive=True)]
    memory = [member.memory_info() for member in tree]
    shared = [getattr(one, "shared", 0) for one in memory]
    own = [one.rss - mapped for one, mapped in zip(memory, shared, strict=True)]
    found.cpu_by_process |= {member.pid: sum(member.cpu_times()[:2]) for member in tree}
    found.cpu = sum(found.cpu_by_process.values())
    found.most_memory = max(found.most_memory, sum(own) + max(shared))
    found.most_memory_of_child = max([found.most_memory_of_child, *own[1:]])


def run_pipeline(
    verb: str,
    model: Path,
    out: Path,
    *changes: str,
    chains: int = 0,
    fresh: bool = True,
    clone: Path = ROOT,
) -> Watched:
    out.mkdir(parents=True, exist_ok=True)
    command: list[object] = ["env", f"PYTHONPATH={clone}", sys.executable, "-m", "pipeline"]
    command += [verb, model, "--out", out]
    command += ["--fresh"] * (fresh and verb != "check") + ["--set", *changes] * bool(changes)
    return watch(command, out / "benchmark.log", chains)


def run_on_folder(verb: str, out: Path) -> Watched:
    return watch([sys.executable, "-m", "pipeline", verb, out], out / f"{verb}.log")


def sampling_rates(result: dict[str, Any]) -> tuple[float, float]:
    """Proposals a second, and accepted ones, in the chains behind an estimate."""
    chains = result["chains"]
    seconds = sum(chain["sampling_seconds"] for chain in chains)
    accepted = sum(chain["accepted"] for chain in chains)
    return sum(chain["proposals"] for chain in chains) / seconds, accepted / seconds


def result_in(out: Path) -> dict[str, Any]:
    return dict(json.loads((out / "result.json").read_bytes()))


def time_outside_sampler(name: str, out: Path, max_time: float) -> Row:
    """The share of time not spent sampling, in a run cut by `max_time` with a worker a chain."""
    sampling = statistics.mean(chain["sampling_seconds"] for chain in result_in(out)["chains"])
    return Row(f"{name}: time outside the sampler", 100 * (max_time / sampling - 1), unit="%")
