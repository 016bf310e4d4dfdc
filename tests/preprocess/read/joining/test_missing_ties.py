"""Unobserved pairs and non-respondents."""

import numpy as np
import pandas as pd
import pytest

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.hubs import remove_hubs
from pipeline.preprocess.read import network_from_object
from tests.preprocess.read.files import lines, pairs, read, save, unobserved

NAN = np.nan
CELLS = np.array([[NAN, 1, NAN, 0], [0, 0, 1, 0], [1, 0, 0, NAN], [NAN, 1, 0, 0]])
FRAME = pd.DataFrame(CELLS, list("abcd"), list("abcd"))
TIES, UNKNOWN = [[0, 1], [1, 2], [2, 0], [3, 1]], [[0, 2], [2, 3], [3, 0]]
DYADS = FRAME.reset_index(names="ego").melt("ego", var_name="alter", value_name="advice")
EDGES = "from,to\nb,a\na,c\nc,b\na,d\n"


def assert_cells(network):
    assert (network.arcs.tolist(), network.unobserved.tolist()) == (TIES, UNKNOWN)
    assert network.unobserved.dtype == np.int32
    assert "read 3 unobserved pairs and 0 non-respondents" in network.notes[-1]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (FRAME.to_csv(na_rep="NA"), {}),
        (FRAME.iloc[:, ::-1].to_csv(na_rep="NA"), {}),
        (lines(CELLS, " "), {}),
        (FRAME.to_csv(na_rep="9"), {"unobserved_codes": [9]}),
        (lines(np.nan_to_num(CELLS, nan=9).astype(int), " "), {"unobserved_codes": ["9"]}),
        (FRAME.to_csv(na_rep="?"), {"unobserved_codes": ["?"]}),
        (FRAME.to_csv(), {"unobserved_codes": [""]}),
        ((FRAME * 3 + 1).to_csv(na_rep="NA"), {"min_weight": 2}),
        (DYADS.to_csv(na_rep="NA"), {}),
        (DYADS.to_csv(), {}),
        (DYADS.to_csv(na_rep="9"), {"unobserved_codes": [9]}),
        (DYADS.rename(columns={"advice": "tie"}).to_csv(na_rep="NA"), {}),
        (DYADS.to_csv(na_rep="NA"), {"weight": "advice", "min_weight": 1}),
        (DYADS.to_csv(na_rep="NA").replace("1.0", "yes").replace("0.0", "no"), {}),
        (DYADS[DYADS.advice != 0].to_csv(na_rep="NA"), {}),
        (DYADS.to_parquet(), {}),
    ],
    ids=range(16),
)
def test_in_a_file(tmp_path, text, keys):
    assert_cells(read(tmp_path, text, **keys))


@pytest.mark.parametrize("held", [CELLS, np.ma.masked_invalid(CELLS), FRAME, DYADS], ids=range(4))
def test_in_an_object(held):
    assert_cells(network_from_object(held, None, NetworkSettings(), []))


def test_without_direction_a_reported_tie_stands(tmp_path):
    network = read(tmp_path, FRAME.to_csv(na_rep="NA"), directed=False)
    assert pairs(network) == [("a", "b"), ("a", "c"), ("b", "c"), ("b", "d")]
    assert unobserved(network) == [("a", "d"), ("c", "d")]


def test_two_modes(tmp_path):
    network = read(tmp_path, ",p,q,r\na,NA,1,0\nb,1,0,NA\n", bipartite=True)
    assert unobserved(network) == [("a", "p"), ("b", "r")]


def test_gaps_that_are_not_missing_ties(tmp_path):
    only_ones = network_from_object(FRAME.replace(0, NAN), None, NetworkSettings(), [])
    assert (only_ones.arcs.tolist(), len(only_ones.unobserved)) == (TIES, 0)
    triangle = ",a,b,c\na,NA,1,0\nb,NA,NA,1\nc,NA,NA,NA\n"
    assert not len(read(tmp_path, triangle, directed=False).unobserved)
    with pytest.raises(InputError, match="3 empty cells"):
        read(tmp_path, FRAME.to_csv())


