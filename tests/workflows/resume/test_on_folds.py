"""A fit on folds through the commands: stopped, resumed, on SLURM, and what follows it."""

import json
import shutil
import signal

import numpy as np
import pytest

import pipeline
from tests.barrier import checkpoint_of
from tests.cluster.toys import wait_until
from tests.networks import command, random_arcs, result_in, write_model
from tests.runs import assert_same_fit, read_json, run, started, tracks_in
from tests.workflows.resume.test_faults import checkpoint, flip_a_bit
from tests.workflows.resume.test_on_clusters import batch

pytest_plugins = ["tests.runs", "tests.slurm"]


@pytest.fixture(scope="module")
def on_folds(tmp_path_factory):
    """The model, and the folder of an unbroken run. That begins on threads, unlike the others."""
    folder = tmp_path_factory.mktemp("folds")
    keys = {"estimation": {"folds": 16, "folds_used": 4}}
    # Enough nodes that the pseudo-likelihood needs a pass.
    model = write_model(folder, n_nodes=620, arcs=random_arcs(620, 2), **keys)
    assert "Verdict: composite. Report it as a" in run(model, folder / "run").stdout
    return model, folder / "run"


def test_the_result_has_each_fold_and_each_number_of_folds(on_folds):
    result = result_in(on_folds[1])
    assert (result["folds"], result["se_method"]) == (16, "sandwich")
    estimates = [row["estimate"] for row in result["estimates"]]
    folds = [fold["estimates"] for fold in result["fold_estimates"]]
    assert np.mean(folds, axis=0) == pytest.approx(estimates)
    assert [fit["folds"] for fit in result["by_folds"]] == [None, 16]
    assert result["by_folds"][-1]["estimates"] == estimates
    parts = np.array([result["errors"][name] for name in ("data", "pairs", "folds", "chains")])
    assert np.hypot.reduce(parts) == pytest.approx([row["se"] for row in result["estimates"]])
    assert np.hypot.reduce(parts[1:]) == pytest.approx(
        [row["mc_se"] for row in result["estimates"]]
    )
    page = (on_folds[1] / "report.html").read_text()
    assert "figures/by-folds.svg" in page
    assert "split at random into 16 folds" in page
    assert "pseudo-likelihood over all ties" in page
    loaded = pipeline.load(on_folds[1])
    assert loaded.traces["posterior/theta"].mean(["chain", "draw"]).data == pytest.approx(estimates)
    assert "composite, 16 folds" in pipeline.table(loaded)


def test_a_stopped_run_gives_the_pseudolikelihood_and_then_goes_on(on_folds, out):
    (model, unbroken), one = on_folds, "cluster.workers=1"
    with started(model, out, one, hold={r"remove .*/pairs1-0\.npz": 0}) as driver:
        driver.wait_for(driver.barrier.held)
        driver.signal(signal.SIGKILL)
    with started(model, out, one, hold={checkpoint_of("fold3of16"): 1}) as driver:
        driver.wait_for(driver.barrier.held)
        driver.wait_for(lambda: tracks_in(out).get("fold3of16", {}).get("checkpoints"))
        driver.signal(signal.SIGINT)
        assert "The best fit so far (mple)" in driver.ends_with(130)
    early = result_in(out)
    assert (early["verdict"], early["folds"], early["finished"]) == ("mple", None, False)
    assert early["by_folds"] == result_in(unbroken)["by_folds"][:1]
    assert json.loads(command("status", out, "--json").stdout)["stage"] == "stopped"

    run(model, out, "estimation.max_time=0.001")
    assert result_in(out)["estimates"] == early["estimates"]
    assert "max_time" in result_in(out)["reasons"][-1]

    flip_a_bit(checkpoint(out, "fold3of16", -1))
    assert "damaged" in run(model, out).stderr
    assert_same_fit(out, unbroken)


def test_killed_on_slurm_in_the_pass_and_in_a_chain(slurm, on_folds, out):
    model, unbroken = on_folds
    for hold in ({checkpoint_of("pairs1"): 0}, {checkpoint_of("fold3of16"): 1}):
        with started(model, out, *batch(slurm, "slurm", workers=1), hold=hold) as driver:
            driver.wait_for(driver.barrier.held)
            driver.signal(signal.SIGKILL)
        wait_until(lambda: not slurm.jobs())
    run(model, out, *batch(slurm, "slurm", workers=2))
    assert_same_fit(out, unbroken)


def test_one_folder_serves_folds_and_the_whole_network(on_folds, out):
    model, unbroken = on_folds
    shutil.copytree(unbroken, out)
    run(model, out, "estimation.folds=1", "estimation.tolerance=0.2", "estimation.max_t_ratio=0.3")
    whole = result_in(out)
    assert (whole["verdict"], whole["folds"], whole["fold_estimates"]) == ("converged", 1, [])
    for ours, theirs in zip(result_in(unbroken)["estimates"], whole["estimates"], strict=True):
        assert abs(ours["estimate"] - theirs["estimate"]) < theirs["se"]
    run(model, out)
    assert result_in(out)["estimates"] == result_in(unbroken)["estimates"]


def test_gof_simulates_and_predicts_one_fold(tmp_path):
    """Ties inside the three teams are five times as likely, so the AUC has a closed form."""
    rng, team = np.random.default_rng(1), np.arange(300) % 3
    chance = np.where(team[:, None] == team, 0.1, 0.02) * (1 - np.eye(300))
    arcs = np.argwhere(rng.random(chance.shape) < chance)
    model = write_model(tmp_path, ["Arc", "Matching(team)"], 300, arcs)
    run(model, tmp_path / "run", "estimation.method=mple")
    assert (result_in(tmp_path / "run")["verdict"], result_in(tmp_path / "run")["folds"]) == (
        "mple",
        None,
    )
    said = " ".join(command("gof", tmp_path / "run", "--set", "gof.networks=40").stdout.split())
    assert "does not show that the model could produce the whole network" in said
    gof = read_json(tmp_path / "run" / "gof" / "result.json")
    found, inside = gof["prediction"], 0.1 / (0.1 + 2 * 0.02)
    noise = np.sqrt(inside * (1 - inside) / found["ties"])
    assert found["auc"] == pytest.approx(0.5 + (inside - 0.9 / (0.9 + 2 * 0.98)) / 2, abs=2 * noise)
    assert found["recovered"] == pytest.approx(0.1 * inside + 0.02 * (1 - inside), abs=0.015)
    assert found["density"] == pytest.approx(len(arcs) / (300 * 299))
    assert (gof["basis"], gof["judged"]) == ("fold", True)
    assert "poor" not in [test["fit"] for test in gof["tests"]]
    refused = command("gof", tmp_path / "run", "--set", "gof.last_networks=true")
    assert (refused.returncode, "whole network" in refused.stderr) == (2, True)


def test_more_folds_than_the_ties_allow_are_refused(model, out):
    assert "Use fewer folds" in run(model, out, "estimation.folds=5000", status=2).stderr
