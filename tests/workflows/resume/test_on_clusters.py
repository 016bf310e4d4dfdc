"""The command on SLURM, on its PBS wrappers, and on a scheduler that is already running."""

import re
import shlex
import signal
import stat
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack
from itertools import pairwise

import pytest
from dask.utils import key_split
from distributed import SchedulerPlugin

from pipeline.cluster.keys import temporary_key
from pipeline.config.load import load_config
from pipeline.workflows.fit.driver import run_fit
from pipeline.workflows.reporter import Reporter
from tests.cluster.toys import listening, running_scheduler, wait_until
from tests.runs import AWKWARD, MIDWAY, assert_same_fit, run, saved_draws, started, workers_of

pytest_plugins = ["tests.runs", "tests.slurm", "tests.workflows.gof.fits"]

CANCEL = {"slurm": "scancel", "pbs": "qdel"}


def batch(slurm, kind, **keys):
    keys = {"kind": kind} | slurm.keys | keys
    return [f"cluster.{key}={value}" for key, value in keys.items()]


def job_of(worker):
    return worker.environ()["SLURM_JOB_ID"]


def test_jobs_that_are_cancelled_killed_and_out_of_walltime(slurm, model, reference, tmp_path):
    """Both kinds at once, because SLURM looks at time limits only every 30 s."""
    drivers, expiring = {}, []
    with ExitStack() as stack:
        for kind, cancel in CANCEL.items():
            out = tmp_path.resolve() / kind / AWKWARD
            drivers[kind] = driver = stack.enter_context(
                started(model, out, *batch(slurm, kind, workers=3), hold=MIDWAY)
            )
            cancelled, killed, late = driver.held_workers(3).values()
            assert 0 < saved_draws(out) < saved_draws(reference)
            for process in (driver.process, cancelled, killed, late):
                assert {host for host, _ in listening(process.pid)} == {"127.0.0.1"}
            (key,) = out.rglob("*.pem")
            assert stat.S_IMODE(key.stat().st_mode) == 0o600
            expiring.append(job_of(late))
            slurm.call("scontrol", "update", f"JobId={job_of(late)}", "EndTime=now+2")
            slurm.call(cancel, job_of(cancelled))
            killed.kill()
            driver.barrier.open(keep=[cancelled.pid, late.pid])
        for kind, driver in drivers.items():
            said = driver.ends_with(0)
            assert "again: its worker died, or its job was cancelled" in said, kind
            assert "ssh -N -L" in said
            assert_same_fit(driver.out, reference)
    assert set(expiring) <= set(slurm.jobs("timeout"))
    assert slurm.jobs() == []


def test_a_killed_drivers_jobs_end_or_are_cancelled(slurm, model, reference, out):
    with started(model, out, *batch(slurm, "pbs", workers=1), hold=MIDWAY) as driver:
        driver.held_workers(1)
        driver.signal(signal.SIGKILL)
    wait_until(lambda: not slurm.jobs() and not workers_of(out))

    with started(model, out, *batch(slurm, "slurm", workers=1, directives="--hold")) as driver:
        driver.wait_for(slurm.jobs)
        driver.signal(signal.SIGKILL)
    (leftover,) = slurm.jobs()

    assert f"left behind: {leftover}." in run(model, out).stderr
    assert slurm.jobs() == []
    assert_same_fit(out, reference)


def test_a_refused_job_ends_the_run_with_the_schedulers_words(slurm, model, out):
    said = run(model, out, *batch(slurm, "slurm", queue="nowhere"), status=4).stderr
    assert re.search("invalid partition", said, flags=re.I)


def test_a_running_scheduler_is_used_and_left_running(model, reference, out, tmp_path):
    with temporary_key(tmp_path) as key, running_scheduler(key) as theirs:
        files = [f"cluster.{name}={key}" for name in ("tls_ca_file", "tls_cert", "tls_key")]
        run(model, out, f"cluster.address={theirs.scheduler_address}", *files)
        assert "chain1" in theirs.scheduler.task_prefixes
        assert len(theirs.scheduler.workers) == 1
    assert_same_fit(out, reference)


def test_the_graph_runs_from_reading_to_reduce_on_the_workers(model, out, client):
    class Dependencies(SchedulerPlugin):
        def update_graph(self, scheduler, *, tasks, **_):
            for task in filter(None, map(scheduler.tasks.get, tasks)):
                needs[key_split(task.key)] |= {key_split(other.key) for other in task.dependencies}

    needs = defaultdict(set)
    client.cluster.scheduler.add_plugin(Dependencies())
    run_fit(load_config(model, ["estimation.tolerance=0.2"]), out, Reporter(), client=client)
    path = "read-edges join-on-id remove-hubs encode-attributes encode-model starting-values"
    path += " check-model write-network chain1 reduce"
    assert all(earlier in needs[later] for earlier, later in pairwise(path.split())), needs
    assert needs["reduce"] >= {"chain1", "chain2", "chain3", "chain4"}


def test_data_that_the_workers_cannot_see_is_read_by_the_driver(slurm, model, reference, out):
    """The job's own mount hides the data's folder."""
    if subprocess.run(["unshare", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("hiding a folder from a job needs the right to mount")
    hide = f"mount -t tmpfs tmpfs {shlex.quote(str(model.parent))}" + ' && exec "$@"'
    python = f"unshare --mount sh -c {shlex.quote(hide)} sh {sys.executable}"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DASK_JOBQUEUE__SLURM__PYTHON", python)
        said = run(model, out, *batch(slurm, "slurm", workers=2)).stderr
    assert "The workers cannot see" in said
    assert_same_fit(out, reference)