@pytest.mark.parametrize("code", ["9", "10", "-9", "99"])
@pytest.mark.parametrize("table", [FRAME, DYADS], ids=["matrix", "dyads"])
def test_a_survey_code_is_named(tmp_path, table, code):
    text = table.to_csv(na_rep=code)
    with pytest.raises(InputError, match=rf"include {code} \(.*network\.unobserved_codes"):
        read(tmp_path, text)
    network = read(tmp_path, text, no_tie_codes=[int(code)])
    assert (network.arcs.tolist(), len(network.unobserved)) == (TIES, 0)


def test_a_code_among_weights(tmp_path):
    text = (FRAME * 3 + 1).to_csv(na_rep="99")
    with pytest.raises(InputError, match=r"99 \(4 times\)"):
        read(tmp_path, text, min_weight=2)


@pytest.mark.parametrize(
    "listed", ["from,to\nd,a\nb,c\nd,a\n", "d a\nb c\n", ",a,c,b,d\na,,,,\nc,,,,\nb,,1,,\nd,1,,,\n"]
)
def test_a_file_of_pairs(tmp_path, listed):
    network = read(tmp_path, EDGES, unobserved=save(tmp_path, "u", listed))
    assert unobserved(network) == [("b", "c"), ("d", "a")]


@pytest.mark.parametrize(
    ("listed", "keys", "message"),
    [
        ("from,to\nd,a\na,c\n", {}, "line 3: the pair 'a', 'c' is listed as unobserved"),
        ("from,to\nd,a\n", {"directed": False}, "line 2: the pair 'a', 'd'"),
        ("from,to\nd,e\n", {}, "no node 'e'"),
    ],
)
def test_a_bad_file_of_pairs(tmp_path, listed, keys, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, EDGES, unobserved=save(tmp_path, "u", listed), **keys)


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("TRUE", "FALSE"), ("yes", "")])
def test_non_respondents(tmp_path, yes, no):
    nodes = lines([("id", "Absent"), ("e", yes), ("d", yes), *((i, no) for i in "abc")])
    listed = save(tmp_path, "u", "from,to\nd,a\nb,e\n")
    network = read(tmp_path, EDGES, nodes, non_respondents="absent", unobserved=listed)
    assert (network.non_respondents.tolist(), network.non_respondents.dtype) == ([3, 4], np.int32)
    assert unobserved(network) == [("b", "e")]
    assert "1 unobserved pair and 2 non-respondents" in network.notes[-1]


def test_a_non_respondent_sends_no_arc(tmp_path):
    nodes = "id,absent\na,0\nb,1\nc,0\nd,0\n"
    with pytest.raises(InputError, match=r"'b' is a non-respondent, but .* from 'b' to 'a'"):
        read(tmp_path, EDGES, nodes, non_respondents="absent")
    assert len(read(tmp_path, EDGES, nodes, non_respondents="absent", directed=False).arcs) == 4
    with pytest.raises(InputError, match="Node 'b' has '2'"):
        read(tmp_path, EDGES, nodes.replace("1", "2"), non_respondents="absent")
    with pytest.raises(InputError, match="Did you mean 'absent'"):
        read(tmp_path, EDGES, nodes, non_respondents="absnt")


def test_hub_removal_renumbers_them(tmp_path):
    nodes = "id,absent\na,0\nb,0\nc,0\nd,0\ne,1\n"
    listed = save(tmp_path, "u", "from,to\nd,a\nd,c\n")
    whole = read(tmp_path, EDGES, nodes, non_respondents="absent", unobserved=listed)
    network, hubs = remove_hubs(whole, 1)
    assert hubs.ids.tolist() == ["a"]
    assert (unobserved(network), network.ids[network.non_respondents]) == ([("d", "c")], ["e"])
