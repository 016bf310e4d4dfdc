"""`method = "mple"` against regressions on recounted statistics, and against statnet's."""

import itertools
import json

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit, softmax

from pipeline.preprocess.model import dyad_scores
from pipeline.preprocess.model.dyad_sample import DRAWS_A_TIE, DyadSample
from pipeline.preprocess.model.start import find_start
from pipeline.reduce.pseudolikelihood import passes, tie_deletion
from tests.fits import (
    dyad_closed_form,
    fit,
    problem_of,
    reference_model,
    regression,
    standard_errors,
)
from tests.networks import random_arcs, write_model
from tests.recount import matrix, recount
from tests.references import FITTED, STATNET, reference
from tests.workflows.fit.test_folds import SCHOOL
from tests.workflows.fit.test_references import reference_fit

N = 24
ARCS = random_arcs(N, 3.5)
ARCS = ARCS[(ARCS < N - 2).all(axis=1)]
TEAM = np.arange(N) % 3
MODELS = {
    "directed": ["Arc", "Reciprocity", "Isolates", "AltInStars", "AltKTrianglesT", "Matching"],
    "undirected": ["Edge", "AltTwoPaths", "AltKTriangles", "Matching"],
}
MODELS["loops"] = ["Arc", "Reciprocity", "Loop", "AltTwoPathsT"]


def choices(kind, by_arc):
    """For each dyad, the statistics of each choice's states, the observed state first."""
    arcs = np.r_[ARCS, [(0, 0), (5, 5), (9, 9)]] if kind == "loops" else ARCS
    directed = kind != "undirected"
    x = matrix(N, arcs.tolist(), directed)

    def flipped(*cells):
        y = x.copy()
        for cell in cells:
            y[cell] = 1 - y[cell]
        return [recount(name, y, a=TEAM, directed=directed) for name in MODELS[kind]]

    found, same = {}, flipped()
    for i, j in itertools.combinations(range(N), 2):
        there, back, both = flipped((i, j)), flipped((j, i)), flipped((i, j), (j, i))
        apart = [[same, there], [same, back]] if by_arc else [[same, there, back, both]]
        found[i, j] = apart if directed else [[same, both]]
    found |= {(i, i): [[same, flipped((i, i))]] for i in range(N * (kind == "loops"))}
    return arcs, {dyad: np.array(states) - same for dyad, states in found.items()}


@pytest.mark.parametrize("method", ["mple", "default"])
@pytest.mark.parametrize("kind", MODELS)
def test_the_estimate_and_the_scores_variance_equal_a_recount(tmp_path, kind, method):
    arcs, dyads = choices(kind, by_arc=method == "mple")
    terms = [name.replace("Matching", "Matching(team)") for name in MODELS[kind]]
    network = {"directed": kind != "undirected", "loops": kind == "loops"}
    found = regression(
        problem_of(write_model(tmp_path, terms, N, arcs, network=network))[0], method
    )

    def scores(theta):
        return np.array(
            [-np.einsum("cs,cst->t", softmax(z @ theta, axis=1), z) for z in dyads.values()]
        )

    def loss(theta):
        return sum(np.log(np.exp(z @ theta).sum(axis=1)).sum() for z in dyads.values())

    best = minimize(loss, np.zeros(len(terms)), jac=lambda t: -scores(t).sum(axis=0), tol=1e-9).x
    assert found.is_complete
    assert found.estimate == pytest.approx(best, abs=2e-3)
    own, step = scores(best), 1e-5 * np.eye(len(terms))
    slope = [(scores(best - h) - scores(best + h)).sum(axis=0) / 2e-5 for h in step]
    meet = np.array([[a != b and bool({*a} & {*b}) for b in dyads] for a in dyads])
    scale = np.sqrt(np.outer(*2 * [np.diag(slope)]))
    for ours, theirs in (
        (found.information, slope),
        (found.own, own.T @ own),
        (found.shared, own.T @ meet @ own),
    ):
        assert ours / scale == pytest.approx(theirs / scale, abs=0.1)


