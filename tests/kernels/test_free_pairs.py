"""Free pairs against a dense matrix, and chains on them against the exact distribution."""

import numpy as np
import pytest

from ergm_kernels.graphs.constraints import EDGES, OUT_DEGREES, Constraints, inspect_pairs
from ergm_kernels.graphs.folds import fold_of
from ergm_kernels.graphs.free_pairs import FreePairs
from ergm_kernels.graphs.graph import BOTH, IN, OUT, arcs_of, build_graph, with_arcs
from ergm_kernels.rng import random_state
from ergm_kernels.sampling.mixture import fitted_moves
from ergm_kernels.sampling.moves import draw_pairs
from ergm_kernels.terms import TERM_KINDS
from ergm_kernels.terms.build import build_model
from ergm_kernels.terms.forms import Term
from pipeline.chains.checkpoints import InMemory
from pipeline.chains.on_fold import runner_on_fold
from pipeline.chains.runner import Runner
from pipeline.chains.schedule import FoldChain, Stage
from pipeline.config.estimation import PaperSettings
from pipeline.preprocess.model.dyad_sample import DyadSample
from pipeline.preprocess.model.start import Prepared, Start
from tests.kernels.test_exact_distribution import GROUP, THETA, assert_fits
from tests.recount import matrix, possible_ties, recount


def random_free_pairs(rng, n, directed):
    """Some free pairs, and the same as a matrix."""
    levels, table = rng.integers(4, size=n), rng.random((4, 4)) < rng.choice([0, 0.3, 0.8])
    flipped = rng.random((n, n)) < rng.choice([0, 0.2])
    if not directed:
        table, flipped = table | table.T, flipped | flipped.T
    free = FreePairs.of_levels(levels, table).but_for(np.argwhere(flipped), directed)
    return free, table[np.ix_(levels, levels)] ^ flipped


@pytest.mark.parametrize("seed", range(45))
def test_every_view_of_the_free_pairs_is_that_of_a_matrix(seed):
    rng, n = np.random.default_rng(seed), 9
    kind = ["directed", "undirected", "bipartite"][seed % 3]
    directed, loops = kind == "directed", seed % 6 == 0
    (first, one), (second, other) = (random_free_pairs(rng, n, directed) for _ in range(2))
    free, dense = first.intersection(second.complement()), one & ~other
    everything = np.argwhere(np.ones((n, n))).astype(np.int32)
    assert np.array_equal(free.holds(everything), dense.ravel())

    roles = np.where(np.arange(n) < 3, OUT, IN) if kind == "bipartite" else np.full(n, BOTH)
    roles[4], blocks = 0, rng.integers(1 + seed % 2, size=n)
    rules = Constraints(block_diagonal=True, loops=loops)
    dense &= np.outer(roles & OUT, roles & IN) > 0
    dense &= (blocks[:, None] == blocks) & (~np.eye(n, dtype=bool) | loops)
    pairs = np.array(possible_ties(n, kind, 3, loops), np.int32)
    arcs = pairs[(rng.random(len(pairs)) < 0.4) & (blocks[pairs[:, 0]] == blocks[pairs[:, 1]])]
    graph = build_graph(n, arcs[:1], directed, roles, blocks, 3 * (kind == "bipartite"), free)
    graph = with_arcs(graph, arcs)
    assert np.array_equal(inspect_pairs(graph, rules, everything)[1], dense.ravel())
    is_free = dense[tuple(arcs_of(graph).T)]
    assert np.array_equal(is_free, np.arange(len(arcs)) >= graph.header["fixed"][0])
    for end in (0, 1):
        assert np.array_equal(free.partners(roles, blocks, blocks, loops, end), dense.sum(1 - end))

    model = build_model([Term(TERM_KINDS["Edge"])], np.zeros((n, 0)))
    moves = fitted_moves(graph, model, arcs_of(graph)[is_free], rules)
    wanted = {(i, j) for i, j in pairs.tolist() if dense[i, j]}
    assert moves.n_pairs == len(wanted)
    drawn = draw_pairs(graph, moves, random_state(1), 20_000)
    assert wanted <= set(map(tuple, (drawn if directed else np.sort(drawn, axis=1)).tolist()))
    parts = [part() for part in DyadSample(graph, model, moves, rules, 0, np.inf, False).parts()]
    dyads = [tuple(p) for part in parts for p in part.pairs[part.possible[0].sum(0) > 1].tolist()]
    assert sorted(dyads) == sorted({tuple(sorted(pair)) for pair in wanted})


def test_a_few_free_pairs_among_many_nodes_are_nearly_all_that_is_proposed():
    n, rng = 50_000, np.random.default_rng(0)
    listed = np.unique(rng.integers(n, size=(3000, 2)), axis=0).astype(np.int32)
    levels = (np.arange(n) < 40).astype(int)  # and all pairs among forty nodes
    free = FreePairs.of_levels(levels, [[0, 0], [0, 1]]).but_for(listed, directed=True)
    graph = build_graph(n, np.r_[listed[::2], [[0, 1], [2, 1]]], free=free)
    model = build_model([Term(TERM_KINDS["Arc"])], np.zeros((n, 0)))
    moves = fitted_moves(graph, model, arcs_of(graph), Constraints())
    assert graph.are_free(draw_pairs(graph, moves, random_state(1), 10_000)).sum() > 9500


