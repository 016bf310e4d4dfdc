"""What NFS, Lustre and Windows do to locks, names and renames."""

import errno
import fcntl
import os
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest

from pipeline.chains.trace import Trace
from pipeline.errors import StorageError
from pipeline.files import opened, write_json, write_text
from pipeline.store import heartbeat, lock
from pipeline.store.folder import RunFolder
from pipeline.store.records import Progress
from pipeline.store.traces import TraceStore, checksum


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_SECONDS_OF_WATCHING", 0.5)
    monkeypatch.setattr(heartbeat, "_SECONDS_BETWEEN_SIGNS", 0.02)
    return RunFolder(tmp_path)


def test_a_lock_that_holds_only_within_a_node(folder):
    with folder.locked():
        sign = folder.work / "lock.json"
    with heartbeat.beating(sign) as driver:
        driver.host = "another-node"
        write_json(sign, driver.model_dump())
        with pytest.raises(StorageError, match="on another-node"), folder.locked():
            pass
    write_json(sign, driver.model_dump())  # as if it had just been killed
    with folder.locked():
        pass


@pytest.mark.parametrize("answer", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_with_no_locks(folder, tmp_path_factory, monkeypatch, answer):
    def refuse(*_):
        raise OSError(answer, os.strerror(answer))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with folder.locked():
        with pytest.raises(StorageError, match=f"process {os.getpid()}"), folder.locked():
            pass
        killed = RunFolder(shutil.copytree(folder.root, tmp_path_factory.mktemp("killed") / "run"))
    # What a driver on another node leaves when it is killed keeps nobody out.
    monkeypatch.setattr(socket, "gethostname", lambda: "another-node")
    with killed.locked():
        pass


def test_rows_that_were_saved_outlast_a_crash_of_the_node(tmp_path, monkeypatch):
    """A crash may empty any file that was not synced, even if it was renamed into place."""
    synced, rows = set(), np.random.default_rng(1).random((1500, Trace.width(1)))

    def version(found):
        return found.st_ino, found.st_mtime_ns, found.st_size

    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.add(version(os.fstat(descriptor))))
    store = TraceStore(tmp_path, ["Arc"])
    store.write("chain1", rows[:1100], 0)
    store.write("chain1", rows, 1100)  # which rewrites a chunk that holds saved rows
    for path in tmp_path.rglob("*"):
        if path.is_file() and version(path.stat()) not in synced:
            path.write_bytes(b"")
    for saved in (1100, 1500):  # the state may be from before the last write, or after it
        progress = Progress(rows=saved, checksum=checksum(rows[:saved]))
        assert np.array_equal(TraceStore(tmp_path, ["Arc"]).read("chain1", progress), rows[:saved])


def test_a_name_that_is_remembered_as_absent_is_looked_up_again(tmp_path, monkeypatch):
    def appears(folder):
        (Path(folder) / "new").write_bytes(b"here")

    monkeypatch.setattr(os, "listdir", appears)
    with opened(tmp_path / "new") as file:
        assert file.read() == b"here"


def test_a_rename_waits_for_a_reader_to_let_go(tmp_path, monkeypatch):
    def busy(*_):
        monkeypatch.undo()
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "replace", busy)
    write_text(tmp_path / "state.json", "new")
    assert (tmp_path / "state.json").read_text() == "new"
