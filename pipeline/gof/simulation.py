"""The driver's side of the simulation: its chains, and what each is to do next."""

import hashlib
import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pipeline.chains.plan import Leg
from pipeline.cluster import Cluster, Work
from pipeline.errors import ClusterError
from pipeline.files import PARTIAL, DamagedFileError, write_json
from pipeline.gof import mixing
from pipeline.gof.prediction import predict
from pipeline.gof.tasks import (
    Found,
    History,
    Stretch,
    Subject,
    advance,
    summarise_checkpoint,
    summarise_observed,
)
from pipeline.model.start import FORBIDDING
from pipeline.output.console import Messages
from pipeline.run.tracks import Clock
from pipeline.words import counted, rounded

_FROM_EMPTY, _ON_A_FOLD = 2, 4
# A step is a sweep, within these bounds: a task cannot stop inside one.
_SHORTEST_STEP, _LONGEST_STEP = 500, 500_000
_FIRST_SWEEPS, _FIRST_PROPOSALS = 32, 100_000
# The burn-in stops doubling at the largest of these and the length of the fit's own chains.
_MOST_SWEEPS, _MOST_PROPOSALS = 400, 5_000_000


@dataclass
class Once:
    """Work of a single task."""

    name: str
    task: Callable[[], Any] | None
    result: Any = None

    def next_task(self) -> Callable[[], Any] | None:
        return self.task

    def completed(self, result: Any) -> None:
        self.task, self.result = None, result


class SimulatedChain:
    def __init__(self, simulation: "Simulation", name: str, networks: int | None) -> None:
        """`networks` is its share of them; None for a chain from the empty graph."""
        self.name, self.networks, self._simulation = name, networks, simulation
        self.path = simulation.folder / f"{name}.npz"
        self.history = History.empty(len(simulation.subject.observed))
        with suppress(DamagedFileError):
            self.history = History.load(self.path)

    @property
    def wanted(self) -> range:
        return self._simulation.schedule.steps(self.networks or 0)

    @property
    def end(self) -> int:
        simulation = self._simulation
        return simulation.schedule.end(simulation.share if self.networks is None else self.networks)

    @property
    def exploded(self) -> bool:
        return self.history.exploded and len(self.history.rows) < self.end

    @property
    def is_finished(self) -> bool:
        has = all(step in self.history.networks for step in self.wanted)
        return self.exploded or (len(self.history.rows) >= self.end and has)

    def next_task(self) -> Callable[[], History] | None:
        simulation = self._simulation
        if self.is_finished or simulation.clock.is_up:
            return None
        leg = simulation.leg.model_copy(update={"draws": self.end})
        from_empty, seconds = self.networks is None, simulation.clock.seconds()
        stretch = Stretch(
            simulation.subject, self.name, from_empty, self.path, leg, self.wanted, seconds
        )
        return partial(advance, stretch)

    def completed(self, result: History) -> None:
        self.history = result


class Workers:
    """Runs work, and gives up on none of it: a lost chain could be one that exploded."""

    def __init__(self, cluster: Cluster, subject: Subject, n_arcs: int) -> None:
        self._cluster, self._subject = cluster, subject
        # A chain and, beside it, the lists that the summaries build.
        self._memory = 400_000_000 + 56 * n_arcs + (200 + 8 * len(subject.observed)) * subject.nodes

    def run(self, work: Sequence[Work], tick: Callable[[], None] | None = None) -> None:
        lost = self._cluster.run(work, task_memory=self._memory, more_to_come=True, tick=tick)
        if lost:
            lines = [f"  {name}: {why}" for name, why in lost.items()]
            raise ClusterError(
                "\n".join([f"{counted(len(lines), 'task')} kept failing:", *lines])
                + "\nSaved work is kept; the same command tries again."
            )

    def observed(self, path: Path) -> Found:
        """The observed network's summaries, which are kept in `path`."""
        with suppress(OSError, ValueError):
            return dict(json.loads(path.read_bytes()))
        work = Once("summarise-observed", partial(summarise_observed, self._subject))
        self.run([work])
        write_json(path, work.result)
        return dict(work.result)

    def prediction(self, theta: list[float]) -> dict[str, Any]:
        work = Once("predict-fold", partial(predict, self._subject, theta))
        self.run([work])
        return dict(work.result)

    def last_networks(self, checkpoints: Sequence[Path]) -> list[Found]:
        """The summaries of those that can be read."""
        work = [
            Once(f"summarise-{path.stem}", partial(summarise_checkpoint, self._subject, path))
            for path in checkpoints
        ]
        self.run(work)
        return [one.result for one in work if one.result]


