"""The `criteria` of result.json, for the fit in a run folder."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pipeline.cluster.cluster import open_cluster
from pipeline.cluster.work import Executor
from pipeline.files import json_text, plain
from pipeline.preprocess.model.start import Start
from pipeline.reduce.pseudolikelihood.closed_form import NO_CRITERIA
from pipeline.store.folder import RunFolder
from pipeline.store.own_files import remove_working_files
from pipeline.store.records import RunRecord
from pipeline.store.result import theta_of
from pipeline.store.state import RunState
from pipeline.store.stores import FolderStore
from pipeline.workflows.chain import Clock
from pipeline.workflows.criteria.clic import Pseudo, clic
from pipeline.workflows.criteria.held_out import pooled_auc, predictions
from pipeline.workflows.criteria.likelihood import OUT_OF_TIME, Bridges
from pipeline.workflows.gof.settings import changed_config
from pipeline.workflows.gof.tasks import memory_of_task
from pipeline.workflows.reporter import Reporter


def criteria_of(
    folder: RunFolder,
    record: RunRecord,
    result: Mapping[str, Any],
    executor: Executor,
    reporter: Reporter,
    max_time: float | None = None,
) -> dict[str, Any]:
    """Work out a fit's criteria. The caller holds the folder's lock."""
    criteria = dict(result["criteria"] if _is_likelihood_done(result) else NO_CRITERIA)
    if result["verdict"] == "not_converged":
        return criteria | {"reason": "The fit did not converge."}
    if record.network.get("target_stats"):
        return criteria | {"reason": "The fit is to given statistics, and not to a network."}
    reporter.say("Working out the criteria for comparing models.")
    theta = theta_of(result)
    own = RunFolder(folder.work / "criteria" / hashlib.sha256(theta.tobytes()).hexdigest()[:8])
    folder.files.reserve("work/criteria/")
    for old in set(own.root.parent.iterdir()) - {own.root}:
        remove_working_files(old)
    store = FolderStore(own, record, of=folder)
    start = store.checkpoints.shared("start", Start)
    rounds = Bridges(
        RunState(store, record.labels),
        executor,
        memory_of_task(record.network, len(theta)),
        Clock(start.n_arcs, max_time),
        reporter,
        result["seed"],
    )
    pseudo = Pseudo.of(store.checkpoints, result, folder.read_state().pseudolikelihood)
    criteria["clic"] = clic(pseudo, rounds.execute)
    if not criteria["held_out"]:
        rounds.execute(hidden := predictions(store.checkpoints, theta, start))
        criteria["held_out"] = pooled_auc([one.result for one in hidden])
    if _is_likelihood_done(result):
        return criteria
    if result["verdict"] != "converged":
        return criteria | {"reason": "Only a maximum likelihood fit has a log-likelihood."}
    fitted = sum(chain["proposals"] for chain in result["chains"])
    return dict(plain(criteria | rounds.log_likelihood(theta, fitted)))


def lacks_criteria(result: Mapping[str, Any]) -> bool:
    if not _is_likelihood_done(result):
        return True
    return result["verdict"] != "not_converged" and not result["criteria"]["clic"]


def _is_likelihood_done(result: Mapping[str, Any]) -> bool:
    """Whether a result has its log-likelihood, or a lasting reason for having none."""
    return bool(result["criteria"]) and result["criteria"]["reason"] != OUT_OF_TIME


def add_criteria(
    root: Path, reporter: Reporter, changes: Sequence[str], client: Any
) -> dict[str, Any]:
    """Add the criteria to a finished run, and return the new contents of result.json."""
    folder = RunFolder(root)
    config = changed_config(folder.require_record().config, changes)
    with folder.locked(["result.json", "work/criteria/", *folder.report_files()]):
        result, record = folder.read_result(), folder.require_record()
        with open_cluster(
            config.cluster, folder.cluster, reporter.say, client, ties=record.network["edges"]
        ) as cluster:
            result["criteria"] = criteria_of(folder, record, result, cluster, reporter)
        folder.files.write("result.json", json_text(result))
        reporter.write_report(folder.root)
    return result
