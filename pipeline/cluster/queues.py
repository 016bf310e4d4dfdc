"""The commands of SLURM and PBS. A run's jobs share a random name, by which they are found."""

import os
import re
import subprocess
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

from pipeline.cluster.pool import quoted
from pipeline.errors import ClusterError

_ANSWER_SECONDS = 120


def _call(*command: str, cwd: Path | None = None) -> str:
    # A user's SQUEUE_ and SCANCEL_ defaults could hide jobs, or ask for confirmation.
    env = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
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
    if done.returncode:
        words = (done.stderr + done.stdout).strip().splitlines()
        raise ClusterError(f"{command[0]} failed with exit code {done.returncode}:{quoted(words)}")
    return done.stdout


class Queue(ABC):
    """Every method raises ClusterError, with the scheduler's words, when a command fails."""

    @abstractmethod
    def submit(self, script: Path, name: str) -> str:
        """Returns the job's id. The scheduler's own output goes beside the script, as .out."""

    @abstractmethod
    def jobs(self, name: str) -> dict[str, str | None]:
        """The live jobs of this name, by id: why each waits, or None if it runs."""

    @abstractmethod
    def cancel(self, ids: list[str]) -> None: ...


def _output(script: Path) -> str:
    # SLURM reads these characters as patterns, even in the working directory's name. The
    # script redirects its own output, so only the scheduler's remarks are lost.
    return os.devnull if re.search(r"[%\\]", str(script.parent)) else f"{script.stem}.out"


def _job_id(pattern: str, answer: str) -> str:
    if found := re.search(pattern, answer, flags=re.M):
        return found[1]
    raise ClusterError(f"The scheduler's answer holds no job id:{quoted(answer.splitlines())}")


class Slurm(Queue):
    def submit(self, script: Path, name: str) -> str:
        options = ("--parsable", f"--job-name={name}", f"--output={_output(script)}")
        return _job_id(r"^(\d+)(;.*)?$", _call("sbatch", *options, script.name, cwd=script.parent))

    def jobs(self, name: str) -> dict[str, str | None]:
        listing = _call("squeue", "-ah", f"--user={os.getuid()}", f"--name={name}", "-o%i|%t|%r")
        rows = re.findall(r"^(\d+)\|(\w+)\|(.*)$", listing, flags=re.M)
        return {
            job: None if state == "R" else "no reason given yet" if reason == "None" else reason
            for job, state, reason in rows
            if state != "CG"
        }

    def cancel(self, ids: list[str]) -> None:
        _call("scancel", "--quiet", *ids)


class Pbs(Queue):
    def submit(self, script: Path, name: str) -> str:
        options = ("-N", name, "-j", "oe", "-o", _output(script))
        return _job_id(r"^(\d+)(\.\S+)?$", _call("qsub", *options, script.name, cwd=script.parent))

    def jobs(self, name: str) -> dict[str, str | None]:
        # Columns: id, name, user, time used, state, queue.
        rows = re.findall(rf"^(\d+)\S*\s+{name}\s.*\s([A-Z])\s+\S+\s*$", _call("qstat"), flags=re.M)
        live = {job: state for job, state in rows if state not in "CEFX"}
        waiting = [job for job, state in live.items() if state != "R"]
        # One job's reason stands for all, to spare the server.
        comment = self._comment(waiting[0]) if waiting else None
        return {
            job: None if state == "R" else comment or ("held" if state == "H" else "queued")
            for job, state in live.items()
        }

    def cancel(self, ids: list[str]) -> None:
        _call("qdel", *ids)

    def _comment(self, job: str) -> str | None:
        with suppress(ClusterError):
            details = _call("qstat", "-f", job).replace("\n\t", "")
            if found := re.search(r"^\s*comment = (.+)$", details, flags=re.M):
                return found[1].strip()
        return None


QUEUES: dict[str, Queue] = {"slurm": Slurm(), "pbs": Pbs()}