class Simulation:
    """Making one reads what is stored, and changes nothing."""

    def __init__(
        self,
        root: Path,
        subject: Subject,
        result: Mapping[str, Any],
        n_arcs: int,
        networks: int,
        clock: Clock,
    ) -> None:
        """`n_arcs` counts those that may change."""
        self.subject, self.clock, self.asked = subject, clock, networks
        sweep = max(n_arcs, _SHORTEST_STEP)
        step = min(sweep, _LONGEST_STEP)
        blocks = math.ceil(step / 1000)
        self.leg = Leg(
            phase="held" if result["taper"] else "free",
            draws=0,
            block=step // blocks,
            blocks_per_draw=blocks,
            theta=[max(float(row["estimate"]), FORBIDDING) for row in result["estimates"]],
            tapered=bool(result["taper"]),
        )
        fitted = max((chain["proposals"] for chain in result["chains"]), default=0)
        self._first = max(_FIRST_SWEEPS * sweep, _FIRST_PROPOSALS) // step
        self._most = max(_MOST_SWEEPS * sweep, _MOST_PROPOSALS, fitted) // step

        count = _ON_A_FOLD if subject.fold else max(len(result["chains"]), 2)
        keys = [self.leg.theta, self.leg.tapered, step, count, subject.observed]
        identity = json.dumps(keys + list(subject.fold or ()))
        self.folder = (
            root / f"seed{subject.seed}-{hashlib.sha256(identity.encode()).hexdigest()[:8]}"
        )
        self.share = math.ceil(networks / count)
        self.from_observed = [
            SimulatedChain(self, f"observed{k + 1}", len(range(k, networks, count)))
            for k in range(count)
        ]
        empty = 0 if subject.fold else _FROM_EMPTY
        self.from_empty = [SimulatedChain(self, f"empty{k + 1}", None) for k in range(empty)]
        self.schedule = self._plan()

    @property
    def chains(self) -> list[SimulatedChain]:
        return [*self.from_observed, *self.from_empty]

    @property
    def cut_short(self) -> bool:
        return not all(chain.is_finished for chain in self.chains) or not (
            self.schedule.spacing or all(chain.exploded for chain in self.from_observed)
        )

    def drawn(self) -> list[tuple[SimulatedChain, int]]:
        """The networks so far, each as its chain and step. Chains that exploded give none."""
        return [
            (chain, step)
            for chain in self.from_observed
            for step in chain.wanted
            if step in chain.history.networks and not chain.exploded
        ]

    def run(self, workers: Workers, messages: Messages) -> None:
        for path in self.folder.glob(f"*{PARTIAL}"):
            path.unlink(missing_ok=True)
        began = time.monotonic()
        said = 0.0

        def say(always: bool = False) -> None:
            nonlocal said
            now = time.monotonic() - began
            if always or now > said + min(15 + now / 10, 600):
                said = now
                messages.say(f"[{now:5.0f} s] {self._progress()}")

        while self.cut_short and not self.clock.is_up:
            say(always=True)
            workers.run([chain for chain in self.chains if not chain.is_finished], say)
            self.schedule = self._plan()

    def _plan(self) -> mixing.Schedule:
        histories = [chain.history for chain in self.from_observed]
        rows, exploded = [h.rows for h in histories], [h.exploded for h in histories]
        return mixing.schedule(rows, exploded, self._first, self._most)

    def _progress(self) -> str:
        going = [chain for chain in self.chains if not chain.exploded]
        done = sum(min(len(chain.history.rows), chain.end) for chain in going) * self.leg.interval
        planned = sum(chain.end for chain in going) * self.leg.interval
        stage = (
            f"{len(self.drawn())} of {self.asked} networks" if self.schedule.spacing else "burn-in"
        )
        return f"{stage}: {rounded(done)} of {rounded(planned)} proposals"
