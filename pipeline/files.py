"""Writing a file whole or not at all, and keeping arrays without pickle."""

import json
import math
import os
import secrets
import time
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from pipeline.errors import StorageError

Record = TypeVar("Record")
PARTIAL = ".partial"
# What a finished run leaves, and what goes stale when it is extended.
RESULTS = ("result.json", "estimates.csv", "report.html", "figures", "gof", "gof.csv")


class DamagedFileError(Exception):
    """A stored file is missing, cut short or altered."""


@contextmanager
def storing(path: Path) -> Iterator[None]:
    """Report a failure to write as a storage error."""
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror or error}. Work that was saved is kept; "
            "mend this and run the same command again."
        ) from None


def rename(path: Path, target: Path) -> None:
    # Windows refuses while any program, such as `status` or a virus scanner, reads the target.
    for _ in range(20):
        with suppress(PermissionError):
            return os.replace(path, target)
        time.sleep(0.05)
    os.replace(path, target)


def opened(path: Path) -> IO[bytes]:
    """For reading a file that another machine may just have written."""
    try:
        return path.open("rb")
    except OSError:
        # NFS remembers for a minute that a name was absent or another file's, unless asked anew.
        with suppress(OSError):
            os.listdir(path.parent)
        return path.open("rb")


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete."""
    partial = path.with_name(f"{path.name}.{secrets.token_hex(4)}{PARTIAL}")
    with storing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
            rename(partial, path)
        finally:
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str, durable: bool = False) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))  # a path need not be UTF-8
        if durable:
            file.flush()
            os.fsync(file.fileno())


def plain(value: Any) -> Any:
    """`value` as strict JSON holds it: NaN becomes null, and an infinity its name."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return str(value) if isinstance(value, Path) else value


def write_json(path: Path, value: Any, durable: bool = False) -> None:
    write_text(path, json.dumps(plain(value), indent=1, allow_nan=False) + "\n", durable)


def save_records(path: Path, **records: Any) -> None:
    """Save NamedTuples of arrays and numbers in one .npz, whose checksums reveal any damage."""
    arrays = {
        f"{name}.{field}": value
        for name, record in records.items()
        for field, value in record._asdict().items()
    }
    with replacing(path) as file:
        np.savez(file, **arrays)


def load_record(path: Path, name: str, kind: type[Record], **unread: Any) -> Record:
    """`unread` fields take the values given. One that an older file lacks takes its default."""
    fields, defaults = kind._fields, kind._field_defaults  # type: ignore[attr-defined]
    try:
        with opened(path) as file, zipfile.ZipFile(file) as archive:
            arrays = {
                field: _read_array(archive, member)
                for field in fields
                if field not in unread
                if (member := f"{name}.{field}.npy") in archive.namelist() or field not in defaults
            }
    except MemoryError:
        raise
    except Exception as error:  # damage to a header can raise nearly anything
        raise DamagedFileError(f"{path}: {error}") from None
    return kind(**{key: a.item() if a.ndim == 0 else a for key, a in arrays.items()}, **unread)


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    # numpy parses a header with `ast`, which in Python 3.11 can fail while another thread parses.
    for _ in range(10):
        with suppress(SystemError):
            return _read_array_once(archive, name)
    return _read_array_once(archive, name)


def _read_array_once(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        # The checksum is compared at the member's end, which a damaged shape stops short of.
        if member.read(1):
            raise ValueError(f"{name} is longer than its header says")
    return array
