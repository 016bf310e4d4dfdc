"""A sparse covariate on pairs of nodes."""

from pathlib import Path

import numpy as np

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.edge_list import expected_header, read_edge_list, settle_header
from pipeline.preprocess.read.ids import unify, whole_number
from pipeline.preprocess.read.matrix import read_matrix
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.sheets import open_table
from pipeline.preprocess.read.values import examples

_REMOVED, _UNKNOWN = -1, -2


def read_pair_values(
    path: Path, network: Network, settings: NetworkSettings
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs, (k, 2) int32 and sorted like the network's arcs, and the value of each.

    Pairs with a node that preprocessing removed are left out. An unknown id is an error.
    """
    # Keys that name the edge list's columns do not apply to this file.
    own = dict.fromkeys(["source", "target", "weight", "layout", "min_weight"])
    settings = settings.model_copy(update=own)
    table = open_table(Path(path), settings, expected_header(settings))
    rows = read_matrix(table, settings) or read_edge_list(table, settings, valued=True)
    rows = settle_header(rows, [network.ids])
    if rows.weights is None:
        raise InputError(
            f"{path} needs a column of values: the only other column, or one named value."
        )
    if not (finite := np.isfinite(rows.weights)).all():
        raise InputError(f"{rows.places[int(finite.argmin())]}: the value is not a finite number.")
    pairs = _node_numbers(rows, network)
    if not network.directed:
        pairs.sort(axis=1)
    kept = np.flatnonzero((pairs >= 0).all(axis=1))
    if not settings.loops:
        kept = kept[pairs[kept, 0] != pairs[kept, 1]]
    kept = kept[np.lexsort(pairs[kept].T[::-1])]
    pairs, values = pairs[kept], rows.weights[kept]
    repeated = np.append(False, (pairs[1:] == pairs[:-1]).all(axis=1))[: len(pairs)]
    if len(clash := np.flatnonzero(repeated & (values != np.roll(values, 1)))):
        at = clash[0]
        raise InputError(
            f"{rows.places[kept[at]]}: the pair {examples(network.ids[pairs[at]])} has the value "
            f"{values[at]:g}, but {values[at - 1]:g} in {rows.places[kept[at - 1]]}."
        )
    return pairs[~repeated], values[~repeated]


def _node_numbers(rows: EdgeTable, network: Network) -> np.ndarray:
    removed = [np.array(ids, network.ids.dtype) for ids in network.removed_ids]
    ids = rows.ids
    if network.ids.dtype != object and ids.dtype == object:
        ids = np.array([whole_number(text) or text for text in ids], object)
    everyone, (codes, known, *gone) = unify([ids, network.ids, *removed], [])
    split = network.n_first_mode or network.n_nodes
    tables = np.full((2, len(everyone)), _UNKNOWN, np.int32)
    for mode, nodes in enumerate(np.split(np.arange(network.n_nodes), [split])):
        tables[mode, gone[mode]] = _REMOVED
        tables[mode, known[nodes]] = nodes
    ends = codes[rows.ends]
    pairs = np.column_stack([tables[0, ends[:, 0]], tables[int(split < len(known)), ends[:, 1]]])
    if network.n_first_mode and not (tables != _UNKNOWN).all(axis=0).any():
        # The modes share no id, so a pair may be written either way round.
        turned = (pairs == _UNKNOWN).all(axis=1)
        pairs[turned] = np.column_stack([tables[0, ends[turned, 1]], tables[1, ends[turned, 0]]])
    if (unknown := pairs == _UNKNOWN).any():
        where = " in that column's mode" if network.n_first_mode else ""
        raise InputError(
            f"{rows.places[int(unknown.any(axis=1).argmax())]}: the network has no node "
            f"{examples(rows.ids[np.unique(rows.ends[unknown])])}{where}."
        )
    return pairs
