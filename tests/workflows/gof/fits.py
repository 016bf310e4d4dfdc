"""Fits to examine, made on a Dask worker in the test's own process, which starts at once.

PYTEST_DONT_REWRITE
"""

import json
import shutil

import dask
import pandas as pd
import pytest
from distributed import Client

from pipeline.cluster.worker import LEAN
from pipeline.config.load import load_config
from pipeline.interface.console import Messages
from pipeline.store.folder import RunFolder
from pipeline.workflows.assess.driver import COLUMNS, assess_fit
from pipeline.workflows.fit.driver import run_fit
from tests.networks import result_in, write_model

QUIET = Messages(quiet=True)


@pytest.fixture(scope="module")
def client():
    keys = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "protocol": "tcp"}
    keys |= {"scheduler_port": 0, "scheduler_kwargs": {"dashboard": False}}
    keys |= dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with dask.config.set(LEAN):
        client = Client(processes=False, set_as_default=False, **keys)
    with client:
        yield client


def fit(folder, client, terms, **keys):
    keys["estimation"] = {"tolerance": 0.15, "chains": 2} | keys.get("estimation", {})
    run_fit(load_config(write_model(folder, terms, **keys)), folder / "out", QUIET, client=client)
    return folder / "out"


def altered(out, copy, estimates=(), **keys):
    """A copy of a run, as if it had ended with another result."""
    shutil.copytree(out, copy)
    result = result_in(copy) | keys
    for row, estimate in zip(result["estimates"], estimates, strict=False):
        row["estimate"] = estimate
    RunFolder(copy).files.write("result.json", json.dumps(result))
    return copy


def run_gof(out, messages, changes=(), **options):
    """The rows of gof.csv."""
    table = pd.DataFrame(
        assess_fit(out, messages, changes=changes, **options)["rows"], columns=COLUMNS
    )
    return table.astype(dict.fromkeys(COLUMNS[2:-2], float))


def gof_in(out):
    return json.loads((out / "gof" / "result.json").read_text())
