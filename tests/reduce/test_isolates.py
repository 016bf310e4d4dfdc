"""With only in-stars, in-degrees are independent, and the score's variance has a closed form."""

import numpy as np
import pytest
from scipy.special import expit, softmax
from scipy.stats import binom

from pipeline.config.estimation import EstimationSettings
from pipeline.preprocess.model.start import Prepared, find_start
from pipeline.reduce.isolates import with_expected_isolates
from pipeline.reduce.pseudolikelihood import maximise
from tests.fits import problem_of
from tests.networks import write_model
from tests.recount import matrix

N, DEGREES = 300, np.arange(40)
STEP = 2 * (1 - 0.5**DEGREES)  # of AltInStars, for a tie to a node of each degree


def pseudolikelihood(folder, degrees):
    rng = np.random.default_rng(1)
    others = [np.delete(np.arange(N), j) for j in range(N)]
    arcs = [(i, j) for j, d in enumerate(degrees) for i in rng.choice(others[j], d, replace=False)]
    problem, _ = problem_of(write_model(folder, ["Arc", "AltInStars"], N, arcs))
    graph = problem.ties.graph()
    start, moves, _ = find_start(problem, graph)
    prepared = Prepared(problem.model, moves, problem.rules, start)
    return maximise(prepared, graph, EstimationSettings(method="mple")), np.array(arcs)


def expected_degrees(arc, star):
    stars = np.r_[0, STEP.cumsum()[:-1]]
    return N * softmax(binom.logpmf(DEGREES, N - 1, expit(arc)) + star * stars)


@pytest.mark.parametrize("observed", [0, 2])
def test_isolates_count_as_often_as_the_model_expects_them(tmp_path, observed):
    counts = expected_degrees(-1.6, -1.5).round().astype(int)
    counts[0], counts[3] = observed, counts[3] + N - counts[1:].sum() - observed
    found, arcs = pseudolikelihood(tmp_path, np.repeat(DEGREES, counts))
    of_receivers = [one for one in found.isolates if one.ties > 10]  # senders have no star term
    found, arc = found.model_copy(update={"isolates": of_receivers}), found.estimate[0]
    ties = (N - 1) * np.exp(arc)
    assert [one.count for one in found.isolates].count(-1) == observed
    assert sum(max(one.count, 0) for one in found.isolates) == pytest.approx(counts[1] / ties)
    # A node's score is that of its pairs both ways, once it has lost its last tie.
    x, scores = matrix(N, arcs).astype(int), []
    for node in np.flatnonzero(x.sum(axis=0) <= 1):
        without = x * (np.arange(N) != node)
        chance = expit(arc + found.estimate[1] * STEP[without.sum(axis=0) - without[node]])
        as_sender = np.delete(without[node] - chance, node).sum()
        scores.append(as_sender - (N - 1) * expit(arc))
    assert sorted(one.score[0] for one in found.isolates) == pytest.approx(sorted(scores))
    weights = np.r_[[-1] * observed, [1 / ties] * counts[1]] * (1 - 1 / ties)
    added = with_expected_isolates(found)[1] - found.shared
    assert added[0, 0] == pytest.approx(weights @ np.square(scores))
    assert with_expected_isolates(found, 4)[1][0, 0] < with_expected_isolates(found, 64)[1][0, 0]


def test_isolates_that_the_model_expects_are_left_as_they_are(tmp_path):
    degrees = np.random.default_rng(1).poisson(2.5, N)
    assert (degrees == 0).sum() > 10
    assert pseudolikelihood(tmp_path, degrees)[0].isolates == []
