"""Toy sequences of tasks, importable by workers."""

import os
import signal
import time
from functools import partial

from pipeline.cluster import should_stop


class Steps:
    """Runs `task(step, *arguments)` for each step in turn."""

    def __init__(self, name, steps, task, *arguments):
        self.name, self.steps, self.task, self.arguments = name, steps, task, arguments
        self.results = []

    def next_task(self):
        if len(self.results) >= self.steps:
            return None
        return partial(self.task, len(self.results), *self.arguments)

    def completed(self, result):
        self.results.append(result)


def square(step):
    return step * step


def pid(step):
    return os.getpid()


def die(step):
    os.kill(os.getpid(), signal.SIGKILL)


def die_once_a_step(step, folder):
    mark = folder / f"died{step}"
    if not mark.exists():
        mark.touch()
        die(step)
    return step


def throw(step, error):
    raise error


def hold(step, folder):
    """Leaves its process and job ids in `folder`, and runs until told to go on or to stop."""
    (folder / f"held-{os.getpid()}-{os.environ.get('SLURM_JOB_ID', 0)}").touch()
    while not (folder / "go").exists():
        if should_stop():
            (folder / "stopped").touch()
            return None
        time.sleep(0.02)
    return step


def holders(folder):
    """The (process id, job id) of each worker that has begun `hold`."""
    return [tuple(map(int, path.name.split("-")[1:])) for path in folder.glob("held-*")]


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
