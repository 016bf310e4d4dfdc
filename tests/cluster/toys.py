"""Toy sequences of tasks, importable by workers."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import psutil
from distributed import LocalCluster

from pipeline.cluster.keys import security_from
from pipeline.cluster.task import should_stop


class Steps:
    """Runs `task(step, *arguments)` for each step in turn."""

    after = ()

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


def running_scheduler(key):
    """Someone else's cluster, with one worker of two threads, behind TLS."""
    return LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        host="127.0.0.1",
        protocol="tls",
        security=security_from(key),
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


def alive(process_id):
    try:
        return psutil.Process(process_id).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def listening(process_id):
    """The (host, port) pairs on which a process listens."""
    sockets = psutil.Process(process_id).net_connections()
    return {tuple(each.laddr) for each in sockets if each.status == psutil.CONN_LISTEN}


# No __main__ guard, and not run from the checkout.
_DRIVER = """
import json, sys
from pathlib import Path
sys.path.insert(0, sys.argv[1])
from pipeline.cluster.cluster import open_cluster
from pipeline.config.cluster import ClusterSettings
from tests.cluster.toys import Steps, hold
folder, settings = Path(sys.argv[2]), ClusterSettings(**json.loads(sys.argv[3]))
try:
    with open_cluster(settings, folder / "cluster", lambda line: None) as cluster:
        cluster.run([Steps("a", 1, hold, folder)], task_memory=1)
except KeyboardInterrupt:
    sys.exit(130)
"""


@contextmanager
def driver_process(folder, cwd=None, **keys):
    """A driver in a process group of its own, as under a terminal, whose one task is `hold`."""
    script = folder / "driver.py"
    script.write_text(_DRIVER)
    with subprocess.Popen(
        [sys.executable, script, Path(__file__).parents[2], folder, json.dumps(keys)],
        cwd=cwd or folder,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell makes its background commands ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()
