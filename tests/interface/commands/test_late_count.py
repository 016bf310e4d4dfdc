"""A large network's observed statistics are counted while its chains run."""

import json

import numpy as np
import pytest

import pipeline
from pipeline.config.load import load_config
from pipeline.errors import NoEstimateError
from pipeline.preprocess import graph
from pipeline.workflows.fit import in_folder
from tests.networks import TERMS, command, random_arcs, write_model
from tests.recount import matrix, recount

pytest_plugins = ["tests.workflows.gof.fits"]


@pytest.fixture(autouse=True)
def all_networks_are_large(monkeypatch):
    monkeypatch.setattr(graph, "_ARCS_SLOW_TO_COUNT", 0)


def hurried(model):
    return graph.preparation_task(load_config(model), hurry=True).compute(scheduler="sync")


def test_they_reach_the_result_and_are_counted_once(tmp_path, monkeypatch, client):
    assert hurried(write_model(tmp_path, TERMS[:3])).observed is None
    expected = [recount(term, matrix(60, random_arcs(60))) for term in TERMS[:3]]
    keys = {
        "out": tmp_path / "run",
        "settings": {"estimation": {"max_time": 0.2}},
        "client": client,
    }
    for _ in range(2):
        result = pipeline.fit(tmp_path / "edges.csv", TERMS[:3], **keys)
        assert result.estimates.observed.tolist() == pytest.approx(expected)
        monkeypatch.setattr(in_folder, "statistics", lambda *_: pytest.fail("counted again"))

    # As a run that was killed before its first result leaves it.
    record = json.loads((tmp_path / "run" / "run.json").read_text())
    (tmp_path / "run" / "run.json").write_text(json.dumps(record | {"observed": None}))
    (tmp_path / "run" / "result.json").unlink()
    status = json.loads(command("status", tmp_path / "run", "--json").stdout)
    assert [row["observed"] for row in status["result"]["estimates"]] == [None] * 3


@pytest.mark.parametrize("term", ["Reciprocity", "Isolates", "AltKTrianglesC", "Matching(team)"])
def test_a_statistic_at_its_limit_is_still_refused_at_once(tmp_path, term):
    arcs = random_arcs(300, 8)
    arcs = arcs[(arcs[:, 0] < arcs[:, 1]) & (arcs[:, 0] % 3 != arcs[:, 1] % 3)]
    arcs = np.r_[arcs, [(k, k + 1) for k in range(300)]]
    model = write_model(tmp_path, ["Arc", term], 301, arcs, network={"directed": True})
    refusal = hurried(model).prepared
    assert isinstance(refusal, NoEstimateError)
    assert f"{term}: the observed statistic is 0" in str(refusal)
