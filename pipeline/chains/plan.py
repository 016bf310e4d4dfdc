"""What the chains are asked to do. A chain's numbers depend on its seed and its legs alone."""

from typing import Literal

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


class Plan(BaseModel):
    model_config = ConfigDict(frozen=True)

    legs: list[Leg] = Field(default_factory=list)  # the same for every chain
    branches: dict[str, Branch] = Field(default_factory=dict)

    @property
    def draws(self) -> int:
        return sum(leg.draws for leg in self.legs)

    def first_draw(self, leg: int) -> int:
        return sum(earlier.draws for earlier in self.legs[:leg])

    def then(self, leg: Leg) -> "Plan":
        return Plan(legs=[*self.legs, leg], branches=self.branches)

    def lengthened(self, factor: float) -> "Plan":
        return Plan(
            legs=[*self.legs[:-1], self.legs[-1].lengthened(factor)], branches=self.branches
        )

    def legs_of(self, branch: Branch) -> list[Leg]:
        """Everything that a branch runs through, from the observed network on."""
        shared = [
            leg.model_copy(update={"draws": min(leg.draws, branch.fork - self.first_draw(k))})
            for k, leg in enumerate(self.legs)
            if self.first_draw(k) < branch.fork
        ]
        return [*shared, branch.leg]


def chain_name(chain: int) -> str:
    """Chains are numbered from 1 wherever a user sees them."""
    return f"chain{chain + 1}"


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
