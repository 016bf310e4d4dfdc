"""What the workers do beside sampling: summarise networks."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ergm_kernels.counting.statistics import statistics
from ergm_kernels.graphs.constraints import are_unobserved
from ergm_kernels.graphs.folds import arcs_in
from ergm_kernels.graphs.graph import Graph, arcs_of, build_graph
from ergm_kernels.sampling.chain import Chain
from ergm_kernels.summaries.summarise import summarise_made
from pipeline.arrays import load_record
from pipeline.chains.checkpoints import Checkpoints
from pipeline.chains.runner import Runner
from pipeline.chains.schedule import FoldChain
from pipeline.files import DamagedFileError
from pipeline.preprocess.model.problem import Ties

# "values"[summary][bin], where a single number has the bin ""; "sampled"[summary], the bins that
# are estimates; and "dz".
Found = dict[str, Any]
# Of searches for geodesics. Even 1,024 would not show what one fold of a large network changes.
_FEWEST_SOURCES_ON_A_FOLD = 64


@dataclass(frozen=True)
class Subject:
    """The fitted model, and the network that it is of."""

    store: Checkpoints  # for its prepared network
    seed: int
    nodes: int
    directed: bool
    n_first_mode: int
    observed: list[float]
    fold: FoldChain | None = None  # the only pairs that are simulated
    fit_seed: int = 0  # which drew the folds
    has_missing_ties: bool = False

    def summarise_chain(self, name: str, runner: Runner) -> Found:
        graph, dz, rules = runner.graph, runner.chain.terms["dz"], runner.prepared.rules
        name = f"{name}-{runner.draws}"
        if not self.has_missing_ties:
            return self.summarised(partial(arcs_in, graph), dz, name)
        # It is seen as the observed network was.
        arcs = arcs_of(graph)[~are_unobserved(graph, rules, arcs_of(graph))]
        seen = build_graph(self.nodes, arcs, self.directed, n_first_mode=self.n_first_mode)
        return self.summarised(lambda: arcs, statistics(seen, runner.model) - self.observed, name)

    def summarised(self, arcs: Callable[[], np.ndarray], dz: np.ndarray, name: str) -> Found:
        found = summarise_made(
            self.nodes,
            arcs,
            self.directed,
            self.n_first_mode,
            self.seed << 32 | zlib.crc32(name.encode()),
            fewest_sources=_FEWEST_SOURCES_ON_A_FOLD if self.fold else None,
        )
        values: dict[str, dict[str, float]] = {summary: {} for summary in found.distributions}
        for summary, key, value, *_ in found.rows():
            values.setdefault(summary, {})["" if key is None else str(key)] = value
        sampled = {summary: list(map(str, bins)) for summary, bins in found.sampled.items()}
        return {"values": values, "sampled": sampled, "dz": dz.tolist()}


def memory_of_task(network: dict[str, Any], n_terms: int) -> int:
    """The bytes for a chain and for the lists that the summaries build beside it."""
    return int(400_000_000 + 56 * network["edges"] + (200 + 8 * n_terms) * network["nodes"])


def summarise_observed(subject: Subject) -> Found:
    dz = np.zeros(len(subject.observed))
    return subject.summarised(lambda: subject.store.shared("ties", Ties).arcs, dz, "observed")


def summarise_checkpoint(subject: Subject, path: Path) -> Found | None:
    """Summarise a checkpoint's network, or return None if the file is damaged or gone."""
    try:
        graph, chain = load_record(path, "graph", Graph), load_record(path, "chain", Chain)
    except DamagedFileError:
        return None
    return subject.summarised(partial(arcs_of, graph), chain.terms["dz"], path.name)
