import os
import shutil
import signal
import subprocess

import pytest

from pipeline.cluster.cluster import open_cluster
from pipeline.config.cluster import ClusterSettings
from pipeline.errors import ClusterError
from tests.cluster.toys import (
    Steps,
    die,
    driver_process,
    hold,
    holders,
    square,
    wait_until,
)
from tests.references import ROOT

pytest_plugins = ["tests.slurm"]
both_kinds = pytest.mark.parametrize("kind", ["slurm", "pbs"])

# Directives that keep a job in the queue. The wrapper takes times in SLURM's notation.
HELD = {"slurm": "--hold", "pbs": "-a now+1day"}


def batch(slurm, kind, folder, say=lambda line: None, **keys):
    return open_cluster(ClusterSettings(kind=kind, **slurm.keys | keys), folder, say)


def wrap(command, folder, monkeypatch, before="true", after="true"):
    """Put a script on the PATH that runs the real command between two others."""
    (folder / command).write_text(f'#!/bin/sh\n{before}\n{shutil.which(command)} "$@" && {after}\n')
    (folder / command).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)


def test_jobs_last_from_round_to_round_and_no_longer_than_their_work(slurm, tmp_path):
    def finish_when_alone():
        if quick.next_task() is None and len(slurm.jobs()) == 1:
            (tmp_path / "go").touch()

    with batch(slurm, "slurm", tmp_path / "cluster", retries=0) as cluster:
        cluster.run([Steps(name, 1, square) for name in "ab"], task_memory=1, more_to_come=True)
        jobs = slurm.jobs()
        assert len(jobs) == 2
        cluster.run([Steps("a", 1, square)], task_memory=1, more_to_come=True)
        assert slurm.jobs() == jobs

        quick, slow = Steps("quick", 1, square), Steps("slow", 1, hold, tmp_path)
        cluster.run([quick, slow], task_memory=1, tick=finish_when_alone)
        assert str(holders(tmp_path)[0][1]) in jobs

        assert list(cluster.run([Steps("doomed", 1, die)], task_memory=1)) == ["doomed"]
    assert slurm.jobs() == []


@both_kinds
def test_a_refusal_is_quoted(slurm, kind, tmp_path):
    with (
        pytest.raises(ClusterError, match=r"(?i)invalid partition"),
        batch(slurm, kind, tmp_path, queue="nowhere") as cluster,
    ):
        cluster.run([Steps("a", 1, square)], task_memory=1)
    assert list(tmp_path.glob("*.jobs")) == []


def test_a_cap_on_jobs_does_not_end_the_run(slurm, tmp_path, monkeypatch):
    cap = '[ -z "$(squeue -h -t pending,running)" ] || { echo too many; exit 1; }'
    wrap("qsub", tmp_path, monkeypatch, before=cap)
    said, work = [], [Steps(name, 2, square) for name in "abc"]
    with batch(slurm, "pbs", tmp_path / "cluster", said.append) as cluster:
        assert cluster.run(work, task_memory=1, more_to_come=True) == {}
        # A job that is too small for the next round's tasks makes way for a larger one.
        cluster.run([Steps("large", 1, square)], task_memory=4 * 10**9, more_to_come=True)
        assert slurm.call("squeue", "-h", "-t", "running", "-o", "%m").strip() in ("6G", "5341M")
    assert all(each.results == [0, 1] for each in work)
    assert sum("too many" in line for line in said) == 1
    assert slurm.jobs() == []


