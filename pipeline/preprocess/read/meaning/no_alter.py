"""Rows with no alter: what stands there is no node, and the ego stays as one."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.ids import as_ids, whole_number
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.values import (
    MISSING,
    SPREADSHEET_ERROR,
    as_texts,
    examples,
    is_among,
    is_total,
)
from pipeline.words import counted

_NOBODY = MISSING | {"-", "--", ".", "?", "none", "nobody", "no one", "no-one", "noone"}
_CODES = (0, 99, 999, 9999, 99999)
_LARGEST_SURVEY = 100_000  # rows


def is_nobody(text: str) -> bool:
    return text.lower() in _NOBODY and text not in ("Na", "Nan")  # these are given names


def drop_gaps(edges: EdgeTable, settings: NetworkSettings) -> EdgeTable:
    """Take out the alters that cannot be nodes: a gap, a code, or NA among numbers."""
    if edges.declared:
        return edges
    gone = np.zeros(len(edges.ids), bool)
    if settings.no_tie_codes:
        gone = _coded(edges, settings.no_tie_codes)
    if edges.ids.dtype == object:
        gone |= _gaps(edges)
    if gone.any():
        edges = _without(edges, gone, edges.notes, "")
    edges = _without_total(edges)
    _question_ids(edges)
    return edges


def _without_total(edges: EdgeTable) -> EdgeTable:
    """A row of totals has no alter, and would become an isolate."""
    if edges.ids.dtype != object or edges.left_out is None or edges.respondents:
        return edges
    gone = np.array(list(map(is_total, edges.ids)), bool)
    gone[edges.ends] = False
    if not gone.any():
        return edges
    edges.warnings.append(f"{edges.places.name}: left out the row {examples(edges.ids[gone])}.")
    rest = edges.without(gone)
    return replace(rest, ids=as_ids(rest.ids))


def _coded(edges: EdgeTable, codes: list[str | float]) -> np.ndarray:
    """An id that is also a code is a node if it sends a tie, or if the code is one for values."""
    coded = is_among(as_texts(pa.array(edges.ids)), codes) & ~edges.ids_in_column(0)
    if edges.weights is not None:
        coded[edges.ends[edges.weights > 0, 1]] = False
    for column in edges.tie_columns:
        if not column.is_weight and is_among(pa.array(column.levels, pa.string()), codes).any():
            return coded & ~np.isin(edges.ids.astype(str), column.levels)
    return coded


def _gaps(edges: EdgeTable) -> np.ndarray:
    names = [i for i, text in enumerate(edges.ids) if whole_number(text) is None]
    # Among names, NA may be a person. Among numbers it is a gap.
    among_numbers = len(names) < len(edges.ids) and all(is_nobody(edges.ids[i]) for i in names)
    gaps, senders = np.zeros(len(edges.ids), bool), edges.ids_in_column(0)
    for name in names:
        failed = SPREADSHEET_ERROR.fullmatch(edges.ids[name])
        gaps[name] = among_numbers or not edges.ids[name]
        if failed:
            raise InputError(
                f"{edges.place_of(name)}: a tie lacks one of its two ids, and has the "
                f"spreadsheet's error {edges.ids[name]} in its place."
            )
        if gaps[name] and senders[name]:
            rows = np.flatnonzero(edges.ends[:, 0] == name)
            raise InputError(
                f"{edges.places[rows[0]] if len(rows) else edges.place_of(name)}: a tie lacks one "
                "of its two ids. For a node without ties, write its id first and leave the other "
                "cell empty."
            )
    return gaps


def _question_ids(edges: EdgeTable) -> None:
    if edges.ids.dtype != object:
        names = np.flatnonzero(edges.ids < 0)
        names = names if len(names) else _sole_answers(edges)
        if 0 < len(names) < 4 and not edges.ids_in_column(0)[names].any():
            edges.warnings.append(
                f"{edges.place_of(names[0])}: {examples(edges.ids[names])} was read as a node. If "
                "it stands for nobody, list it in network.no_tie_codes."
            )
        return
    names = np.flatnonzero([whole_number(text) is None for text in edges.ids])
    for side in [np.unique(edges.ends[:, side]) for side in (0, 1)] if 0 < len(names) < 20 else []:
        odd = np.intersect1d(side, names)
        if 0 < len(odd) <= len(side) / 3:
            edges.warnings.append(
                f"{edges.place_of(odd[0])}: most ids are whole numbers, but "
                f"{examples(edges.ids[odd])} was read as a node too."
            )
            break


def _sole_answers(edges: EdgeTable) -> np.ndarray:
    """Ids such as 0 and 999, if several egos name them and none of those names anybody else."""
    if len(edges.ends) > _LARGEST_SURVEY:
        return np.zeros(0, int)
    egos, alters = edges.ends.T
    alone = np.bincount(egos)[egos] == 1
    codes = np.flatnonzero(np.isin(edges.ids, _CODES))
    named = {code: alters == code for code in codes}
    sole = [c for c, rows in named.items() if 1 < rows.sum() < len(rows) and alone[rows].all()]
    return np.array(sole, int)


def settle_nobody(edges: EdgeTable, known_ids: list[np.ndarray]) -> EdgeTable:
    """Among names, NA is a node only if it sends a tie or a node table lists it."""
    if edges.declared or edges.ids.dtype != object:
        return edges
    doubtful = np.array(list(map(is_nobody, edges.ids)), bool)
    for node in np.flatnonzero(doubtful):
        doubtful[node] = not any(
            ids.dtype == object and edges.ids[node] in ids for ids in known_ids
        )
    if not doubtful.any():
        return edges
    senders = edges.ids_in_column(0)
    if len(kept := np.flatnonzero(doubtful & senders)):
        edges.warnings.append(
            f"{edges.place_of(kept[0])}: {examples(edges.ids[kept])} sends a tie, so it was read "
            "as a node. If it stands for a missing id, delete its rows."
        )
    if not (gone := doubtful & ~senders).any():
        return edges
    return _without(edges, gone, edges.warnings, " If it is a node, list it in a node table.")


def _without(edges: EdgeTable, gone: np.ndarray, told: list[str], advice: str) -> EdgeTable:
    rest = edges.without(gone)
    if rows := len(edges.ends) - len(rest.ends):
        times = counted(rows, "time")
        words = examples(word for word in edges.ids[gone] if word != "") or "an empty cell"
        told.append(f"{edges.places.name}: {words} was read as naming nobody, {times}.{advice}")
    return replace(rest, ids=as_ids(rest.ids))
