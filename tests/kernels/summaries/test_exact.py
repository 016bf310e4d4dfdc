"""Exact summaries against networkx, igraph, dense matrices, closed forms and statnet."""

import json
from collections import Counter
from itertools import combinations, permutations, product, takewhile
from math import comb

import igraph
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ergm_kernels.summaries import Row, summarise
from tests.references import OWN, reference

KINDS = ["directed", "undirected", "two-mode"]


def possible_ties(kind, n, first):
    if kind == "two-mode":
        ties = product(range(first), range(first, n))
    else:
        ties = (permutations if kind == "directed" else combinations)(range(n), 2)
    return np.array(list(ties), np.int32).reshape(-1, 2)


def tally(values):
    return dict(Counter(int(value) for value in values))


def recount(n, arcs, directed, first):
    graph = nx.empty_graph(n, nx.DiGraph if directed else nx.Graph)
    graph.add_edges_from(arcs.tolist())
    plain = graph.to_undirected()
    matrix = nx.to_numpy_array(graph)
    partners = matrix @ matrix
    pairs = ~np.eye(n, dtype=bool) if directed else np.triu(np.ones((n, n), bool), 1)
    numbers = {"nodes": n, "edges": len(arcs), "loops": 0}
    counts = {}

    components = {"component": nx.connected_components(plain)}
    if directed:
        components["strong_component"] = nx.strongly_connected_components(graph)
    for name, members in components.items():
        sizes = [len(nodes) for nodes in members]
        numbers |= {f"{name}s": len(sizes), f"giant_{name}": max(sizes, default=0)}
        counts[f"{name}_size"] = tally(sizes)

    fast = igraph.Graph(n, arcs.tolist(), directed=directed)
    distances = np.array(fast.distances(mode="out"), float).reshape(n, n)[pairs]
    apart = np.isinf(distances)
    counts["geodesic_distance"] = tally(distances[~apart]) | {"unreachable": apart.sum()}

    if directed:
        numbers["reciprocity"] = nx.reciprocity(graph) if len(arcs) else 0
        counts["in_degree"], counts["out_degree"] = tally(matrix.sum(0)), tally(matrix.sum(1))
        counts["triad_census"] = nx.triadic_census(graph)
    else:
        i, j, k = np.array(list(combinations(range(n), 3)), int).reshape(-1, 3).T
        ties = matrix[i, j] + matrix[i, k] + matrix[j, k]
        counts["triad_census"] = {str(count): (ties == count).sum() for count in range(4)}
    if first:
        numbers["four_cycle_closure"] = nx.bipartite.robins_alexander_clustering(graph)
        for mode, own in {"first": slice(first), "second": slice(first, n)}.items():
            counts[f"{mode}_mode_degree"] = tally(matrix.sum(1)[own])
            within = partners[own, own][pairs[own, own]]
            counts[f"{mode}_mode_dyadwise_shared_partners"] = tally(within)
    else:
        if not directed:
            counts["degree"] = tally(matrix.sum(1))
        numbers["mean_local_clustering"] = nx.average_clustering(plain) if n else 0
        numbers["global_clustering"] = nx.transitivity(plain)
        counts["edgewise_shared_partners"] = tally(partners[pairs & (matrix > 0)])
        counts["dyadwise_shared_partners"] = tally(partners[pairs])
    return numbers, counts


def assert_equals_recount(kind, n, density, seed):
    rng = np.random.default_rng(seed)
    directed, first = kind == "directed", int(rng.integers(1, n)) if kind == "two-mode" else 0
    ties = possible_ties(kind, n, first)
    arcs = rng.permutation(ties[rng.random(len(ties)) < density])
    if not directed:
        arcs = rng.permuted(arcs, axis=1)
    found = summarise(n, arcs, directed=directed, n_first_mode=first)
    numbers, counts = recount(n, arcs, directed, first)
    assert found.numbers == pytest.approx(numbers, rel=1e-12)
    assert found.distributions == counts
    assert found.sampled == {}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=60)
@given(
    n=st.integers(2, 18),
    density=st.sampled_from([0.05, 0.1, 0.2, 0.4, 0.8]),
    seed=st.integers(0, 2**32),
)
def test_random_networks_equal_a_recount(kind, n, density, seed):
    assert_equals_recount(kind, n, density, seed)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "density"), [(9, 0), (9, 1), (2, 1), (140, 0.012), (140, 0.04)])
