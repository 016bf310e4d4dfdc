"""A chain in memory: it turns stages into the kernels' settings, and samples."""

import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ergm_kernels.counting.statistics import statistics_by_removal
from ergm_kernels.counting.workspace import new_workspace
from ergm_kernels.graphs.folds import arcs_without_a_swap
from ergm_kernels.graphs.graph import Graph
from ergm_kernels.rng import random_state
from ergm_kernels.sampling import chain as kernels
from ergm_kernels.sampling.chain import Chain, Settings, new_chain
from ergm_kernels.sampling.sampler import THETA_LIMIT, sample
from pipeline.chains import paper
from pipeline.chains.schedule import Stage, TraceKind, stage_at
from pipeline.chains.trace import Trace
from pipeline.config.estimation import PaperSettings
from pipeline.preprocess.model.start import Prepared

_CONTROLLED = ("equilibrium", "response")
_SECONDS_AT_ONCE, _FIRST_RATE = 0.5, 100_000.0


class Divergence(NamedTuple):
    """Why a chain stopped for good, and the terms that were furthest off."""

    what: str
    terms: list[int]


def most_arcs(n_arcs: int) -> int:
    """A chain with more arcs than this has exploded. It bounds the chain's memory."""
    return n_arcs + min(4 * n_arcs, n_arcs // 4 + 2_000_000) + 2000


@dataclass
class Runner:
    kind: ClassVar[TraceKind] = "plain"  # of its rows

    prepared: Prepared
    paper: PaperSettings
    observed: Callable[[], Graph]  # builds a new graph of the observed network
    graph: Graph
    chain: Chain
    max_arcs: int | None = field(default=None, kw_only=True)  # in place of `most_arcs`
    n_outside: int = field(default=0, kw_only=True)  # listed arcs that are outside its fold

    @staticmethod
    def fresh(
        prepared: Prepared,
        paper: PaperSettings,
        observed: Callable[[], Graph],
        seed: int,
        chain: int,
    ) -> "Runner":
        state = new_chain(prepared.start.theta, random_state(seed, chain))
        state.terms["dz"] = state.terms["dz_before"] = prepared.start.first_dz
        return Runner(prepared, paper, observed, observed(), state)

    def __post_init__(self) -> None:
        self._work = new_workspace(len(self.graph.nodes), len(self.chain.terms))
        self.model = self.prepared.model  # with the decays of the latest stage
        self._n_still = self.n_outside + arcs_without_a_swap(self.graph, self.prepared.rules)
        self._n_still += (
            self.prepared.arcs_kept_by_offsets(self.graph) + self.prepared.start.n_forced
        )
        self._model_at: list[float] | None = None
        self._last_settings: tuple[Stage, Settings] | None = None
        self.divergence: Divergence | None = None
        self.seconds, self._proposals = 0.0, 0  # of sampling, since it was made

    @property
    def rate(self) -> float:
        """The number of proposals that it has made in a second."""
        return self._proposals / self.seconds if self._proposals else _FIRST_RATE

    @property
    def draws(self) -> int:
        return int(self.chain.tally["draws"][0])

    @property
    def width(self) -> int:
        return Trace.width(len(self.chain.terms), self.kind)

    def checkpoint(self) -> dict[str, Any]:
        """The records from which the chain can go on."""
        return {"graph": self.graph, "chain": self.chain}

    def take_own_stream(self, seed: int, chain: int, name: str) -> None:
        """Go on with the random stream of a side run."""
        self.chain.rng[:] = random_state(seed, chain, zlib.crc32(name.encode()))
        self.chain.tally["in_batch"] = 0

    def run(self, stages: list[Stage], pauses: Iterable[int] = ()) -> Iterator[np.ndarray]:
        """The rows to the end of the stages, or until it diverges: a moment's worth at a time.

        It also yields at the end of each stage, and at each draw in `pauses`, which ascend.
        """
        for stop in (*pauses, sum(stage.draws for stage in stages)):
            while self.draws < stop and not self.divergence:
                interval, began = stage_at(stages, self.draws)[0].interval, time.perf_counter()
                most = min(int(self.rate * _SECONDS_AT_ONCE / interval) + 1, stop - self.draws)
                rows, self.divergence = self.advance(stages, most)
                self.seconds += time.perf_counter() - began
                self._proposals += len(rows) * interval
                yield rows

    def advance(self, stages: list[Stage], most_draws: int) -> tuple[np.ndarray, Divergence | None]:
        """Sample on, to the end of the current stage at most. Returns the new rows."""
        stage, place = stage_at(stages, self.draws)
        if place == 0:
            self.begin(stage)
            if still := paper.begin(stage, self.chain, self.prepared, self.paper):
                stuck = Divergence("Algorithm S never changed a statistic", still)
                return np.empty((0, self.width)), stuck
        rows, status = self.sample(stage, min(most_draws, stage.draws - place))
        return rows, None if status == kernels.DONE else self._divergence(status)

    def sample(self, stage: Stage, draws: int) -> tuple[np.ndarray, int]:
        """Make some draws of a stage. Returns their rows, and the sampler's status."""
        _, moves, rules, start = self.prepared
        self._take_decays(stage)
        if not self._last_settings or self._last_settings[0] is not stage:
            self._last_settings = stage, self._settings(stage)
        settings = self._last_settings[1]
        self.graph, rows, status = sample(
            self.graph, self.model, moves, rules, self.chain, settings, self._work, draws
        )
        if len(start.curved) and stage.theta:
            rows[:, start.curved + 1] += np.array(stage.theta)[start.curved + 1]
        if self._n_still:
            trace = Trace(rows, len(start.theta))
            untouched = trace.extra("untouched")
            listed = trace.extra("arcs") - self.graph.header["fixed"][0]
            inside = np.maximum(listed - self._n_still, 1)
            untouched[:] = (np.rint(untouched * listed) - self._n_still) / inside
        return rows, status

    def _take_decays(self, stage: Stage) -> None:
        if stage.theta is not None and stage.theta != self._model_at:
            self.model, self._model_at = self.prepared.at(stage.theta)[0], stage.theta

    def begin(self, stage: Stage) -> None:
        terms, start = self.chain.terms, self.prepared.start
        if stage.restart:
            self.graph = self.observed()
            terms["dz"] = start.first_dz
        if stage.theta is not None:
            terms["theta"] = terms["centre"] = self.prepared.at(stage.theta)[1]
        if len(start.curved):  # another decay makes other statistics
            self._take_decays(stage)
            ours, observed = (
                statistics_by_removal(graph, self.model) for graph in (self.graph, self.observed())
            )
            terms["dz"] = ours - observed
        terms["taper"] = start.taper if stage.tapered else 0.0
        self.chain.tally["escaped"] = self.chain.tally["deleting"] = 0

    def _settings(self, stage: Stage) -> Settings:
        start = self.prepared.start
        terms = np.zeros(len(start.theta), kernels.TERM_SETTINGS)
        terms["estimated"], terms["scale"] = start.estimated, start.scale
        terms["goal"], terms["max_deviation"] = stage.goal or 0.0, np.inf
        if stage.max_deviation:
            terms["max_deviation"][start.estimated] = stage.max_deviation
        terms["rescue_taper"] = start.taper
        guess = np.zeros((len(terms), len(terms)))
        guess[np.ix_(start.estimated, start.estimated)] = start.information / (4 * start.sweep)
        n_fixed = int(self.graph.header["fixed"][0])
        settings = Settings(
            kernels.MIXTURE,
            kernels.CONTROLLER if stage.phase in _CONTROLLED else kernels.NO_UPDATE,
            stage.update_interval,
            stage.updates_per_draw,
            self.max_arcs or n_fixed + most_arcs(start.n_arcs),
            terms,
            start.probes,
            guess,
            n_fixed + (start.n_arcs + most_arcs(start.n_arcs)) / 2
            if stage.max_deviation
            else np.inf,
            stage.horizon,
        )
        return paper.settings_for(stage, settings, start.arc_term, self.paper)

    def _divergence(self, status: int) -> Divergence:
        terms, start = self.chain.terms, self.prepared.start
        if status == kernels.THETA_DIVERGED:
            wild = start.estimated & ~(abs(terms["theta"] * start.scale) <= THETA_LIMIT)
            return Divergence("θ became NaN or passed 1e10", np.flatnonzero(wild).tolist())
        distance = abs(terms["dz"]) * np.sqrt(start.taper)
        furthest = np.flatnonzero(distance >= 0.5 * distance.max()).tolist()
        now = int(self.graph.header["arcs"][0])
        # With no term for their number, the others only follow the ties up.
        is_counted = start.arc_term >= 0 or start.swaps
        return Divergence(f"the number of ties exploded, passing {now:,}", furthest * is_counted)


def compile_sampler(prepared: Prepared, graph: Graph) -> None:
    """Put the sampler in the disk cache, so that no worker compiles it. `graph` is not changed."""
    stage = Stage.of("free", draws=1, interval=1)
    Runner.fresh(prepared, PaperSettings(), lambda: graph, 0, 0).advance([stage], 0)
