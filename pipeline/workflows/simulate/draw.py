"""Networks from a model: a chain that runs until its statistics are stationary, and then on."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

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
from ergm_kernels.sampling.chain import Chain, new_chain
from ergm_kernels.sampling.mixture import fitted_moves
from ergm_kernels.sampling.moves import Moves
from pipeline.arrays import load_record, save_records
from pipeline.chains.checkpoints import Checkpoint, Checkpoints
from pipeline.chains.runner import Runner
from pipeline.chains.schedule import Stage, sweep
from pipeline.chains.trace import Trace
from pipeline.cluster.task import should_stop
from pipeline.config.estimation import PaperSettings
from pipeline.errors import ClusterError, InputError, StorageError
from pipeline.files import DamagedFileError
from pipeline.preprocess.model.problem import Ties
from pipeline.preprocess.model.start import Prepared, Start
from pipeline.reduce.batch_means import batch_means
from pipeline.workflows.gof.mixing import thinning

_DRAWS_A_STAGE = 32
_GROWTH = 1.3
_LEAST_SWEEPS, _LEAST_PROPOSALS = 30, 1_500_000
_MOST_SWEEPS, _MOST_PROPOSALS = 2000, 100_000_000  # a chain gives up only after both
_LONGEST_STEP = 1_000_000  # proposals, since a chain cannot stop inside one
_PILOT_DRAWS, _PILOT_GROWTH, _SHORTEST_PILOT_STEP = 512, 4, 500
_SPACINGS_APART = 4  # of those that `gof` would choose: six autocorrelation times or more
_ARCS_SAMPLED = 2000


class Parameters(NamedTuple):
    theta: np.ndarray
    taper: np.ndarray
    max_arcs: int
    centre: np.ndarray = np.zeros(0)  # of the taper, if that is not the first graph's statistics


class Design(NamedTuple):
    model: Model
    rules: Constraints
    ties: Ties  # the first graph
    parameters: Parameters

    @property
    def n_nodes(self) -> int:
        """Those that may gain or lose a tie."""
        return int(np.count_nonzero(self.ties.roles))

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


class Lengths(NamedTuple):
    """Numbers of proposals that the user chose. The chain finds those that are None."""

    burn_in: int | None = None
    interval: int | None = None
    least: int = _LEAST_PROPOSALS  # of a burn-in that the chain finds


_OWN_CHOICE = Lengths()


class Drawn(NamedTuple):
    """A network, with the proposals made and accepted since its chain's previous one."""

    arcs: np.ndarray  # sorted
    statistics: np.ndarray
    proposals: int
    stationary: bool
    accepted: int


class ExplosionError(InputError):
    """The model fills the graph with arcs."""


class Place(NamedTuple):
    """What a checkpoint holds beside the graph, the chain's state and its moves."""

    origin: np.ndarray  # the statistics at which dz is 0
    rows: np.ndarray  # of the present stage so far
    before: np.ndarray  # dz in the stage before it
    probes: np.ndarray
    picker: str  # the state of the generator that samples arcs, as JSON
    length: float  # of the next stage of a burn-in that the chain chooses
    phase: str = "burn-in"
    draws: int = 0  # of the present stage
    step: int = 0  # the proposals in each
    sweep: int = 1
    proposals: int = 0
    sweeps: float = 0.0
    burn_in: int = 0  # 0 until it has ended
    stationary: bool = False
    pilot_step: int = 0  # of the latest pilot
    interval: int = 0  # 0 until it is known
    due: int = 0  # the proposals after which the next network is taken
    networks: int = 0
    proposals_before: int = 0  # at the latest network
    accepted_before: int = 0


