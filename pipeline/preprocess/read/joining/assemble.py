"""Ties and node tables, joined on the id into one network."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError, did_you_mean
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.doubts import lookalikes, refuse_lookalikes
from pipeline.preprocess.read.ids import MAX_NODES, unify
from pipeline.preprocess.read.joining.match import RowIds, row_ids
from pipeline.preprocess.read.joining.missing_ties import (
    did_not_answer,
    with_forbidden,
    with_missing_ties,
    without_a_row,
)
from pipeline.preprocess.read.joining.modes import find_modes
from pipeline.preprocess.read.joining.node_table import (
    columns_to_read,
    mode_column,
    require_columns,
)
from pipeline.preprocess.read.layouts.edge_list import settle_header
from pipeline.preprocess.read.meaning.direction import (
    apply_direction,
    question_direction,
    with_direction,
)
from pipeline.preprocess.read.meaning.distinct_ties import distinct_ties
from pipeline.preprocess.read.meaning.no_alter import settle_nobody
from pipeline.preprocess.read.records import EdgeTable, NodeFile, NodeTable, Respondents
from pipeline.preprocess.read.table import Places, Table, ValueLabels, fold
from pipeline.preprocess.read.values import examples, is_among, spell, to_attribute
from pipeline.words import counted


def join(
    edges: EdgeTable,
    nodes: NodeTable | None,
    settings: NetworkSettings,
    columns: Sequence[str],
    as_text: bool = False,
) -> Network:
    """The network, with its nodes in order of id and the attributes named in `columns`.

    One of several keeps its attributes `as_text`, so that all can be `understood` alike.
    """
    nodes = nodes or NodeTable([])
    edges = replace(
        edges, notes=edges.notes + nodes.notes, warnings=edges.warnings + nodes.warnings
    )
    known_ids = [column.ids for file in nodes.files for column in file.id_columns]
    edges = settle_nobody(settle_header(edges, known_ids), known_ids, settings)
    unsaid, settings = settings.directed is None, with_direction(edges, settings)
    edges = apply_direction(edges, settings)
    asked, columns = columns, columns_to_read(settings, columns)
    rows = [row_ids(file, edges, settings) for file in nodes.files]
    files = [file.first(len(row.ids)) for file, row in zip(nodes.files, rows, strict=True)]
    edges.notes.extend(row.note for row in rows)
    if edges.attributes or edges.respondents:
        # What a node table says takes the place of what the graph says.
        open_columns = [c for c in columns if not any(c in file.attributes for file in files)]
        files.append(_own_attributes(edges, settings, open_columns))
        own_ids = edges.respondents.ids if edges.respondents else edges.ids
        rows.append(RowIds(own_ids, "", "".join(edges.column_names[:1]), not edges.respondents))
    if settings.non_respondents and not files:
        raise InputError("network.non_respondents names a column of the nodes. Set network.nodes.")
    require_columns(columns, files)
    _check_keys(settings, files)

    merge = settings.lookalikes == "merge"
    everyone, (edge_codes, *row_codes) = unify([edges.ids, *(r.ids for r in rows)], merge)
    # A slot is an id within a mode: those of the second mode come after all of the first.
    size = len(everyone)
    slots, row_slots = (edge_codes, edge_codes), row_codes
    if settings.bipartite:
        of_ids, of_rows = find_modes(edges, edge_codes, files, rows, row_codes, settings)
        row_slots = [codes + size * m for codes, m in zip(row_codes, of_rows, strict=True)]
        slots = (edge_codes, edge_codes + size)
        if of_ids is not None:
            slots = (edge_codes + size * of_ids,) * 2
    used = np.zeros(size * (1 + settings.bipartite), bool)
    for side in (0, 1):
        used[slots[0] if slots[0] is slots[1] else slots[side][edges.ids_in_column(side)]] = True
    if everyone.dtype == object and settings.lookalikes is None:
        _question_spellings(everyone, used, row_slots, len(nodes.files), edges, settings)
    # Beside a node table, a survey need not have a row for everybody.
    tables = len(nodes.files) or len(files)
    unlisted = _unlisted(edges, edge_codes, used, files[:tables], row_slots, everyone, settings)
    for listed in row_slots:
        used[listed] = True
    if settings.unlisted == "drop" and unlisted.any():
        used &= ~unlisted
        edges = _without_rows(edges, unlisted[slots[0]], unlisted[slots[1]])
    ids = everyone[np.flatnonzero(used) % size]
    if len(ids) > MAX_NODES:
        raise InputError(f"The network has {len(ids):,} nodes; the limit is {MAX_NODES:,}.")
    numbers = np.where(used, np.cumsum(used) - 1, -1).astype(np.int32)
    n_first_mode = int(used[:size].sum()) if settings.bipartite else 0
    sources, targets = numbers[slots[0]], numbers[slots[1]]
    if settings.bipartite:
        _require_across(edges, sources < n_first_mode, targets < n_first_mode)
    ties = distinct_ties(edges.ends, sources, targets, settings)
    if len(edges.ends) and not len(ties.arcs):
        raise InputError(f"{edges.places.name} holds no ties between two different nodes.")
    if settings.bipartite:
        edges.notes.append(
            f"The first mode has {n_first_mode:,} nodes ({examples(ids[:n_first_mode], 3)}) and "
            f"the second {len(ids) - n_first_mode:,} ({examples(ids[n_first_mode:], 3)})."
        )
    row_nodes = [numbers[listed] for listed in row_slots]
    attributes = {c: _attribute(c, files, row_nodes, ids, settings, as_text) for c in asked}
    labels = {c: found for c in columns if (found := _value_labels(c, files))}
    silent = unlisted[used] & (settings.unlisted == "non_respondents")
    if column := settings.non_respondents:
        marks = _attribute(column, files, row_nodes, ids, settings, as_text=False)
        silent |= did_not_answer(marks, labels.get(column, {}), ids, column)
    elif edges.respondents and "blanks" not in settings.accept:
        asked_too = ~unlisted[used] & (np.arange(len(ids)) < (n_first_mode or len(ids)))
        silent |= without_a_row(edges, ids, asked_too, row_nodes[-1])
    pa.default_memory_pool().release_unused()
    network = Network(
        ids,
        ties.arcs,
        pd.DataFrame(attributes, pd.RangeIndex(len(ids))),
        bool(settings.directed),
        n_first_mode,
        ties.loops_dropped,
        ties.repeats_dropped,
        edges.notes,
        edges.warnings,
        settings,
        declared_ids=everyone[edge_codes] if edges.declared else None,
        table_ids=everyone[np.concatenate(row_codes[: len(nodes.files)])] if nodes.files else None,
        value_labels=labels,
        level_orders={c: order for file in files for c, order in file.level_orders.items()},
    )

    def between_nodes(pairs: np.ndarray | None) -> np.ndarray:
        pairs = edges.ends[:0] if pairs is None else pairs
        pairs = distinct_ties(pairs, sources, targets, settings).arcs
        # A square matrix of two modes has cells within a mode.
        across = (pairs[:, 0] < n_first_mode) & (pairs[:, 1] >= n_first_mode)
        return pairs[across] if settings.bipartite else pairs

    network = with_forbidden(network, between_nodes(edges.forbidden), edges.places.name)
    network = with_missing_ties(network, between_nodes(edges.unobserved), silent, edges, settings)
    if unsaid and network.directed:
        question_direction(edges, network, [sources] * edges.declared + row_nodes)
    return network


def _question_spellings(
    everyone: np.ndarray,
    used: np.ndarray,
    row_slots: list[np.ndarray],
    n_tables: int,
    edges: EdgeTable,
    settings: NetworkSettings,
) -> None:
    """Refuse ids of one mode that look alike, unless a table or a matrix gives each its own row."""
    size, listed, present = len(everyone), np.zeros_like(used), used.copy()
    for index, slots in enumerate(row_slots):
        present[slots] = True
        if index < n_tables:
            listed[slots] = True
    if edges.of_all_pairs and edges.declared and not n_tables:
        return
    for here, own_row in zip(present.reshape(-1, size), listed.reshape(-1, size), strict=True):
        groups = lookalikes(everyone[here])
        apart = set(everyone[own_row]) if groups else set()
        refuse_lookalikes("Some ids", [g for g in groups if not apart.issuperset(g)], settings)


def _own_attributes(edges: EdgeTable, settings: NetworkSettings, columns: list[str]) -> NodeFile:
    names = list(edges.attributes)
    header = Table(edges.places.name, names, [], len(names), lambda _: iter(()))
    found = {asked: names[c] for asked in columns if (c := header.lookup(asked)) is not None}
    mode = mode_column(header, settings)
    own = edges.respondents or Respondents(Places(edges.places.name), edges.ids)
    return NodeFile(
        own.places,
        len(own.ids),
        [],
        {asked: edges.attributes[name] for asked, name in found.items()},
        names,
        None if mode is None else edges.attributes[names[mode]],
        # As in a node table, a survey's column named type may be an ordinary attribute.
        not edges.respondents or settings.mode is not None,
        {asked: edges.value_labels.get(name, {}) for asked, name in found.items()},
        {asked: edges.level_orders.get(name, []) for asked, name in found.items()},
    )


def _check_keys(settings: NetworkSettings, files: list[NodeFile]) -> None:
    names = [name for file in files for name in file.names]
    named = [("missing", c) for c in settings.missing if isinstance(settings.missing, dict)]
    for key, column in [*named, ("mode", settings.mode)]:
        if isinstance(column, str) and fold(column) not in map(fold, names):
            raise InputError(
                f"network.{key}: the nodes have no column {column!r}.{did_you_mean(column, names)}"
            )


def _unlisted(
    edges: EdgeTable,
    edge_codes: np.ndarray,
    used: np.ndarray,
    files: list[NodeFile],
    row_slots: list[np.ndarray],
    everyone: np.ndarray,
    settings: NetworkSettings,
) -> np.ndarray:
    """The slots that a node table lacks, of a mode that it describes. They need a decision."""
    unlisted = np.zeros_like(used)
    for file, slots in zip(files, row_slots, strict=False):
        listed = np.zeros_like(used)
        listed[slots] = True
        by_mode = (mask.reshape(-1, len(everyone)) for mask in (used, listed, unlisted))
        for needed, has, lacks in zip(*by_mode, strict=True):
            if not (has.any() and len(absent := np.flatnonzero(needed & ~has))):
                continue
            lacks[absent] = True
            problem = (
                f"{file.places.name} lacks {len(absent):,} of the network's ids: "
                f"{examples(everyone[absent])}"
            )
            if settings.unlisted is None:
                first = edges.place_of(int(np.argmax(edge_codes == absent[0])))
                raise InputError(
                    f"{problem} (see {first}). Its own ids include {examples(everyone[has], 3)}. "
                    'Add rows for them, or set network.unlisted to "keep", "drop" or '
                    '"non_respondents". List a code for nobody in network.no_tie_codes. If this '
                    "is the wrong column of ids, set network.id."
                )
            fate = "dropped with their ties" if settings.unlisted == "drop" else "kept"
            edges.notes.append(f"{problem}. They were {fate}.")
    return unlisted


def _without_rows(edges: EdgeTable, senders: np.ndarray, receivers: np.ndarray) -> EdgeTable:
    """Leave out the rows that have one of these in their first column, or in their second."""
    edges = edges.with_marks(lambda pairs: pairs[~(senders[pairs[:, 0]] | receivers[pairs[:, 1]])])
    kept = ~(senders[edges.ends[:, 0]] | receivers[edges.ends[:, 1]])
    if len(kept) and not kept.any():
        raise InputError(f'network.unlisted = "drop" leaves no ties in {edges.places.name}.')
    edges.notes.append(f"Dropped {counted((~kept).sum(), 'tie')} of unlisted nodes.")
    return edges.only(kept)


def _value_labels(column: str, files: list[NodeFile]) -> ValueLabels:
    return {k: v for file in files for k, v in file.value_labels.get(column, {}).items()}


def _require_across(edges: EdgeTable, source_first: np.ndarray, target_first: np.ndarray) -> None:
    within = source_first[edges.ends[:, 0]] == target_first[edges.ends[:, 1]]
    if within.any():
        row = int(within.argmax())
        pair = examples(edges.ids[edges.ends[row]])
        raise InputError(f"{edges.places[row]}: {pair} are tied but have the same mode.")


def understood(
    column: str, cells: pa.ChunkedArray, labels: ValueLabels, settings: NetworkSettings
) -> np.ndarray | pd.Categorical:
    """A column's text as numbers or categories, with NaN for what the user calls missing."""
    missing = settings.missing
    if isinstance(missing, dict):
        missing = [v for name in missing if fold(name) == fold(column) for v in missing[name]]
    by_label = is_among(pa.array(labels.values(), pa.string()), missing)
    return to_attribute(cells, [*missing, *compress(labels, by_label)], settings.decimal)


