"""Reading a network and its attributes, however they were saved."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.config.network import NetworkSettings, flattened
from pipeline.errors import InputError
from pipeline.preprocess.network import Network
from pipeline.preprocess.read.formats.detect import may_hold_attributes
from pipeline.preprocess.read.formats.objects import rows_of
from pipeline.preprocess.read.joining import assemble
from pipeline.preprocess.read.joining.node_table import read_node_table, require_columns, untied
from pipeline.preprocess.read.meaning.ties import as_ties
from pipeline.preprocess.read.records import EdgeTable, NodeTable
from pipeline.preprocess.read.several.covariates import read_covariate
from pipeline.preprocess.read.several.joining import join_each
from pipeline.preprocess.read.several.sources import as_path, is_collection, members_of, opened
from pipeline.preprocess.read.several.ties import Several, of_long_file, of_members
from pipeline.preprocess.read.values import spell

__all__ = [
    "EdgeTable",
    "NodeTable",
    "Several",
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


def read_edges(
    settings: NetworkSettings, obj: Any = None, series: bool = False
) -> EdgeTable | Several:
    """The ties in a path or an object, or else in `settings.edges`. Several may be a `series`."""
    if (source := settings.edges if obj is None else obj) is None:
        raise InputError("network.edges must name the file of ties.")
    source = opened(source, settings)
    if (members := members_of(source, settings.relation)) is not None:
        return of_members(members, source, settings, series)
    rows = rows_of(source, settings)
    return of_long_file(rows, settings, series) if settings.by else as_ties(rows, settings)


def read_nodes(settings: NetworkSettings, columns: Sequence[str]) -> NodeTable | None:
    """The ids and the named attributes in the files `settings.nodes`; None if there are none."""
    if not settings.node_files:
        return None
    nodes = node_table_of(None, settings, columns)
    # A mistyped name need not wait for a long list of ties to be read.
    lacking = not all(any(c in file.attributes for file in nodes.files) for c in columns)
    ties = settings.edge_files
    if lacking and ties and not may_hold_attributes(ties[0], settings):
        require_columns(columns, nodes.files)
    return nodes


def join(
    edges: EdgeTable | Several,
    nodes: NodeTable | None,
    settings: NetworkSettings,
    columns: Sequence[str],
) -> Network:
    """The network, or several as one, with the attributes named in `columns`."""
    if isinstance(edges, Several):
        return join_each(edges, nodes or NodeTable([]), settings, columns)
    of_several = {
        "network.network_attributes": settings.network_attributes,
        "A dict of node tables": nodes and any(isinstance(file.key, str) for file in nodes.files),
    }
    for what in filter(of_several.get, of_several):
        raise InputError(f"{what} is for several networks, but {edges.places.name} is one.")
    return assemble.join(edges, nodes, settings, columns)


def read_network(
    settings: NetworkSettings, columns: Sequence[str], series: bool = False
) -> Network:
    nodes = read_nodes(settings, columns)
    return join(read_edges(settings, None, series), nodes, settings, columns)


def read_without_ties(
    settings: NetworkSettings, columns: Sequence[str], n_first_mode: int = 0
) -> Network:
    """The nodes of `settings.nodes` alone, for a simulation to tie."""
    return _untied(node_table_of(None, settings, columns), settings, columns, n_first_mode)


def read_for_targets(
    obj: Any, nodes: Any, settings: NetworkSettings, columns: Sequence[str]
) -> Network:
    """As `network_from_object`, but the network may have no ties, or be None."""
    if is_collection(obj) or settings.by:
        raise InputError("model.target_stats is for one network, and several were given.")
    table = node_table_of(nodes, settings, columns)
    if obj is not None:
        rows = rows_of(as_path(obj), settings)
        return join(as_ties(rows, settings) if len(rows.ends) else rows, table, settings, columns)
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
    if settings.by:
        raise InputError("network.by needs network.edges, though its networks may have no ties.")
    return join(untied(nodes.files[0], settings, n_first_mode), nodes, settings, columns)


def network_from_object(
    obj: Any, nodes: Any, settings: NetworkSettings, columns: Sequence[str], series: bool = False
) -> Network:
    """A network from a path, a pandas edge list, a graph or a matrix, or a list or dict of these.

    `nodes` is a path, a DataFrame, a list or dict of these, or None for `settings.nodes`.
    """
    table = node_table_of(nodes, settings, columns)
    return join(read_edges(settings, obj, series), table, settings, columns)


def node_table_of(nodes: Any, settings: NetworkSettings, columns: Sequence[str]) -> NodeTable:
    given: Any = settings.nodes if nodes is None else nodes
    items: dict[Any, Any] = dict(enumerate(given if is_collection(given) else [given]))
    if isinstance(given, Mapping):
        items = {spell(name): item for name, item in given.items()}
    keyed = [(key, as_path(source)) for key, item in items.items() for source in flattened(item)]
    for _, source in keyed:
        if not isinstance(source, Path | pd.DataFrame):
            raise InputError(f"nodes must be a path or a DataFrame, not {type(source).__name__}.")
    table = read_node_table([source for _, source in keyed], settings, columns)
    files = [replace(file, key=key) for file, (key, _) in zip(table.files, keyed, strict=True)]
    return replace(table, files=files)
