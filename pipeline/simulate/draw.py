"""One network from a model: a chain that runs until its statistics are stationary."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ergm_kernels import chain as kernels
from ergm_kernels.constraints import Constraints
from ergm_kernels.graph import Graph, arcs_of, sample_of_arcs, sorted_arcs, with_bits_if_useful
from ergm_kernels.mixture import fitted_moves
from ergm_kernels.model import Model
from ergm_kernels.partners import new_workspace
from ergm_kernels.rng import random_state
from ergm_kernels.sampler import sample
from ergm_kernels.statistics import statistics
from pipeline.chains.trace import Trace
from pipeline.cluster.task import should_stop
from pipeline.errors import ClusterError, InputError, StorageError
from pipeline.files import DamagedFileError, load_record, save_records
from pipeline.inference.batch_means import batch_means
from pipeline.model.problem import Ties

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
    chain = kernels.new_chain(parameters.theta, random_state(seed, *stream))
    chain.terms["taper"] = parameters.taper
    work = new_workspace(n_nodes, n_terms)
    per_term = np.zeros(n_terms, kernels.TERM_SETTINGS)
    per_term["leash"] = np.inf
    no_probes = np.zeros((0, 2), np.int32)
    spent, length, before = 0, max(8.0 * n_nodes, 100_000), None
    while True:
        graph = with_bits_if_useful(graph)
        sweep = max(len(arcs_of(graph)), n_nodes)
        moves = fitted_moves(graph, model, sample_of_arcs(graph, 2000, rng), design.rules.loops)
        blocks = int(length / _DRAWS_A_STAGE / 1000) + 1
        settings = kernels.Settings(
            kernels.MIXTURE,
            kernels.NO_UPDATE,
            1000,
            blocks,
            parameters.max_arcs,
            per_term,
            no_probes,
            np.eye(n_terms),
        )
        rows = []
        for _ in range(_DRAWS_A_STAGE):
            graph, row, status = sample(graph, model, moves, design.rules, chain, settings, work, 1)
            if status != kernels.DONE:
                raise ExplosionError(
                    f"The simulated network passed {parameters.max_arcs:,} ties: these parameters "
                    "fill the graph. Lower Arc or the triangle and star parameters, or raise "
                    "simulate.max_mean_degree if that is intended."
                )
            if should_stop():
                raise ClusterError("The simulation was stopped.")
            rows.append(row[0])
        spent += 1000 * blocks * _DRAWS_A_STAGE
        dz = Trace(np.array(rows)).dz
        long_enough = spent >= max(_LEAST_SWEEPS * sweep, _LEAST_PROPOSALS)
        stationary = long_enough and before is not None and _agree(before, dz)
        if stationary or spent > max(_MOST_SWEEPS * sweep, _MOST_PROPOSALS):
            arcs, accepted = _sorted_arcs(graph, design.ties), int(chain.tally["accepted"][0])
            return Drawn(arcs, first + dz[-1], spent, stationary, accepted)
        before, length = dz, max(length * _GROWTH, 4.0 * sweep)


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