def test_the_share_of_draws_that_are_not_frozen_is_that_of_the_pairs():
    n, rules = 300, Constraints()
    frozen = np.transpose(np.triu_indices(n, 1))[::4].astype(np.int32)
    free = FreePairs.of_levels(np.zeros(n, int), [[1]]).but_for(frozen, directed=False)
    graph = build_graph(n, np.array([[0, 2], [0, 3]]), directed=False, free=free)
    model = build_model([Term(TERM_KINDS["Edge"])], np.zeros((n, 0)))
    moves = fitted_moves(graph, model, arcs_of(graph), rules)
    share = DyadSample(graph, model, moves, rules, 0, 1000, False).share_not_frozen()
    assert share == pytest.approx(0.75, abs=4 * np.sqrt(0.75 * 0.25 / 20_000))


START = {
    "directed": [(0, 1), (1, 0), (1, 2), (2, 0), (2, 3), (3, 4), (4, 2), (0, 4), (3, 1)],
    "undirected": [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (1, 5), (2, 5)],
    "bipartite": [(0, 3), (1, 3), (1, 4), (2, 5)],
}
NONE, ACROSS, ONE_WAY = [[0, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 1], [0, 0]]


@pytest.mark.parametrize(
    ("kind", "table", "exceptions", "fixed", "n_folds"),
    [
        ("directed", NONE, START["directed"][1:], 0, 1),
        ("directed", NONE, START["directed"], 0, 2),
        ("directed", ONE_WAY, [(0, 1), (1, 0), (1, 2), (2, 0)], 0, 1),
        ("directed", ACROSS, [(0, 1), (2, 0), (0, 2), (4, 2)], 0, 2),
        ("directed", ONE_WAY, [(1, 0), (1, 2), (1, 4)], EDGES, 1),
        ("directed", ONE_WAY, [(2, 0), (1, 2), (1, 4)], OUT_DEGREES, 1),
        ("undirected", ACROSS, [(0, 1), (0, 2)], 0, 1),
        ("undirected", [[1, 0], [0, 0]], [(1, 2), (0, 1), (3, 4), (2, 5)], 0, 2),
        ("bipartite", ACROSS, [(1, 4), (1, 3), (2, 5)], 0, 1),
    ],
)
def test_frequencies_match_the_exact_distribution(kind, table, exceptions, fixed, n_folds):
    directed, start, theta = kind == "directed", START[kind], THETA[kind]
    n = 5 if directed else 6
    group, values, ones = GROUP[:n], np.array(list(theta.values())), np.ones(len(theta))
    levels, place = group.astype(int), FoldChain(n_folds, 0)
    colours = fold_of(n, 3, *place).colours
    pairs = [
        (i, j)
        for i, j in possible_ties(n, kind, 3, False)
        if table[levels[i]][levels[j]] != ((i, j) in exceptions)
        and (colours[i] + colours[j]) % n_folds == 0
    ]
    rest, first = [pair for pair in start if pair not in pairs], matrix(n, start, directed)
    weight, z = np.zeros(2 ** len(pairs)), np.zeros((2 ** len(pairs), len(theta)))
    for number in range(len(weight)):
        x = matrix(n, rest + [p for k, p in enumerate(pairs) if number >> k & 1], directed)
        if not fixed or not (x - first).sum(axis=None if fixed == EDGES else 1).any():
            z[number] = [recount(name, x, a=group, directed=directed) for name in theta]
            weight[number] = np.exp(z[number] @ values)
    assert (weight > 0).sum() >= 8

    two_mode, rules = kind == "bipartite", Constraints(fixed=fixed)
    roles = np.where(np.arange(n) < 3, OUT, IN) if two_mode else None
    free = FreePairs.of_levels(levels, table).but_for(np.array(exceptions), directed)
    graph = build_graph(n, np.array(start), directed, roles, None, 3 * two_mode, free)
    model = build_model([Term(TERM_KINDS[name], columns=(0,)) for name in theta], group[:, None])
    moves = fitted_moves(graph, model, arcs_of(graph)[graph.header["fixed"][0] :], rules)
    begun = Start(values, ones > 0, ones, ones, np.eye(len(ones)), ones, arcs_of(graph)[:0], 9, 0)
    prepared = Prepared(model, moves, rules, begun)
    if n_folds == 1:
        runner = Runner.fresh(prepared, PaperSettings(), lambda: graph, 1, 0)
    else:
        runner = runner_on_fold(InMemory(graph=graph, **prepared._asdict()), 3, place, list(values))
    bit = np.zeros((n, n), int)
    bit[tuple(np.transpose(pairs))] = 2 ** np.arange(len(pairs))
    bit = bit if directed else bit + bit.T
    stage = Stage(phase="free", draws=3000, update_interval=301, updates_per_draw=1)
    seen = np.zeros(len(weight))
    for _ in range(stage.draws):
        runner.advance([stage], 1)
        seen[number := bit[tuple(arcs_of(runner.graph).T)].sum()] += 1
    dz = z - z[bit[tuple(np.transpose(start))].sum()]
    assert runner.chain.terms["dz"] == pytest.approx(dz[number], abs=1e-7)
    assert not seen[weight == 0].any()
    assert_fits(seen, weight / weight.sum(), dz, kind)
