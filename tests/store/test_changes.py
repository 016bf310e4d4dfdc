"""Running the command again on a finished run, with something changed."""

import numpy as np
import zarr

from pipeline.store.own_files import OwnFiles
from tests.networks import command, random_arcs, result_in
from tests.runs import (
    TERMS,
    TOLERANCE,
    arguments,
    contents,
    run,
    tracks_in,
    write_usual_model,
)

pytest_plugins = ["tests.runs"]


def rows_of(out, name):
    return zarr.open_array(out / "traces.zarr" / "tracks" / name / "rows", mode="r")[:]


def test_a_smaller_tolerance_and_more_chains_extend_a_finished_run(model, reference, finished):
    OwnFiles(finished).write("gof.csv", "of the earlier estimates")
    errors = [row["mc_se"] / row["se"] for row in result_in(reference)["estimates"]]
    tolerance = min(0.85 * max(errors), TOLERANCE)
    run(model, finished, f"estimation.tolerance={tolerance}")
    assert all(row["mc_se"] <= tolerance * row["se"] for row in result_in(finished)["estimates"])
    assert not (finished / "gof.csv").exists()
    before, after = rows_of(reference, "chain4"), rows_of(finished, "chain4")
    assert len(after) > len(before)
    assert np.array_equal(after[: len(before)], before)

    run(model, finished, "estimation.chains=5")
    assert [chain["status"] for chain in result_in(finished)["chains"]] == ["used"] * 5
    assert np.array_equal(rows_of(finished, "chain4")[: len(after)], after)
    assert not np.array_equal(rows_of(finished, "chain5"), rows_of(finished, "chain4"))


def test_a_changed_cluster_and_moved_files_cost_no_sampling(reference, finished, tmp_path):
    OwnFiles(finished).write("gof.csv", "of these estimates")
    run(write_usual_model(tmp_path / "moved", cluster={"workers": 1, "retries": 9}), finished)
    assert tracks_in(finished) == tracks_in(reference)
    assert result_in(finished) == result_in(reference)
    assert (finished / "gof.csv").exists()


def test_another_model_and_other_data_are_refused_until_fresh(finished, tmp_path):
    before = contents(finished)
    other = write_usual_model(
        tmp_path / "other",
        terms=TERMS[:2],
        arcs=random_arcs(60)[1:],
        estimation={"seed": 2},
        cluster={"workers": 1},
    )
    said = run(other, finished, status=2).stderr
    assert "estimation.seed: was 1, is now 2" in said
    assert "model.terms: was Arc, Reciprocity, AltKTrianglesT" in said
    n = len(random_arcs(60))
    assert f"the network: was 60 nodes and {n} ties" in said
    assert f"is now 60 nodes and {n - 1} ties" in said

    relabelled = write_usual_model(tmp_path / "relabelled", cluster={"workers": 1})
    nodes = relabelled.with_name("nodes.csv")
    nodes.write_text(nodes.read_text().replace(",a\n", ",b\n", 1))
    said = run(relabelled, finished, status=2).stderr
    assert "the node attributes: was" in said
    assert "the network" not in said
    assert contents(finished) == before

    (finished / "notes.txt").write_text("the user's own")
    assert command(*arguments(other, finished), "--fresh").returncode == 0
    assert result_in(finished)["terms"] == TERMS[:2]
    assert rows_of(finished, "chain1").shape[0] == tracks_in(finished)["chain1"]["rows"]
    assert len(list(finished.glob("work/checkpoints/*"))) == 1
    assert (finished / "notes.txt").exists()
