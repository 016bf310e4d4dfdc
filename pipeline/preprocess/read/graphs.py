"""Networks that another library holds or reads: networkx, igraph and scipy."""

import codecs
import io
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError, did_you_mean
from pipeline.preprocess.read.ids import as_ids, check_declared_size
from pipeline.preprocess.read.matrix import from_cells
from pipeline.preprocess.read.records import UNOBSERVED, EdgeTable
from pipeline.preprocess.read.source import decode_lines, line_blocks, open_bytes
from pipeline.preprocess.read.table import Places, fold
from pipeline.preprocess.read.values import as_texts, examples
from pipeline.preprocess.read.weights import to_weights

_TITLES = {"graphml": "GraphML", "gml": "GML"}


def read_graphml(path: Path, settings: NetworkSettings) -> EdgeTable:
    return read_graph_file(path, "graphml", settings)


def read_gml(path: Path, settings: NetworkSettings) -> EdgeTable:
    return read_graph_file(path, "gml", settings)


def read_graph_file(path: Path, kind: str, settings: NetworkSettings) -> EdgeTable:
    """A GraphML or GML file."""
    import networkx as nx

    notices: list[str] = []
    try:
        with warnings.catch_warnings(action="ignore"):
            if kind == "graphml":
                with open_bytes(path) as stream:
                    content = stream.read()
                # Saving as "Unicode" leaves the declared encoding wrong.
                if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
                    content = re.sub(r"<\?xml.*?\?>", "", content.decode("utf-16")).encode()
                graph = nx.parse_graphml(content.lstrip(), force_multigraph=True)
            else:
                text = "\n".join(_lines(path, settings, notices))
                # Repeated ties are counted later; networkx would refuse them.
                text = re.sub(r"(?m)^\s*multigraph\s+\d", "", text)
                text = re.sub(r"(?m)(^|\s)graph\s*\[", r"\1graph [ multigraph 1 ", text, count=1)
                graph = nx.parse_gml(text, label=None)
    except InputError:
        raise
    except Exception as error:  # its parsers let many kinds through
        raise InputError(f"{path} cannot be read as {_TITLES[kind]}: {error}") from None
    for _, values in graph.nodes(data=True):
        for key, value in graph.graph.get("node_default", {}).items():
            values.setdefault(key, value)
    for *_, values in graph.edges(data=True):
        for key, value in graph.graph.get("edge_default", {}).items():
            values.setdefault(key, value)
    # GML numbers its nodes, and so does igraph in GraphML: their names are attributes.
    numbered = kind == "gml" or list(graph) == [f"n{i}" for i in range(len(graph))]
    edges = from_networkx(graph, settings, str(path), numbered)
    edges.warnings.extend(notices)
    return edges


def _lines(path: Path, settings: NetworkSettings, notices: list[str]) -> list[str]:
    blocks = line_blocks(path, settings.encoding)
    return [line for block in blocks for line in decode_lines(block, path, notices)]


def from_networkx(graph: Any, settings: NetworkSettings, name: str, numbered: bool) -> EdgeTable:
    position = {node: index for index, node in enumerate(graph)}
    ties = list(graph.edges(data=True))
    return _from_graph(
        name,
        list(position),
        [(position[source], position[target]) for source, target, _ in ties],
        _by_name([values for _, values in graph.nodes(data=True)]),
        _by_name([values for *_, values in ties]),
        graph.is_directed(),
        numbered,
        settings,
    )


def from_igraph(graph: Any, settings: NetworkSettings) -> EdgeTable:
    return _from_graph(
        "The graph",
        list(range(graph.vcount())),
        graph.get_edgelist(),
        {key: graph.vs[key] for key in graph.vs.attributes()},
        {key: graph.es[key] for key in graph.es.attributes()},
        graph.is_directed(),
        True,
        settings,
    )


def _by_name(records: list[dict]) -> dict[str, list]:
    keys = dict.fromkeys(key for record in records for key in record)
    return {str(key): [record.get(key) for record in records] for key in keys}


