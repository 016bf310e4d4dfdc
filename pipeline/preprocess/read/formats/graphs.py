"""A graph with attributes on its nodes and ties, such as networkx and igraph hold."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError, did_you_mean
from pipeline.preprocess.read.headers import may_be_weight
from pipeline.preprocess.read.ids import as_ids
from pipeline.preprocess.read.meaning.other_columns import as_signs
from pipeline.preprocess.read.meaning.relations import MOST_KINDS, tie_column
from pipeline.preprocess.read.meaning.weights import na_is_unobserved, tie_values
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.table import Places, fold
from pipeline.preprocess.read.values import as_texts, examples, is_word, spell

_NAMES = ("vertex.names", "name", "_nx_name", "label", "id")


@dataclass(frozen=True)
class Graph:
    name: str
    nodes: list
    ties: Any  # pairs of positions in `nodes`
    directed: bool | None
    of_nodes: dict[str, list] = field(default_factory=dict)
    of_ties: dict[str, list] = field(default_factory=dict)
    numbered: bool = False  # `nodes` only count them, so a name makes the better id


def by_name(records: list[dict]) -> dict[str, list]:
    keys = dict.fromkeys(key for record in records for key in record)
    return {str(key): [record.get(key) for record in records] for key in keys}


def single_values(attributes: dict) -> dict[str, str]:
    """Those of a graph's own attributes that are one number or one text."""
    return {str(key): spell(value) for key, value in attributes.items() if np.isscalar(value)}


def from_networkx(graph: Any, settings: NetworkSettings, name: str, numbered: bool) -> EdgeTable:
    position = {node: index for index, node in enumerate(graph)}
    ties = list(graph.edges(data=True))
    if graph.is_multigraph():  # its keys may name relations
        keyed = graph.edges(keys=True, data=True)
        ties = [(a, b, {"key": key, **v} if isinstance(key, str) else v) for a, b, key, v in keyed]
    parts = Graph(
        name,
        list(position),
        [(position[source], position[target]) for source, target, _ in ties],
        graph.is_directed(),
        by_name([values for _, values in graph.nodes(data=True)]),
        by_name([values for *_, values in ties]),
        numbered,
    )
    return replace(from_graph(parts, settings), about=single_values(graph.graph))


def from_igraph(graph: Any, settings: NetworkSettings) -> EdgeTable:
    parts = Graph(
        "The graph",
        list(range(graph.vcount())),
        graph.get_edgelist(),
        graph.is_directed(),
        {key: graph.vs[key] for key in graph.vs.attributes()},
        {key: graph.es[key] for key in graph.es.attributes()},
        numbered=True,
    )
    about = single_values({key: graph[key] for key in graph.attributes()})
    return replace(from_graph(parts, settings), about=about)


def from_graph(graph: Graph, settings: NetworkSettings) -> EdgeTable:
    name, of_nodes = graph.name, graph.of_nodes
    ids = own_ids = as_ids(graph.nodes)
    if len(set(ids.tolist())) < len(ids):
        raise InputError(f"{name} has different nodes that are written alike, such as 1 and '1'.")
    if ids.dtype == object and "" in ids:
        raise InputError(f"{name} has a node without an id.")
    names = [as_ids(of_nodes[key]) for key in _NAMES if key in of_nodes]
    names = [labels for labels in names if len(set(labels.tolist()) - {""}) == len(labels)]
    other_ids = names[0] if names else None
    if graph.numbered and names:
        ids, other_ids = names[0], own_ids
    ends = np.array(graph.ties, np.int32).reshape(-1, 2)
    weight, weights = _weight_key(graph, settings), None
    if weight is not None:
        cells = as_texts([1 if value is None else value for value in graph.of_ties[weight]])
        cells = pc.if_else(pc.equal(cells, ""), "NA", cells)
        weights = tie_values(cells, settings, f"{name}: {weight!r}", na_is_unobserved(settings))
    columns, unread = [], []
    for key, values in graph.of_ties.items():
        column = tie_column(key, cells := as_texts(values))
        numeric = len(column.levels) > 1 and not any(map(is_word, column.levels))
        if key != weight and numeric and may_be_weight(fold(key)):
            unread.append(key)
        if len(column.levels) <= MOST_KINDS or fold(key) in map(fold, settings.where):
            columns.append(replace(column, is_weight=key == weight))
        elif key in unread:
            signs = as_signs(cells.dictionary_encode()).dictionary_decode()
            columns.append(replace(tie_column(key, signs), signs_only=True))
    return EdgeTable(
        Places(name, "tie", [range(1, len(ends) + 1)]),
        ids,
        ends,
        weights,
        declared=True,
        other_ids=other_ids,
        directed=graph.directed,
        tie_columns=tuple(columns),
        unread=tuple(unread),
        attributes={key: pa.chunked_array([as_texts(cells)]) for key, cells in of_nodes.items()},
        notes=[f"{name}: {len(ids):,} nodes and {len(ends):,} ties."],
    )


def _weight_key(graph: Graph, settings: NetworkSettings) -> str | None:
    wanted = ("weight", "value") if settings.weight is None else (fold(str(settings.weight)),)
    key = next((key for choice in wanted for key in graph.of_ties if fold(key) == choice), None)
    if key is None and settings.weight is not None:
        hint = did_you_mean(str(settings.weight), graph.of_ties)
        raise InputError(f"network.weight: the ties have no {examples([settings.weight])}.{hint}")
    return key
