"""The score's variance under the model, against an enumeration of all graphs."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import softmax

from pipeline.preprocess.model.dyad_sample import DyadSample
from pipeline.reduce.pseudolikelihood import tie_deletion
from tests.fits import problem_of
from tests.networks import random_arcs, write_model
from tests.recount import matrix, possible_ties, recount

CASES = {
    "undirected": (5, {"Edge": -1.0, "AltStars": -0.3, "AltTwoPaths": 0.2, "AltKTriangles": 0.4}),
    "directed": (4, {"Arc": -1.2, "Reciprocity": 0.8, "AltKTrianglesT": 0.3, "AltTwoPathsD": -0.3}),
    "loops": (3, {"Arc": -1.0, "Loop": 0.5, "AltInStars": -0.4, "AltTwoPathsT": 0.3}),
    "bipartite": (6, {"Edge": -1.0, "BipartiteAltStarsA": -0.3, "BipartiteAltKCyclesB": 0.3}),
}


def modelled(problem, arcs, theta, by_arc=True, seed=0, cost=0.5):
    graph = problem.ties._replace(arcs=np.array(arcs, np.int32)).graph()
    sample = DyadSample(graph, problem.model, None, problem.rules, seed, 0, by_arc)
    start = SimpleNamespace(cost=cost, estimated=np.ones(len(theta), bool))
    return tie_deletion.modelled_covariance(sample, start, theta, np.eye(len(theta)))


def scores_by_dyad(statistics, theta, ties, by_arc):
    """(graphs, dyads, terms). Bit k of a graph's number is its k-th tie."""
    graphs, dyads = np.arange(len(statistics)), {}
    for k, tie in enumerate(ties):
        dyads.setdefault(frozenset(tie), []).append(1 << k)

    def score(bits):
        flips = [sum(some) for some in itertools.product(*[(0, bit) for bit in bits])]
        states = statistics[graphs[:, None] ^ flips]
        return statistics - np.einsum("gs,gst->gt", softmax(states @ theta, axis=1), states)

    each = [sum(score([b]) for b in bits) if by_arc else score(bits) for bits in dyads.values()]
    return np.stack(each, axis=1)


def relabelled(has_tie, ties, n_nodes, directed):
    """For each graph, the least number that it has with its nodes in some other order."""
    place = {tie: k for k, tie in enumerate(ties)}
    place |= {} if directed else {tie[::-1]: k for tie, k in place.items()}
    orders = itertools.permutations(range(n_nodes))
    moved = [[place.get((order[i], order[j])) for i, j in ties] for order in orders]
    return np.min([has_tie @ (1 << np.array(one)) for one in moved if None not in one], axis=0)


@pytest.mark.parametrize(
    ("kind", "by_arc"), [*((kind, True) for kind in CASES), ("directed", False), ("loops", False)]
)
def test_its_mean_is_the_covariance_between_the_dyads_scores(tmp_path, kind, by_arc):
    (n_nodes, terms), directed = CASES[kind], kind in ("directed", "loops")
    first, theta = 2 * (kind == "bipartite"), np.array([*terms.values()])
    ties = possible_ties(n_nodes, "directed" if directed else kind, first, kind == "loops")
    network = {"directed": directed, "loops": kind == "loops"}
    network |= {"bipartite": True, "mode": "side"} if first else {}
    sides = {"side": ["ab"[node >= first] for node in range(n_nodes)]}
    problem, _ = problem_of(write_model(tmp_path, terms, n_nodes, ties, sides, network=network))

    has_tie = np.arange(2 ** len(ties))[:, None] >> np.arange(len(ties)) & 1
    graphs = [[*itertools.compress(ties, row)] for row in has_tie]
    matrices = [matrix(n_nodes, arcs, directed) for arcs in graphs]
    keys = {"directed": directed, "n_first_mode": first}
    statistics = np.array([[recount(name, x, **keys) for name in terms] for x in matrices])
    chances, scores = softmax(statistics @ theta), scores_by_dyad(statistics, theta, ties, by_arc)
    whole = np.einsum("g,gs,gt->st", chances, scores.sum(axis=1), scores.sum(axis=1))
    between = whole - np.einsum("g,gds,gdt->st", chances, scores, scores)

    of_shape = np.bincount(relabelled(has_tie, ties, n_nodes, directed), chances)
    shapes = np.flatnonzero(of_shape)[1:]  # the empty graph has no tie to delete
    mean = sum(of_shape[g] * modelled(problem, graphs[g], theta, by_arc) for g in shapes)
    assert abs(between).max() > 0.05
    assert mean == pytest.approx(between, abs=1e-9)


def test_a_sample_of_the_ties_stands_for_them_all(tmp_path, monkeypatch):
    arcs, theta = random_arcs(40, 2.5), np.array([-2.5, 1.0, -0.3, 0.4])
    terms = ["Arc", "Reciprocity", "AltInStars", "AltKTrianglesT"]
    problem, _ = problem_of(write_model(tmp_path, terms, 40, arcs))
    every = modelled(problem, arcs, theta)
    monkeypatch.setattr(tie_deletion, "_MOST_DELETED", 25)
    samples = np.array([modelled(problem, arcs, theta, seed=seed) for seed in range(30)])
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert (abs(samples.mean(axis=0) - every) < 4 * error).all()
    assert (error.diagonal() < 0.1 * abs(every.diagonal())).all()
    assert modelled(problem, arcs, theta, cost=1e4) is None


def test_a_tie_between_two_great_hubs_is_too_costly(tmp_path):
    arcs = [(0, 1), *((node % 2, node) for node in range(2, 1602))]
    terms, hubs = ["Edge", "Interaction(hub)"], {"hub": [1, 1] + [0] * 1600}
    model = write_model(tmp_path, terms, 1602, arcs, hubs, network={"directed": False})
    assert modelled(problem_of(model)[0], arcs, np.array([-7.0, 0.0])) is None
