"""The task that advances one chain from a checkpoint, and leaves the next checkpoint.

A checkpoint keeps the order of arcs and neighbours and the random state, so where segments end
has no effect on the draws. They can therefore end by the clock.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ergm_kernels.counting.statistics import statistics
from ergm_kernels.graphs.graph import Graph
from ergm_kernels.sampling.chain import Chain
from pipeline.chains.checkpoints import Checkpoint, Checkpoints
from pipeline.chains.imputing import with_imputation
from pipeline.chains.on_fold import runner_on_fold
from pipeline.chains.pairing import Anchor
from pipeline.chains.runner import Divergence, Runner
from pipeline.chains.schedule import FoldChain, Stage, TraceKind
from pipeline.cluster.task import report_progress, should_stop
from pipeline.config.estimation import PaperSettings
from pipeline.files import DamagedFileError
from pipeline.preprocess.model.problem import Ties


class Fork(NamedTuple):
    """The draw at which a side run takes its own random stream, and what makes that stream."""

    draws: int
    seed: int
    name: str


@dataclass(frozen=True)
class Segment:
    name: str  # of the chain or side run
    chain: int
    seed: int
    stages: list[Stage]
    store: Checkpoints
    paper: PaperSettings = field(default_factory=PaperSettings)
    fork: Fork | None = None
    fold: FoldChain | None = None
    anchor: Anchor | None = None  # if the fold's draws are paired
    # To begin at the empty graph and not at the observed one: the statistics of the latter.
    from_empty: list[float] | None = None
    summarised: range = range(0)  # the draws after which `summarise` is called
    summarise: Callable[[Runner], Any] | None = None
    checkpoint: Checkpoint | None = None
    seconds: float = np.inf


@dataclass(frozen=True)
class SegmentResult:
    first_draw: int
    rows: np.ndarray
    sampling_seconds: float = 0.0
    divergence: Divergence | None = None
    summaries: dict[int, Any] = field(default_factory=dict)  # by the draws made before each
    kind: TraceKind = "plain"
    damaged: bool = False  # the checkpoint could not be used, and nothing was run


def run_segment(segment: Segment) -> SegmentResult:
    began = time.monotonic()
    try:
        runner = with_imputation(_restore(segment), segment.store, segment.checkpoint)
    except DamagedFileError:
        return SegmentResult(0, np.empty(0), damaged=True)
    first_draw, summaries = runner.draws, {}
    parts = [np.empty((0, runner.width))]
    _fork_if_due(runner, segment)
    for rows in runner.run(segment.stages, segment.summarised):
        parts.append(rows)
        _fork_if_due(runner, segment)
        if segment.summarise and runner.draws in segment.summarised and not runner.divergence:
            summaries[runner.draws] = segment.summarise(runner)
        if len(rows) and not segment.summarise:
            news = {"name": segment.name, "draws": runner.draws, "rate": runner.rate}
            report_progress(news | {"row": rows[-1].tolist()})
        if should_stop():
            return SegmentResult(first_draw, np.empty(0))
        if time.monotonic() - began >= segment.seconds:
            break
    if not runner.divergence:
        segment.store.save(Checkpoint(segment.name, runner.draws), **runner.checkpoint())
    rows = np.concatenate(parts)
    return SegmentResult(
        first_draw, rows, runner.seconds, runner.divergence, summaries, runner.kind
    )


def _fork_if_due(runner: Runner, segment: Segment) -> None:
    if segment.fork and runner.draws == segment.fork.draws:
        runner.take_own_stream(segment.fork.seed, segment.chain, segment.fork.name)


def _restore(segment: Segment) -> Runner:
    store, seed, checkpoint = segment.store, segment.seed, segment.checkpoint
    if segment.fold:
        return runner_on_fold(
            store, seed, segment.fold, segment.stages[0].theta, checkpoint, segment.anchor
        )
    prepared = store.prepared()
    if checkpoint:
        saved = store.load(checkpoint, "graph", Graph), store.load(checkpoint, "chain", Chain)
        return Runner(prepared, segment.paper, store.graph, *saved)
    if segment.from_empty is None:
        return Runner.fresh(prepared, segment.paper, store.graph, seed, segment.chain)
    empty = store.shared("ties", Ties).emptied(prepared.rules.snowball)
    runner = Runner.fresh(prepared, segment.paper, empty.graph, seed, segment.chain)
    runner.chain.terms["dz"] = statistics(runner.graph, prepared.model) - segment.from_empty
    return runner
