"""`work/driver.json`: a running driver's sign of life. Trying the lock could shut a driver out."""

import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from pydantic import BaseModel, Field

from pipeline.errors import StorageError
from pipeline.files import write_json

_SECONDS_BETWEEN_SIGNS = 1.0
# For a driver on another machine. File systems cache times for a minute, and clocks differ.
_SECONDS_UNTIL_GONE = 180.0


class Heartbeat(BaseModel):
    host: str
    pid: int
    started: float  # tells the process from a later one with its id
    preparing: bool = True
    dashboard: str | None = None
    running: list[str] = Field(default_factory=list)  # the tasks that are on a worker
    failed: list[str] = Field(default_factory=list)


@contextmanager
def beating(path: Path) -> Iterator[Heartbeat]:
    """Keep `path` up to date with the yielded record. The caller holds the folder's lock."""
    started = psutil.Process().create_time()
    heartbeat = Heartbeat(host=socket.gethostname(), pid=os.getpid(), started=started)
    over = threading.Event()

    def sign() -> None:
        with suppress(StorageError):  # whoever has results to write reports a full disk
            write_json(path, heartbeat.model_dump())

    def keep_signing() -> None:
        while not over.wait(_SECONDS_BETWEEN_SIGNS):
            sign()

    sign()
    thread = threading.Thread(target=keep_signing, daemon=True)
    thread.start()
    try:
        yield heartbeat
    finally:
        over.set()
        thread.join()
        with suppress(OSError):
            path.write_bytes(b"")  # still shows that a run began here, and needs no disk space


def read_heartbeat(path: Path) -> Heartbeat | None:
    """Read a driver's heartbeat, or return None unless that driver is alive."""
    try:
        heartbeat = Heartbeat.model_validate(json.loads(path.read_bytes()))
        if heartbeat.host != socket.gethostname():
            return heartbeat if time.time() - path.stat().st_mtime < _SECONDS_UNTIL_GONE else None
        process = psutil.Process(heartbeat.pid)
        same = abs(process.create_time() - heartbeat.started) < 5
        return heartbeat if same and process.status() != psutil.STATUS_ZOMBIE else None
    except (OSError, ValueError, psutil.Error):
        return None
