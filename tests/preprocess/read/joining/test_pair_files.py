import numpy as np
import pytest

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.hubs import remove_hubs
from pipeline.preprocess.read import read_covariate
from tests.preprocess.read.files import read, save

EDGES = "from,to\n10,20\n10,30\n10,40\n20,30\n"


def pair_values(folder, network, text):
    settings = NetworkSettings(covariates={"x": save(folder, "pairs.csv", text)})
    pairs, values, _ = read_covariate("x", network, settings)
    assert (pairs.dtype, pairs.shape, values.dtype) == (np.int32, (len(values), 2), np.float64)
    return list(zip(map(tuple, pairs.tolist()), values.tolist(), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "from,to,km\n40,20,-1.5\n20,30,2\n20,30,2\n",
        "km;to;from\n-1,5;20;40\n2;30;20\n",
        "40.0 20 -1.5\n20 30 2\n30 30 9\n",
        "a,b,km\n40,20,-1.5\n20,30,2\n",
        ",20,30,40\n20,0,2,0\n30,0,0,0\n40,-1.5,0,0\n",
    ],
)
def test_forms(tmp_path, text):
    assert pair_values(tmp_path, read(tmp_path, EDGES), text) == [((1, 2), 2), ((3, 1), -1.5)]


def test_pairs_of_a_removed_hub_are_left_out(tmp_path):
    network, _ = remove_hubs(read(tmp_path, EDGES), 2)
    assert pair_values(tmp_path, network, "10 20 5\n40 20 7\n") == [((2, 0), 7)]


def test_undirected_and_two_modes(tmp_path):
    undirected = read(tmp_path, EDGES, directed=False)
    assert pair_values(tmp_path, undirected, "40 20 7\n20 40 7\n") == [((1, 3), 7)]
    shared_ids = read(tmp_path, "1 1\n2 1\n2 2\n", bipartite=True)
    assert pair_values(tmp_path, shared_ids, "2 1 7\n1 1 4\n") == [((0, 2), 4), ((1, 2), 7)]
    own_ids = read(tmp_path, "1 8\n2 9\n", bipartite=True)
    assert pair_values(tmp_path, own_ids, "9 1 7\n") == [((0, 3), 7)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10 20 5\n10 25 6\n", "line 2: the network has no node 25"),
        ("10 20 5\n10 20 6\n", "line 2.*value 6, but 5.*line 1"),
        ("10 20 5\n10 30 NA\n", "line 2: the value of 10, 30 is NA"),
    ],
)
def test_errors(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        pair_values(tmp_path, read(tmp_path, EDGES), text)


def test_a_matrix_without_labels_is_in_the_order_of_the_network(tmp_path):
    for labels in ("cab", "312"):
        vertices = "".join(f'{k} "{label}"\n' for k, label in enumerate(labels, 1))
        network = read(tmp_path, f"*Vertices 3\n{vertices}*Arcs\n1 2\n")
        found = pair_values(tmp_path, network, "0 2.5 0\n0 0 0\n1.5 0 0\n")
        assert found == [((1, 2), 1.5), ((2, 0), 2.5)]


def test_a_list_without_values_has_ones(tmp_path):
    assert pair_values(tmp_path, read(tmp_path, EDGES), "40 20\n") == [((3, 1), 1)]
