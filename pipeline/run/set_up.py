"""Preparing the network, and matching it with what the run folder holds."""

import secrets
import threading
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

import numpy as np
import psutil

from ergm_kernels.graph import Graph
from ergm_kernels.statistics import statistics
from pipeline.chains.segment import load_prepared, save_prepared
from pipeline.cluster import Cluster
from pipeline.config.load import Config
from pipeline.errors import InputError
from pipeline.files import DamagedFileError, load_record
from pipeline.inference import planner
from pipeline.model.problem import Ties
from pipeline.model.start import Start
from pipeline.output.console import Messages
from pipeline.read import fetch_missing
from pipeline.run.background import in_background
from pipeline.run.ledger import Ledger
from pipeline.run.prepare import NetworkSource, memory_of_chain, preparation_task
from pipeline.store.folder import RunFolder, RunRecord, stored_config
from pipeline.store.identity import estimation_identity, model_identity, require_same
from pipeline.words import size

_SILENT_SECONDS = 8
_STILL_PREPARING = "Reading and preparing the network. A first run also compiles the sampler."


class SetUp(NamedTuple):
    ledger: Ledger
    memory: int  # of a chain
    counting: Future[np.ndarray] | None  # the observed statistics, if the record lacks them


def set_up(
    config: Config,
    source: NetworkSource | None,
    folder: RunFolder,
    cluster: Cluster,
    messages: Messages,
    fresh: bool,
) -> SetUp:
    """The folder is touched only after every check."""
    stored = None if fresh else folder.read_record()
    if source is None:
        fetch_missing(config.network, progress=not messages.quiet)
    notice = threading.Timer(_SILENT_SECONDS, messages.say, [_STILL_PREPARING])
    notice.daemon = True
    notice.start()
    try:
        (preparation,) = cluster.prepare(preparation_task(config, source, hurry=True))
    finally:
        notice.cancel()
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
    observed = stored.observed if stored else None
    record = RunRecord(
        token=stored.token if stored else secrets.token_hex(4),
        identity=identity,
        config=stored_config(config),
        labels=problem.labels,
        observed=observed if preparation.observed is None else preparation.observed.tolist(),
        network=preparation.reading.network,
        warnings=preparation.warnings,
        foreign=folder.foreign_folders(),
    )
    if stored:
        require_same(folder.root, stored.identity, identity)
        messages.say(f"Going on with the run in {folder.root}.")
    elif (folder.root / "run.json").exists() or (folder.root / "state.json").exists():
        folder.discard_run()
    folder.remove_partial_files()
    # Another machine's linear algebra may differ in the last bits, so the first start is kept.
    start = _stored_start(folder) if stored else None
    if start and not start.cost:  # of format 1
        start = start._replace(cost=prepared.start.cost, has_partners=prepared.start.has_partners)
        kept = load_prepared(folder.prepared)._replace(start=start)
        save_prepared(folder.prepared, kept, problem.ties, preparation.graph)
    if start is None:
        save_prepared(folder.prepared, prepared, problem.ties, preparation.graph)
    folder.write_record(record)
    ledger = Ledger(folder, record, start or prepared.start, config.estimation)
    for name in ledger.damaged:
        messages.warn(f"The stored trace of {name} is damaged; its draws are made again.")
    count = partial(statistics, preparation.graph, problem.model)
    return SetUp(ledger, memory, in_background(count) if record.observed is None else None)


def _check_feasible(config: Config, start: Start, memory: int) -> None:
    if config.estimation.paper.sampler == "ifd" and start.arc_term < 0:
        raise InputError('sampler = "ifd" needs the term Arc (Edge when undirected), not fixed.')
    if (config.estimation.folds or 1) > max(start.n_arcs // 2, 1):
        raise InputError(
            f"estimation.folds is {config.estimation.folds:,}, but only {start.n_arcs:,} ties can "
            'change. Use fewer folds, or method = "mple", which is the limit of ever more folds.'
        )
    here = config.cluster.kind == "local" and not config.cluster.address
    if here and memory > psutil.virtual_memory().total:
        raise InputError(
            f"One chain needs about {size(memory)}, and this machine has "
            f"{size(psutil.virtual_memory().total)}. Use a cluster with larger nodes."
        )


def _stored_start(folder: RunFolder) -> Start | None:
    try:
        load_record(folder.prepared, "ties", Ties)
        load_record(folder.prepared, "graph", Graph)
        return load_prepared(folder.prepared).start
    except DamagedFileError:
        return None
