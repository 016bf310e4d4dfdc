"""What the workers do beside sampling: summarise networks."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ergm_kernels.chain import Chain
from ergm_kernels.constraints import are_unobserved
from ergm_kernels.folds import fold_of
from ergm_kernels.graph import Graph, arcs_of, build_graph
from ergm_kernels.statistics import statistics
from ergm_kernels.summaries import summarise
from pipeline.chains.checkpoints import Checkpoints
from pipeline.chains.runner import Runner
from pipeline.chains.schedule import FoldChain
from pipeline.files import DamagedFileError, load_record
from pipeline.preprocess.model.problem import Ties

# "values"[summary][bin], where a single number has the bin ""; "sampled"[summary], the bins that
# are estimates; and "dz".
Found = dict[str, Any]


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

    @cached_property
    def _arcs_outside_fold(self) -> np.ndarray:
        """Those that a chain's flat list lacks."""
        assert self.fold
        arcs = self.store.shared("ties", Ties).arcs
        return arcs[~fold_of(self.nodes, self.fit_seed, *self.fold).holds(arcs)]

    def summarise_chain(self, name: str, runner: Runner) -> Found:
        arcs, dz, rules = arcs_of(runner.graph), runner.chain.terms["dz"], runner.prepared.rules
        if self.fold and not rules.restricted:
            arcs = np.r_[self._arcs_outside_fold, arcs]
        if self.has_missing_ties:  # it is seen as the observed network was
            arcs = arcs[~are_unobserved(runner.graph, rules, arcs)]
            seen = build_graph(self.nodes, arcs, self.directed, n_first_mode=self.n_first_mode)
            dz = statistics(seen, runner.model) - self.observed
        return self.summarised(arcs, dz, f"{name}-{runner.draws}")

    def summarised(self, arcs: np.ndarray, dz: np.ndarray, name: str) -> Found:
        found = summarise(
            self.nodes,
            arcs,
            directed=self.directed,
            n_first_mode=self.n_first_mode,
            seed=self.seed << 32 | zlib.crc32(name.encode()),
        )
        values: dict[str, dict[str, float]] = {summary: {} for summary in found.distributions}
        for summary, key, value, *_ in found.rows():
            values.setdefault(summary, {})["" if key is None else str(key)] = value
        sampled = {summary: list(map(str, bins)) for summary, bins in found.sampled.items()}
        return {"values": values, "sampled": sampled, "dz": dz.tolist()}


def memory_of_task(network: dict[str, Any], n_terms: int) -> int:
    """A chain and, beside it, the lists that the summaries build."""
    return int(400_000_000 + 56 * network["edges"] + (200 + 8 * n_terms) * network["nodes"])


def summarise_observed(subject: Subject) -> Found:
    arcs = subject.store.shared("ties", Ties).arcs
    return subject.summarised(arcs, np.zeros(len(subject.observed)), "observed")


def summarise_checkpoint(subject: Subject, path: Path) -> Found | None:
    """None if the file is damaged or gone."""
    try:
        graph, chain = load_record(path, "graph", Graph), load_record(path, "chain", Chain)
    except DamagedFileError:
        return None
    return subject.summarised(arcs_of(graph), chain.terms["dz"], path.name)
