"""What bounds the gain from scoring a batch of one chain's proposals on several threads."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import Row
from benchmarks.pokec import prepare, stand_in
from benchmarks.stand_in import POKEC_NODES
from ergm_kernels.graphs.graph import Graph, sample_of_arcs
from pipeline.chains.runner import Runner
from pipeline.chains.schedule import Stage
from pipeline.config.estimation import PaperSettings

_PROPOSALS, _TURNS = 200_000, 5
_BATCH, _BATCHES = 256, 80


def bounds(folder: Path) -> Iterator[Row]:
    problem, whole, _ = prepare(stand_in(folder, POKEC_NODES))
    model = whole.model
    no_walk = model._replace(pair_rows=model.pair_rows[:0], tie_rows=model.tie_rows[:0])
    runners = [
        Runner.fresh(prepared, PaperSettings(), problem.ties.graph, 1, 0)
        for prepared in (whole._replace(model=no_walk), whole)
    ]
    yield Row(f"conflicts in batches of {_BATCH}", 100 * _conflicts(runners[0].graph), unit="%")
    rest, total = np.median([list(map(_microseconds, runners)) for _ in range(_TURNS)], axis=0)
    yield Row("a proposal without its walk, and with it", rest, total, "µs")
    yield Row("the most that two threads gain by sharing the walks", 2 * total / (total + rest))


def _microseconds(runner: Runner) -> float:
    stage, began = Stage.of("free", draws=_TURNS, interval=_PROPOSALS), time.process_time()
    runner.advance([stage], 1)
    return 1e6 * (time.process_time() - began) / stage.interval


def _conflicts(graph: Graph) -> float:
    """The share of arcs whose walk reads a list that was changed, if every second is toggled."""
    arcs, nodes = sample_of_arcs(graph, _BATCH * _BATCHES, np.random.default_rng(1)), graph.nodes
    count = 0
    for batch in arcs.reshape(_BATCHES, _BATCH, 2).tolist():
        changed: set[int] = set()
        for place, ends in enumerate(batch):
            near = nodes[ends[nodes["count"][ends].argmin()]]
            neighbours = graph.pool[near["start"] :][: near["count"]] >> 2
            count += not changed.isdisjoint([*ends, *neighbours.tolist()])
            changed.update(ends * (place % 2))
    return count / len(arcs)
