"""A fit from start to verdict: prepare, then rounds of chain segments, then reduce."""

import gc
import secrets
from pathlib import Path
from typing import Any

import psutil
from dask import delayed

from pipeline.chains.plan import chain_name
from pipeline.chains.segment import load_prepared, save_prepared
from pipeline.cluster import Cluster, open_cluster
from pipeline.config.load import Config
from pipeline.errors import ClusterError, InputError
from pipeline.files import DamagedFileError, load_record, plain
from pipeline.inference import planner
from pipeline.inference.evidence import Fit
from pipeline.model.problem import Ties
from pipeline.model.start import Start
from pipeline.output.console import Messages
from pipeline.output.progress import progress_view
from pipeline.output.result import write_result
from pipeline.read import fetch_missing
from pipeline.run.ledger import Ledger
from pipeline.run.monitor import Monitor
from pipeline.run.prepare import NetworkSource, memory_of_chain, preparation_task
from pipeline.run.tracks import Clock, Track
from pipeline.store.folder import RunFolder, RunRecord
from pipeline.store.identity import estimation_identity, model_identity, require_same
from pipeline.words import counted, duration, size


def run_fit(
    config: Config,
    out: Path,
    messages: Messages,
    *,
    fresh: bool = False,
    client: Any = None,
    source: NetworkSource | None = None,
) -> dict[str, Any]:
    """Fit, or go on fitting, in the folder `out`. Returns the contents of result.json."""
    task = preparation_task(config, source)
    if source is None:
        fetch_missing(config.network, progress=not messages.quiet)
    folder = RunFolder(out)
    with folder.locked():
        with open_cluster(
            config.cluster,
            folder.cluster,
            messages.say,
            client,
            preload=["pipeline.chains.segment"],
        ) as cluster:
            record, start, memory = _set_up(config, folder, cluster, task, messages, fresh)
            gc.collect()  # the network is now in the run folder; the workers need the memory
            ledger = Ledger(folder, record, start, config.estimation)
            for name in ledger.damaged:
                messages.warn(f"The stored trace of {name} is damaged; its draws are made again.")
            ledger.prune()
            fit = _sample(ledger, cluster, memory, messages)
        result = ledger.result(fit)
        ledger.store.write_views(ledger.evidence(), fit)
        write_result(folder.root, result)
    for warning in result["warnings"][len(record.warnings) :]:
        messages.warn(warning)
    return result


def _set_up(
    config: Config, folder: RunFolder, cluster: Cluster, task: Any, messages: Messages, fresh: bool
) -> tuple[RunRecord, Start, int]:
    """Read and check everything; only then touch what the folder holds."""
    stored = None if fresh else folder.read_record()
    (preparation,) = cluster.prepare(task)
    for note in preparation.reading.notes:
        messages.say(note)
    problem, prepared = preparation.problem, preparation.prepared
    if isinstance(prepared, Exception):
        raise prepared
    for warning in preparation.warnings:
        messages.warn(warning)
    memory = memory_of_chain(problem)
    _check_feasible(config, prepared.start, memory)
    route = planner.route_of(config.estimation, prepared.start.n_arcs)
    identity = model_identity(config, problem) | estimation_identity(config)
    identity["estimation.route"] = "exact" if route == "exact" else "response or bound"
    if stored:
        require_same(folder.root, stored.identity, identity)
        messages.say(f"Going on with the run in {folder.root}.")
    elif (folder.root / "run.json").exists() or (folder.root / "state.json").exists():
        folder.discard_run()
    folder.remove_partial_files()
    record = RunRecord(
        token=stored.token if stored else secrets.token_hex(4),
        identity=identity,
        config=plain(config.model_dump(exclude_unset=True)),
        labels=problem.labels,
        observed=preparation.observed.tolist(),
        network=preparation.reading.network,
        warnings=preparation.warnings,
    )
    # Another machine's linear algebra may differ in the last bits, so the first start is kept.
    start = _stored_start(folder) if stored else None
    if start is None:
        save_prepared(folder.prepared, prepared, problem.ties)
    folder.write_record(record)
    return record, start or prepared.start, memory


def _check_feasible(config: Config, start: Start, memory: int) -> None:
    if config.estimation.paper.sampler == "ifd" and start.arc_term < 0:
        raise InputError('sampler = "ifd" needs the term Arc (Edge when undirected), not fixed.')
    here = config.cluster.kind == "local" and not config.cluster.address
    if here and memory > psutil.virtual_memory().total:
        raise InputError(
            f"One chain needs about {size(memory)}, and this machine has "
            f"{size(psutil.virtual_memory().total)}. Use a cluster with larger nodes."
        )


def _stored_start(folder: RunFolder) -> Start | None:
    try:
        load_record(folder.prepared, "ties", Ties)
        return load_prepared(folder.prepared).start
    except DamagedFileError:
        return None


def _sample(ledger: Ledger, cluster: Cluster, memory: int, messages: Messages) -> Fit:
    """Finish the plan, ask the planner for the next, and so on until it has none."""
    settings, monitor = ledger.settings, Monitor(ledger)
    clock = Clock(ledger.start.n_arcs, settings.max_time)
    cluster.on_progress(monitor.hear)
    with progress_view(messages) as view:
        while True:
            if 2 * len(ledger.diverged()) > len(ledger.chains):
                return planner.interim(ledger.evidence())
            if not ledger.unfinished():
                reduce = delayed(lambda: planner.decide(ledger.evidence()))(dask_key_name="reduce")
                (decision,) = cluster.prepare(reduce)
                if decision.plan is None:
                    ledger.prune(finished=True)
                    return decision.fit
                ledger.state.plan = decision.plan
                ledger.save()
            if clock.is_up:
                return _out_of_time(ledger)
            ledger.folder.discard_results()
            given_up = cluster.run(
                [Track(name, ledger, clock, messages.warn) for name in ledger.unfinished()],
                task_memory=memory,
                more_to_come=True,
                tick=lambda: view.show(monitor.progress()),
            )
            view.show(monitor.progress())
            _leave_out(ledger, given_up)


def _leave_out(ledger: Ledger, given_up: dict[str, str]) -> None:
    chains = {chain_name(chain): chain for chain in ledger.chains}
    ledger.failed |= {chains[name]: why for name, why in given_up.items() if name in chains}
    if given_up and (given_up.keys() - chains.keys() or not ledger.evidence().chains):
        lines = [f"  {name}: {why}" for name, why in given_up.items()]
        raise ClusterError(
            "\n".join([f"{counted(len(lines), 'chain')} kept failing:", *lines])
            + "\nSaved work is kept; the same command tries again."
        )


def _out_of_time(ledger: Ledger) -> Fit:
    fit = planner.interim(ledger.evidence())
    reason = (
        f"The run reached its max_time of {duration(ledger.settings.max_time or 0)}; "
        "the same command goes on from here."
    )
    return fit.judged("not_converged", reason, *fit.reasons)
