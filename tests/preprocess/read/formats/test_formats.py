"""Matrices, Pajek, graph files and Python objects."""

import io
import subprocess
import sys

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.encode import encode
from pipeline.preprocess.read import network_from_object, read_network
from tests.preprocess.read.files import (
    AGES,
    ARCS,
    GROUPS,
    NAMES,
    assert_attributes,
    assert_ties,
    lines,
    networkx_graph,
    pairs,
    people,
    read,
    save,
    ties,
)
from tests.references import ROOT, reference

MATRIX = np.zeros((6, 6), int)
MATRIX[tuple(np.transpose(ARCS))] = 1
FROM_ONE = list(range(1, 7))
LABELLED = pd.DataFrame(MATRIX, NAMES, NAMES)
COLUMNS = ["age", "group"]


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        (lines(MATRIX), FROM_ONE),
        (lines(MATRIX.astype(float), " "), FROM_ONE),
        (lines(MATRIX.astype(bool)), FROM_ONE),
        (lines(MATRIX * 3), FROM_ONE),
        (LABELLED.to_csv() + "Total,2,2,2,1,0,0\n", NAMES),
        (LABELLED.to_csv(), NAMES),
        (LABELLED.to_csv(index_label="name"), NAMES),
        (LABELLED.to_csv(index=False), NAMES),
        (LABELLED.to_csv(header=False), NAMES),
        (LABELLED.iloc[::-1].to_csv(), NAMES),
        (LABELLED.to_csv(sep=" ", index_label=False), NAMES),
        (LABELLED.to_csv().replace(",0", ","), NAMES),
        (pd.DataFrame(MATRIX).to_csv(), range(6)),
        (pd.DataFrame(MATRIX).to_csv(index=False), range(6)),
        (pd.DataFrame(MATRIX, FROM_ONE, [f"V{i}" for i in FROM_ONE]).to_csv(), FROM_ONE),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_adjacency_matrix(tmp_path, text, ids):
    assert_ties(read(tmp_path, text), ids)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\n1 0\n", r"network\.layout"),
        (lines(MATRIX[:4]), r"network\.layout"),
        ("0 2 3\n4 0 5\n6 7 0\n", r"network\.layout"),
        (LABELLED.to_csv() + "Dee,1,0,0,1,0,0\n", "matrix of 7 rows"),
        (",a,b,c\na,0,1,0\nb,0,0,?\nc,1,0,0\n", r"line 3: the matrix holds '\?'"),
        (",a,b,c\nb,0,1,0\na,0,0,1\nd,1,0,0\n", "differ in 'c', 'd'"),
    ],
)
def test_a_matrix_is_never_an_edge_list(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_layout_and_small_matrices(tmp_path):
    assert pairs(read(tmp_path, "0 1 0\n0 0 1\n1 0 0\n")) == [(1, 2), (2, 3), (3, 1)]
    assert pairs(read(tmp_path, ",a,b\na,0,1\nb,0,0\n")) == [("a", "b")]
    assert pairs(read(tmp_path, "0 1\n1 0\n", layout="edges")) == [(0, 1), (1, 0)]
    assert pairs(read(tmp_path, "0 1 1\n1 2 1\n2 0 1\n1 0 1\n")) == [(0, 1), (1, 0), (1, 2), (2, 0)]
    assert_ties(read(tmp_path, lines(MATRIX * 3 + 1), layout="matrix", min_weight=2), FROM_ONE)


def test_a_matrix_of_labels_alone(tmp_path):
    with pytest.raises(InputError, match="no values"):
        read(tmp_path, "a\nb\nc\n", layout="matrix", bipartite=True)


def test_a_matrix_longer_than_the_head(tmp_path):
    matrix = np.random.default_rng(2).random((230, 230)) < 0.02
    network = read(tmp_path, lines(matrix.astype(int)), loops=True)
    np.testing.assert_array_equal(network.arcs, np.argwhere(matrix))


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\nx,1,0,0\ny,1,0,1\n",
        "1 0 0\n1 0 1\n",
        "*Vertices 5 2\n*Edges\n1 3\n3 2\n2 5\n",
        "*Vertices 5 2\n*Matrix\n1 0 0\n1 0 1\n",
        "%%MatrixMarket matrix coordinate pattern general\n2 3 3\n1 1\n2 1\n2 3\n",
    ],
)
def test_two_modes(tmp_path, text):
    network = read(tmp_path, text, bipartite=True)
    assert (network.n_nodes, network.n_first_mode) == (5, 2)
    assert network.arcs.tolist() == [[0, 2], [1, 2], [1, 4]]
    with pytest.raises(InputError, match="bipartite = true"):
        read(tmp_path, text)


VERTICES = "*Vertices 6\n" + "".join(f'{i} "{n}" 0.1 0.2\n' for i, n in enumerate(NAMES[::-1], 1))
BACKWARDS = ties(FROM_ONE[::-1])


