"""What stands in a term's brackets: attributes, a number, and statnet's keywords."""

import math
import re
from typing import NamedTuple

from ergm_kernels.terms.forms import BINARY, COUNT, DECAY, EXPONENT, LAMBDA
from pipeline.config.model import MAX_TERMS
from pipeline.errors import InputError

DEFAULTS = {LAMBDA: 2.0, DECAY: math.log(2)}
_LARGEST_COUNT = 1000
_RULES = {
    LAMBDA: "the number in brackets is λ, which must be greater than 1",
    DECAY: "the number in brackets is the decay, from 0 to 30",
    EXPONENT: "the attribute must be followed by an exponent from 0 to 1",
    COUNT: f"the brackets need a whole number up to {_LARGEST_COUNT}, or a range such as 0:3",
}
# Within quotes, the quote mark itself is doubled.
_QUOTED = r'"(?:[^"]|"")*"|' + r"'(?:[^']|'')*'"


class Attribute(NamedTuple):
    column: str
    kind: str
    level: str | None = None

    def __str__(self) -> str:
        return self.column if self.level is None else f"{self.column}={self.level}"

    @property
    def spelled(self) -> str:
        """So that it reads back as itself."""
        return "=".join(_quoted(part) for part in (self.column, self.level) if part is not None)


def split_arguments(inside: str) -> list[str]:
    """At the commas outside quotes and brackets."""
    parts, depth = [""], 0
    for token in re.findall(rf"(?<![^\s,=(])(?:{_QUOTED})|.", inside, re.DOTALL):
        depth += (token == "(") - (token == ")")
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts] if inside else []


def attribute_of(argument: str, kind: str) -> Attribute:
    named = re.fullmatch(rf"({_QUOTED}|[^=\"'][^=]*?)\s*=(.*)", argument, re.DOTALL)
    if named and kind == BINARY:
        return Attribute(unquoted(named[1]), BINARY, unquoted(named[2]))
    return Attribute(unquoted(argument), kind)


def unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1].replace(2 * text[0], text[0]) if re.fullmatch(_QUOTED, text) else text


def numbers_of(text: str, argument: str | None, kind: str) -> list[float]:
    """One number; or, for a count, each of a range `0:3` or a list `c(1, 4)`."""
    if argument is None and kind in DEFAULTS:
        return [DEFAULTS[kind]]
    argument = argument or ""
    numbers = _counts(argument) if kind == COUNT else [_number(argument)]
    low, high = {LAMBDA: (math.nextafter(1, 2), 1e300), DECAY: (0, 30), EXPONENT: (0, 1)}.get(
        kind, (0, _LARGEST_COUNT)
    )
    if not numbers or not all(low <= number <= high for number in numbers):
        raise InputError(f"{text}: {_RULES[kind]}.")
    return numbers


def _quoted(text: str) -> str:
    plain = re.fullmatch(r"[^\s,=()\"']([^,=()\"']*[^\s,=()\"'])?", text)
    return text if plain else '"{}"'.format(text.replace('"', '""'))


def _number(argument: str) -> float:
    logarithm = re.fullmatch(r"log\((.*)\)", argument)
    try:
        return math.log(float(logarithm[1])) if logarithm else float(argument)
    except ValueError:
        return math.nan


def _counts(argument: str) -> list[float]:
    counts: list[float] = []
    for part in re.sub(r"^c\((.*)\)$", r"\1", argument).split(","):
        ends = re.fullmatch(r"\s*(\d{1,9})\s*(?::\s*(\d{1,9})\s*)?", part)
        if not ends:
            return []
        counts += range(int(ends[1]), int(ends[2] or ends[1]) + 1)[: MAX_TERMS + 1]
    return counts
