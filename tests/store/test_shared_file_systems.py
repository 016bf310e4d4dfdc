"""What NFS, Lustre and Windows do to locks, names and renames."""

import errno
import os
from pathlib import Path

import pytest
from filelock import FileLock

from pipeline.errors import StorageError
from pipeline.files import opened, write_json, write_text
from pipeline.store import heartbeat, lock
from pipeline.store.folder import RunFolder


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_SECONDS_OF_WATCHING", 0.5)
    monkeypatch.setattr(heartbeat, "_SECONDS_BETWEEN_SIGNS", 0.02)
    return RunFolder(tmp_path)


def test_a_lock_that_holds_only_within_a_node(folder):
    with heartbeat.beating(folder.heartbeat) as driver:
        driver.host = "another-node"
        write_json(folder.heartbeat, driver.model_dump())
        with pytest.raises(StorageError, match="on another-node"), folder.locked():
            pass
    write_json(folder.heartbeat, driver.model_dump())  # as if it had just been killed
    with folder.locked():
        pass


def test_a_file_system_with_no_locks(folder, monkeypatch):
    def refuse(self):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(FileLock, "acquire", refuse)
    with folder.locked(), heartbeat.beating(folder.heartbeat):  # noqa: SIM117
        with pytest.raises(StorageError, match=f"process {os.getpid()}"), folder.locked():
            pass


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
