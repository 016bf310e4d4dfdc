"""Fits to many small groups, whose exact likelihood is a sum over all graphs on one group."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from pipeline.chains.checkpoints import InMemory
from pipeline.cluster.work import InProcess
from pipeline.preprocess.model.start import Prepared, find_start
from pipeline.store.state import RunState
from pipeline.store.stores import Store
from pipeline.workflows.chain import Clock
from pipeline.workflows.criteria.likelihood import Bridges
from pipeline.workflows.fit.rounds import fit_in_memory
from pipeline.workflows.reporter import Reporter
from tests.fits import problem_of, standard_errors
from tests.networks import write_model

GROUPS = 80
FORMULAS = {True: "edges + mutual + ttriple", False: "edges + gwesp(0.5, fixed=FALSE)"}


@cache
def all_graphs(directed):
    size = 4 if directed else 6
    pairs = list((itertools.permutations if directed else itertools.combinations)(range(size), 2))
    x = np.zeros((2 ** len(pairs), size, size))
    x[:, *np.transpose(pairs)] = np.arange(len(x))[:, None] >> np.arange(len(pairs)) & 1
    return x if directed else x + x.transpose(0, 2, 1)


@cache
def counts(directed):
    """Ties, mutual pairs and transitive triples; or the ties with each number of partners."""
    x = all_graphs(directed)
    if directed:
        return np.stack([x, x * x.transpose(0, 2, 1) / 2, x * (x @ x)]).sum(axis=(2, 3)).T
    return np.stack([x * (x @ x == k) / 2 for k in range(5)]).sum(axis=(2, 3)).T


def natural(theta, directed):
    if directed:
        return np.array(theta)
    return theta[0] + theta[1] * np.exp(theta[2]) * (1 - (1 - np.exp(-theta[2])) ** np.arange(5))


class Sample:
    def __init__(self, folder, theta, directed=True, fixed=None, silent=0.0, listed=0.0):
        rng, x = np.random.default_rng(1), all_graphs(directed)
        self.directed, self.fixed, size = directed, fixed, x.shape[1]
        drawn = x[
            rng.choice(len(x), GROUPS, p=softmax(counts(directed) @ natural(theta, directed)))
        ]
        absent = rng.random((GROUPS, size)) < silent
        unlisted = (rng.random(drawn.shape) < listed) & ~np.eye(size, dtype=bool)
        self.seen = ~(absent[:, :, None] | unlisted | (absent[:, None, :] & (not directed)))
        self.drawn = drawn * self.seen
        ends = {"odegrees": [2], "idegrees": [1], "degrees": [1, 2]}
        agrees = [
            ((x == g) | ~s).all(axis=(1, 2)) for g, s in zip(self.drawn, self.seen, strict=True)
        ]
        self.agrees = list(map(np.flatnonzero, agrees))
        if fixed in ends:
            degrees, own = (np.hstack([y.sum(axis=k) for k in ends[fixed]]) for y in (x, drawn))
            self.possible = [(degrees == of_group).all(axis=1) for of_group in own]

        def numbered(cells):
            group, i, j = np.nonzero(cells if directed else np.triu(cells))
            return np.c_[i, j] + size * group[:, None]

        network = {"directed": directed}
        if silent:
            network["non_respondents"] = "absent"
        if listed:
            network["unobserved"] = "unobserved.csv"
            np.savetxt(
                folder / "unobserved.csv",
                numbered(unlisted),
                "%d",
                ",",
                header="source,target",
                comments="",
            )
        self.model = write_model(
            folder,
            n_nodes=GROUPS * size,
            arcs=numbered(self.drawn),
            columns={"room": np.arange(GROUPS * size) // size, "absent": absent.ravel() * 1},
            network=network,
            model={"terms": FORMULAS[directed]},
            constraints={"blocks": "room"} | ({"fixed": fixed} if fixed else {}),
        )

    def log_likelihood(self, estimate):
        # A constraint makes the intercept cancel out; this one keeps the sums from underflowing.
        theta = [DIRECTED[0], *estimate] if self.fixed else estimate
        weights = counts(self.directed) @ natural(theta, self.directed)
        observed = sum(logsumexp(weights[graphs]) for graphs in self.agrees)
        if self.fixed == "edges":
            by_ties = np.bincount(counts(True)[:, 0].astype(int), np.exp(weights))
            total = np.polynomial.polynomial.polypow(by_ties / by_ties.sum(), GROUPS)
            return observed - np.log(total[int(self.drawn.sum())]) - GROUPS * np.log(by_ties.sum())
        if self.fixed:
            return observed - sum(logsumexp(weights[graphs]) for graphs in self.possible)
        return observed - GROUPS * logsumexp(weights)

    def exact(self, near):
        best = minimize(
            lambda theta: -self.log_likelihood(theta), near, bounds=np.c_[near - 0.6, near + 0.6]
        ).x
        steps = 1e-3 * np.eye(len(best))
        signs = list(itertools.product([1, -1], repeat=2))
        hessian = [
            [
                sum(s * t * self.log_likelihood(best + s * a + t * b) for s, t in signs)
                for a in steps
            ]
            for b in steps
        ]
        return best, np.sqrt(np.linalg.inv(np.array(hessian) / -4e-6).diagonal())


def bridged(problem, theta):
    graph = problem.ties.graph()
    start, moves, _ = find_start(problem, graph)
    store = Store(
        InMemory(graph=graph, **Prepared(problem.model, moves, problem.rules, start)._asdict())
    )
    rounds = Bridges(RunState(store, problem.labels), InProcess(), 0, Clock(0, None), Reporter(), 1)
    return rounds.log_likelihood(np.array(theta), 0)


DIRECTED, CURVED = [-1.3, 1.5, 0.3], [-1.6, 0.6, 0.5]
CASES = {
    "blocks": {"theta": DIRECTED},
    "edges": {"theta": DIRECTED, "fixed": "edges"},
    "odegrees": {"theta": DIRECTED, "fixed": "odegrees"},
    "idegrees": {"theta": DIRECTED, "fixed": "idegrees"},
    "missing": {"theta": DIRECTED, "silent": 0.2, "listed": 0.05},
    "curved": {"theta": CURVED, "directed": False},
    "curved and missing": {"theta": CURVED, "directed": False, "silent": 0.08},
}


@pytest.mark.parametrize("case", CASES)
def test_estimates_errors_and_log_likelihood_are_the_exact_ones(tmp_path, monkeypatch, case):
    monkeypatch.setattr("pipeline.reduce.bridges._ERROR_WANTED", 0.3)
    sample = Sample(tmp_path, **CASES[case])
    problem, config = problem_of(sample.model)
    fit, drawn = fit_in_memory(problem, config.estimation)
    estimate, se = sample.exact(fit.estimate)
    assert fit.verdict == "converged"
    assert (abs(fit.estimate - estimate) < 4 * np.sqrt(fit.monte_carlo.diagonal())).all()
    assert standard_errors(fit) == pytest.approx(se, rel=0.13)  # 4 errors of some 450 draws
    found = bridged(problem, drawn.everywhere(fit.estimate, drawn.start.theta))
    assert abs(found["log_likelihood"] - sample.log_likelihood(fit.estimate)) < 4 * found["mc_se"]
    assert found["mc_se"] < 0.3
    off_diagonal = sample.seen & ~np.eye(sample.seen.shape[1], dtype=bool)
    assert found["pairs"] == off_diagonal.sum() / (2 - sample.directed)


@pytest.mark.parametrize("case", ["missing", "curved", "edges"])
def test_on_folds_they_are_near_the_exact_ones(tmp_path, case):
    sample = Sample(tmp_path, **CASES[case])
    problem, config = problem_of(sample.model, "estimation.folds=2", "estimation.tolerance=0.1")
    fit, _ = fit_in_memory(problem, config.estimation)
    estimate, se = sample.exact(fit.estimate)
    assert fit.verdict == "composite"
    # The less efficient estimate differs from the other by the root of the variances' difference.
    assert (abs(fit.estimate - estimate) < 2 * standard_errors(fit)).all()
    assert (standard_errors(fit) > 0.87 * se).all()
    assert (standard_errors(fit) < 2.5 * se).all()


def test_a_decay_beyond_its_limit_is_named(tmp_path):
    problem, config = problem_of(
        Sample(tmp_path, [-1.2, 0.6, -0.9], False).model, "estimation.folds=1"
    )
    fit, drawn = fit_in_memory(problem, config.estimation)
    assert fit.verdict == "not_converged"
    assert "gwesp.decay outside the range" in fit.reasons[0]
    assert min(stage.theta[2] for stage in drawn.schedule.stages) == -0.6
