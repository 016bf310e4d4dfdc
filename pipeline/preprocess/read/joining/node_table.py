"""Tables with a row per node."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError, did_you_mean, for_each
from pipeline.preprocess.read.formats.detect import open_table
from pipeline.preprocess.read.ids import as_ids, compact, number_ids
from pipeline.preprocess.read.meaning.networks import networks_in
from pipeline.preprocess.read.meaning.relations import tie_column
from pipeline.preprocess.read.records import EdgeTable, IdColumn, NodeFile, NodeTable
from pipeline.preprocess.read.table import Expected, Table, fold
from pipeline.preprocess.read.values import examples, is_number, is_word

# The likeliest first.
_ID_NAMES = ("id", "nodeid", "vertexid", "node", "vertex", "vertexnames", "name", "label")
ID_LIKE = r"ids?$|^id\b|^id_"
# The last is as often an ordinary attribute.
_MODE_NAMES = ("mode", "bipartite", "type")


def read_node_table(
    sources: Sequence[Path | pd.DataFrame], settings: NetworkSettings, columns: Sequence[str]
) -> NodeTable:
    nodes, columns = NodeTable([]), columns_to_read(settings, columns)
    for source in sources:
        table = _open(source, settings, columns)
        nodes.files.append(_read(table, settings, columns))
        nodes.notes.extend(table.notes)
        nodes.warnings.extend(table.warnings)
    return nodes


def untied(file: NodeFile, settings: NetworkSettings, n_first_mode: int = 0) -> EdgeTable:
    """A network of a table's nodes and no ties."""
    named = settings.id is not False and bool(file.id_columns)
    ids = pd.unique(file.id_columns[0].ids) if named else np.arange(1, file.n_rows + 1)
    no_ties = np.zeros((0, 2), np.int32)
    return EdgeTable(file.places, ids, no_ties, declared=True, n_first_mode=n_first_mode)


def columns_to_read(settings: NetworkSettings, columns: Sequence[str]) -> list[str]:
    return list(dict.fromkeys([*columns, *filter(None, [settings.non_respondents])]))


def require_columns(columns: Sequence[str], files: Sequence[NodeFile]) -> None:
    def found(column: str) -> list[str]:
        if any(column in file.attributes for file in files):
            return [column]
        if not files:
            raise InputError(
                f"The model reads the attribute {column!r}, but there is no node table. "
                "Set network.nodes."
            )
        names = [name for file in files for name in file.names if name]
        hint = f"{did_you_mean(column, names)} The columns are {examples(names, 20)}."
        if not any(file.names or file.id_columns for file in files):
            hint = " It holds no attributes: set network.nodes."
        elif not names:
            hint = " There is no header: name the columns in network.node_columns."
        where = " or ".join(file.places.name for file in files)
        raise InputError(f"There is no column {column!r} in {where}.{hint}")

    for_each(found, columns)


def goes_by_order(settings: NetworkSettings) -> bool:
    """Whether the user has said that the node tables have no id column."""
    return settings.id is False or settings.first_id is not None


def _bare(name: str) -> str:
    return re.sub(r"[_.-]", "", name)


def _open(source: Path | pd.DataFrame, settings: NetworkSettings, columns: Sequence[str]) -> Table:
    given = settings.node_columns
    keys = (*(given or columns), settings.id, settings.mode, settings.by)
    wanted = {fold(key) for key in keys if isinstance(key, str)}

    def score(names: list[str]) -> int:
        if {"source", "target"} <= set(names) or {"from", "to"} <= set(names):
            return 0  # the sheet of ties, in a workbook that holds both
        if given:
            return 2 * (names[: len(given)] == [fold(name) for name in given])
        return len(wanted.intersection(names)) + any(_bare(name) in _ID_NAMES for name in names)

    table = open_table(source, settings, Expected(score, of_nodes=True))
    if given:
        if len(given) > table.width:
            raise InputError(
                f"network.node_columns names {len(given)} columns, but {table.name} has "
                f"{table.width}."
            )
        table.header = [*given, *[""] * (table.width - len(given))]
    elif not table.header and goes_by_order(settings) and not is_number(table.head[0][0]):
        table = open_table(source, settings, Expected(score, True, of_nodes=True))
    return table


def _id_columns(table: Table, settings: NetworkSettings, taken: set[int]) -> dict[int, bool]:
    """The columns that could hold the id, and whether that is more than a guess."""
    if goes_by_order(settings):
        return {}
    if settings.id is not None:
        return {table.find(settings.id, "id"): True}
    bare = [_bare(name) for name in table.names]
    named = {c: True for name in _ID_NAMES for c in range(len(bare)) if bare[c] == name}
    columns = [c for c in range(table.width) if not table.is_blank(c)]
    first = [c for c in columns if not table.is_unnamed(c)][:1]
    like_id = [c for c, name in enumerate(table.names) if re.search(ID_LIKE, name)]
    labels = [c for c in columns if table.is_unnamed(c) and not (settings.node_columns and c)]
    cells = {} if named or like_id else {c: {row[c] for row in table.head} for c in columns}
    names = [c for c in cells if len(cells[c]) == len(table.head) and all(map(is_word, cells[c]))]
    guesses = [
        c for c in (*first, *like_id, *labels, *names[:3]) if c not in taken and c not in named
    ]
    return named | dict.fromkeys(guesses, False)


def mode_column(table: Table, settings: NetworkSettings) -> int | None:
    names = [settings.mode] if settings.mode else _MODE_NAMES
    found = (column for column in map(table.lookup, names) if column is not None)
    return next(found, None) if settings.bipartite else None


def _read(table: Table, settings: NetworkSettings, columns: Sequence[str]) -> NodeFile:
    found = {name: c for name in columns if (c := table.lookup(name)) is not None}
    mode = mode_column(table, settings)
    by = table.lookup(settings.by) if settings.by else None
    taken = [*found.values(), *(column for column in (mode, by) if column is not None)]
    candidates = _id_columns(table, settings, set(taken))
    # Counting the rows takes at least one column.
    used = list(dict.fromkeys([*candidates, *taken])) or [0]
    whole, places = table.whole(used)
    cells = dict(zip(used, whole, strict=True))
    id_columns = []
    for column, certain in candidates.items():
        ids, codes = number_ids([list(map(compact, cells[column].chunks))])
        name = table.names[column] if table.header else ""
        is_label = table.is_unnamed(column)
        id_columns.append(IdColumn(table.label(column), name, ids[codes[:, 0]], certain, is_label))
        if labels := table.value_labels.get(column):
            named = as_ids(labels.get(str(code), code) for code in id_columns[-1].ids)
            id_columns.append(replace(id_columns[-1], ids=named))
    networks = None
    if by is not None and len(cells[by]):
        of_rows = tie_column(
            table.title(by), cells[by].combine_chunks(), table.value_labels.get(by)
        )
        networks = networks_in(of_rows, places, table.level_orders.get(by), {}, settings)
    return NodeFile(
        places,
        sum(map(len, places.chunks)),
        id_columns,
        {name: cells[column] for name, column in found.items()},
        table.header or [],
        None if mode is None else cells[mode],
        mode is not None and (settings.mode is not None or table.names[mode] != _MODE_NAMES[-1]),
        {name: table.value_labels[c] for name, c in found.items() if c in table.value_labels},
        {name: table.level_orders[c] for name, c in found.items() if c in table.level_orders},
        networks,
    )
