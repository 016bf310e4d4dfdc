"""Ties and node tables, joined on the id into one network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError, did_you_mean
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.edge_list import settle_header
from pipeline.preprocess.read.ids import MAX_NODES, unify
from pipeline.preprocess.read.match import RowIds, row_ids
from pipeline.preprocess.read.modes import find_modes
from pipeline.preprocess.read.nodes import MODE_NAMES, require_columns
from pipeline.preprocess.read.records import EdgeTable, NodeFile, NodeTable
from pipeline.preprocess.read.table import Places, Table, fold
from pipeline.preprocess.read.ties import apply_direction, distinct_ties
from pipeline.preprocess.read.values import examples, spell, to_attribute


def join(
    edges: EdgeTable, nodes: NodeTable | None, settings: NetworkSettings, columns: Sequence[str]
) -> Network:
    """The network, with its nodes in order of id and the attributes named in `columns`."""
    nodes = nodes or NodeTable([])
    edges = replace(
        edges, notes=edges.notes + nodes.notes, warnings=edges.warnings + nodes.warnings
    )
    edges = settle_header(edges, [c.ids for file in nodes.files for c in file.id_columns])
    edges = apply_direction(edges, settings)
    files = list(nodes.files)
    rows = [row_ids(file, edges, settings) for file in files]
    edges.notes.extend(row.note for row in rows)
    if edges.attributes:
        # What a node table says takes the place of what the graph says.
        open_columns = [c for c in columns if not any(c in file.attributes for file in files)]
        files.append(_own_attributes(edges, settings, open_columns))
        rows.append(RowIds(edges.ids, "", in_order=True))
    require_columns(columns, files)
    _check_keys(settings, files)

    everyone, (edge_codes, *row_codes) = unify([edges.ids, *(r.ids for r in rows)], edges.warnings)
    # A slot is an id within a mode: those of the second mode come after all of the first.
    size = len(everyone)
    slots, row_slots = (edge_codes, edge_codes), row_codes
    if settings.bipartite:
        modes = find_modes(edges, edge_codes, files, rows, row_codes)
        row_slots = [codes + size * m for codes, m in zip(row_codes, modes.of_rows, strict=True)]
        slots = (edge_codes, edge_codes + size)
        if modes.of_edge_ids is not None:
            slots = (edge_codes + size * modes.of_edge_ids,) * 2
    used = np.zeros(size * (1 + settings.bipartite), bool)
    for side in (0, 1):
        used[slots[0] if slots[0] is slots[1] else slots[side][edges.ids_in_column(side)]] = True
    _require_listed(edges, edge_codes, used, files, row_slots, everyone)
    for listed in row_slots:
        used[listed] = True
    ids = everyone[np.flatnonzero(used) % size]
    if len(ids) > MAX_NODES:
        raise InputError(f"The network has {len(ids):,} nodes; the limit is {MAX_NODES:,}.")
    numbers = (np.cumsum(used) - 1).astype(np.int32)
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
    attributes = {c: _attribute(c, files, row_nodes, ids, settings) for c in columns}
    pa.default_memory_pool().release_unused()
    return Network(
        ids,
        ties.arcs,
        pd.DataFrame(attributes, pd.RangeIndex(len(ids))),
        settings.directed,
        n_first_mode,
        ties.loops_dropped,
        ties.repeats_dropped,
        edges.notes,
        edges.warnings,
        settings.strict,
        settings.decimal,
    )


def _own_attributes(edges: EdgeTable, settings: NetworkSettings, columns: list[str]) -> NodeFile:
    names, values = list(edges.attributes), list(edges.attributes.values())
    lookup = Table(edges.places.name, names, [], len(names), lambda _: iter(())).lookup
    found = {name: values[c] for name in columns if (c := lookup(name)) is not None}
    modes = ([settings.mode] if settings.mode else MODE_NAMES) if settings.bipartite else ()
    mode = next((values[c] for c in map(lookup, modes) if c is not None), None)
    return NodeFile(Places(edges.places.name), len(edges.ids), [], found, names, mode, True)


def _check_keys(settings: NetworkSettings, files: list[NodeFile]) -> None:
    names = [name for file in files for name in file.names]
    named = [("missing", c) for c in settings.missing if isinstance(settings.missing, dict)]
    for key, column in [*named, ("mode", settings.mode)]:
        if isinstance(column, str) and fold(column) not in map(fold, names):
            raise InputError(
                f"network.{key}: the nodes have no column {column!r}.{did_you_mean(column, names)}"
            )


def _require_listed(
    edges: EdgeTable,
    edge_codes: np.ndarray,
    used: np.ndarray,
    files: list[NodeFile],
    row_slots: list[np.ndarray],
    everyone: np.ndarray,
) -> None:
    """A node table must list every node of each mode that it describes."""
    for file, slots in zip(files, row_slots, strict=True):
        listed = np.zeros_like(used)
        listed[slots] = True
        modes = (-1, len(everyone))
        for needed, has in zip(used.reshape(modes), listed.reshape(modes), strict=True):
            if has.any() and len(absent := np.flatnonzero(needed & ~has)):
                first = edges.place_of(int(np.argmax(edge_codes == absent[0])))
                raise InputError(
                    f"{file.places.name} lacks {len(absent):,} of the network's ids: "
                    f"{examples(everyone[absent])} (see {first}). Its own ids include "
                    f"{examples(everyone[has], 3)}. Add rows for them, with empty attributes if "
                    "need be. If this is the wrong column of ids, set network.id."
                )


def _require_across(edges: EdgeTable, source_first: np.ndarray, target_first: np.ndarray) -> None:
    within = source_first[edges.ends[:, 0]] == target_first[edges.ends[:, 1]]
    if within.any():
        row = int(within.argmax())
        pair = examples(edges.ids[edges.ends[row]])
        raise InputError(f"{edges.places[row]}: {pair} are tied but have the same mode.")


def _attribute(
    column: str,
    files: list[NodeFile],
    row_nodes: list[np.ndarray],
    ids: np.ndarray,
    settings: NetworkSettings,
) -> np.ndarray | pd.Categorical:
    holders = [index for index, file in enumerate(files) if column in file.attributes]
    chunks = [chunk for index in holders for chunk in files[index].attributes[column].chunks]
    missing = settings.missing
    if isinstance(missing, dict):
        missing = [
            v for name, named in missing.items() if fold(name) == fold(column) for v in named
        ]
    values = to_attribute(pa.chunked_array(chunks, pa.string()), missing, settings.decimal)
    nodes = np.concatenate([row_nodes[index] for index in holders])
    row_of = np.full(len(ids), -1)
    row_of[nodes] = np.arange(len(nodes))
    if np.count_nonzero(row_of >= 0) < len(nodes):
        codes = pd.factorize(values)[0]
        if len(differing := np.flatnonzero(codes != codes[row_of[nodes]])):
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
