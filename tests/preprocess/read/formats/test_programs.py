"""The files of UCINET, Pajek, Gephi, D3, Stata, SPSS, Excel and R."""

import io
import json

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pyreadstat
import pytest

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.encode import encode
from pipeline.preprocess.read import read_network
from tests.preprocess.read.files import (
    AGES,
    ARCS,
    FIXTURES,
    GROUPS,
    NAMES,
    NUMBERS,
    assert_attributes,
    assert_ties,
    lines,
    networkx_graph,
    pairs,
    people,
    read,
    save,
    ties,
    unobserved,
)

COLUMNS = ["age", "group"]
FROM_ONE = list(range(1, 7))
CELLS = np.zeros((6, 6), int)
CELLS[tuple(np.transpose(ARCS))] = 1
LABELS = f"labels:\n{','.join(NAMES)}\n"
QUOTED = "".join(f'"{name}"\n' for name in NAMES)
NODE_LIST = [[i + 1, *(np.flatnonzero(row) + 1)] for i, row in enumerate(CELLS)]
EMBEDDED = pd.DataFrame(CELLS, NAMES, NAMES).iloc[::-1].to_string()
DL = [
    f"dl n=6\n{LABELS}data:\n{lines(CELLS, ' ')}",
    f"DL\nN=6\nFORMAT = FULLMATRIX DIAGONAL PRESENT\nROW LABELS:\n{QUOTED}COLUMN LABELS:\n{QUOTED}"
    f"DATA:\n{lines(CELLS.reshape(9, 4), '  ')}",
    f"dl nr=6, nc=6\n{LABELS}data:\n{lines(CELLS)}",
    f"dl n 6 diagonal = absent\n{LABELS}data: {lines([CELLS[~np.eye(6, dtype=bool)]], ' ')}",
    f"dl n=6\nlabels embedded\ndata:\n{EMBEDDED}",
    f"dl n=6 format=edgelist1\n{LABELS}data:\n{lines(ties(FROM_ONE), ' ')}6 1 0\n",
    f"dl n=6 format=el1\n{LABELS}labels embedded:\ndata:\n{lines(ties(NAMES), ' ').upper()}",
    f"dl n = 6, format = nodelist1\n{LABELS}data:\n{lines(NODE_LIST, ' ')}",
    f"dl n=6 format=nodelist1b\n{LABELS}data:\n{lines([len(r) - 1, *r[1:]] for r in NODE_LIST)}",
    f"DL:\nlabels embedded\ntitle = N=2 of them\nn=6\ndata:\n{EMBEDDED}",
    f"dl n=6\n{LABELS}data:\n{lines(CELLS, '')}",
]


@pytest.mark.parametrize("text", DL, ids=range(len(DL)))
def test_ucinet(tmp_path, text):
    network = read(tmp_path, text, lines([("id", *COLUMNS), *people(NAMES)]), COLUMNS)
    assert_ties(network, NAMES)
    assert_attributes(network)
    assert not network.warnings


@pytest.mark.parametrize("form", ["edgelist1", "nodelist1", "fullmatrix"])
def test_ucinet_against_igraph(tmp_path, form):
    cells = np.random.default_rng(3).random((30, 30)) < 0.1
    rows = {
        "edgelist1": np.argwhere(cells) + 1,
        "nodelist1": [
            [i + 1, *np.flatnonzero(row) + 1] for i, row in enumerate(cells) if row.any()
        ],
        "fullmatrix": cells.astype(int),
    }
    header = f"DL n=30\nformat = {form}\nlabels:\n{lines([[f'v{k:02}' for k in range(30)]])}"
    path = save(tmp_path, "n.dl", f"{header}data:\n{lines(rows[form], ' ')}")
    network = read_network(NetworkSettings(edges=path, loops=True), [])
    assert list(map(tuple, network.arcs)) == sorted(igraph.Graph.Read_DL(str(path)).get_edgelist())


