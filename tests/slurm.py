"""A real single-node SLURM, with its PBS wrappers, shared by a whole test session.

A test module asks for it with `pytest_plugins = ["tests.slurm"]` and the fixture `slurm`.
"""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.references import SHARED

TOOL = SHARED / "tools" / "local-slurm"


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


@pytest.fixture(scope="session")
def slurm_daemons():
    if not TOOL.is_file():
        pytest.skip("SLURM tests need ../shared/tools/local-slurm")
    if os.geteuid() != 0:
        pytest.skip("starting a local SLURM needs root")
    # Not pytest's folder, whose name can hold characters that the tool refuses.
    folder = Path(tempfile.mkdtemp(prefix="slurm-"))
    # A file, not a pipe, which the daemons could hold open.
    with tempfile.TemporaryFile("w+") as output:
        try:
            env = os.environ | {"LOCAL_SLURM_PORT": str(_free_port_pair())}
            started = subprocess.run([TOOL, "start", folder], env=env, stdout=output, stderr=output)
            if started.returncode:
                output.seek(0)
                pytest.skip(f"the local SLURM did not start: {output.read()[-300:]}")
            yield folder / "slurm.conf"
        finally:
            subprocess.run([TOOL, "stop", folder], stdout=output, stderr=output)
            shutil.rmtree(folder)


@pytest.fixture
def slurm(slurm_daemons, monkeypatch):
    """Points SLURM's commands at the session's SLURM, and empties its queue afterwards."""
    monkeypatch.setenv("SLURM_CONF", str(slurm_daemons))
    yield Slurm()
    Slurm().cancel("--partition=debug")
