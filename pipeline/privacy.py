"""Keeping what is made from the data from those who cannot read the data."""

import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Audience(NamedTuple):
    """Who may read: everyone, the owner and one group, or the owner alone."""

    mask: int = 0o777  # the permissions that a file may have
    group: int | None = None

    @staticmethod
    def of(data: Iterable[Path], places: Iterable[Path]) -> "Audience":
        """The audience that can read all the `data`, for files that will be written in `places`.

        A closed folder above the data counts, unless it guards every one of the places as well.
        """
        places = [place.resolve() for place in places]
        mask, groups = 0o777, set()
        for file in map(Path.resolve, data):
            above = (up for up in file.parents if not all(p.is_relative_to(up) for p in places))
            for path, needed in ((file, 0o044), *((folder, 0o011) for folder in above)):
                try:
                    found = path.stat()
                except OSError:  # yet to be downloaded, or on the machine of the fit
                    break
                if found.st_mode & needed != needed:
                    in_group = found.st_mode & needed & 0o070 and not _has_access_list(path)
                    mask &= (0o750 | found.st_mode & 0o020) if in_group else 0o700
                    groups.add(found.st_gid)
        if len(groups) > 1 or mask == 0o700:
            return OWNER
        return Audience(mask, groups.pop() if groups else None)

    def is_exceeded_by(self, path: Path) -> bool:
        found = path.stat()
        return bool(found.st_mode & 0o077 & ~self.mask) or self._lets_others_in(path, found)

    def restrict(self, path: Path) -> None:
        """Take away what access is too much, as far as the file system allows. None is given."""
        with suppress(OSError):
            if not self.is_exceeded_by(path):
                return
            if self.group is not None:
                with suppress(OSError):  # only a member may give a file to a group
                    os.chown(path, -1, self.group)
            found = path.stat()
            mask = 0o700 if self._lets_others_in(path, found) else self.mask
            path.chmod(stat.S_IMODE(found.st_mode) & (mask | stat.S_ISGID))

    def make_folder(self, path: Path) -> None:
        """Make a folder and any that are missing above it. Those that exist stay as they are."""
        if not path.is_dir():
            self.make_folder(path.parent)
            path.mkdir(self.mask, exist_ok=True)
            self.restrict(path)

    def create(self, name: str, flags: int) -> int:
        """An `opener` for `open`, whose file is restricted before anything is in it."""
        descriptor = os.open(name, flags, 0o666 & self.mask)
        self.restrict(Path(name))
        return descriptor

    def _lets_others_in(self, path: Path, found: os.stat_result) -> bool:
        """Whether the permissions of the file's group are for other people than our group."""
        if self.group is None or not found.st_mode & 0o070:
            return False
        return found.st_gid != self.group or _has_access_list(path)


EVERYONE, OWNER = Audience(), Audience(0o700)


def _has_access_list(path: Path) -> bool:
    """Whether a file has an ACL, under which its group's bits are the most that any user has."""
    with suppress(OSError, AttributeError):  # only Linux has the call
        return "system.posix_acl_access" in os.listxattr(path)
    return False