@pytest.mark.parametrize(
    "text",
    [
        "dl n=4 format=lowerhalf\ndata:\n0\n1 0\n0 NA 0\n0 0 1 0\n",
        "dl n=4 format=lowerhalf diagonal absent\ndata:\n1\n0 1E+38\n0 0 1\n",
        "dl n=4 format=upperhalf diagonal=absent\ndata:\n1 0 0\n. 0\n1\n",
    ],
)
def test_half_a_matrix_with_a_missing_value(tmp_path, text):
    network = read(tmp_path, text, directed=False)
    assert (pairs(network), unobserved(network)) == ([(1, 2), (3, 4)], [(2, 3)])
    assert unobserved(read(tmp_path, text, directed=True)) == [(2, 3), (3, 2)]


@pytest.mark.parametrize(
    "text",
    [
        "dl nr=2 nc=3\nrow labels:\nx y\ncol labels:\na b c\ndata:\n1 0 0\n1 1 1\n",
        "dl nr=2 nc=3\nrow labels embedded\ncol labels embedded\ndata:\na b c\nx 1 0 0\ny 1 1 1\n",
        "dl nr=2 nc=3 format=edgelist2\nlabels embedded\ndata:\nx a\ny a\ny b\ny c\n",
        "dl nr=2 nc=3 format=nodelist2\nlabels embedded\ndata:\nx a\ny a b c\n",
    ],
)
def test_ucinet_with_two_modes(tmp_path, text):
    assert pairs(read(tmp_path, text, bipartite=True)) == [("x", "a"), *(("y", e) for e in "abc")]


PROJECT = (
    "*Network class\n*Vertices 6\n"
    + "".join(f'{i} "{name}"\n' for i, name in enumerate(NAMES, 1))
    + f"*Arcs\n{lines(ties(FROM_ONE), ' ')}\n"
    + "*Cluster some\n1\n2\n*Partition small\n*Vertices 1\n1\n"
    + "*Partition sex.clu\n*Vertices 6\n1\n2\n1\n999999998\n2\n2\n"
    + "*Vector age.vec (6)\n*Vertices 6\n"
    + lines([age or 9999998] for age in AGES)
)


def test_a_pajek_project(tmp_path):
    network = read(tmp_path, PROJECT, columns=["sex", "age"])
    assert_ties(network, NAMES)
    np.testing.assert_array_equal(network.attributes["sex"], [1, 2, 1, np.nan, 2, 2])
    np.testing.assert_array_equal(network.attributes["age"], np.array(AGES, float))


def test_a_partition_in_its_own_file(tmp_path):
    files = {"edges": "*Vertices 3\n*Arcs\n1 2\n", "sex.clu": "*Vertices 3\n2\n1\n2\n"}
    edges, nodes = (save(tmp_path, name, text) for name, text in files.items())
    network = read_network(NetworkSettings(edges=edges, nodes=nodes), ["sex"])
    assert network.attributes["sex"].tolist() == [2, 1, 2]


def gexf(graph, version="1.2draft"):
    return "\n".join(nx.generate_gexf(graph, version=version))


def node_link(graph):
    links = [{"source": a, "target": b} for a, b in graph.edges]
    return {"nodes": [{"id": n, **values} for n, values in graph.nodes(data=True)], "links": links}


ELEMENTS = nx.cytoscape_data(networkx_graph())["elements"]
BY_POSITION = {
    "nodes": [
        {"name": n, "age": a, "group": g} for n, a, g in zip(NAMES, AGES, GROUPS, strict=True)
    ],
    "links": [{"source": i, "target": j, "value": 1} for i, j in ARCS],
}


