"""With only in-stars, in-degrees are independent, and the score's variance has a closed form."""

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.special import expit, softmax
from scipy.stats import binom

from pipeline.reduce.pseudolikelihood import tie_deletion
from pipeline.reduce.pseudolikelihood.isolates import with_expected_isolates
from tests.fits import problem_of, regression
from tests.networks import write_model
from tests.recount import matrix

N, DEGREES = 300, np.arange(40)
STEP = 2 * (1 - 0.5**DEGREES)  # of AltInStars, for a tie to a node of each degree


def pseudolikelihood(folder, degrees):
    rng = np.random.default_rng(1)
    others = [np.delete(np.arange(N), j) for j in range(N)]
    arcs = [(i, j) for j, d in enumerate(degrees) for i in rng.choice(others[j], d, replace=False)]
    problem, _ = problem_of(write_model(folder, ["Arc", "AltInStars"], N, arcs))
    return regression(problem), np.array(arcs)


def expected_degrees(arc, star):
    stars = np.r_[0, STEP.cumsum()[:-1]]
    return N * softmax(binom.logpmf(DEGREES, N - 1, expit(arc)) + star * stars)


def nodes_by_degree(observed):
    counts = expected_degrees(-1.6, -1.5).round().astype(int)
    counts[0], counts[3] = observed, counts[3] + N - counts[1:].sum() - observed
    return counts


@pytest.mark.parametrize("observed", [0, 2])
def test_isolates_count_as_often_as_the_model_expects_them(tmp_path, observed):
    counts = nodes_by_degree(observed)
    found, arcs = pseudolikelihood(tmp_path, np.repeat(DEGREES, counts))
    of_receivers = [one for one in found.isolates if one.ties > 10]  # senders have no star term
    found, arc = found.model_copy(update={"isolates": of_receivers}), found.estimate[0]
    ties = (N - 1) * np.exp(arc)
    assert [one.count for one in found.isolates].count(-1) == observed
    assert sum(max(one.count, 0) for one in found.isolates) == pytest.approx(counts[1] / ties)
    # A node's score is that of its pairs both ways, once it has lost its last tie.
    x, scores, events = matrix(N, arcs).astype(int), [], []
    for node in np.flatnonzero(x.sum(axis=0) <= 1):
        without = x * (np.arange(N) != node)
        as_sender = np.delete(without.sum(axis=0) - without[node], node)
        changes = np.c_[np.ones(2 * (N - 1)), np.r_[STEP[as_sender], np.zeros(N - 1)]]
        chance = expit(changes @ found.estimate)
        score = (np.r_[np.delete(without[node], node), np.zeros(N - 1)] - chance) @ changes
        influence = np.linalg.solve(found.information, score)
        scores.append(score[0])
        events.append(
            (influence @ score) ** 2 / (chance * (1 - chance) @ (changes @ influence) ** 2)
        )
    assert sorted(one.score[0] for one in found.isolates) == pytest.approx(sorted(scores))
    weights = np.where(x.sum(axis=0)[x.sum(axis=0) <= 1], 1 / ties, -1)
    weights *= 1 - 1 / np.array(events)
    added = with_expected_isolates(found)[1] - found.shared
    assert added[0, 0] == pytest.approx(weights @ np.square(scores))
    assert with_expected_isolates(found, 4)[1][0, 0] < with_expected_isolates(found, 64)[1][0, 0]


def test_isolates_that_the_model_expects_are_left_as_they_are(tmp_path):
    degrees = np.random.default_rng(1).poisson(2.5, N)
    assert (degrees == 0).sum() > 10
    assert pseudolikelihood(tmp_path, degrees)[0].isolates == []


@pytest.mark.parametrize("observed", [0, 2])
def test_with_the_deleted_ties_they_give_the_variance_under_the_model(
    tmp_path, monkeypatch, observed
):
    for limit in ("_MOST_DELETED", "_WORK", "_MOST_WORK"):  # a sample of the ties is too noisy
        monkeypatch.setattr(tie_deletion, limit, 1e9)
    counts = nodes_by_degree(observed)
    found, _ = pseudolikelihood(tmp_path, np.repeat(DEGREES, counts))
    arc, star = found.estimate
    to_gain, to_lose = expit(arc + star * STEP), expit(-arc - star * np.r_[0, STEP[:-1]])
    scores = DEGREES * to_lose - (N - 1 - DEGREES) * to_gain  # of Arc, for a node's arcs in
    # What a node's other pairs score with one of its ties, less what they would without it.
    added = scores - to_lose - np.r_[0, 0, (scores + to_gain)[1:-1]]
    of_senders = found.changed(isolates=[one for one in found.isolates if one.ties < 10])
    between = with_expected_isolates(of_senders)[2][0, 0]
    assert between == pytest.approx(
        counts @ (DEGREES * to_lose * added), abs=0.05 * found.own[0][0]
    )
    if not observed:  # else the model is not true of the network
        # The isolates are expected as the observed nodes with one tie imply.
        nodes = np.r_[counts[1] / ((N - 1) * np.exp(arc)), counts[1:]]
        ours = (found.own + with_expected_isolates(found)[2])[0, 0]
        assert ours == pytest.approx(nodes @ scores**2, rel=0.15)


def test_removing_an_observed_isolate_leaves_the_information_positive(tmp_path):
    """Node 0 is isolated at both ends, and on folds it would gain many ties as mutual pairs."""
    ring = [(i, (i + step - 1) % (N - 1) + 1) for i in range(1, N) for step in (1, 2, -1, 7)]
    thinned = [arc for k, arc in enumerate(ring) if k % 4 == 3 or k % 7]
    terms = ["Arc", "Reciprocity", "AltInStars", "AltOutStars"]
    found = regression(problem_of(write_model(tmp_path, terms, N, thinned))[0], "default")
    observed = [one for one in found.isolates if one.count < 0]
    assert sum(one.count for one in observed) == -1
    without_it = with_expected_isolates(found.model_copy(update={"isolates": observed}))[0]
    assert 0 < eigh(without_it, found.information)[0].min() < 0.9
