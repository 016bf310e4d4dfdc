"""Who is in each of several networks, and which rows of a shared node table describe them."""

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
from pipeline.preprocess.read.several.messages import naming
from pipeline.preprocess.read.several.tables import Tables, own_tables, with_untied_networks
from pipeline.preprocess.read.several.ties import Several
from pipeline.preprocess.read.table import Places
from pipeline.preprocess.read.values import examples

_ADVICE = "Name the column of each row's {0} in network.by, or give a table for each {0}."


def with_nodes(
    several: Several, files: list[NodeFile], settings: NetworkSettings
) -> tuple[Several, Tables]:
    """Each network's ties and tables, ready to be joined."""
    several = replace(several, ties=with_untied_networks(several, files, settings))
    ties, (tables, shared) = several.ties, own_tables(several, files)
    known = [column.ids for file in files for column in file.id_columns]
    for name, edges in ties.items():
        with naming(several.noun, name):
            ties[name] = (
                settle_header(edges, known)
                if len(edges.ids)
                else _untied(edges, tables[name], settings)
            )
    # These do not show their isolates. A survey does, unless a table lists more people.
    unlisted = [
        name
        for name, edges in ties.items()
        if not (edges.declared or tables[name] or (edges.respondents and not shared))
    ]
    if several.series and unlisted:
        ties |= _with_everyone(ties, unlisted, settings)
        who = "in the node table" if shared else "with a tie in any wave"
        several.notes.append(
            f"Everyone {who} counts as present in every wave. To let people join and leave, give "
            "the nodes a row for each wave that they are in."
        )
    parts = [_shared_out(file, several, tables, unlisted, settings) for file in shared]
    # With two modes, the tables' order may tell which is of which.
    return several, {
        name: sorted([*own, *(part[name] for part in parts)], key=lambda file: file.key)
        for name, own in tables.items()
    }


def _untied(edges: EdgeTable, tables: list[NodeFile], settings: NetworkSettings) -> EdgeTable:
    """Take the nodes of a network that has no rows from its own table, if it has one."""
    if settings.bipartite and any(table.mode is None for table in tables):
        raise InputError(
            "With no ties, nothing shows the nodes' modes. List both modes in one table, with a "
            "column named mode."
        )
    return untied(tables[0], settings) if tables else edges


def _by_column(
    ties: dict[str, EdgeTable], settings: NetworkSettings
) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
    """The ids of all networks, the places of each one's among them, and those in each column."""
    everyone, codes = unify([edges.ids for edges in ties.values()], settings.lookalikes == "merge")
    seen = np.zeros((2, len(everyone)), bool)
    for edges, own in zip(ties.values(), codes, strict=True):
        in_first = np.arange(len(own)) < (edges.n_first_mode or len(own))
        for side, declared in enumerate((in_first, ~in_first)):
            seen[side, own[declared if edges.declared else edges.ids_in_column(side)]] = True
    return (
        everyone,
        {name: own.astype(np.int32) for name, own in zip(ties, codes, strict=True)},
        seen,
    )


def _with_everyone(
    ties: dict[str, EdgeTable], names: list[str], settings: NetworkSettings
) -> dict[str, EdgeTable]:
    """Give the named waves the nodes of all the waves, as rows that are no ties."""
    everyone, places, seen = _by_column(ties, settings)
    left_out, other_ids = np.where(seen, np.arange(len(everyone)), -1).T, everyone.astype(object)
    for name, edges in ties.items():
        other_ids[places[name]] = edges.ids if edges.other_ids is None else edges.other_ids
    return {
        name: replace(
            ties[name].with_marks(places[name].take),
            ids=everyone,
            other_ids=None if ties[name].other_ids is None else other_ids,
            ends=places[name][ties[name].ends],
            left_out=left_out,
        )
        for name in names
    }


def _shared_out(
    file: NodeFile, several: Several, tables: Tables, unlisted: list[str], settings: NetworkSettings
) -> dict[str, NodeFile]:
    """Give each network its own nodes' rows. A wave that does not list its nodes gets them all."""
    ties, noun, name = several.ties, several.noun, file.places.name
    advice = _ADVICE.format(noun)
    repeats = any(c.certain and len(pd.unique(c.ids)) < len(c.ids) for c in file.id_columns[:1])
    if repeats and not settings.bipartite:
        problem = f"{name} lists some ids twice. {advice}"
        refuse_unless("merged", settings, problem, f"If each row holds in every {noun}")
    whole = dict.fromkeys(unlisted if several.series else [], file)
    present = [
        (key, ids)
        for key, edges in ties.items()
        if key not in whole
        for ids in (edges.ids, *(row_ids(own, edges, settings).ids for own in tables[key]))
    ]
    if all(np.array_equal(ids, present[0][1]) and len(ids) >= file.n_rows for _, ids in present):
        return dict.fromkeys(ties, file)
    if settings.bipartite and _by_column(ties, settings)[2].all(axis=0).any():
        raise InputError(
            f"The modes share ids, so {name} must say who is in which {noun}. {advice}"
        )
    file, rows = _rows_of(file, present, several, settings, declared=not unlisted)
    counts = np.bincount(np.concatenate(list(rows.values())), minlength=file.n_rows)
    ids = file.id_columns[0].ids
    if unlisted and not several.series and (unsure := ~np.isin(counts, (1, len(ties)))).any():
        raise InputError(
            f"{name} does not say which networks {examples(ids[unsure])} belong to, and an edge "
            f"list does not show its isolates. {advice}"
        )
    if not (whole or counts.all()):
        several.warnings.append(f"{name}: left out {examples(ids[counts == 0])}, in no {noun}.")
    return whole | {key: file.take(own) for key, own in rows.items()}


def _rows_of(
    file: NodeFile,
    present: list[tuple[str, np.ndarray]],
    several: Several,
    settings: NetworkSettings,
    declared: bool,
) -> tuple[NodeFile, dict[str, np.ndarray]]:
    """Find the table's column of ids, and the rows of the ids that are present in each network."""
    lists, merge = [ids for _, ids in present], settings.lookalikes == "merge"
    everyone, codes = unify(lists, merge)
    ids, none = everyone[pd.unique(np.concatenate(codes))], np.zeros((0, 2), np.int32)
    edges = EdgeTable(Places(f"the {several.noun}s"), ids, none, declared=declared)
    found = row_ids(file, edges, settings)
    several.warnings.extend(edges.warnings)
    _, (*codes, of_rows) = unify([*lists, found.ids], merge)
    index, rows = pd.Index(of_rows), {key: np.zeros(0, int) for key, _ in present}
    for (key, _), own in zip(present, codes, strict=True):
        places = index.get_indexer_for(own)
        rows[key] = np.union1d(rows[key], places[places >= 0])
    column = IdColumn("its ids", found.column_name, found.ids, certain=True)
    return replace(file.first(len(found.ids)), id_columns=[column]), rows
