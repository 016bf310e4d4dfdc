"""Who is in each of several networks, and which rows of the node tables describe them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.doubts import refuse_unless
from pipeline.preprocess.read.ids import unify
from pipeline.preprocess.read.joining.match import row_ids
from pipeline.preprocess.read.joining.node_table import untied
from pipeline.preprocess.read.layouts.edge_list import settle_header
from pipeline.preprocess.read.records import EdgeTable, IdColumn, NodeFile
from pipeline.preprocess.read.several.sources import matched, naming
from pipeline.preprocess.read.several.ties import Several
from pipeline.preprocess.read.table import Places, fold
from pipeline.preprocess.read.values import examples

_NO_TIES = np.zeros((0, 2), np.int32)
_Tables = dict[str, NodeFile]  # a table's part in each network that it describes
_SAY_WHICH = "name it in network.by. Or give a table for each."


def with_tables(
    several: Several, files: list[NodeFile], settings: NetworkSettings
) -> dict[str, tuple[EdgeTable, list[NodeFile]]]:
    """Each network's ties and tables, ready to be joined. Notes join those of `several`."""
    ties = _with_untied_networks(several, files, settings)
    parts = _own_tables(list(ties), several, files)
    known = [column.ids for file in files for column in file.id_columns]
    for name, edges in ties.items():
        with naming(several.noun, name):
            tables = [own[name] for own in parts if own and name in own]
            ties[name] = settle_header(edges, known)
            if not len(edges.ids) and tables:
                ties[name] = untied(tables[0], settings)
    # An edge list does not show its isolates.
    listed = {name for own in parts for name in own or ()}
    unlisted = [name for name, edges in ties.items() if not (edges.declared or name in listed)]
    if several.series and unlisted and (files or not any(e.respondents for e in ties.values())):
        ties |= _with_everyone(ties, unlisted, settings)
        who = "in the node table" if None in parts else "with a tie in any wave"
        several.notes.append(
            f"Everyone {who} counts as present in every wave. To let people join and leave, give "
            "the nodes a row for each wave that they are in."
        )
    shared = [
        own
        if own is not None
        else _shared(file, replace(several, ties=ties), parts, unlisted, settings)
        for file, own in zip(files, parts, strict=True)
    ]
    return {name: (ties[name], [own[name] for own in shared if name in own]) for name in ties}


def _with_untied_networks(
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
        none = EdgeTable(Places(first.places.name), np.zeros(0, np.int64), _NO_TIES)
        ties = {own.get(key, key): ties[own[key]] if key in own else none for key in names}
    return ties


def _own_tables(names: list[str], several: Several, files: list[NodeFile]) -> list[_Tables | None]:
    """Share out each table that is about certain networks. One that is about all gives None."""
    keys = list(dict.fromkeys(file.key for file in files))
    owners: dict[int | str, str] = {}
    if any(isinstance(key, str) for key in keys):
        found = matched(names, list(map(str, keys)), not several.is_long)
        if len(found) < max(len(names), len(keys)):
            raise InputError(
                f"The node tables are named {examples(keys, 12)}, but the {several.noun}s "
                f"{examples(names, 12)}. Give one for each."
            )
        owners = {key: name for name, key in found.items()}
    elif len(keys) == len(names) and not any(file.networks for file in files):
        owners = dict(zip(keys, names, strict=True))
        several.notes.append(f"Each {several.noun} has its own node table, in the list's order.")
    return [{owners[file.key]: file} if owners else _split(file, names, several) for file in files]


def _split(file: NodeFile, names: list[str], several: Several) -> _Tables | None:
    if file.networks is None:
        return None
    rows, noun = file.networks.split(), several.noun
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


def _with_everyone(
    ties: dict[str, EdgeTable], names: Sequence[str], settings: NetworkSettings
) -> dict[str, EdgeTable]:
    """Give the named waves the nodes of all the waves, each in its own column."""
    everyone, codes = unify([edges.ids for edges in ties.values()], settings.lookalikes == "merge")
    seen, other_ids = np.zeros((2, len(everyone)), bool), everyone.astype(object)
    for edges, own in zip(ties.values(), codes, strict=True):
        in_first = np.arange(len(own)) < (edges.n_first_mode or len(own))
        for side, declared in enumerate((in_first, ~in_first)):
            seen[side, own[declared if edges.declared else edges.ids_in_column(side)]] = True
        if edges.other_ids is not None:
            other_ids[own] = edges.other_ids
    left_out = np.where(seen, np.arange(len(everyone)), -1).T
    numbers = {name: own.astype(np.int32) for name, own in zip(ties, codes, strict=True)}
    return {
        name: replace(
            ties[name].with_marks(numbers[name].take),
            ids=everyone,
            other_ids=None if ties[name].other_ids is None else other_ids,
            ends=numbers[name][ties[name].ends],
            left_out=left_out,
        )
        for name in names
    }


def _shared(
    file: NodeFile,
    several: Several,
    parts: list[_Tables | None],
    unlisted: list[str],
    settings: NetworkSettings,
) -> _Tables:
    """Give each network its own nodes' rows. A wave that does not list its nodes gets them all."""
    ties, noun, name = several.ties, several.noun, file.places.name
    repeats = any(c.certain and len(pd.unique(c.ids)) < len(c.ids) for c in file.id_columns[:1])
    if repeats and not settings.bipartite:
        problem = f"{name} lists some ids twice. If a column gives each row's {noun}, {_SAY_WHICH}"
        refuse_unless("merged", settings, problem, f"If each row holds in every {noun}")
    whole = dict.fromkeys(unlisted, file) if several.series else {}
    present = {
        key: [
            edges.ids,
            *(row_ids(own[key], edges, settings).ids for own in parts if own and key in own),
        ]
        for key, edges in ties.items()
        if key not in whole
    }
    lists = [ids for own in present.values() for ids in own]
    if all(np.array_equal(ids, lists[0]) and len(ids) >= file.n_rows for ids in lists):
        return dict.fromkeys(ties, file)
    merge = settings.lookalikes == "merge"
    everyone, codes = unify(lists, merge)
    in_order = everyone[pd.unique(np.concatenate(codes))]
    described = EdgeTable(Places(f"the {noun}s"), in_order, _NO_TIES, declared=not unlisted)
    found = row_ids(file, described, settings)
    several.warnings.extend(described.warnings)
    column = IdColumn("its ids", found.column_name, found.ids, certain=True)
    file = replace(file.first(len(found.ids)), id_columns=[column])
    _, (*codes, of_rows) = unify([*lists, found.ids], merge)
    index, each = pd.Index(of_rows), iter(codes)
    rows = {}
    for key, own in present.items():
        places = index.get_indexer_for(np.unique(np.concatenate([next(each) for _ in own])))
        rows[key] = np.sort(places[places >= 0])
    counts = np.bincount(np.concatenate(list(rows.values())), minlength=file.n_rows)
    if unlisted and not several.series and (unsure := ~np.isin(counts, (1, len(ties)))).any():
        raise InputError(
            f"{name} does not say which networks {examples(found.ids[unsure])} belong to, and an "
            f"edge list does not show its isolates. Add a column for the network, and {_SAY_WHICH}"
        )
    if not whole and not counts.all():
        several.warnings.append(
            f"{name}: left out {examples(found.ids[counts == 0])}, who are in no {noun}."
        )
    return whole | {key: file.take(own) for key, own in rows.items()}
