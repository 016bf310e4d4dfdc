"""Damaged files of each kind give a sound network or an InputError, and nothing else."""

import json
import random
import re

import networkx as nx
import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.preprocess.encode import encode
from pipeline.preprocess.read.source import whole_bytes
from tests.preprocess.read.files import FIXTURES, NAMES, NUMBERS, lines, networkx_graph, read
from tests.preprocess.read.formats.test_programs import (
    BY_POSITION,
    DL,
    EMBEDDED,
    NODE_LIST,
    PROJECT,
    gexf,
)
from tests.preprocess.read.layouts.test_surveys import (
    WORDS,
    as_csv,
    listed,
    qualtrics,
    roster,
    wide,
)

ROUNDS = 100
SAMPLES = {
    "dl": [
        *DL,
        "dl n=3 nm=2 format=lowerhalf\nlevel labels:\na b\ndata:\n0 1 0 1 0 0\n0 0 0 1 1 0\n",
        "dl nr=2 nc=3 format=nodelist2\nlabels embedded\ndata:\nx a\ny a b c\n",
    ],
    "pajek": [
        PROJECT,
        '*Vertices 3\n*Arcs :1 "a"\n1 2 1\n*Edgeslist :2 "b"\n1 2 3\n',
        "*Vertices 4 2\n*Matrix\n1 0\n1 1\n",
    ],
    "gexf": [gexf(networkx_graph())],
    "json": [
        json.dumps(BY_POSITION),
        '{"nodes": {"a": {}, "b": {}}, "edges": [["a", "b", 2]]}',
        '{"a": ["b"], "b": []}',
        json.dumps(nx.adjacency_data(networkx_graph())),
        json.dumps(nx.cytoscape_data(networkx_graph())),
    ],
    "lists": [lines(NODE_LIST, " "), "a: b, c\nb: a\nc:\n", "a pp b c\nb pd a\nd\nc pp a\n"],
    "survey": [
        as_csv(wide(NUMBERS)),
        as_csv(listed(NAMES, ";".join)),
        as_csv(qualtrics(WORDS)),
        as_csv(roster(WORDS, "a_{}")),
    ],
    "table": [
        EMBEDDED,
        "id,age,f1,f2\n1,1/25/2001 9:30 PM,2,3\n2,2/3/2001,1,\n3,,,\n",
        ",a,b,c,Total\na,,x,x,2\nb,x,,,1\nc,,,,0\nTotal,1,1,1,3\n",
        "from,to,kind,tie\n1,2,a,yes\n2,1,a,no\n1,3,b,yes\n3,NA,a,\n",
        "from,to,emails,wave\n1,2,0,1\n2,3,4,1\n3,1,NA,1\n1,-99,3,1\n",
        "% sym\n1 2 1\n2 3 5\n3 4 1\n",
    ],
}
PIECES = [*"\n\t ,;:|!\"'#%*[]{}<>=.-x0127é²\0", "", "NA", "-1", "1e999", "9" * 30, "null", "[]"]
KEYS = [
    *[{}] * 6,
    {"directed": False},
    {"bipartite": True},
    {"relation": 1},
    {"min_weight": 1},
    {"unlisted": "drop"},
    {"layout": "lists"},
    {"layout": "matrix"},
    {"layout": "sif"},
    {"header": True},
    {"lookalikes": "merge", "accept": ["codes", "every_row", "merged"]},
    {"where": {"kind": "a"}},
]


def damaged(text, rng):
    for _ in range(rng.randint(1, 3)):
        parts = rng.choice([text.splitlines(True), re.findall(r"\w+|\W", text)]) or [""]
        at, other = rng.randrange(len(parts)), rng.choice(parts)
        piece = rng.choice(PIECES)
        parts[at] = rng.choice(["", piece, piece, other, parts[at] + piece, parts[at] * 2])
        text = "".join(parts[: at + 1] if rng.random() < 0.1 else parts)
    return text


def is_read(folder, text, columns, keys):
    try:
        network = read(folder, text, columns=columns, **keys)
        for column in columns:
            assert len(encode(network, column, "continuous").values) == network.n_nodes
    except InputError:
        return False
    arcs = network.arcs
    assert ((arcs >= 0) & (arcs < network.n_nodes)).all()
    assert (arcs[:, 0] != arcs[:, 1]).all()
    np.testing.assert_array_equal(arcs, np.unique(arcs, axis=0))
    return True


@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_gives_a_network_or_a_message(tmp_path, kind):
    rng, outcomes = random.Random(kind), set()
    for _ in range(ROUNDS):
        text, keys = damaged(rng.choice(SAMPLES[kind]), rng), rng.choice(KEYS)
        try:
            outcomes.add(is_read(tmp_path, text, ["age"] * ("age" in text), keys))
        except Exception as error:
            error.add_note(f"{text!r} with {keys}")
            raise
    assert outcomes == {True, False}


@pytest.mark.parametrize("name", ["statnet", "igraph", "matrix", "sparse", "ties"])
def test_damaged_r_files(tmp_path, name):
    rng, outcomes, content = random.Random(name), set(), whole_bytes(FIXTURES / f"{name}.rds")
    for _ in range(30):
        at = rng.randrange(14, len(content))
        piece = rng.choice([rng.randbytes(1), b"\1", b"\x7f\xff\xff\xff", bytes(4)])
        changed = content[:at] + piece + content[at + len(piece) :]
        outcomes.add(is_read(tmp_path, changed, [], {"accept": ["codes"]}))
    assert outcomes == {True, False}
