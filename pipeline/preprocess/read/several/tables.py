"""The node tables that are about certain networks: by their place, their name or a column."""

import numpy as np

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.records import EdgeTable, NodeFile
from pipeline.preprocess.read.several.sources import matched
from pipeline.preprocess.read.several.ties import Several
from pipeline.preprocess.read.table import Places, fold
from pipeline.preprocess.read.values import examples

Tables = dict[str, list[NodeFile]]  # by network


def own_tables(several: Several, files: list[NodeFile]) -> tuple[Tables, list[NodeFile]]:
    """Give each network its own tables. Also returns those that are about them all."""
    tables: Tables = {name: [] for name in several.ties}
    owners, shared = _owners(several, files), []
    for file in files:
        if owners:
            tables[owners[file.key]].append(file)
        elif file.networks:
            for name, part in _split(file, several).items():
                tables[name].append(part)
        else:
            shared.append(file)
    return tables, shared


def _owners(several: Several, files: list[NodeFile]) -> dict[int | str, str]:
    """If network.nodes has an element for each network, the network of each of its keys."""
    names, keys = list(several.ties), list(dict.fromkeys(file.key for file in files))
    if any(isinstance(key, str) for key in keys):
        found = matched(names, list(map(str, keys)), not several.is_long)
        if len(found) < max(len(names), len(keys)):
            raise InputError(
                f"The node tables are named {examples(keys, 12)}, but the {several.noun}s "
                f"{examples(names, 12)}. Give one for each."
            )
        return {key: name for name, key in found.items()}
    if len(keys) != len(names) or any(file.networks for file in files) or _are_unlike(files):
        return {}
    several.notes.append(f"Each {several.noun} has its own node table, in the list's order.")
    return dict(zip(keys, names, strict=True))


def _are_unlike(files: list[NodeFile]) -> bool:
    """Whether the tables' attributes all differ, as those of two modes do."""
    ids = {column.name for file in files for column in file.id_columns[:1]}
    columns = [set(map(fold, file.names)) - ids - {""} for file in files]
    return all(columns) and len(set().union(*columns)) == sum(map(len, columns))


def _split(file: NodeFile, several: Several) -> dict[str, NodeFile]:
    assert file.networks
    rows, names, noun = file.networks.split(), list(several.ties), several.noun
    keys = matched(names, rows, not several.is_long)
    if lacking := [name for name in names if name not in keys]:
        raise InputError(
            f"{file.places.name} has no rows for the {noun} {examples(lacking)}. Its own {noun}s "
            f"are {examples(rows, 12)}."
        )
    if others := sorted(rows.keys() - keys.values()):
        (several.notes if several.is_long else several.warnings).append(
            f"{file.places.name}: left out the rows of the {noun} {examples(others)}."
        )
    return {name: file.take(rows[key]) for name, key in keys.items()}


def with_untied_networks(
    several: Several, files: list[NodeFile], settings: NetworkSettings
) -> dict[str, EdgeTable]:
    """Add the networks that a node table has, and a long file of ties lacks."""
    ties, first = dict(several.ties), next(iter(several.ties.values()))
    if not several.is_long or fold(settings.by or "") in map(fold, settings.where):
        return ties
    for file in files:
        names = file.networks.names if file.networks else []
        own = {key: name for name, key in matched(list(ties), names, numbered=False).items()}
        if not len(ties) == len(own) < len(names):
            continue
        if several.series:  # more likely a wave in which nobody was asked about ties
            raise InputError(
                f"{file.places.name} has the wave {examples(k for k in names if k not in own)}, "
                f"but {first.places.name} has no rows of it. To leave it out, list the others in "
                "network.where. If it had no ties, give it a row with one id."
            )
        none = EdgeTable(
            Places(first.places.name), np.zeros(0, np.int64), np.zeros((0, 2), np.int32)
        )
        ties = {own.get(key, key): ties[own[key]] if key in own else none for key in names}
    return ties
