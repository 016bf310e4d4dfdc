"""Reading a network and its attributes, however they were saved."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.formats import graphs, sparse
from pipeline.preprocess.read.formats.detect import may_hold_attributes, read_rows
from pipeline.preprocess.read.joining.assemble import join
from pipeline.preprocess.read.joining.node_table import read_node_table, require_columns
from pipeline.preprocess.read.joining.pair_files import read_covariate
from pipeline.preprocess.read.meaning.no_alter import drop_gaps
from pipeline.preprocess.read.meaning.other_columns import question_columns
from pipeline.preprocess.read.meaning.relations import confirm_relation, select_rows
from pipeline.preprocess.read.meaning.weights import apply_weights
from pipeline.preprocess.read.meaning.yes_no_column import read_tie_column
from pipeline.preprocess.read.records import EdgeTable, NodeTable

__all__ = [
    "EdgeTable",
    "NodeTable",
    "join",
    "network_from_object",
    "read_covariate",
    "read_edges",
    "read_for_targets",
    "read_network",
    "read_nodes",
    "read_without_ties",
]


def read_edges(settings: NetworkSettings) -> EdgeTable:
    """The ties in the file `settings.edges`."""
    if settings.edges is None:
        raise InputError("network.edges must name the file of ties.")
    return _as_ties(_rows_of(settings.edges, settings), settings)


def read_nodes(settings: NetworkSettings, columns: Sequence[str]) -> NodeTable | None:
    """The ids and the named attributes in the files `settings.nodes`; None if there are none."""
    if not settings.node_files:
        return None
    nodes = read_node_table(settings.node_files, settings, columns)
    # A mistyped name need not wait for a long list of ties to be read.
    lacking = not all(any(c in file.attributes for file in nodes.files) for c in columns)
    if lacking and settings.edges and not may_hold_attributes(settings.edges, settings):
        require_columns(columns, nodes.files)
    return nodes


def read_network(settings: NetworkSettings, columns: Sequence[str]) -> Network:
    nodes = read_nodes(settings, columns)
    return join(read_edges(settings), nodes, settings, columns)


def read_without_ties(
    settings: NetworkSettings, columns: Sequence[str], n_first_mode: int = 0
) -> Network:
    """The nodes of `settings.nodes` alone, for a simulation to tie."""
    return _untied(_node_table(None, settings, columns), settings, columns, n_first_mode)


def read_for_targets(
    obj: Any, nodes: Any, settings: NetworkSettings, columns: Sequence[str]
) -> Network:
    """As `network_from_object`, but the network may have no ties, or be None."""
    table = _node_table(nodes, settings, columns)
    if obj is not None:
        rows = _rows_of(_as_path(obj), settings)
        return join(_as_ties(rows, settings) if len(rows.ends) else rows, table, settings, columns)
    if not table.files:
        raise InputError("model.target_stats needs a table of the nodes: set network.nodes.")
    if settings.directed is None:
        raise InputError(
            "With no network to tell by, say whether ties have a direction: set network.directed "
            "to true or false."
        )
    return _untied(table, settings, columns)


def _untied(
    nodes: NodeTable, settings: NetworkSettings, columns: Sequence[str], n_first_mode: int = 0
) -> Network:
    first = nodes.files[0]
    named = settings.id is not False and bool(first.id_columns)
    ids = pd.unique(first.id_columns[0].ids) if named else np.arange(1, first.n_rows + 1)
    no_ties = np.zeros((0, 2), np.int32)
    edges = EdgeTable(first.places, ids, no_ties, declared=True, n_first_mode=n_first_mode)
    return join(edges, nodes, settings, columns)


def network_from_object(
    obj: Any, nodes: Any, settings: NetworkSettings, columns: Sequence[str]
) -> Network:
    """A network from a path, a pandas edge list, a networkx or igraph graph, or a matrix.

    `nodes` is a path, a DataFrame, a list of these, or None for `settings.nodes`.
    """
    table = _node_table(nodes, settings, columns)
    return join(_as_ties(_rows_of(_as_path(obj), settings), settings), table, settings, columns)


def _node_table(nodes: Any, settings: NetworkSettings, columns: Sequence[str]) -> NodeTable:
    sources = settings.node_files if nodes is None else nodes
    sources = [_as_path(item) for item in (sources if isinstance(sources, list) else [sources])]
    for source in sources:
        if not isinstance(source, Path | pd.DataFrame):
            raise InputError(f"nodes must be a path or a DataFrame, not {type(source).__name__}.")
    return read_node_table(sources, settings, columns)


def _as_path(obj: Any) -> Any:
    return Path(obj).expanduser() if isinstance(obj, str | os.PathLike) else obj


def _as_ties(rows: EdgeTable, settings: NetworkSettings) -> EdgeTable:
    edges = _with_ties(rows)
    edges = _with_ties(read_tie_column(drop_gaps(select_rows(edges, settings), settings), settings))
    confirm_relation(edges, settings)
    question_columns(edges, settings)
    edges = apply_weights(edges, settings)
    if not len(edges.ends):
        raise InputError(f"{edges.places.name} holds no observed ties.")
    return replace(edges, tie_columns=())


def _with_ties(edges: EdgeTable) -> EdgeTable:
    if not len(edges.ends):
        which = f" of the relation {edges.relation!r}" if edges.relation else ""
        raise InputError(f"{edges.places.name} holds no ties{which}.")
    return edges


def _rows_of(obj: Any, settings: NetworkSettings) -> EdgeTable:
    if isinstance(obj, Path | pd.DataFrame):
        return read_rows(obj, settings)
    # By the class's modules, so that no library is imported just to ask.
    libraries = {cls.__module__.partition(".")[0] for cls in type(obj).__mro__}
    if "networkx" in libraries and hasattr(obj, "is_directed"):
        return graphs.from_networkx(obj, settings, "The graph", numbered=False)
    if "igraph" in libraries and hasattr(obj, "get_edgelist"):
        return graphs.from_igraph(obj, settings)
    if hasattr(obj, "tocoo") or isinstance(obj, np.ndarray):
        return sparse.from_sparse(obj, settings, "The matrix", first_id=0)
    raise InputError(
        "The network must be a path, a pandas edge list, a networkx or igraph graph, or a scipy "
        f"sparse matrix, not {type(obj).__name__}."
    )
