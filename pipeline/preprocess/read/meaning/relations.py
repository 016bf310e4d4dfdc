"""One relation out of several: `network.relation` and `network.where`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError, did_you_mean
from pipeline.preprocess.read.doubts import refuse_unless
from pipeline.preprocess.read.headers import names_a_kind
from pipeline.preprocess.read.records import EdgeTable, TieColumn
from pipeline.preprocess.read.table import ValueLabels, fold
from pipeline.preprocess.read.values import as_number, as_truth, examples, spell
from pipeline.words import counted

MOST_KINDS = 30  # a column with more values than this describes ties, and does not sort them


def choose_relation(
    name: object,
    relations: Sequence[str],
    settings: NetworkSettings,
    numbers: Sequence[int] | None = None,
) -> int:
    """The position of the relation to read. They count from 1, unless the file has `numbers`."""
    numbers = numbers or range(1, len(relations) + 1)
    wanted = settings.relation
    if wanted is None and len(relations) == 1:
        return 0
    for meaning in (str, fold):
        found = [i for i, title in enumerate(relations) if meaning(title) == meaning(str(wanted))]
        if isinstance(wanted, str) and len(found) == 1:
            return found[0]
    found = [i for i, number in enumerate(numbers) if str(number) == str(wanted)]
    if len(found) == 1:
        return found[0]
    each = [
        f"{n} {examples([t])}" if t else str(n) for n, t in zip(numbers, relations, strict=True)
    ]
    held = f"{counted(len(each), 'relation')}: {', '.join(each[:40])}{', ...' * (len(each) > 40)}"
    if wanted is None:
        raise InputError(
            f"{name} holds {held}. Set network.relation to the name or number of the one to fit. "
            "Any other can be a covariate."
        )
    hint = did_you_mean(str(wanted), relations) if isinstance(wanted, str) else ""
    raise InputError(
        f"There is no one relation {examples([wanted])} in {name}.{hint} It has {held}."
    )


def refuse_times(name: str, settings: NetworkSettings) -> None:
    refuse_unless(
        "merged",
        settings,
        f"{name} changes over time, and its ties need never have existed together. Export the "
        "network of one time.",
        "To fit every node and tie of any time, with the last value of each attribute",
    )


def tie_column(name: str, cells: pa.Array, labels: ValueLabels | None = None) -> TieColumn:
    encoded = pc.dictionary_encode(cells)
    return TieColumn(name, encoded.indices.to_numpy(), encoded.dictionary.to_pylist(), labels or {})


def rows_where(
    name: str, columns: Sequence[TieColumn], where: Mapping[str, object], names: Sequence[str]
) -> np.ndarray:
    """The rows in which each column has the value, or one of the values, that `where` gives."""
    by_name = {fold(column.name): column for column in columns}
    kept = []
    for key, wanted in where.items():
        if (column := by_name.get(fold(key))) is None:
            hint = f"{did_you_mean(key, names)} It has {examples(names, 12)}." if names else ""
            raise InputError(f"network.where: {name} has no column {key!r} to choose by.{hint}")
        values = wanted if isinstance(wanted, list) else [wanted]
        kept.append(np.isin(column.codes, [c for v in values for c in codes_of(column, v, name)]))
    if not (rows := np.logical_and.reduce(kept)).any():
        raise InputError(f"network.where: no row of {name} has all of these values.")
    return rows


def codes_of(column: TieColumn, value: object, name: str) -> list[int]:
    wanted = _meaning(spell(value), isinstance(value, bool))
    shown = [column.value_labels.get(level, level) for level in column.levels]
    for levels in (shown, column.levels):
        meanings = (_meaning(level, isinstance(value, bool)) for level in levels)
        if codes := [code for code, meaning in enumerate(meanings) if meaning == wanted]:
            return codes
    raise InputError(
        f"network.where: no row of {name} has {column.name} = {examples([value])}."
        f"{did_you_mean(str(value), shown[:1000])} The values are {examples(sorted(shown), 12)}."
    )


def _meaning(text: str, truth: bool) -> float | str:
    number = as_truth(text) if truth else as_number(text)
    return fold(text) if number is None else number


def select_rows(edges: EdgeTable, settings: NetworkSettings) -> EdgeTable:
    """Keep the rows that `where` asks for, or whose kind is the relation asked for."""
    name, where = edges.places.name, dict(settings.where)
    kinds = [column for column in edges.tie_columns if names_a_kind(fold(column.name))]
    named = any(fold(c.name) == fold(str(settings.relation)) for c in edges.tie_columns)
    if settings.relation is not None and edges.relation is None and len(kinds) == 1 and not named:
        titles = [kinds[0].value_labels.get(level, level) for level in kinds[0].levels]
        numbers = list(map(int, titles)) if all(map(str.isdecimal, titles)) else None
        where[kinds[0].name] = title = titles[choose_relation(name, titles, settings, numbers)]
        edges = replace(edges, relation=title)
    if not where or edges.rows_chosen:
        return edges
    names = list(dict.fromkeys([*edges.unread, *(column.name for column in edges.tie_columns)]))
    kept = rows_where(name, edges.tie_columns, where, names)
    edges.notes.append(f"{name}: kept {kept.sum():,} of {len(kept):,} rows, by {examples(where)}.")
    edges, used = edges.only(kept), set(map(fold, where))
    for column in edges.tie_columns:
        if fold(column.name) in used and not column.is_weight:
            edges = edges.without_column(column)
    return edges


def confirm_relation(edges: EdgeTable, settings: NetworkSettings) -> None:
    name = edges.places.name
    if settings.relation is not None and edges.relation is None:
        raise InputError(
            f"network.relation is set, but {name} names no relations. To choose rows by a "
            "column, use network.where."
        )
    if edges.relation:
        edges.notes.append(f"{name}: the relation is {examples([edges.relation])}.")
