"""The test of whether degrees vary more than a model allows, and the refit that it leads to."""

import shlex
import signal

import numpy as np
import pytest
from scipy.special import expit

from pipeline.preprocess.model.degree_test import closure_terms
from pipeline.preprocess.model.start import find_start
from tests.barrier import checkpoint_of
from tests.fits import problem_of
from tests.networks import command, result_in, write_model, write_series
from tests.runs import assert_same_fit, saved_draws, started

N_NODES = 150
UNDIRECTED = ["Edge", "AltStars", "AltKTriangles"]
DIRECTED = ["Arc", "Reciprocity", "AltKTrianglesT"]


def without_closure(folder, terms, sending, receiving, seed=0, **sections):
    """Independent ties, whose log-odds add effects of the two ends that have these spreads."""
    rng, directed = np.random.default_rng(seed), "Edge" not in terms
    effects = rng.normal(size=N_NODES)
    chances = expit(-3.5 + sending * effects[:, None] + receiving * effects)
    is_tied = (rng.random(chances.shape) < chances) & ~np.eye(N_NODES, dtype=bool)
    arcs = np.argwhere(is_tied if directed else np.triu(is_tied))
    network, columns = {"directed": directed}, {"effect": effects.tolist()}
    return write_model(folder, terms, N_NODES, arcs, columns, network=network, **sections)


def start_of(model, *changes):
    problem, _ = problem_of(model, *changes)
    return find_start(problem, problem.ties.graph())[0]


@pytest.mark.parametrize(("terms", "spread"), [(DIRECTED, 0), ([*UNDIRECTED, "Sum(effect)"], 0.9)])
def test_it_is_quiet_on_true_models(tmp_path, terms, spread):
    models = (without_closure(tmp_path, terms, spread, spread, seed) for seed in range(20))
    p = np.array([start_of(model).degree_p for model in models])
    assert (p < 0.05).sum() <= 2
    assert p.min() < 0.5 < p.max()


@pytest.mark.parametrize(("forming", "lasting"), [(0, 0), (0.5, 0), (0, 1.5)])
def test_in_a_series_it_finds_hubs_among_the_ties_that_form_or_last(tmp_path, forming, lasting):
    rng, off = np.random.default_rng(0), ~np.eye(N_NODES, dtype=bool)
    effects, (first, second) = (
        np.add.outer(*2 * [rng.normal(size=N_NODES)]),
        rng.random((2, *off.shape)),
    )
    before = first < expit(-2.5 + (forming + lasting / 3) * effects)
    now = second < expit(np.where(before, 0.8 + lasting * effects, -4 + forming * effects))
    terms = ["Form(~edges + gwesp(0.5, TRUE)) + Persist(~edges)"]
    model = write_series(
        tmp_path, terms, N_NODES, np.argwhere(now & off), np.argwhere(before & off)
    )
    p = start_of(model).degree_p
    assert p < 0.01 if forming or lasting else p > 0.05


@pytest.mark.parametrize(
    ("spreads", "fixed", "is_marked"),
    [
        ((0.9, 0), None, True),
        ((0, 0.9), None, True),
        ((0, 0.9), "odegrees", True),
        ((0.9, 0), "odegrees", False),
        ((0, 0.9), "idegrees", False),
    ],
)
def test_it_finds_hubs_at_each_end_that_is_free(tmp_path, spreads, fixed, is_marked):
    model = without_closure(tmp_path, DIRECTED, *spreads)
    start = start_of(model, *[f"constraints.fixed={fixed}"] * bool(fixed))
    assert start.degree_p < 0.01 if is_marked else start.degree_p > 0.05
    assert start.is_closure.tolist() == [False, False, True]


def test_there_is_none_without_closure_terms_or_given_the_degrees(tmp_path):
    assert np.isnan(start_of(without_closure(tmp_path, UNDIRECTED[:2], 1, 1)).degree_p)
    model = without_closure(tmp_path, UNDIRECTED, 1, 1)
    assert np.isnan(start_of(model, "constraints.fixed=degrees").degree_p)


@pytest.mark.parametrize("within", ["{}", "F(~{}, ~nodematch('flag'))", "S(~{}, ~flag == 1)"])
def test_closure_is_marked_within_an_operator_too(tmp_path, within):
    closing = "gwesp(1, fixed=TRUE) + transitive + gwnsp(1, fixed=TRUE)"
    terms = within.format(f"edges + gwdsp(1, fixed=TRUE) + {closing}")
    problem, _ = problem_of(write_model(tmp_path, model={"terms": terms}))
    assert closure_terms(problem).tolist() == [False, False, True, True, True]


def test_the_printed_refit_clears_false_closure_and_survives_a_kill(tmp_path):
    rough = {"method": "mple", "chains": 2, "tolerance": 0.2, "max_t_ratio": 0.3}
    keys = {"estimation": rough, "cluster": {"workers": 1}}
    model, out = without_closure(tmp_path, UNDIRECTED, 1.1, 1.1, **keys), tmp_path / "the usual"
    first = command("run", model, "--out", out)
    assert "hubs can pass for closure in AltKTriangles" in first.stdout
    assert result_in(out)["estimates"][2]["z"] > 3

    refit, table = (shlex.split(line)[1:] for line in first.stderr.splitlines()[-2:])
    second, refitted = command(*refit), tmp_path / "the usual-degrees"
    assert (second.returncode, result_in(refitted)["verdict"]) == (0, "converged")
    assert abs(result_in(refitted)["estimates"][2]["z"]) < 2
    assert "It is conditional on every node's degree." in result_in(refitted)["reasons"]
    assert "hubs" not in second.stdout + second.stderr

    cells = (line.split("|")[1:-1] for line in command(*table).stdout.splitlines())
    rows = {row[0].strip(): [cell.strip() for cell in row[1:]] for row in cells if row}
    assert ["@" in cell for cell in rows["AltKTriangles"]] == [True, False]
    assert rows["Conditional on"] == ["", "degrees"]

    changes, killed = refit[refit.index("--set") + 1 :], tmp_path / "killed"
    with started(model, killed, *changes, hold={checkpoint_of("chain2"): 1}) as driver:
        driver.held_workers(1)
        driver.signal(signal.SIGKILL)
        driver.ends_with(-signal.SIGKILL)
    assert 0 < saved_draws(killed) < saved_draws(refitted)
    command("run", model, "--out", killed, "--set", *changes)
    assert_same_fit(killed, refitted)
