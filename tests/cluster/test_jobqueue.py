"""dask-jobqueue's clusters, and the user's own settings for them."""

import os
import subprocess
import sys

import dask
import pytest
from distributed import LocalCluster

from pipeline.cluster.batch import job_script
from pipeline.cluster.cluster import open_cluster
from pipeline.cluster.jobqueue import PBSCluster, SLURMCluster
from pipeline.cluster.work import Once
from pipeline.config.cluster import ClusterSettings
from tests.cluster.toys import Steps, square
from tests.references import ROOT

pytest_plugins = ["tests.slurm"]

SITE = {
    "queue": "debug",
    "interface": "lo",
    "cores": 36,
    "processes": 6,
    "memory": "100GB",
    "walltime": "00:07:00",
    "job-script-prologue": ["export SITE=ready"],
}


def site(kind, **keys):
    return dask.config.set({f"jobqueue.{kind}.{key}": v for key, v in (SITE | keys).items()})


@pytest.mark.parametrize(
    ("kind", "of_dask"), [("local", LocalCluster), ("slurm", SLURMCluster), ("pbs", PBSCluster)]
)
def test_workers_come_from_dasks_clusters_with_the_sites_settings(slurm, tmp_path, kind, of_dask):
    with site(kind), open_cluster(ClusterSettings(kind=kind), tmp_path, print) as cluster:
        work = Once("a", lambda: os.environ.get("SITE"))
        cluster.run([work], task_memory=1, more_to_come=True)
        assert type(cluster._pool.cluster) is of_dask
        assert cluster.client.scheduler.address.startswith("tls://127.0.0.1:")
        jobs = slurm.call("squeue", "-h", "-t", "running", "-o", "%P %l %C").splitlines()
    assert (work.result, jobs) == ((None, []) if kind == "local" else ("ready", ["debug 7:00 1"]))


def test_the_model_file_wins_over_the_site_and_may_use_dasks_names(tmp_path):
    keys = {"job_extra_directives": ["--qos=mine"], "job_script_prologue": ["module load mine"]}
    with site("slurm", **{"job-extra-directives": ["--qos=site"], "job-mem": "3G"}):
        theirs = job_script(ClusterSettings(kind="slurm"), tmp_path, 1)
        mine = job_script(ClusterSettings(kind="slurm", walltime="2h", **keys), tmp_path, 1)
    for text in ("--qos=site", "-t 00:07:00", "--mem=3G", "SITE=ready", "--interface lo"):
        assert text in theirs
    assert all(text in mine for text in ("--qos=mine", "-t 02:00:00", "\nmodule load mine\n"))
    assert "--qos=site" not in mine


@pytest.mark.parametrize(
    ("keys", "absent"),
    [
        ({"kind": "slurm", "job_directives_skip": "--mem"}, "--mem="),
        ({"kind": "pbs", "resource_spec": "ncpus=1,mem=2gb"}, "select="),
    ],
)
def test_a_request_that_a_site_refuses_can_be_left_out(tmp_path, keys, absent):
    assert absent in job_script(ClusterSettings(kind=keys["kind"]), tmp_path, 1)
    assert absent not in job_script(ClusterSettings(**keys), tmp_path, 1)


def test_a_yaml_file_is_read_off_the_main_thread_and_ctrl_c_is_left_alone(tmp_path):
    (tmp_path / "jobqueue.yaml").write_text(
        "jobqueue: {slurm: {walltime: '00:30:00', account: a7}}"
    )
    script = """
import signal, pathlib, concurrent.futures
from pipeline.cluster.batch import job_script
from pipeline.config.cluster import ClusterSettings
before, thread = signal.getsignal(signal.SIGINT), concurrent.futures.ThreadPoolExecutor()
print(thread.submit(job_script, ClusterSettings(kind="slurm"), pathlib.Path(), 1).result())
assert signal.getsignal(signal.SIGINT) is before
"""
    env = os.environ | {"DASK_CONFIG": str(tmp_path)}
    said = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=env, text=True)
    assert "#SBATCH -A a7\n" in said
    assert "#SBATCH -t 00:30:00\n" in said


def test_the_script_shows_what_a_job_gets_whatever_the_variables_say(slurm, tmp_path, monkeypatch):
    variables = {"PARTITION": "nowhere", "TIMELIMIT": "9", "MEM_PER_CPU": "7", "ARRAY_INX": "1-3"}
    for name, value in (variables | {"ACCOUNT": "theirs"}).items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    keys = slurm.keys | {"kind": "slurm", "memory": "1GiB", "directives": "--hold"}
    for account, line in ((None, "--account=theirs"), ("mine", "-A mine")):
        settings, work, seen = ClusterSettings(**keys, account=account), Steps("a", 1, square), []
        script = job_script(settings, tmp_path, 1)
        assert f"#SBATCH {line}\n" in script
        assert ("theirs" in script, "nowhere" in script) == (not account, False)

        def look(work=work, seen=seen):
            seen += slurm.call("squeue", "-rh", "-t", "pending", "-o%a %P %l %m").splitlines()
            work.steps = 0

        with open_cluster(settings, tmp_path, print) as cluster:
            cluster.run([work], task_memory=1, tick=look)
        assert seen == [f"{account or 'theirs'} debug 1:00:00 1G"]


def test_a_relative_log_directory_is_where_the_user_is(slurm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = {"log-directory": "my logs", "job-script-prologue": ["touch started", "exit"]}
    work = Steps("a", 1, square)

    def stop_once_started():
        work.steps = int(not (tmp_path / "started").exists())

    settings = ClusterSettings(kind="slurm")
    with site("slurm", **keys), open_cluster(settings, tmp_path / "run", print) as cluster:
        cluster.run([work], task_memory=1, tick=stop_once_started)
    assert list((tmp_path / "my logs").glob("ergm-*-worker1.out"))
