"""Operators: calls that take a formula, and change each of its terms."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter
from typing import Protocol

from pipeline.config.arithmetic import vector_of
from pipeline.config.expressions import Constant, ExpressionError, deparsed, substituted, unquoted
from pipeline.config.formula import MAX_TERMS, Call, keyword_of
from pipeline.errors import InputError
from pipeline.preprocess.model.model_term import ModelTerm, check_count


class Within(Protocol):
    def __call__(self, formula: str, network: str | None = None) -> list[ModelTerm]:
        """The terms of a formula within the operator, perhaps for another kind of network."""


def _offset(call: Call, within: Within, network: str) -> list[ModelTerm]:
    return [replace(term, is_offset=True) for term in within(call.inside)]


def _same(call: Call, within: Within, network: str) -> list[ModelTerm]:
    """`I()` and `Passthrough()` hold a formula, or its text, and change nothing."""
    return within(unquoted(call.matched("formula").get("formula", "")))


def _for(call: Call, within: Within, network: str) -> list[ModelTerm]:
    """Repeat a formula for each value of its counters. The last counter changes fastest."""
    given = list(map(keyword_of, call.arguments))
    formulas, loops = [value for key, value in given if not key], {}
    if len(formulas) != 1 or len(given) < 2:
        raise InputError(f'{call.text}: write it as in For(~absdiff("age", pow=p), p=1:2).')
    for key, value in filter(itemgetter(0), given):
        try:
            loops[key] = [deparsed(Constant(item)) for item in vector_of(value).items]
        except ExpressionError as error:
            raise InputError(f"{call.text}: cannot read {key}: {error}. List its values.") from None
    if math.prod(map(len, loops.values())) > MAX_TERMS:
        raise InputError(f"{call.text} stands for more than the {MAX_TERMS} terms of a model.")
    terms: list[ModelTerm] = []
    for values in itertools.product(*loops.values()):
        terms += within(substituted(formulas[0], dict(zip(loops, values, strict=True))))
        check_count(len(terms))
    return terms


OPERATORS: dict[str, Callable[[Call, Within, str], list[ModelTerm]]] = {
    "offset": _offset,
    "I": _same,
    "Passthrough": _same,
    "For": _for,
}
