"""Swaps against the exact distribution over all graphs with the same degrees."""

import itertools

import numpy as np
import pytest
from scipy.special import gammaln, softmax

from ergm_kernels.counting.workspace import new_workspace
from ergm_kernels.graphs.constraints import DEGREES, Constraints
from ergm_kernels.graphs.graph import IN, OUT, arcs_of, build_graph
from ergm_kernels.rng import random_state
from ergm_kernels.sampling import chain as chains
from ergm_kernels.sampling.mixture import attribute_blocks, build_moves, structural_moves
from ergm_kernels.sampling.sampler import sample
from ergm_kernels.sampling.swap_survey import forced_arcs
from ergm_kernels.terms import TERM_KINDS
from ergm_kernels.terms.build import build_model
from ergm_kernels.terms.forms import Term
from tests.kernels.test_exact_distribution import THETA, assert_fits
from tests.recount import matrix, recount

GROUP = np.array([0.0, 1, 0, 1, 0, 0, 1, 1])
MUTUAL = [(0, 1), (1, 0), (2, 3), (3, 2), (0, 4), (4, 2), (1, 2), (0, 3)]
UNDIRECTED = [(0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (1, 5), (2, 3), (4, 5)]
# The network, its arcs, and any other constraint.
CASES = {
    "a cycle of three": ("directed", [(0, 1), (1, 2), (2, 0), (3, 0), (3, 1), (3, 2)], {}),
    "mutual pairs": ("directed", MUTUAL, {}),
    "no mutual pair": ("directed", [*MUTUAL[::2], (3, 1), (2, 0)], {"no_mutual": True}),
    "undirected": ("undirected", UNDIRECTED, {}),
    "two modes": ("bipartite", [(0, 3), (0, 4), (0, 5), (1, 3), (1, 6), (2, 3), (2, 7)], {}),
    "on a fold": (
        "undirected",
        [*UNDIRECTED, (3, 4), (2, 6), (0, 6)],
        {"restricted": True, "colours": GROUP[:7].astype(np.int32), "n_folds": 2, "fold": 1},
    ),
}


def with_these_degrees(x, directed):
    """Every matrix with the margins of x, row by row."""
    n = len(x)

    def filled(y, i):
        if i == n:
            yield from [y] * (y.sum(0) == x.sum(0)).all().item()
            return
        lacking = x.sum(0) - y.sum(0)
        choices = [j for j in range(0 if directed else i, n) if j != i and lacking[j] > 0]
        for chosen in itertools.combinations(choices, int(x[i].sum() - y[i].sum())):
            z = y.copy()
            z[i, list(chosen)] = 1
            yield from filled(z if directed else np.maximum(z, z.T), i + 1)

    return list(filled(0 * x, 0))


def at_fixed_theta(theta, n_nodes, interval):
    per_term, no_probes = np.zeros(len(theta), chains.TERM_SETTINGS), np.zeros((0, 2), np.int32)
    per_term["max_deviation"] = np.inf
    settings = chains.Settings(
        chains.MIXTURE, chains.NO_UPDATE, interval, 1, n_nodes**2, per_term, no_probes, np.eye(1)
    )
    return chains.new_chain(theta, random_state(1)), settings, new_workspace(n_nodes, len(theta))


@pytest.mark.parametrize("case", CASES)
def test_frequencies_match_the_exact_distribution(case):
    network, arcs, others = CASES[case]
    n, directed, two_mode = np.max(arcs) + 1, network == "directed", network == "bipartite"
    x, group, theta = matrix(n, arcs, directed), GROUP[:n], THETA[network]
    free = np.ones((n, n), bool)
    if two_mode or "fold" in others:
        side = np.arange(n) < 3 if two_mode else group
        free = side[:, None] != side
    graphs = [y for y in with_these_degrees(x, directed) if (y == x)[~free].all()]
    graphs = [y for y in graphs if not ("no_mutual" in others and (y * y.T).any())]
    z = [[recount(name, y, a=group, directed=directed) for name in theta] for y in (x, *graphs)]
    dz, values = np.subtract(z[1:], z[0]), np.array(list(theta.values()))
    weight = np.exp(dz @ values - 0.05 * (dz**2).sum(axis=1))

    roles = np.where(np.arange(n) < 3, OUT, IN) if two_mode else None
    graph = build_graph(n, np.array(arcs), directed, roles, None, 3 * two_mode)
    structural = structural_moves(
        directed=directed, two_mode=two_mode, mutual=True, triangles=True, pairs=True, degrees=True
    )
    moves = build_moves(graph, structural, attribute_blocks([group], [group], []), two_mode)
    model = build_model([Term(TERM_KINDS[name], columns=(0,)) for name in theta], group[:, None])
    rules = Constraints(fixed=DEGREES, **others)
    always = (np.all(graphs, axis=0) & free).sum() / (1 if directed else 2)
    assert forced_arcs(graph, model, moves, rules) == always

    chain, settings, work = at_fixed_theta(values, n, interval=1000)
    chain.terms["taper"] = 0.1
    numbers, seen = {y.tobytes(): k for k, y in enumerate(graphs)}, np.zeros(len(graphs))
    for _ in range(5000):
        graph, _, _ = sample(graph, model, moves, rules, chain, settings, work, 1)
        number = numbers[matrix(n, arcs_of(graph), directed).tobytes()]
        seen[number] += 1
    assert len(graphs) > 1
    assert chain.terms["dz"] == pytest.approx(dz[number], abs=1e-7)
    assert_fits(seen, weight / weight.sum(), dz, case)


@pytest.mark.parametrize("directed", [True, False])
def test_rare_ties_across_groups_come_and_go_quickly_and_as_often_as_they_should(directed):
    """Each node has one tie, so the networks with k ties across can be counted."""
    n_ties, theta, draws = 400, 4.0, 1000
    arcs, group = np.arange(2 * n_ties).reshape(-1, 2), np.repeat([0.0, 1], n_ties)
    across = np.arange(0, n_ties + 1, 2)
    within = (n_ties - across) / 2  # in each group
    if directed:
        ways = -2 * gammaln(across / 2 + 1) - 2 * gammaln(within + 1)
    else:
        ways = -gammaln(across + 1) - 2 * gammaln(within + 1) - 2 * within * np.log(2)
    chances = softmax(ways - theta * across)
    mean = chances @ across
    sd = np.sqrt(chances @ (across - mean) ** 2)

    graph = build_graph(2 * n_ties, arcs, directed)
    moves = build_moves(graph, [], attribute_blocks([], [group], []))
    model = build_model([Term(TERM_KINDS["Matching"], columns=(0,))], group[:, None], directed)
    state = at_fixed_theta(np.array([theta]), 2 * n_ties, interval=4000)
    rows = sample(graph, model, moves, Constraints(fixed=DEGREES), *state, draws + 10)[1]
    seen = -rows[10:, 1]
    assert np.corrcoef(seen[1:], seen[:-1])[0, 1] < 0.1
    assert seen.mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(draws))
    assert seen.std() == pytest.approx(sd, rel=4 / np.sqrt(2 * draws))
