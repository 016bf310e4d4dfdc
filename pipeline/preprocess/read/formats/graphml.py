"""GraphML and GML, which networkx reads."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from pipeline.config.network import NetworkSettings
from pipeline.config.text import too_deep
from pipeline.preprocess.read.formats.graphs import from_networkx
from pipeline.preprocess.read.formats.xml_tree import read_xml
from pipeline.preprocess.read.meaning.relations import choose_relation
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.source import reading_as, whole_text

_NAMESPACE = "{http://graphml.graphdrawing.org/xmlns}"


def read_graphml(path: Path, settings: NetworkSettings) -> EdgeTable:
    import networkx as nx

    notices: list[str] = []
    root, relation = read_xml(path, "GraphML", settings, notices), None
    for element in root.iter():
        if not element.tag.startswith("{"):
            element.tag = _NAMESPACE + element.tag
        element.text = element.text and element.text.strip()
    root[:0] = root.findall("{*}graph/{*}key")  # Gephi accepts them inside the graph
    # Of several graphs, networkx would read the first with no word.
    if len(graphs := root.findall("{*}graph")) > 1:
        titles = [graph.get("id", "") for graph in graphs]
        index = choose_relation(path, titles, settings)
        chosen, relation = graphs.pop(index), titles[index]
        nodes = {node.get("id"): node for g in (*graphs, chosen) for node in g.findall("{*}node")}
        chosen[:] = [*nodes.values(), *chosen.findall("{*}edge")]
        root[:] = [element for element in root if element not in graphs]
    text = ElementTree.tostring(root, "unicode")
    graph = _parsed(path, "GraphML", lambda: nx.parse_graphml(text, force_multigraph=True))
    # igraph numbers its nodes, and makes their names an attribute.
    numbered = list(graph) == [f"n{i}" for i in range(len(graph))]
    edges = from_networkx(graph, settings, str(path), numbered)
    return replace(edges, relation=relation, warnings=notices)


def read_gml(path: Path, settings: NetworkSettings) -> EdgeTable:
    import networkx as nx

    notices: list[str] = []
    # Repeated ties are counted later; networkx would refuse them.
    text = re.sub(r"(?m)^[ \t]*multigraph\s+\d", "", whole_text(path, settings.encoding, notices))
    text = re.sub(r"(?m)(^|\s)graph\s*\[", r"\1graph [ multigraph 1 ", text, count=1)
    text = re.sub(r"(?mi)(?<=[ \t])([+-]?inf|nan)$", lambda found: found[0].upper(), text)
    graph = _parsed(path, "GML", lambda: nx.parse_gml(text, label=None))
    return replace(from_networkx(graph, settings, str(path), numbered=True), warnings=notices)


def _parsed(path: Path, kind: str, parse: Callable[[], Any]) -> Any:
    with reading_as(kind, path), warnings.catch_warnings(action="ignore"):
        try:
            graph = parse()
        except RecursionError:
            raise too_deep(path) from None
        for _, values in graph.nodes(data=True):
            values.update(graph.graph.get("node_default", {}) | values)
        for *_, values in graph.edges(data=True):
            values.update(graph.graph.get("edge_default", {}) | values)
    return graph
