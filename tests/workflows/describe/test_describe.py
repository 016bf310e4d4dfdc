import csv
import json
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest

from pipeline.config.load import load_config
from pipeline.interface.console import Messages
from pipeline.interface.description import format_description
from pipeline.interface.report.tail_figures import tail_figures
from pipeline.workflows.describe.description import describe
from tests.networks import command, random_arcs, write_model


def described(model):
    found = describe(load_config(model), Messages(quiet=True))
    return found, format_description(found), tail_figures(found)


def test_before_and_after_hub_removal(tmp_path):
    hub = "=1+1\x1b[31m"
    graph = nx.DiGraph([(f"n{i}", f"n{j}") for i, j in random_arcs(120)])
    graph.add_edges_from((f"n{k}", hub) for k in range(90, 130))
    with (tmp_path / "edges.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("source", "target"), *graph.edges])
    model, out = tmp_path / "model.toml", tmp_path / "out"
    model.write_text('[network]\nedges = "edges.csv"\n[preprocess]\nmax_degree = 20\n')
    done = command("describe", model, "--out", out)
    assert done.returncode == 0

    found, rest = (
        json.loads((out / "description.json").read_text()),
        graph.subgraph(set(graph) - {hub}),
    )
    assert found["triad_census"] == nx.triadic_census(rest)
    assert found["before_hub_removal"]["triad_census"] == nx.triadic_census(graph)
    assert found["hubs"] == [{"id": hub, "in_degree": 40, "out_degree": 0}]
    assert f"leaves {nx.number_weakly_connected_components(rest)} components" in done.stdout
    assert "\x1b" not in done.stdout
    assert f"'{hub},40,0" in (out / "description" / "hubs.csv").read_text()

    law = found["before_hub_removal"]["tails"]["in_degree"]["power_law"]
    assert law["n_tail"] == sum(degree >= law["x_min"] for _, degree in graph.in_degree)
    figure = ElementTree.parse(out / "description" / "in-degree-with-hubs.svg").getroot()
    assert f"({law['n_tail']} nodes), p = {law['p_value']:.2g}" in "".join(figure.itertext())

    assert (
        command("describe", model, "--out", out, "--set", "preprocess.max_degree=99").returncode
        == 0
    )
    assert json.loads((out / "description.json").read_text())["before_hub_removal"] is None
    assert {path.name for path in out.glob("description/*")} == {"in-degree.svg", "out-degree.svg"}


def test_without_terms_every_attribute_is_described(tmp_path):
    columns = {"age": ["NA", "", *range(10)], "school_id": [7] * 8 + [9] * 4, "blank": [""] * 12}
    found, text, _ = described(write_model(tmp_path, [], 12, columns=columns))
    attributes = found["attributes"]
    assert list(attributes) == ["team", "flag", "age", "school_id", "blank"]
    age = {key: attributes["age"][key] for key in ("missing", "min", "median", "max", "sd")}
    assert age == pytest.approx(
        {"missing": 2, "min": 0, "median": 4.5, "max": 9, "sd": np.sqrt(55 / 6)}
    )
    assert attributes["school_id"]["commonest"] == {"7": 8, "9": 4}
    assert attributes["blank"] == {"missing": 12, "distinct": 0}
    assert "a (4), b (4), c (4)" in text
    assert "too few nodes" in text


def test_with_terms_the_models_attributes_are_described_as_it_reads_them(tmp_path):
    terms = ["Edge", "Matching(age)"]
    found, _, figures = described(write_model(tmp_path, terms, 12, network={"directed": False}))
    assert list(found["attributes"]) == ["age"]
    assert "mean" not in found["attributes"]["age"]
    assert sum(found["triad_census"].values()) == 12 * 11 * 10 / 6
    assert list(figures) == ["degree.svg"]


def test_an_attribute_that_cannot_be_read_costs_only_the_attributes(tmp_path, capsys):
    model = write_model(tmp_path, [], 12)
    with (tmp_path / "nodes.csv").open("a") as file:
        file.write("0,b,1,20\n")
    found, _, _ = described(model)
    assert (found["nodes"], found["attributes"]) == (12, {})
    assert "attributes are not described" in capsys.readouterr().err


def test_two_modes(tmp_path):
    arcs = [(0, 3), (0, 4), (1, 3), (1, 4), (2, 4), (0, 5)]
    columns = {"mode": [1, 1, 1, 2, 2, 2], "age": [30, "", 50, "", "", ""]}
    keys = {"network": {"bipartite": True}, "preprocess": {"max_degree": 2}}
    found, text, figures = described(write_model(tmp_path, [], 6, arcs, columns, **keys))
    assert found["hubs"] == [{"id": 0, "degree": 3}, {"id": 4, "degree": 3}]
    assert found["first_mode_degree"] == {"0": 1, "1": 1}
    assert found["attributes"]["age"]["missing"] == 1
    assert "four-cycle closure" in text
    assert "second-mode-degree-with-hubs.svg" in figures