def _attribute(
    column: str,
    files: list[NodeFile],
    row_nodes: list[np.ndarray],
    ids: np.ndarray,
    settings: NetworkSettings,
    as_text: bool,
) -> np.ndarray | pd.Categorical:
    holders = [index for index, file in enumerate(files) if column in file.attributes]
    chunks = [chunk for index in holders for chunk in files[index].attributes[column].chunks]
    cells, labels = pa.chunked_array(chunks, pa.string()), _value_labels(column, files)
    values = cells.to_numpy() if as_text else understood(column, cells, labels, settings)
    nodes = np.concatenate([row_nodes[index] for index in holders])
    row_of = np.full(len(ids), -1)
    rows = np.flatnonzero(nodes >= 0)  # not those of dropped nodes
    row_of[nodes[rows]] = rows
    if np.count_nonzero(row_of >= 0) < len(rows):
        codes = pd.factorize(values)[0]
        if len(differing := rows[codes[rows] != codes[row_of[nodes[rows]]]]):
            pair = [differing[0], row_of[nodes[differing[0]]]]
            seen = [
                f"{examples([spell(values[row])])} ({_place(files, holders, row)})" for row in pair
            ]
            raise InputError(
                f"Ids are listed twice with different values of {column!r}: "
                f"{examples(ids[pd.unique(nodes[differing])])}. The first has {' and '.join(seen)}."
            )
    return pd.api.extensions.take(values, row_of, allow_fill=True)


def _place(files: list[NodeFile], holders: list[int], row: int) -> str:
    for index in holders[:-1]:
        if row < files[index].n_rows:
            return files[index].places[row]
        row -= files[index].n_rows
    return files[holders[-1]].places[row]
