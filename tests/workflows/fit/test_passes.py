"""The pseudo-likelihood's tasks, as a run that is stopped and damaged meets them."""

from types import SimpleNamespace

import numpy as np
import pytest

from pipeline.arrays import save_records
from pipeline.chains.checkpoints import Checkpoint, InFiles
from pipeline.cluster.work import InProcess
from pipeline.preprocess.model.dyad_scores import Sums
from pipeline.preprocess.model.start import Prepared, find_start
from pipeline.reduce.pseudolikelihood import passes, tie_deletion
from pipeline.reduce.pseudolikelihood.passes import _is_last_step
from pipeline.reduce.records import Purpose
from pipeline.store.fit_state import FitState
from pipeline.store.stores import Store
from pipeline.workflows.fit.regression import regression_work
from tests.fits import problem_of, regression
from tests.networks import write_model


@pytest.mark.parametrize("damaged", [False, True])
def test_parts_in_any_order_and_made_again_give_the_same_bits(tmp_path, monkeypatch, damaged):
    monkeypatch.setattr(tie_deletion, "_WORK", 0)
    monkeypatch.setattr(passes, "_FIRST_SIZE", 20_000)
    monkeypatch.setattr(passes, "_WORK_A_TASK", 25_000)
    problem, config = problem_of(write_model(tmp_path, n_nodes=400))
    graph = problem.ties.graph()
    start, moves, _ = find_start(problem, graph)
    files, purpose = (
        InFiles(tmp_path / "p.npz", tmp_path),
        Purpose(by_arc=True, takes_every_tie=True),
    )
    prepared = Prepared(problem.model, moves, problem.rules, start)
    save_records(files.prepared_file, graph=graph, **prepared._asdict())
    state, names = FitState(Store(files), problem.labels, start, config.estimation), []
    while not (found := state.saved.pseudolikelihood) or found.next_size:
        last = regression_work(state, purpose, lambda: False)[-1]
        InProcess().run([last])
        names.append(last.name)
        if damaged and names.count("pairs2") == 1 and last.name == "pairs2":
            files.path(Checkpoint("pairs2", 0)).write_bytes(b"torn")
    assert names.index("pairs3") < names.index("pairs1")
    assert names.count("pairs2") == names.count("pairs1") + damaged
    assert found == regression(problem)
    assert not state.saved.chains


@pytest.mark.parametrize(("moved", "is_last"), [(0, True), (1, False)])
def test_a_step_is_judged_by_the_samples_error_in_its_own_direction(moved, is_last):
    """Ten standard errors, on 2,500 events, leave one undone; the sample adds 20 and 1."""
    information = 1e4 * np.eye(2)
    sampling = information * np.diag([20.0, 1.0]) ** 2
    sums = Sums.empty(2, 1)._replace(information=information, sampling=sampling)
    start = SimpleNamespace(
        events=np.full(2, 2500), scale=np.ones(2), estimated=np.ones(2, bool), curved=()
    )
    assert _is_last_step(0.1 * np.eye(2)[moved], sums, start) == is_last
