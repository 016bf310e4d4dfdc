"""A run folder of each format version, with its model and data. Never make one again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import pipeline
from pipeline.store.folder import FORMAT_VERSION
from tests.networks import command


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_it_opens_and_goes_on(tmp_path, version):
    shutil.unpack_archive(Path(__file__).with_name(f"{version}.zip"), tmp_path)
    run = tmp_path / "run"
    before = pipeline.load(run)
    assert before.verdict == {1: "converged", 2: "composite"}[version]
    assert f"Verdict: {before.verdict}" in before.summary()
    assert list(before.statnet().index) == ["edges", "mutual", "nodematch.team"]
    first_draws = before.traces["warmup_posterior/theta"].to_numpy()[:, :30]
    status = json.loads(command("status", run, "--json").stdout)
    behind = [c for c in status["chains"] if not c["name"].endswith("of16")]  # 4 folds gave the fit
    assert [c["proposals"] for c in behind] == [c["proposals"] for c in before.details["chains"]]
    assert len(before.gof(settings={"gof": {"networks": 20}}, quiet=True)) > 0
    assert (run / "report.html").is_file()

    done = command(
        "run", tmp_path / "model.toml", "--out", run, "--set", "estimation.tolerance=0.03"
    )
    assert done.returncode == 0, done.stderr
    assert "Going on" in done.stderr
    assert "damaged" not in done.stderr
    after = pipeline.load(run)
    assert np.array_equal(after.traces["warmup_posterior/theta"][:, :30], first_draws)
    gap = abs(after.estimates.estimate - before.estimates.estimate)
    assert (gap < 4 * before.estimates.mc_se).all()


def test_a_folder_from_before_folds_goes_on_to_them(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("1.zip"), tmp_path)
    run = tmp_path / "run"
    before = pipeline.load(run).estimates
    done = command("run", tmp_path / "model.toml", "--out", run, "--set", "estimation.folds=4")
    assert done.returncode == 0, done.stderr
    after = pipeline.load(run)
    assert after.verdict == "composite"
    # The dyads are independent, so both are the maximum likelihood estimate.
    error = np.hypot(before.mc_se, after.estimates.mc_se)
    assert (abs(after.estimates.estimate - before.estimate) < 4 * error).all()
