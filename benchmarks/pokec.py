"""At Pokec's size: the samplers, loading, memory and checkpoints; and the same at a tenth of it."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.estimnet import run_peer, write_inputs
from benchmarks.measure import (
    ROOT,
    Row,
    Watched,
    look,
    result_in,
    run_on_folder,
    run_pipeline,
    sampling_rates,
)
from benchmarks.stand_in import EDGES, POKEC_NODES, PROFILES, write_stand_in
from ergm_kernels.counting.changes import change_statistics
from ergm_kernels.counting.workspace import new_workspace
from ergm_kernels.graphs.graph import sample_of_arcs
from pipeline.chains.checkpoints import InFiles
from pipeline.chains.on_fold import runner_on_fold
from pipeline.chains.runner import Runner
from pipeline.chains.schedule import FoldChain, Schedule, Stage
from pipeline.chains.segment import Segment, run_segment
from pipeline.chains.trace import Trace
from pipeline.cluster.cluster import open_cluster
from pipeline.cluster.work import Once
from pipeline.config.cluster import ClusterSettings
from pipeline.config.estimation import EstimationSettings, PaperSettings
from pipeline.config.load import load_config
from pipeline.preprocess.graph import preparation_task
from pipeline.preprocess.model.problem import Problem
from pipeline.preprocess.model.start import Prepared
from pipeline.reduce import large, paper
from pipeline.reduce.draws import Draws
from pipeline.reduce.folds.sizes import default_folds
from pipeline.reduce.pseudolikelihood.passes import Regression
from pipeline.reduce.records import Purpose
from pipeline.store.folder import RunFolder

MODEL = ROOT / "pokec.toml"
_PUBLISHED = {"sampler": "ifd", "aca_ee": 1e-7, "s_steps": 1000, "ee_steps": 1500}  # for Pokec
_IFD = PaperSettings.model_validate(_PUBLISHED | {"s_steps": 100, "ee_steps": 3})
_DEFAULT_PROPOSALS, _FOLD_PROPOSALS = 3_000_000, 800_000
_FOLDS_TIMED, _PROPOSALS_FOLLOWED = 4, 50_000


class Rates(NamedTuple):
    """What a sampler does in each CPU second."""

    proposals: float
    accepted: float
    replaced: float  # observed arcs removed for the first time


def against_estimnet(folder: Path, binary: Path | None) -> Iterator[Row]:
    files = stand_in(folder, POKEC_NODES)
    problem, prepared, _ = prepare(files)
    ifd, default = _ifd_rates(problem, prepared), _default_rates(problem, prepared)
    times = _cached_and_not(problem)
    yield Row("an arc's change statistics: from the cache, and from memory", *times, unit="µs")
    theirs, load = Rates(np.nan, np.nan, np.nan), np.nan
    if binary:
        settings = {"useIFDsampler": True, "ACA_EE": _IFD.aca_ee, "outputAllSteps": True}
        settings |= {"Ssteps": _IFD.s_steps, "EEsteps": _IFD.ee_steps}
        peer = run_peer(binary, folder, write_inputs(problem, folder), **settings)
        if peer is None:
            raise SystemExit(f"EstimNetDirected gave up; see {folder / 'peer.log'}")
        rate = _IFD.ee_steps * _IFD.ee_inner_steps * _IFD.sampler_steps / peer.ee_seconds
        accepted = rate * peer.trace.AcceptanceRate[peer.trace.t >= 0].mean()
        # Every second toggle is a deletion, and this early nearly every arc is an observed one.
        theirs, load = Rates(rate, accepted, accepted / 2), peer.load_seconds
    del problem, prepared
    yield Row("IFD in both: proposals", ifd.proposals, theirs.proposals, "/s")
    yield Row("default against IFD: proposals", default.proposals, theirs.proposals, "/s")
    yield Row("default against IFD: accepted", default.accepted, theirs.accepted, "/s")
    yield Row("default against IFD: arcs replaced", default.replaced, theirs.replaced, "/s")

    out, changes = (
        folder / "run",
        ("estimation.max_time=10", "estimation.folds=1", "cluster.workers=2"),
    )
    run = run_pipeline("run", MODEL, out, *files, *changes, chains=2)
    began = time.process_time()  # a chain on a worker has still to read its network
    files_of_run = InFiles(RunFolder(out).prepared, out)
    files_of_run.prepared(), files_of_run.graph()
    reading = time.process_time() - began
    cpu, seconds = run.cpu_until_running or np.nan, run.seconds_until_running or np.nan
    yield Row("from the files to two chains running", cpu + 2 * reading, load, "s")
    yield Row("the same by the clock", seconds + reading, load, "s")
    (proposals, accepted), arcs_changed = _fold_rates(files_of_run)
    yield Row("on folds, against IFD: proposals", proposals, theirs.proposals, "/s")
    yield Row("on folds, against IFD: accepted", accepted, theirs.accepted, "/s")
    yield Row("on folds, against IFD: arcs changed", arcs_changed, theirs.accepted, "/s")


def whole_fit(folder: Path) -> Iterator[Row]:
    """Time the fit at Pokec's size, and set each other command beside it."""
    out, files = folder / "run", stand_in(folder, POKEC_NODES)
    run = run_pipeline("run", MODEL, out, *files, "cluster.workers=2")
    result = result_in(out)
    folds = f"{len(result['fold_estimates'])} of {result['folds']} folds"
    yield Row(f"the whole command ({result['verdict']}, {folds})", run.seconds, unit="s")
    yield Row("memory of the whole run", run.most_memory / 1e9, unit="GB")
    yield Row("accepted, and all proposals", *sampling_rates(result)[::-1], unit="/s")
    for term in result["estimates"]:
        yield Row(f"{term['term']}: estimate, and its se", term["estimate"], term["se"])
    by_arcs = run_pipeline("run", MODEL, folder / "mple", *files, "estimation.method=mple")
    yield Row("the same by the pseudo-likelihood", by_arcs.seconds, run.seconds, "s")
    others = {verb: run_on_folder(verb, out) for verb in ("gof", "report")}
    others["describe"] = run_pipeline("describe", MODEL, out, *files, fresh=False)
    for verb, other in others.items():
        yield Row(verb, other.seconds, run.seconds, "s")
        yield Row(f"{verb}: memory", other.most_memory / 1e9, run.most_memory / 1e9, "GB")
    yield from one_core_and_two(out)