def test_empty_complete_and_wider_than_one_search(kind, n, density):
    assert_equals_recount(kind, n, density, seed=1)


@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize("n", [0, 1])
def test_networks_without_a_pair(kind, n):
    assert_equals_recount(kind, n, 1, seed=1)


def test_every_directed_triad_has_its_class():
    ties = possible_ties("directed", 3, 0)
    for present in product([False, True], repeat=6):
        arcs = ties[list(present)]
        census = summarise(3, arcs, directed=True).distributions["triad_census"]
        assert census == recount(3, arcs, True, 0)[1]["triad_census"]


@pytest.mark.parametrize("kind", KINDS)
def test_loops_are_counted_and_change_nothing_else(kind):
    options = {"directed": kind == "directed", "n_first_mode": 3 * (kind == "two-mode")}
    arcs = possible_ties(kind, 8, 3)[::2]
    plain = summarise(9, arcs, **options)
    looped = summarise(9, np.vstack([[[8, 8]], arcs, [[1, 1]]]), **options)
    assert looped.numbers == plain.numbers | {"loops": 2}
    assert looped.distributions == plain.distributions


def test_census_beyond_64_bits():
    n, clique, leaves = 5_000_000, 5, 1000
    star = [[clique, clique + 1 + leaf] for leaf in range(leaves)]
    arcs = np.vstack([possible_ties("directed", clique, 0), star])
    others = n - clique - leaves - 1
    loners = others + leaves
    expected = {
        "300": comb(clique, 3),
        "102": comb(clique, 2) * (n - clique),
        "021D": comb(leaves, 2),
        "012": leaves * (others + clique),
        # At most one node of the clique, and either no centre or no leaf.
        "003": comb(loners, 3) + clique * comb(loners, 2) + comb(others, 2) + clique * others,
    }
    found = summarise(n, arcs, directed=True)
    census = json.loads(json.dumps(found.as_json()))["triad_census"]
    assert census["003"] > 2**64
    assert {name: count for name, count in census.items() if count} == expected


@pytest.mark.parametrize("directed", [False, True])
def test_a_hub_joined_to_everyone(directed):
    """A wheel, with 10¹⁰ pairs and as many two-paths."""
    rim = 100_000
    spokes = np.column_stack([np.full(rim, rim), np.arange(rim)])
    arcs = np.vstack([spokes, np.column_stack([np.arange(rim), (np.arange(rim) + 1) % rim])])
    orders = 2 if directed else 1
    found = summarise(rim + 1, np.vstack([arcs, arcs[:, ::-1]][:orders]), directed=directed)
    assert found.distributions["triad_census"]["300" if directed else "3"] == rim
    assert found.distributions["edgewise_shared_partners"] == {1: orders * rim, 2: orders * rim}
    far = found.sampled["geodesic_distance"][2]
    assert far.lower <= orders * (comb(rim, 2) - rim) <= far.upper < 1.01 * far.lower
    one = found.sampled["dyadwise_shared_partners"][1]
    assert one.lower <= orders * (comb(rim, 2) - rim) <= one.upper < 1.01 * one.lower


def test_many_small_components_stay_exact():
    n = 300_000
    found = summarise(n, np.arange(n).reshape(-1, 2), directed=False)
    assert found.sampled == {}
    assert found.distributions["geodesic_distance"] == {
        1: n // 2,
        "unreachable": comb(n, 2) - n // 2,
    }


def test_rows_and_json_hold_the_same_plain_values():
    arcs = possible_ties("directed", 12, 0)[::3]
    found = summarise(np.int64(12), arcs, directed=True, draws=50)
    saved = json.loads(json.dumps(found.as_json(), allow_nan=False))
    rows = found.rows()
    assert Row("edges", None, len(arcs), 0, False) in rows
    assert len(rows) == len(found.numbers) + sum(map(len, found.distributions.values()))
    assert {row.summary for row in rows if row.sampled} == set(saved["sampled"]) != set()
    for summary, key, value, error, sampled in rows:
        assert value == (saved[summary] if key is None else saved[summary][str(key)])
        assert error == (saved["sampled"][summary][str(key)]["error"] if sampled else 0)


