"""R's expressions, such as `log(wealth)` or `c(1, 3:5)`, as trees. None is ever run as code."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from pipeline.errors import InputError

# Within quotes, the quote mark itself is doubled.
QUOTED = r'"(?:[^"]|"")*"|' + r"'(?:[^']|'')*'"
_TOKEN = re.compile(
    rf"{QUOTED}|`[^`]+`|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?|[\w.]+|%[^%\s]*%|[<>=!]=|&&|\|[|>]|\S"
)
_CONSTANTS: dict[str, float | bool] = {
    "TRUE": True,
    "FALSE": False,
    "Inf": math.inf,
    "NA": math.nan,
}
# How tightly each operator binds, as in R. All those between % signs bind alike.
_BINDING = {
    mark: strength
    for strength, marks in enumerate(
        ("~", "| ||", "& &&", "", "== != < > <= >=", "+ -", "* /", "%% |>", ":", "", "^"), 1
    )
    for mark in marks.split()
}
_PREFIX_BINDING = {"~": 1, "!": 4, "-": 10, "+": 10}
_UNSPACED = ("/", "^", ":", "%%", "%/%")
_DEEPEST = 60


class ExpressionError(InputError):
    """An expression cannot be read or has no value."""


class Constant(NamedTuple):
    value: float | str | bool


class Name(NamedTuple):
    name: str


class Applied(NamedTuple):
    """A function or an operator, with its arguments. Brackets are the functions `(` and `[`."""

    function: str
    arguments: tuple["Expression", ...]
    keys: tuple[str, ...] = ()  # of a function's arguments, empty where one has no name
    depth: int = 1


Expression = Constant | Name | Applied


def parse_expression(text: str) -> Expression:
    """The tree of `text`. A leading `~` is dropped."""
    parser = _Parser(_TOKEN.findall(text.strip().removeprefix("~")))
    tree = parser.expression(0, 0)
    parser.expect("")
    return tree


def unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1].replace(2 * text[0], text[0]) if re.fullmatch(QUOTED, text) else text


def names_in(tree: Expression) -> list[str]:
    """The variables that an expression reads, in order. `net %v% "age"` reads age."""
    if not isinstance(tree, Applied):
        return [tree.name] if isinstance(tree, Name) and tree.name else []
    if tree.function == "%v%" and isinstance(column := tree.arguments[1], Constant):
        return [str(column.value)]
    return list(dict.fromkeys(name for part in tree.arguments for name in names_in(part)))


def substituted(text: str, values: Mapping[str, str]) -> str:
    """Put a value in place of each variable, but not of a function or an argument of that name."""
    pattern = rf"{QUOTED}|[\w.]++(?!\s*(?:\(|=(?!=)))|[\w.]+(\s*)"
    return re.sub(pattern, lambda m: m[0] if m[1] is not None else values.get(m[0], m[0]), text)


def deparsed(tree: Expression, spaced: bool = False) -> str:
    """The expression in R's own spelling. statnet drops the spaces from most of its names."""
    if isinstance(tree, Name):
        return tree.name if re.fullmatch(r"(?!\d)[\w.]*", tree.name) else f"`{tree.name}`"
    if isinstance(tree, Constant):
        value = tree.value
        return '"{}"'.format(value.replace('"', '""')) if isinstance(value, str) else as_text(value)
    parts, gap = [deparsed(part, spaced) for part in tree.arguments], " " * spaced
    if tree.function == "(":
        return f"({parts[0]})"
    if tree.function == "[":
        return f"{parts[0]}[{f',{gap}'.join(parts[1:])}]"
    if len(tree.keys) != len(parts):
        mark = tree.function if tree.function in _UNSPACED else f"{gap}{tree.function}{gap}"
        return mark.join(parts) if len(parts) == 2 else tree.function + parts[0]
    named = (f"{k}{gap}={gap}{v}" if k else v for k, v in zip(tree.keys, parts, strict=True))
    return f"{tree.function}({f',{gap}'.join(named)})"