@both_kinds
def test_a_machine_without_the_scheduler_is_named(kind, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    said = []
    with (
        pytest.raises(ClusterError, match=r"Cannot run (sbatch|qsub)"),
        open_cluster(ClusterSettings(kind=kind, interface="lo"), tmp_path, said.append) as cluster,
    ):
        cluster.run([Steps("a", 1, square)], task_memory=1)
    assert not any("left" in line for line in said)
    assert list(tmp_path.glob("*.jobs")) == []


def test_jobs_that_die_before_connecting_show_their_log(slurm, tmp_path):
    setup = ["echo no module $((6 * 7))", "exit 1"]
    with (
        pytest.raises(ClusterError, match="no module 42"),
        batch(slurm, "slurm", tmp_path, setup=setup) as cluster,
    ):
        cluster.run([Steps(name, 1, square) for name in "ab"], task_memory=1)
    assert slurm.jobs() == []


def test_jobs_that_run_and_never_connect_are_given_up(slurm, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.cluster.pool._FALSE_STARTS_ALLOWED", 1)
    keys = {"setup": ["echo stuck $((6 * 7))", "sleep 600"], "connect_timeout": 0.5}
    with (
        pytest.raises(ClusterError, match=r"(?s)raise cluster.connect_timeout.*stuck 42"),
        batch(slurm, "slurm", tmp_path, **keys) as cluster,
    ):
        cluster.run([Steps("a", 1, square)], task_memory=1)
    assert slurm.jobs() == []


@both_kinds
def test_waiting_jobs_are_explained_replaced_and_given_back(slurm, kind, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.cluster.cluster._SECONDS_UNTIL_NEW_REASON", 1)
    work = [Steps(f"chain{number}", 1, square) for number in range(4)]
    said, cancelled, reason = [], [], {"slurm": "(JobHeldUser)", "pbs": "(queued)"}[kind]

    def cancel_all_then_run_out_of_time():
        jobs = slurm.jobs()
        if len(jobs) == 4 and not cancelled:
            cancelled.extend(jobs)
            slurm.cancel(*jobs)
        elif len(jobs) == 4 and reason in said[-1]:
            for each in work:
                each.steps = 0

    with batch(
        slurm, kind, tmp_path, said.append, directives=HELD[kind], connect_timeout=0.1
    ) as cluster:
        assert cluster.run(work, task_memory=1, tick=cancel_all_then_run_out_of_time) == {}
        assert slurm.jobs() == []
    assert said[-1].startswith("Waiting for 4 of 4 workers")


@both_kinds
def test_a_killed_drivers_jobs_are_cancelled_and_no_others(slurm, kind, tmp_path):
    with driver_process(tmp_path, kind=kind, directives=HELD[kind], **slurm.keys):
        wait_until(slurm.jobs)
    (leftover,) = slurm.jobs()
    (record,) = (tmp_path / "cluster").glob("*.jobs")
    record.write_text("")  # as when the kill comes between the submission and its record
    other = slurm.call("sbatch", "--parsable", "--hold", "-J", "ergm", "--wrap", "true").strip()

    shutil.copytree(tmp_path / "cluster", tmp_path / "copy")
    with batch(slurm, kind, tmp_path / "copy"):
        assert set(slurm.jobs()) == {leftover, other}
    said = []
    with batch(slurm, kind, tmp_path / "cluster", said.append):
        assert slurm.jobs() == [other]
    assert said[0].endswith(f"left behind: {leftover}.")


@both_kinds
@pytest.mark.parametrize("answer_seconds", [0, 2])
def test_ctrl_c_is_an_interrupt_and_cancels_the_jobs(
    slurm, kind, answer_seconds, tmp_path, monkeypatch
):
    """With a slow answer, it comes when the job is queued and the driver does not know its id."""
    submit = {"slurm": "sbatch", "pbs": "qsub"}[kind]
    wrap(submit, tmp_path, monkeypatch, after=f"sleep {answer_seconds}")
    with driver_process(tmp_path, kind=kind, directives=HELD[kind], **slurm.keys) as driver:
        wait_until(slurm.jobs)
        os.killpg(driver.pid, signal.SIGINT)
        assert (driver.wait(), driver.stderr.read()) == (130, "")
    assert slurm.jobs() == []


@both_kinds
def test_the_drivers_own_script_runs_the_model(slurm, kind, tmp_path):
    python = tmp_path / "python"
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@" > arguments.new; mv arguments.new arguments')
    python.chmod(0o755)
    command = {
        "slurm": ["sbatch", ROOT / "jobs" / "driver.sbatch", "my model.toml"],
        "pbs": ["qsub", "-V", ROOT / "jobs" / "driver.pbs"],
    }[kind]
    # The wrapper does not set PBS_O_WORKDIR as PBS does.
    env = {"PYTHON": str(python), "MODEL": "my model.toml", "PBS_O_WORKDIR": str(tmp_path)}
    subprocess.run(command, cwd=tmp_path, env=os.environ | env, check=True, capture_output=True)
    wait_until((tmp_path / "arguments").exists)
    arguments = (tmp_path / "arguments").read_text().splitlines()
    assert arguments == ["-m", "pipeline", "run", "my model.toml"]
