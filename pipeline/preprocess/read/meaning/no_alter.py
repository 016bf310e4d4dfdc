"""Rows with no alter: what stands there is no node, and the ego stays as one."""

import json
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import distinct_keys
from pipeline.preprocess.read.doubts import NEGATIVE_CODES, no_answer_codes, refuse_unless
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
_NO_ANSWER = {"no answer", "don't know", "refused", "missing", "unknown"}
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
    return _without_total(edges)


def _without_total(edges: EdgeTable) -> EdgeTable:
    """Leave out a row of totals, which has no alter and would become an isolate."""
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


def settle_nobody(
    edges: EdgeTable, known_ids: list[np.ndarray], settings: NetworkSettings
) -> EdgeTable:
    """Take NA among names as naming nobody, and refuse other codes. A listed id is a node."""

    def unlisted(nodes: np.ndarray) -> list[int]:
        return [node for node in nodes if not any(_has(ids, edges.ids[node]) for ids in known_ids)]

    if edges.ids.dtype == object and not edges.declared:
        gone = np.zeros(len(edges.ids), bool)
        gone[unlisted(np.flatnonzero(list(map(is_nobody, edges.ids))))] = True
        if (gone := gone & ~edges.ids_in_column(0)).any():
            if _are_initials(edges.ids):
                refuse_unless(
                    "blanks",
                    settings,
                    f"{edges.place_of(int(gone.argmax()))}: NA could be a node, such as Namibia. "
                    "If it is, list it in a node table.",
                    "If it stands for nobody",
                )
            advice = " If it is a node, list it in a node table."
            edges = _without(edges, gone, edges.warnings, advice)
    if not edges.of_all_pairs and (odd := unlisted(_odd_ids(edges))):
        codes = edges.ids[odd].tolist()[:5]
        advice = f"set network.no_tie_codes = {json.dumps(codes, ensure_ascii=False)}"
        if edges.declared or edges.ids_in_column(0)[odd].any():
            advice = "delete it and its ties"
        refuse_unless(
            "codes",
            settings,
            f"{edges.place_of(odd[0])}: {examples(codes)} is unlike the other ids. If it stands "
            f"for nobody, {advice}.",
            "If it is a node",
        )
    return edges


def _has(ids: np.ndarray, wanted: int | str) -> bool:
    if ids.dtype == object:
        return str(wanted) in ids
    return not isinstance(wanted, str) and wanted in ids


def _are_initials(ids: np.ndarray) -> bool:
    return all(len(text) == 2 and text.isupper() for text in ids)


def _odd_ids(edges: EdgeTable) -> np.ndarray:
    """The positions of the ids that look like codes: -99 or 999, or a few words among numbers."""
    ids = edges.ids
    if ids.dtype != object:
        if np.count_nonzero(ids < 0) > 3:
            return np.zeros(0, int)
        odd = np.isin(ids, NEGATIVE_CODES)
        if not edges.declared and (ids.min(initial=0) < 0 or len(edges.ends) <= _LARGEST_SURVEY):
            silent = ~edges.ids_in_column(0)
            odd |= silent & ((ids < 0) | no_answer_codes(ids) | _stand_for_nobody(edges))
        return np.flatnonzero(odd)
    is_name = np.array([whole_number(text) is None for text in ids], bool)
    odd = np.isin(ids, list(map(str, NEGATIVE_CODES)))
    if edges.declared:
        return np.flatnonzero(odd)
    if not _are_initials(ids):
        odd |= [(is_nobody(text) and text != "Null") or text.lower() in _NO_ANSWER for text in ids]
    if 0 < len(numbers := ids[~is_name]) < 3 < is_name.sum():
        totals = edges.ends[np.array(list(map(is_total, ids)))[edges.ends[:, 0]]]
        odd[totals[~is_name[totals[:, 1]], 0]] = True
        odd |= ~is_name & set(numbers).issubset(map(str, _CODES)) & ~edges.ids_in_column(0)
    if 0 < is_name.sum() < 20:
        for side in map(edges.ids_in_column, (0, 1)):
            odd |= side & is_name & ((side & is_name).sum() <= side.sum() / 3)
    return np.flatnonzero(odd)


def _stand_for_nobody(edges: EdgeTable) -> np.ndarray:
    """Mark ids such as 0 and 999 that lie apart, fill spare rows, or are named alone."""
    egos, alters = edges.ends.T
    alone, odd = np.bincount(egos)[egos] == 1, np.isin(edges.ids, _CODES)
    for code in np.flatnonzero(odd):
        rows = alters == code
        is_sole = 1 < rows.sum() < len(rows) and alone[rows].all()
        is_apart = (
            edges.ids[code] > 2 * np.delete(edges.ids, code).max(initial=0) and rows.sum() > 1
        )
        repeats = [len(e) - len(distinct_keys(e)) for e in (edges.ends[rows], edges.ends)]
        odd[code] = is_sole or is_apart or repeats[0] == repeats[1] > 0
    return odd


def _without(edges: EdgeTable, gone: np.ndarray, told: list[str], advice: str) -> EdgeTable:
    rest = edges.without(gone)
    if rows := len(edges.ends) - len(rest.ends):
        times = counted(rows, "time")
        words = examples(word for word in edges.ids[gone] if word != "") or "an empty cell"
        told.append(f"{edges.places.name}: {words} was read as naming nobody, {times}.{advice}")
    return replace(rest, ids=as_ids(rest.ids))
