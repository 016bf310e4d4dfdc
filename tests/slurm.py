"""A real single-node SLURM, with its PBS wrappers, shared by a whole test session.

A test module asks for it with `pytest_plugins = ["tests.slurm"]` and the fixture `slurm`.
"""

import getpass
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.cluster.toys import wait_until

PACKAGES = "munge slurmctld slurmd slurm-client slurm-wlm-torque"  # Debian's


class Slurm:
    # The [cluster] keys that keep a run on this SLURM and on loopback.
    keys = {"queue": "debug", "interface": "lo"}  # noqa: RUF012

    def call(self, *command):
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    def jobs(self, states="pending,running"):
        return self.call("squeue", "-h", "-t", states, "-o", "%i").split()

    def cancel(self, *jobs):
        self.call("scancel", *map(str, jobs))


def _free_port_pair():
    while True:
        with socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", 0))
            port = first.getsockname()[1]
            try:
                second.bind(("127.0.0.1", port + 1))
            except (OSError, OverflowError):
                continue
            return port


def _settings(folder, host, address):
    port, user = _free_port_pair(), getpass.getuser()
    files = {"StateSaveLocation": "state", "SlurmdSpoolDir": "spool"}
    files |= {"SlurmctldPidFile": "controller.pid", "SlurmdPidFile": "node.pid"}
    return {key: folder / name for key, name in files.items()} | {
        "ClusterName": "tests",
        "SlurmctldHost": f"{host}({address})",
        "SlurmctldPort": port,
        "SlurmdPort": port + 1,
        "SlurmUser": user,
        "SlurmdUser": user,
        "AuthInfo": f"socket={folder / 'munge.socket'}",
        "CommunicationParameters": "NoInAddrAny,NoCtldInAddrAny",  # only the host's own address
        "ProctrackType": "proctrack/pgid",  # needs no cgroups
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SchedulerParameters": "sched_interval=1,batch_sched_delay=0",
        "SlurmdParameters": "config_overrides",  # so the node may claim more than it has
        "KillWait": 5,
        "MailProg": shutil.which("true"),
        "NodeName": f"{host} NodeAddr={address} CPUs=16 RealMemory=64000",
        "PartitionName": "debug Nodes=ALL Default=YES",
    }


@contextmanager
def _daemon(command, folder, env):
    with (folder / f"{command[0]}.log").open("w") as log:
        process = subprocess.Popen(command, env=env, stdout=log, stderr=log, cwd=folder)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


@pytest.fixture(scope="session")
def slurm_daemons():
    """They run as the present user, on loopback, and keep all their files in one folder."""
    path, host = f"{os.environ['PATH']}{os.pathsep}/usr/sbin", socket.gethostname()
    if not all(shutil.which(name, path=path) for name in ("munged", "slurmctld", "slurmd", "qsub")):
        pytest.skip(f"these tests need the packages {PACKAGES}")
    if not (address := socket.gethostbyname(host)).startswith("127."):
        pytest.skip(f"SLURM would listen on {address}, the address of {host}, and not on loopback")
    # Not pytest's folder, whose path can be too long for a socket.
    with tempfile.TemporaryDirectory(prefix="slurm-") as name, ExitStack() as stack:
        folder, settings = Path(name), _settings(Path(name), host.partition(".")[0], address)
        (folder / "slurm.conf").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(secrets.token_bytes(128))
        env = os.environ | {"PATH": path, "SLURM_CONF": str(folder / "slurm.conf")}
        # --force, because munged would want every user to reach its socket.
        munged = ["munged", "--foreground", "--force", f"--socket={folder}/munge.socket"]
        munged += [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        daemons = [stack.enter_context(_daemon(munged, folder, env))]
        wait_until((folder / "munge.socket").exists)
        for program in ("slurmctld", "slurmd"):
            daemons.append(stack.enter_context(_daemon([program, "-D"], folder, env)))

        def ask(*command):
            return subprocess.run(command, env=env, capture_output=True, text=True).stdout.strip()

        def is_ready():
            logs = "".join(log.read_text() for log in folder.glob("*.log"))
            assert all(daemon.poll() is None for daemon in daemons), logs
            return ask("sinfo", "-h", "-o%T") == "idle"

        wait_until(is_ready)
        yield folder / "slurm.conf"
        wait_until(lambda: not ask("squeue", "-h"))  # a job would outlive the daemons


@pytest.fixture
def slurm(slurm_daemons, monkeypatch):
    """Points SLURM's commands at the session's SLURM, and empties its queue afterwards."""
    monkeypatch.setenv("SLURM_CONF", str(slurm_daemons))
    yield Slurm()
    Slurm().cancel("--partition=debug")
