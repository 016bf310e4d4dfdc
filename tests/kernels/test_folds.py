"""Chains on one fold, against the exact distribution of that fold given the rest."""

from functools import partial

import numpy as np
import pytest

from ergm_kernels.counting.statistics import statistics_by_removal
from ergm_kernels.graphs.constraints import possible_states
from ergm_kernels.graphs.folds import arcs_in, fold_of
from ergm_kernels.graphs.graph import BOTH, arcs_of, private_copy, sorted_arcs
from ergm_kernels.sampling import fold_moves
from ergm_kernels.terms import TERM_KINDS
from ergm_kernels.terms.build import build_model
from ergm_kernels.terms.forms import Term
from pipeline import arrays
from pipeline.arrays import save_records
from pipeline.chains.checkpoints import Checkpoint, InFiles, InMemory
from pipeline.chains.on_fold import runner_on_fold
from pipeline.chains.schedule import FoldChain, Stage
from pipeline.preprocess.model.start import Prepared, Start, find_start
from tests.fits import problem_of
from tests.kernels.test_exact_distribution import (
    CASES,
    FIXED,
    GROUP,
    THETA,
    Case,
    assert_fits,
    is_allowed,
    kernel_inputs,
)
from tests.networks import earlier_wave, random_arcs, write_model, write_series
from tests.recount import matrix, possible_ties, recount

LARGER = [
    Case("directed", 5, [(0, 1), (1, 0), (1, 2), (2, 0), (2, 3), (3, 4), (4, 2), (0, 4), (3, 1)]),
    Case("undirected", 6, [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (1, 5), (2, 5)]),
]
# Swaps and missing ties keep the whole network's moves, and are tested with those.
FOLD_CASES = [
    case
    for case in CASES + LARGER
    if not case.taper and case.constraint.split()[0] not in (*FIXED, "unobserved")
]


def name_of(case):
    return "-".join(map(str, case[:2] + case[3:]))


def conditional_distribution(case, theta, free):
    """Over the graphs that differ from the first only on `free`, numbered by those pairs' bits."""
    directed, group = case.network == "directed", GROUP[: case.n_nodes]
    rest = [pair for pair in case.start if pair not in free]
    weight, z = np.zeros(2 ** len(free)), np.zeros((2 ** len(free), len(theta)))
    for number in range(len(weight)):
        ties = rest + [pair for k, pair in enumerate(free) if number >> k & 1]
        x = matrix(case.n_nodes, ties, directed)
        if is_allowed(case, x):
            z[number] = [recount(name, x, a=group, directed=directed) for name in theta]
            weight[number] = np.exp(z[number] @ list(theta.values()))
    observed = sum(2**k for k, pair in enumerate(free) if pair in case.start)
    return weight / weight.sum(), z - z[observed]


@pytest.mark.parametrize("listing", ["all pairs", "two-paths"])
@pytest.mark.parametrize("case", FOLD_CASES, ids=name_of)
def test_frequencies_match_the_conditional_distribution(case, listing, monkeypatch):
    if listing == "two-paths":
        monkeypatch.setattr(fold_moves, "_WELL_CONNECTED", 0)
    theta = {k: v for k, v in THETA[case.network].items() if case.leave_out not in k}
    theta |= {"Loop": 0.4, "LoopInteraction": -0.5, "Sink": 0.3} if case.loops else {}
    values, ones = np.array(list(theta.values())), np.ones(len(theta))
    terms = [Term(TERM_KINDS[name], columns=(0,)) for name in theta]
    graph, moves, rules = kernel_inputs(case)
    start = Start(values, ones > 0, ones, ones, np.eye(len(ones)), ones, ones, len(case.start), 0)
    prepared = Prepared(build_model(terms, GROUP[: case.n_nodes, None]), moves, rules, start)
    place = FoldChain(2, int(listing == "two-paths"))
    colours = fold_of(case.n_nodes, 3, *place).colours
    pairs = possible_ties(case.n_nodes, case.network, 3, case.loops)
    free = [(i, j) for i, j in pairs if (colours[i] + colours[j]) % 2 == place.number]
    chance, dz = conditional_distribution(case, theta, free)
    bit = np.full((case.n_nodes, case.n_nodes), -(2**40))
    for k, (i, j) in enumerate(free):
        bit[i, j] = 2**k
        bit[j, i] = bit[j, i] if case.network == "directed" else 2**k

    runner = runner_on_fold(InMemory(graph=graph, **prepared._asdict()), 3, place, values.tolist())
    if case.network == "directed":  # whether or not the fold began with a mutual pair
        runner.prepared = runner.prepared._replace(moves=runner.prepared.moves._replace(mutual=0.4))
    stage, seen = (
        Stage(phase="free", draws=4000, update_interval=201, updates_per_draw=1),
        np.zeros(len(chance)),
    )
    for _ in range(stage.draws):
        runner.advance([stage], 1)
        number = bit[tuple(arcs_of(runner.graph).T)].sum()
        seen[number] += 1  # out of range if an arc is outside the fold
    assert runner.chain.terms["dz"] == pytest.approx(dz[number], abs=1e-7)
    assert not seen[chance == 0].any()
    if (chance > 0).sum() > 1:
        assert_fits(seen, chance, dz, listing)


