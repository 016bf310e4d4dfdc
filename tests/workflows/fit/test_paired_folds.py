"""Fits in which only some folds get a chain, against recounts and against fits on all folds."""

import itertools

import numpy as np
import pytest
from scipy.special import softmax

from ergm_kernels.graphs.folds import fold_of
from pipeline.chains import pairing
from pipeline.chains.checkpoints import InMemory
from pipeline.chains.on_fold import runner_on_fold
from pipeline.chains.schedule import FoldChain, Stage
from pipeline.preprocess.model import maximum
from pipeline.preprocess.model.start import Prepared, find_start
from pipeline.reduce.folds import paired
from pipeline.reduce.pseudolikelihood import tie_deletion
from pipeline.workflows.fit.rounds import fit_in_memory
from tests.fits import dyad_closed_form, fit, problem_of, standard_errors
from tests.networks import random_arcs, write_model
from tests.recount import matrix, recount


@pytest.fixture(autouse=True)
def no_ties_deleted(monkeypatch):
    monkeypatch.setattr(tie_deletion, "_WORK", 0)


@pytest.mark.parametrize("directed", [True, False])
def test_the_sample_of_dyads_gives_the_recounted_gap_on_average(tmp_path, monkeypatch, directed):
    monkeypatch.setattr(pairing, "_FEWEST_DRAWN", 1)
    monkeypatch.setattr(pairing, "_DRAWN", 1)
    monkeypatch.setattr(pairing, "_CLOSING", 0.3)
    terms = ["Arc", "Reciprocity", "AltKTrianglesT"] if directed else ["Edge", "AltKTriangles"]
    n, arcs = 22, random_arcs(22, 2.5)
    arcs = arcs if directed else np.unique(np.sort(arcs), axis=0)
    problem, _ = problem_of(write_model(tmp_path, terms, n, arcs, network={"directed": directed}))
    graph = problem.ties.graph()
    start, moves, _ = find_start(problem, graph)
    store = InMemory(graph=graph, **Prepared(problem.model, moves, problem.rules, start)._asdict())
    anchor, theta = pairing.Anchor(start.theta, start.information / 3), start.theta + 0.2
    runner = runner_on_fold(store, 1, FoldChain(3, 0), None, anchor=anchor)
    list(runner.run([Stage.of("free", 1, 2000, theta=theta.tolist())]))
    fold = fold_of(n, 1, 3, 0)
    simulated = np.r_[arcs[~fold.holds(arcs)], runner.checkpoint()["fold"].arcs]
    dyads = [pair for pair in itertools.combinations(range(n), 2) if fold.holds(np.array([pair]))]

    def changes(ties):
        """For each dyad, the statistics of its states less those of its present one."""
        x, found = matrix(n, ties.tolist(), directed), []
        for i, j in dyads:
            for state in itertools.product((0, 1), repeat=2) if directed else ((0, 0), (1, 1)):
                y = x.copy()
                y[i, j], y[j, i] = state
                found.append([recount(name, y, directed=directed) for name in terms])
        now = [recount(name, x, directed=directed) for name in terms]
        return np.reshape(found, (len(dyads), -1, len(terms))) - now

    def score(z, at):
        return -np.einsum("ds,dst->t", softmax(z @ at, axis=1), z)

    observed, step = changes(arcs), 1e-6 * (theta - start.theta)
    line = score(observed, start.theta)
    line += (score(observed, start.theta + step) - line) / 1e-6
    gaps = np.array(
        [
            runner.pairing.score_gap(runner.graph, runner.model, theta, start.theta, k)
            for k in range(400)
        ]
    )
    error = gaps.std(axis=0) / np.sqrt(len(gaps))
    assert error.min() > 1e-3  # it is a sample
    assert (abs(gaps.mean(axis=0) - score(changes(simulated), theta) + line) < 4 * error).all()


