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
from pipeline.preprocess.read.formats.detect import may_hold_attributes
from pipeline.preprocess.read.formats.objects import rows_of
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
    "node_table_of",
    "read_covariate",
    "read_edges",
    "read_for_targets",
    "read_network",
    "read_nodes",
    "read_without_ties",
]


def read_edges(settings: NetworkSettings, obj: Any = None) -> EdgeTable:
    """The ties in a path or an object, or else in the file `settings.edges`."""
    if (source := settings.edges if obj is None else _as_path(obj)) is None:
        raise InputError("network.edges must name the file of ties.")
    return _as_ties(rows_of(source, settings), settings)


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
    return _untied(node_table_of(None, settings, columns), settings, columns, n_first_mode)


def read_for_targets(
    obj: Any, nodes: Any, settings: NetworkSettings, columns: Sequence[str]
) -> Network:
    """As `network_from_object`, but the network may have no ties, or be None."""
    table = node_table_of(nodes, settings, columns)
    if obj is not None:
        rows = rows_of(_as_path(obj), settings)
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
    table = node_table_of(nodes, settings, columns)
    return join(read_edges(settings, obj), table, settings, columns)


def node_table_of(nodes: Any, settings: NetworkSettings, columns: Sequence[str]) -> NodeTable:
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
