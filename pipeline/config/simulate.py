"""The [simulate] and [study] sections."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pipeline.config.estimation import Count, Positive, Seed
from pipeline.config.section import Duration, Section


class GeneratedAttribute(Section):
    """Exactly one way to make up a node attribute."""

    ones: Count | None = None  # binary: this many nodes, chosen at random
    levels: Count | None = None  # categorical: each node takes one of these at random
    group_size: Count | None = None  # categorical: consecutive nodes in groups of this size
    sd: Positive | None = None  # continuous: normal, with mean 0

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError("give exactly one of ones, levels, group_size and sd")
        return self


class SimulateSettings(Section):
    theta: list[float] | dict[str, float] | None = None  # in the order of the terms, or by term
    networks: Count = 1
    seed: Seed | None = None  # None: estimation.seed
    nodes: Annotated[int, Field(ge=2, lt=2**29, strict=True)] | None = (
        None  # in place of a node table
    )
    first_mode: Count | None = None  # how many of `nodes` are of the first of two modes
    ties: Count | None = None  # for constraints.fixed = "edges"; None: as many as were read
    attributes: dict[str, GeneratedAttribute] = Field(default_factory=dict)
    max_mean_degree: Positive | None = None  # ties a node at which a simulation is stopped
    start: Literal["empty", "observed"] | None = None  # None: observed from a run, else empty
    burn_in: Count | None = None  # proposals; None: until the statistics have settled
    interval: Count | None = None  # proposals between a chain's networks; None: measured
    chains: Count | None = None
    max_time: Duration | None = None
    allow_far: bool = False  # go on though a fit's networks are far from the observed one
    from_wave: int | str | None = None  # of a series, by its name; None: the last
    steps: Annotated[Count, Field(le=100_000)] = 1  # waves drawn after that one
    format: Literal["csv", "pajek"] = "csv"


class Variant(Section):
    name: Annotated[str, Field(min_length=1)]
    theta: dict[str, float] = Field(default_factory=dict)  # by term: what differs
    networks: Count | None = None
    max_sweeps: Count | None = None  # in place of estimation.max_sweeps


class StudySettings(Section):
    variants: list[Variant] = Field(default_factory=list)  # designs beside that of [simulate]
