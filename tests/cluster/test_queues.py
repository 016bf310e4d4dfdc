"""The answers of real schedulers, in the formats that their sources print.

OpenPBS: src/cmds/qstat.c and qdel.c. Torque 6: src/cmds/qstat.c. SLURM: sbatch(1) and squeue(1).
"""

import re
import shlex
from ipaddress import IPv4Interface

import pytest

from pipeline.cluster.batch import BatchPool, cancel_leftovers, job_script, listening_host
from pipeline.cluster.pool import Demand
from pipeline.cluster.queues import QUEUES
from pipeline.config.cluster import ClusterSettings
from pipeline.errors import ClusterError, InputError

NAME = "ergm-0123abcdef"
OPENPBS = f"""\
Job Id: 1000001.head.cluster.example
    Job_Name = {NAME}
    job_state = R
    comment = Job run at Mon Jan 05 at 10:00 on (node1:ncpus=1:mem=1048576kb)

Job Id: 1000002.head.cluster.example
    Job_Name = {NAME}
    job_state = Q
    comment = Not Running: Insufficient amount of resource: ncpus (R: 1 A: 0 T:
\t 4096)
    Variable_List = PBS_O_HOME=/home/user,
\tjob_state = C

Job Id: 1000003.head.cluster.example
    Job_Name = a-later-job
    job_state = Q

Job Id: 1000004.head.cluster.example
    Job_Name = {NAME}
    job_state = T
    server = other.cluster.example

"""
TORQUE = "".join(
    f"Job Id: {number}.head\n    Job_Name = {NAME}\n    job_state = {state}\n\n"
    for number, state in enumerate("RHCEW", 1)
)


@pytest.fixture
def scheduler(tmp_path, monkeypatch):
    """Makes a command with a set answer, and returns the file of the arguments that it got."""
    monkeypatch.setenv("PATH", str(tmp_path))

    def command(name, out="", error="", status=0):
        calls = tmp_path / f"{name}.calls"
        lines = [f'echo "$*" >>{calls}', f"printf %s {shlex.quote(out)}"]
        lines += [f"printf %s {shlex.quote(error)} >&2", f"exit {status}"]
        (tmp_path / name).write_text("\n".join(["#!/bin/sh", *lines]))
        (tmp_path / name).chmod(0o755)
        return calls

    return command


@pytest.mark.parametrize(
    ("kind", "answer", "job"),
    [
        ("pbs", "1000001.head.cluster.example\n", "1000001.head.cluster.example"),
        ("pbs", "Note: 12 hours are left of your grant\n7.head\n", "7.head"),
        ("slurm", "7;other\n", "7;other"),
        ("slurm", "7\nsbatch: 12 jobs of yours are queued", "7"),
    ],
)
def test_an_id_keeps_its_server(kind, answer, job):
    assert re.search(QUEUES[kind].id_pattern, answer)["job_id"] == job


def test_openpbs_is_asked_only_about_our_jobs(scheduler):
    ids = [f"100000{k}.head.cluster.example" for k in range(1, 7)]
    ended = f"qstat: Unknown Job Id {ids[4]}\nqstat: {ids[5]} Job has finished, use -x or -H to "
    calls = scheduler("qstat", OPENPBS, ended + "obtain historical job information\n", 35)
    assert QUEUES["pbs"].jobs(NAME, ids) == {
        ids[0]: None,
        ids[1]: "Not Running: Insufficient amount of resource: ncpus (R: 1 A: 0 T: 4096)",
        ids[3]: "queued",
    }
    assert calls.read_text().split() == ["-f", *ids]


def test_torques_states(scheduler):
    scheduler("qstat", TORQUE, "qstat: Unknown Job Id Error 6.head\n", 153)
    found = QUEUES["pbs"].jobs(NAME, [f"{k}.head.example" for k in range(1, 7)])
    assert found == {"1.head.example": None, "2.head.example": "held", "5.head.example": "queued"}


def test_a_server_that_is_down_has_not_lost_the_jobs(scheduler):
    down = "qstat: Unknown Job Id 1.head\nqstat: cannot connect to server head (errno=15010)\n"
    scheduler("qstat", "", down, 255)
    with pytest.raises(ClusterError, match="cannot connect"):
        QUEUES["pbs"].jobs(NAME, ["1.head", "2.head"])


