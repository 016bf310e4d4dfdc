"""What stands in a term's brackets: attributes and a number."""

import math
import re
from typing import NamedTuple

from ergm_kernels.terms.forms import (
    BINARY,
    CATEGORICAL,
    CONTINUOUS,
    COUNT,
    COVARIATE,
    DECAY,
    EACH_DISTANCE,
    EXPONENT,
    LAMBDA,
    NODES_BUT_FIRST,
    RANGE,
    Number,
    TermKind,
)
from pipeline.config.arithmetic import vector_of
from pipeline.config.expressions import QUOTED, ExpressionError, unquoted
from pipeline.config.formula import MAX_TERMS, split_arguments
from pipeline.errors import InputError
from pipeline.preprocess.formula.columns import column_of, is_expression, name_of

DEFAULTS = {LAMBDA: 2.0, DECAY: math.log(2)}
_LARGEST_COUNT = 1000
_RULES = {
    LAMBDA: "the number in brackets is λ, which must be greater than 1",
    DECAY: "the number in brackets is the decay, from 0 to 30",
    EXPONENT: "the attribute must be followed by an exponent from 0 to 1",
    COUNT: f"the brackets need a whole number up to {_LARGEST_COUNT}, or a range such as 0:3",
    RANGE: "give a whole number, and perhaps a larger one at which the range has ended",
}


class Attribute(NamedTuple):
    column: str
    kind: str
    level: str | None = None

    def __str__(self) -> str:
        return self.name if self.level is None else f"{self.name}={self.level}"

    @property
    def name(self) -> str:
        return name_of(self.column)

    @property
    def spelled(self) -> str:
        """The attribute as text that reads back as itself."""
        return "=".join(_quoted(part) for part in (self.column, self.level) if part is not None)


def earlier_ties(lag: int) -> Attribute:
    """The ties of so many waves before, as a covariate."""
    return Attribute("", COVARIATE, f"lag {lag}")


WAVE = Attribute("", CONTINUOUS, "wave")  # its number
# The attributes that only a series has, and how many waves back each looks.
LAGS = {WAVE: 0} | {earlier_ties(lag): lag for lag in range(1, 101)}


def usage(kind: TermKind) -> str:
    name, variant = kind.stem, kind.variant
    if kind.arguments:
        return f"{name}({kind.arguments})"
    if kind.per_level == NODES_BUT_FIRST:
        return name
    is_category = kind.per_level and kind.per_level != EACH_DISTANCE
    arguments = (
        [CATEGORICAL] if is_category else list(kind.attributes[: 1 if kind.per_level else 3])
    )
    arguments += filter(None, [kind.number])
    if variant == "same":
        arguments = [f"same={arguments[0]}"]
    elif variant:
        arguments.append("diff=TRUE" if variant == "diff" else f"type={variant}")
    return f"{name}({', '.join(arguments)})" if arguments else name


def attribute_of(argument: str, kind: str) -> Attribute:
    named = re.fullmatch(rf"({QUOTED}|[^=\"'][^=]*+)\s*=(.*)", argument, re.DOTALL)
    # A covariate's level is its column of values.
    if named and kind in (BINARY, COVARIATE) and not is_expression(argument):
        return Attribute(unquoted(named[1]), kind, unquoted(named[2]))
    return Attribute(column_of(argument), kind)


def truth_of(text: str, key: str, value: str) -> bool:
    if value.upper() not in ("T", "TRUE", "1", "F", "FALSE", "0"):
        raise InputError(f"{text}: {key} must be TRUE or FALSE.")
    return value.upper() in ("T", "TRUE", "1")


def numbers_of(text: str, argument: str | None, kind: str) -> list[Number]:
    """One number; or, for a count or a range, one for each item of `0:3` or `c(1, 4)`."""
    if argument is None and kind in DEFAULTS:
        return [DEFAULTS[kind]]
    numbers, *ends = [_numbers(part) for part in split_arguments(argument or "")] or [[]]
    low, high = {LAMBDA: (math.nextafter(1, 2), 1e300), DECAY: (0, 30), EXPONENT: (0, 1)}.get(
        kind, (0, _LARGEST_COUNT)
    )
    is_whole = kind in (COUNT, RANGE)
    is_valid = all(low <= n <= high and (not is_whole or n.is_integer()) for n in numbers)
    if not numbers or not is_valid or (len(numbers) > 1 and not is_whole):
        raise InputError(f"{text}: {_RULES[kind]}.")
    if kind != RANGE:
        return list(map(int, numbers[: MAX_TERMS + 1])) if is_whole else numbers
    tops = ends[0] * len(numbers) if len(ends[0]) == 1 else ends[0]
    numbers = numbers * len(tops) if len(numbers) == 1 else numbers
    ranges = list(zip(numbers, tops, strict=False))
    if (
        not tops
        or len(tops) != len(numbers)
        or not all(a < b and (b == math.inf or b % 1 == 0) for a, b in ranges)
    ):
        raise InputError(f"{text}: {_RULES[kind]}.")
    return [(int(a), b if b == math.inf else int(b)) for a, b in ranges[: MAX_TERMS + 1]]


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"[^\s,=()\"']([^,=()\"']*[^\s,=()\"'])?", text)
    return text if plain else '"{}"'.format(text.replace('"', '""'))


def _numbers(argument: str) -> list[float]:
    try:
        items = vector_of(argument).items
    except ExpressionError:
        return []
    return list(map(float, items)) if all(isinstance(item, float) for item in items) else []
