"""`summary`, and pairs that are given as Python's objects, against sums over matrices."""

import json

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from scipy.special import logit

import pipeline
from tests.commands import draw_nothing
from tests.networks import random_arcs
from tests.recount import matrix

pytest_plugins = ["tests.workflows.gof.fits"]

N, RNG = 12, np.random.default_rng(3)
X = matrix(N, random_arcs(N, 2))
IDS = RNG.permutation(N) + 1
EDGES = pd.DataFrame(IDS[np.argwhere(X)], columns=["source", "target"])
NODES = pd.DataFrame({"id": IDS, "age": np.arange(N) + 20})
VALUES = RNG.normal(size=(N, N)) * (RNG.random((N, N)) < 0.7) * (1 - np.eye(N))
FRAME = pd.DataFrame(VALUES, IDS, IDS)
LISTED = FRAME.stack()
WEIGHTED = nx.from_pandas_adjacency(FRAME, nx.DiGraph)


def counted(covariate, network=EDGES, nodes=NODES, **keys):
    keys |= {"nodes": nodes, "covariates": {"km": covariate}, "quiet": True}
    return pipeline.summary(network, 'edgecov("km")', **keys).item()


def test_a_formulas_statistics():
    found = pipeline.summary(EDGES, 'edges + ttriple + nodeocov("age") + gwesp(0)', nodes=NODES)
    expected = [X.sum(), (X @ X * X).sum(), X.sum(axis=1) @ NODES.age, (X @ X * X > 0).sum()]
    assert list(found) == pytest.approx(expected)
    assert list(found.index[:3]) == ["edges", "ttriple", "nodeocov.age"]


def test_a_description(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph = nx.karate_club_graph()
    found = pipeline.summary(graph, nodes=pd.DataFrame({"id": graph, "<b>": range(34)}))
    assert (found["nodes"], found["edges"]) == (34, 78)
    assert found["global_clustering"] == pytest.approx(nx.transitivity(graph))
    assert found["attributes"]["club"]["commonest"] == {"Mr. Hi": 17, "Officer": 17}
    assert "Officer (17)" in repr(found)
    assert "&lt;b&gt;" in found._repr_html_()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "covariate",
    [
        VALUES,
        VALUES.tolist(),
        csr_array(VALUES),
        pd.DataFrame(VALUES),
        FRAME.iloc[::-1, np.r_[3:N, :3]],
        FRAME.rename(columns=str),
        LISTED,
        LISTED.rename_axis(["from", "to"]).reset_index(name="km"),
        LISTED.reset_index().to_numpy(),
        [(*pair, value) for pair, value in LISTED.items()],
        WEIGHTED,
        igraph.Graph.from_networkx(WEIGHTED),
        {"file": FRAME, "symmetric": False},
    ],
    ids=lambda covariate: type(covariate).__name__,
)
def test_every_form_of_a_covariate_gives_the_same_sum(covariate):
    assert counted(covariate) == pytest.approx((X * VALUES).sum(), rel=1e-12)


def test_an_array_follows_the_graph_or_else_the_node_table(capsys):
    graph, expected = nx.from_pandas_adjacency(pd.DataFrame(X, IDS, IDS), nx.DiGraph), X * VALUES
    assert counted(VALUES, graph, NODES[::-1]) == pytest.approx(expected.sum())
    assert "own nodes, which is not that of the node table" in capsys.readouterr().err
    in_order = FRAME.sort_index().sort_index(axis=1).to_numpy()
    from_zero = nx.relabel_nodes(graph, lambda node: node - 1)  # so pandas' own labels are ids
    assert counted(pd.DataFrame(in_order), from_zero, None) == pytest.approx(expected.sum())
    for nodes in (None, NODES.sort_values("id")):
        assert counted(in_order, nodes=nodes) == pytest.approx(expected.sum())
        assert "no labels" not in capsys.readouterr().err
    limit = np.maximum(X.sum(axis=0), X.sum(axis=1)).max() - 1
    kept = np.maximum(X.sum(axis=0), X.sum(axis=1)) <= limit
    without_hubs = counted(VALUES, settings={"preprocess": {"max_degree": int(limit)}})
    assert without_hubs == pytest.approx(expected[kept][:, kept].sum())


def test_a_covariate_of_two_modes():
    ties, values = X[:5], VALUES[:5]
    settings = {"network": {"bipartite": True}}
    people, clubs = list("edcba"), [f"club {k}" for k in IDS]
    graph = pd.DataFrame(ties, people, clubs)
    for network, covariate in (
        (csr_array(ties), values),
        (graph, values),
        (graph, pd.DataFrame(values, people, clubs).iloc[::-1, ::-1]),
    ):
        found = counted(covariate, network, None, settings=settings)
        assert found == pytest.approx((ties * values).sum())


@pytest.mark.parametrize(
    ("covariate", "words"),
    [
        (VALUES[1:, 1:], r"shape \(11, 11\), but a matrix on this network has \(12, 12\)"),
        (FRAME.reset_index(), "set_index"),
        (FRAME.replace(0, "far"), "not all its cells are numbers"),
        (np.where(VALUES > 1, np.nan, VALUES), "not a finite number"),
        ([(1, 99)], r"covariates\['km'\], row 1: the network has no node 99"),
        ([1, 2], "a pair needs two ids"),
        (NODES.age, "not Series"),
        (3.5, "not float"),
    ],
)
def test_a_covariate_that_does_not_fit_is_refused(covariate, words):
    with pytest.raises(pipeline.InputError, match=words):
        counted(covariate)


def test_an_array_is_refused_where_the_nodes_have_no_order():
    with pytest.raises(pipeline.InputError, match="gives its nodes no order"):
        counted(VALUES, EDGES.map("n{}".format), None)


def test_unobserved_pairs_and_covariates_reach_a_fit(client, tmp_path, monkeypatch, capsys):
    draw_nothing(monkeypatch)
    hidden = (VALUES > 0) & (X == 0)
    pairs = IDS[np.argwhere(hidden)]
    for unobserved in (pairs, set(map(tuple, pairs)), nx.DiGraph(pairs.tolist()), hidden):
        pipeline.summary(EDGES, "edges", nodes=NODES, unobserved=unobserved)
        assert f"read {len(pairs)} unobserved pairs" in capsys.readouterr().err
    assert pipeline.summary(EDGES, "edges", unobserved=[]).item() == X.sum()

    EDGES.to_csv(tmp_path / "edges.csv", index=False)
    keys = {"unobserved": pairs, "offset_coef": 1, "out": tmp_path / "out", "client": client}
    keys["settings"] = {"estimation": {"chains": 2, "tolerance": 0.1, "closed_form": False}}
    model = tmp_path / "edges.csv", 'edges + offset(edgecov("km"))'
    fit = pipeline.fit(*model, covariates={"km": np.ones((N, N))}, **keys)
    edges = fit.estimates.loc["edges"]
    exact = logit(X.sum() / (N * (N - 1) - len(pairs))) - 1
    assert edges.estimate == pytest.approx(exact, abs=4 * edges.mc_se)
    record = json.loads((fit.folder / "run.json").read_bytes())
    assert record["config"]["network"]["unobserved"] == {"name": "unobserved"}
    lengths = {"simulate": {"burn_in": 5000}}
    drawn = pipeline.load(fit.folder).simulate(settings=lengths, client=client).statistics
    assert drawn.iloc[0, 0] == drawn.iloc[0, 1]
    with pytest.raises(pipeline.InputError, match="different data"):
        pipeline.fit(*model, covariates={"km": FRAME}, **keys)
