"""Writing a file whole or not at all."""

import json
import math
import os
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from pipeline.errors import StorageError
from pipeline.privacy import EVERYONE, Audience

PARTIAL_NAME = "{}.ergm-{}.partial"  # of a file, with its final name and eight random digits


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
    """Open a file that another machine may just have written."""
    try:
        return path.open("rb")
    except OSError:
        # NFS remembers for a minute that a name was absent or another file's, unless asked anew.
        with suppress(OSError):
            os.listdir(path.parent)
        return path.open("rb")


def partial_beside(path: Path) -> Path:
    return path.with_name(PARTIAL_NAME.format(path.name, secrets.token_hex(4)))


@contextmanager
def replacing(
    path: Path, audience: Audience = EVERYONE, durable: bool = False
) -> Iterator[IO[bytes]]:
    """Give a file that takes the place of `path` only once it is complete.

    This asks nobody whose `path` is. Outside a reserved folder, write through `store.own_files`.
    """
    partial = partial_beside(path)
    with storing(path):
        audience.make_folder(path.parent)
        try:
            with open(partial, "w+b", opener=audience.create) as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            rename(partial, path)
        finally:
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str, audience: Audience = EVERYONE, durable: bool = False) -> None:
    with replacing(path, audience, durable) as file:
        file.write(text.encode(errors="backslashreplace"))  # a path need not be UTF-8


def plain(value: Any) -> Any:
    """Give `value` as strict JSON holds it: NaN becomes null, and an infinity its name."""
    if hasattr(value, "tolist"):  # numpy's, which is slow to import
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return str(value) if isinstance(value, Path) else value


def json_text(value: Any) -> str:
    return json.dumps(plain(value), indent=1, allow_nan=False) + "\n"


def write_json(path: Path, value: Any) -> None:
    write_text(path, json_text(value))
