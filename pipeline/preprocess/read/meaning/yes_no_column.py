"""A table of dyads: an edge list with a column that says whether each pair is tied."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import distinct_keys
from pipeline.preprocess.read.headers import names_a_relation, only_describes
from pipeline.preprocess.read.meaning.direction import says_undirected
from pipeline.preprocess.read.meaning.distinct_ties import count_nodes
from pipeline.preprocess.read.meaning.relations import choose_relation
from pipeline.preprocess.read.meaning.weights import CODE_ADVICE, survey_codes, tie_values
from pipeline.preprocess.read.records import UNOBSERVED, EdgeTable, TieColumn
from pipeline.preprocess.read.table import fold
from pipeline.preprocess.read.values import MISSING, TRUTH, examples, numbers_among
from pipeline.words import counted

_SAYS_TIED = re.compile(r"(is|has)?[_.]?(tied?|edge|link(ed)?|arc|connected|present|exists?|y)")


def read_tie_column(edges: EdgeTable, settings: NetworkSettings) -> EdgeTable:
    """Leave out the rows that are marked as no tie, and mark those that were not observed."""
    if edges.declared or not edges.tie_columns:
        return edges
    named = [c for c in edges.tie_columns if fold(c.name) == fold(str(settings.relation))]
    if named and edges.relation is None:
        return _apply(replace(edges, relation=named[0].name), named[0], settings)
    marks = [column for column in edges.tie_columns if _marks_ties(column, settings)]
    if not marks:
        return edges
    complete = _lists_all_pairs(edges, settings)
    if own := [column for column in marks if column.is_weight]:
        sure = complete or settings.weight or _is_worded(own[0]) or _is_named_so(own[0])
        return _apply(edges, own[0], settings) if sure else edges
    if settings.weight is not None:
        return edges
    marks = [column for column in marks if not only_describes(fold(column.name))]
    sure_ones = marks if complete else list(filter(_is_named_so, marks))
    if len(said := [c for c in sure_ones if _SAYS_TIED.fullmatch(fold(c.name))]) == 1:
        sure_ones = said
    if sure_ones and edges.relation is None:
        names = [column.name for column in sure_ones]
        column = sure_ones[choose_relation(edges.places.name, names, settings)]
        return _apply(replace(edges, relation=column.name), column, settings)
    if len(sure_ones) == 1:
        return _apply(edges, sure_ones[0], settings)
    for column in filter(_is_worded, marks):
        if len(edges.unread) == 1 and (no := _noes(column)):
            raise InputError(
                f"{edges.places.name}: is a row with {examples(no)} in column {column.name!r} a "
                f'tie? Set network.weight = "{column.name}", and network.min_weight to 1 to leave '
                "such rows out, or 0 to keep them."
            )
    return edges


def _values(column: TieColumn, settings: NetworkSettings) -> np.ndarray:
    """The value of each level. A code that is labelled yes or no counts as its label."""
    labels = [column.value_labels.get(level, "") for level in column.levels]
    texts = [a if a.lower() in TRUTH else b for a, b in zip(labels, column.levels, strict=True)]
    return tie_values(pa.array(texts, pa.string()), settings, column.name, na=True)


def _marks_ties(column: TieColumn, settings: NetworkSettings) -> bool:
    """Whether it holds yes for some rows, and no or a code for the others."""
    if any("," in level for level in column.levels):
        return False
    present = np.flatnonzero(np.bincount(column.codes))
    values = _values(column, settings)[present]
    gaps = np.array([column.levels[code] in ("", ".", "?", "-") for code in present], bool)
    codes = [*survey_codes(values), *numbers_among(settings.unobserved_codes), UNOBSERVED]
    codes += settings.forbidden_codes
    known = gaps | np.isin(values, [0, 1, *codes, *numbers_among(settings.no_tie_codes)])
    return bool(known.all() and 1 in values and (values != 1).any())


def _noes(column: TieColumn) -> list[str]:
    levels = (column.value_labels.get(level, level) for level in column.present())
    return [level for level in levels if TRUTH.get(level.lower()) == 0]


def _is_worded(column: TieColumn) -> bool:
    return any(column.value_labels.get(v, v).lower() in TRUTH for v in column.levels)


def _is_named_so(column: TieColumn) -> bool:
    """Whether a column's name says that it marks ties, and some row says no or is missing."""
    name = fold(column.name)
    denies = _noes(column) or any(v.lower() in MISSING or v in ("0", "0.0") for v in column.levels)
    return bool(denies and (_SAYS_TIED.fullmatch(name) or names_a_relation(name)))


def _lists_all_pairs(edges: EdgeTable, settings: NetworkSettings) -> bool:
    senders, receivers, nodes = map(count_nodes, (*edges.ends.T, edges.ends))
    pairs = nodes * (nodes - 1) / (2 if settings.directed is False or says_undirected(edges) else 1)
    if settings.bipartite:
        pairs = senders * receivers
    return len(edges.ends) >= 0.9 * pairs > 2 and len(distinct_keys(edges.ends)) >= 0.9 * pairs


def _apply(edges: EdgeTable, column: TieColumn, settings: NetworkSettings) -> EdgeTable:
    per_level = _values(column, settings)
    if 0 in per_level and "" in column.levels and "" not in settings.no_tie_codes:
        per_level[column.levels.index("")] = UNOBSERVED  # beside a written no, a gap is not one
    values = per_level[column.codes]
    if (odd := np.isnan(values) & (edges.ends[:, 0] != edges.ends[:, 1])).any():
        row = int(odd.argmax())
        cell = examples([column.levels[column.codes[row]]])
        raise InputError(f"{edges.places[row]}: column {column.name!r} holds {cell}. {CODE_ADVICE}")
    own_weights = edges.weights is None or column.is_weight
    weights = values if own_weights else np.where(values == 1, edges.weights, values)
    edges = edges.without_column(column)
    edges = replace(edges, weights=np.nan_to_num(weights), of_all_pairs=own_weights)
    if own_weights and settings.min_weight is not None:
        return edges
    untied = np.nan_to_num(values) == 0
    if untied.any():
        # Only a guess at the column needs the user's eye.
        (edges.notes if column.is_weight or settings.relation else edges.warnings).append(
            f"{edges.places.name}: left out {counted(untied.sum(), 'row')} with "
            f"{examples(_noes(column) or [0])} in column {column.name!r}, as no tie."
        )
    return edges.only(~untied)