def _from_graph(
    name: str,
    nodes: list,
    ties: list[tuple[int, int]],
    of_nodes: dict[str, list],
    of_ties: dict[str, list],
    directed: bool,
    numbered: bool,
    settings: NetworkSettings,
) -> EdgeTable:
    ids = own_ids = as_ids(nodes)
    if len(set(ids.tolist())) < len(ids):
        raise InputError(f"{name} has different nodes that are written alike, such as 1 and '1'.")
    names = [
        as_ids(of_nodes[key]) for key in ("name", "_nx_name", "label", "id") if key in of_nodes
    ]
    names = [labels for labels in names if len(set(labels.tolist()) - {""}) == len(labels)]
    other_ids = names[0] if names else None
    if numbered and names:
        ids, other_ids = names[0], own_ids
    wanted = ("weight", "value") if settings.weight is None else (fold(str(settings.weight)),)
    key = next((key for choice in wanted for key in of_ties if fold(key) == choice), None)
    if key is None and settings.weight is not None:
        hint = did_you_mean(str(settings.weight), of_ties)
        raise InputError(f"network.weight: the ties have no {examples([settings.weight])}.{hint}")
    weights = None
    if key is not None:
        cells = as_texts([1 if value is None else value for value in of_ties[key]])
        weights = to_weights(cells, settings.decimal, f"{name}: {key!r}")
    ends = np.array(ties, np.int32).reshape(-1, 2)
    return EdgeTable(
        Places(name, "tie", [range(1, len(ends) + 1)]),
        ids,
        ends,
        weights,
        declared=True,
        other_ids=other_ids,
        directed=directed,
        attributes={key: pa.chunked_array([as_texts(cells)]) for key, cells in of_nodes.items()},
        notes=[f"{name}: {len(ids):,} nodes and {len(ends):,} ties."],
    )


def read_matrix_market(path: Path, settings: NetworkSettings) -> EdgeTable:
    from scipy.io import mminfo, mmread

    text = b"".join(line_blocks(path, settings.encoding)).lstrip()
    try:
        rows, columns, entries, _, _, symmetry = mminfo(io.BytesIO(text))
        check_declared_size(max(rows, columns), path)
        if entries > 2 * len(text):
            raise ValueError(f"it declares {entries:,} entries, more than it holds")
        matrix = mmread(io.BytesIO(text))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read as Matrix Market: {error}") from None
    return from_sparse(matrix, settings, str(path), first_id=1, symmetric=symmetry == "symmetric")


def from_sparse(
    matrix: Any, settings: NetworkSettings, name: str, first_id: int, symmetric: bool = False
) -> EdgeTable:
    """An adjacency matrix, or with two modes an incidence matrix. A stored 0 is no tie."""
    from scipy.sparse import coo_array

    if len(matrix.shape) != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must have two dimensions and hold real numbers.")
    rows, columns = matrix.shape
    check_declared_size(max(rows, columns), name)
    if rows != columns and not settings.bipartite:
        raise InputError(
            f"{name} has {rows:,} rows and {columns:,} columns. An adjacency matrix is square; "
            "for two modes, set network.bipartite = true."
        )
    if isinstance(matrix, np.ma.MaskedArray):
        matrix = np.ma.filled(matrix.astype(float), np.nan)
    entries = coo_array(matrix)
    tied = entries.data != 0
    if symmetric:
        tied &= entries.row >= entries.col
    values = entries.data[tied].astype(np.float64)
    values[np.isnan(values)] = UNOBSERVED
    ids = np.arange(rows) + first_id
    two_sets = settings.bipartite and not symmetric
    if two_sets:
        ids = np.concatenate([ids, np.arange(columns) + first_id])
    cells = np.column_stack([entries.row[tied], entries.col[tied]])
    edges = from_cells(Places(name), ids, cells, values, rows * two_sets)
    edges.notes.append(
        f"{name}: a {rows:,} × {columns:,} matrix, rows sending, numbered from {first_id}."
    )
    return replace(edges, directed=False) if symmetric else edges
