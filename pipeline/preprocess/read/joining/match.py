"""Which node each row of a node table describes."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.doubts import refuse_unless
from pipeline.preprocess.read.ids import as_ids, refuse_rounded, whole_number
from pipeline.preprocess.read.joining.node_table import ID_LIKE, goes_by_order
from pipeline.preprocess.read.records import EdgeTable, IdColumn, NodeFile
from pipeline.preprocess.read.table import fold
from pipeline.preprocess.read.values import MISSING, examples, is_summary, is_word, normalised


@dataclass(frozen=True)
class RowIds:
    ids: np.ndarray  # one per row above any totals, in the terms of the ties' file
    note: str
    column_name: str = ""
    in_order: bool = False  # row i is the declared node i


def row_ids(file: NodeFile, edges: EdgeTable, settings: NetworkSettings) -> RowIds:
    """Find the id column by which one agrees with the ties, or else go by the rows' order."""
    name = file.places.name
    if goes_by_order(settings) and not file.id_columns:
        return _by_order(file, edges, settings)
    if file.n_rows == 0:
        raise InputError(f"{name} has no rows.")
    columns = file.id_columns
    fits = [(column, *_fit(column.ids, edges)) for column in columns]
    wholly = [(column, ids) for column, share, ids in fits if column.certain and share == 1]
    for column, share, ids in fits:
        if _is_id(column, share, file, edges, settings):
            # A name column may fit wholly where the id column fits by chance.
            if column.certain and share < 1 and wholly:
                column, ids = wholly[0]
            return _checked(column, ids, file, edges, settings)
    if columns and columns[0].certain:
        return _checked(columns[0], columns[0].ids, file, edges, settings)
    if edges.declared and (file.n_rows == len(edges.ids) or not columns):
        for column in columns:
            if _disagrees(column, edges) and "order" not in settings.accept:
                raise InputError(
                    f"{name}: {column.label} holds {examples(column.ids, 3)}, which are not the "
                    f"ids of {edges.places.name} ({examples(edges.ids, 3)}). Correct them, or name "
                    "another column in network.id. If the rows are in the network's order, set "
                    "network.id = false."
                )
        return _by_order(file, edges, settings)
    tried = "".join(
        f" {column.label.capitalize()} holds {examples(column.ids, 3)}." for column in columns[:1]
    )
    raise InputError(
        f"{name}: no column holds the ids of {edges.places.name} ({examples(edges.ids, 3)})."
        f"{tried} Name the column in network.id, or set it to false if the file has one row per "
        "node in the network's order."
    )


def _is_id(
    column: IdColumn, share: float, file: NodeFile, edges: EdgeTable, settings: NetworkSettings
) -> bool:
    if column.certain:
        return share > 0
    if column.is_row_label:
        # Labels that only count the rows say nothing of a network that has its own order.
        counts = column.ids.dtype != object and bool((np.diff(column.ids) == 1).all())
        others = [other for other in file.id_columns if other is not column]
        if counts and any(_rivals(other, edges) for other in others):
            return False
        return share > 0 and not (counts and edges.declared and share < 1)
    # An attribute can overlap with the ids too, but it repeats.
    distinct = len(pd.unique(column.ids)) / file.n_rows
    if settings.bipartite and not edges.declared:  # the file may describe the smaller mode only
        return share > 0 and distinct >= 0.5
    return (share == 1 and distinct >= 0.5) or (share >= 0.5 and distinct >= 0.9)


def _disagrees(column: IdColumn, edges: EdgeTable) -> bool:
    """Whether a column looks like ids that could contradict the order of the network's nodes."""
    ids = column.ids
    if len(pd.unique(ids)) < len(ids):
        return False
    if ids.dtype == object:  # a network that only counts its nodes has no names to disagree with
        return all(map(is_word, ids)) and not _counts(edges.ids)
    named = re.search(ID_LIKE, column.name) and not _counts(edges.ids)
    return not _counts(ids) and bool(named or column.is_row_label or _counts(np.sort(ids)))


def _counts(ids: np.ndarray) -> bool:
    return ids.dtype != object and ids[0] in (0, 1) and bool((np.diff(ids) == 1).all())


def _rivals(column: IdColumn, edges: EdgeTable) -> bool:
    """Whether a column that fits badly may yet be the id, so that row numbers cannot be trusted."""
    may_be_id = len(pd.unique(column.ids)) == len(column.ids) and not column.is_row_label
    return column.certain or (may_be_id and _fit(column.ids, edges)[0] > 0)


def _comparable(ids: np.ndarray) -> list[str]:
    texts = (normalised(str(value)) for value in ids.tolist())
    return [(whole_number(text) or text).lstrip("0") for text in texts]


