"""The task that advances one chain of a simulation, and writes the networks that it passes."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.chains.checkpoints import Checkpoint, InFiles
from pipeline.cluster.task import should_stop
from pipeline.files import DamagedFileError, replacing
from pipeline.preprocess.model.problem import Ties
from pipeline.store.network_files import write_edge_list, write_pajek
from pipeline.store.simulation_state import ChainState
from pipeline.workflows.simulate.draw import Design, Drawn, ExplosionError, Lengths, Simulator


@dataclass(frozen=True)
class Reached:
    state: ChainState
    networks: dict[int, dict[str, Any]] = field(default_factory=dict)  # by number
    explosion: str = ""


@dataclass(frozen=True)
class Advance:
    """A chain's next few seconds. Its first network's number names its random stream."""

    store: InFiles  # whose prepared file is the design
    name: str
    seed: int
    lengths: Lengths
    suffix: str
    numbers: range  # of all the chain's networks, in their order
    may_be_extended: bool
    wanted: frozenset[int] = frozenset()
    state: ChainState = field(default_factory=ChainState)
    seconds: float = np.inf

    def path(self, number: int) -> Path:
        return self.store.folder / f"network-{number}.{self.suffix}"

    def __call__(self) -> Reached:
        began, design = time.monotonic(), Design.load(self.store.prepared_file)
        simulator, state, networks = self._simulator(design), self.state.model_copy(), {}
        moments = simulator.run()
        try:
            while not should_stop():
                if drawn := next(moments):
                    number = self.numbers[simulator.place.networks - 1]
                    if number == self.numbers[0]:
                        recent = simulator.recent_statistics()
                        state.mean, state.sd = recent.mean(0).tolist(), recent.std(0).tolist()
                    if number in self.wanted:
                        networks[number] = self._write(number, design.ties, drawn)
                if len(networks) == len(self.wanted) or time.monotonic() - began >= self.seconds:
                    break
        except ExplosionError as error:
            return Reached(self.state, networks, str(error))
        place = simulator.place
        state.phase, state.proposals, state.sweeps = place.phase, place.proposals, place.sweeps
        state.ties, state.networks = simulator.ties, place.networks
        state.is_saved = self.may_be_extended or len(networks) < len(self.wanted)
        if state.is_saved and not should_stop():
            simulator.save(self.store, Checkpoint(self.name, place.proposals))
        return Reached(state, networks)

    def _simulator(self, design: Design) -> Simulator:
        """Go on from the checkpoint, unless it is damaged or past a network that is wanted."""
        if self.state.is_saved and self.state.networks <= self.numbers.index(min(self.wanted)):
            checkpoint = Checkpoint(self.name, self.state.proposals)
            with suppress(DamagedFileError):
                return Simulator.restored(design, self.lengths, self.store, checkpoint)
        return Simulator.fresh(design, self.lengths, self.seed, self.numbers[0])

    def _write(self, number: int, ties: Ties, drawn: Drawn) -> dict[str, Any]:
        with replacing(self.path(number)) as file:
            if self.suffix == "net":
                ids = ties.ids.tolist()
                write_pajek(file, len(ids), ties.n_first_mode, ties.directed, drawn.arcs, ids)
            else:
                write_edge_list(file, ties, drawn.arcs)
        return {
            "statistics": drawn.statistics.round(9).tolist(),  # a running sum leaves dust on a zero
            "ties": len(drawn.arcs),
            "proposals": drawn.proposals,
            "accepted": drawn.accepted,
            "stationary": drawn.stationary,
        }
