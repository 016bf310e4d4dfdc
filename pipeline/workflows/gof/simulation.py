"""The rounds of `gof`: chains at the fitted θ, whose networks are summarised as they come."""

import hashlib
import json
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.chains.checkpoints import Checkpoint
from pipeline.chains.schedule import Schedule, SideRun, Stage, sweep
from pipeline.chains.segment import Fork, Segment
from pipeline.chains.trace import Trace
from pipeline.cluster.work import Executor, Once, Task
from pipeline.errors import StorageError
from pipeline.preprocess.formula.remedies import remedy
from pipeline.preprocess.model.start import Start
from pipeline.reduce.settling import Limits
from pipeline.store.folder import RunFolder
from pipeline.store.records import RunRecord
from pipeline.store.result import theta_of
from pipeline.store.state import RunState
from pipeline.store.stores import FolderStore
from pipeline.words import rounded
from pipeline.workflows.chain import Clock
from pipeline.workflows.gof import mixing
from pipeline.workflows.gof.tasks import Found, Subject, memory_of_task, summarise_checkpoint
from pipeline.workflows.reporter import Reporter
from pipeline.workflows.rounds import Rounds

_FROM_EMPTY, _ON_A_FOLD = 2, 4
_LONGEST_STEP = 500_000  # a step is a sweep up to this, since a task cannot stop inside one
_FIRST_SWEEPS, _FIRST_PROPOSALS = 32, 100_000
# The burn-in stops doubling at the largest of these and the length of the fit's own chains.
_MOST_SWEEPS, _MOST_PROPOSALS = 400, 5_000_000


@dataclass(frozen=True)
class SimulatedChain:
    simulation: "Simulation"
    name: str
    networks: int | None  # its share of them; None for a chain from the empty graph

    @property
    def rows(self) -> np.ndarray:
        return self.simulation.state.rows(self.name)

    @property
    def trace(self) -> Trace:
        return Trace(self.rows, len(self.simulation.state.labels))

    @property
    def summaries(self) -> dict[int, Found]:
        return self.simulation.state.progress(self.name).summaries

    @property
    def wanted(self) -> range:
        return self.simulation.thinning.steps(self.networks or 0)

    @property
    def end(self) -> int:
        simulation = self.simulation
        return simulation.thinning.end(simulation.share if self.networks is None else self.networks)

    @property
    def has_diverged(self) -> bool:
        return bool(self.simulation.state.progress(self.name).diverged)

    @property
    def exploded(self) -> bool:
        return self.has_diverged and len(self.rows) < self.end


