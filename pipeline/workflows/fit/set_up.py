"""Preparing the network on a worker, and matching it with what the run folder holds."""

import secrets
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from ergm_kernels.graphs.graph import Graph
from pipeline.arrays import save_records
from pipeline.chains.checkpoints import InFiles
from pipeline.chains.runner import compile_sampler
from pipeline.cluster.cluster import Cluster
from pipeline.cluster.work import Executor, InProcess, Task
from pipeline.config.estimation import EstimationSettings
from pipeline.config.load import Config
from pipeline.errors import InputError, PipelineError, StorageError
from pipeline.files import partial_beside, rename, storing
from pipeline.preprocess import graph
from pipeline.preprocess.download import fetch_missing
from pipeline.preprocess.graph import NetworkSource, Preparation, Reading, memory_of_chain
from pipeline.preprocess.model.problem import Ties
from pipeline.preprocess.model.start import Prepared, Start
from pipeline.preprocess.series import StoredSeries
from pipeline.reduce import planner
from pipeline.store.folder import RunFolder
from pipeline.store.identity import keys_left_out, model_identity, require_same, run_identity
from pipeline.store.layout import WORKING
from pipeline.store.records import RunRecord, stored_config
from pipeline.words import size
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.rounds import PREPARE, kept_failing

_SILENT_SECONDS = 8
_STILL_PREPARING = "Reading and preparing the network. A first run also compiles the sampler."
_SMALL_BYTES = 20_000_000  # of text, which even a login node may read
_PACKED, _PACKING = (".gz", ".bz2", ".xz", ".zst", ".zip", ".xlsx", ".parquet", ".feather"), 5


class _UnseenError(PipelineError):
    """A data file that the driver sees, and a worker does not."""


@dataclass(frozen=True)
class Outline:
    """All that the driver needs to know of the prepared network."""

    reading: Reading
    warnings: list[str]
    labels: list[str]
    identity: dict[str, Any]
    observed: list[float] | None
    memory: int  # of a chain
    start: Start | InputError
    written: Path | None  # to take the place of the folder's prepared network


@dataclass
class _Prepare:
    config: Config
    source: NetworkSource | None
    folder: RunFolder
    keeps_start: bool
    outline: Outline | None = None
    name, after = PREPARE, ()

    def next_task(self) -> Task | None:
        if self.outline:
            return None
        found = graph.task("find-files", partial(_find, list(_data_files(self.config))))
        preparation = graph.preparation_task(self.config, self.source, hurry=True, after=found)
        write = partial(_write, self.config, self.folder, self.keeps_start)
        return graph.task("write-network", write, preparation)

    def completed(self, result: Outline) -> None:
        self.outline = result


def set_up(
    config: Config,
    source: NetworkSource | None,
    folder: RunFolder,
    cluster: Cluster,
    reporter: Reporter,
    fresh: bool,
) -> tuple[RunRecord, Start, int]:
    """Give the record, the start and a chain's memory. The folder changes only after all checks."""
    stored = None if fresh else folder.read_record()
    is_migrated = stored is not None and folder.read_state().migrated_stages is not None
    stands = bool(stored and is_migrated and _has_the_result(folder, stored, config))
    keeps_start = stands if is_migrated else stored is not None
    outline = _prepare(_Prepare(config, source, folder, keeps_start), cluster, reporter)
    try:
        for note in outline.reading.notes:
            reporter.say(note)
        if isinstance(start := outline.start, InputError):
            raise start
        for warning in outline.warnings:
            reporter.warn(warning)
        route = planner.route_of(config.estimation, start.n_arcs, start.is_plain)
        identity = run_identity(config) | outline.identity
        identity["estimation.route"] = "exact" if route == "exact" else "response or bound"
        record = RunRecord(
            token=stored.token if stored else secrets.token_hex(4),
            identity=identity,
            config=stored_config(config),
            labels=outline.labels,
            observed=outline.observed or (stored.observed if stored else None),
            network=outline.reading.network,
            warnings=outline.warnings,
        )
        if stored:
            hint = keys_left_out(stored.config, record.config)
            require_same(folder.root, stored.identity, identity, hint)
        _check_feasible(config, start, outline.memory)
        if stored:
            reporter.say(f"Going on with the run in {folder.root}.")
        else:
            folder.discard_run()
        folder.files.reserve(*WORKING)
        if stored and stands:
            record = stored.model_copy(update={"identity": identity, "config": record.config})
        elif is_migrated:
            reporter.say(
                "An earlier release began it, so it is planned again. Its traces are kept."
            )
            folder.discard_migrated_chains()
        if outline.written:
            with storing(folder.prepared):
                folder.files.audience.restrict(outline.written)
                rename(outline.written, folder.prepared)
    finally:
        if outline.written:
            outline.written.unlink(missing_ok=True)
    folder.write_record(record)
    return record, start, outline.memory


