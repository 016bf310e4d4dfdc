"""JSON with a list of nodes and a list of links, as D3, networkx and Cytoscape write it."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.config.network import NetworkSettings
from pipeline.config.text import check_depth, too_deep
from pipeline.errors import InputError
from pipeline.preprocess.read.formats.graphs import Graph, by_name, from_graph
from pipeline.preprocess.read.headers import named_ends
from pipeline.preprocess.read.meaning.direction import with_kinds
from pipeline.preprocess.read.records import EdgeTable
from pipeline.preprocess.read.source import whole_text
from pipeline.preprocess.read.table import fold
from pipeline.preprocess.read.values import examples, spell

_ID_KEYS = ("id", "key", "name", "label")
_NETWORKX = (("nodes", dict), ("adjacency", list))


def read_node_link(path: Path, settings: NetworkSettings) -> EdgeTable:
    warnings: list[str] = []
    try:
        text = whole_text(path, settings.encoding, warnings)
        content = json.loads(re.sub(r"(?m)^[ \t]*(//|#|%|/\*).*", "", text))  # lines of comment
        check_depth(content, path)
        json.dumps(content, ensure_ascii=False).encode()  # refuses half of an escaped character
        graph = _graph_in(content, path)
        nodes = _records(graph.get("nodes", []), "nodes", path)
        links = _records(graph.get("links", graph.get("edges", [])), "links", path)
        edges = from_graph(_joined(nodes, links, _is_directed(graph), path, settings), settings)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        raise InputError(f"{path} cannot be read as JSON: {error}") from None
    edges = replace(edges, warnings=warnings)
    stated = [_is_directed(link) for link in links]
    if any(way is not None for way in stated):
        ways = [edges.directed if way is None else way for way in stated]
        edges = with_kinds(edges, np.array([way is False for way in ways]))
    return edges


def _graph_in(content: Any, path: Path) -> dict:
    if isinstance(content, list):
        return {"links": content}
    for graph in (content, content.get("elements"), content.get("graph")):
        if isinstance(graph, dict) and graph.keys() & {"links", "edges"}:
            return graph
    if isinstance(elements := content.get("elements"), list):  # Cytoscape's, in one list
        records = _records(elements, "links", path)
        links = [record for record in records if "source" in record]
        return {"nodes": [record for record in records if "source" not in record], "links": links}
    if "adjacency" in content and all(_is_list_of(content.get(k), t) for k, t in _NETWORKX):
        rows = zip(content["nodes"], content["adjacency"], strict=True)
        ties = [(node, alter) for node, row in rows for alter in _records(row, "links", path)]
        links = [{**to, "source": node.get("id"), "target": to.get("id")} for node, to in ties]
        return content | {"links": links}
    if _are_lists_of_alters(content):
        links = [{"source": ego, "target": to} for ego, row in content.items() for to in row]
        nodes = dict.fromkeys([*content, *(spell(link["target"]) for link in links)])
        return {"nodes": list(nodes), "links": links}
    raise InputError(
        f'{path} is JSON, but has no "links" or "edges". Its keys are {examples(content, 8)}.'
    )


def _is_list_of(items: Any, kind: Any) -> bool:
    return isinstance(items, list) and all(isinstance(item, kind) for item in items)


def _are_lists_of_alters(content: dict) -> bool:
    """Whether the lists name the keys, as in {"a": ["b"], "b": []}. Columns of a table do not."""
    if not all(_is_list_of(row, str | int) for row in content.values()):
        return False
    alters = [str(alter) for row in content.values() for alter in row]
    return 2 * sum(alter in content for alter in alters) > len(alters)


def _is_directed(record: dict) -> bool | None:
    for key, meaning in (("directed", True), ("undirected", False)):
        if isinstance(record.get(key), bool):
            return record[key] == meaning
    options = record.get("options")  # graphology's
    kind = options.get("type") if isinstance(options, dict) else None
    return {"directed": True, "undirected": False}.get(str(kind))


def _records(items: Any, what: str, path: Path) -> list[dict]:
    if what == "nodes" and isinstance(items, dict):
        items = [{**(v if isinstance(v, dict) else {}), "id": key} for key, v in items.items()]
    if not isinstance(items, list):
        raise InputError(f"{path}: the {what} must be a list.")
    records = []
    for number, item in enumerate(items, 1):
        if what == "nodes" and not isinstance(item, dict):
            item = {"id": item}
        elif isinstance(item, list) and len(item) in (2, 3):
            item = dict(zip(("source", "target", "weight"), item, strict=False))
        if not isinstance(item, dict):
            raise InputError(f"{path}: link {number} is neither an object nor a pair.")
        for key in ("data", "attributes", "metadata"):
            if isinstance(item.get(key), dict):
                item = item[key] | {k: v for k, v in item.items() if k != key}
        records.append(item)
    return records


def _joined(
    nodes: list[dict],
    links: list[dict],
    directed: bool | None,
    path: Path,
    settings: NetworkSettings,
) -> Graph:
    of_nodes, of_ties = by_name(nodes), by_name(links)
    ends = _ends(of_ties, path, settings) if links else []
    if not nodes:
        of_nodes = {"id": list(dict.fromkeys(map(spell, ends)))}
    count = len(nodes or of_nodes["id"])
    keys = [key for key in _ID_KEYS if key in of_nodes]
    for key in keys:
        position = {spell(node): index for index, node in enumerate(of_nodes[key])}
        if len(position) == count and all(spell(end) in position for end in ends):
            ids, ties = of_nodes.pop(key), [position[spell(end)] for end in ends]
            return Graph(str(path), ids, ties, directed, of_nodes, of_ties)
    # D3 may give an end as its position in the list of nodes, unless the ids are numbers too.
    numbered = any(isinstance(node, int) for node in of_nodes.get("id", []))
    if not numbered and all(type(end) is int and 0 <= end < count for end in ends):
        return Graph(str(path), list(range(count)), ends, directed, of_nodes, of_ties, True)
    known = set(map(spell, of_nodes[keys[0]])) if keys else set()
    if unknown := [end for end in dict.fromkeys(map(spell, ends)) if end not in known]:
        raise InputError(f"{path} has links of nodes that it does not list: {examples(unknown)}.")
    raise InputError(f"{path} lists two nodes with the same {keys[0]}.")


def _ends(of_ties: dict[str, list], path: Path, settings: NetworkSettings) -> list:
    """Each link's source and then its target. Their keys are taken out of `of_ties`."""
    keys = list(of_ties)
    columns = []
    for role, found in zip(("source", "target"), named_ends(list(map(fold, keys))), strict=True):
        key = str(getattr(settings, role) or (keys[found[0]] if found else role))
        if key not in of_ties:
            raise InputError(
                f"{path}: the links have no {key!r}, but {examples(keys, 8)}. Set network.{role}."
            )
        columns.append(of_ties.pop(key))
    ends = [end for pair in zip(*columns, strict=True) for end in pair]
    # Once D3 has drawn a network, its links hold the nodes themselves.
    ends = [
        next(filter(None, map(e.get, _ID_KEYS)), e.get("id")) if isinstance(e, dict) else e
        for e in ends
    ]
    if None in ends:
        raise InputError(f"{path}: link {ends.index(None) // 2 + 1} lacks one of its two ends.")
    return ends
