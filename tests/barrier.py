"""Holding a run's processes just before they put a file in place or delete one.

A fault can then strike at a known moment, however fast or slow the machine is. A moment is a
pattern for "rename PATH" or "remove PATH".
"""

import json
import os
import re
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from uuid import uuid4

_VARIABLE = "ERGM_TESTS_BARRIER"


def checkpoint_of(name):
    """The moment at which a chain has ended a segment, and nobody knows of it yet."""
    return rf"rename .*/checkpoints/.*/{name}-\d+\.npz"


class Barrier:
    def __init__(self, folder):
        self._folder, self._round = folder, None
        self.environment = {
            _VARIABLE: str(folder),
            "DASK_DISTRIBUTED__WORKER__PRELOAD": f"['{__name__}']",
        }

    def close(self, passes):
        """Let each moment pass so many times, and hold whoever reaches it next. Others go on."""
        self._round = uuid4().hex
        (self._folder / "next").write_text(json.dumps([self._round, passes]))
        (self._folder / "next").replace(self._folder / "rule")

    def open(self, keep=()):
        """Let all go on, but for the processes with the ids in `keep`."""
        for process_id in keep:
            (self._folder / f"kept-{process_id}").touch()
        self.close({})

    def held(self, moment=".*"):
        """The moment at which each process is being held, by its id."""
        marks = self._folder.glob(f"{self._round}-held-*")
        found = {int(mark.name.split("-")[2]): os.readlink(mark) for mark in marks}
        return {key: value for key, value in found.items() if re.fullmatch(moment, value)}


def _takes_a_pass(folder, name, count):
    for number in range(count):
        with suppress(FileExistsError):
            (folder / f"{name}-{number}").mkdir()
            return True
    return False


def _wait_if_closed(folder, moment):
    rule = (folder / "rule").read_text()
    name, passes = json.loads(rule)
    for k, (pattern, count) in enumerate(passes.items()):
        if re.fullmatch(pattern, moment) and not _takes_a_pass(folder, f"{name}-{k}", count):
            (folder / f"{name}-held-{os.getpid()}-{uuid4().hex}").symlink_to(moment)
            while (folder / "rule").read_text() == rule or (
                folder / f"kept-{os.getpid()}"
            ).exists():
                time.sleep(0.02)
            return _wait_if_closed(folder, moment)


@cache
def install():
    def hook(event, arguments):
        if event in ("os.rename", "os.remove"):
            with suppress(FileNotFoundError):  # the test is over
                _wait_if_closed(Path(folder), f"{event[3:]} {arguments[event == 'os.rename']}")

    if folder := os.environ.get(_VARIABLE):
        sys.addaudithook(hook)


def dask_setup(worker):
    """Dask calls this in each worker, a job's included."""
    install()