def test_with_independent_dyads_a_few_folds_give_the_closed_form_of_all_ties(tmp_path):
    arcs = random_arcs(400)
    model = write_model(tmp_path, ["Arc", "Reciprocity"], 400, arcs)
    result = fit(model, "estimation.folds=64", "estimation.folds_used=4")
    estimate, se = dyad_closed_form(400, arcs)
    assert result.verdict == "composite"
    assert (abs(result.estimate - estimate) < 0.005 * se).all()
    assert standard_errors(result) == pytest.approx(se, rel=0.01)


@pytest.fixture(scope="module")
def in_groups(tmp_path_factory):
    """The model does not describe this network, so folds differ from the pseudo-likelihood."""
    rng, pairs = np.random.default_rng(1), np.array(list(itertools.combinations(range(600), 2)))
    near = pairs[:, 0] // 12 == pairs[:, 1] // 12
    arcs = pairs[rng.random(len(pairs)) < np.where(near, 0.4, 0.004)]
    folder, keys = tmp_path_factory.mktemp("groups"), {"network": {"directed": False}}
    return write_model(folder, ["Edge", "AltKTriangles"], 600, arcs, **keys)


def test_some_folds_give_the_estimate_and_the_errors_of_all(in_groups):
    every = fit(in_groups, "estimation.folds=8", "estimation.tolerance=0.15")
    problem, config = problem_of(in_groups, "estimation.folds=8", "estimation.folds_used=4")
    some, drawn = fit_in_memory(problem, config.estimation)
    error = np.sqrt((some.monte_carlo + every.monte_carlo).diagonal())
    assert (abs(some.estimate - every.estimate) < 3 * error).all()
    assert abs(some.by_folds[0].estimate - every.estimate)[1] > 5 * error[1]
    assert some.data_se == pytest.approx(every.data_se, rel=0.1)
    assert "Every tie informs it" in some.reasons[1]

    controlled = drawn.on_folds(8, 4).window(0, skip=0).theta
    assert (controlled[:, 0] == some.by_folds[0].estimate).all()
    before, after = (abs(controlled[:, k].mean(axis=0) - every.estimate)[1] for k in (0, -1))
    assert after < before / 2


def test_few_paired_draws_give_the_standard_errors_of_many(in_groups, monkeypatch):
    keys = "estimation.folds=64", "estimation.folds_used=4"
    few = fit(in_groups, *keys)
    monkeypatch.setattr(paired, "_FREE_DRAWS", 400)
    many = fit(in_groups, *keys)
    assert len(few.window.draws) < 50  # four plain chains would need that many, each independent
    assert few.data_se == pytest.approx(many.data_se, rel=0.05)


def test_a_tolerance_adds_folds_until_it_is_met(in_groups):
    result = fit(in_groups, "estimation.folds=128", "estimation.tolerance=0.1")
    assert 16 < len(result.fold_estimates) < 128
    assert (np.sqrt(result.monte_carlo.diagonal()) <= 0.1 * result.data_se).all()


def test_an_estimated_decay_is_that_of_all_folds(in_groups):
    keys = 'model.terms="edges + gwesp(0.5, fixed=FALSE)"', "estimation.folds=16"
    every = fit(in_groups, *keys, "estimation.tolerance=0.1")
    some = fit(in_groups, *keys, "estimation.folds_used=8")
    error = np.sqrt((some.monte_carlo + every.monte_carlo).diagonal())
    assert (every.verdict, some.verdict) == ("composite", "composite")
    assert (abs(some.estimate - every.estimate) < 3 * error).all()


def test_without_a_pseudolikelihood_the_folds_are_not_paired(in_groups, monkeypatch):
    monkeypatch.setattr(maximum, "_MOST_STEPS", 0)
    keys = "estimation.folds=16", "estimation.folds_used=4", "estimation.tolerance=0.2"
    result = fit(in_groups, *keys)
    assert (result.verdict, result.se_method) == ("composite", "upper_bound")
    assert "16 folds, 4 of them used" in result.reasons[0]