@pytest.mark.parametrize(
    "text",
    [
        gexf(networkx_graph()),
        gexf(networkx_graph(), "1.1draft").encode("utf-16"),
        json.dumps(nx.node_link_data(networkx_graph()), indent=1).encode("utf-8-sig"),
        json.dumps(node_link(networkx_graph()) | {"notes": "x" * 2**20}),
        json.dumps(nx.cytoscape_data(networkx_graph())),
        json.dumps(BY_POSITION),
        "// of the class\n" + json.dumps(BY_POSITION),
        json.dumps(nx.adjacency_data(networkx_graph())),
        json.dumps({"elements": [*ELEMENTS["nodes"], *ELEMENTS["edges"]]}),
    ],
    ids=range(9),
)
def test_gexf_and_json(tmp_path, text):
    network = read(tmp_path, text, columns=COLUMNS)
    assert_ties(network, NAMES)
    assert_attributes(network)
    assert not network.warnings


def test_json_with_a_list_for_each_node(tmp_path):
    assert_ties(read(tmp_path, json.dumps(nx.to_dict_of_lists(networkx_graph()))), NAMES)
    with pytest.raises(InputError, match='no "links"'):
        read(tmp_path, '{"from": ["a", "b"], "to": ["b", "c"]}')


@pytest.mark.parametrize(
    "text",
    [
        '<g:graphml xmlns:g="http://graphml.graphdrawing.org/xmlns">\n'
        '<g:graph edgedefault="directed"><g:key id="k" for="node" attr.name="x"/>'
        '<g:node id="1"><g:data key="k">5</g:data></g:node><g:node id="2"/>'
        '<g:edge source="2" target="1"/></g:graph></g:graphml>',
        "graph [ directed 1\nnode [ id 1 x 5 y -Inf\n]\nnode [ id 2 x NaN\n]\n"
        "edge [ source 2 target 1 ] ]",
    ],
    ids=["graphml", "gml"],
)
def test_what_networkx_alone_would_refuse(tmp_path, text):
    network = read(tmp_path, text, columns=["x"])
    assert pairs(network) == [(2, 1)]
    np.testing.assert_array_equal(network.attributes["x"], [5, np.nan])