@pytest.mark.parametrize(
    ("arcs", "options", "message"),
    [
        ([[0, 4]], {}, "from 0 to 3"),
        ([[-1, 2]], {}, "from 0 to 3"),
        ([0, 1], {}, "shape"),
        ([[0.5, 1]], {}, "integer"),
        ([[0, 1]], {"n_first_mode": 2}, "join the two modes"),
        ([[0, 1]], {"n_first_mode": 5}, "n_first_mode"),
        ([[0, 2]], {"n_first_mode": 2, "directed": True}, "undirected"),
        ([[0, 1]], {"draws": 1}, "2 draws"),
    ],
)
def test_wrong_arguments_are_refused(arcs, options, message):
    with pytest.raises(ValueError, match=message):
        summarise(4, np.array(arcs), **{"directed": False} | options)


def read_arcs(path, file_format):
    if file_format == "snap":
        return np.loadtxt(path, int)
    if file_format == "csv":
        return np.loadtxt(path, int, delimiter=",", skiprows=1) - 1
    lines = [line.split() for line in path.read_text().lower().split("*arcs")[1].splitlines()]
    ties = takewhile(lambda words: words[0].isdigit(), filter(None, lines))
    return np.array([words[:2] for words in ties], int) - 1


@pytest.mark.parametrize(
    "name",
    [
        *OWN,
        *("sampson", "faux-dixon-high", "simulated-300", "email-eu-core", "polblogs"),
        *("pnet-n500-binattr", "pnet-n1000-binattr", "pnet-n2000-cont", "pnet-n2000-plain"),
        *("faux-mesa-high", "faux-magnolia-high", "netscience", "inouye-pyke"),
    ],
)
def test_statnet_census_and_shared_partners(name):
    folder, known = reference(name)
    arcs = read_arcs(folder / known["files"]["edges"], known["files"]["format"])
    first, statnet = known.get("n_first_mode", 0), known["statistics"]
    found = summarise(known["n_nodes"], arcs, directed=known["directed"], n_first_mode=first)
    assert found.numbers["edges"] == known["n_edges"]
    if first:
        terms = {"gwb1dsp": "first_mode_dyadwise", "gwb2dsp": "second_mode_dyadwise"}
    else:
        way = ".OTP" if known["directed"] else ""
        terms = {f"gwesp{way}": "edgewise", f"gwdsp{way}": "dyadwise"}
        census = found.distributions["triad_census"]
        assert census == {key: statnet[f"triadcensus.{key}"] for key in census}
    for term, summary in terms.items():
        counts = found.distributions[f"{summary}_shared_partners"]
        weighted = sum(2 * (1 - 0.5**partners) * count for partners, count in counts.items())
        assert weighted == pytest.approx(statnet[f"{term}.fixed.0.693147180559945"], rel=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_several_networks_have_the_sums_of_their_own_distributions(kind):
    rng, directed, two_mode = np.random.default_rng(3), kind == "directed", kind == "two-mode"
    network_of = np.r_[rng.permutation(18) % 3, rng.integers(3, size=9)]
    arcs, sums, own = [], {}, []
    for network, density in enumerate([0.1, 0.3, 0.7]):
        nodes = np.flatnonzero(network_of == network)
        first = int((nodes < 18).sum()) * two_mode
        ties = possible_ties(kind, len(nodes), first)
        ties = ties[rng.random(len(ties)) < density]
        arcs.append(nodes[ties])
        for name, counts in recount(len(nodes), ties, directed, first)[1].items():
            sums.setdefault(name, Counter()).update(counts)
        graph = nx.empty_graph(len(nodes), nx.DiGraph if directed else nx.Graph)
        graph.add_edges_from(ties.tolist())
        counts = {"edges": len(ties), "isolates": nx.number_of_isolates(graph)}
        for name in (name for name in sums if name.endswith("degree")):
            degrees = recount(len(nodes), ties, directed, first)[1][name]
            counts[name[:-6] + "two_stars"] = sum(comb(d, 2) * n for d, n in degrees.items())
        if directed:
            counts["mutual_pairs"] = graph.to_undirected(reciprocal=True).number_of_edges()
        if not two_mode:
            counts["triangles"] = sum(nx.triangles(graph.to_undirected()).values()) // 3
        own.append(counts)
    options = {"directed": directed, "n_first_mode": 18 * two_mode, "network_of": network_of}
    found = summarise(27, np.vstack(arcs), **options)
    assert found.distributions == sums
    assert found.by_network == {name: [counts[name] for counts in own] for name in own[0]}
