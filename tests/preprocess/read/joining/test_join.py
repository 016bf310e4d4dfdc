"""Ids, node tables, weights and kinds of network."""

import gzip

import numpy as np
import pytest
from pydantic import ValidationError

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read import read_edges, read_nodes
from tests.preprocess.read.files import (
    NAMES,
    NUMBERS,
    assert_attributes,
    assert_ties,
    lines,
    pairs,
    people,
    read,
    save,
    ties,
)

BIG = 2**70


def values(network, column):
    return [None if value != value else value for value in network.attributes[column].tolist()]


@pytest.mark.parametrize(
    ("edges", "nodes", "ids", "x"),
    [
        ("7,10", "10.0,1\n7.0,2", [7, 10], [2, 1]),
        ("7.0,1e+05", "100000,1\n7,2", [7, 100000], [2, 1]),
        ("7.000000000000000000e+00,1.000000000000000000e+01", "10,1\n7,2", [7, 10], [2, 1]),
        ("-1,0", "0,1\n-1,2", [-1, 0], [2, 1]),
        (f"{BIG + 1},{BIG}", f"{BIG + 1},1\n{BIG},2", [str(BIG), str(BIG + 1)], [2, 1]),
        (f"{2**62 + 1},{2**62}", f"{2**62 + 1},1\n{2**62},2", [2**62, 2**62 + 1], [2, 1]),
        ("007,7", "7,1\n007,2", ["007", "7"], [2, 1]),
        ("007,x\n7,x", "7,1\n007,2\nx,3", ["007", "7", "x"], [2, 1, 3]),
        ("007,010", "10,1\n7,2", [7, 10], [2, 1]),
        ("007,010", "010,1\n007,2", ["007", "010"], [2, 1]),
        ("1.1,1.10", "1.10,1\n1.1,2", ["1.1", "1.10"], [2, 1]),
        ("0xF4240,5", "5,1\n0xF4240,2", ["0xF4240", "5"], [2, 1]),
        ("0x10,16", "16,1\n0x10,2", ["0x10", "16"], [2, 1]),
        ("A\xa0B,C", "C,1\nA B,2", ["A B", "C"], [2, 1]),
        ("1,2", "1,5\n2,6\n1,5.0", [1, 2], [5, 6]),
    ],
)
def test_ids_match(tmp_path, edges, nodes, ids, x):
    network = read(tmp_path, f"from,to\n{edges}\n", f"id,x\n{nodes}\n", ["x"])
    assert network.ids.tolist() == ids
    assert values(network, "x") == x


@pytest.mark.parametrize(
    ("edges", "nodes", "message"),
    [
        ("1,2\n2,3\n4,1", "id,x\n1,5\n2,6", r"lacks 2 .*3, 4 \(see .*edges.txt, line 3"),
        ("007,x", "id,x\n7,1\nx,2", "differ only in .*'007', '7'"),
        ("1,2", "id,x\n1,5\n2,6\n1,7", r"twice.*'5' .*line 2.*'7' .*line 4"),
        ("1,2", "id,x\n1,5\n2,6\n1,", "twice"),
        ("1,2", "id,x\n1,5\n,6\n2,7", "line 3: column 'id' has no id"),
        ("1,2", "x\n5\n6", r"network\.id"),
        ("1,2", "1,5\n2,6", r"network\.node_columns"),
        ("1,2", "id,X,x \n1,5,5\n2,6,6".replace("X", "x"), "2 columns named"),
        ("1,2", None, r"network\.nodes"),
        # The row numbers cover the ties' ids, but they are not the ids.
        ("1,2\n2,3", '"","id","x"\n"1",2,5\n"2",1,6\n"3",4,7', "lacks 1 "),
        ("1,2\n2,3", '"","who","x"\n"1",2,5\n"2",1,6\n"3",4,7', "lacks 1 "),
        ("1,2\n2,3", '"","who","x"\n"1",12,5\n"2",1,6\n"3",14,7', r"lacks|network\.id"),
    ],
)
def test_a_node_table_that_does_not_fit(tmp_path, edges, nodes, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"from,to\n{edges}\n", nodes, ["x"])


@pytest.mark.parametrize(
    ("nodes", "keys"),
    [
        ("who,x\n2,6\n1,5", {}),
        ("x,pupil_id\n6,2\n5,1", {}),
        (",x\n2,6\n1,5", {}),
        (",who,x\n1,2,6\n2,1,5", {}),
        (",town,x\n2,Rome,6\n1,Oslo,5", {}),
        ("id,name,x\nq,2,6\nr,1,5", {}),
        ("id,x,code\n1,6,2\n2,5,1", {"id": "Code"}),
        ("6 2\n5 1", {"id": 2, "node_columns": ["x", "who"]}),
        ("# id x\n2 6\n1 5", {}),
        ("x\n5\n6", {"id": False}),
        ("id x\n2 5\n1 6", {"id": False}),
    ],
)
def test_the_id_column_is_found(tmp_path, nodes, keys):
    assert values(read(tmp_path, "1 2\n", nodes, ["x"], **keys), "x") == [5, 6]


