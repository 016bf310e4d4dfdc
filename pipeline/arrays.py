"""Keeping NamedTuples of arrays and numbers in one .npz, whose checksums reveal any damage."""

import math
import mmap
import os
import struct
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from pipeline.files import DamagedFileError, opened, replacing

Record = TypeVar("Record")
LEAST_MAPPED = 8_000_000  # bytes; a smaller array is as soon read

_ALIGNMENT = 64  # numpy pads its own header to this
_ZIP_HEADER, _ZIP64_FIELD, _PADDING_FIELD = 30, 20, 0xD935
_checked: set[tuple[int, ...]] = set()


def save_records(path: Path, **records: Any) -> None:
    """Save as numpy's `savez` does, but align each array, so that it can be mapped."""
    with replacing(path, durable=True) as file, zipfile.ZipFile(file, "w") as archive:
        for name, record in records.items():
            for field, value in record._asdict().items():
                info = zipfile.ZipInfo(f"{name}.{field}.npy")
                end = file.tell() + _ZIP_HEADER + len(info.filename) + 4 + _ZIP64_FIELD
                padding = bytes(-end % _ALIGNMENT)
                info.extra = struct.pack("<HH", _PADDING_FIELD, len(padding)) + padding
                with archive.open(info, "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)


def load_record(
    path: Path, name: str, kind: type[Record], mapped: bool = False, **unread: Any
) -> Record:
    """Read one record of the file. Its `unread` fields take the values given.

    Large arrays that are `mapped` share their memory with other processes, but for the pages that
    are written to. The file never changes.
    """
    try:
        with opened(path) as file, zipfile.ZipFile(file) as archive:
            read = partial(_map, file, archive) if mapped else partial(_read, archive)
            arrays = {
                field: _with_retries(partial(read, f"{name}.{field}.npy"))
                for field in kind._fields  # type: ignore[attr-defined]
                if field not in unread
            }
    except MemoryError:
        raise
    except Exception as error:  # damage to a header can raise nearly anything
        raise DamagedFileError(f"{path}: {error}") from None
    return kind(**{key: a.item() if a.ndim == 0 else a for key, a in arrays.items()}, **unread)


def is_mapped(array: np.ndarray) -> bool:
    return isinstance(array.base, mmap.mmap)


def _with_retries(read: Callable[[], np.ndarray]) -> np.ndarray:
    # numpy parses a header with `ast`, which in Python 3.11 can fail while another thread parses.
    for _ in range(10):
        with suppress(SystemError):
            return read()
    return read()


def _read(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        # The checksum is compared at the member's end, which a damaged shape stops short of.
        if member.read(1):
            raise ValueError(f"{name} is longer than its header says")
    return array


def _map(file: IO[bytes], archive: zipfile.ZipFile, name: str) -> np.ndarray:
    info = archive.getinfo(name)
    file.seek(info.header_offset + _ZIP_HEADER - 4)
    start = info.header_offset + _ZIP_HEADER + sum(struct.unpack("<HH", file.read(4)))
    if info.file_size < LEAST_MAPPED or start % _ALIGNMENT or info.compress_type:
        return _read(archive, name)
    before = start % mmap.ALLOCATIONGRANULARITY
    try:
        pages = mmap.mmap(
            file.fileno(), before + info.file_size, access=mmap.ACCESS_COPY, offset=start - before
        )
    except OSError:  # not every file system can
        return _read(archive, name)
    if hasattr(mmap, "MADV_HUGEPAGE"):  # fewer pages to look up, as numpy asks for its own arrays
        with suppress(OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
    stat = os.fstat(file.fileno())
    if (version := (stat.st_dev, stat.st_ino, stat.st_ctime_ns, start, info.CRC)) not in _checked:
        if zlib.crc32(memoryview(pages)[before:]) != info.CRC:
            raise ValueError(f"{name} has a wrong checksum")
        _checked.add(version)
    file.seek(start)
    np.lib.format.read_magic(file)
    shape, by_column, kind = np.lib.format.read_array_header_1_0(file)
    offset = len(pages) - math.prod(shape) * kind.itemsize
    if kind.hasobject or offset != before + file.tell() - start:
        raise ValueError(f"{name} is not what its header says")
    return np.ndarray(shape, kind, pages, offset, order="F" if by_column else "C")
