"""What holds several networks: a list, a dict, a list in an R file, or a long file."""

import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline.config.network import Given, NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.doubts import lookalike_key
from pipeline.preprocess.read.formats.detect import Source, file_format, open_table, read_rows
from pipeline.preprocess.read.formats.r_data import r_list
from pipeline.preprocess.read.formats.r_objects import RFile, saved_objects
from pipeline.preprocess.read.headers import expected_header
from pipeline.preprocess.read.joining.pair_objects import is_for_each
from pipeline.preprocess.read.meaning.relations import select_rows
from pipeline.preprocess.read.several.long_file import split
from pipeline.preprocess.read.table import fold
from pipeline.preprocess.read.values import examples, spell
from pipeline.words import counted


def as_path(obj: Any) -> Any:
    return Path(obj).expanduser() if isinstance(obj, str | os.PathLike) else obj


def is_collection(obj: Any) -> bool:
    return isinstance(obj, list | tuple | Mapping)


def opened(source: Any, settings: NetworkSettings) -> Any:
    """Parse an R file, since only that shows whether it holds a list."""
    source = as_path(source)
    if isinstance(source, Path) and file_format(source, settings.encoding).name == "R":
        return RFile(str(source), saved_objects(source))
    return source


def members_of(source: Any, relation: object = None) -> dict[str, Any] | None:
    """The elements by their names, their files' names or their numbers; None for no collection."""
    if isinstance(source, Mapping):
        named = [(spell(name), as_path(item)) for name, item in source.items()]
        if len(set(names := [name for name, _ in named]) - {""}) < len(named):
            raise InputError(f"Each network needs a name of its own, unlike {examples(names)}.")
    elif is_collection(source):
        items = map(as_path, source)
        named = [(i.name.partition(".")[0] if isinstance(i, Path) else "", i) for i in items]
    elif isinstance(source, RFile) and (elements := r_list(source, relation)):
        named = elements
    else:
        return None
    if len({name for name, _ in named if name}) == len(named):
        return dict(named)
    return dict(zip(_numbers(len(named)), (item for _, item in named), strict=True))


def _numbers(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def matched(names: Sequence[str], keys: Collection[str], numbered: bool) -> dict[str, str]:
    """The key that stands for each network that has one.

    A key is the name, or the number in it. If `numbered`, it may be the network's place from 1.
    """
    readings: list[Callable[[str], object]] = [str, lookalike_key, _number_in]
    best: dict[str, str] = {}
    for meaning in readings:
        known = {meaning(key): key for key in keys}
        found = {name: known[meaning(name)] for name in names if meaning(name) in known}
        if len(known) == len(keys) and len(best) < len(found) == len(set(found.values())):
            best = found
    places = dict(zip(_numbers(len(names)), names, strict=True))
    return {places[k]: k for k in keys} if numbered and not best and {*keys} <= {*places} else best


def _number_in(name: str) -> object:
    return int(found[1]) if (found := re.fullmatch(r"\D*(\d{1,15})", name)) else fold(name)


def pairs_of_each(
    source: Any, names: Sequence[str], settings: NetworkSettings, valued: bool
) -> dict[str, Any] | None:
    """Each network's own covariate or unobserved pairs; None if one source serves them all.

    A network that a dict or a long file does not name is left out.
    """
    data = source.data if isinstance(source, Given) else opened(source, settings)
    if is_collection(data) and not is_for_each(data):
        return None
    if (members := members_of(data, settings.relation)) is None:
        if not _is_long(data, settings):
            return None
        if (rows := read_rows(data, settings, valued)).networks is None:
            return None
        members = dict(split(select_rows(rows, settings)))
    elif not isinstance(data, Mapping):
        if len(members) != len(names):
            raise InputError(
                f"The list has {counted(len(members), 'element')}, but there are {len(names):,} "
                "networks. Give one for each, or a dict by name."
            )
        if set(members) != set(names) or list(members) == _numbers(len(names)):
            members = dict(zip(names, members.values(), strict=True))
    keys = matched(names, members, numbered=settings.by is None or is_collection(data))
    unknown = [key for key in members if key not in set(keys.values())]
    if unknown and (not keys or isinstance(data, Mapping)):
        raise InputError(
            f"There is no network {examples(unknown)}. The networks are {examples(names, 12)}."
        )
    title = str(source) if isinstance(source, Given | Path) else "Its element"
    return {
        name: item if isinstance(item, Path | RFile) else Given(title, item)
        for name, key in keys.items()
        if (item := members[key]) is not None
    }


def _is_long(data: Any, settings: NetworkSettings) -> bool:
    with suppress(InputError):  # it is no table
        if settings.by and isinstance(data, Source):
            table = open_table(data, settings, expected_header(settings))
            return table.titled(settings.by) is not None
    return False
