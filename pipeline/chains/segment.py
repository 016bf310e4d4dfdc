"""The task that advances one chain from a checkpoint, and leaves the next checkpoint.

A checkpoint keeps the order of arcs and neighbours and the random state, so where segments end
has no effect on the draws. They can therefore end by the clock.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ergm_kernels.chain import Chain
from ergm_kernels.constraints import Constraints
from ergm_kernels.graph import Graph
from ergm_kernels.model import Model
from ergm_kernels.moves import Moves
from pipeline.chains.on_fold import runner_on_fold
from pipeline.chains.plan import FoldChain, Leg, leg_at
from pipeline.chains.runner import Divergence, Prepared, Runner
from pipeline.chains.trace import Trace
from pipeline.cluster.task import report_progress, should_stop
from pipeline.config.estimation import PaperSettings
from pipeline.errors import StorageError
from pipeline.files import DamagedFileError, load_record, save_records
from pipeline.model.problem import Ties
from pipeline.model.start import Start

_SECONDS_BETWEEN_REPORTS = 0.5


@dataclass(frozen=True)
class Segment:
    name: str  # of the chain or branch
    chain: int
    seed: int
    paper: PaperSettings
    legs: list[Leg]
    fork: int | None  # the draw at which a branch takes its own random stream
    prepared: Path
    checkpoint: Path | None  # None: begin at the observed network
    folder: Path  # for the next checkpoint
    seconds: float
    fold: FoldChain | None = None


@dataclass(frozen=True)
class SegmentResult:
    first_draw: int
    rows: np.ndarray
    sampling_seconds: float = 0.0
    divergence: Divergence | None = None
    damaged: bool = False  # the checkpoint could not be used, and nothing was run


def checkpoint_path(folder: Path, name: str, draws: int) -> Path:
    return folder / f"{name}-{draws}.npz"


def save_prepared(path: Path, prepared: Prepared, ties: Ties, graph: Graph) -> None:
    save_records(path, ties=ties, graph=graph, **prepared._asdict())


def load_prepared(path: Path) -> Prepared:
    return Prepared(
        load_record(path, "model", Model),
        load_record(path, "moves", Moves),
        load_record(path, "rules", Constraints),
        load_record(path, "start", Start),
    )


def load_graph_for_fold(path: Path) -> Graph:
    """The observed graph without its flat list, which a fold replaces."""
    return load_record(path, "graph", Graph, arcs=np.zeros((0, 2), np.uint32))


def load_checkpoint(path: Path) -> tuple[Graph, Chain]:
    return load_record(path, "graph", Graph), load_record(path, "chain", Chain)


def run_segment(segment: Segment) -> SegmentResult:
    began = time.monotonic()
    runner = _restore(segment)
    if runner is None:
        return SegmentResult(0, np.empty(0), damaged=True)
    first_draw, last_draw = runner.draws, sum(leg.draws for leg in segment.legs)
    parts, divergence, seconds, proposals, rate = [], None, 0.0, 0, 100_000.0
    while runner.draws < last_draw and divergence is None:
        if runner.draws == segment.fork:
            runner.branch_off(segment.seed, segment.chain, segment.name)
        leg, _ = leg_at(segment.legs, runner.draws)
        before = time.perf_counter()
        rows, divergence = runner.advance(
            segment.legs, int(rate * _SECONDS_BETWEEN_REPORTS / leg.interval) + 1
        )
        seconds += time.perf_counter() - before
        proposals += len(rows) * leg.interval
        rate = proposals / seconds if proposals else rate
        parts.append(rows)
        if len(rows):
            news = {"name": segment.name, "draws": runner.draws, "rate": rate}
            report_progress(news | {"row": rows[-1].tolist()})
        if should_stop():
            return SegmentResult(first_draw, np.empty(0))
        if time.monotonic() - began >= segment.seconds:
            break
    if divergence is None:
        path = checkpoint_path(segment.folder, segment.name, runner.draws)
        save_records(path, **runner.checkpoint())
    rows = np.concatenate(parts) if parts else np.empty((0, Trace.width(len(runner.chain.terms))))
    return SegmentResult(first_draw, rows, seconds, divergence)


@contextmanager
def needed() -> Iterator[None]:
    try:
        yield
    except DamagedFileError as error:
        raise StorageError(
            f"A worker cannot read {error}. Every worker must see the run folder at this path; "
            "if they do, run the same command again to rebuild the file."
        ) from None


def _restore(segment: Segment) -> Runner | None:
    def observed() -> Graph:
        with needed():
            if segment.fold:
                return load_graph_for_fold(segment.prepared)
            return load_record(segment.prepared, "graph", Graph)

    with needed():
        prepared = load_prepared(segment.prepared)
    seed, checkpoint = segment.seed, segment.checkpoint
    try:
        if segment.fold:
            theta = segment.legs[0].theta
            return runner_on_fold(prepared, observed, seed, segment.fold, theta, checkpoint)
        if checkpoint is None:
            return Runner.fresh(prepared, segment.paper, observed, seed, segment.chain)
        return Runner(prepared, segment.paper, observed, *load_checkpoint(checkpoint))
    except DamagedFileError:
        return None