def test_gexf_with_defaults_and_arcs_among_edges(tmp_path):
    text = """<gexf xmlns="http://gexf.net/1.3"><graph><attributes class="node">
        <attribute id="0" title="x"><default>7</default></attribute></attributes>
        <nodes><node id="1"/><node id="2"><attvalues><attvalue for="0" value="8"/></attvalues>
        </node><node id="3" start="2020"/></nodes>
        <edges><edge source="1" target="2"/><edge source="3" target="1" type="directed"/></edges>
        </graph></gexf>"""
    network = read(tmp_path, text, columns=["x"])
    assert pairs(network) == [(1, 2), (2, 1), (3, 1)]
    assert network.attributes["x"].tolist() == [7, 8, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dl n=3\ndata:\n0 1 0\n0 0 1\n", "9 values, but the data have 6"),
        ("dl n=3\n0 1 0\n", "DATA:"),
        ("dl n=3 format=blockmatrix\ndata:\n", "'blockmatrix' is none of"),
        ("dl n=3 format=edgelist1\ndata:\n1 2\n2 4\n", "line 4: '4' is not one of the 3"),
        ("dl n=2\nlabels:\nJo Ash,Al\ndata:\n0 1 1 0\n", "3 labels"),
        ("dl n=99999999999\ndata:\n", "limit"),
        ("dl n=2\ndata:\n0 1\nx 0\n", "line 4: 'x' is not a number"),
        ('<gexf><graph><edge source="a" target="b"/></graph></gexf>', "does not declare"),
        ("<gexf><graph>", "GEXF"),
        ('{"nodes": [1, 2], "links": [{"source": 0, "target": 1}]}', "does not list: '0'"),
        ('{"name": "x"}', 'no "links"'),
        ('{"links": [', "JSON"),
        (b"<stata_dta>" + bytes(50), "Stata"),
        (b"$FL2@(#)" + bytes(50), "SPSS"),
        (b"RDX3\nX\n" + bytes(5), "R file"),
        ("# a\nb\nc 5\n# b\nd\ne\n", "LGL"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_broken_files(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def written(tmp_path, kind, frame, labels):
    """With 99 as a code for no answer in the column age."""
    path = tmp_path / "written"
    if kind == "spss":
        codes = {"age": [99]} if "age" in frame else None
        pyreadstat.write_sav(frame, path, variable_value_labels=labels, missing_ranges=codes)
    else:
        frame = frame.replace({"age": {99: np.nan}})
        frame.to_stata(path, write_index=False, value_labels=labels, version=kind)
    return path.read_bytes()


@pytest.mark.parametrize("kind", ["spss", 114, 118])
def test_stata_and_spss(tmp_path, kind):
    columns = {"id": NUMBERS, "age": [age or 99 for age in AGES], "group": [1, 3, 1, 9, 3, 2]}
    labels = {"group": {1: "x", 2: "z", 3: "é", 9: "refused"}, "smokes": {1: "Yes", 2: "No"}}
    nodes = written(tmp_path, kind, pd.DataFrame(columns | {"smokes": [1, 2] * 3}), labels)
    edges = written(tmp_path, kind, pd.DataFrame(ties(NUMBERS), columns=["ego", "alter"]), {})
    network = read(tmp_path, edges, nodes, [*COLUMNS, "smokes"], missing=["refused"])
    assert_ties(network, NUMBERS)
    assert_attributes(network)
    assert encode(network, "smokes", "binary").values.tolist() == [1, 0] * 3
    for level in ("é", "3"):
        assert encode(network, "group", "binary", level).values.tolist() == [0, 1, 0, 0, 1, 0]
    assert np.nansum(encode(network, "group", "continuous").values) == 10


def test_ends_that_stata_encoded_one_at_a_time(tmp_path):
    frame = pd.DataFrame([("a", "c"), ("b", "d"), ("c", "b")], columns=["ego", "alter"])
    frame.astype("category").to_stata(content := io.BytesIO(), write_index=False)
    assert pairs(read(tmp_path, content.getvalue())) == list(frame.itertuples(False))


def fixture(edges, columns=(), **keys):
    return read_network(NetworkSettings(edges=FIXTURES / edges, **keys), columns)


def test_an_old_excel_workbook():
    network = fixture("workbook.xls", COLUMNS, nodes=FIXTURES / "workbook.xls")
    assert_ties(network, NUMBERS)
    assert_attributes(network)


@pytest.mark.parametrize(
    ("edges", "keys", "missing"),
    [
        ("statnet.rds", {}, True),
        ("several.RData", {"relation": "friends"}, True),
        ("waves.rds", {"relation": 2}, True),
        ("igraph.rds", {}, False),
        ("ties.rds", {"nodes": FIXTURES / "several.RData"}, False),
        ("matrix.rds", {"nodes": FIXTURES / "people.rds"}, True),
        ("sparse.rds", {"nodes": FIXTURES / "people.rds"}, False),
    ],
)
def test_r_objects(edges, keys, missing):
    network = fixture(edges, COLUMNS, **keys)
    assert_ties(network, NAMES)
    assert_attributes(network)
    assert unobserved(network) == [("Bob", "NA")] * missing


def test_what_r_objects_say_of_themselves():
    with pytest.raises(InputError, match="1 'friends', 2 'advice', 3 'clubs'"):
        fixture("several.RData")
    assert not fixture("several.RData", relation="advice").directed
    clubs = fixture("several.RData", relation="clubs", bipartite=True)
    assert (pairs(clubs), unobserved(clubs)) == ([("a", "p"), ("b", "p"), ("b", "q")], [("a", "r")])
    graph = fixture("igraph.rds", ["born"], min_weight=6, non_respondents="absent")
    assert (pairs(graph), graph.non_respondents) == ([("Null", "Bob"), ("Null", "José")], [5])
    days = encode(graph, "born", "continuous").values
    np.testing.assert_array_equal(days, [0, 10, np.nan, 365, -1, 31])
