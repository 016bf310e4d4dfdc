"""Nodes that lack an attribute, against a regression on the complete pairs."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

import pipeline
from ergm_kernels.graphs.graph import INCOMPLETE
from pipeline.chains.checkpoints import InMemory
from pipeline.config.load import load_config
from pipeline.errors import InputError
from pipeline.preprocess.graph import preparation_task
from pipeline.reduce.baseline import baseline
from pipeline.words import missing_values_note
from pipeline.workflows.probabilities import tie_probabilities
from pipeline.workflows.simulate.design import from_config
from pipeline.workflows.simulate.draw import draw_network
from tests.fits import fit, standard_errors
from tests.networks import write_model

NODES = 40
RNG = np.random.default_rng(3)
AGE, KNOWN = RNG.integers(20, 60, NODES), np.arange(NODES) % 5 > 0
CHANGES = np.dstack(np.broadcast_arrays(1.0, AGE[:, None], abs(AGE[:, None] - AGE)))
TIED = (RNG.random((NODES, NODES)) < expit(CHANGES @ [-2.5, 0.04, -0.08])) & ~np.eye(
    NODES, dtype=bool
)
COMPLETE = np.outer(KNOWN, KNOWN) & ~np.eye(NODES, dtype=bool)
TERMS = ["Arc", "ContinuousSender(age)", "Diff(age)"]


def model(folder, terms=TERMS, tied=TIED, known=KNOWN, silent=(), **sections):
    absent = np.isin(np.arange(NODES), silent)
    columns = {"age": np.where(known, AGE.astype(str), ""), "absent": absent * 1}
    columns["old"] = np.where(known, (AGE > 40).astype(int).astype(str), "")
    columns["mode"] = 1 + (np.arange(NODES) >= 20)
    if len(silent):
        sections["network"] = {"non_respondents": "absent"}
    return write_model(
        folder, terms, NODES, np.argwhere(tied & ~absent[:, None]), columns, **sections
    )


def prepare(path, *changes):
    return preparation_task(load_config(path, changes)).compute(scheduler="sync")


def held_in(preparation):
    return np.flatnonzero(preparation.problem.ties.roles & INCOMPLETE).tolist()


def regression(pairs):
    """The estimate, and the log-likelihood there."""
    x, y = CHANGES[pairs], TIED[pairs]
    found = minimize(
        lambda theta: (np.logaddexp(0, x @ theta) - y * (x @ theta)).sum(),
        np.zeros(3),
        jac=lambda theta: (expit(x @ theta) - y) @ x,
    )
    return found.x, -found.fun


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ([], "converged"),
        (["estimation.folds=2"], "composite"),
        (["estimation.method=mple"], "mple"),
        (["constraints.max_out_degree=30"], "converged"),
    ],
)
def test_the_fit_is_that_of_the_complete_pairs(tmp_path, changes, verdict):
    found = fit(model(tmp_path), *changes)
    assert found.verdict == verdict
    assert (abs(found.estimate - regression(COMPLETE)[0]) < 0.2 * standard_errors(found)).all()


def test_with_non_respondents_the_likelihood_is_of_the_pairs_that_are_complete_and_seen(tmp_path):
    path = model(tmp_path, silent=[0, 1, 2])
    pairs = COMPLETE & (np.arange(NODES) > 2)[:, None]
    (theta, best), found, ready = regression(pairs), fit(path), prepare(path)
    assert (abs(found.estimate - theta) < 0.2 * standard_errors(found)).all()
    exact = baseline(ready.prepared, ready.graph, theta)
    assert (exact["pairs"], exact["log_likelihood"]) == (pairs.sum(), pytest.approx(best))


def test_the_nodes_and_ties_held_are_counted_and_have_no_prediction(tmp_path):
    ready = prepare(model(tmp_path))
    network, ties = ready.reading.network, (TIED & ~COMPLETE).sum()
    assert (network["held_nodes"], network["held_edges"]) == (8, ties)
    assert ready.warnings == [missing_values_note(network)]
    assert f"8 nodes with no value of age ({ties} arcs)" in ready.warnings[0]
    store, theta = InMemory(graph=ready.graph, **ready.prepared._asdict()), np.array([-2, 0.03, 0])
    chances = tie_probabilities(store, theta, np.array([[0, 1], [1, 0], [1, 2]], np.int32))
    assert chances == pytest.approx([np.nan, np.nan, expit(CHANGES[1, 2] @ theta)], nan_ok=True)


def test_every_output_says_how_many_nodes_are_held(tmp_path):
    path, mple = model(tmp_path), {"estimation": {"method": "mple"}}
    edges, nodes = (path.with_name(name) for name in ("edges.csv", "nodes.csv"))
    result = pipeline.fit(
        edges, TERMS, nodes=nodes, settings=mple, out=tmp_path / "run", quiet=True
    )
    page = (result.folder / "report.html").read_text(encoding="utf-8")
    assert result.details["network"]["held_nodes"] == 8
    for text in (str(result), page.partition('id="methods"')[2]):
        assert "8 nodes with no value of age" in " ".join(text.split())
    assert "Nodes held,8" in pipeline.table(result, "csv")


def test_the_papers_rule_holds_no_node_and_says_so(tmp_path):
    ready = prepare(model(tmp_path), "model.missing_attributes=zero")
    assert held_in(ready) == []
    assert "age (8 nodes), it counts 0" in ready.warnings[0]


def test_simulated_networks_keep_the_held_ties_and_need_some_to_keep(tmp_path):
    path = model(tmp_path, simulate={"theta": [-2.5, 0.04, -0.08]})
    drawn = np.zeros_like(TIED)
    drawn[*draw_network(from_config(load_config(path))[0].design, 1).arcs.T] = True
    assert (drawn == TIED)[~COMPLETE].all()
    assert (drawn != TIED)[COMPLETE].any()
    path.write_text(path.read_text().replace('edges = "edges.csv"', ""))
    with pytest.raises(InputError, match="no observed ties"):
        from_config(load_config(path))


@pytest.mark.parametrize("term", ["Sender(old)", "Matching(old)", "nodefactor(old)", "Sum(age)"])
def test_every_kind_of_attribute_holds_its_nodes(tmp_path, term):
    assert held_in(prepare(model(tmp_path, ["Arc", term]))) == list(range(0, NODES, 5))


@pytest.mark.parametrize(
    ("terms", "held"),
    [
        (["b1cov(age)"], range(0, 20, 5)),
        (["b2factor(old)"], range(20, 40, 5)),
        (["absdiff(age)"], range(0, 40, 5)),
        (["b1cov(age)", "BipartiteTwoPathMatchingB(team)"], range(0, 20, 5)),
    ],
)
def test_of_two_modes_only_the_nodes_whose_value_is_read_are_held(tmp_path, terms, held):
    tied = TIED & np.outer(np.arange(NODES) < 20, np.arange(NODES) >= 20)
    path = model(tmp_path, ["Edge", *terms], tied, network={"bipartite": True})
    assert held_in(prepare(path)) == list(held)


@pytest.mark.parametrize(
    ("keys", "words", "is_exact"),
    [
        ({"terms": ["Arc", "MismatchingTransitiveTies(old)"]}, "would still read", False),
        ({"terms": [*TERMS, "AltKTrianglesT"], "silent": [1]}, "unobserved", False),
        ({"known": np.arange(NODES) < 10}, "would be left to fit", True),
    ],
)
def test_a_refusal_gives_a_line_that_lifts_it(tmp_path, keys, words, is_exact):
    with pytest.raises(InputError, match=words) as refusal:
        prepare(path := model(tmp_path, **keys))
    line = str(refusal.value).splitlines()[-1]
    path.write_text(path.read_text().replace("[model]", f"[model]\n{line}"))
    assert ("approximate" not in prepare(path).warnings[0]) == is_exact


def test_a_term_that_reads_third_nodes_is_exact_if_those_that_lack_a_value_have_no_tie(tmp_path):
    path = model(tmp_path, ["Arc", "MismatchingTransitiveTies(old)"], TIED & COMPLETE)
    assert prepare(path).reading.network["held_exactly"]
