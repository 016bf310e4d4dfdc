"""Running the command in the background, to strike it, and the unbroken run to compare it with.

A test module asks for the fixtures with `pytest_plugins = ["tests.runs"]`.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from tests.cluster.toys import alive, wait_until
from tests.networks import command, result_in, write_model
from tests.references import ROOT

AWKWARD = """it's a "run" $HOME %j `id` <b>"""
# The column's name is text that a page must not take for markup.
TERMS = ["Arc", "Reciprocity", "AltKTrianglesT", "Matching(<i>team)"]
# Some seconds of sampling in many rounds, so that there is a midway to strike at.
TOLERANCE = 0.025


def write_usual_model(folder, **changes):
    columns = {"<i>team": ["abc"[k % 3] for k in range(60)]}
    keys = {"terms": TERMS, "estimation": {"tolerance": TOLERANCE}, "cluster": {"workers": 2}}
    return write_model(folder, columns=columns, **keys | changes)


def read_json(path):
    with suppress(FileNotFoundError, ValueError):
        return json.loads(path.read_bytes())
    return {}


def tracks_in(out):
    return read_json(out / "state.json").get("tracks", {})


def saved_draws(out):
    return sum(track["rows"] for track in tracks_in(out).values())


def checkpoints_in(out):
    return sorted(path.name for path in out.glob("work/checkpoints/*/*"))


def contents(out):
    """Every file that holds work."""
    files = {path.relative_to(out).as_posix(): path for path in out.rglob("*") if path.is_file()}
    passing = ("work/cluster/", "work/lock", "work/driver.json")
    return {name: path.read_bytes() for name, path in files.items() if not name.startswith(passing)}


def workers_of(out):
    """The processes that were given this run's key, whether children or jobs."""
    key = str(out / "work" / "cluster" / "private" / "key.pem")
    every = psutil.process_iter(["cmdline"])
    return [process for process in every if key in (process.info["cmdline"] or ())]


def assert_same_fit(out, reference):
    """Bit for bit; and nothing is left over."""
    assert (out / "estimates.csv").read_bytes() == (reference / "estimates.csv").read_bytes()
    ours, theirs = result_in(out), result_in(reference)
    for result in (ours, theirs):
        for chain in result["chains"]:
            del chain["sampling_seconds"]
    assert ours == theirs
    checksums = [{k: v["checksum"] for k, v in tracks_in(run).items()} for run in (out, reference)]
    assert checksums[0] == checksums[1]
    listed = [f"{name}-{n}.npz" for name, t in tracks_in(out).items() for n in t["checkpoints"]]
    assert checkpoints_in(out) == sorted(listed)
    on_folds = sum(fit["folds_used"] or 0 for fit in ours["by_folds"] if fit["folds"] != 1)
    assert len(listed) <= (on_folds or 2 * len(ours["chains"]))
    assert [*out.rglob("*.partial"), *out.rglob("*.pem"), *out.rglob("*.jobs")] == []
    wait_until(lambda: not workers_of(out))


def arguments(model, out, *changes):
    return ["run", model, "--out", out, *(f"--set={change}" for change in changes)]


def run(model, out, *changes, status=0):
    done = command(*arguments(model, out, *changes))
    assert done.returncode == status, done.stderr
    return done


class Driver:
    """The command `run`, in a process group of its own as under a terminal."""

    def __init__(self, model, out, changes, log):
        self.out, self._log = out, log
        self.process = subprocess.Popen(
            [sys.executable, "-m", "pipeline", *arguments(model, out, *changes)],
            cwd=ROOT,
            stdout=subprocess.DEVNULL,
            stderr=log,
            start_new_session=True,
            # A shell makes its background commands ignore Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    @property
    def said(self):
        return os.pread(self._log.fileno(), 1 << 20, 0).decode()

    @property
    def heartbeat(self):
        heartbeat = read_json(self.out / "work" / "driver.json")
        return heartbeat if heartbeat.get("pid") == self.process.pid else {}

    def wait_for(self, condition):
        deadline = time.monotonic() + 180
        while not condition():
            assert self.process.poll() is None, f"the run ended first:\n{self.said}"
            assert time.monotonic() < deadline, f"gave up waiting:\n{self.said}"
            time.sleep(0.01)

    def wait_for_progress(self):
        before = saved_draws(self.out)
        self.wait_for(lambda: saved_draws(self.out) > before)

    def wait_for_workers(self, count):
        """Those that come first are held back, or they might finish the run by themselves."""
        ready = set()

        def all_connected():
            for worker in set(workers_of(self.out)) - ready:
                name = worker.cmdline()[worker.cmdline().index("pipeline.cluster.worker") + 1]
                if "Registered" in (self.out / f"work/cluster/logs/{name}.log").read_text():
                    worker.suspend()
                    ready.add(worker)
            return len(ready) == count

        self.wait_for(all_connected)
        for worker in ready:
            worker.resume()

    def freeze_workers(self):
        """Stop the workers in their chains. Returns them, once the run is seen to stand still."""
        workers = workers_of(self.out)
        while True:
            for worker in workers:
                worker.suspend()
            if all(name in tracks_in(self.out) for name in self._stuck_tasks()):
                return workers
            # They were stopped between two rounds.
            for worker in workers:
                worker.resume()
            time.sleep(0.1)

    def _stuck_tasks(self):
        signs = {}

        def stands_still():
            when = (self.out / "work" / "driver.json").stat().st_mtime_ns
            signs[when] = (self.heartbeat["running"], saved_draws(self.out))
            last = list(signs.values())[1:][-2:]
            return len(last) == 2 and last[0] == last[1] and last[0][0]

        self.wait_for(stands_still)
        return self.heartbeat["running"]

    def signal(self, number):
        os.killpg(self.process.pid, number)

    def ends_with(self, status):
        assert self.process.wait(timeout=300) == status, self.said
        assert "Traceback" not in self.said, self.said
        return self.said


@contextmanager
def started(model, out, *changes):
    with tempfile.TemporaryFile() as log:
        driver = Driver(model, out, changes, log)
        try:
            yield driver
        finally:
            if alive(driver.process.pid):  # only when a test has failed
                for worker in workers_of(out):
                    worker.kill()
            driver.process.kill()
            driver.process.wait()


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    return write_usual_model(tmp_path_factory.mktemp("model") / AWKWARD)


@pytest.fixture(scope="session")
def reference(model, tmp_path_factory):
    """The folder of an unbroken run on two local workers."""
    out = tmp_path_factory.mktemp("reference")
    run(model, out)
    return out


@pytest.fixture
def out(tmp_path):
    return tmp_path.resolve() / AWKWARD


@pytest.fixture
def finished(reference, out):
    """A copy of the reference run."""
    return shutil.copytree(reference, out)
