"""One command at a time in a folder. The operating system holds the lock, so it ends with us."""

import errno
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from pipeline.errors import StorageError
from pipeline.files import opened, storing
from pipeline.store.heartbeat import beating, read_heartbeat

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_SECONDS_OF_WATCHING = 3.0


@contextmanager
def lock_held(path: Path, heartbeat: Path) -> Iterator[None]:
    """Hold a folder's lock, and watch its heartbeat too, since some mounts have no real locks."""
    # The fallback is a marker that only the same host clears, and so outlasts a killed job.
    lock = FileLock(path, timeout=0, fallback_to_soft=False)
    with storing(path.parent):
        is_free = _try_to_acquire(lock)
    try:
        driver = read_heartbeat(heartbeat)
        unsure = driver and (not lock.is_locked or driver.host != socket.gethostname())
        if not is_free or (unsure and _still_beats(heartbeat)):
            who = f" (process {driver.pid} on {driver.host})" if driver else ""
            raise StorageError(
                f"Another command{who} is using {path.parents[1]}. Wait for it, stop it, or give "
                "another --out. The command `status` shows a run's progress."
            )
        with beating(heartbeat):
            yield
    finally:
        lock.release()


def _try_to_acquire(lock: FileLock) -> bool:
    try:
        lock.acquire()
    except Timeout:
        return False
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    return True


def _still_beats(heartbeat: Path) -> bool:
    def written() -> int | None:
        # Opening a file makes NFS ask the server; a plain stat may come from its cache.
        with suppress(OSError), opened(heartbeat) as file:
            return os.fstat(file.fileno()).st_mtime_ns
        return None

    before = written()
    time.sleep(_SECONDS_OF_WATCHING)
    return written() != before
