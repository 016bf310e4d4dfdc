"""A formula as a tree of terms, products and operators. It is parsed, and never run as code.

A call keeps its arguments as text, since only the term knows what each is: a column's bare name,
an expression (`expressions.py`), or another formula, which `formula_of` reads in its turn.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pipeline.config.expressions import QUOTED
from pipeline.errors import InputError, did_you_mean

MAX_TERMS, MAX_CHARACTERS = 200, 20_000
_DEEPEST = 20  # operators and products within each other
_TEXT = rf"(?<![^\s,=(~%\[])(?:{QUOTED}|`[^`]*`)"  # elsewhere a quote mark is part of a bare name
_TOKEN = re.compile(rf"{_TEXT}|.", re.DOTALL)


class Call(NamedTuple):
    """A term, an operator or a constraint, as in `edges` or `N(~edges, lm = ~log(n))`."""

    text: str
    name: str
    inside: str

    @property
    def arguments(self) -> list[str]:
        return split_arguments(self.inside)

    def matched(self, names: str) -> dict[str, str]:
        """The arguments that are given and not NULL, by those of `names` that they stand for."""
        given = match_arguments(self.text, self.arguments, names.split())
        return {name: value for name, value in given.items() if value != "NULL"}


class Product(NamedTuple):
    """Every term on the left times every term on the right, as in `a:b` or `(a + b):c`."""

    text: str
    left: list["Node"]
    right: list["Node"]


Node = Call | Product


def formula_of(formula: str) -> list[Node]:
    """The terms after any `net ~`. As in R, `a*b` stands for `a + b + a:b`."""
    return [node for text in terms_in(formula) for node in nodes_of(text)]


def nodes_of(text: str, depth: int = 0) -> list[Node]:
    """What one of a formula's summands stands for."""
    if depth > _DEEPEST:
        raise InputError(f"The formula has more than {_DEEPEST} products within each other.")
    for mark in "*:":
        if len(factors := _split(text, mark)) > 1 and all(factors):
            first = mark.join(factors[:-1])
            left, right = nodes_of(first, depth + 1), nodes_of(factors[-1], depth + 1)
            product = Product(f"{first}:{factors[-1]}", left, right)
            return [*left, *right, product] if mark == "*" else [product]
    if text.startswith("(") and _is_one_bracket(text):
        return [node for part in terms_in(text[1:-1]) for node in nodes_of(part, depth + 1)]
    if call := name_and_inside(text):
        return [Call(text, *call)]
    raise InputError(
        f"Cannot read the term {text!r}. Write each term in its own quotes, as in "
        '"Arc", "Matching(region)"; or all in one formula, as in "edges + nodematch(region)".'
    )


def terms_in(formula: str) -> list[str]:
    """The summands after any `net ~`, without comments."""
    if len(formula) > MAX_CHARACTERS:
        raise InputError(
            f"The formula has {len(formula):,} characters; the limit is {MAX_CHARACTERS:,}."
        )
    formula = "".join(
        token
        for token in re.findall(rf"{_TEXT}|#[^\n]*|.", formula, re.DOTALL)
        if not token.startswith("#")
    )
    *left, right = sides_of(formula)
    terms = [" ".join(map(str.strip, term.splitlines())) for term in _split(right, "+")]
    if len(left) > 1 or not all(terms):
        raise InputError(
            f'Cannot read the formula {formula!r}. Write it as in "net ~ edges + mutual".'
        )
    return terms


def sides_of(formula: str) -> list[str]:
    """The text before and after each `~`. That before the `~` of a one-sided formula is empty."""
    return _split(formula, "~")


def is_formula(text: str) -> bool:
    return len(text) > MAX_CHARACTERS or len(_split(text, "+~*:")) > 1


def name_and_inside(call: str) -> tuple[str, str] | None:
    """The two parts of `name` or `name(inside)`; None for anything else, such as `a(x):b(y)`."""
    match = re.fullmatch(r"([\w.-]+)\s*(?:\((.*)\))?", call.strip(), re.DOTALL)
    return (match[1], (match[2] or "").strip()) if match and len(_split(call, ":*")) == 1 else None


def split_arguments(inside: str) -> list[str]:
    return _split(inside, ",") if inside else []


def keyword_of(argument: str) -> tuple[str, str]:
    """An argument's name, which is empty if it has none, and its value."""
    named = re.fullmatch(r"([A-Za-z.][\w.]*)\s*=(?!=)\s*(.*)", argument, re.DOTALL)
    return (named[1], named[2]) if named else ("", argument)


def match_arguments(
    text: str,
    arguments: Sequence[str],
    names: Sequence[str],
    synonyms: Mapping[str, str] | None = None,
) -> dict[str, str]:
    """Match arguments as R does: by name, by the start of a name, and then by position."""
    pairs, given = list(map(keyword_of, arguments)), {}
    exact = {key for key, _ in pairs}
    for key, value in pairs:
        if not key:
            continue
        started = [name for name in names if name.startswith(key) and name not in exact]
        name = key if key in names else started[0] if len(started) == 1 else None
        name = name or (synonyms or {}).get(key, key)
        if name not in names or name in given:
            fault = f"{name} is given twice." if name in given else f"there is no argument {key}."
            raise InputError(f"{text}: {fault}{did_you_mean(key, set(names) - {name})}")
        given[name] = value
    unnamed = [value for key, value in pairs if not key]
    free = [name for name in names if name not in given]
    if len(unnamed) > len(free):
        takes = f"It takes {', '.join(names)}." if names else "It takes none."
        raise InputError(f"{text} has too many arguments. {takes}")
    given |= zip(free, unnamed, strict=False)
    return {name: given[name] for name in names if given.get(name)}


def _is_one_bracket(text: str) -> bool:
    depth, tokens = 0, _TOKEN.findall(text)
    depths = [depth := depth + (token == "(") - (token == ")") for token in tokens]
    return depth == 0 and all(depths[:-1])


def _split(text: str, marks: str) -> list[str]:
    """Split at those marks that are outside quotes and brackets."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in "([") - (token in ")]")
        if len(token) == 1 and token in marks and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]
