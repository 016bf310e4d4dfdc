"""What the chains are asked to do. A chain's numbers depend on its seed and its legs alone."""

from functools import cached_property
from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

Phase = Literal["algorithm_s", "paper", "equilibrium", "held", "free", "response", "check"]


class Leg(BaseModel):
    """A stretch of draws under one setting. The last leg of a plan may grow."""

    model_config = ConfigDict(frozen=True)

    phase: Phase
    draws: int
    block: int  # proposals between updates of θ
    blocks_per_draw: int
    theta: list[float] | None = None  # where θ starts; None leaves it where it is
    tapered: bool = False
    restart: bool = False  # go back to the observed network first
    horizon: float = 1.0  # the controller's time constant, in proposals
    goal: list[float] | None = None  # where the controller holds dz; None is zero
    leash: list[float] | None = None  # how far dz may stray before the chain counts as escaped
    # For the planner alone: the effective draws behind `theta`, and why a free leg was given up.
    support: float = 0.0
    note: str = ""

    @property
    def interval(self) -> int:
        """Proposals in a draw."""
        return self.block * self.blocks_per_draw

    def lengthened(self, factor: float) -> "Leg":
        return self.model_copy(update={"draws": int(self.draws * factor) + 1})


class Branch(BaseModel):
    """A side run that starts from a copy of a chain, after `fork` draws of its legs."""

    model_config = ConfigDict(frozen=True)

    chain: int
    fork: int
    leg: Leg


class Folds(BaseModel):
    """A chain on each of the first `used` of some number of folds, all with the same legs."""

    model_config = ConfigDict(frozen=True)

    used: int
    legs: list[Leg]


class FoldChain(NamedTuple):
    n_folds: int
    number: int  # from 0


class Pseudolikelihood(BaseModel):
    """The regression on all pairs. Matrices are of its score, but for the last."""

    model_config = ConfigDict(frozen=True)

    exists: bool  # if not, the estimate and the information are the starting ones
    complete: bool  # no pair was left out by sampling
    tolerance: float | None  # that was asked for
    estimate: list[float]
    information: list[list[float]]
    own: list[list[float]]  # the variance within dyads
    shared: list[list[float]]  # the covariance between dyads that share a node
    sampling: list[list[float]]  # the estimate's covariance from the sampling of pairs


class Plan(BaseModel):
    model_config = ConfigDict(frozen=True)

    legs: list[Leg] = Field(default_factory=list)  # of every chain on the whole network
    branches: dict[str, Branch] = Field(default_factory=dict)
    # Kept, since what is planned on folds must not depend on one machine's last bits.
    pseudolikelihood: Pseudolikelihood | None = None
    folds: dict[int, Folds] = Field(default_factory=dict)  # by their number

    @cached_property
    def fold_chains(self) -> dict[str, FoldChain]:
        chains = [FoldChain(n, k) for n, folds in self.folds.items() for k in range(folds.used)]
        return {chain_name(chain.number, chain.n_folds): chain for chain in chains}

    def changed(self, **parts: object) -> "Plan":
        return Plan.model_validate(
            {name: getattr(self, name) for name in Plan.model_fields} | parts
        )

    @property
    def draws(self) -> int:
        return sum(leg.draws for leg in self.legs)

    def first_draw(self, leg: int) -> int:
        return sum(earlier.draws for earlier in self.legs[:leg])

    def then(self, leg: Leg) -> "Plan":
        return self.changed(legs=[*self.legs, leg])

    def lengthened(self, factor: float) -> "Plan":
        return self.changed(legs=[*self.legs[:-1], self.legs[-1].lengthened(factor)])

    def own_legs(self, name: str) -> list[Leg]:
        """The legs of the rows of a chain or a branch."""
        if name in self.branches:
            return [self.branches[name].leg]
        fold = self.fold_chains.get(name)
        return self.folds[fold.n_folds].legs if fold else self.legs

    def fork(self, name: str) -> int:
        """The draw at which those rows begin."""
        return self.branches[name].fork if name in self.branches else 0

    def legs_of(self, name: str) -> list[Leg]:
        """Everything that it runs through, from the observed network on."""
        if (branch := self.branches.get(name)) is None:
            return self.own_legs(name)
        shared = [
            leg.model_copy(update={"draws": min(leg.draws, branch.fork - self.first_draw(k))})
            for k, leg in enumerate(self.legs)
            if self.first_draw(k) < branch.fork
        ]
        return [*shared, branch.leg]


def chain_name(chain: int, n_folds: int = 1) -> str:
    """Chains are numbered from 1 wherever a user sees them. A fold's chain has its number."""
    return f"chain{chain + 1}" if n_folds == 1 else f"fold{chain + 1}of{n_folds}"


def leg_at(legs: list[Leg], draw: int) -> tuple[Leg, int]:
    """The leg that holds a draw, and the draw's place in it."""
    for leg in legs:
        if draw < leg.draws:
            return leg, draw
        draw -= leg.draws
    return legs[-1], legs[-1].draws + draw


def intervals(legs: list[Leg]) -> list[int]:
    """The proposals in each draw."""
    return [leg.interval for leg in legs for _ in range(leg.draws)]
