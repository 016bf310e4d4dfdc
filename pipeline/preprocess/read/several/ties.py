"""The ties of each of several networks, in order."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError, did_you_mean
from pipeline.preprocess.read.doubts import toml_key
from pipeline.preprocess.read.formats.objects import rows_of
from pipeline.preprocess.read.formats.r_objects import RFile
from pipeline.preprocess.read.meaning.networks import in_order_of_time
from pipeline.preprocess.read.meaning.ties import as_ties
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.several.long_file import split
from pipeline.preprocess.read.several.messages import naming
from pipeline.preprocess.read.values import examples
from pipeline.words import counted


@dataclass(frozen=True)
class Several:
    ties: dict[str, EdgeTable]
    series: bool
    is_long: bool = False  # they are the rows of one file
    notes: list[str] = field(default_factory=list)  # of that file
    warnings: list[str] = field(default_factory=list)

    @property
    def noun(self) -> str:
        return "wave" if self.series else "network"


def of_members(
    members: dict[str, Any], source: Any, settings: NetworkSettings, series: bool
) -> Several | EdgeTable:
    """Read each element of a list or a dict."""
    in_r, names = isinstance(source, RFile), list(members)
    own = settings.model_copy(update={"by": None} | ({"relation": None} if in_r else {}))
    if in_r and len(members) == 1:
        return as_ties(rows_of(source, settings), settings)
    if len(members) < 2:
        raise InputError(
            f"The list or dict holds {counted(len(members), 'network')}, but a series or a sample "
            "needs two or more. Give a single network by itself."
        )
    if series and isinstance(source, list | tuple):
        _check_order(names, members)
    several = Several({}, series)
    for name, member in members.items():
        with naming(several.noun, name):
            several.ties[name] = as_ties(rows_of(member, own), own, may_be_empty=True)
    is_worded = not any(re.search(r"\d", name) for name in names)
    sizes = {len(edges.ids) for edges in several.ties.values() if edges.declared}
    if in_r and is_worded and len(sizes) < 2 and not (series or settings.by):
        raise InputError(
            f"{source} holds {len(names):,} relations or networks: {examples(names, 40)}. To fit "
            "one, name it in network.relation. To fit them all as a sample, set network.by = "
            '"network".'
        )
    return several


def _check_order(names: list[str], members: dict[str, Any]) -> None:
    """Refuse files that were sorted as text, which puts wave 10 before wave 2."""
    paths = list(members.values())
    is_sorted = all(isinstance(path, Path) for path in paths) and paths == sorted(paths)
    if is_sorted and (in_order_of_time(names) or names) != names:
        raise InputError(
            f"The waves are listed in the order of the alphabet: {examples(names, 12)}. List them "
            "in order of time. If that is their order, give them as a dict by name."
        )


def of_long_file(rows: EdgeTable, settings: NetworkSettings, series: bool) -> Several:
    """Split the ties by the column `network.by`, once the whole file has shown which are ties."""
    name, by = rows.places.name, settings.by or ""
    if (networks := rows.networks) is None:
        hint = did_you_mean(by, [*rows.unread, *rows.attributes])
        raise InputError(
            f"network.by: {name} is no edge list or survey with rows in a column {by!r}.{hint}"
        )
    if series and not networks.in_order:
        listed = json.dumps(networks.names[:12], ensure_ascii=False)
        raise InputError(
            f"{name}: the values of {by!r} do not show which wave comes first. List them in order "
            f"of time, as in network.where = {{ {toml_key(by)} = {listed} }}."
        )
    whole = as_ties(rows, settings)
    return Several(split(whole), series, True, whole.notes, whole.warnings)
