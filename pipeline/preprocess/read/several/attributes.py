"""The attributes of the networks themselves, from a table or from the graphs."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from pipeline.config.network import Given, NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.formats.detect import open_table
from pipeline.preprocess.read.several.sources import matched
from pipeline.preprocess.read.several.ties import Several
from pipeline.preprocess.read.table import Expected, Table, fold
from pipeline.preprocess.read.values import examples, to_attribute
from pipeline.words import counted

_NAMES = ("network", "wave", "name", "id")  # of the column that names the networks


def network_attributes(
    several: Several, parts: dict[str, Network], settings: NetworkSettings
) -> pd.DataFrame:
    """A row for each network. `n` is its size, and the column `network.by` its name."""
    graphs = [edges.about for edges in several.ties.values()]
    keys = dict.fromkeys(key for about in graphs for key in about)
    cells = {key: [about.get(key, "") for about in graphs] for key in keys}
    cells["n"] = [str(part.n_nodes) for part in parts.values()]
    if settings.by:
        cells.setdefault(settings.by, list(parts))
    if settings.network_attributes is not None:
        cells |= _of_table(settings.network_attributes, several, settings)
    missing = settings.missing if isinstance(settings.missing, list) else []
    return pd.DataFrame(
        {
            key: to_attribute(pa.chunked_array([texts], pa.string()), missing, settings.decimal)
            for key, texts in cells.items()
        }
    )


def _of_table(
    source: Path | Given, several: Several, settings: NetworkSettings
) -> dict[str, list[str]]:
    data = source.data if isinstance(source, Given) else source
    if not isinstance(data, Path | pd.DataFrame):
        raise InputError(f"{source} must be a path or a DataFrame, not {type(data).__name__}.")
    wanted = [*filter(None, [settings.by]), *_NAMES]
    expected = Expected(lambda names: sum(fold(w) in names for w in wanted), True, of_nodes=True)
    table = open_table(data, settings, expected)
    whole = table.whole(list(range(table.width)))[0]
    cells = [table.labelled(c, column).to_pylist() for c, column in enumerate(whole)]
    rows = _rows(table, cells, wanted, several)
    named = (c for c in range(table.width) if not table.is_unnamed(c))
    return {table.title(c): [cells[c][row] for row in rows] for c in named}


def _rows(table: Table, cells: list[list[str]], wanted: list[str], several: Several) -> list[int]:
    """Each network's row: by a column of their names, or else in the order of their list."""
    names, noun = list(several.ties), several.noun
    named = [column for column in map(table.lookup, wanted) if column is not None]
    # Row numbers may count from 0, and so are no names.
    others = [c for c in range(table.width) if table.is_unnamed(c) and cells[c][:1] != ["0"]]
    for column in [*named, *others]:
        rows = {key: row for row, key in enumerate(cells[column])}
        keys = matched(names, rows, not several.is_long)
        if len(keys) == len(names) and len(rows) == len(cells[column]):
            return [rows[keys[name]] for name in names]
        if keys and column in named:
            odd = [
                name for name in names if name not in keys or cells[column].count(keys[name]) > 1
            ]
            raise InputError(
                f"{table.name} must have one row for each {noun}, but {table.label(column)} has "
                f"none or several for {examples(odd or rows)}."
            )
    if several.is_long or len(cells[0]) != len(names):
        raise InputError(
            f"{table.name} has {counted(len(cells[0]), 'row')}, and no column {wanted[0]!r} with "
            f"the names of the {counted(len(names), noun)} ({examples(names)})."
        )
    several.notes.append(f"{table.name} does not name the {noun}s, so its rows are in their order.")
    return list(range(len(names)))
