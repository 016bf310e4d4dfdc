"""The command on SLURM, on its PBS wrappers, and on a scheduler that is already running."""

import re
import signal
import stat
from contextlib import ExitStack

from distributed import LocalCluster

from pipeline.cluster.keys import security_from, temporary_key
from tests.cluster.toys import listening, wait_until
from tests.runs import AWKWARD, assert_same_fit, run, saved_draws, started, workers_of

pytest_plugins = ["tests.runs", "tests.slurm"]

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
                started(model, out, *batch(slurm, kind, workers=3))
            )
            driver.wait_for_workers(3)
            driver.wait_for_progress()
            cancelled, killed, late = driver.freeze_workers()
            assert 0 < saved_draws(out) < saved_draws(reference)
            for process in (driver.process, cancelled, killed, late):
                assert {host for host, _ in listening(process.pid)} == {"127.0.0.1"}
            (key,) = out.rglob("*.pem")
            assert stat.S_IMODE(key.stat().st_mode) == 0o600
            expiring.append(job_of(late))
            slurm.call("scontrol", "update", f"JobId={job_of(late)}", "EndTime=now")
            slurm.call(cancel, job_of(cancelled))
            killed.kill()
        for kind, driver in drivers.items():
            said = driver.ends_with(0)
            assert "again: its worker died, or its job was cancelled" in said, kind
            assert "ssh -N -L" in said
            assert_same_fit(driver.out, reference)
    assert set(expiring) <= set(slurm.jobs("timeout"))
    assert slurm.jobs() == []


def test_a_killed_drivers_jobs_end_or_are_cancelled(slurm, model, reference, out):
    with started(model, out, *batch(slurm, "pbs", workers=1)) as driver:
        driver.wait_for_progress()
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
    with (
        temporary_key(tmp_path) as key,
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            processes=False,
            host="127.0.0.1",
            protocol="tls",
            security=security_from(key),
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as theirs,
    ):
        files = [f"cluster.{name}={key}" for name in ("tls_ca_file", "tls_cert", "tls_key")]
        run(model, out, f"cluster.address={theirs.scheduler_address}", *files)
        assert "chain1" in theirs.scheduler.task_prefixes
        assert len(theirs.scheduler.workers) == 1
    assert_same_fit(out, reference)