class Simulation(Rounds):
    def __init__(
        self,
        run: RunFolder,
        record: RunRecord,
        subject: Subject,
        result: Mapping[str, Any],
        start: Start,
        networks: int,
        *,
        kept: Path,
        from_empty: bool,
        executor: Executor,
        clock: Clock,
        reporter: Reporter,
        identity: Mapping[str, Any],
        limits: Limits = mixing.LIMITS,
    ) -> None:
        self.subject, self.asked, self.kept, self._limits = subject, networks, kept, limits
        start = start.on_folds(subject.fold.n_folds) if subject.fold else start
        self.remedy = remedy(record.labels, start.weighted_forms)
        length = sweep(start.sweep, at_least=500)
        step = min(length, _LONGEST_STEP)
        self.stage = Stage.of(
            "held" if result["taper"] else "free",
            draws=0,
            interval=step,
            theta=theta_of(result).tolist(),
            tapered=bool(result["taper"]),
        )
        fitted = max((chain["proposals"] for chain in result["chains"]), default=0)
        self._first = max(_FIRST_SWEEPS * length, _FIRST_PROPOSALS) // step
        self._most = max(_MOST_SWEEPS * length, _MOST_PROPOSALS, fitted) // step

        count = _ON_A_FOLD if subject.fold else max(len(result["chains"]), 2)
        keys = [self.stage.theta, self.stage.tapered, step, count, subject.observed]
        text = json.dumps([*keys, *(subject.fold or ()), *identity.items()])
        digest = hashlib.sha256(text.encode()).hexdigest()
        self.own = RunFolder(kept / f"seed{subject.seed}-{digest[:8]}")
        self._store = FolderStore(self.own, record, of=run)
        memory = memory_of_task(record.network, len(record.labels))
        super().__init__(self._read_state(record), executor, memory, clock, reporter)

        self.share = math.ceil(networks / count)
        self.from_observed = [
            SimulatedChain(self, f"observed{k + 1}", len(range(k, networks, count)))
            for k in range(count)
        ]
        empty = _FROM_EMPTY if from_empty and not (subject.fold or start.swaps) else 0
        self.from_empty = [SimulatedChain(self, f"empty{k + 1}", None) for k in range(empty)]
        self._chains = {chain.name: chain for chain in self.from_observed + self.from_empty}
        self._began, self._next_word = time.monotonic(), math.inf

    @property
    def cut_short(self) -> bool:
        return bool(self.state.unfinished())

    def simulate(self) -> None:
        self.follow(self.reduction()())
        if not self.run():
            self.follow(self.reduction()())

    def drawn(self) -> list[tuple[SimulatedChain, int]]:
        """The networks so far, each as its chain and step. Chains that exploded give none."""
        return [
            (chain, step)
            for chain in self.from_observed
            for step in chain.wanted
            if step in chain.summaries and not chain.exploded
        ]

    def latest_checkpoint(self, chain: SimulatedChain) -> Path:
        return self._store.checkpoints.path(Checkpoint(chain.name, len(chain.rows)))

    def once(self, name: str, task: Task, kept: Path | None = None) -> Any:
        self.execute([work := Once(name, task, kept=kept)])
        return work.result

    def summaries_of(self, checkpoints: Sequence[Path]) -> list[Found]:
        """Summarise the networks in those checkpoints that can be read."""
        task = partial(partial, summarise_checkpoint, self.subject)
        work = [Once(f"summarise-{path.stem}", task(path)) for path in checkpoints]
        self.execute(work)
        return [one.result for one in work if one.result]

    def segment(self, name: str) -> Segment:
        subject, chain = self.subject, self._chains[name]
        return Segment(
            name,
            0,
            subject.fit_seed,
            self.state.schedule.stages_of(name),
            self._store.checkpoints,
            fork=Fork(0, subject.seed, f"gof {name}"),
            fold=subject.fold,
            from_empty=subject.observed if chain.networks is None else None,
            summarised=chain.wanted,
            summarise=partial(subject.summarise_chain, name),
        )

    def reduction(self) -> Task:
        traces = [chain.trace for chain in self.from_observed]
        diverged = [chain.has_diverged for chain in self.from_observed]
        return partial(mixing.thinning, traces, diverged, self._first, self._most, self._limits)

    def follow(self, reduced: mixing.Thinning) -> bool:
        self.thinning, side_runs = reduced, {}
        for name, chain in self._chains.items():
            stage = self.stage.model_copy(update={"draws": chain.end})
            side_runs[name] = SideRun(chain=0, fork=0, stage=stage)
            passed = (step for step in chain.wanted if step <= len(chain.rows))
            if not chain.exploded and not all(step in chain.summaries for step in passed):
                self.state.forget(name)  # it ran under another thinning
        self.state.follow(Schedule(side_runs=side_runs))
        self._next_word = 0.0 if self.cut_short and not self.clock.is_up() else math.inf
        return self.cut_short

    def tick(self) -> None:
        super().tick()
        if (now := time.monotonic() - self._began) >= self._next_word:
            self._next_word = now + min(15 + now / 10, 600)
            self.reporter.say(f"[{now:5.0f} s] {self._progress()}")

    def _read_state(self, record: RunRecord) -> RunState:
        try:
            return RunState(self._store, record.labels)
        except StorageError:  # only simulations are lost
            (self.own.root / "state.json").unlink()
            return RunState(self._store, record.labels)

    def _progress(self) -> str:
        going = [chain for chain in self._chains.values() if not chain.exploded]
        done = sum(min(len(chain.rows), chain.end) for chain in going) * self.stage.interval
        planned = sum(chain.end for chain in going) * self.stage.interval
        what = (
            f"{len(self.drawn())} of {self.asked} networks" if self.thinning.spacing else "burn-in"
        )
        return f"{what}: {rounded(done)} of {rounded(planned)} proposals"
