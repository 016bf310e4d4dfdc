"""What the workers do beside sampling: summarise networks."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from ergm_kernels.counting.statistics import statistics, statistics_by_network
from ergm_kernels.graphs.constraints import are_unobserved
from ergm_kernels.graphs.folds import arcs_in
from ergm_kernels.graphs.free_pairs import keys_of
from ergm_kernels.graphs.graph import Graph, arcs_of, build_graph
from ergm_kernels.model import Model
from ergm_kernels.sampling.chain import Chain
from ergm_kernels.summaries.summarise import summarise_made
from pipeline.arrays import load_record
from pipeline.chains.checkpoints import Checkpoints
from pipeline.chains.runner import Runner
from pipeline.chains.schedule import FoldChain
from pipeline.files import DamagedFileError
from pipeline.preprocess.model.problem import Ties
from pipeline.preprocess.model.start import Start
from pipeline.reduce.folds.sizes import default_folds
from pipeline.store.records import RunRecord

# "values"[summary][bin], where a single number has the bin ""; "sampled"[summary], the bins that
# are estimates; and "dz". Of several networks, also some counts "by_network"[summary][network],
# and the model's "statistics"[network][term].
Found = dict[str, Any]
Arcs = Callable[[], np.ndarray]  # made when they are needed, and then freed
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
    fold: FoldChain | None  # the only pairs that are simulated
    fit_seed: int  # which drew the folds
    has_missing_ties: bool
    network_of: np.ndarray  # empty for one network
    has_past: bool  # its networks are waves, each given the one before

    @classmethod
    def of(
        cls, store: Checkpoints, run: RunRecord, result: Mapping[str, Any], start: Start, seed: int
    ) -> Self:
        """A fit that is not to the whole network is checked on its first fold."""
        assert run.observed  # there is a result
        n_folds = result["folds"] or default_folds(start)
        return cls(
            store,
            seed,
            run.network["nodes"],
            run.network["directed"],
            run.network["first_mode"],
            run.observed,
            FoldChain(n_folds, 0) if n_folds > 1 else None,
            result["seed"],
            start.unobserved > 0,
            np.array(store.shared("model", Model, mapped=True).networks),
            run.network.get("past", {}).get("given", 0) > 0,
        )

    def summarise_chain(self, name: str, runner: Runner) -> Found:
        arcs, dz = partial(self.as_seen, runner), runner.chain.terms["dz"]
        if self.has_missing_ties:
            dz = statistics(self._graph(arcs()), runner.model) - self.observed
        found = self.summarised(arcs, dz, f"{name}-{runner.draws}")
        if len(self.network_of):
            found["statistics"] = self.by_network(arcs(), runner.model)
        return found

    def as_seen(self, runner: Runner) -> np.ndarray:
        """Give a chain's arcs, less those in the pairs that were not observed."""
        arcs = arcs_in(graph := runner.graph)
        if self.has_missing_ties:
            return arcs[~are_unobserved(graph, runner.prepared.rules, arcs)]
        return arcs

    def by_network(self, arcs: np.ndarray, model: Model) -> list[list[float]]:
        # Rounded, since ties in rank must stay ties.
        return list(statistics_by_network(self._graph(arcs), model).round(7).tolist())

    def _graph(self, arcs: np.ndarray) -> Graph:
        return build_graph(self.nodes, arcs, self.directed, n_first_mode=self.n_first_mode)

    def summarised(self, arcs: Arcs, dz: np.ndarray, name: str) -> Found:
        found = self.of_structure(arcs, name) | {"dz": dz.tolist()}
        if self.has_past:
            for summary, counts in _turnover(self.store, arcs()).items():
                found["values"][summary], found["by_network"][summary] = {"": sum(counts)}, counts
        return found

    def of_structure(self, arcs: Arcs, name: str) -> Found:
        found = summarise_made(
            self.nodes,
            arcs,
            self.directed,
            self.n_first_mode,
            self.seed << 32 | zlib.crc32(name.encode()),
            fewest_sources=_FEWEST_SOURCES_ON_A_FOLD if self.fold else None,
            network_of=self.network_of,
        )
        values: dict[str, dict[str, float]] = {summary: {} for summary in found.distributions}
        for summary, key, value, *_ in found.rows():
            values.setdefault(summary, {})["" if key is None else str(key)] = value
        sampled = {summary: list(map(str, bins)) for summary, bins in found.sampled.items()}
        return {"values": values, "sampled": sampled, "by_network": found.by_network}


def _turnover(store: Checkpoints, arcs: np.ndarray) -> dict[str, list[int]]:
    """Count by wave the ties that are new and those that are not, but for any that are held."""
    ties = store.shared("ties", Ties, mapped=True)
    arcs = arcs[ties.free.holds(arcs, ties.roles)]
    is_old, waves = np.isin(keys_of(arcs), ties.earlier), ties.network_of[arcs[:, 0]]
    return {
        summary: np.bincount(waves[which], minlength=len(ties.network_names)).tolist()
        for summary, which in (("ties_formed", ~is_old), ("ties_persisting", is_old))
    }


def memory_of_task(network: dict[str, Any], n_terms: int) -> int:
    """The bytes for a chain and for the lists that the summaries build beside it."""
    return int(400_000_000 + 56 * network["edges"] + (200 + 8 * n_terms) * network["nodes"])


def summarise_observed(subject: Subject) -> Found:
    dz = np.zeros(len(subject.observed))
    return subject.summarised(lambda: subject.store.shared("ties", Ties).arcs, dz, "observed")


def observed_by_network(subject: Subject, theta: np.ndarray) -> list[list[float]]:
    model = subject.store.prepared().at(theta)[0]
    return subject.by_network(subject.store.shared("ties", Ties).arcs, model)


def summarise_checkpoint(subject: Subject, path: Path) -> Found | None:
    """Summarise a checkpoint's network, or return None if the file is damaged or gone."""
    try:
        graph, chain = load_record(path, "graph", Graph), load_record(path, "chain", Chain)
    except DamagedFileError:
        return None
    return subject.summarised(partial(arcs_of, graph), chain.terms["dz"], path.name)