@pytest.mark.parametrize(
    "text",
    [
        VERTICES + "*Arcs\n" + lines(BACKWARDS, " "),
        "% note\n*Network x\n"
        + VERTICES
        + "*ARCS :1 likes\n\n"
        + lines(BACKWARDS, "\t")
        + "*Edges",
        VERTICES + "*Arcs\n" + lines(((*tie, 1.0, "c", "Blue") for tie in BACKWARDS), "  "),
        VERTICES + "*Arcs\n6 4\n4 3\n3 6\n% note\n2 5\n2 4\n*Edges\n5 6\n",
        VERTICES + "*Arcslist\n6 5 4\n5 6\n4 3\n3 6\n2 5 4\n",
        VERTICES + "*Matrix\n" + lines(MATRIX[::-1, ::-1], " "),
        (VERTICES + "*Arcs\n" + lines(BACKWARDS, " ")).replace("\n", "\r\n").encode("utf-16"),
    ],
    ids=range(7),
)
def test_pajek(tmp_path, text):
    network = read(tmp_path, text)
    assert_ties(network, NAMES)
    assert not network.warnings


@pytest.mark.parametrize(
    "nodes",
    [
        lines([("name", *COLUMNS), *people(NAMES)[::-1]]),
        lines([("id", *COLUMNS), *people(FROM_ONE[::-1])[::-1]]),
        lines([COLUMNS, *(row[1:] for row in people(NAMES))], " "),
        lines([("unread", *COLUMNS), *((i % 2, *r[1:]) for i, r in enumerate(people(NAMES)))], " "),
        [
            lines([[name], *([row[i]] for row in people(NAMES))])
            for i, name in enumerate(COLUMNS, 1)
        ],
    ],
    ids=["labels", "numbers", "in order", "first column unread", "a file each"],
)
def test_pajek_with_node_files(tmp_path, nodes):
    assert_attributes(read(tmp_path, VERTICES + "*Arcs\n" + lines(BACKWARDS, " "), nodes, COLUMNS))


@pytest.mark.parametrize("keys", [{}, {"id": False}])
def test_a_file_of_sets(tmp_path, keys):
    nodes = "tags\n1,10\n2,3\nNONE\n1,2\n"
    network = read(tmp_path, "*vertices 4\n*arcs\n1 2\n", nodes, ["tags"], **keys)
    assert network.attributes["tags"].tolist() == ["1,10", "2,3", "NONE", "1,2"]


@pytest.mark.parametrize(
    ("text", "nodes", "message"),
    [
        ("*Vertices 3\n*Arcs\n1 2\n2 4\n", None, "line 4: '4' is not a vertex"),
        ("*Vertices 3\n*Arcs\n0 2\n", None, "line 3: '0' is not a vertex"),
        ("*Vertices 3\n*Arcs\n1 2\n3\n", None, "line 4: a tie needs two"),
        ("*Vertices 3\n*Arcs\n1 2 1\n2 3 0\n", None, "line 4: is a weight of 0"),
        ("*Vertices 3\n*Matrix\n0 1 0\n0 0 1\n", None, "matrix has 2 rows"),
        ("*Vertices 99999999999\n*Arcs\n1 2\n", None, "limit"),
        ("*Vertices\n", None, "line 1"),
        ("*Vertices 3\n*Arcs\n1 2\n*Vertices 3\n", None, "second network"),
        ("*Vertices 3\n*Arcs\n1 2\n", "x\n0\n0\n", "2 rows.*3 nodes"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1\n", None, "Matrix Market"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 99999999999\n", None, "declares"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", None, "GML"),
        ("<graphml><graph>", None, "GraphML"),
    ],
)
def test_broken_network_files(tmp_path, text, nodes, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, nodes, ["x"] if nodes else [])


def test_direction_in_the_file_and_in_the_model(tmp_path):
    edges, arcs = "*Vertices 2\n*Edges\n2 1\n", "*Vertices 2\n*Arcs\n2 1\n"
    as_directed = read(tmp_path, edges, directed=True)
    assert pairs(as_directed) == [(1, 2), (2, 1)]
    assert "two arcs" in as_directed.warnings[0]
    assert not read(tmp_path, edges, directed=False).warnings
    assert "is directed" in read(tmp_path, arcs, directed=False).warnings[0]


def igraph_graph():
    ages = [np.nan if age is None else age for age in AGES]
    attributes = {"name": NAMES, "age": ages, "group": [group or "" for group in GROUPS]}
    return igraph.Graph(6, ARCS, directed=True, vertex_attrs=attributes)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: nx.write_graphml(networkx_graph(), path),
        lambda path: nx.write_gml(networkx_graph(), path),
        lambda path: igraph_graph().write_graphml(path),
    ],
    ids=["graphml", "gml", "igraph's graphml"],
)
def test_graph_files_bring_their_attributes(tmp_path, write):
    write(str(tmp_path / "graph"))
    network = read_network(NetworkSettings(edges=tmp_path / "graph"), COLUMNS)
    assert_ties(network, NAMES)
    assert_attributes(network)
    with pytest.raises(InputError, match="Did you mean 'age'"):
        read_network(NetworkSettings(edges=tmp_path / "graph"), ["aeg"])


