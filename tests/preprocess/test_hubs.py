import networkx as nx
import pytest

from pipeline.config.network import NetworkSettings
from pipeline.errors import InputError
from pipeline.preprocess.hubs import remove_hubs
from pipeline.preprocess.read import network_from_object
from tests.preprocess.read.files import pairs, read


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("limit", [4, 6, 100])
def test_against_networkx(directed, limit):
    graph = nx.gnp_random_graph(60, 0.07, seed=3, directed=directed)
    nx.set_node_attributes(graph, {node: node * 2 for node in graph}, "x")
    ins, outs = (graph.in_degree, graph.out_degree) if directed else (graph.degree,) * 2
    hubs = [node for node in graph if max(ins[node], outs[node]) > limit]
    rest = graph.subgraph(set(graph) - set(hubs))
    whole = network_from_object(graph, None, NetworkSettings(directed=directed), ["x"])

    network, removed = remove_hubs(whole, limit)

    assert network.ids.tolist() == sorted(rest)
    assert pairs(network) == sorted(e if directed else tuple(sorted(e)) for e in rest.edges)
    assert network.attributes["x"].tolist() == (network.ids * 2).tolist()
    assert removed.ids.tolist() == hubs
    assert removed.in_degrees.tolist() == [ins[node] for node in hubs]
    assert removed.out_degrees.tolist() == [outs[node] for node in hubs]
    assert removed.arcs_removed == graph.size() - rest.size()


def test_two_modes(tmp_path):
    whole = read(tmp_path, "1 1\n1 2\n1 3\n2 1\n3 2\n", bipartite=True)
    network, _ = remove_hubs(whole, 2)
    assert (network.n_first_mode, network.removed_ids) == (2, ((1,), ()))
    assert network.arcs.tolist() == [[0, 2], [1, 3]]


def test_no_limit_and_too_low_a_limit(tmp_path):
    star = read(tmp_path, "1 2\n1 3\n")
    network, removed = remove_hubs(star, None)
    assert network is star
    assert (len(removed.ids), removed.arcs_removed) == (0, 0)
    with pytest.raises(InputError, match="leaves no ties"):
        remove_hubs(star, 1)