def test_with_independent_ties_it_is_the_logistic_regression(tmp_path):
    result = fit(
        write_model(tmp_path, ["Arc", "Matching(team)"], N, ARCS), "estimation.method=mple"
    )
    inside = (TEAM[ARCS[:, 0]] == TEAM[ARCS[:, 1]]).sum()
    cells = np.array([[len(ARCS) - inside, 384 - len(ARCS) + inside], [inside, 168 - inside]])
    odds = np.log(cells[:, 0] / cells[:, 1])
    assert (result.verdict, result.se_method) == ("mple", "sandwich")
    assert result.estimate == pytest.approx([odds[0], odds[1] - odds[0]], abs=1e-3)
    expected = np.sqrt([(1 / cells[0]).sum(), (1 / cells).sum()])
    assert standard_errors(result) == pytest.approx(expected, rel=0.03)


def test_the_sandwich_mends_the_regressions_error_for_reciprocity(tmp_path):
    """Each mutual pair enters the regression twice, but the estimate is the likelihood's."""
    arcs = random_arcs(400)
    model = write_model(tmp_path, ["Arc", "Reciprocity"], 400, arcs)
    result, (estimate, se) = fit(model, "estimation.method=mple"), dyad_closed_form(400, arcs)
    assert result.estimate == pytest.approx(estimate, abs=1e-3)
    assert standard_errors(result)[1] == pytest.approx(se[1], rel=0.03)


def test_forbidden_pairs_are_left_out(tmp_path):
    arcs = ARCS[TEAM[ARCS[:, 0]] == TEAM[ARCS[:, 1]]]
    model = write_model(tmp_path, ["Arc"], N, arcs, model={"fixed": {"Mismatching(team)": -np.inf}})
    assert expit(fit(model, "estimation.method=mple").estimate) == pytest.approx(
        len(arcs) / 168, 1e-3
    )


