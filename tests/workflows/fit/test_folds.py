"""Fits on folds, against closed forms, enumeration, statnet and simulated truth."""

import itertools
import json

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

from ergm_kernels.graphs.folds import fold_of
from pipeline.config.estimation import EstimationSettings
from pipeline.config.load import load_config
from pipeline.errors import InputError
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.model.start import find_start
from pipeline.reduce.folds import plan
from pipeline.reduce.folds.sizes import default_folds
from pipeline.workflows.fit.rounds import fit_in_memory
from pipeline.workflows.simulate.design import from_config
from pipeline.workflows.simulate.draw import draw_network
from tests.fits import dyad_closed_form, fit, problem_of, standard_errors
from tests.networks import random_arcs, write_model
from tests.recount import matrix, recount
from tests.references import ROOT, STATNET

SCHOOL = ROOT / "examples" / "school" / "model.toml"


def assert_near(result, estimate):
    assert result.verdict == "composite"
    assert (abs(result.estimate - estimate) < 4 * result.pooled.error).all()


@pytest.mark.parametrize("folds", [2, 16, 64])
def test_with_independent_dyads_all_folds_give_the_closed_form(tmp_path, folds):
    arcs = random_arcs(400)
    result = fit(
        write_model(tmp_path, ["Arc", "Reciprocity"], 400, arcs), f"estimation.folds={folds}"
    )
    estimate, se = dyad_closed_form(400, arcs)
    assert_near(result, estimate)
    assert standard_errors(result) == pytest.approx(se, rel=0.12)
    assert result.fold_estimates.shape == (folds, 2)
    assert result.fold_estimates.mean(axis=0) == pytest.approx(result.estimate)
    assert not result.moving.any()


@pytest.mark.parametrize(
    ("network", "constraints", "n_pairs"),
    [
        ({"directed": False}, {}, 60 * 59 / 2),
        ({"bipartite": True}, {}, 20 * 40),
        ({"loops": True}, {}, 60 * 60),
        ({}, {"citation": "flag"}, 15 * 59),
    ],
)
def test_each_kind_of_network_gives_its_density(tmp_path, network, constraints, n_pairs):
    arcs = random_arcs(60, 6)
    if "bipartite" in network:
        arcs = np.unique(np.c_[arcs[:, 0] % 20, 20 + arcs[:, 1] % 40], axis=0)
    if "directed" in network:
        arcs = np.unique(np.sort(arcs), axis=0)
    if "loops" in network:
        arcs = np.r_[arcs, [(k, k) for k in range(7)]]
    term = "Edge" if network.keys() & {"bipartite", "directed"} else "Arc"
    model = write_model(tmp_path, [term], 60, arcs, network=network, constraints=constraints)
    if "bipartite" in network:
        model.write_text(model.read_text().replace('nodes = "nodes.csv"', ""))
    free = (arcs[:, 0] % 4 == 0).sum() if constraints else len(arcs)
    assert_near(fit(model, "estimation.folds=4"), np.log(free / (n_pairs - free)))


def test_the_estimate_maximises_the_enumerated_composite_likelihood(tmp_path):
    n, terms, keys = 12, ["Edge", "AltKTriangles"], {"network": {"directed": False}}
    arcs = np.unique(np.sort(random_arcs(n, 4, seed=3)), axis=0)
    colours, x, folds = fold_of(n, 1, 8, 0).colours, matrix(n, arcs.tolist(), False), []
    for number in range(8):
        i, j = np.triu((colours[:, None] + colours) % 8 == number, 1).nonzero()
        states = []
        for ties in itertools.product((0, 1), repeat=len(i)):
            y = x.copy()
            y[i, j] = y[j, i] = ties
            if y.sum(axis=1).max() <= 7:
                states.append([recount(name, y, directed=False) for name in terms])
        folds.append(np.subtract(states, [recount(name, x, directed=False) for name in terms]))
    best = minimize(lambda theta: sum(logsumexp(dz @ theta) for dz in folds), np.zeros(2)).x
    model = write_model(tmp_path, terms, n, arcs, constraints={"max_out_degree": 7}, **keys)
    assert_near(fit(model, "estimation.folds=8", "estimation.tolerance=0.03"), best)


def test_one_fold_is_statnets_fixallbut(monkeypatch):
    monkeypatch.setattr(plan, "_can_pair", lambda drawn: False)
    theirs = json.loads((STATNET / "figures.json").read_text())["fold"]
    assert (
        fold_of(400, 1, 4, 0).colours.tolist()
        == np.loadtxt(STATNET / "colours.txt").ravel().tolist()
    )
    changes = ["estimation.folds=4", "estimation.folds_used=1", "estimation.tolerance=0.025"]
    result = fit(SCHOOL, f"model.terms={json.dumps(theirs['terms'])}", *changes)
    assert result.verdict == "composite"
    assert (abs(result.estimate - theirs["estimate"]) < 0.15 * np.array(theirs["se"])).all()
    assert standard_errors(result) == pytest.approx(theirs["se"], rel=0.1)


