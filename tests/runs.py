"""Running the command in the background, to strike it, and the unbroken run to compare it with.

A test module asks for the fixtures with `pytest_plugins = ["tests.runs"]`.
"""

import json
import os
import shutil
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

import psutil
import pytest

from tests.barrier import Barrier, checkpoint_of
from tests.cluster.toys import wait_until
from tests.forks import Fork
from tests.networks import command, result_in, text_of, write_model
from tests.references import ROOT

AWKWARD = """it's a "run" $HOME %j `id` <b>"""
# The column's name is text that a page must not take for markup.
TERMS = ["Arc", "Reciprocity", "AltKTrianglesT", "Matching(<i>team)"]
TOLERANCE = 0.05  # which takes three rounds or more
CHECKPOINT = checkpoint_of(r"chain\d+")
MIDWAY = {CHECKPOINT: 4}  # each chain has made its first draws


def write_usual_model(folder, **changes):
    columns = {"<i>team": ["abc"[k % 3] for k in range(60)]}
    keys = {"terms": TERMS, "estimation": {"tolerance": TOLERANCE}, "cluster": {"workers": 2}}
    return write_model(folder, columns=columns, **keys | changes)


def read_json(path):
    with suppress(FileNotFoundError, ValueError):
        return json.loads(path.read_bytes())
    return {}


def tracks_in(out):
    return read_json(out / "state.json").get("chains", {})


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
    """The processes that write to this run's logs, whether local workers or jobs."""

    def is_worker(process):
        with suppress(OSError):
            return Path(f"/proc/{process.pid}/fd/2").readlink().is_relative_to(out / "work/cluster")

    return list(filter(is_worker, psutil.process_iter()))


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

    def __init__(self, model, out, changes, barrier, streams):
        self.out, self.barrier, self._streams = out, barrier, streams
        words, env = arguments(model, out, *changes), os.environ | barrier.environment
        self.process = Fork("pipeline.cli", words, *streams, cwd=ROOT, env=env)

    @property
    def printed(self):
        return text_of(self._streams[0])

    @property
    def said(self):
        return text_of(self._streams[1])

    @property
    def heartbeat(self):
        heartbeat = read_json(self.out / "work" / "driver.json")
        return heartbeat if heartbeat.get("pid") == self.process.pid else {}

    def wait_for(self, condition):
        deadline = time.monotonic() + 300
        while not condition():
            assert self.process.poll(0.02) is None, f"the run ended first:\n{self.said}"
            assert time.monotonic() < deadline, f"gave up waiting:\n{self.said}"

    def held_workers(self, count):
        """The workers by their chains' names, once so many are held and some draws are saved."""
        self.wait_for(lambda: len(self.barrier.held()) == count and saved_draws(self.out))
        return {
            Path(moment).name.rpartition("-")[0]: psutil.Process(process_id)
            for process_id, moment in self.barrier.held().items()
        }

    def signal(self, number):
        os.killpg(self.process.pid, number)

    def ends_with(self, status):
        self.barrier.open()
        assert self.process.wait(timeout=300) == status, self.said
        assert "Traceback" not in self.said, self.said
        return self.said


@contextmanager
def started(model, out, *changes, hold=None):
    """`hold` says how often the run may pass each moment before a `Barrier` holds it there."""
    with TemporaryDirectory() as folder, TemporaryFile() as stdout, TemporaryFile() as stderr:
        barrier = Barrier(Path(folder))
        barrier.close(hold or {})
        driver = Driver(model, out, changes, barrier, (stdout, stderr))
        try:
            yield driver
        except BaseException:
            for worker in workers_of(out):
                worker.kill()
            raise
        finally:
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
