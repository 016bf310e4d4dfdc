"""One small network, and ways to save and read it."""

import io
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from pipeline.config.network import NetworkSettings
from pipeline.preprocess.encode import encode
from pipeline.preprocess.read import read_network

FIXTURES = Path(__file__).with_name("fixtures")
NAMES = ["Ann", "Bob", "José", "NA", "Null", "Zoë"]  # in order; the last has no ties
NUMBERS = [2, 3, 5, 10, 11, 100000]
ARCS = [(0, 1), (0, 2), (1, 0), (2, 3), (3, 0), (4, 1), (4, 2)]
AGES = [21.5, 30.0, None, 44.25, 19.0, 60.0]
GROUPS = ["x", "é", "x", None, "é", "z"]


def ties(ids):
    """The ties in an order that is not the network's."""
    return [(ids[i], ids[j]) for i, j in ARCS[3:] + ARCS[:3]]


def people(ids, missing="NA"):
    rows = zip(ids, AGES, GROUPS, strict=True)
    return [tuple(missing if cell is None else cell for cell in row) for row in rows][::-1]


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def frame(rows):
    return pd.DataFrame(rows[1:], columns=rows[0])


def workbook(sheets, **options):
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as writer:
        for name, rows in sheets.items():
            frame(rows).to_excel(writer, sheet_name=name, **options)
    return content.getvalue()


def networkx_graph():
    graph = nx.DiGraph(ties(NAMES))
    for name, *cells in people(NAMES, None):
        graph.add_node(
            name, **{k: v for k, v in zip(("age", "group"), cells, strict=True) if v is not None}
        )
    return graph


def save(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(folder, edges, nodes=None, columns=(), **keys):
    """Read a network from the contents of its files."""
    keys["edges"] = save(folder, "edges.txt", edges)
    if isinstance(nodes, list):
        keys["nodes"] = [save(folder, f"nodes{i}.txt", text) for i, text in enumerate(nodes)]
    elif nodes is not None:
        keys["nodes"] = save(folder, "nodes.txt", nodes)
    return read_network(NetworkSettings(**keys), columns)


def pairs(network):
    return [tuple(pair) for pair in network.ids[network.arcs].tolist()]


def assert_ties(network, ids):
    assert network.ids.tolist() == list(ids)
    assert network.arcs.dtype == np.int32
    assert network.arcs.tolist() == [list(arc) for arc in ARCS]


def assert_attributes(network):
    ages = encode(network, "age", "continuous").values
    np.testing.assert_array_equal(ages, np.array(AGES, float))
    groups = encode(network, "group", "categorical")
    assert groups.levels == ["x", "z", "é"]
    np.testing.assert_array_equal(groups.values, [0, 2, 0, np.nan, 2, 1])


def unobserved(network):
    return [tuple(pair) for pair in network.ids[network.unobserved].tolist()]