@pytest.mark.parametrize("recorded", ["", "1.head\n", "1.head\n2.head\n3.head\n"])
@pytest.mark.parametrize("has_qselect", [True, False])
def test_leftovers_are_cancelled_recorded_or_not(
    scheduler, tmp_path, monkeypatch, recorded, has_qselect
):
    monkeypatch.setattr("pipeline.cluster.batch._name_prefix", lambda folder: NAME[:9])
    if has_qselect:
        scheduler("qselect", "1.head\n2.head\n3.head\n")
    scheduler("qstat", TORQUE.partition("Job Id: 4")[0] + "Job Id: 9.head\n    Job_Name = other\n")
    calls, said = scheduler("qdel", "", "qdel: Unknown Job Id 2.head\n", 153), []
    (tmp_path / f"pbs-{NAME}.jobs").write_text(recorded)
    cancel_leftovers(tmp_path, said.append)
    assert (calls.read_text(), list(tmp_path.glob("*.jobs"))) == ("1.head 2.head\n", [])
    assert said[0].endswith("1.head, 2.head.")


def test_a_job_on_another_slurm_cluster_is_found_and_cancelled_there(scheduler):
    asked = scheduler("squeue", "CLUSTER: other\n7|PD|Priority\n8|CG|None\n9|R|None\n")
    cancelled = scheduler("scancel")
    assert QUEUES["slurm"].jobs(NAME, ["7;other"]) == {"7;other": "Priority", "9;other": None}
    QUEUES["slurm"].cancel(["7;other", "5"])
    assert asked.read_text().endswith("--clusters=other\n")
    assert cancelled.read_text() == "--quiet 5\n--quiet --clusters=other 7\n"


@pytest.mark.parametrize(
    ("out", "error", "line"),
    [
        ("pbs_version = 23.06.06\n", "", "#PBS -l select=1:ncpus=1:mem=2048MB\n"),
        ("", "Version: 6.1.3\nCommit: 34ff845\n", "#PBS -l nodes=1:ppn=1,mem=2048MB\n"),
    ],
)
def test_each_pbs_is_asked_for_a_core_in_its_own_way(scheduler, tmp_path, out, error, line):
    scheduler("qstat", out, error)
    assert line in job_script(ClusterSettings(kind="pbs", memory="2GiB"), tmp_path, 1)


@pytest.mark.parametrize(
    ("own_name", "nodes", "interfaces", "chosen"),
    [
        ("192.0.2.7", [], "lo eth0 ib0", "192.0.2.7"),
        ("127.0.1.1", ["127.0.1.1", "198.51.100.9"], "lo eth0 ib0", "198.51.100.7"),
        ("127.0.1.1", ["127.0.1.1"], "lo eth0 ib0", "127.0.0.1"),  # a cluster of one machine
        ("127.0.1.1", ["203.0.113.9"], "lo eth0", "192.0.2.7"),
        ("127.0.1.1", [], "lo eth0", "192.0.2.7"),
        ("127.0.1.1", ["203.0.113.9"], "lo eth0 ib0", None),
    ],
)
@pytest.mark.parametrize("kind", QUEUES)
def test_the_driver_listens_where_the_nodes_can_reach_it(
    scheduler, monkeypatch, kind, own_name, nodes, interfaces, chosen
):
    """Names that are numbers need no lookup, and nothing here opens a socket."""
    every = {"lo": "127.0.0.1/8", "eth0": "192.0.2.7/24", "ib0": "198.51.100.7/24"}
    own = {name: IPv4Interface(every[name]) for name in interfaces.split()}
    monkeypatch.setattr("pipeline.cluster.batch.networks", lambda: own)
    monkeypatch.setattr("socket.gethostname", lambda: own_name)
    scheduler("sinfo", "".join(f"{node}\n" for node in nodes))
    scheduler("pbsnodes", "".join(f"{node}[0]\n     state = free\n\n" for node in nodes))
    if chosen:
        assert listening_host(None, QUEUES[kind], print) == chosen
    else:
        with pytest.raises(InputError, match='interface = "ib0"'):
            listening_host(None, QUEUES[kind], print)


@pytest.mark.parametrize(("workers", "most"), [(None, 64), (500, 500)])
def test_many_tasks_flood_the_queue_only_on_request(tmp_path, workers, most):
    pool = BatchPool(ClusterSettings(kind="slurm", workers=workers), tmp_path, print)
    pool._start = lambda name, memory: None
    pool.adjust([], [], Demand(wanted=1000, keep=1000, task_memory=1))
    assert len(pool.members) == most