def _positions(wanted: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each wanted id is, or -1. This only chooses a column, so it is lenient."""
    if object in (wanted.dtype, among.dtype):
        wanted, among = np.array(_comparable(wanted), object), np.array(_comparable(among), object)
    known = pd.Series(np.arange(len(among)), among)
    return known[~known.index.duplicated()].reindex(wanted, fill_value=-1).to_numpy()


def _share(wanted: np.ndarray, among: np.ndarray) -> float:
    if object in (wanted.dtype, among.dtype):
        if set(among.tolist()).issuperset(wanted.tolist()):
            return 1.0
        known = set(map(fold, _comparable(among)))
        return float(np.mean([fold(text) in known for text in _comparable(wanted)]))
    return float(np.mean(np.isin(wanted, among)))


def _fit(ids: np.ndarray, edges: EdgeTable) -> tuple[float, np.ndarray]:
    """The share of the network's nodes that a column lists, and its ids in the network's terms."""
    share = _share(edges.ids, ids)
    if share < 1 and edges.other_ids is not None:
        positions = _positions(ids, edges.other_ids)
        if positions.min() >= 0 and (other := _share(edges.other_ids, ids)) > share:
            return other, edges.ids[positions]
    return share, ids


def _checked(
    column: IdColumn, ids: np.ndarray, file: NodeFile, edges: EdgeTable, settings: NetworkSettings
) -> RowIds:
    if ids.dtype == object:
        refuse_rounded(ids, file.places.name)
        ids = ids if "totals" in settings.accept else _above_totals(ids, file, edges, settings)
    if ids.dtype == object:
        gaps = np.array([text.lower() in MISSING for text in ids])
        if gaps.all() or not all(map(whole_number, ids[~gaps])):
            gaps = ids == ""  # among names, NA is a person
        if gaps.any():
            raise InputError(f"{file.places[int(gaps.argmax())]}: {column.label} has no id.")
    elif column.is_row_label and _counts(ids) and not edges.declared:
        _question_first_id(file, edges, settings)
    note = f"{file.places.name}: {len(ids):,} rows, joined on {column.label}."
    return RowIds(ids, note, column.name)


def _above_totals(
    ids: np.ndarray, file: NodeFile, edges: EdgeTable, settings: NetworkSettings
) -> np.ndarray:
    """Leave out the last rows if they sum up the others. They would pass for isolates."""
    numeric, rows = edges.ids.dtype != object, len(ids)

    def is_odd(text: str) -> bool:
        if is_summary(text) or ": " in text:  # as in "Source: the survey"
            return numeric or text not in edges.ids
        return numeric and is_word(text) and not re.search(r"\d\w?$", text)

    # Suma Rao is a name, but not among numbers.
    while rows > 1 and is_odd(last := ids[rows - 1]) and is_summary(last):
        if not numeric and re.search(r"(?i)^(suma?|all|somme)\b.", last):
            break
        rows -= 1
    for row in (0, rows - 1):
        if is_odd(ids[row]):
            problem = f"{file.places[row]}: {examples([ids[row]])} has no ties, and may be no node."
            refuse_unless(
                "totals", settings, f"{problem} If it is none, delete the row.", "If it is one"
            )
    if rows == len(ids):
        return ids
    edges.warnings.append(f"{file.places[rows]}: left out {examples(ids[rows:])}, as totals.")
    return as_ids(ids[:rows])


def _by_order(file: NodeFile, edges: EdgeTable, settings: NetworkSettings) -> RowIds:
    name, rows = file.places.name, file.n_rows
    note = f"{name}: no id column, so its {rows:,} rows are the nodes in order"
    if edges.declared:
        if rows != len(edges.ids):
            raise InputError(
                f"{name} has {rows:,} rows and no id column, but {edges.places.name} has "
                f"{len(edges.ids):,} nodes."
            )
        return RowIds(edges.ids, f"{note}.", in_order=True)
    if edges.ids.dtype != object:
        first = int(edges.ids.min() != 0) if settings.first_id is None else settings.first_id
        if edges.ids.min() >= first and edges.ids.max() < first + rows:
            _question_first_id(file, edges, settings)
            return RowIds(np.arange(first, first + rows), f"{note}, numbered from {first}.")
    raise InputError(
        f"{name} has {rows:,} rows and no id column, so the ids in {edges.places.name} must be "
        f"the numbers 1 to {rows}, or 0 to {rows - 1}."
    )


def _question_first_id(file: NodeFile, edges: EdgeTable, settings: NetworkSettings) -> None:
    """Ask whether ids count from 0 or 1, if the ties have neither 0 nor the number of rows."""
    if settings.first_id is not None or "order" in settings.accept or edges.ids.dtype == object:
        return
    if 0 < edges.ids.min() <= edges.ids.max() < file.n_rows:
        raise InputError(
            f"{file.places.name} has no ids, and those of {edges.places.name} could count its "
            "rows from 0 or from 1. Set network.first_id = 0 or network.first_id = 1."
        )
