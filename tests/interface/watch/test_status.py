import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.interface.watch.status import read_status
from pipeline.store.folder import RunFolder
from pipeline.store.heartbeat import beating, read_heartbeat
from pipeline.store.traces import TraceStore, checksum
from tests.networks import command, result_in
from tests.references import ROOT
from tests.runs import TERMS, contents, write_usual_model

pytest_plugins = ["tests.runs"]


def status_of(out):
    return read_status(RunFolder(out)).as_json()


def test_a_finished_run_needs_neither_its_data_nor_its_checkpoints(reference, finished):
    record = json.loads((finished / "run.json").read_text())
    record["config"]["network"] = {"edges": "/nowhere/edges.csv"}
    (finished / "run.json").write_text(json.dumps(record))
    result, before = result_in(reference), contents(finished)

    status = json.loads(command("status", finished, "--json").stdout)
    assert (status["stage"], status["running"], status["driver"]) == ("finished", False, None)
    assert status["proposals"] == sum(chain["proposals"] for chain in result["chains"])
    assert [chain["state"] for chain in status["chains"]] == ["done"] * 4
    assert status["result"] == result
    assert contents(finished) == before

    shutil.rmtree(finished / "work")
    bare = status_of(finished)
    assert (bare["proposals"], bare["result"]) == (status["proposals"], result)


def test_a_finished_run_says_what_its_traces_do_and_imports_nothing_slow(finished):
    words = [sys.executable, "-X", "importtime", "-m", "pipeline", "status", finished]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pydantic" in imported
    assert not imported & {"numpy", "zarr", "dask"}

    folder, quick = RunFolder(finished), status_of(finished)
    state = folder.read_state()
    last = TraceStore(folder.traces, TERMS).read("chain2", state.chains["chain2"])[-1]
    assert quick["chains"][1]["stat_diff"] == last[len(TERMS) : 2 * len(TERMS)].tolist()
    folder.write_state(state.model_copy(update={"latest": None}))  # as in format 1
    assert status_of(finished) == quick
    assert read_status(folder).as_text() + "\n" == done.stdout


def test_a_run_can_be_read_wherever_it_stopped(finished):
    folder = RunFolder(finished)
    folder.discard_results()
    state, store = folder.read_state(), TraceStore(folder.traces, TERMS)
    rows = {name: store.read(name, track) for name, track in state.chains.items()}
    intervals = [stage.interval for stage in state.schedule.stages for _ in range(stage.draws)]
    starts = [state.schedule.first_draw(k) for k in range(len(state.schedule.stages))]
    for first in starts:
        for ahead in ([0, 0, 0, 0], [1, 0, 0, 0], [40, 3, 0, 0], [90, 90, 90, 20]):
            # The traces hold more rows than the state lists, as they do in the middle of a save.
            for (name, track), more in zip(state.chains.items(), ahead, strict=True):
                track.rows = first + more
                track.checksum = checksum(rows[name][: track.rows])
            folder.write_state(state)
            status = status_of(finished)
            assert status["stage"] == "stopped"
            assert status["proposals"] == sum(sum(intervals[: first + more]) for more in ahead)
            assert status["result"]["verdict"] == "not_converged"
            assert np.isfinite([row["estimate"] for row in status["result"]["estimates"]]).all()
    assert status["chains"][3]["theta"] == rows["chain4"][starts[-1] + 19, :4].tolist()

    (finished / "traces.zarr/tracks/chain1/rows/c.0.0").write_bytes(b"")
    assert status_of(finished)["chains"][0]["proposals"] == 0


def test_a_run_that_is_still_preparing_or_was_stopped_then(tmp_path):
    folder = RunFolder(tmp_path)
    with folder.locked(), beating(folder.heartbeat):
        status = status_of(tmp_path)
        assert (status["stage"], status["running"], status["proposals"]) == ("preparing", True, 0)
        assert "preparing the network" in read_status(folder).as_text()
    status = status_of(tmp_path)
    assert (status["stage"], status["running"], status["result"]) == ("stopped", False, None)


def test_a_folder_without_a_run_is_refused(tmp_path):
    for path in (write_usual_model(tmp_path), tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match="not a run's folder"):
            status_of(path)
    assert not (tmp_path / "work").exists()


def test_a_driver_counts_as_alive_by_its_process_or_elsewhere_by_its_last_sign(tmp_path):
    path = tmp_path / "driver.json"
    with beating(path) as heartbeat:
        assert read_heartbeat(path) == heartbeat
    path.write_text(heartbeat.model_copy(update={"started": 0.0}).model_dump_json())
    assert read_heartbeat(path) is None  # another process has its id
    path.write_text(heartbeat.model_copy(update={"host": "elsewhere"}).model_dump_json())
    assert read_heartbeat(path).host == "elsewhere"
    os.utime(path, (0, time.time() - 600))
    assert read_heartbeat(path) is None