def _has_the_result(folder: RunFolder, stored: RunRecord, config: Config) -> bool:
    """Whether the folder holds a finished fit under these very settings."""
    before = EstimationSettings.model_validate(stored.config.get("estimation", {}))
    changed = {key for key, value in config.estimation if value != getattr(before, key)}
    with suppress(InputError):
        return changed <= {"max_time", "criteria", "clustered"} and bool(
            folder.read_result()["finished"]
        )
    return False


def _prepare(work: _Prepare, cluster: Cluster, reporter: Reporter) -> Outline:
    config, due = work.config, time.monotonic() + _SILENT_SECONDS

    def tick() -> None:
        nonlocal due
        if PREPARE in cluster.running and time.monotonic() > due:
            due = float("inf")
            reporter.say(_STILL_PREPARING)

    # A network that is given as an object is in this process already.
    executor: Executor = cluster if work.source is None else InProcess()
    if work.source is None:
        fetch_missing(config.network, progress=not reporter.quiet)
    memory = _ready_for_reading(config, cluster) if executor is cluster else 0
    try:
        lost = executor.run([work], task_memory=memory, more_to_come=True, tick=tick)
    except _UnseenError as error:
        reporter.warn(f"The workers cannot see {error}, so the network is read on this machine.")
        lost = InProcess().run([work])
    if work.outline is None:
        raise kept_failing(lost)
    return work.outline


def _data_files(config: Config) -> Iterator[Path]:
    return (path for path in config.network.data_files if path.is_file())


def _ready_for_reading(config: Config, cluster: Cluster) -> int:
    """Give the memory that a job needs to read the network."""
    if config.cluster.kind == "local":
        return 0
    text = sum(
        path.stat().st_size * (_PACKING if path.suffix.lower() in _PACKED else 1)
        for path in _data_files(config)
    )
    ties = config.network.edge_files
    if text < _SMALL_BYTES or not (ties and all(map(Path.is_file, ties))):
        # So that a mistake is named now, and not after hours in the queue.
        problem, _ = graph.problem_task(config).compute(scheduler="sync")
        cluster.expect(planner.chain_count(config.estimation, len(problem.ties.arcs)))
    return 500_000_000 + 6 * text


def _find(paths: list[Path]) -> None:
    for path in paths:
        if not path.exists():
            raise _UnseenError(str(path))


def _write(
    config: Config, folder: RunFolder, keeps_start: bool, preparation: Preparation
) -> Outline:
    problem, prepared, observed = preparation.problem, preparation.prepared, preparation.observed
    outline = partial(
        Outline,
        preparation.reading,
        preparation.warnings,
        problem.labels,
        model_identity(config, problem),
        None if observed is None else observed.tolist(),
        memory_of_chain(problem),
    )
    if isinstance(prepared, InputError):
        return outline(prepared, None)
    compile_sampler(prepared, preparation.graph)
    # Another machine's linear algebra may differ in the last bits, so the first start is kept.
    if keeps_start and (kept := _stored(folder, bool(problem.series))):
        return outline(kept.start, None)
    if not folder.work.is_dir():
        raise StorageError(f"A worker cannot see {folder.root}. Give --out a shared folder.")
    path = partial_beside(folder.cluster / folder.prepared.name)  # closed, whatever our umask
    series = {"series": StoredSeries.of(problem.series)} if problem.series else {}
    save_records(path, ties=problem.ties, graph=preparation.graph, **prepared._asdict(), **series)
    return outline(prepared.start, path)


def _stored(folder: RunFolder, is_series: bool) -> Prepared | None:
    files = InFiles(folder.prepared, folder.work)
    with suppress(StorageError):
        files.shared("ties", Ties)
        files.shared("graph", Graph)
        if is_series:
            files.shared("series", StoredSeries)
        return files.prepared()
    return None


def _check_feasible(config: Config, start: Start, memory: int) -> None:
    if config.estimation.route in ("response", "bound") and not start.is_plain:
        raise InputError(
            f'route = "{config.estimation.route}" takes no missing ties, estimated decays or '
            'constraints.fixed other than "degrees". Leave it out.'
        )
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