class Simulator:
    """A chain that gives one network after another. Where it is saved changes none of them.

    Its burn-in runs in stages that grow until two in a row agree. If more networks are wanted, a
    pilot then measures how fast it forgets, unless that would cost more than another burn-in.
    """

    def __init__(
        self,
        design: Design,
        lengths: Lengths,
        graph: Graph,
        chain: Chain,
        moves: Moves,
        place: Place,
    ) -> None:
        self._design, self._lengths, self.place = design, lengths, place
        self._runner = self._runner_with(graph, chain, moves)

    @staticmethod
    def fresh(design: Design, lengths: Lengths, seed: int, *stream: int) -> "Simulator":
        model, parameters, graph = design.model, design.parameters, design.ties.graph()
        first, no_arcs = statistics(graph, model), np.zeros((0, 2), np.int32)
        origin = parameters.centre if len(parameters.centre) else first
        chain = new_chain(parameters.theta, random_state(seed, *stream))
        chain.terms["dz"] = first - origin
        picker = json.dumps(np.random.default_rng([seed, *stream]).bit_generator.state)
        no_rows, length = np.empty((0, Trace.width(len(first)))), max(8.0 * design.n_nodes, 1e5)
        place = Place(origin, no_rows, no_rows, no_arcs, picker, length)
        moves = fitted_moves(graph, model, no_arcs, design.rules)
        return Simulator(design, lengths, graph, chain, moves, place)

    @staticmethod
    def restored(
        design: Design, lengths: Lengths, store: Checkpoints, checkpoint: Checkpoint
    ) -> "Simulator":
        return Simulator(
            design,
            lengths,
            store.load(checkpoint, "graph", Graph),
            store.load(checkpoint, "chain", Chain),
            store.load(checkpoint, "moves", Moves),
            store.load(checkpoint, "place", Place),
        )

    def save(self, store: Checkpoints, checkpoint: Checkpoint) -> None:
        runner = self._runner
        store.save(checkpoint, **runner.checkpoint(), moves=runner.prepared.moves, place=self.place)

    @property
    def ties(self) -> int:
        return len(arcs_of(self._runner.graph))

    def recent_statistics(self) -> np.ndarray:
        """The statistics at each draw of the present stage."""
        return self.place.origin + self._trace().dz

    def run(self) -> Iterator[Drawn | None]:
        """Run without end. Yield each network, and None at other moments when it can be saved."""
        while True:
            if self._runner.draws == self.place.draws:
                self._begin_stage()
            stage = Stage.of("held", self.place.draws, self.place.step, tapered=True)
            for rows in self._runner.run([stage]):
                if self._runner.divergence:
                    raise ExplosionError(
                        f"The simulated network passed {self._design.parameters.max_arcs:,} ties: "
                        "these parameters fill the graph. Lower Arc or the triangle and star "
                        "parameters, or raise simulate.max_mean_degree if that is intended."
                    )
                place, made = self.place, len(rows) * stage.interval
                self.place = place._replace(
                    rows=np.concatenate([place.rows, rows]),
                    proposals=place.proposals + made,
                    sweeps=place.sweeps + made / place.sweep,
                )
                yield self._end_stage() if self._runner.draws == stage.draws else None

    def _begin_stage(self) -> None:
        place = self.place
        self._runner.chain.tally["draws"] = 0
        self.place = place._replace(rows=place.rows[:0], before=self._trace().dz)
        self._change(sweep=sweep(self.ties, at_least=self._design.n_nodes))
        if not place.burn_in:
            self._fit_moves()
            draws, step = self._stage_of_burn_in()
        elif not place.interval and (step := self._pilot_step()):
            self._change(phase="pilot", pilot_step=step, probes=self._sample_of_arcs())
            runner, draws = self._runner, _PILOT_DRAWS
            self._runner = self._runner_with(runner.graph, runner.chain, runner.prepared.moves)
        else:
            interval = place.interval or place.burn_in
            due = place.due if place.due > place.proposals else place.proposals + interval
            self._change(phase="sampling", interval=interval, due=due)
            draws, step = _stage_within(due - place.proposals)
        self._change(draws=draws, step=step)

    def _stage_of_burn_in(self) -> tuple[int, int]:
        if (given := self._lengths.burn_in) is None:
            return _stage_to_judge(1000 * (int(self.place.length / _DRAWS_A_STAGE / 1000) + 1))
        # Its second half is two stages, which are compared as in any other burn-in.
        draws, step = _stage_to_judge(given // (4 * _DRAWS_A_STAGE))
        left = given - 2 * draws * step - self.place.proposals
        return _stage_within(left) if left > 0 else (draws, step)

    def _pilot_step(self) -> int:
        """The step of the next pilot, or 0 if there is to be none."""
        place = self.place
        step = max(_PILOT_GROWTH * place.pilot_step, place.sweep, _SHORTEST_PILOT_STEP)
        return step if place.stationary and _PILOT_DRAWS * step <= place.burn_in else 0

    def _end_stage(self) -> Drawn | None:
        place, trace = self.place, self._trace()
        if place.phase == "pilot":
            found = thinning([trace], [False], _PILOT_DRAWS, _PILOT_DRAWS)
            apart = max(_SPACINGS_APART * found.spacing * place.step, _LEAST_SWEEPS * place.sweep)
            self._change(interval=min(apart, place.burn_in) if found.settled else 0)
            return None
        if not (place.proposals == place.due if place.burn_in else self._ends_burn_in()):
            return None
        accepted = int(self._runner.chain.tally["accepted"][0])
        self._change(
            networks=place.networks + 1, proposals_before=place.proposals, accepted_before=accepted
        )
        return Drawn(
            _sorted_arcs(self._runner.graph, self._design.ties),
            place.origin + trace.dz[-1],
            place.proposals - place.proposals_before,
            self.place.stationary,
            accepted - place.accepted_before,
        )

    def _ends_burn_in(self) -> bool:
        place, given, dz = self.place, self._lengths.burn_in, self._trace().dz
        least = max(_LEAST_SWEEPS * place.sweep, 0 if given else self._lengths.least)
        can_judge = place.proposals >= least and min(len(place.before), len(dz)) >= _DRAWS_A_STAGE
        stationary = can_judge and _agree(place.before, dz)
        most = max(_MOST_SWEEPS * place.sweep, _MOST_PROPOSALS)
        if not (place.proposals == given if given else stationary or place.proposals > most):
            self._change(length=max(place.length * _GROWTH, 4.0 * place.sweep))
            return False
        interval = self._lengths.interval or 0
        self._change(burn_in=place.proposals, stationary=stationary, interval=interval)
        return True

    def _fit_moves(self) -> None:
        design, runner = self._design, self._runner
        runner.graph = with_bits_if_useful(runner.graph)
        moves = fitted_moves(runner.graph, design.model, self._sample_of_arcs(), design.rules)
        self._runner = self._runner_with(runner.graph, runner.chain, moves)

    def _sample_of_arcs(self) -> np.ndarray:
        picker = np.random.default_rng(0)
        picker.bit_generator.state = json.loads(self.place.picker)
        arcs = sample_of_arcs(self._runner.graph, _ARCS_SAMPLED, picker)
        self._change(picker=json.dumps(picker.bit_generator.state))
        return arcs

    def _runner_with(self, graph: Graph, chain: Chain, moves: Moves) -> Runner:
        design, (theta, taper, most, _) = self._design, self._design.parameters
        # No term is estimated, so the rest of a start plays no part.
        none, nothing, ones = np.zeros(len(theta), bool), np.empty((0, 0)), np.ones(len(theta))
        start = Start(theta, none, ones, taper, nothing, nothing, self.place.probes, 1, -1)
        prepared = Prepared(design.model, moves, design.rules, start)
        return Runner(prepared, PaperSettings(), design.ties.graph, graph, chain, max_arcs=most)

    def _trace(self) -> Trace:
        return Trace(self.place.rows, len(self.place.origin))

    def _change(self, **parts: Any) -> None:
        self.place = self.place._replace(**parts)


def draw_network(design: Design, seed: int, *stream: int, lengths: Lengths = _OWN_CHOICE) -> Drawn:
    """Draw one network, by default after a burn-in of the chain's own choice."""
    moments = Simulator.fresh(design, lengths, seed, *stream).run()
    while not should_stop():
        if drawn := next(moments):
            return drawn
    raise ClusterError("The simulation was stopped.")


def _stage_within(proposals: int) -> tuple[int, int]:
    """The draws and the step of a stage that makes most of these proposals, and no more."""
    step = _whole_updates(min(proposals, _LONGEST_STEP))
    return (proposals // step, step)


def _stage_to_judge(step: int) -> tuple[int, int]:
    """The draws and the step of a stage of a burn-in. Too long a step is divided."""
    parts = step // _LONGEST_STEP + 1
    return _DRAWS_A_STAGE * parts, _whole_updates(step // parts)


def _whole_updates(step: int) -> int:
    """Round down to a step that `Stage.of` keeps as it is."""
    return step if step < 1000 else step - step % 1000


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
