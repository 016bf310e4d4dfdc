"""The [model] and [constraints] sections."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, FiniteFloat, field_validator, model_validator

from pipeline.config.expressions import unquoted
from pipeline.config.formula import (
    MAX_TERMS,
    keyword_of,
    name_and_inside,
    split_arguments,
    terms_in,
)
from pipeline.config.own_terms import OwnTerm, TermName, Variable
from pipeline.config.section import Section
from pipeline.errors import InputError, did_you_mean

FREEZING = ("blocks", "Dyads", "ChangeStats", "fixedas", "fixallbut", "egocentric")


class ModelSettings(Section):
    # A list of terms, or one of statnet's formulas.
    terms: Annotated[list[str], Field(max_length=MAX_TERMS)] | str = Field(default_factory=list)
    fixed: dict[str, float] = Field(default_factory=dict)  # by term; -inf forbids its ties
    offset_coef: list[float] = Field(default_factory=list)  # for the terms within offset()
    missing_attributes: Literal["hold", "hold_anyway", "zero"] = "hold"
    joiners: Literal["hold", "drop"] = "hold"  # of a series, in the wave in which they join
    fixed_decay: bool = False  # a formula's decays are fixed unless it says otherwise, as a list's
    own_terms: dict[TermName, OwnTerm] = Field(default_factory=dict)
    variables: dict[str, Variable] = Field(default_factory=dict)  # the values of names in a formula
    # In place of a network's: for the estimated terms, in their order or by their names.
    target_stats: list[FiniteFloat] | dict[str, FiniteFloat] | None = None

    @field_validator("target_stats", mode="before")
    @classmethod
    def _one_target_or_several(cls, values: Any) -> Any:
        return [values] if isinstance(values, int | float) else values

    @field_validator("offset_coef", mode="before")
    @classmethod
    def _one_or_several(cls, values: Any) -> Any:
        return values if isinstance(values, list | tuple) else [values]

    @field_validator("offset_coef")
    @classmethod
    def _none_infinite(cls, values: list[float]) -> list[float]:
        return list(
            cls._finite_or_forbidding({f"offset {k}": v for k, v in enumerate(values, 1)}).values()
        )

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
    blocks: str | None = None  # the node column of groups between which no tie can run
    fixed: Literal["edges", "degrees", "odegrees", "idegrees"] | None = None  # as observed
    frozen: list[str] = Field(default_factory=list, max_length=20)  # statnet's `FREEZING` calls
    observed: bool = False  # a simulation draws only the unobserved pairs

    @field_validator("frozen")
    @classmethod
    def _each_freezes(cls, texts: list[str]) -> list[str]:
        for text in texts:
            if (name_and_inside(text) or [""])[0] not in FREEZING:
                raise ValueError(f"{text} is not a call of one of {', '.join(FREEZING)}")
        return texts

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.blocks and self.snowball:
            raise ValueError("blocks and snowball cannot be combined")
        return self


_FIXED = {name: name for name in ("edges", "degrees", "odegrees", "idegrees")}
_FIXED |= {"b1degrees": "odegrees", "b2degrees": "idegrees", "nodedegrees": "degrees"}
_HINTS = (".", "sparse", "TNT", "strat", "Strat", "triadic", ".triadic")  # to statnet's sampler
_BOUNDS = {"maxout": "max_out_degree", "maxin": "max_in_degree"}


def with_formula_read(keys: Any, has_two_modes: bool) -> Any:
    """The keys of [constraints], with statnet's spelling as the whole section or its `formula`."""
    keys = {"formula": keys} if isinstance(keys, str) else keys
    if not isinstance(keys, dict) or "formula" not in keys:
        return keys
    keys = dict(keys)
    for text in terms_in(str(keys.pop("formula"))):
        own = _keys_of_constraint(text)
        if has_two_modes and "max_out_degree" in own:  # statnet's maxout then bounds both
            own.setdefault("max_in_degree", own["max_out_degree"])
        both = {own.get("fixed"), str(keys.get("fixed"))} & _FIXED.keys()
        if len(both) == 2 and ("degrees" in both or "edges" not in both):
            own["fixed"] = "degrees"
            del keys["fixed"]
        if "frozen" in own and isinstance(keys.get("frozen"), list):
            own["frozen"] = [*keys.pop("frozen"), text]
        if twice := own.keys() & keys.keys():
            raise InputError(f"The constraint {text} sets constraints.{min(twice)} a second time.")
        keys |= own
    return keys


def _keys_of_constraint(text: str) -> dict[str, Any]:
    name, inside = name_and_inside(text) or ("", "")
    given = dict(map(keyword_of, split_arguments(inside)))
    if name in _HINTS:
        return {}
    if name in FREEZING:
        return {"frozen": [text]}
    if name == "observed" and not given:
        return {"observed": True}
    if name in _FIXED and not given:
        return {"fixed": _FIXED[name]}
    if name == "blockdiag" and len(split_arguments(inside)) == 1 and given.keys() <= {"", "attr"}:
        return {"blocks": unquoted(given.popitem()[1].removeprefix("~"))}
    if name == "bd" and given and given.keys() <= _BOUNDS.keys():
        return {_BOUNDS[key]: value for key, value in given.items()}
    known = [*_FIXED, *FREEZING, "observed"]
    raise InputError(
        f"The constraint {text} is not supported.{did_you_mean(name, set(FREEZING) - {name})} "
        f"These are: {', '.join(known)}, "
        'blockdiag("column") and bd(maxout=5, maxin=5).'
    )
