"""What a single fit has, for several networks: against a count of each network's own pairs."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from scipy.special import logit

import pipeline
from pipeline.errors import InputError
from tests.commands import draw_nothing

pytest_plugins = ["tests.workflows.gof.fits"]

SIZES = {"a": 8, "b": 10, "c": 13}
# Ids repeat from one network to the next, and so do the teams. Node 0 of each has no sex.
NODES = pd.DataFrame(
    [(name, i, i % 2, "FMM"[i % 3] if i else None) for name, n in SIZES.items() for i in range(n)],
    columns=["class", "id", "team", "sex"],
)
PAIRS = NODES.merge(NODES, on=["class", "team"]).query("id_x != id_y")
PAIRS = PAIRS.rename(columns={"id_x": "source", "id_y": "target"})
PAIRS["tied"] = np.random.default_rng(1).random(len(PAIRS)) < 0.3
FREE = PAIRS.dropna().eval("same = sex_x == sex_y")


@pytest.fixture(autouse=True)
def _without_figures(monkeypatch):
    draw_nothing(monkeypatch)


def text_of_report(result):
    page = BeautifulSoup((result.folder / "report.html").read_text(), "html.parser")
    return " ".join(page.get_text(" ").split())


def test_a_sample_with_blocks_and_a_missing_attribute(client, tmp_path):
    files = {name: tmp_path / f"{name}.csv" for name in SIZES}
    for name, ties in PAIRS[PAIRS.tied].groupby("class"):
        ties[["source", "target"]].to_csv(files[name], index=False)
    NODES.to_csv(nodes := tmp_path / "nodes.csv")

    def fit(networks):
        keys = {"constraints": 'blockdiag("team")', "nodes": nodes, "by": "class", "quiet": True}
        keys |= {"out": tmp_path / "run", "client": client}
        keys["settings"] = {"estimation": {"closed_form": False}}
        return pipeline.fit(networks, 'edges + nodematch("sex")', **keys)

    result, rates = fit(list(files.values())), FREE.groupby("same").tied.mean()
    wanted = [logit(rates[False]), logit(rates[True]) - logit(rates[False])]
    assert result.estimates["estimate"].tolist() == pytest.approx(wanted, abs=0.05)
    chances = result.predict(FREE[["target", "source", "class"]])
    assert chances.tolist() == pytest.approx(FREE.same.map(rates).tolist(), abs=0.01)
    assert chances.index[0] == ("a", 1, 3)
    assert result.predict([("a", 1, 2), ("c", 0, 12)]).fillna(-1).tolist() == [0, -1]
    for pairs, message in {
        (1, 3): r"\(network, source, target\)",
        ("d", 1, 3): "no network 'd'",
        ("a", 1, 9): "not two nodes of network a",
    }.items():
        with pytest.raises(InputError, match=message):
            result.predict([pairs])
    best = FREE.same.map(rates)
    likelihood = np.log(np.where(FREE.tied, best, 1 - best)).sum()
    bic = 2 * np.log(len(FREE)) - 2 * likelihood
    assert result.criteria(client=client, quiet=True)["bic"] == pytest.approx(bic)

    ties = f"{PAIRS.tied.sum()} arcs"
    assert result.summary().startswith(f"31 nodes in 3 networks, {ties};")
    said = f"a sample of 3 directed networks that together have 31 nodes and {ties}"
    assert said in text_of_report(result)
    assert "a.csv, b.csv, c.csv, nodes.csv" in text_of_report(result)
    assert fit(files).estimates.equals(result.estimates)
    with pytest.raises(InputError, match="the names of the networks: was"):
        fit(dict(zip("ABC", files.values(), strict=True)))


def test_a_series_counts_each_person_once(client):
    waves = [nx.gnp_random_graph(n, 0.3, seed=k, directed=True) for k, n in enumerate((14, 13, 12))]
    settings = {"estimation": {"method": "mple"}}
    result = pipeline.fit(waves, "edges + memory", settings=settings, client=client, quiet=True)
    ties = f"{len(waves[1].edges) + len(waves[2].edges)} arcs in the last 2 waves"
    assert result.summary().startswith(f"14 nodes in 3 waves, {ties};")
    report = text_of_report(result)
    assert f"3 waves of a directed network of 14 nodes and {ties}" in report
    assert "nodes, in any wave 14 person-waves, as fitted 25" in report
    rows = [
        " ".join(row.replace("|", " ").split()) for row in str(pipeline.table(result)).splitlines()
    ]
    assert {"Nodes 14", "Waves 3"} <= set(rows)


def test_a_description_has_each_network_and_no_triad_across_them():
    graphs = {"star": nx.star_graph(5), "clique": nx.complete_graph(4)}
    found = pipeline.summary(graphs, settings={"preprocess": {"max_degree": 4}}, quiet=True)
    assert found["hubs"] == [{"id": 0, "network": "star", "degree": 5}]
    counts = [found["by_network"][key] for key in ("network", "nodes", "edges", "triangles")]
    assert counts == [["star", "clique"], [5, 4], [0, 6], [0, 4]]
    assert sum(found["triad_census"].values()) == 10 + 4
    assert repr(found).startswith("9 nodes in 2 networks")


@pytest.mark.parametrize(
    "settings",
    [
        {"constraints": {"snowball": "step"}},
        {"model": {"target_stats": [3]}},
        {"estimation": {"method": "paper"}},
    ],
)
def test_what_only_one_network_can_have_is_refused(settings):
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {node: node for node in graph}, "step")
    with pytest.raises(InputError, match="is for one network, and several were given"):
        pipeline.summary([graph, graph], "edges", settings=settings)
