"""Several relations in one file are never merged with no word."""

import json

import pytest

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.read import read_covariate, read_network
from tests.preprocess.read.files import lines, pairs, read, save, workbook

LIKES, HATES = [("a", "b"), ("c", "a")], [("b", "a"), ("d", "c")]
KINDS = [(*tie, kind) for kind, ties in (("likes", LIKES), ("hates", HATES)) for tie in ties]
VERTICES = '*Vertices 4\n1 "a"\n2 "b"\n3 "c"\n4 "d"\n'
CELLS = ["0 1 0 0\n0 0 0 0\n1 0 0 0\n0 0 0 0\n", "0 0 0 0\n1 0 0 0\n0 0 0 0\n0 0 1 0\n"]
DL = "DL N=4 NM=2 {}\nLABELS:\na b c d\nMATRIX LABELS:\nlikes hates\nDATA:\n"
XML_NODES = "".join(f'<node id="{node}"/>' for node in "abcd")
DYADS = [(a, b, int((a, b) in LIKES), int((a, b) in HATES)) for a in "abcd" for b in "abcd"]


def xml_edges(ties, kind=""):
    return "".join(f'<edge source="{a}" target="{b}" kind="{kind}"/>' for a, b in ties)


FILES = {
    "pajek": f'{VERTICES}*Arcs :1 "likes"\n1 2\n3 1\n*Arcs :2 "hates"\n2 1\n4 3\n',
    "pajek, by row": f'{VERTICES}*Arcs :1 "likes"\n*Arcs :2 "hates"\n*Arcs\n1: 1 2\n2: 2 1\n'
    "1: 3 1\n2: 4 3\n",
    "pajek matrices": f"{VERTICES}*Matrix :1 likes\n{CELLS[0]}*Matrix :2 hates\n{CELLS[1]}",
    "pajek project": f"*Network likes.net\n{VERTICES}*Arcs\n1 2\n3 1\n"
    f"*Network hates\n{VERTICES}*Arcs\n2 1\n4 3\n",
    "dl": DL.format("") + "".join(CELLS),
    "dl lists": DL.format("FORMAT=EDGELIST1") + "1 2\n3 1\n!\n2 1\n4 3\n",
    "sif": lines(((a, kind, b) for a, b, kind in KINDS), "\t"),
    "gexf": f'<gexf><graph defaultedgetype="directed"><nodes>{XML_NODES}</nodes><edges>'
    f"{xml_edges(LIKES, 'likes')}{xml_edges(HATES, 'hates')}</edges></graph></gexf>",
    "graphml": f'<graphml><graph id="likes" edgedefault="directed">{XML_NODES}{xml_edges(LIKES)}'
    f'</graph><graph id="hates" edgedefault="directed">{xml_edges(HATES)}</graph></graphml>',
    "dyads": lines([("ego", "alter", "likes", "hates"), *DYADS]),
    "survey": "id,likes1,likes2,hates1,hates2\na,b,,,\nb,,,a,\nc,,a,,\nd,,,c,\n",
}
LONG = {
    "table": lines([("from", "to", "kind"), *KINDS]),
    "json": json.dumps({"links": [{"source": a, "target": b, "kind": k} for a, b, k in KINDS]}),
}


@pytest.mark.parametrize("kind", FILES)
def test_one_must_be_chosen(tmp_path, kind):
    with pytest.raises(InputError, match=r"1 'likes', 2 'hates'\. Set network\.relation"):
        read(tmp_path, FILES[kind])
    for relation, ties in (("likes", LIKES), ("Hates", HATES), (2, HATES)):
        network = read(tmp_path, FILES[kind], relation=relation)
        assert (pairs(network), network.n_nodes) == (ties, 4)
    with pytest.raises(InputError, match="Did you mean 'likes'"):
        read(tmp_path, FILES[kind], relation="lieks")


@pytest.mark.parametrize("kind", [*FILES, *LONG])
@pytest.mark.parametrize("covariate", [{"relation": "hates"}, "edges"])
def test_another_is_a_covariate(tmp_path, kind, covariate):
    save(tmp_path, "edges", (FILES | LONG)[kind])
    keys = {"edges": "edges", "relation": "likes", "covariates": {"hates": covariate}}
    settings = NetworkSettings.model_validate(keys, context={"folder": tmp_path})
    assert NetworkSettings.model_validate_json(settings.model_dump_json()) == settings
    network = read_network(settings, [])
    found, values, _ = read_covariate("hates", network, settings)
    assert (list(map(tuple, network.ids[found])), values.tolist()) == (HATES, [1, 1])


@pytest.mark.parametrize("kind", LONG)
def test_a_column_of_kinds(tmp_path, kind):
    with pytest.raises(InputError, match=r'where = \{ kind = "likes" \}'):
        read(tmp_path, LONG[kind])
    network = read(tmp_path, LONG[kind], where={"Kind": "likes"})
    assert (pairs(network), network.n_nodes, network.warnings) == (LIKES, 4, [])
    assert len(read(tmp_path, LONG[kind], where={"kind": ["likes", "hates"]}).arcs) == 4


def test_waves_of_a_long_table(tmp_path):
    rows = [(wave, k, (k + wave) % 300, wave - 1) for wave in (1, 2) for k in range(300)]
    text = lines([("wave", "i", "j", "weight"), *rows])
    path = save(tmp_path, "long", text)
    earlier = {"earlier": {"where": {"wave": 1}}}
    settings = NetworkSettings(edges=path, where={"wave": 2}, covariates=earlier)
    network = read_network(settings, [])
    assert pairs(network) == [(k, (k + 2) % 300) for k in range(300)]
    found, values, _ = read_covariate("earlier", network, settings)
    assert (found.tolist(), values.any()) == ([[k, (k + 1) % 300] for k in range(300)], False)


def test_sheets_of_a_workbook(tmp_path):
    sheets = {"likes": [("from", "to"), *LIKES], "hates": [("from", "to"), *HATES]}
    assert pairs(read(tmp_path, workbook(sheets, index=False), relation="hates")) == HATES


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (LONG["table"], {"where": {"kind": "like"}}, "Did you mean 'likes'"),
        (LONG["table"], {"where": {"knid": "likes"}}, "Did you mean 'kind'"),
        (CELLS[0], {"where": {"kind": "likes"}}, "no column 'kind'"),
        (CELLS[0], {"relation": "likes"}, "names no relations"),
        (FILES["pajek"], {"relation": 3}, "no one relation 3"),
    ],
)
def test_a_choice_that_the_file_does_not_offer(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **keys)
