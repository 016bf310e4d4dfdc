"""What holds several networks: a list, a dict, a list in an R file, or a long file."""

import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.network import Given, NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.doubts import lookalike_key
from pipeline.preprocess.read.formats.detect import Source, file_format, open_table, read_rows
from pipeline.preprocess.read.formats.r_data import r_list
from pipeline.preprocess.read.formats.r_objects import RFile, saved_objects
from pipeline.preprocess.read.headers import expected_header
from pipeline.preprocess.read.joining.pair_objects import is_for_each
from pipeline.preprocess.read.meaning.relations import select_rows
from pipeline.preprocess.read.records import EdgeTable, Respondents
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
    return {str(number): item for number, (_, item) in enumerate(named, 1)}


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
    places = {str(number): name for number, name in enumerate(names, 1)}
    return {places[k]: k for k in keys} if numbered and not best and {*keys} <= {*places} else best


def _number_in(name: str) -> object:
    return int(found[1]) if (found := re.fullmatch(r"\D*(\d{1,15})", name)) else fold(name)


@contextmanager
def naming(noun: str, name: str) -> Iterator[None]:
    """Say which wave or network an error is about."""
    try:
        yield
    except InputError as error:
        raise type(error)(*(f"In {noun} {name}: {fault}" for fault in error.args)) from None


def condensed(noun: str, messages: Mapping[str, Sequence[str]]) -> list[str]:
    """Each kind of message about the networks, as it is about the first that has it."""
    kinds: dict[str, dict[str, str]] = {}
    for name, own in messages.items():
        for message in own:
            words = re.sub(r"^\S+|'[^']*'|s\b|[\d\W]", "", message.replace(f"{name}.", "."))
            kinds.setdefault(words, {}).setdefault(name, message)
    return [
        f"In {noun} {name}{f' (the first of {len(others) + 1:,} such)' * bool(others)}: {message}"
        for (name, message), *others in (kind.items() for kind in kinds.values())
    ]


def split(whole: EdgeTable) -> dict[str, EdgeTable]:
    """The rows of each network of a long file."""
    of_ids, people = whole.networks, whole.respondents
    assert of_ids is not None
    # Code -1 stands for no node, and so for no network.
    of_ends = replace(of_ids, codes=np.append(of_ids.codes, -1))
    pairs = {key: getattr(whole, key) for key in ("ends", "left_out", "unobserved", "forbidden")}
    rows_of = {k: of_ends.take(p.max(axis=1)).split() for k, p in pairs.items() if p is not None}
    answers = people.networks.split() if people and people.networks else {}
    parts = {}
    for name, ids in of_ids.split().items():
        rows, first = rows_of["ends"][name], np.int32(ids[0] if len(ids) else 0)
        own = {key: np.maximum(pairs[key][of[name]] - first, -1) for key, of in rows_of.items()}
        parts[name] = part = replace(
            whole,
            **own,
            places=whole.places.take(rows),
            ids=whole.ids[ids],
            other_ids=None if whole.other_ids is None else whole.other_ids[ids],
            weights=None if whole.weights is None else whole.weights[rows],
            both_ways=None if whole.both_ways is None else whole.both_ways[rows],
            tie_columns=tuple(replace(c, codes=c.codes[rows]) for c in whole.tie_columns),
            rows_chosen=True,
            networks=None,
            notes=[],
            warnings=[],
        )
        if people:
            rows = answers[name]
            answered = np.asarray(people.answered)[rows]
            parts[name] = replace(
                part,
                respondents=Respondents(people.places.take(rows), people.ids[rows], answered),
                attributes={key: cells.take(rows) for key, cells in whole.attributes.items()},
            )
    return parts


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
        if set(members) != set(names):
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
            return (
                open_table(data, settings, expected_header(settings)).titled(settings.by)
                is not None
            )
    return False
