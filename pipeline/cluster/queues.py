"""What dask-jobqueue never asks SLURM or PBS: which of our jobs live, and why they wait.

A run's jobs share a random name. An id counts only with it, since ids are used again.
"""

import getpass
import os
import re
import shutil
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import psutil

from pipeline.cluster.pool import quoted
from pipeline.errors import ClusterError

_ANSWER_SECONDS = 120
# These variables would override a job's script, hide jobs, or ask for confirmation.
_DEFAULTS = r"(SBATCH|SQUEUE|SCANCEL|SINFO)_|(SLURM_CLUSTERS|SLURM_HINT|PBS_DPREFIX)$"


def call(*command: str, cwd: Path | None = None, harmless: str | None = None) -> str:
    """Returns a command's output. A failure raises, unless each complaint matches `harmless`."""
    env = {name: value for name, value in os.environ.items() if not re.match(_DEFAULTS, name)}
    try:
        done = subprocess.run(
            command,
            cwd=cwd,
            env=env | ({"PWD": str(cwd)} if cwd else {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_ANSWER_SECONDS,
            start_new_session=True,  # A second Ctrl-C must not stop the cancelling of jobs.
        )
    except OSError as error:
        raise ClusterError(f"Cannot run {command[0]} on this machine: {error.strerror}.") from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} gave no answer in {_ANSWER_SECONDS} s.") from None
    complaints = list(filter(None, done.stderr.splitlines()))
    if done.returncode and not (harmless and all(re.search(harmless, c) for c in complaints)):
        words = (done.stderr + done.stdout).strip().splitlines()
        raise ClusterError(f"{command[0]} failed with exit code {done.returncode}:{quoted(words)}")
    return f"{done.stdout}\n{done.stderr}"


class Queue(ABC):
    """Every method raises ClusterError, with the scheduler's words, when a command fails."""

    id_pattern: str  # in the answer to a submission; an id keeps its server

    @abstractmethod
    def submit_options(self, name: str, output: str) -> list[str]:
        """Names the job and its output on the command line, where no directive overrides it."""

    @abstractmethod
    def nodes(self) -> list[str]:
        """Lists the compute nodes' names or addresses."""

    @abstractmethod
    def jobs(self, name: str, ids: Collection[str]) -> dict[str, str | None]:
        """Maps the id of each live job of this name to why it waits, or to None if it runs.

        With no `ids` to look at, it searches.
        """

    @abstractmethod
    def cancel(self, ids: Collection[str]) -> None:
        """Cancel jobs, of which some may have ended already."""


class Slurm(Queue):
    id_pattern = r"(?m)^(?P<job_id>\d+(;\S+)?)$"  # with --clusters, as in 123;name

    def submit_options(self, name: str, output: str) -> list[str]:
        return ["--parsable", f"--job-name={name}", f"--output={output}"]

    def nodes(self) -> list[str]:
        return re.findall(r"(?m)^\S+$", call("sinfo", "-aNh", "-o%o"))

    def jobs(self, name: str, ids: Collection[str]) -> dict[str, str | None]:
        live = {}
        for suffix, option in _clusters(ids).items():
            own = f"--user={psutil.Process().uids().real}", f"--name={name}"
            listing = call("squeue", "-ah", *own, "-o%i|%t|%r", *option)
            for job, state, reason in re.findall(r"^(\d+)\|(\w+)\|(.*)$", listing, flags=re.M):
                why = "no reason given yet" if reason == "None" else reason
                if state != "CG":
                    live[job + suffix] = None if state == "R" else why
        return live

    def cancel(self, ids: Collection[str]) -> None:
        for suffix, option in _clusters(ids).items():
            numbers = [_number(job) for job in ids if job == _number(job) + suffix]
            call("scancel", "--quiet", *option, *numbers)


class Pbs(Queue):
    """Talks to OpenPBS, PBS Professional or Torque."""

    id_pattern = r"(?m)^(?P<job_id>\d+(\.\S+)?)$"
    _ENDED = "Unknown Job Id|Job has finished|Request invalid for state of job|nonexistent job id"

    def submit_options(self, name: str, output: str) -> list[str]:
        # Without -S, some sites give the script to the user's login shell, which may be csh.
        return ["-N", name, "-S", "/bin/bash", "-j", "oe", "-o", output]

    def nodes(self) -> list[str]:
        return re.findall(r"(?m)^([\w.-]+)(?:\[.*)?$", call("pbsnodes", "-a"))  # or name[socket]

    def jobs(self, name: str, ids: Collection[str]) -> dict[str, str | None]:
        if not ids and shutil.which("qselect"):
            found = call("qselect", "-u", getpass.getuser(), "-N", name)
            if not (ids := [job["job_id"] for job in re.finditer(self.id_pattern, found)]):
                return {}
        # Given whole ids, qstat follows a job to another server. Only -f cuts no id or name.
        listing = call("qstat", "-f", *ids, harmless=self._ENDED)
        whole, live = {_number(job): job for job in ids}, {}
        for block in re.split(r"(?m)^Job Id:\s*", listing)[1:]:
            state = _attribute(block, "job_state")
            job = whole.get(_number(block)) if ids else block.split()[0]
            if job and _attribute(block, "Job_Name") == name and state not in ("C", "E", "F", "X"):
                why = _attribute(block, "comment") or ("held" if state == "H" else "queued")
                live[job] = None if state == "R" else why
        return live

    def cancel(self, ids: Collection[str]) -> None:
        call("qdel", *ids, harmless=self._ENDED)


def is_torque() -> bool:
    """Whether the server states "Version: …". The other kinds say "pbs_version = …"."""
    with suppress(ClusterError):
        return bool(re.search(r"(?mi)^version: \d", call("qstat", "--version")))
    return False


def _number(job: str) -> str:
    return re.split(r"\D", job, maxsplit=1)[0]


def _clusters(ids: Collection[str]) -> dict[str, list[str]]:
    """Maps each suffix of the job ids, such as `;name`, to the option that reaches its cluster."""
    suffixes = sorted({job.removeprefix(_number(job)) for job in ids} or {""})
    return {suffix: [f"--clusters={suffix[1:]}"] * bool(suffix) for suffix in suffixes}


def _attribute(block: str, name: str) -> str:
    """Read a job's attribute, which PBS indents by spaces and wraps, and SLURM indents by a tab."""
    found = re.search(rf"(?m)^(?: +{name} = (.*(?:\n\t.*)*)|\t{name} = (.*))", block)
    return (found[1] or found[2] or "").replace("\n\t", "").strip() if found else ""


QUEUES: dict[str, Queue] = {"slurm": Slurm(), "pbs": Pbs()}