def test_the_errors_are_those_of_repeated_networks(tmp_path):
    """Each triangle lies in up to three folds, so the plain error of its term is far too small."""
    simulate = {"theta": [-4.6, 1.0], "nodes": 200}
    keys = {"network": {"directed": False}, "simulate": simulate}
    model = write_model(tmp_path, ["Edge", "AltKTriangles(1.2)"], **keys)
    model.write_text(
        "\n".join(line for line in model.read_text().splitlines() if ".csv" not in line)
    )
    source, empty = from_config(load_config(model))
    found = {"composite": [], "mple": [], "plain": []}
    for seed in range(40):
        ties = empty.ties._replace(arcs=draw_network(source.design, seed).arcs)
        problem = Problem(empty.terms, ties, empty.model, empty.rules)
        for keys in ({"folds": 16, "tolerance": 0.3, "max_t_ratio": 0.3}, {"method": "mple"}):
            result = fit_in_memory(problem, EstimationSettings(seed=seed, **keys))[0]
            found[result.verdict].append(
                (result.estimate - simulate["theta"]) / standard_errors(result)
            )
        found["plain"].append((result.estimate - simulate["theta"]) / np.sqrt(result.own_variance))
    spread = {name: np.sqrt(np.square(z).mean(axis=0)) for name, z in found.items()}
    noise = 1 / np.sqrt(2 * 40)
    assert spread["composite"] == pytest.approx([1, 1], abs=3 * noise)
    assert spread["mple"] == pytest.approx([1, 1], abs=3 * noise)
    assert spread["plain"][1] > 1 + 3 * noise


def test_a_term_is_named_where_the_model_is_wrong_and_not_where_it_is_true(tmp_path):
    rng = np.random.default_rng(1)
    pairs = np.array(list(itertools.combinations(range(1200), 2)))
    near = pairs[:, 0] // 12 == pairs[:, 1] // 12
    arcs = pairs[rng.random(len(pairs)) < np.where(near, 0.4, 0.002)]
    model = write_model(
        tmp_path, ["Edge", "AltKTriangles"], 1200, arcs, network={"directed": False}
    )
    wrong = fit(
        model, "estimation.folds=4", "estimation.tolerance=0.2", "estimation.max_t_ratio=0.3"
    )
    assert [one.n_folds for one in wrong.by_folds] == [None, 4]
    assert wrong.moving[1]
    assert "AltKTriangles change with the number of folds" in wrong.warnings[0]
    true = fit(SCHOOL, "estimation.folds=16")
    assert (true.verdict, true.warnings) == ("composite", ())


def test_a_rare_attribute_that_most_folds_know_nothing_of(tmp_path):
    arcs, rare = random_arcs(300), (np.arange(300) < 2).astype(int).tolist()
    model = write_model(tmp_path, ["Arc", "Sender(rare)"], 300, arcs, {"rare": rare})
    sent = (arcs[:, 0] < 2).sum()
    assert 0 < sent < 12
    odds = np.log([(len(arcs) - sent) / (298 * 299 - len(arcs) + sent), sent / (598 - sent)])
    assert_near(fit(model, "estimation.folds=16"), [odds[0], odds[1] - odds[0]])


def test_the_default_number_of_folds_is_the_same_for_any_model(tmp_path):
    found = set()
    for terms in (["Arc"], ["Arc", "Reciprocity", "AltTwoPathsT", "Matching(team)"]):
        problem, _ = problem_of(write_model(tmp_path, terms, 2000, random_arcs(2000, 50)))
        found.add(default_folds(find_start(problem, problem.ties.graph())[0]))
    (folds,) = found
    assert folds > 16


def test_folds_that_are_out_of_sweeps_are_not_converged(tmp_path):
    result = fit(write_model(tmp_path), "estimation.folds=4", "estimation.max_sweeps=20")
    assert result.verdict == "not_converged"
    assert result.reasons[0] == "The fit on 4 folds did not settle."


@pytest.mark.parametrize("method", ["mple", "paper"])
def test_only_the_default_method_has_folds(tmp_path, method):
    with pytest.raises(InputError, match="takes neither folds nor folds_used"):
        fit(write_model(tmp_path), "estimation.folds=4", f"estimation.method={method}")
