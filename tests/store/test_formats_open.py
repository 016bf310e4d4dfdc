"""A run folder of each format version, with its model and data. Never make one again."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline.store.folder import FORMAT_VERSION
from tests.networks import command
from tests.references import ROOT

FORMATS = ROOT / "tests" / "formats"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_it_opens_and_goes_on(tmp_path, version):
    shutil.unpack_archive(FORMATS / f"{version}.zip", tmp_path)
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
    criteria = before.criteria(quiet=True)
    assert criteria.held_out_auc > 0.5
    assert (criteria.aic > 0) == (before.verdict == "converged")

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
    shutil.unpack_archive(FORMATS / "1.zip", tmp_path)
    run = tmp_path / "run"
    before = pipeline.load(run).estimates
    done = command("run", tmp_path / "model.toml", "--out", run, "--set", "estimation.folds=4")
    assert done.returncode == 0, done.stderr
    after = pipeline.load(run)
    assert after.verdict == "composite"
    # The dyads are independent, so both are the maximum likelihood estimate.
    error = np.hypot(before.mc_se, after.estimates.mc_se)
    assert (abs(after.estimates.estimate - before.estimate) < 4 * error).all()


def test_a_saved_pseudolikelihood_gives_its_errors_again(tmp_path):
    """2-mple.zip holds what 2.zip lacks: rare isolates, and the variance from deleting ties."""
    shutil.unpack_archive(FORMATS / "2-mple.zip", tmp_path)
    run = tmp_path / "run"
    before = pipeline.load(run).estimates
    (run / "result.json").unlink()
    done = command("run", tmp_path / "model.toml", "--out", run)
    assert done.returncode == 0, done.stderr
    assert "damaged" not in done.stderr
    assert pipeline.load(run).estimates.se.to_numpy() == pytest.approx(before.se.to_numpy())


def test_a_goodness_of_fit_that_the_first_release_began_goes_on(tmp_path):
    """1-gof.zip adds its `gof` of 10 networks to 1.zip, and the gof.csv that it gives for 20."""
    for name in ("1.zip", "1-gof.zip"):
        shutil.unpack_archive(FORMATS / name, tmp_path)
    said = command("gof", tmp_path / "run", "--set", "gof.networks=20").stderr
    assert "10 of 20 networks" in said
    assert "burn-in:" not in said
    ours, theirs = (pd.read_csv(tmp_path / name) for name in ("run/gof.csv", "gof-of-20.csv"))
    pd.testing.assert_frame_equal(ours, theirs)


def test_a_program_for_the_first_release_gives_its_figures(tmp_path):
    shutil.unpack_archive(FORMATS / "1.zip", tmp_path)
    done = subprocess.run(
        [sys.executable, FORMATS / "program_1.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    ours = json.loads((tmp_path / "figures.json").read_text())
    for name, theirs in json.loads((FORMATS / "program_1.json").read_text()).items():
        # Bit for bit on one kind of processor; on another, the chains take other paths.
        assert ours[name] == pytest.approx(theirs, abs=0.1), name