def test_a_plain_list_of_nodes_loses_none(tmp_path):
    assert_ties(read(tmp_path, lines(ties(NAMES)), "\n".join(NAMES[::-1])), NAMES)
    assert_ties(read(tmp_path, lines(ties(NAMES)), "name\n" + "\n".join(NAMES)), NAMES)


def test_attributes_in_several_files(tmp_path):
    ages = lines([("id", "age"), *(row[:2] for row in people(NUMBERS))])
    groups = lines([("group", "id"), *((row[2], row[0]) for row in people(NUMBERS)[::-1])], ";")
    assert_attributes(read(tmp_path, lines(ties(NUMBERS)), [ages, groups], ["age", "group"]))


def test_an_unknown_column_fails_before_the_ties_are_read(tmp_path):
    nodes = save(tmp_path, "nodes.csv", "id,Region\n1,a\n")
    settings = NetworkSettings(edges=save(tmp_path, "edges.csv", "1,2\n"), nodes=nodes)
    with pytest.raises(InputError, match=r"nodes\.csv\. Did you mean 'Region'"):
        read_nodes(settings, ["regoin"])


def test_a_missing_file_offers_its_neighbour(tmp_path):
    save(tmp_path, "edges.csv", "1,2\n")
    with pytest.raises(InputError, match=r"does not exist\. Did you mean 'edges.csv'"):
        read_edges(NetworkSettings(edges=tmp_path / "edge.csv"))


def test_pokec_layout(tmp_path):
    rows = [
        (3, 1, "null", "null", "null", '"170 cm', ""),
        (1, 0, 1, "zilinsky kraj, zilina", 0, "5'9\"", ""),
        (2, 1, 0, "kosicky kraj, kosice", 26, "null", ""),
    ]
    network = read(
        tmp_path,
        gzip.compress(b"1\t2\n2\t3\n"),
        gzip.compress(lines(rows, "\t").encode()),
        ["gender", "Region", "age"],
        node_columns=["user_id", "public", "gender", "region", "AGE"],
        missing={"age": [0]},
    )
    assert values(network, "gender") == [1, 0, None]
    assert values(network, "Region") == ["zilinsky kraj, zilina", "kosicky kraj, kosice", None]
    assert values(network, "age") == [None, 26, None]


def test_missing_values(tmp_path):
    cells = ["NA", "null", "", "NaN", "n/a", "-99.0", "Refused", "4"]
    nodes = lines([("id", "x", "unread"), *((i, cell, "?") for i, cell in enumerate(cells))])
    network = read(tmp_path, "0 1\n", nodes, ["x"], missing=[-99, "refused"])
    assert values(network, "x") == [None] * 7 + [4]
    with pytest.raises(InputError, match=r"network\.missing.*Did you mean 'unread'"):
        read(tmp_path, "0 1\n", nodes, ["x"], missing={"unred": [0]})


@pytest.mark.parametrize(
    ("edges", "nodes", "warning"),
    [
        ("from,to\na,b\n", "id,x\na,5\nb,6\nTotal,11\n", "line 4: left out 'Total'"),
        ("from,to\n1,5,6\n2,6,7\n", None, "one name short"),
        ("from,to,close\n1,2,3\n", None, "ignored column 'close'"),
    ],
)
def test_warnings(tmp_path, edges, nodes, warning):
    assert warning in " ".join(read(tmp_path, edges, nodes).warnings)


WEIGHTED = [
    "from,to,weight\n5,2,3\n2,3,0\n3,4,0.5\n4,2,2\n",
    "Weight;to;from\n3;2;5\n0;3;2\n0,5;4;3\n2;2;4\n",
    "5 2 3\n2 3 0\n3 4 0,5\n4 2 2\n",
    "5 2 {'weight': 3}\n2 3 {'weight': 0}\n3 4 {'weight': 0.5, 'a': 'b'}\n4 2 {'weight': 2}\n",
]


@pytest.mark.parametrize("text", WEIGHTED)
def test_a_weight_of_zero_is_never_silently_a_tie(tmp_path, text):
    with pytest.raises(InputError, match=r"line [23]: is a weight of 0 a tie.*min_weight"):
        read(tmp_path, text)
    strong = read(tmp_path, text, min_weight=1)
    assert pairs(strong) == [(4, 2), (5, 2)]
    assert strong.ids.tolist() == [2, 3, 4, 5]
    assert len(read(tmp_path, text, min_weight=0).arcs) == 4


def test_other_weights(tmp_path):
    assert "weights were ignored" in read(tmp_path, "from,to,weight\n1,2,3\n").warnings[0]
    assert not read(tmp_path, "1 2 {}\n2 3 {}\n").warnings
    text = "from,to,close\n1,2,no\n2,3,yes\n"
    assert pairs(read(tmp_path, text, weight="close", min_weight=1)) == [(2, 3)]
    with pytest.raises(InputError, match=r"network\.weight"):
        read(tmp_path, text, min_weight=1)
    with pytest.raises(InputError, match="line 3: the weight is not a number"):
        read(tmp_path, "from,to,weight\n1,2,3\n2,3,\n", min_weight=1)


