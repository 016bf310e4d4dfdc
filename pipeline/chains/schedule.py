"""What the chains are asked to do. A chain's numbers depend on its seed and its stages alone."""

import sys
from functools import cached_property
from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

Phase = Literal["algorithm_s", "paper", "equilibrium", "held", "free", "response", "check"]
State = Literal["controlled", "free", "held", "tapered"]  # `reduce.planner` draws them
# After a chain's own row may come that of the chain which imputes missing ties, or its paired dz.
TraceKind = Literal["plain", "imputing", "paired"]
_LONGEST_UPDATE_INTERVAL = 1000  # at a fixed θ, since a chain is checked for escape at each update

AS_STORED = ConfigDict(ser_json_inf_nan="constants")


def sweep(n_arcs: int, at_least: int) -> int:
    """A proposal for each arc that may change; more in a small network, where they cost little."""
    return max(n_arcs, at_least)


class _Part(BaseModel):
    model_config = AS_STORED | ConfigDict(frozen=True)


class Stage(_Part):
    """A stretch of draws under one setting. The last stage of a schedule may grow."""

    phase: Phase
    draws: int
    update_interval: int  # proposals between updates of θ
    updates_per_draw: int
    theta: list[float] | None = None  # where θ starts; None leaves it where it is
    tapered: bool = False
    restart: bool = False  # go back to the observed network first
    horizon: float = 1.0  # the controller's time constant, in proposals
    goal: list[float] | None = None  # where the controller holds dz; None is zero
    max_deviation: list[float] | None = None  # of dz, beyond which the chain has escaped

    @staticmethod
    def of(phase: Phase, draws: int, interval: int, **rest: object) -> "Stage":
        """A stage whose draws are about `interval` proposals apart."""
        updates = -(-interval // _LONGEST_UPDATE_INTERVAL)
        sizes = {"update_interval": interval // updates, "updates_per_draw": updates}
        return Stage.model_validate({"phase": phase, "draws": draws, **sizes, **rest})

    @property
    def interval(self) -> int:
        """The number of proposals in a draw."""
        return self.update_interval * self.updates_per_draw

    def lengthened(self, factor: float, most: int = sys.maxsize) -> "Stage":
        return self.model_copy(update={"draws": min(int(self.draws * factor) + 1, most)})


class SideRun(_Part):
    """A chain that starts from a copy of another, after `fork` draws of its stages."""

    chain: int
    fork: int
    stage: Stage


class Folds(_Part):
    """A chain on each of the first `used` of some number of folds, all with the same stages."""

    used: int
    stages: list[Stage]
    state: State = "controlled"
    paired: bool = False  # they measure how their folds differ from the pseudo-likelihood


class FoldChain(NamedTuple):
    n_folds: int
    number: int  # from 0


class Schedule(_Part):
    stages: list[Stage] = Field(default_factory=list)  # of every chain on the whole network
    state: State = "controlled"
    why_tapered: str = ""  # what the last free chains did
    side_runs: dict[str, SideRun] = Field(default_factory=dict)
    folds: dict[int, Folds] = Field(default_factory=dict)  # by their number

    @cached_property
    def fold_chains(self) -> dict[str, FoldChain]:
        chains = [FoldChain(n, k) for n, folds in self.folds.items() for k in range(folds.used)]
        return {chain_name(chain.number, chain.n_folds): chain for chain in chains}

    def changed(self, **parts: object) -> "Schedule":
        return Schedule.model_validate(
            {name: getattr(self, name) for name in Schedule.model_fields} | parts
        )

    @property
    def draws(self) -> int:
        return sum(stage.draws for stage in self.stages)

    def first_draw(self, stage: int) -> int:
        return sum(earlier.draws for earlier in self.stages[:stage])

    def then(self, *stages: Stage, **changes: object) -> "Schedule":
        return self.changed(stages=[*self.stages, *stages], **changes)

    def lengthened(self, factor: float, most: int = sys.maxsize) -> "Schedule":
        """With a longer last stage, of at `most` so many draws."""
        return self.changed(stages=[*self.stages[:-1], self.stages[-1].lengthened(factor, most)])

    def own_stages(self, name: str) -> list[Stage]:
        """The stages of the rows of a chain or a side run."""
        if name in self.side_runs:
            return [self.side_runs[name].stage]
        fold = self.fold_chains.get(name)
        return self.folds[fold.n_folds].stages if fold else self.stages

    def fork(self, name: str) -> int:
        """The draw at which the own rows of a chain or a side run begin."""
        return self.side_runs[name].fork if name in self.side_runs else 0

    def stages_of(self, name: str) -> list[Stage]:
        """Every stage that a chain or a side run goes through, from the observed network on."""
        if (side_run := self.side_runs.get(name)) is None:
            return self.own_stages(name)
        shared = [
            stage.model_copy(update={"draws": min(stage.draws, side_run.fork - self.first_draw(k))})
            for k, stage in enumerate(self.stages)
            if self.first_draw(k) < side_run.fork
        ]
        return [*shared, side_run.stage]


def chain_name(chain: int, n_folds: int = 1) -> str:
    """Chains are numbered from 1 wherever a user sees them. A fold's chain has its number."""
    return f"chain{chain + 1}" if n_folds == 1 else f"fold{chain + 1}of{n_folds}"


def stage_at(stages: list[Stage], draw: int) -> tuple[Stage, int]:
    """The stage that holds a draw, and the draw's place in it."""
    for stage in stages:
        if draw < stage.draws:
            return stage, draw
        draw -= stage.draws
    return stages[-1], stages[-1].draws + draw


def intervals(stages: list[Stage]) -> list[int]:
    """The number of proposals in each draw of the stages."""
    return [stage.interval for stage in stages for _ in range(stage.draws)]
