"""The files of a run folder."""

import json
import math
import subprocess
import sys
from collections import namedtuple
from typing import NamedTuple

import numpy as np
import pytest
import xarray

from pipeline import arrays
from pipeline.arrays import load_record, save_records
from pipeline.config.load import Config, validate
from pipeline.errors import InputError, StorageError
from pipeline.files import DamagedFileError
from pipeline.store.folder import RunFolder
from pipeline.store.records import RunRecord, stored_config
from tests.networks import result_in
from tests.references import ROOT
from tests.runs import TERMS, tracks_in

pytest_plugins = ["tests.runs"]


class Pair(NamedTuple):
    values: np.ndarray
    count: int


@pytest.mark.parametrize("mapped", [False, True])
def test_no_damage_to_a_header_goes_unseen(tmp_path, monkeypatch, mapped):
    monkeypatch.setattr(arrays, "LEAST_MAPPED", 1000)
    path, values = tmp_path / "pair.npz", np.arange(3000)
    save_records(path, pair=Pair(values, 7))
    whole, refused = path.read_bytes(), 0
    for place in [*range(300), *range(len(whole) - 400, len(whole))]:
        path = tmp_path / f"{place}.npz"
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        try:
            pair = load_record(path, "pair", Pair, mapped)
        except DamagedFileError:
            refused += 1
        else:
            assert np.array_equal(pair.values, values), place
            assert pair.count == 7
    assert refused > 200


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_mapped_array_may_be_changed_and_its_file_is_not(tmp_path, order):
    path, values = tmp_path / "pair.npz", np.arange(1_200_000).reshape(-1, 3, order=order)
    save_records(path, first=Pair(np.ones(5, bool), 1), pair=Pair(values, 7))
    pair = load_record(path, "pair", Pair, mapped=True)
    assert arrays.is_mapped(pair.values)
    assert pair.values.ctypes.data % 64 == 0
    assert np.array_equal(pair.values, values)
    pair.values[:] = 0
    assert np.array_equal(load_record(path, "pair", Pair, mapped=True).values, values)


def test_an_array_that_format_1_did_not_align_is_read(tmp_path):
    path, values = tmp_path / "pair.npz", np.arange(1_200_000)
    np.savez(path, **{"pair.values": values, "pair.count": 1})
    pair = load_record(path, "pair", Pair, mapped=True)
    assert pair.values.flags.aligned
    assert np.array_equal(pair.values, values)


def test_a_pickle_is_never_loaded(tmp_path):
    np.savez(tmp_path / "pair.npz", **{"pair.values": np.array([{}]), "pair.count": 1})
    with pytest.raises(DamagedFileError, match="allow_pickle"):
        load_record(tmp_path / "pair.npz", "pair", Pair)


def test_a_run_stores_no_pickle(reference):
    archives = list(reference.rglob("*.npz"))
    assert archives
    for path in archives:
        with np.load(path, allow_pickle=False) as archive:
            assert not any(archive[name].dtype.hasobject for name in archive)
    for path in reference.rglob("*"):
        assert not (path.is_file() and path.read_bytes()[:2] in (b"\x80\x04", b"\x80\x05")), path


def test_xarray_opens_the_traces_and_their_mean_is_the_estimate(reference):
    tree = xarray.open_datatree(reference / "traces.zarr", engine="zarr", consolidated=False)
    theta = tree["posterior"]["theta"]
    assert tree.attrs == {"format_version": 3, "terms": TERMS}
    assert theta.dims == ("chain", "draw", "term")
    assert list(theta["term"].values) == TERMS
    weights, means = tree["sample_stats"]["weight"].values, theta.mean("draw").values
    estimates = [row["estimate"] for row in result_in(reference)["estimates"]]
    assert np.einsum("cts,cs->t", weights, means) == pytest.approx(estimates, abs=1e-9)
    assert means.mean(axis=0) != pytest.approx(estimates, abs=1e-6)
    draws = theta.sizes["draw"] + tree["warmup_posterior"].sizes["draw"]
    assert draws == tree["tracks/chain1"].sizes["draw"] == tracks_in(reference)["chain1"]["rows"]


def record_with(config):
    keys = {"identity": {}, "labels": [], "observed": [], "network": {}, "warnings": []}
    return RunRecord(token="t", config=stored_config(config), **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"model": {"terms": ["Arc", "Matching(é)"], "fixed": {"Matching(é)": -math.inf}}},
        {"cluster": {"profile": "site.toml", "memory": "2.5GiB", "setup": "module load python"}},
        {"cluster": {"address": "tls://127.0.0.1:1", "tls_ca_file": "ca", "tls_cert": "c"}},
        {"estimation": {"max_time": "1h30m", "method": "paper", "paper": {"aca_ee": 1e-12}}},
        {"network": {"edges": "caf\udce9.csv", "nodes": ["a", "b"], "bipartite": True}},
        {"network": {"missing": {"age": [-99, "?"]}, "id": False, "source": 2, "delimiter": "tab"}},
        {"constraints": {"mutual": False}, "preprocess": {"max_degree": 5}},
        {"simulate": {"theta": [-math.inf, 1], "attributes": {"x": {"ones": 3}}}},
        {"study": {"variants": [{"name": "none", "theta": {"Arc": -math.inf}}]}},
    ],
)
def test_a_stored_config_validates_again_anywhere(keys, tmp_path):
    profile = tmp_path / "site.toml"
    profile.write_text(
        'kind = "slurm"\naccount = 123\nwalltime = "2-00:00:00"\ndirectives = "-q x"'
    )
    config, folder = validate(keys, tmp_path, "model.toml"), RunFolder(tmp_path / "run")
    folder.write_record(record_with(config))
    profile.unlink()
    json.loads((folder.root / "run.json").read_text(), parse_constant=pytest.fail)
    again = validate(folder.require_record().config, tmp_path / "elsewhere", "run.json")
    all_but = {"cluster": {"profile"}}
    assert again.model_dump(exclude=all_but) == config.model_dump(exclude=all_but)


def test_a_later_format_and_a_damaged_record_are_named(tmp_path):
    folder = RunFolder(tmp_path)
    folder.write_record(record_with(Config()).model_copy(update={"format_version": 4}))
    with pytest.raises(InputError, match="later version"):
        folder.read_record()
    (tmp_path / "state.json").write_text('{"chains": {"chain1": {"ro')
    with pytest.raises(StorageError, match=r"state\.json cannot be read"):
        folder.read_state()


@pytest.mark.parametrize(
    ("module", "slow"),
    [
        (
            "pipeline.interface.commands.run",
            {"numba", "pandas", "scipy", "zarr", "dask", "matplotlib"},
        ),
        ("pipeline.chains.segment", {"pandas", "pyarrow", "zarr", "matplotlib"}),
    ],
)
def test_workers_wait_for_no_import_that_they_do_not_need(module, slow):
    script = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).split()
    assert slow.isdisjoint(loaded)


def test_a_parser_upset_by_another_thread_is_not_damage(tmp_path, monkeypatch):
    Record, read = namedtuple("Record", "values"), np.lib.format.read_array
    save_records(tmp_path / "a.npz", record=Record(np.arange(3)))

    def upset_once(*arguments, **options):
        monkeypatch.undo()
        raise SystemError("AST constructor recursion depth mismatch")

    monkeypatch.setattr(np.lib.format, "read_array", upset_once)
    assert load_record(tmp_path / "a.npz", "record", Record).values.tolist() == [0, 1, 2]
    assert np.lib.format.read_array is read