@pytest.mark.parametrize("case", FOLD_CASES, ids=name_of)
def test_the_states_that_a_pair_may_take(case):
    graph, _, rules = kernel_inputs(case)
    directed = case.network == "directed"
    pairs = [(i, j) for i, j in possible_ties(case.n_nodes, case.network, 3, case.loops) if i <= j]
    _, possible = possible_states(graph, rules, np.array(pairs, np.int32))
    for k, (i, j) in enumerate(pairs):
        for state in range(BOTH + 1):
            x = matrix(case.n_nodes, case.start, directed)
            x[j, i], x[i, j] = state >> 1, state & 1
            exists = state < 2 if i == j else directed or state in (0, BOTH)
            assert possible[state, k] == (exists and is_allowed(case, x)), (i, j, state)


def test_colours_are_equally_common_and_folds_nest():
    coarse, fine = fold_of(1000, 1, 4, 3), [fold_of(1000, 1, 16, k) for k in (3, 7, 11, 15)]
    assert np.bincount(coarse.colours).tolist() == [250] * 4
    pairs = np.random.default_rng(1).integers(1000, size=(5000, 2))
    assert np.array_equal(coarse.holds(pairs), np.sum([f.holds(pairs) for f in fine], axis=0))
    assert (fold_of(1000, 2, 4, 3).colours != coarse.colours).mean() > 0.7


def stored_network(tmp_path, n_nodes, is_series=False):
    terms = ["Arc", "Reciprocity", "AltKTrianglesT", "AltTwoPathsT", "AltInStars", "Diff(age)"]
    if is_series:
        terms += ["Form(~AltTwoPathsT)", "Persist(~Arc)", "Change(~AltKTrianglesT)"]
    arcs = random_arcs(n_nodes, 6)
    write = partial(write_series, earlier=earlier_wave(arcs)) if is_series else write_model
    problem, _ = problem_of(write(tmp_path, terms, n_nodes, arcs))
    start, moves, _ = find_start(problem, problem.ties.graph())
    prepared = Prepared(problem.model, moves, problem.rules, start)
    theta = (start.theta + np.eye(len(terms))[0]).tolist()  # so that the lists outgrow their room
    stages = [Stage(phase="free", draws=30, update_interval=1000, updates_per_draw=1, theta=theta)]

    store = InFiles(tmp_path / "prepared.npz", tmp_path)
    save_records(store.prepared_file, graph=problem.ties.graph(), **prepared._asdict())
    return store, stages


@pytest.mark.parametrize(
    ("n_nodes", "is_series"),
    [(60, False), (5000, False), (60, True)],  # the small ones have bits
)
@pytest.mark.parametrize("least_mapped", [0, 10**9])
def test_a_checkpoint_of_the_fold_alone_changes_no_draw(
    tmp_path, monkeypatch, n_nodes, is_series, least_mapped
):
    monkeypatch.setattr(arrays, "LEAST_MAPPED", least_mapped)
    store, stages = stored_network(tmp_path, n_nodes, is_series)

    def runner(checkpoint=None):
        return runner_on_fold(store, 1, FoldChain(3, 1), stages[0].theta, checkpoint)

    unbroken, broken, parts = runner().advance(stages, 30)[0], runner(), []
    for _ in range(5):
        parts.append(broken.advance(stages, 6)[0])
        store.save(checkpoint := Checkpoint("fold", broken.draws), **broken.checkpoint())
        broken = runner(checkpoint)
    assert np.array_equal(np.concatenate(parts), unbroken)
    last, first = (
        statistics_by_removal(g, broken.model) for g in (broken.graph, broken.observed())
    )
    assert broken.chain.terms["dz"] == pytest.approx(last - first, abs=1e-6)


@pytest.mark.parametrize(
    ("n_folds", "stays_shared", "is_series"),
    [(1024, True, False), (16, False, False), (1024, True, True)],
)
def test_shared_lists_change_no_draw(tmp_path, monkeypatch, n_folds, stays_shared, is_series):
    store, stages = stored_network(tmp_path, 5000, is_series)
    observed, stored = store.graph(), store.prepared_file.read_bytes()
    own = runner_on_fold(store, 1, FoldChain(n_folds, 1), stages[0].theta)
    monkeypatch.setattr(arrays, "LEAST_MAPPED", 0)
    sharing = runner_on_fold(store, 1, FoldChain(n_folds, 1), stages[0].theta)
    assert np.array_equal(sharing.advance(stages, 30)[0], own.advance(stages, 30)[0])
    graph, end = sharing.graph, observed.header["pool_used"][0]
    assert np.array_equal(sorted_arcs(arcs_in(graph)), sorted_arcs(arcs_in(own.graph)))
    assert store.prepared_file.read_bytes() == stored
    assert private_copy(graph).nodes["room"].all()
    assert np.array_equal(*(statistics_by_removal(g, own.model) for g in (graph, own.graph)))
    assert bool(len(graph.shared)) == stays_shared
    if stays_shared:
        assert np.array_equal(graph.pool[:end], observed.pool[:end])
        # The overlay has room for only some of the lists, so each must have gone back in its turn.
        assert sharing.chain.tally["accepted"][0] > len(graph.nodes)
        assert (graph.nodes["room"] > 0).mean() < 0.3
