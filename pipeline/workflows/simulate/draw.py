"""One network from a model: a chain that runs until its statistics are stationary."""

from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ergm_kernels.counting.statistics import statistics
from ergm_kernels.graphs.constraints import Constraints
from ergm_kernels.graphs.graph import (
    Graph,
    arcs_of,
    sample_of_arcs,
    sorted_arcs,
    with_bits_if_useful,
)
from ergm_kernels.model import Model
from ergm_kernels.rng import random_state
from ergm_kernels.sampling.chain import new_chain
from ergm_kernels.sampling.mixture import fitted_moves
from pipeline.arrays import load_record, save_records
from pipeline.chains.runner import Runner
from pipeline.chains.schedule import Stage, intervals, sweep
from pipeline.chains.trace import Trace
from pipeline.cluster.task import should_stop
from pipeline.config.estimation import PaperSettings
from pipeline.errors import ClusterError, InputError, StorageError
from pipeline.files import DamagedFileError
from pipeline.preprocess.model.problem import Ties
from pipeline.preprocess.model.start import Prepared, Start
from pipeline.reduce.batch_means import batch_means

_DRAWS_A_STAGE = 32
_GROWTH = 1.3
_LEAST_SWEEPS, _LEAST_PROPOSALS = 30, 1_500_000
_MOST_SWEEPS, _MOST_PROPOSALS = 2000, 100_000_000  # a chain gives up only after both


class Parameters(NamedTuple):
    theta: np.ndarray
    taper: np.ndarray  # about the statistics of the first graph
    max_arcs: int


class Design(NamedTuple):
    model: Model
    rules: Constraints
    ties: Ties  # the first graph
    parameters: Parameters

    def save(self, path: Path) -> None:
        save_records(path, **self._asdict())

    @staticmethod
    def load(path: Path) -> "Design":
        try:
            return Design(
                load_record(path, "model", Model),
                load_record(path, "rules", Constraints),
                load_record(path, "ties", Ties),
                load_record(path, "parameters", Parameters),
            )
        except DamagedFileError as error:
            raise StorageError(f"A worker cannot read {error}.") from None


class Drawn(NamedTuple):
    arcs: np.ndarray  # sorted
    statistics: np.ndarray
    proposals: int
    stationary: bool
    accepted: int


class ExplosionError(InputError):
    """The model fills the graph with arcs."""


def draw_network(design: Design, seed: int, *stream: int) -> Drawn:
    """Stages grow longer until two in a row agree. The network is the last graph."""
    model, parameters = design.model, design.parameters
    graph, rng = design.ties.graph(), np.random.default_rng([seed, *stream])
    n_nodes, n_terms = len(graph.nodes), len(parameters.theta)
    first = statistics(graph, model)
    # No term is estimated, so the rest of a start plays no part.
    none, no_probes = np.zeros(n_terms, bool), np.zeros((0, 2), np.int32)
    nothing, ones = np.empty((0, 0)), np.ones(n_terms)
    start = Start(
        parameters.theta, none, ones, parameters.taper, nothing, nothing, no_probes, 1, -1
    )
    chain = new_chain(parameters.theta, random_state(seed, *stream))
    stages: list[Stage] = []
    length, before = max(8.0 * n_nodes, 100_000), None
    while True:
        graph = with_bits_if_useful(graph)
        one_sweep = sweep(len(arcs_of(graph)), at_least=n_nodes)
        moves = fitted_moves(graph, model, sample_of_arcs(graph, 2000, rng), design.rules)
        interval = 1000 * (int(length / _DRAWS_A_STAGE / 1000) + 1)
        stages.append(Stage.of("held", _DRAWS_A_STAGE, interval, tapered=True))
        prepared, most = Prepared(model, moves, design.rules, start), parameters.max_arcs
        runner = Runner(prepared, PaperSettings(), design.ties.graph, graph, chain, max_arcs=most)
        del graph  # the sampler may replace it
        rows = list(takewhile(lambda _: not should_stop(), runner.run(stages)))
        if runner.divergence:
            raise ExplosionError(
                f"The simulated network passed {most:,} ties: these parameters fill the graph. "
                "Lower Arc or the triangle and star parameters, or raise "
                "simulate.max_mean_degree if that is intended."
            )
        if should_stop():
            raise ClusterError("The simulation was stopped.")
        graph, dz, spent = (
            runner.graph,
            Trace(np.concatenate(rows), len(chain.terms)).dz,
            sum(intervals(stages)),
        )
        long_enough = spent >= max(_LEAST_SWEEPS * one_sweep, _LEAST_PROPOSALS)
        stationary = long_enough and before is not None and _agree(before, dz)
        if stationary or spent > max(_MOST_SWEEPS * one_sweep, _MOST_PROPOSALS):
            arcs, accepted = _sorted_arcs(graph, design.ties), int(chain.tally["accepted"][0])
            return Drawn(arcs, first + dz[-1], spent, stationary, accepted)
        before, length = dz, max(length * _GROWTH, 4.0 * one_sweep)


def _agree(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether two stages' means are as close as two draws from one distribution would be.

    The spread is measured about each stage's own trend, so a chain still on its way fails.
    """
    spread = np.zeros(before.shape[1])
    for stage in (before, after):
        time = np.linspace(-1, 1, len(stage))
        slope, level = np.polyfit(time, stage, 1)
        spread += ((stage - level - slope * time[:, None]) ** 2).mean(axis=0) / 2
    halves = batch_means(after[None], 2)[0]
    gaps = np.maximum(abs(after.mean(axis=0) - before.mean(axis=0)), abs(halves[1] - halves[0]))
    return bool((gaps <= 2 * np.sqrt(spread) + 1e-9 * abs(after).max(axis=0)).all())


def _sorted_arcs(graph: Graph, ties: Ties) -> np.ndarray:
    return sorted_arcs(arcs_of(graph) if ties.directed else np.sort(arcs_of(graph), axis=1))