def as_text(value: float | bool) -> str:
    """A number or a truth value as R writes it, with an exponent wherever that is shorter."""
    if isinstance(value, bool):
        return str(value).upper()
    if not math.isfinite(value):
        return "NA" if math.isnan(value) else "-Inf" if value < 0 else "Inf"
    digits, exponent = f"{value + 0.0:.14e}".split("e")
    digits = digits.rstrip("0").rstrip(".")
    decimals = max(len(digits.partition(".")[2]) - int(exponent), 0)
    return min(f"{value + 0.0:.{decimals}f}", f"{digits}e{exponent}", key=len)


class _Parser:
    def __init__(self, tokens: list[str]) -> None:
        self.ahead = ["", "", *reversed(tokens)]

    def expect(self, token: str) -> None:
        if self.ahead[-1] != token:
            raise self._surprise()
        self.ahead.pop()

    def expression(self, weakest: int, depth: int) -> Expression:
        """Read on while the operators bind more tightly than `weakest`."""
        _check_depth(depth)
        tree = self._operand(depth)
        while self.ahead[-1] == "[":
            tree = _applied("[", tree, *self._arguments("]", depth)[0])
        while (binding := _BINDING.get(re.sub("%.+%", "%%", self.ahead[-1]), 0)) > weakest:
            mark = self.ahead.pop()
            right = self.expression(binding - (mark == "^"), depth + 1)
            if mark in ("%>%", "|>") and isinstance(right, Applied):
                piped = _applied(right.function, tree, *right.arguments)
                tree = piped._replace(keys=("", *right.keys))
            else:
                tree = _applied(mark, tree, right)
        return tree

    def _operand(self, depth: int) -> Expression:
        token = self.ahead[-1]
        if not re.match(r"[\w.(~!+-]|[\"'`].", token, re.DOTALL) or token == "!=":
            raise self._surprise()
        self.ahead.pop()
        if token in _PREFIX_BINDING:
            return _applied(token, self.expression(_PREFIX_BINDING[token], depth + 1))
        if token == "(":
            inside = self.expression(0, depth + 1)
            self.expect(")")
            return _applied("(", inside)
        if token[0] in "\"'":
            return Constant(unquoted(token))
        if re.match(r"\.?\d", token):
            return Constant(float(token.removesuffix("L")))
        if self.ahead[-1] == "(":
            arguments, keys = self._arguments(")", depth)
            return _applied(token.strip("`"), *arguments)._replace(keys=tuple(keys))
        return Constant(_CONSTANTS[token]) if token in _CONSTANTS else Name(token.strip("`"))

    def _arguments(self, closing: str, depth: int) -> tuple[list[Expression], list[str]]:
        self.ahead.pop()
        arguments: list[Expression] = []
        keys = []
        while self.ahead[-1] != closing:
            if arguments:
                self.expect(",")
            keys.append(unquoted(self.ahead[-1]).strip("`") if self.ahead[-2] == "=" else "")
            del self.ahead[len(self.ahead) - 2 * bool(keys[-1]) :]
            is_empty = closing == "]" and self.ahead[-1] == ","
            arguments.append(Name("") if is_empty else self.expression(0, depth + 1))
        self.ahead.pop()
        return arguments, keys

    def _surprise(self) -> ExpressionError:
        token = self.ahead[-1]
        return ExpressionError(f"{token} is out of place" if token else "it ends too soon")


def _applied(function: str, *arguments: Expression) -> Applied:
    depth = 1 + max((part.depth for part in arguments if isinstance(part, Applied)), default=0)
    _check_depth(depth)
    return Applied(function, arguments, (), depth)


def _check_depth(depth: int) -> None:
    if depth > _DEEPEST:
        raise ExpressionError(f"it has more than {_DEEPEST} operations within each other")
