"""Gephi's GEXF. networkx's reader refuses arcs among edges, and drops each edge's kind."""

from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read.formats.graphs import Graph, by_name, from_graph
from pipeline.preprocess.read.formats.xml_tree import read_xml
from pipeline.preprocess.read.meaning.direction import with_kinds
from pipeline.preprocess.read.meaning.relations import choose_relation, refuse_times
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.values import examples

_TIMES = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}


def read_gexf(path: Path, settings: NetworkSettings) -> EdgeTable:
    warnings: list[str] = []
    graph = read_xml(path, "GEXF", settings, warnings).find("{*}graph")
    if graph is None:
        raise InputError(f"{path} cannot be read as GEXF: it has no <graph>.")
    nodes, ties = graph.findall(".//{*}node"), graph.findall(".//{*}edge")
    kinds, relation = list(dict.fromkeys(tie.get("kind", "") for tie in ties)), None
    if len(kinds) > 1 or any(kinds):
        relation = kinds[choose_relation(path, kinds, settings)]
        ties = [tie for tie in ties if tie.get("kind", "") == relation]
    if len({_times(part) for whole in (*nodes, *ties) for part in whole.iter()} - {()}) > 1:
        refuse_times(str(path), settings)
    ids = [node.get("id", "") for node in nodes]
    position = {node: index for index, node in enumerate(ids)}
    if len(position) < len(ids):
        twice = (node for index, node in enumerate(ids) if position[node] != index)
        raise InputError(f"{path} declares the node {examples(twice, 1)} twice.")
    ends = [tie.get(end, "") for tie in ties for end in ("source", "target")]
    if unknown := [end for end in dict.fromkeys(ends) if end not in position]:
        raise InputError(f"{path} has ties of nodes that it does not declare: {examples(unknown)}.")
    parts = Graph(
        str(path),
        ids,
        [position[end] for end in ends],
        None,
        _attributes(graph, "node", nodes, ("label",)),
        _attributes(graph, "edge", ties, ("weight", "label")),
    )
    edges = replace(from_graph(parts, settings), relation=relation, warnings=warnings)
    default = graph.get("defaultedgetype", "undirected")
    return with_kinds(edges, np.array([t.get("type", default) != "directed" for t in ties], bool))


def _times(element: Element) -> tuple[tuple[str, str], ...]:
    return tuple(sorted(item for item in element.items() if item[0] in _TIMES))


def _attributes(
    graph: Element, owner: str, elements: list[Element], own: tuple[str, ...]
) -> dict[str, list]:
    titles, defaults = {}, {}
    for attribute in graph.findall(f"{{*}}attributes[@class='{owner}']/{{*}}attribute"):
        titles[attribute.get("id")] = title = attribute.get("title") or attribute.get("id")
        if (default := attribute.findtext("{*}default")) is not None:
            defaults[title] = default
    records = []
    for element in elements:
        record = defaults | {key: element.get(key) for key in own if key in element.attrib}
        for value in element.findall("{*}attvalues/{*}attvalue") + element.findall("{*}attvalue"):
            key = value.get("for", value.get("id"))
            record[titles.get(key, key)] = value.get("value")
        records.append(record)
    return by_name(records)
