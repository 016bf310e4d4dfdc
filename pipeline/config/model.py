"""The [model] and [constraints] sections."""

import math

from pydantic import Field, field_validator

from pipeline.config.section import Section

MAX_TERMS = 200


class ModelSettings(Section):
    terms: list[str] = Field(default_factory=list, max_length=MAX_TERMS)
    fixed: dict[str, float] = Field(default_factory=dict)  # by term; -inf forbids its ties

    @field_validator("fixed")
    @classmethod
    def _finite_or_forbidding(cls, fixed: dict[str, float]) -> dict[str, float]:
        for term, value in fixed.items():
            if math.isnan(value) or value == math.inf:
                raise ValueError(f"{term} must be fixed at a number or at -inf, not at {value}")
        return fixed


class ConstraintSettings(Section):
    max_in_degree: int | None = Field(default=None, ge=1)
    max_out_degree: int | None = Field(default=None, ge=1)
    mutual: bool = True  # false: never both i→j and j→i
    snowball: str | None = None  # the node column of sampling waves, from 0
    citation: str | None = None  # the node column of time periods
