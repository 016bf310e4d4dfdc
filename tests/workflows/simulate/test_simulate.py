"""`simulate` and `study`."""

import numpy as np
import pandas as pd
import pytest
import tomli_w
from scipy import stats

from pipeline.config.load import load_config
from pipeline.errors import InputError
from pipeline.interface.console import Messages
from pipeline.workflows.simulate.design import from_config
from pipeline.workflows.simulate.draw import draw_network
from pipeline.workflows.simulate.job import simulate
from pipeline.workflows.study.scores import score, wilson_interval, with_intervals
from tests.networks import command, write_model
from tests.recount import matrix, recount
from tests.references import ROOT


def model_file(folder, **sections):
    (folder / "model.toml").write_text(tomli_w.dumps(sections))
    return folder / "model.toml"


@pytest.mark.parametrize(("design", "mean_degree"), [("binary", 2.65), ("categorical", 3.79)])
def test_the_papers_mean_degrees(design, mean_degree):
    source, _ = from_config(load_config(ROOT / "examples" / "paper" / f"{design}.toml"))
    degrees = [len(draw_network(source.design, 1, k).arcs) / 2000 for k in range(6)]
    # The paper's figure is rounded, and is itself a mean over 100 networks.
    assert np.mean(degrees) == pytest.approx(mean_degree, abs=4 * stats.sem(degrees) + 0.01)


def test_edge_lists_and_statistics_agree_and_more_networks_extend_the_set(tmp_path):
    names = ["Arc", "AltKTrianglesT", "Matching"]
    model = write_model(
        tmp_path, [*names[:2], "Matching(team)"], simulate={"theta": [-3.5, 0.2, 1]}
    )
    out = tmp_path / "out"
    assert command("simulate", model, "--out", out).returncode == 0
    first = (out / "networks" / "network_1.csv").stat().st_mtime_ns
    assert command("simulate", model, "--out", out, "--set", "simulate.networks=3").returncode == 0
    assert (out / "networks" / "network_1.csv").stat().st_mtime_ns == first
    table = pd.read_csv(out / "statistics.csv")
    assert len(table.drop_duplicates()) == 3
    for number, row in enumerate(table.to_numpy(), start=1):
        x = matrix(60, pd.read_csv(out / "networks" / f"network_{number}.csv").to_numpy())
        assert row == pytest.approx([recount(name, x, a=np.arange(60) % 3) for name in names])
    refused = command("simulate", model, "--out", out, "--set", "simulate.theta=[-3, 0, 1]")
    assert refused.returncode == 2
    assert "simulate.theta: was" in refused.stderr


def test_networks_from_a_finished_run_have_the_observed_statistics_on_average(tmp_path):
    out = tmp_path / "out"
    assert (
        command("run", write_model(tmp_path, ["Arc", "Reciprocity"]), "--out", out).returncode == 0
    )
    assert command("simulate", out, "--set", "simulate.networks=12").returncode == 0
    table, observed = (
        pd.read_csv(out / "simulated" / "statistics.csv"),
        pd.read_csv(out / "estimates.csv").observed,
    )
    assert (abs(table.mean().to_numpy() - observed) < 4 * table.sem().to_numpy()).all()
    with pytest.raises(InputError, match="drawn from its fit"):
        simulate(out, tmp_path / "other", Messages(), changes=["simulate.nodes=9"])


@pytest.mark.parametrize("nodes", ["id,flag\nann,1\nbob,0\ncy,0\n", "flag\n1\n0\n0\n"])
def test_a_node_table_alone_gives_the_nodes(tmp_path, nodes):
    (tmp_path / "nodes.csv").write_text(nodes)
    network = {"nodes": "nodes.csv"} | ({} if "id" in nodes else {"id": False})
    model = model_file(
        tmp_path,
        network=network,
        model={"terms": ["Arc", "Sender(flag)"]},
        simulate={"theta": [-30, 60]},
    )
    source, _ = from_config(load_config(model))
    assert draw_network(source.design, 1).arcs.tolist() == [[0, 1], [0, 2]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"theta": [1.0, 2.0], "nodes": 9}, "has 2 values"),
        ({"theta": [-1.0]}, "simulate.nodes"),
        ({"theta": [0.0], "nodes": 5000}, "fill the graph"),
    ],
)
def test_a_bad_design_is_refused(tmp_path, keys, message):
    config = load_config(model_file(tmp_path, model={"terms": ["Arc"]}, simulate=keys))
    with pytest.raises(InputError, match=message):
        draw_network(from_config(config)[0].design, 1)


def test_a_small_study_covers_the_truth_and_counts_networks_with_no_estimate(tmp_path):
    model = model_file(
        tmp_path,
        model={"terms": ["Arc", "Reciprocity", "AltKTrianglesT", "Matching(c)"]},
        simulate={
            "theta": [-4.0, 2.0, 0.2, 0.0],
            "nodes": 120,
            "networks": 24,
            "attributes": {"c": {"levels": 3}},
        },
        estimation={"chains": 2, "tolerance": 0.1, "max_t_ratio": 0.2},
        study={"variants": [{"name": "no mutual", "theta": {"reciprocity": -30}, "networks": 2}]},
    )
    done = command("study", model, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "no mutual: 2 networks (2 no_estimate)" in done.stdout
    full = pd.read_csv(tmp_path / "study.csv").query("design == 'full model'")
    assert (full.usable == 24).all()
    assert full.coverage.mean() > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 96)
    assert (abs(full.bias_in_se) < 4 / np.sqrt(24)).all()
    assert (tmp_path / "study_figures" / "design_1.svg").is_file()
    again = command("study", model, "--out", tmp_path)
    assert again.stdout == done.stdout
    assert "Dashboard" not in again.stderr  # nothing was left to run


@pytest.mark.parametrize(("successes", "trials"), [(0, 100), (40, 100), (7, 7)])
def test_wilsons_interval(successes, trials):
    expected = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    assert wilson_interval(successes, trials) == pytest.approx(tuple(expected), abs=1e-12)


def test_scores_by_hand():
    outcomes = ["converged", "tapered", "converged", "not_converged"]
    fits = pd.DataFrame({"estimate": [1.0, 4.0, 2.5, 99.0], "se": 1.0, "outcome": outcomes})
    row = score(with_intervals(fits.assign(design="d", term="t", true=2.0))).iloc[0]
    assert (row.usable, row.not_converged, row.bias) == (3, 1, 0.5)
    assert (row.rmse, row.coverage, row.type_2) == pytest.approx((np.sqrt(1.75), 2 / 3, 1 / 3))
    assert np.isnan(row.type_1)


def test_a_study_hides_the_arcs_that_its_non_respondents_send():
    source, problem = from_config(load_config(ROOT / "examples/paper/non-respondents.toml"))
    arcs, absent = draw_network(source.design, 1).arcs, source.attributes["absent"].to_numpy()
    assert absent[arcs[:, 0]].any()
    assert problem.as_observed(arcs).ties.arcs.tolist() == arcs[absent[arcs[:, 0]] == 0].tolist()