def test_gml_may_repeat_a_tie(tmp_path):
    tie = "edge [ source 1 target 2 ]\n"
    text = f'Creator "x"\ngraph\n[\ndirected 1 node [ id 1 ] node [ id 2 ]\n{tie}{tie}]'
    network = read(tmp_path, text)
    assert (pairs(network), network.repeats_dropped) == ([(1, 2)], 1)


def test_matrix_market(tmp_path):
    for matrix in (sparse.coo_array(MATRIX), MATRIX):
        content = io.BytesIO()
        scipy_io.mmwrite(content, matrix)
        assert_ties(read(tmp_path, content.getvalue()), FROM_ONE)
    text = "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1\n3 1 0\n"
    network = read(tmp_path, text, directed=False)
    assert (pairs(network), network.repeats_dropped) == ([(1, 2)], 0)


NODES = pd.DataFrame(people(NAMES, None), columns=["id", *COLUMNS])
EDGES = pd.DataFrame(ties(NAMES), columns=["source", "target"])


@pytest.mark.parametrize(
    ("network", "nodes", "ids"),
    [
        (networkx_graph(), None, NAMES),
        (igraph_graph(), None, NAMES),
        (nx.MultiDiGraph(ties(NAMES) * 2), NODES, NAMES),
        (EDGES, NODES, NAMES),
        (EDGES.astype("category"), NODES.set_index("id"), NAMES),
        (pd.DataFrame(ties(NAMES)), NODES.set_index("id").rename_axis(None), NAMES),
        (pd.DataFrame(ARCS, dtype=float), NODES[COLUMNS][::-1].reset_index(drop=True), range(6)),
        (LABELLED, NODES, NAMES),
        (sparse.csr_array(MATRIX), NODES[::-1].reset_index(drop=True)[COLUMNS], range(6)),
        (sparse.csr_matrix(MATRIX), NODES.assign(id=range(5, -1, -1)), range(6)),
    ],
    ids=range(10),
)
def test_objects(network, nodes, ids):
    result = network_from_object(network, nodes, NetworkSettings(), COLUMNS)
    assert_ties(result, ids)
    assert_attributes(result)
    assert not result.warnings


def test_paths_and_other_objects(tmp_path):
    edges = str(save(tmp_path, "edges.csv", EDGES.to_csv()))
    nodes = save(tmp_path, "nodes.csv", NODES.to_csv())
    assert_attributes(network_from_object(edges, nodes, NetworkSettings(), COLUMNS))
    with pytest.raises(InputError, match="not set"):
        network_from_object({1}, None, NetworkSettings(), [])


def test_a_two_mode_graph():
    graph = nx.davis_southern_women_graph()
    network = network_from_object(graph, None, NetworkSettings(bipartite=True), [])
    assert network.ids[: network.n_first_mode].tolist() == sorted(graph.graph["top"])
    assert set(map(frozenset, pairs(network))) == set(map(frozenset, graph.edges))


def test_optional_libraries_wait_until_needed(tmp_path):
    code = (
        "import sys; from pipeline.config.network import NetworkSettings;"
        "assert 'numpy' not in sys.modules; from pipeline.preprocess.read import read_network;"
        "read_network(NetworkSettings(edges=sys.argv[1]), []);"
        "assert not {'networkx', 'igraph', 'openpyxl', 'scipy', 'pooch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, save(tmp_path, "e", "1 2\n")], cwd=ROOT, check=True)


@pytest.mark.parametrize(
    "name",
    [
        "pnet-n500-binattr",
        "pnet-n1000-binattr",
        "pnet-n2000-cont",
        "pnet-n2000-plain",
        "email-eu-core",
        "inouye-pyke",
        "netscience",
    ],
)
def test_reference_networks(name):
    folder, known = reference(name)
    files = {
        key: folder / known["files"][key] for key in ("edges", "nodes") if known["files"].get(key)
    }
    keys = {"node_columns": ["id", "department"]} if name == "email-eu-core" else {}
    settings = NetworkSettings(
        **files, **keys, directed=known["directed"], bipartite=name == "inouye-pyke"
    )
    network = read_network(settings, [c for names in known["attributes"].values() for c in names])
    assert (network.n_nodes, len(network.arcs)) == (known["n_nodes"], known["n_edges"])
    assert network.loops_dropped == known["loops_dropped"]
    assert network.n_first_mode == known.get("n_first_mode", 0)
    assert not network.warnings
    # These sums show that each row of attributes reached its own node.
    plain, (senders, receivers) = known["estimnet_statistics"]["plain"], network.arcs.T
    for kind, term in (("binary", "Sender"), ("continuous", "ContinuousSender")):
        for column in known["attributes"][kind]:
            total = encode(network, column, kind).values[senders].sum()
            assert total == pytest.approx(plain[f"{term}({column})"])
    for column in known["attributes"]["categorical"]:
        codes = encode(network, column, "categorical").values
        assert (codes[senders] == codes[receivers]).sum() == plain[f"Matching({column})"]
