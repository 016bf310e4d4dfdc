"""R's spelling of formulas, calls and constants. They are parsed, and nothing is evaluated."""

import math
import re
from typing import NamedTuple

from pipeline.errors import InputError

MAX_TERMS, MAX_CHARACTERS = 200, 20_000
# Within quotes, the quote mark itself is doubled.
QUOTED = r'"(?:[^"]|"")*"|' + r"'(?:[^']|'')*'"
_TOKEN = re.compile(rf"(?<![^\s,=(~])(?:{QUOTED})|.", re.DOTALL)
_WORDS = {"true": True, "t": True, "false": False, "f": False}
_MOST_ITEMS, _DEEPEST = 10_000, 20


class Vector(NamedTuple):
    items: list[float | str | bool]
    as_is: bool = False  # written within I(), so that numbers are values and not places


def terms_in(formula: str) -> list[str]:
    """The terms after any `net ~`, without comments."""
    if len(formula) > MAX_CHARACTERS:
        raise InputError(
            f"The formula has {len(formula):,} characters; the limit is {MAX_CHARACTERS:,}."
        )
    formula = "".join(
        token
        for token in re.findall(rf"(?<![^\s,=(~])(?:{QUOTED})|#[^\n]*|.", formula, re.DOTALL)
        if not token.startswith("#")
    )
    *left, right = _split(formula, "~")
    terms = [" ".join(map(str.strip, term.splitlines())) for term in _split(right, "+")]
    if len(left) > 1 or not all(terms):
        raise InputError(
            f'Cannot read the formula {formula!r}. Write it as in "net ~ edges + mutual".'
        )
    return terms


def is_formula(text: str) -> bool:
    return len(text) > MAX_CHARACTERS or len(_split(text, "+~")) > 1


def name_and_inside(call: str) -> tuple[str, str] | None:
    """The two parts of `name` or `name(inside)`; None for anything else, such as `a(x):b(y)`."""
    match = re.fullmatch(r"([\w.-]+)\s*(?:\((.*)\))?", call.strip(), re.DOTALL)
    return (match[1], (match[2] or "").strip()) if match and len(_split(call, ":*")) == 1 else None


def split_arguments(inside: str) -> list[str]:
    return _split(inside, ",") if inside else []


def keyword_of(argument: str) -> tuple[str, str]:
    """An argument's name, which is empty if it has none, and its value."""
    named = re.fullmatch(r"([A-Za-z][\w.]*)\s*=(?!=)\s*(.*)", argument, re.DOTALL)
    return (named[1], named[2]) if named else ("", argument)


def unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1].replace(2 * text[0], text[0]) if re.fullmatch(QUOTED, text) else text


def vector_of(text: str, depth: int = 0) -> Vector:
    """Numbers, text, TRUE and FALSE, with `c()`, `I()`, `log()`, `-` and `:`. Raises ValueError."""
    text = text.strip()
    if depth > _DEEPEST:
        raise ValueError(text)

    def numbers(part: str) -> list[float]:
        items = vector_of(part, depth + 1).items
        if not all(isinstance(item, float) for item in items):
            raise ValueError(text)
        return list(map(float, items))

    if re.fullmatch(QUOTED, text) or text.casefold() in _WORDS:
        return Vector([_WORDS.get(text.casefold(), unquoted(text))])
    if len(ends := _split(text, ":")) > 1:
        (first,), (last,) = map(numbers, ends)
        if not abs(last - first) < _MOST_ITEMS:
            raise ValueError(text)
        step = 1 if first <= last else -1
        return Vector([first + step * k for k in range(int(abs(last - first)) + 1)])
    if text.startswith(("-", "+")):
        return Vector([-number if text[0] == "-" else number for number in numbers(text[1:])])
    if not (call := re.fullmatch(r"(c|I|log|)\s*\((.*)\)", text, re.DOTALL)):
        return Vector([float(text.removesuffix("L"))])
    if call[1] == "log":
        return Vector(list(map(math.log, numbers(call[2]))))
    joined: list[float | str | bool] = []
    for part in split_arguments(call[2]):
        joined += vector_of(part, depth + 1).items
        if len(joined) > _MOST_ITEMS:
            raise ValueError(text)
    return Vector(joined, call[1] == "I")


def _split(text: str, marks: str) -> list[str]:
    """Split at those marks that are outside quotes and brackets."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token == "(") - (token == ")")
        if len(token) == 1 and token in marks and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]