def test_terms_that_predict_perfectly_give_no_estimate(tmp_path):
    cliques = [(i, j) for i, j in itertools.combinations(range(N), 2) if i // 4 == j // 4]
    model = write_model(
        tmp_path, ["Edge", "AltKTriangles"], N, cliques, network={"directed": False}
    )
    result = fit(model, "estimation.method=mple")
    assert result.verdict == "not_converged"
    assert "no finite maximum" in result.reasons[0]


@pytest.fixture
def no_ties_deleted(monkeypatch):
    """It takes seconds, and does not use the sample of pairs."""
    monkeypatch.setattr(tie_deletion, "_WORK", 0)


@pytest.mark.usefixtures("no_ties_deleted")
@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("arcs_sampled", [False, True])
def test_a_sample_of_the_pairs_is_within_its_error_of_them_all(
    tmp_path, monkeypatch, directed, arcs_sampled
):
    terms = ["Arc", "Reciprocity", "AltInStars"] if directed else ["Edge", "AltStars"]
    arcs, network = random_arcs(1500, 12 if arcs_sampled else 3), {"directed": directed}
    model = write_model(tmp_path, [*terms, "Matching(team)"], 1500, arcs, network=network)
    problem, _ = problem_of(model)
    monkeypatch.setattr(passes, "_DYADS_AN_ARC", 1000)
    every = regression(problem, "default")
    monkeypatch.setattr(passes, "_WORK_FOR_START", 1)
    monkeypatch.setattr(passes, "_FIRST_SIZE", 30_000)
    samples = [regression(problem, "default", seed=seed) for seed in range(12)]
    assert every.is_complete
    assert not samples[0].is_complete
    error = np.sqrt(np.mean([np.diag(one.sampling) for one in samples], axis=0))
    gaps = (np.array([one.estimate for one in samples]) - every.estimate) / error
    assert (abs(gaps.mean(axis=0)) < 4 / np.sqrt(len(samples))).all()
    assert 0.5 < gaps.std() < 1.5
    scale = np.diag(every.information)
    for name in ("information", "own", "shared"):
        ratios = np.array([np.diag(getattr(one, name)) / scale for one in samples])
        # All are taken one short step before the estimate, which moves them by under 1%.
        noise = ratios.std(axis=0, ddof=1) / np.sqrt(len(samples)) + 0.002
        assert (abs(ratios.mean(axis=0) - np.diag(getattr(every, name)) / scale) < 5 * noise).all()


@pytest.mark.parametrize("directed", [True, False])
def test_the_usual_sample_has_every_tie_that_is_not_held_and_no_held_pair(tmp_path, directed):
    n, arcs = 1500, random_arcs(1500, 6)
    teams = ["" if k % 3 == 0 else "ab"[k % 2] for k in range(n)]
    terms = ["Arc" if directed else "Edge", "Matching(team)"]
    model = write_model(tmp_path, terms, n, arcs, {"team": teams}, network={"directed": directed})
    problem, _ = problem_of(model)
    graph = problem.ties.graph()
    start, moves, _ = find_start(problem, graph)
    size = (1 + DRAWS_A_TIE) * start.n_arcs
    sample = DyadSample(graph, problem.model, moves, problem.rules, 1, size, False)
    parts, ids = [part() for part in sample.parts()], np.asarray(problem.ties.ids).astype(int)
    assert all((ids[dyads.pairs] % 3 > 0).all() for dyads in parts)
    tied = [dyads for dyads in parts if not dyads.drawn]
    assert all(dyads.weights == pytest.approx(1) for dyads in tied)
    found = sorted(sorted(pair) for dyads in tied for pair in ids[dyads.pairs].tolist())
    assert found == np.unique(np.sort(arcs[(arcs % 3 > 0).all(axis=1)]), axis=0).tolist()


@pytest.mark.usefixtures("no_ties_deleted")
def test_a_tolerance_enlarges_the_sample(tmp_path, monkeypatch):
    monkeypatch.setattr(passes, "_WORK", 1)
    model = write_model(tmp_path, n_nodes=3000)
    rough = fit(model, "estimation.method=mple")
    fine = fit(model, "estimation.method=mple", "estimation.tolerance=0.1")
    shares = [
        np.sqrt(f.monte_carlo.diagonal() / f.data_covariance.diagonal()).max()
        for f in (rough, fine)
    ]
    assert shares[1] <= 0.1 < shares[0]
    assert f"up to {shares[0]:.2f} standard errors" in rough.reasons[0]


@pytest.mark.usefixtures("no_ties_deleted")
def test_a_pass_in_many_tasks_with_hashed_nodes_gives_what_one_sample_does(tmp_path, monkeypatch):
    terms = ["Arc", "Reciprocity", "AltInStars"]
    ends = np.random.default_rng(1).pareto(2.5, (2, 5000)) * 150 % 560  # hubs, so `shared` is large
    arcs = np.unique(ends.T.astype(int), axis=0)
    problem, _ = problem_of(write_model(tmp_path, terms, 560, arcs[arcs[:, 0] != arcs[:, 1]]))
    at_once = regression(problem)
    monkeypatch.setattr(passes, "_FIRST_SIZE", 20_000)
    monkeypatch.setattr(passes, "_WORK_A_TASK", 50_000)
    monkeypatch.setattr(dyad_scores, "_MOST_SUMS_BY_NODE", 0)
    monkeypatch.setattr(dyad_scores, "_FEWEST_BUCKETS", 500)
    in_parts = regression(problem)
    assert (at_once.passes, in_parts.passes > 0, in_parts.is_complete) == (0, True, True)
    se = np.sqrt(np.diag(np.linalg.inv(at_once.information)))
    assert (abs(np.subtract(in_parts.estimate, at_once.estimate)) < 0.005 * se).all()
    by_node = [np.diag(one.shared) + 2 * np.diag(one.own) for one in (in_parts, at_once)]
    assert by_node[0] == pytest.approx(by_node[1], rel=4 * np.sqrt(2 / 500))
    assert not np.allclose(*by_node)


def miserables(folder, terms):
    arcs = np.array(nx.convert_node_labels_to_integers(nx.les_miserables_graph()).edges)
    model = write_model(folder, [], 77, arcs, network={"directed": False})
    return arcs, fit(model, f'model.terms="{terms}"', "estimation.method=mple")


@pytest.mark.usefixtures("no_ties_deleted")
def test_an_estimated_decay_maximises_the_profile(tmp_path):
    arcs, result = miserables(tmp_path, "edges + gwdegree(0.5, fixed=FALSE)")
    x, (i, j) = matrix(77, arcs.tolist(), False), np.triu_indices(77, 1)
    others = x.sum(axis=1)[[i, j]] - x[i, j]

    def loss(decay):
        change = ((1 - np.exp(-decay)) ** others).sum(axis=0)
        signs = 1 - 2.0 * x[i, j]
        return minimize(lambda t: np.logaddexp(0, signs * (t[0] + t[1] * change)).sum(), [0, 0]).fun

    assert result.verdict == "mple"
    best = minimize_scalar(loss, bounds=(0.1, 8), method="bounded").x
    assert result.estimate[2] == pytest.approx(best, abs=0.01)


def test_a_decay_whose_maximum_is_beyond_its_range_is_named(tmp_path):
    _, result = miserables(tmp_path, "edges + gwdsp(0.5, fixed=FALSE)")
    assert result.verdict == "not_converged"
    assert "gwdsp.decay outside the range" in result.reasons[0]


@pytest.mark.usefixtures("no_ties_deleted")
@pytest.mark.parametrize("first_size", [125_000, 20_000], ids=["all dyads", "a sample"])
def test_terms_on_which_arcs_and_dyads_disagree_are_named(tmp_path, monkeypatch, first_size):
    """Nodes differ in how many friends they have, which raises both of their degrees at once."""
    monkeypatch.setattr("pipeline.reduce.pseudolikelihood.passes._FIRST_SIZE", first_size)
    rng, pairs = np.random.default_rng(1), np.array(list(itertools.combinations(range(500), 2)))
    weights = rng.gamma(0.75, 1, 500)
    tied = pairs[rng.random(len(pairs)) < 0.05 * weights[pairs].prod(axis=1)]
    draw = rng.random(len(tied))
    arcs = np.r_[tied[draw < 0.7], tied[draw > 0.3, ::-1]]
    terms = ["Arc", "Reciprocity", "AltInStars", "AltOutStars"]
    wrong = fit(write_model(tmp_path, terms, 500, arcs), "estimation.method=mple")
    assert wrong.differs_by_arc.tolist() == [True, False, False, False]
    assert not fit(SCHOOL, "estimation.method=mple").differs_by_arc.any()


@pytest.mark.parametrize("name", [*FITTED, "sampson", "simulated-300"])
def test_it_is_statnets(tmp_path, name):
    theirs, (terms, _, se) = reference(name)[1]["fits"][0]["estimnet"]["mple"], reference_fit(name)
    result = fit(reference_model(tmp_path, name, terms), "estimation.method=mple")
    assert (abs(result.estimate - theirs) < 0.01 * se).all()


@pytest.mark.parametrize("name", ["school", "netscience", "polblogs"])
def test_it_is_statnets_with_statnets_terms(tmp_path, name):
    theirs = json.loads((STATNET / "figures.json").read_text())["mple"][name]
    model = SCHOOL if name == "school" else reference_model(tmp_path, name, [])
    result = fit(model, f"model.terms={json.dumps(theirs['terms'])}", "estimation.method=mple")
    assert (abs(result.estimate - theirs["estimate"]) < 0.01 * np.array(theirs["se"])).all()
    assert np.sqrt(result.own_variance) == pytest.approx(theirs["se"], rel=0.02)