def test_loops_and_direction(tmp_path):
    text = "2 1\n1 2\n3 3\n3 1\n3 1\n"
    directed = read(tmp_path, text)
    assert pairs(directed) == [(1, 2), (2, 1), (3, 1)]
    assert (directed.loops_dropped, directed.repeats_dropped) == (1, 1)
    assert pairs(read(tmp_path, text, loops=True)) == [(1, 2), (2, 1), (3, 1), (3, 3)]
    assert pairs(read(tmp_path, text, directed=False)) == [(1, 2), (1, 3)]


SHARED_IDS = "person,event\n1,1\n2,1\n3,2\n"
OWN_IDS = "person,event\nx,a\ny,a\nz,b\n"


@pytest.mark.parametrize(
    ("edges", "nodes", "x"),
    [
        (SHARED_IDS, "id,mode,x\n1,2,8\n2,2,9\n1,1,5\n2,1,6\n3,1,7", [5, 6, 7, 8, 9]),
        (
            SHARED_IDS,
            "id,type,x\n1,event,8\n2,event,9\n1,person,5\n2,person,6\n3,person,7",
            [5, 6, 7, 8, 9],
        ),
        (SHARED_IDS, "id,mode,x\n1,e,8\n2,e,9\n1,p,5\n2,p,6\n3,p,7", [5, 6, 7, 8, 9]),
        (
            ",1,2\n1,1,0\n2,1,0\n3,0,1",
            "id,mode,x\n1,e,8\n2,e,9\n1,p,5\n2,p,6\n3,p,7",
            [5, 6, 7, 8, 9],
        ),
        (SHARED_IDS, "person,x\n1,5\n2,6\n3,7", [5, 6, 7, None, None]),
        (SHARED_IDS, "event,x\n1,8\n2,9", [None, None, None, 8, 9]),
        (SHARED_IDS, ["id,x\n1,5\n2,6\n3,7", "id,y\n1,0\n2,0"], [5, 6, 7, None, None]),
        (OWN_IDS, "id,x\na,8\nb,9\nx,5\ny,6\nz,7", [5, 6, 7, 8, 9]),
        (OWN_IDS, "id,x\na,8\nb,9", [None, None, None, 8, 9]),
        (OWN_IDS, "id,type,x\na,0,8\nb,1,9\nx,0,5\ny,1,6\nz,0,7", [5, 6, 7, 8, 9]),
        (
            "from,to\na,x\nx,a\ny,a\nb,z",
            "id,mode,x\na,B,8\nb,B,9\nx,A,5\ny,A,6\nz,A,7",
            [5, 6, 7, 8, 9],
        ),
    ],
)
def test_two_modes(tmp_path, edges, nodes, x):
    network = read(tmp_path, edges, nodes, ["x"], bipartite=True)
    assert (network.n_first_mode, network.directed, network.loops_dropped) == (3, False, 0)
    assert network.arcs.tolist() == [[0, 3], [1, 3], [2, 4]]
    np.testing.assert_equal(values(network, "x"), x)


def test_isolates_of_two_modes(tmp_path):
    nodes = "id,kind\na,e\nb,e\nc,e\nw,p\nx,p\ny,p\nz,p"
    network = read(tmp_path, OWN_IDS, nodes, bipartite=True, mode="kind")
    assert ("".join(network.ids), network.n_first_mode) == ("wxyzabc", 4)


@pytest.mark.parametrize(
    ("edges", "nodes", "message"),
    [
        (SHARED_IDS, "id\n1\n2\n3", "share ids"),
        ("1,1\n2,2", "id,mode\n1,p\n2,p\n1,e\n2,e", "Code the modes as 1 and 2"),
        (OWN_IDS, "id\na\nb\nq\nx\ny\nz", "line 4: 'q' have no ties"),
        (OWN_IDS, "id,mode\na,2\nb,1\nx,1\ny,1\nz,1", "line 4: 'z', 'b' are tied"),
        (OWN_IDS, "id,mode\na,2\nb,3\nx,1\ny,1\nz,1", "two values"),
        ("1,8\n8,1\n2,8\n8,2", None, "both ways"),
        (OWN_IDS, "id,mode\na,2\nx,1\ny,1\nz,1", "lacks 1 .*'b'"),
    ],
)
def test_unclear_modes(tmp_path, edges, nodes, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, edges, nodes, bipartite=True)


@pytest.mark.parametrize(
    "keys",
    [
        {"bipartite": True, "directed": True},
        {"loops": True, "directed": False},
        {"mode": "kind"},
        {"encoding": "klingon"},
        {"delimiter": "::"},
        {"source": 0},
        {"id": True},
        {"edges": "e", "edges_url": "file:///e"},
        {"nodes_url": "http://127.0.0.1/n"},
    ],
    ids=str,
)
def test_bad_settings(keys):
    with pytest.raises(ValidationError):
        NetworkSettings(**keys)


def test_settings_survive_json():
    settings = NetworkSettings(
        nodes=["a", "b"],
        bipartite=True,
        id=False,
        source=2,
        missing={"x": [0, "?"]},
        delimiter="tab",
    )
    assert NetworkSettings.model_validate_json(settings.model_dump_json()) == settings