def published_run(folder: Path) -> Iterator[Row]:
    """The paper's own run, with a chain on each of two cores."""
    out, files = folder / "run", stand_in(folder, POKEC_NODES)
    keys = [f"estimation.paper.{key}={value}" for key, value in _PUBLISHED.items()]
    run = run_pipeline("run", MODEL, out, *files, "estimation.method=paper", *keys)
    result, stages = result_in(out), RunFolder(out).read_state().schedule.stages
    yield Row(f"the whole command ({result['verdict']})", run.seconds / 60, unit="min")
    yield Row("memory of the whole run", run.most_memory / 1e9, unit="GB")
    for stage in stages:
        yield Row(f"each chain's proposals: {stage.phase}", stage.draws * stage.interval)


def one_core_and_two(out: Path) -> Iterator[Row]:
    """The same tasks on one worker and on two, in turns. Each sets up a fold, and samples it."""
    run, n_folds = RunFolder(out), result_in(out)["folds"]
    stage = run.read_state().schedule.folds[n_folds].stages[-1]
    stages = [stage.model_copy(update={"draws": _FOLD_PROPOSALS // stage.interval})]
    store = InFiles(run.prepared, out / "benchmark")
    segments = [
        Segment(f"fold{k}", k, 1, stages, store, fold=FoldChain(n_folds, k)) for k in range(4)
    ]
    seconds, memory, preload = {1: 0.0, 2: 0.0}, Watched(), ["pipeline.chains.segment"]
    for workers in (1, 2, 2, 1):
        settings = ClusterSettings(workers=workers)
        with open_cluster(settings, out / "benchmark", print, preload=preload) as cluster:
            cluster.run(
                [Once(f"wait{k}", partial(time.sleep, 3)) for k in range(workers)],
                task_memory=0,
                more_to_come=True,
            )
            began, work = (
                time.monotonic(),
                [Once(s.name, partial(run_segment, s)) for s in segments],
            )
            if lost := cluster.run(
                work, task_memory=0, tick=partial(look, memory, psutil.Process())
            ):
                raise SystemExit(f"Tasks failed: {lost}")
            seconds[workers] += time.monotonic() - began
    yield Row("four folds twice, on one core and on two", seconds[1], seconds[2], "s")
    yield Row(
        "most memory of a worker's own, on folds", memory.most_memory_of_child / 1e9, unit="GB"
    )


def against_a_tenth(folder: Path) -> Iterator[Row]:
    prepare(stand_in(folder, POKEC_NODES // 10))  # so that neither size pays for imports
    figures = []
    for n_nodes in (POKEC_NODES // 10, POKEC_NODES):
        problem, prepared, seconds = prepare(stand_in(folder, n_nodes))
        graph = problem.ties.graph()
        arrays = [*graph, *prepared.model, *prepared.moves]
        memory = sum(np.asarray(array).nbytes for array in arrays)
        del graph, arrays
        figures.append((memory / 1e6, 1e6 / _default_rates(problem, prepared).proposals, seconds))
    names = (("a chain's arrays", "MB"), ("a proposal", "µs"), ("preprocessing", "s"))
    for (name, unit), tenth, whole in zip(names, *figures, strict=True):
        yield Row(f"ten times the nodes: {name}", whole, tenth, unit)


def stand_in(folder: Path, n_nodes: int) -> list[str]:
    data = folder.parent / f"stand-in-{n_nodes}"
    if not (data / PROFILES).exists():
        write_stand_in(data, n_nodes)
    return [f"network.edges={data / EDGES}", f"network.nodes={data / PROFILES}"]


def prepare(files: list[str]) -> tuple[Problem, Prepared, float]:
    began = time.process_time()
    preparation = preparation_task(load_config(MODEL, files)).compute(scheduler="sync")
    return preparation.problem, preparation.prepared, time.process_time() - began


def _drawn(problem: Problem, prepared: Prepared, settings: EstimationSettings) -> Draws:
    return Draws(problem.labels, prepared.start, settings, Schedule(), {}, {})


def _ifd_rates(problem: Problem, prepared: Prepared) -> Rates:
    schedule = paper.first_schedule(
        _drawn(problem, prepared, EstimationSettings(method="paper", paper=_IFD))
    )
    runner = Runner.fresh(prepared, _IFD, problem.ties.graph, 1, 0)
    runner.advance(schedule.stages, _IFD.s_steps)
    return _timed(runner, schedule, _IFD.ee_steps)


def _default_rates(problem: Problem, prepared: Prepared) -> Rates:
    stage = large.first_stage(_drawn(problem, prepared, EstimationSettings()))
    runner = Runner.fresh(prepared, PaperSettings(), problem.ties.graph, 1, 0)
    return _timed(runner, Schedule(stages=[stage]), round(_DEFAULT_PROPOSALS / stage.interval))


def _fold_rates(store: InFiles) -> tuple[np.ndarray, float]:
    """The proposals and accepted ones a second, without set-up or pairing; and the arcs changed.

    A proposal on a fold may change both arcs of a pair. To count those, some are made singly.
    """
    prepared = store.prepared()
    n_folds = default_folds(prepared.start)
    theta = Regression(prepared, store.graph(), 1, Purpose()).first().estimate  # as a fit's start
    stages = [Stage.of("free", 100, 1000, theta=theta), Stage.of("free", _PROPOSALS_FOLLOWED, 1)]
    stages.append(Stage.of("free", _FOLD_PROPOSALS // 1000, 1000))
    seconds = accepted = singly = changed = 0.0
    for number in range(_FOLDS_TIMED):
        runner = runner_on_fold(store, 1, FoldChain(n_folds, number), theta)
        runner.advance(stages, stages[0].draws)
        followed = Trace(runner.advance(stages, stages[1].draws)[0], len(theta))
        singly += followed.extra("acceptance_rate")[1:].sum()
        changed += abs(np.diff(followed.extra("arcs"))).sum()
        began = time.process_time()
        timed = Trace(runner.advance(stages, stages[2].draws)[0], len(theta))
        seconds += time.process_time() - began
        accepted += timed.extra("acceptance_rate").sum() * stages[2].interval
    rates = np.array([_FOLDS_TIMED * _FOLD_PROPOSALS, accepted]) / seconds
    return rates, rates[1] * changed / singly


def _cached_and_not(problem: Problem) -> tuple[float, float]:
    """Microseconds for an arc whose lists were read a moment ago, and for one at random."""
    graph = problem.ties.graph()
    work = new_workspace(len(graph.nodes), len(problem.labels))
    arcs = sample_of_arcs(graph, 200_000, np.random.default_rng(1))
    times = np.zeros((len(arcs) // 50, 2))
    for row, pairs in zip(times, arcs.reshape(-1, 50, 2), strict=True):
        for turn in range(2):
            began = time.perf_counter()
            change_statistics(graph, problem.model, work, pairs)
            row[turn] = 1e6 * (time.perf_counter() - began) / len(pairs)
    from_memory, from_cache = np.median(times, axis=0)
    return from_cache, from_memory


def _timed(runner: Runner, schedule: Schedule, draws: int) -> Rates:
    began = time.process_time()
    trace = Trace(runner.advance(schedule.stages, draws)[0], len(runner.chain.terms))
    seconds, header = time.process_time() - began, runner.graph.header[0]
    rate = len(trace.rows) * schedule.stages[-1].interval / seconds
    replaced = runner.prepared.start.n_arcs - header["untouched_end"]
    return Rates(rate, rate * trace.extra("acceptance_rate").mean(), replaced / seconds)
