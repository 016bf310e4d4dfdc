"""What the workers do: advance a chain at the fitted θ, and summarise networks.

A chain has one file, replaced whole, with its graph, its random state and all that it has found.
Any version of that file is a true prefix of the chain, so there is no other state to keep in step.
"""

import json
import time
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ergm_kernels.folds import fold_of
from ergm_kernels.graph import IN, OUT, arcs_of
from ergm_kernels.statistics import statistics
from ergm_kernels.summaries import summarise
from pipeline.chains.on_fold import runner_on_fold
from pipeline.chains.plan import FoldChain, Leg
from pipeline.chains.runner import Prepared, Runner
from pipeline.chains.segment import load_checkpoint, load_graph_for_fold, load_prepared, needed
from pipeline.chains.trace import Trace
from pipeline.cluster.task import should_stop
from pipeline.config.estimation import PaperSettings
from pipeline.errors import StorageError
from pipeline.files import DamagedFileError, load_record, save_records
from pipeline.model.problem import Ties

# "values"[summary][bin], where a single number has the bin ""; "sampled"[summary], the bins that
# are estimates; and "dz".
Found = dict[str, Any]
_PROPOSALS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Subject:
    """The fitted model, and the network that it is of."""

    prepared: Path
    seed: int
    nodes: int
    directed: bool
    n_first_mode: int
    observed: list[float]
    fold: FoldChain | None = None  # the only pairs that are simulated
    fit_seed: int = 0  # which drew the folds

    def load(self) -> tuple[Prepared, Ties]:
        try:
            return load_prepared(self.prepared), load_record(self.prepared, "ties", Ties)
        except DamagedFileError as error:
            raise StorageError(
                f"Cannot read {error}. Every worker must see the run folder at this path; if they "
                "do, the command `run` rebuilds the file."
            ) from None

    def arcs_outside_fold(self) -> np.ndarray:
        """Those that a chain's flat list lacks."""
        if self.fold is None:
            return np.empty((0, 2), np.int32)
        arcs = self.load()[1].arcs
        return arcs[~fold_of(self.nodes, self.fit_seed, *self.fold).holds(arcs)]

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


class _Stored(NamedTuple):
    rows: np.ndarray
    networks: np.ndarray  # the bytes of JSON
    exploded: bool


@dataclass
class History:
    rows: np.ndarray  # a trace row for each step
    networks: dict[int, Found] = field(default_factory=dict)  # by the steps made before each
    exploded: bool = False

    @staticmethod
    def empty(n_terms: int) -> "History":
        return History(np.empty((0, Trace.width(n_terms))))

    @staticmethod
    def load(path: Path) -> "History":
        rows, networks, exploded = load_record(path, "history", _Stored)
        by_step = {int(step): found for step, found in json.loads(networks.tobytes()).items()}
        return History(rows, by_step, exploded)

    def stored(self) -> _Stored:
        text = json.dumps(self.networks).encode()
        return _Stored(self.rows, np.frombuffer(text, np.uint8), self.exploded)


@dataclass(frozen=True)
class Stretch:
    subject: Subject
    name: str
    from_empty: bool
    path: Path
    leg: Leg  # its draws are the steps to reach
    wanted: range  # the steps after which the network is summarised
    seconds: float


def advance(stretch: Stretch) -> History:
    began, subject, leg = time.monotonic(), stretch.subject, stretch.leg
    runner, history = _restore(stretch)
    parts, outside = [history.rows], subject.arcs_outside_fold()
    while runner.draws < leg.draws and not history.exploded:
        stop = next((step for step in stretch.wanted if step > runner.draws), leg.draws)
        steps = min(stop - runner.draws, _PROPOSALS_AT_ONCE // leg.interval + 1)
        rows, divergence = runner.advance([leg], steps)
        parts.append(rows)
        history.exploded = divergence is not None
        if runner.draws in stretch.wanted and not history.exploded:
            arcs = np.r_[outside, arcs_of(runner.graph)] if subject.fold else arcs_of(runner.graph)
            history.networks[runner.draws] = subject.summarised(
                arcs, runner.chain.terms["dz"], f"{stretch.name}-{runner.draws}"
            )
        if should_stop():
            return history
        if time.monotonic() - began >= stretch.seconds:
            break
    history.rows = np.concatenate(parts)
    save_records(stretch.path, **runner.checkpoint(), history=history.stored())
    return history


def summarise_observed(subject: Subject) -> Found:
    return subject.summarised(subject.load()[1].arcs, np.zeros(len(subject.observed)), "observed")


def summarise_checkpoint(subject: Subject, path: Path) -> Found | None:
    """None if the file is damaged or gone."""
    try:
        graph, chain = load_checkpoint(path)
    except DamagedFileError:
        return None
    return subject.summarised(arcs_of(graph), chain.terms["dz"], path.name)


def emptied(ties: Ties, snowball: bool) -> Ties:
    """The fewest arcs that the constraints allow."""
    senders, receivers = ties.arcs.T
    kept = (ties.roles[senders] & OUT == 0) | (ties.roles[receivers] & IN == 0)
    if snowball:  # each node needs a tie with the wave before its own
        gap = ties.waves[senders] - ties.waves[receivers]
        across = np.flatnonzero(gap)
        later = np.where(gap > 0, senders, receivers)[across]
        kept[across[np.unique(later, return_index=True)[1]]] = True
    return ties._replace(arcs=ties.arcs[kept])


def _restore(stretch: Stretch) -> tuple[Runner, History]:
    """From the chain's file; or from its beginning, if that is missing or of no use."""
    subject, paper = stretch.subject, PaperSettings()
    try:
        history = History.load(stretch.path)
        if all(step in history.networks for step in stretch.wanted if step <= len(history.rows)):
            if subject.fold:
                return _on_fold(stretch, stretch.path), history
            prepared = load_prepared(subject.prepared)
            graph, chain = load_checkpoint(stretch.path)
            return Runner(prepared, paper, lambda: subject.load()[1].graph(), graph, chain), history
    except DamagedFileError:
        pass
    if subject.fold:
        runner = _on_fold(stretch, None)
    else:
        prepared, ties = subject.load()
        first = emptied(ties, prepared.rules.snowball) if stretch.from_empty else ties
        runner = Runner.fresh(prepared, paper, first.graph, subject.seed, 0)
        runner.observed = lambda: subject.load()[1].graph()  # and the arcs need not stay in memory
    runner.branch_off(subject.seed, 0, f"gof {stretch.name}")
    if stretch.from_empty:
        runner.chain.terms["dz"] = statistics(runner.graph, prepared.model) - subject.observed
    return runner, History.empty(len(subject.observed))


def _on_fold(stretch: Stretch, checkpoint: Path | None) -> Runner:
    subject, theta = stretch.subject, stretch.leg.theta
    assert subject.fold
    with needed():
        prepared, graph = load_prepared(subject.prepared), load_graph_for_fold(subject.prepared)
    # No leg here starts again, so the graph is asked for once.
    return runner_on_fold(
        prepared, lambda: graph, subject.fit_seed, subject.fold, theta, checkpoint
    )
