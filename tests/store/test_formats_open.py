"""Folders that releases wrote, with their models and data. Never make one again.

1.zip, 2.zip and 2-mple.zip hold finished fits. The drivers of N-interrupted were killed, one on
each route. In 2-every-command, the model has a missing age and a decay that it does not call fixed.
"""

import json
import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import zarr

import pipeline
from pipeline import files
from pipeline.errors import InputError
from pipeline.interface.watch.status import read_status
from pipeline.store.folder import RunFolder
from pipeline.store.own_files import RECORD
from pipeline.store.records import FORMAT_VERSION
from tests.commands import call, draw_nothing
from tests.networks import result_in
from tests.references import ROOT
from tests.runs import contents

FORMATS = ROOT / "tests" / "formats"
# The pairs are independent under these fixtures' model, so its maximum is known exactly.
MAXIMUM = [-2.586337, 4.196211, -0.477450]
OLD_RULES = ["--set", "model.missing_attributes=zero", "model.fixed_decay=true"]
SIMULATED = ["--set", "estimation.closed_form=false"]


@pytest.fixture
def unpack(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    draw_nothing(monkeypatch)

    def unpacked(*names):
        for name in names:
            (archive,) = FORMATS.glob(f"{name}.*")
            shutil.unpack_archive(archive, tmp_path)
        return tmp_path / "run"

    return unpacked


def tracks(run, group="tracks"):
    paths = (run / "traces.zarr" / group).glob("*/rows")
    return {path.parent.name: zarr.open_array(path, mode="r")[:].tobytes() for path in paths}


def documented_keys():
    table = (ROOT / "docs/reference.md").read_text().partition("`result.json` holds")[2]
    cells = [line.split("|")[1] for line in table.split("\n\n")[1].splitlines()[2:]]
    return {key.strip(" `") for cell in cells for key in cell.split(",")}


@pytest.mark.parametrize(
    ("name", "verdict"), [("1", "converged"), ("2", "composite"), ("2-mple", "mple")]
)
def test_a_finished_fit_serves_everything_and_stands(unpack, name, verdict):
    run = unpack(name)
    as_written, stored, traces = contents(run), result_in(run), tracks(run)
    fit = pipeline.load(run)
    assert fit.verdict == verdict
    assert documented_keys() <= set(fit.details)
    assert f"Verdict: {verdict}" in fit.summary()
    assert fit.details["terms"][0] in pipeline.table(fit)
    ids = pd.read_csv("edges.csv").iloc[:1, :2].to_numpy()
    assert 0 < fit.predict(ids).item() < 1
    status = read_status(RunFolder(run)).as_json()
    behind = [c for c in status["chains"] if not c["name"].endswith("of16")]  # 4 folds gave the fit
    assert [c["proposals"] for c in behind] == [c["proposals"] for c in stored["chains"]]
    assert status["stage"] == "finished"
    assert all(chain["theta"] for chain in behind)
    assert len(fit.simulate(quiet=True).edges[0]) > 0
    assert contents(run) == as_written  # so a folder that is read-only serves all of that

    assert call("run", "model.toml", "--out", run, "--set", "estimation.criteria=true") == 0
    assert len(fit.gof(settings={"gof": {"networks": 4}}, quiet=True)) > 0
    assert ("figures/theta.svg" in (run / "report.html").read_text()) == (verdict != "mple")
    now = result_in(run)
    assert now["format_version"] == FORMAT_VERSION
    assert now["criteria"]["held_out"]["auc"] > 0.5
    for key in ("estimates", "covariance", "diagnostics", "versions"):
        assert now[key] == stored[key]
    assert tracks(run) == traces
    assert read_status(RunFolder(run)).as_json()["chains"] == status["chains"]


@pytest.mark.parametrize(
    ("version", "route"),
    [(1, route) for route in ("exact", "response", "paper")]
    + [(2, route) for route in ("exact", "response", "bound", "folds", "paper", "mple")],
)
def test_an_interrupted_fit_finishes_and_its_traces_are_kept(unpack, version, route):
    run = unpack(f"{version}-interrupted").with_name(route)
    traces = tracks(run)
    assert bool(traces) == (route != "mple")
    assert read_status(RunFolder(run)).stage == "stopped"
    assert call("run", f"{route}.toml", "--out", run, *SIMULATED) == 0
    found = pipeline.load(run).estimates
    assert (abs(found.estimate - MAXIMUM) < 4 * found.mc_se.fillna(0) + 0.1 * found.se).all()
    assert tracks(run, "earlier_tracks") == traces


def test_a_finished_fit_is_planned_again_for_other_settings(unpack):
    run = unpack("1")
    traces = tracks(run)
    assert call("run", "model.toml", "--out", run, *SIMULATED, "estimation.chains=3") == 0
    assert len(result_in(run)["chains"]) == 3
    assert tracks(run, "earlier_tracks") == traces


def test_a_crash_at_any_point_of_the_migration(unpack, tmp_path, monkeypatch):
    def migrated(run):
        with RunFolder(run).locked():
            return {name: text for name, text in contents(run).items() if name != RECORD}

    old, rename = unpack("1", "1-gof"), files.rename
    whole, left = migrated(shutil.copytree(old, tmp_path / "whole")), 0

    def crash(path, target):
        nonlocal left
        if target.name != "lock.json" and (left := left - 1) == 0:
            raise MemoryError
        rename(path, target)

    monkeypatch.setattr(files, "rename", crash)
    # Each attempt gets one file further, or as far if it has to repeat some.
    for attempt in range(1, 200):
        left = attempt
        try:
            again = migrated(old)
            break
        except MemoryError:
            assert pipeline.load(old).details["folds"] == 1
    assert attempt > 5
    assert again.keys() == whole.keys()
    assert [name for name in whole if again[name] != whole[name] and ".npz" not in name] == []


def test_a_stored_run_keeps_the_meaning_that_it_was_fitted_with(unpack):
    run = unpack("2-every-command")
    stored, drawn = result_in(run), (run / "simulated/networks/network_1.csv").read_bytes()
    with pytest.raises(InputError, match=r'model\.missing_attributes = "zero"'):
        call("run", "model.toml", "--out", run)
    for name in ("edges.csv", "nodes.csv"):  # where the fit found them
        record = (run / "run.json").read_text()
        (run / "run.json").write_text(record.replace(f"/data/{name}", str(run.with_name(name))))
    assert call("simulate", run) == 0
    assert "age" in pd.read_csv(run / "simulated/networks/nodes.csv")
    assert (run / "simulated/networks/network_1.csv").read_bytes() == drawn
    assert call("run", "model.toml", "--out", run, *OLD_RULES) == 0
    assert result_in(run)["estimates"] == stored["estimates"]


def test_an_old_folders_own_files_are_told_from_the_users(unpack):
    run = unpack("2-every-command")
    mine = ["figures/theta.svg", "figures/mine.svg", "gof.csv", "work/checkpoints/mine.npz"]
    for name in mine:
        with (run / name).open("a") as file:
            file.write("edited")
    os.chmod("edges.csv", 0o600)
    folder = RunFolder(run)
    with folder.locked(data=[run.with_name("edges.csv")]):
        assert [
            n
            for n in contents(run)
            if (run / n).stat().st_mode & 0o077 and not n.startswith("simulated/") and n not in mine
        ] == []
        folder.discard_run()
        folder.files.remove("description*", "statistics.csv")
    assert {name for name in contents(run) if not name.startswith("simulated/")} == {RECORD, *mine}


def test_old_simulations_go_on_without_being_drawn_again(unpack, capsys):
    run = unpack("2-every-command")
    done = {path: path.stat().st_mtime_ns for path in run.parent.glob("design/work/*/*/*.json")}
    assert call("simulate", "design.toml", "--out", "design") == 0
    assert call("study", "design.toml", "--out", "design") == 0
    assert {path: path.stat().st_mtime_ns for path in done} == done
    with pytest.raises(InputError, match=r"network\.loops"):
        call("simulate", "design.toml", "--out", "design", "--set", "network.loops=true")
    before = pd.read_csv(run / "gof.csv")
    assert call("gof", run, "--set", "gof.networks=4") == 0
    assert "proposals\n" not in capsys.readouterr().err
    pd.testing.assert_frame_equal(pd.read_csv(run / "gof.csv"), before)


def test_a_goodness_of_fit_that_the_first_release_began_goes_on(unpack, capsys):
    """1-gof.zip adds its `gof` of 10 networks to 1.zip, and the gof.csv that it gives for 20."""
    run = unpack("1", "1-gof")
    assert call("gof", run, "--set", "gof.networks=20") == 0
    said = capsys.readouterr().err
    assert "10 of 20 networks" in said
    assert "burn-in:" not in said
    pd.testing.assert_frame_equal(pd.read_csv(run / "gof.csv"), pd.read_csv("gof-of-20.csv"))


def test_a_program_for_the_first_release_gives_its_figures(unpack, tmp_path):
    unpack("1")
    done = subprocess.run(
        [sys.executable, FORMATS / "program_1.py"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    ours = json.loads((tmp_path / "figures.json").read_text())
    for name, theirs in json.loads((FORMATS / "program_1.json").read_text()).items():
        # That release simulated these independent pairs, so its figures have a Monte Carlo error.
        assert ours[name] == pytest.approx(theirs, abs=0.1), name
