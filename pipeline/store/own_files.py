"""The one rule for every command: record what we write, delete only that, and replace nothing else.

A result is ours while it has the checksum in the record, so one that the user edits becomes theirs.
Working files change too often for that, or are written by workers. They are reserved by name.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from pipeline.errors import InputError
from pipeline.files import PARTIAL_NAME, replacing, storing
from pipeline.privacy import Audience
from pipeline.words import counted

RECORD = "ergm-files.txt"
RESERVED = "reserved"
_HEADING = b"# What ergm-pipeline wrote in this folder. It replaces and deletes nothing else.\n"
_MOST_NAMED = 10
_NOT_OURS = "was not written by ergm-pipeline"
_CHANGED = "has been changed since ergm-pipeline wrote it"
# All that the driver, the workers, their jobs and zarr write in a reserved folder.
_WORKING_NAME = re.compile(
    r"zarr\.json|c(\.\d+)*|(state|batch|driver|observed-seed\d+|\d+|[0-9a-f]{8}-[\d-]+)\.json"
    r"|(design|prepared|[\w+-]+-\d+)\.npz|network-\d+\.(csv|net)"
    r"|worker\d+\.(log|out|sh)|dask\.log(\.1)?|.+[.-][0-9a-f]{8,32}\.partial"
)


class OwnFiles:
    """The files that we wrote, named from the root. In a pattern `#` is a number, `*` any text."""

    def __init__(self, root: Path) -> None:
        self.root, self.record = root, root / RECORD
        self._known: dict[str, list[str]] = {}
        self._bytes_read = 0

    @property
    def audience(self) -> Audience:
        """Nothing new is more open than the record, which is closed as far as the data are."""
        return Audience.of([self.record], [self.root])

    def is_ours(self, name: str) -> bool:
        path, marks = self.root / name, self._marks.get(name)
        if name.endswith("/"):  # a reserved folder may be a link to another disk
            return path.is_dir() and (bool(marks) or not any(path.iterdir()))
        if not marks or path.is_symlink() or not path.is_file():
            return False
        return RESERVED in marks or checksum_of(path) in marks

    def present(self, pattern: str) -> list[str]:
        if not {"#", "*"} & set(pattern):
            return [pattern] * os.path.lexists(self.root / pattern)
        folder = (self.root / pattern).parent
        paths = sorted(folder.iterdir()) if folder.is_dir() else []
        return _matching(pattern, (path.relative_to(self.root).as_posix() for path in paths))

    def recorded(self, pattern: str) -> list[str]:
        return _matching(pattern, self._marks)

    def require_free(self, patterns: Iterable[str], data: Sequence[Path] = ()) -> None:
        """Refuse unless all of these can be written. The `data` are safe even if we wrote them."""
        reasons, read = {}, {path.resolve() for path in data}
        for pattern in patterns:
            for above in Path(pattern).parents[:-1]:
                if os.path.lexists(self.root / above) and not (self.root / above).is_dir():
                    reasons[above.as_posix()] = "is not a folder"
            for name in self.present(pattern):
                if (self.root / name).resolve() in read:
                    reasons[name] = "holds data that this command reads"
                elif not self.is_ours(name):
                    reasons[name] = _CHANGED if name in self._marks else _NOT_OURS
        if reasons:
            raise self._in_the_way(reasons)

    def begin(self, audience: Audience) -> None:
        """Make sure of the record, and close all our files to those outside the `audience`."""
        with storing(self.root):
            self.root.parent.mkdir(parents=True, exist_ok=True)
            audience.make_folder(self.root)
            self.note({}, audience)
            audience.restrict(self.record)
            if audience.is_exceeded_by(self.record) and not _is_mine(self.record):
                raise InputError(
                    f"The results in {self.root} are another user's, and open to people who "
                    "cannot read these data. Give another --out."
                )
        self.restrict()

    def restrict(self) -> None:
        """Workers and zarr go by their own umask, behind a reserved folder that is closed."""
        audience = self.audience
        if audience.mask == 0o777:
            return
        for name in list(self._marks):
            path = self.root / name
            with suppress(OSError):
                if name.endswith("/"):
                    folders = [Path(place) for place, _, _ in os.walk(path)]
                    for each in [*folders, *working_files(path)]:
                        audience.restrict(each)
                elif audience.is_exceeded_by(path) and self.is_ours(name):
                    audience.restrict(path)

    def reserve(self, *names: str) -> None:
        """Take working files, or folders of them, just before they are first written."""
        self.require_free(names)
        with storing(self.record):
            self.note({name: [RESERVED] for name in names})
            audience = self.audience
            for name in names:
                is_folder, path = name.endswith("/"), self.root / name
                audience.make_folder(path if is_folder else path.parent)
                audience.restrict(path)

    @contextmanager
    def writing(self, name: str) -> Iterator[IO[bytes]]:
        """Give a file for a result, which takes its name once it is whole and in the record."""
        with replacing(self.root / name, self.audience, durable=True) as file:
            yield file
            file.flush()
            self.require_free([name])
            # Whenever a crash comes, the file has one of these checksums.
            new, old = checksum_of(Path(file.name)), self._marks.get(name, [])
            self.note({name: old if new in old else [*old, new]})
        with storing(self.record):
            self.note({name: [new]})

    def write(self, name: str, text: str) -> None:
        with self.writing(name) as file:
            file.write(text.encode(errors="backslashreplace"))  # a path need not be UTF-8

    def remove(self, *patterns: str) -> None:
        """Delete what is ours among these."""
        gone = []
        for name in [name for pattern in patterns for name in self.recorded(pattern)]:
            path = self.root / name
            with storing(path):
                if name.endswith("/"):
                    remove_working_files(path)
                elif self.is_ours(name):
                    path.unlink()
            _remove_if_empty(path.parent, self.root)
            gone += [name] * (not os.path.lexists(path))
        with storing(self.record):
            self.note({name: [] for name in gone})

    def tidy(self, but: Sequence[str]) -> None:
        """After a crash: delete half-written files, and give up names that were never used."""
        for folder in {self.root, *((self.root / name).parent for name in self._marks)}:
            for path in folder.glob(PARTIAL_NAME.format("*", "?" * 8)):
                path.unlink(missing_ok=True)
        for name in self.recorded("*/"):
            for path in working_files(self.root / name):
                if path.suffix == ".partial":
                    path.unlink(missing_ok=True)
        unused = [name for name in self._marks if name not in but and not self.present(name)]
        self.note({name: [] for name in unused})

    def note(self, changes: dict[str, list[str]], audience: Audience | None = None) -> None:
        """Lines are only ever added, so `check` and `describe` may write beside a running fit."""
        changes = {name: new for name, new in changes.items() if new != self._marks.get(name, [])}
        if not changes and (audience is None or self.record.exists()):
            return
        must_last = any(set(new) - set(self._marks.get(name, [])) for name, new in changes.items())
        lines = "".join(json.dumps([name, *marks]) + "\n" for name, marks in changes.items())
        with open(self.record, "a+b", opener=(audience or self.audience).create) as file:
            file.seek(max(file.tell() - 1, 0))
            last = file.read(1)  # a full disk may have cut a line short
            file.write((b"\n" * (last != b"\n") if last else _HEADING) + lines.encode())
            file.flush()
            if must_last:
                os.fsync(file.fileno())

    @property
    def _marks(self) -> dict[str, list[str]]:
        """Give by name the checksums that make a file ours. A name's last line counts."""
        if not os.path.lexists(self.record):
            self._known, self._bytes_read = {}, 0
        elif not self.record.is_file():
            raise self._in_the_way({RECORD: _NOT_OURS})
        elif self.record.stat().st_size > self._bytes_read:
            self._read_new_lines()
        return self._known

    def _read_new_lines(self) -> None:
        with self.record.open("rb") as file:
            if not _HEADING.startswith(file.readline(len(_HEADING))[: len(_HEADING) - 1]):
                raise self._in_the_way({RECORD: _NOT_OURS})
            file.seek(self._bytes_read)
            text = file.read()
        for line in text.splitlines():
            with suppress(ValueError, TypeError):
                name, *marks = json.loads(line)
                if not marks:
                    self._known.pop(name, None)
                elif not Path(name).anchor and ".." not in Path(name).parts:
                    self._known[name] = marks
        self._bytes_read += text.rfind(b"\n") + 1

    def _in_the_way(self, reasons: dict[str, str]) -> InputError:
        lines = [f"  {name} {reason}" for name, reason in reasons.items()]
        if len(lines) > _MOST_NAMED:
            lines[_MOST_NAMED:] = [f"  and {counted(len(lines) - _MOST_NAMED, 'other')}"]
        them = "it" if len(reasons) == 1 else "them"
        return InputError(
            "\n".join([f"This would replace your own files in {self.root}:", *lines])
            + f"\nMove or rename {them}, or keep the results in another folder."
        )


def checksum_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def working_files(folder: Path) -> Iterator[Path]:
    """List our files in a reserved folder, or in part of one. A user may have put others there."""
    for place, _, names in os.walk(folder):
        paths = (Path(place, name) for name in names if _WORKING_NAME.fullmatch(name))
        yield from (path for path in paths if not path.is_symlink())


def remove_working_files(folder: Path) -> None:
    """Delete our files in a reserved folder, and then every folder there that is empty."""
    for path in list(working_files(folder)):
        path.unlink(missing_ok=True)
    for place, _, _ in os.walk(folder, topdown=False):
        with suppress(OSError):
            os.rmdir(place)


def _remove_if_empty(folder: Path, root: Path) -> None:
    with suppress(OSError):
        while folder != root:
            folder.rmdir()
            folder = folder.parent


def _matching(pattern: str, names: Iterable[str]) -> list[str]:
    expression = re.escape(pattern).replace(r"\#", r"\d+").replace(r"\*", ".*")
    return [name for name in names if re.fullmatch(expression, name)]


def _is_mine(path: Path) -> bool:
    return not hasattr(os, "getuid") or path.stat().st_uid == os.getuid()
