"""A simulation's chains, as the driver sees them: what each still owes, and what it brought."""

import json
import shutil
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from pipeline.chains.checkpoints import Checkpoint, InFiles
from pipeline.cluster.cluster import Cluster
from pipeline.cluster.work import Unbroken
from pipeline.config.simulate import SimulateSettings
from pipeline.files import opened, write_json
from pipeline.store.heartbeat import Heartbeat
from pipeline.store.simulation_state import (
    ChainState,
    SimulationState,
    read_simulation,
    write_simulation,
)
from pipeline.words import counted
from pipeline.workflows.chain import Clock
from pipeline.workflows.simulate.batch import Batch
from pipeline.workflows.simulate.draw import Lengths
from pipeline.workflows.simulate.task import Advance, Reached

# A small network's burn-in is far longer than its memory, so its chains each give many networks.
_MOST_NODES_TO_SHARE, _SHARED_CHAINS = 1000, 8


def chain_count(settings: SimulateSettings, n_nodes: int) -> int | None:
    """The number of chains among which the networks are dealt; None gives each its own."""
    if settings.chains or settings.interval:
        return settings.chains or 1
    return _SHARED_CHAINS if n_nodes <= _MOST_NODES_TO_SHARE and not settings.burn_in else None


class Chains:
    """Network k is from chain k modulo their number, so asking for more changes none."""

    def __init__(
        self,
        batch: Batch,
        store: InFiles,
        settings: SimulateSettings,
        n_nodes: int,
        seed: int,
        clock: Clock,
        reason_to_stop: Callable[[ChainState], str],
    ) -> None:
        self._batch, self._store, self._reason_to_stop = batch, store, reason_to_stop
        self._suffix = "net" if settings.format == "pajek" else "csv"
        self.clock, self.explosion, self._latest = clock, "", ""
        self.networks = {
            number: kept
            for number in range(1, settings.networks + 1)
            if (kept := self._kept(number))
        }
        earlier = read_simulation(batch.folder.root) or SimulationState()
        self.state = SimulationState(asked=settings.networks, chains=earlier.chains)
        count, self.work = chain_count(settings, n_nodes), []
        lengths, stride = Lengths(settings.burn_in, settings.interval), count or settings.networks
        for first in range(1, min(stride, settings.networks) + 1):
            name, numbers = f"chain{first}", range(first, settings.networks + 1, stride)
            task = Advance(store, name, seed, lengths, self._suffix, numbers, count is not None)
            self.work.append(_Chain(self, task, frozenset(numbers).difference(self.networks)))
            state = self.state.chains.setdefault(name, ChainState())
            self.state.reason = self.state.reason or reason_to_stop(state)
        self._save()
        listed = {store.path(Checkpoint(k, c.proposals)) for k, c in self.state.chains.items()}
        for path in set(store.folder.glob("chain*-*.npz")) - listed:
            path.unlink()

    def take(self, task: Advance, reached: Reached) -> None:
        """Publish the networks, then save the state, and only then delete the old checkpoint."""
        for number, result in reached.networks.items():
            # Workers write only in reserved folders, since the driver records our files.
            name = self._published(number)
            with self._batch.folder.files.writing(name) as file, opened(task.path(number)) as drawn:
                shutil.copyfileobj(drawn, file)
            task.path(number).unlink()
            write_json(self._batch.kept(str(number)), result)
            self.networks[number] = result
        before, self.state.chains[task.name] = self.state.chains[task.name], reached.state
        self._latest, self.explosion = task.name, self.explosion or reached.explosion
        self.state.reason = self.state.reason or self._reason_to_stop(reached.state)
        self._save()
        if before.proposals != reached.state.proposals:
            self._store.remove([Checkpoint(task.name, before.proposals)])

    def stop(self, reason: str) -> None:
        self.state.reason = reason
        self._save()

    def news(self, heartbeat: Heartbeat, cluster: Cluster, seconds: float) -> str:
        heartbeat.preparing, heartbeat.running = False, sorted(cluster.running)
        heartbeat.dashboard = cluster.dashboard
        text = f"{len(self.networks):,} of {counted(self.state.asked, 'network')}"
        if (chain := self.state.chains.get(self._latest)) and chain.ties is not None:
            text += (
                f"; {self._latest} {chain.phase}: {counted(round(chain.sweeps), 'sweep')}, "
                f"{counted(chain.ties, 'tie')}"
            )
        return text

    def _save(self) -> None:
        self.state.drawn = len(self.networks)
        write_simulation(self._batch.folder.root, self.state)

    def _published(self, number: int) -> str:
        return f"networks/network_{number}.{self._suffix}"

    def _kept(self, number: int) -> dict[str, Any] | None:
        if (self._batch.folder.root / self._published(number)).is_file():
            with suppress(OSError, ValueError):
                return dict(json.loads(self._batch.kept(str(number)).read_bytes()))
        return None


@dataclass
class _Chain(Unbroken):
    chains: Chains
    task: Advance
    wanted: frozenset[int]
    after: Collection[str] = ()

    @property
    def name(self) -> str:
        return self.task.name

    def next_task(self) -> Advance | None:
        chains = self.chains
        if not self.wanted or chains.state.reason or chains.explosion or chains.clock.is_up():
            return None
        state, seconds = chains.state.chains[self.name], chains.clock.seconds()
        return replace(self.task, wanted=self.wanted, state=state, seconds=seconds)

    def completed(self, result: Reached) -> None:
        self.chains.take(self.task, result)
        self.wanted = self.wanted.difference(result.networks)
